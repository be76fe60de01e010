"""The optimal policy itself: whom it serves in a state, and where it departs from greedy."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats, Ints
from ...errors import InputError
from ...model.downlink import Downlink
from ...model.features import Feature, require
from ...model.parsing import parse_horizon, parse_number, show
from ...model.problem import scaled_problem
from ...model.users.states import Departure, State, UserState
from ...policies.catalog import POLICIES
from ...policies.chooser import Chooser
from ...policies.ranking.building import make_ranking
from ...policies.ranking.worths import Ranking
from ...solvers.request import DEFAULT_MAX_STATES, DEFAULT_TOLERANCE, Settings
from ...solvers.two_state.graph.codes import unpack
from ...solvers.two_state.graph.ranked import ranked_users
from ...solvers.two_state.graph.walks import push_chances
from ..records import UNHEARD
from .decisions import StateIndex, index_states
from .solutions import solve_optimum, tie_margin, warn_of_shortfall

_KEPT_SLOTS = 16


class OptimalPolicy:
    """The best schedule for a clean downlink, as a function of what the station knows.

    To follow it slot by slot, use `make_scheduler(link, "optimal")`. It can be pickled.

    Args:
        link: The downlink. Its channels must be clean, since a `State` holds only the newest bits.
        horizon: The number of slots, or `inf` for the long run.
        weights: What a packet to each user is worth; by default 1.
        tolerance: In the long run, how much throughput it may give away.
        max_states: The most states that it may list.

    Attributes:
        throughput: What it earns per slot. In the long run this is a proven lower bound, which is
            within `tolerance` of the optimum.

    >>> link = Downlink(p=0.95, r=0.02, N=4, delay=3)
    >>> best = OptimalPolicy(link, horizon=9)
    >>> best.choose(State(1, [UserState(in_flight=[1]), UserState(), UserState(), UserState()]))
    1
    """

    def __init__(
        self,
        link: Downlink,
        horizon: float | str = math.inf,
        *,
        weights: ArrayLike | None = None,
        tolerance: float = DEFAULT_TOLERANCE,
        max_states: int = DEFAULT_MAX_STATES,
    ) -> None:
        self._problem, self._factor = scaled_problem(link, weights)
        self.link, self.horizon = link, parse_horizon(horizon)
        advice = 'make_scheduler(link, "optimal") takes more, and any link has "whittle_delay"'
        require("OptimalPolicy", self._problem.features, {Feature.NOISE}, advice)
        if link.noisy:
            raise InputError(
                "OptimalPolicy needs clean channels: on noisy ones older feedback still counts, "
                'and a State holds only the newest. Use make_scheduler(link, "optimal")'
            )
        settings = Settings(tolerance=tolerance, max_states=max_states)
        self._solution = solve_optimum(self._problem, self.horizon, settings, self._factor)
        warn_of_shortfall(self._solution.shortfall * self._factor, settings)
        self.throughput = self._solution.throughput * self._factor
        self._tie, self._user_classes = tie_margin(self._problem), self._solution.spec.user_classes
        self._recent: dict[int, Floats] = {}

    def __getstate__(self) -> dict[str, Any]:
        kept = {k: v for k, v in vars(self).items() if k not in ("_greedy", "_ranking", "_index")}
        return kept | {"_recent": {}}

    @functools.cached_property
    def _greedy(self) -> Chooser:
        return Chooser(self._problem, POLICIES["greedy"])

    @functools.cached_property
    def _ranking(self) -> Ranking:
        return make_ranking(self._problem, self._user_classes, POLICIES["greedy"])

    @functools.cached_property
    def _index(self) -> StateIndex:
        solution = self._solution
        return index_states(solution.spec, solution.rows, solution.graph.first_choice)

    def _worth(self, slot: int) -> Floats:
        """Return the worth of all choices in a slot. The last few slots' are kept."""
        slot = 0 if self.horizon == math.inf else slot
        if (worth := self._recent.get(slot)) is None:
            if len(self._recent) >= _KEPT_SLOTS:
                self._recent.popitem()
            worth = self._recent[slot] = self._solution.worth(slot)
        return worth

    def choose(self, state: State) -> int:
        """Return the user to serve in a `state`: greedy's choice, where that is as good as any."""
        worth, (acks, ages, _) = self._user_worth(state), _records(state)
        unread, order = np.zeros((1, self.link.N), np.int64), np.arange(self.link.N)[None]
        served = self._greedy.choose_many(
            np.array([acks]), np.array([ages]), unread, np.zeros(unread.shape), order
        )
        return self._prefer(int(served[0, 0]), worth)

    def _prefer(self, greedy: int, worth: Floats) -> int:
        best = worth >= worth.max() - self._tie
        return greedy if best[greedy] else int(best.argmax())

    def values(self, state: State) -> tuple[float, ...]:
        """Return, for each user, the expected total from serving it in a `state`, then the best.

        In the long run only the differences have a meaning.
        """
        return tuple((self._user_worth(state) * self._factor).tolist())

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

    def _user_worth(self, state: State) -> Floats:
        if not isinstance(state, State) or len(state.users) != self.link.N:
            raise InputError(f"state must be a State of {self.link.N} users, not {show(state)}")
        if state.slot >= self.horizon:
            raise InputError(f"slot must be below the horizon {self.horizon}, not {state.slot}")
        for user in state.users:
            if max([user.age or 0, *user.in_flight]) > state.slot:
                raise InputError(f"slot {state.slot} is too early for {user}")
        choices, worth = self._index.choices(state.slot, *_records(state)), self._worth(state.slot)
        if choices is None or max(choices) >= len(worth) or not self._lawful(state):
            raise InputError(f"state cannot occur on this downlink: {state}")
        return worth[choices]

    def _lawful(self, state: State) -> bool:
        """Whether each bit is of its own slot, and the delay law lets it have arrived."""
        ages, phases = [user.age for user in state.users if user.age], self.link.delay.phases
        laws = ((age, phases[(state.slot - age) % len(phases)]) for age in ages)
        in_time = all(law.loss < 1 and (law.geometric or any(law.pmf[:age])) for age, law in laws)
        return in_time and len(set(ages)) == len(ages)

    def _departure(self, number: int, slot: int, worth: Floats, chance: float) -> Departure:
        """Give a row's users their indices, unheard ones first since their start fixes theirs."""
        phase, *codes = self._solution.rows[number].tolist()
        origins, classes = self._user_classes.first_origins, self._user_classes.classes
        row, users = np.array([phase] + [-1] * len(codes)), [UserState()] * len(codes)
        for code in codes:
            origin, age, flight = unpack(code)
            heard = origin < self._user_classes.unheard_from
            user = next(
                user
                for user, first in enumerate(origins)
                if row[user + 1] < 0
                and (classes[first] == classes[origin] if heard else first == origin)
            )
            ages = [each for each in range(flight.bit_length()) if flight >> each & 1]
            row[user + 1] = code
            users[user] = (
                UserState(origin % 2 == 0, age, ages) if heard else UserState(in_flight=ages)
            )
        # A state has one choice for each distinct user, in falling order.
        ranks = np.unique(-row[1:], return_inverse=True)[1]
        by_user = worth[self._solution.graph.first_choice[number] + ranks]
        greedy = int(ranked_users(self._ranking, row[None])[0])
        best, gain = self._prefer(greedy, by_user), float(by_user.max() - by_user[greedy])
        if self.horizon < math.inf:
            return Departure(State(slot, users), greedy, best, gain * self._factor, chance)
        state = State(self._slot_of(codes, phase), users)
        return Departure(state, greedy, best, gain * self._factor, None)

    def _slot_of(self, codes: list[int], phase: int) -> int:
        """Return a slot in which a long-run state can occur."""
        rules = self._solution.spec.rules
        clocks = [
            age
            for origin, age, _ in map(unpack, codes)
            if rules.unheard_from <= origin < rules.ageless_from
        ]
        slot = clocks[0] if clocks else rules.cap + 1
        stride = 2 if clocks and rules.alternating else 1
        slots = range(slot, slot + 2 * len(rules.windows), stride)
        return next(each for each in slots if each % len(rules.windows) == phase)


def _records(state: State) -> tuple[list[int], list[int], list[tuple[int, ...]]]:
    """Return each user's newest bit, its age, and the ages in flight."""
    return (
        [UNHEARD if user.ack is None else int(user.ack) for user in state.users],
        [user.age or state.slot for user in state.users],
        [user.in_flight for user in state.users],
    )


def _choice_offsets(rows: Ints) -> Ints:
    """Return, for each user of each sorted row, which of the row's choices serves it."""
    return np.cumsum(np.diff(rows[:, 1:], axis=1, prepend=rows[:, 1:2]) != 0, axis=1)
