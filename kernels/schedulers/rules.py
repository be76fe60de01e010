"""How a scheduler picks a user from its records: one class for each kind of policy."""

import hashlib
import math
from typing import Protocol

import numpy as np

from ..errors import InputError
from ..model.problem import Problem
from ..policies.catalog import POLICIES
from ..policies.chooser import Chooser
from ..policies.policy import Policy, Rule
from ..solvers.request import Settings
from .decisions import StateIndex, index_states
from .records import Arrays, Records
from .solutions import solve_optimum, tie_margin


class Picker(Protocol):
    """`filters` and `oldest` say what its `Records` must keep."""

    filters: bool
    oldest: float

    def pick(self, records: Records) -> int | None:
        """Return the user to serve, or None in a state that the link's delay law rules out."""


class Blind:
    """Ignores feedback. A random draw depends on the seed and the slot alone, so it can resume."""

    filters, oldest = False, 0.0

    def __init__(self, seed: int | None) -> None:
        self._seed = seed

    def pick(self, records: Records) -> int:
        if self._seed is None:
            return records.slot % records.link.N
        draw = hashlib.blake2b(b"%d %d" % (self._seed, records.slot), digest_size=8)
        return int.from_bytes(draw.digest(), "little") % records.link.N


class Ranked:
    """Serves the best score or index, as the simulator does."""

    def __init__(self, problem: Problem, policy: Policy) -> None:
        self._chooser = chooser = Chooser(problem, policy)
        self._by_index = np.arange(problem.N)
        self.filters = chooser.filters
        flagged = max(len(table.flags) for table in chooser.tables) if chooser.tables else math.inf
        self.oldest = flagged if chooser.policy.needs_in_flight else 0

    def pick(self, records: Records) -> int:
        order = records.order if self._chooser.policy.spread else self._by_index
        known = records.acks, records.ages(), records.in_flight(), records.beliefs
        return self._chooser.choose(records.slot, *known, order)


class Listed:
    """Looks up the best choices in a list of all states. Greedy's goes first among them."""

    def __init__(self, problem: Problem, table: Arrays) -> None:
        self._index = StateIndex(*(table[name] for name in StateIndex._fields))
        self._best, self._ends = table["best"].tobytes(), [0, *table["best_ends"].tolist()]
        self._greedy = Ranked(problem, POLICIES["greedy"])
        self.filters = False
        self.oldest = float(int(self._index.awaited.max()).bit_length())

    def pick(self, records: Records) -> int | None:
        slot = records.slot if len(self._ends) > 2 else 0
        choices = self._index.choices(
            records.slot, records.acks, records.ages(), records.in_flight()
        )
        first, end = self._ends[slot : slot + 2]
        best = [
            user
            for user, choice in enumerate(choices or ())
            if first + choice // 8 < end and self._best[first + choice // 8] >> choice % 8 & 1
        ]
        if len(best) > 1 and (greedy := self._greedy.pick(records)) in best:
            return greedy
        return best[0] if best else None


def optimal_table(problem: Problem, horizon: float, settings: Settings, factor: float) -> Arrays:
    """Solve for the optimum, and return its decisions as plain data.

    `best` has a bit for each choice, which says whether none of its state is better. Each slot of a
    finite horizon has its own bits, and `best_ends` says where they end. `shortfall` is how much
    more another policy may earn.
    """
    if problem.noisy:
        raise InputError(
            "policy 'optimal' has no scheduler on noisy channels: its choice depends on all past "
            "feedback, so its states cannot be listed. Use 'whittle_delay', and compare it with "
            "the optimum through evaluate"
        )
    solution, bits = solve_optimum(problem, horizon, settings, factor), []
    counts = np.diff(solution.graph.first_choice)
    for slot in range(len(solution.later)):
        best = solution.best(worth := solution.worth(slot))
        good = worth >= np.repeat(best, counts[: len(best)]) - tie_margin(problem)
        bits.append(np.packbits(good, bitorder="little"))
    index = index_states(solution.spec, solution.rows, solution.graph.first_choice)
    ends = np.cumsum([len(some) for some in bits])
    table = {"best": np.concatenate(bits), "best_ends": ends}
    return index._asdict() | table | {"shortfall": np.array(solution.shortfall * factor)}


def make_picker(problem: Problem, policy: Policy, seed: int, table: Arrays) -> Picker:
    """Return the picker of a policy that a station can follow. `table` is for the optimum."""
    if policy.optimises:
        return Listed(problem, table)
    if policy.rule == Rule.RANKING:
        return Ranked(problem, policy)
    return Blind({Rule.RANDOM: seed, Rule.ROUND_ROBIN: None}[policy.rule])
