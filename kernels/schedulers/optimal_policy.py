"""The optimal policy itself: whom it serves in a state, and where it departs from greedy."""

import functools
import math
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from ..errors import InputError, ToleranceWarning
from ..model.downlink import Downlink
from ..model.parsing import parse_horizon, parse_number, show
from ..model.problem import scaled_problem
from ..model.states import Departure, State, UserState
from ..policies.catalog import POLICIES
from ..policies.ranking import make_ranking
from ..solvers.graph.codes import MAY_WAIT, pack, unpack
from ..solvers.graph.ranked import ranked_users
from ..solvers.graph.walks import push_chances
from ..solvers.request import DEFAULT_MAX_STATES, DEFAULT_TOLERANCE, Settings
from .solutions import solve_finite, solve_long_run

_ROUNDING = 1e-11


class OptimalPolicy:
    """The best schedule for a downlink, over a horizon or in the long run.

    `throughput` is what it earns. In the long run it is what the policy is proven to earn at least,
    which is within `tolerance` of the optimum.

    >>> link = Downlink(p=0.95, r=0.02, N=4, delay=3)
    >>> best = OptimalPolicy(link, horizon=9)
    >>> best.choose(State(1, [UserState(in_flight=[1]), UserState(), UserState(), UserState()]))
    1
    """

    def __init__(
        self,
        link: Downlink,
        horizon: object = math.inf,
        *,
        weights: ArrayLike | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        max_states: int = DEFAULT_MAX_STATES,
    ) -> None:
        problem, self._factor = scaled_problem(link, weights)
        self.link, self.horizon = link, parse_horizon(horizon)
        settings = Settings(tolerance=tolerance, max_states=max_states)
        settings = replace(settings, tolerance=settings.tolerance / self._factor)
        self._tie = _ROUNDING * float(problem.user_weights.max())
        if self.horizon == math.inf:
            self._solution = solve_long_run(problem, settings)
        else:
            self._solution = solve_finite(problem, int(self.horizon), settings.max_states)
        if self._solution.shortfall > settings.tolerance:
            warnings.warn(
                f"tolerance {tolerance} was not met within max_states={settings.max_states:,}: "
                f"another policy may earn up to {self._solution.shortfall * self._factor:.2g} more",
                ToleranceWarning,
                stacklevel=2,
            )
        self.throughput = self._solution.throughput * self._factor
        self._user_classes = self._solution.spec.user_classes
        self._ranking = make_ranking(problem, self._user_classes, POLICIES["greedy"])
        self._worth = functools.lru_cache(maxsize=16)(self._solution.worth)

    def choose(self, state: State) -> int:
        """Return the user to serve. Where greedy's choice is as good as any, it is greedy's."""
        row = self._encode(state)
        worth, greedy = self._user_worth(row, state), int(ranked_users(self._ranking, row[None])[0])
        return greedy if worth[greedy] >= worth.max() - self._tie else int(worth.argmax())

    def values(self, state: State) -> tuple[float, ...]:
        """Return, for each user, the expected total from serving it now and the best users later.

        In the long run only the differences have a meaning.
        """
        return tuple((self._user_worth(self._encode(state), state) * self._factor).tolist())

    def departures(self, *, min_gain: float = 1e-9) -> list[Departure]:
        """List the states in which greedy's choice loses more than `min_gain`.

        States that only swap interchangeable users are listed once. Those that cost the greedy
        policy most, chance times gain, come first, and then the largest gains.
        """
        solution, graph = self._solution, self._solution.graph
        least = max(parse_number(min_gain, "min_gain") / self._factor, self._tie)
        choices = (
            graph.first_choice[:-1]
            + _choice_offsets(solution.rows)[
                np.arange(len(solution.rows)), ranked_users(self._ranking, solution.rows)
            ]
        )
        # With every belief at a half, the states met at all are those with a chance above zero.
        even = np.full_like(solution.tables[1], 0.5)
        chances, found = np.eye(1, len(choices))[0], []
        possible = np.ones(len(choices), bool) if self.horizon == math.inf else chances > 0
        for slot in range(1 if self.horizon == math.inf else int(self.horizon)):
            worth = self._worth(slot)
            best = solution.best(worth)
            gains = best - worth[choices[: len(best)]]
            for state in np.flatnonzero((gains > least) & possible[: len(best)]).tolist():
                found.append(self._departure(state, slot, worth, float(chances[state])))
            if slot + 1 < self.horizon < math.inf:
                chances = self._next(choices[: len(best)], chances, solution.tables[1])
                owners = np.repeat(possible, np.diff(graph.first_choice)).astype(np.float64)
                possible = self._next(np.arange(len(worth)), owners, even) > 0
        return sorted(
            (each for each in found if each.gain > least * self._factor),
            key=lambda each: (-(each.chance or 0) * each.gain, -each.gain),
        )

    def _next(self, choices: Ints, chances: Floats, beliefs: Floats) -> Floats:
        graph = self._solution.graph
        later = np.zeros(len(graph.steps) + len(self._solution.rows))
        push_chances(graph, choices, chances, beliefs, later)
        return later[len(graph.steps) :]

    @functools.cached_property
    def _numbers(self) -> dict[bytes, int]:
        return {row.tobytes(): number for number, row in enumerate(self._solution.rows)}

    def _user_worth(self, row: Ints, state: State) -> Floats:
        number = self._numbers.get(np.array([row[0], *sorted(row[1:], reverse=True)]).tobytes())
        worth = self._worth(0 if self.horizon == math.inf else state.slot)
        if number is None or self._solution.graph.first_choice[number] >= len(worth):
            raise InputError(f"state cannot occur on this downlink: {state}")
        return self._spread_over_users(number, row, worth)

    def _spread_over_users(self, number: int, row: Ints, worth: Floats) -> Floats:
        """A state has one choice for each distinct user, in falling order."""
        distinct, ranks = np.unique(row[1:], return_inverse=True)
        last = int(self._solution.graph.first_choice[number]) + len(distinct) - 1
        return worth[last - ranks]

    def _encode(self, state: State) -> Ints:
        if not isinstance(state, State) or len(state.users) != self.link.N:
            raise InputError(f"state must be a State of {self.link.N} users, not {show(state)}")
        if state.slot >= self.horizon:
            raise InputError(f"slot must be below the horizon {self.horizon}, not {state.slot}")
        rules = self._solution.spec.rules
        phase = state.slot % len(rules.windows)
        awaited, row = int(rules.windows[phase - 1, MAY_WAIT]) << 1, [phase]
        for kind, user in zip(self._user_classes.user_kinds, state.users, strict=True):
            if max([user.age or 0, *user.in_flight]) > state.slot:
                raise InputError(f"slot {state.slot} is too early for {user}")
            age = user.age or (state.slot if kind < rules.ageless_from else 0)
            if age > rules.cap:
                age = rules.cap + (age - rules.cap) % 2 * rules.alternating
            if user.ack is not None:
                kind = int(rules.ack_kind[kind]) + (not user.ack)
            flight = sum(1 << each for each in user.in_flight if each <= rules.ages)
            row.append(pack(kind, age, flight & awaited))
        return np.array(row)

    def _departure(self, number: int, slot: int, worth: Floats, chance: float) -> Departure:
        """Give a row's users their indices, unheard ones first since their start fixes theirs."""
        phase, *codes = self._solution.rows[number].tolist()
        kinds, classes = self._user_classes.user_kinds, self._user_classes.classes
        row, users = np.array([phase] + [-1] * len(codes)), [UserState()] * len(codes)
        for code in codes:
            kind, age, flight = unpack(code)
            heard = kind < self._user_classes.unheard_from
            user = next(
                user
                for user, first in enumerate(kinds)
                if row[user + 1] < 0
                and (classes[first] == classes[kind] if heard else first == kind)
            )
            ages = [each for each in range(flight.bit_length()) if flight >> each & 1]
            row[user + 1] = code
            users[user] = (
                UserState(kind % 2 == 0, age, ages) if heard else UserState(in_flight=ages)
            )
        by_user, greedy = (
            self._spread_over_users(number, row, worth),
            int(ranked_users(self._ranking, row[None])[0]),
        )
        gain = float(by_user.max() - by_user[greedy]) * self._factor
        if self.horizon < math.inf:
            return Departure(State(slot, users), greedy, int(by_user.argmax()), gain, chance)
        return Departure(
            State(self._slot_of(codes, phase), users), greedy, int(by_user.argmax()), gain, None
        )

    def _slot_of(self, codes: list[int], phase: int) -> int:
        """Return a slot in which a long-run state can occur."""
        rules = self._solution.spec.rules
        clocks = [
            age
            for kind, age, _ in map(unpack, codes)
            if rules.unheard_from <= kind < rules.ageless_from
        ]
        slot = clocks[0] if clocks else rules.cap + 1
        stride = 2 if clocks and rules.alternating else 1
        slots = range(slot, slot + 2 * len(rules.windows), stride)
        return next(each for each in slots if each % len(rules.windows) == phase)


def _choice_offsets(rows: Ints) -> Ints:
    """Return, for each user of each sorted row, which of the row's choices serves it."""
    return np.cumsum(np.diff(rows[:, 1:], axis=1, prepend=rows[:, 1:2]) != 0, axis=1)
