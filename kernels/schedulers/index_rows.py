"""A policy's indices as rows with named columns, and the steps by which a station uses them."""

import math
from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.channels.on_off import make_channels
from ..model.downlink import Downlink
from ..model.features import Feature
from ..model.problem import as_problem
from ..policies.catalog import POLICIES
from ..policies.chooser import Chooser
from ..policies.policy import Policy
from ..policies.scores import score_value

_CLEAN_COLUMNS = ["ack", "age", "belief", "index"]
_FADED = 1e-7  # of a bit's effect on the belief
_MOST_ROWS = 1_000_000


class IndexRows:
    """On clean channels a row is found by the newest bit and its age, on noisy ones by a belief."""

    def __init__(
        self,
        link: Downlink,
        policy: Policy,
        oldest: int | None,
        discount: float = 1.0,
        weights: tuple[float, ...] | None = None,
    ) -> None:
        if not _has_index(policy):
            names = ", ".join(name for name, each in POLICIES.items() if _has_index(each))
            raise InputError(f"policy {policy.name!r} has no index table; these have one: {names}")
        self._link, self._chooser = link, Chooser(as_problem(link, weights, discount), policy)
        self._discount = as_problem(link, None, discount).discount
        self.by_user = not (link.identical and link.delay.shared) or len(set(link.start or ())) > 1
        self.by_user |= len(set(weights or ())) > 1
        self._users, tables = range(link.N if self.by_user else 1), self._chooser.tables or []
        self._phases = math.lcm(*(len(table.indices) for table in tables))
        self._flights = [
            _flight_columns(tables[user].flags.tolist()) if tables else {} for user in self._users
        ]
        self._flight_names = list(dict.fromkeys(name for some in self._flights for name in some))
        fading = (abs(p - r) for p, r in zip(link.p, link.r, strict=True) if 0 < abs(p - r) < 1)
        needed = max((math.log(_FADED) / math.log(memory) for memory in fading), default=0)
        self._oldest = oldest or max(math.ceil(needed), 3)
        self.columns = ["user"] * self.by_user + ["phase"] * (self._phases > 1) + self._flight_names
        self.columns += ["belief", "index"] if self._chooser.filters else _CLEAN_COLUMNS
        states = len(self._grid(0)) if self._chooser.filters else 3 * (self._oldest + 1)
        columns = sum(self._phases << len(flights) for flights in self._flights)
        if columns * states > _MOST_ROWS:
            oldest = 0 if self._chooser.filters else _MOST_ROWS // (3 * columns) - 1
            remedies = ["list fewer users"] * self.by_user
            remedies += [f"give max_age={oldest} or less"] * (oldest >= 2)
            raise InputError(
                f"the table would have {columns * states:,} rows, and the limit is "
                f"{_MOST_ROWS:,}: {', or '.join(remedies)}"
            )

    def rows(self) -> Iterator[dict[str, Any]]:
        for user, flights in zip(self._users, self._flights, strict=True):
            states = self._states(user)
            beliefs = [state["belief"] for state in states]
            for phase, bits in product(range(self._phases), product((0, 1), repeat=len(flights))):
                known = {"user": user, "phase": phase, **dict(zip(flights, bits, strict=True))}
                pattern = sum(flag * bit for flag, bit in zip(flights.values(), bits, strict=True))
                indices = self._indices(user, phase, pattern, beliefs)
                for state, value in zip(states, indices, strict=True):
                    row = known | state | {"index": value}
                    yield {name: row.get(name) for name in self.columns}

    def _indices(
        self, user: int, phase: int, pattern: int, beliefs: list[float]
    ) -> Iterable[float]:
        if self._chooser.tables:
            table = self._chooser.tables[user]
            return map(
                float,
                np.interp(
                    beliefs, table.beliefs, table.indices[phase % len(table.indices), pattern]
                ),
            )
        link, policy = self._link, self._chooser.policy
        off, on = link.success_off[user], link.success_on[user]
        known = {"p": link.p[user], "r": link.r[user], "discount": self._discount, "weight": 1.0}
        chances = (off + (on - off) * belief for belief in beliefs)
        return (score_value(policy, belief=x, expected_rate=x, **known) for x in chances)

    def _grid(self, user: int) -> list[float]:
        tables = self._chooser.tables
        return list(map(float, tables[user].beliefs if tables else np.linspace(0, 1, 1001)))

    def _states(self, user: int) -> list[dict[str, Any]]:
        if self._chooser.filters:
            return [{"belief": belief} for belief in self._grid(user)]
        link, ages = self._link, np.arange(self._oldest + 1)
        channel = make_channels(link.p[user], link.r[user])
        return [
            {"ack": ack, "age": age, "belief": round(belief, 14)}
            for ack, origin in ((-1, (link.start or link.steady)[user]), (0, 0.0), (1, 1.0))
            for age, belief in enumerate(channel.advance(origin, ages).tolist())
        ]

    def steps(self) -> list[str]:
        """Return the instructions that go with the rows."""
        steps = [
            "Slots and users are counted from 0. A packet's age is the present slot minus its own.",
            "In each slot, find each user's row"
            + (", among those with its number." if self.by_user else ". All users share the rows.")
            + f" phase is the slot modulo {self._phases}." * (self._phases > 1),
        ]
        if self._flight_names:
            steps.append(
                "The column in_flight_A, or in_flight_A_to_B, is 1 if a packet of age A, or of an "
                "age from A to B, was sent to the user, is newer than its newest heard packet, "
                "and has feedback that has not come and that the delay law still lets come."
                + " An empty column does not count for that user."
                * self.by_user
            )
        if self._chooser.filters:
            steps.append(
                "belief is the chance that the user's channel is ON in this slot. It is start in "
                "slot 0, and each slot turns b into r + (p - r) b. An ACK turns the belief about "
                "its packet's slot into b s1 / (b s1 + (1 - b) s0), with s1 = success_on and s0 = "
                "success_off; for a NACK take 1 - s1 and 1 - s0. Interpolate the index linearly "
                "between the two nearest beliefs."
            )
        else:
            steps.append(
                "ack is 1 or 0 if the user's newest heard packet got an ACK or a NACK, and age is "
                "that packet's age. For a user not heard yet, ack is -1 and age is the slot. "
                f"For an age above {self._oldest}, take {self._oldest} or {self._oldest - 1}, "
                "whichever is even or odd as the age is."
            )
        last = "served least recently" if self._chooser.policy.spread else "with the lowest number"
        whom = f"{self._link.K} users" if self._link.K > 1 else "user"
        return [
            *steps,
            f"Serve the {whom} with the highest index (times its weight, if users have weights). A "
            f"tie goes to the highest weighted chance of success, and then to the user {last}.",
        ]


def _has_index(policy: Policy) -> bool:
    by_belief = policy.score is not None and not policy.needs_in_flight
    return (policy.indexed or by_belief) and policy.features == {Feature.RANKING}


def _flight_columns(flags: list[int]) -> dict[str, int]:
    """Name each bit of a table's patterns by the ages that set it."""
    ages: dict[int, list[int]] = {}
    for age, flag in enumerate(flags):
        if age and flag:
            ages.setdefault(flag, []).append(age)
    return {
        f"in_flight_{some[0]}" + f"_to_{some[-1]}" * (len(some) > 1): flag
        for flag, some in ages.items()
    }
