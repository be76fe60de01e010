"""The methods that narrow an interval. Each offers its next model, with a size and a gain.

Sizes and gains are guesses. They decide what is tried and when an end is left alone, and never
whether a bound holds.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ....arms.arm import ABOVE, BELOW
from ....arms.bounds import lagrangian_bound
from ....arms.iteration import Goal
from ....arrays import Floats
from ....compile.events import expect
from ....model.problem import Problem
from ....model.user_classes import classify_users
from ....policies.policy import Rule
from ...closed_form.formulas import closed_form
from ...request import Settings
from ..graph.building import node_count, shared_graph
from ..graph.codes import FLIGHT_BITS, KEEP, POOL_ABOVE, POOL_BELOW
from ..long_delays.interleaving import usual_delay
from .controller.advice import index_advice, mixture_advice
from .controller.growth import ROOM, grow_controller
from .controller.rounding import knowledge
from .iteration import Iteration
from .mixture import Mixture, mixing_rule, mixture_iteration, mixture_spec, shared_mixture
from .relaxations import Relaxation, Series, best_users, model_iteration, relaxations

# Shares of `max_states`: the nodes of one model, and the steps evaluated in all.
MODEL_SHARE, WORK_SHARE = 0.25, 300

_WORTHWHILE = 1 / 20  # a model must promise to take this share off the interval's width
_LAST_RESORT = 1e-3  # scales down a model's gain, so that it is tried only after all others
_LONG_ARM = 9  # slots of delay, from which an arm takes seconds to solve
_TRIAL_ARM = 16  # a trial's arm has this many times fewer states
# A method's first model counts as this large, so that an easy cell compiles no other kernels.
_FIRST_SIZE = 130_000
# A model with the cap K errs by about the first factor times |p - r|^K, plus the second times
# |p - r|^N. A higher cap rarely gains more than `_ERROR_MARGIN` times the first term.
_USUAL_ERRORS = {KEEP: (0.04, 0.0), POOL_ABOVE: (0.2, 0.04), POOL_BELOW: (0.04, 0.2)}
_ERROR_MARGIN = 8


@dataclass
class Search:
    """One cell's interval, while it is narrowed."""

    problem: Problem
    horizon: float
    settings: Settings
    wanted: float  # the width that meets the tolerance
    bound: dict[int, float]  # by side
    may_move: dict[int, bool]  # by side
    work: int = 0

    @property
    def width(self) -> float:
        return self.bound[ABOVE] - self.bound[BELOW]

    @property
    def budget(self) -> int:
        return int(self.settings.max_states * MODEL_SHARE)

    @property
    def first_size(self) -> int:
        return min(_FIRST_SIZE, self.budget // 2)

    @property
    def top(self) -> float:
        return float(self.problem.user_weights.max())

    @property
    def memory(self) -> float:
        """|p - r| of the slowest channel that forgets at all."""
        memory = np.abs(self.problem.p - self.problem.r)
        return float(memory[memory < 1].max(initial=0))

    def left_out(self) -> Floats:
        """Return about what a cut of the delay law after 1, 2, ... ages moves a bound by."""
        longest = int(min(self.problem.delay.reach, self.horizon, FLIGHT_BITS - 1))
        late = self.problem.delay.pending(longest).max(axis=0)
        late[-1] = 0  # no model follows feedback further
        return np.asarray(self.top * late * self.memory ** np.arange(2, longest + 2) / 20)

    def gain(self, side: int, attainable: float) -> float:
        """Return how far a bound would move an end, or 0 if that is not worth any work."""
        gain = min(side * (self.bound[side] - attainable), self.width)
        return gain if gain >= min(_WORTHWHILE * self.width, self.width - self.wanted) else 0.0

    def narrow(self, side: int, iteration: Iteration, margin: float) -> tuple[float, float]:
        """Solve a model as closely as matters, or until it is `margin` short of the best bound.

        Returns the least and the most that it can earn.
        """
        limit = {"ceiling" if side == ABOVE else "floor": self.bound[side] + side * margin}
        work = (self.settings.max_states * WORK_SHARE - self.work) // 4
        goal = Goal(max(self.wanted / 16, self.width / 2000), work, **limit)
        least, most = iteration.solve(self.horizon, goal)
        self.tighten(side, most if side == ABOVE else least)
        self.work += iteration.work
        return least, most

    def tighten(self, side: int, bound: float) -> None:
        if side * bound < side * self.bound[side]:
            self.bound[side] = float(bound)


class Offer(NamedTuple):
    size: float  # in nodes
    gain: float
    take: Callable[[], float]  # returns the nodes spent


def _offer(size: float, gain: float, take: Callable[[], float]) -> Offer | None:
    return Offer(size, gain, take) if gain > 0 else None


class _Trend:
    """The bounds of a method's ever larger models."""

    def __init__(self, search: Search, side: int) -> None:
        self._search, self._side = search, side
        self.bounds: list[float] = []

    def gain(self) -> float:
        """Guess that the next model moves the bound half as far again as the last one did."""
        if len(self.bounds) < 2:
            return self._search.width
        step = abs(self.bounds[-1] - self.bounds[-2]) / 2
        return self._search.gain(self._side, self.bounds[-1] - self._side * step)


class Prices:
    """The Lagrangian bound. With few users it is worth trying only if nothing else is."""

    def __init__(self, search: Search) -> None:
        self._search, self._done = search, False

    def offer(self) -> Offer | None:
        search = self._search
        gain = search.width * (1 if search.problem.N > 4 else _LAST_RESORT) * (not self._done)
        return _offer(search.first_size, gain, self._take)

    def _take(self) -> float:
        search, self._done = self._search, True
        most, tolerance = search.settings.max_states, search.settings.tolerance
        bound = partial(lagrangian_bound, search.problem, search.horizon)
        if usual_delay(search.problem.delay, 0.5) >= _LONG_ARM or not search.may_move[BELOW]:
            # The interval stays wide, so rough prices will do, and a small arm shows what a large
            # one would gain.
            before, tolerance = search.width, max(tolerance, search.width / 50)
            search.tighten(ABOVE, bound(max_states=most // _TRIAL_ARM + 1, tolerance=tolerance))
            if search.width > (1 - 2 * _WORTHWHILE) * before:
                return 0
        search.tighten(ABOVE, bound(max_states=most, tolerance=tolerance))
        return 0


class Mixtures:
    """Upper bounds from all users, with old beliefs mixed."""

    _MOST_USERS = 12

    def __init__(self, search: Search) -> None:
        self._search, self._trend = search, _Trend(search, ABOVE)
        self._depth, self._size = 1, float(search.first_size)
        self.solved: tuple[Mixture, Iteration] | None = None

    def offer(self) -> Offer | None:
        search = self._search
        if search.problem.N > self._MOST_USERS or self._size > search.budget // 2:
            return None
        # The first depths may differ little, though later ones gain much.
        least = search.width / 10 * (self._size < 2 * _FIRST_SIZE)
        return _offer(self._size, max(self._trend.gain(), least), self._take)

    def _take(self) -> float:
        search, law = self._search, self._search.problem.delay
        expect("controller")
        # A law of more than four ages is followed further as the depth grows.
        ages = 1 + int((search.left_out() > search.wanted / 8).sum())
        ages = min(ages, 4 + len(self._trend.bounds) // 2) if law.fixed is None else ages
        spec = mixture_spec(search.problem, search.horizon, ages)
        rule, limit = mixing_rule(spec, self._depth), search.budget // 2
        mixture = shared_mixture(spec, rule, limit)
        if mixture is None:
            self._size = math.inf
            return 0
        iteration, nodes = mixture_iteration(search.problem, mixture), len(mixture.places)
        self._trend.bounds.append(search.narrow(ABOVE, iteration, search.width)[1])
        growth = nodes / len(self.solved[0].places) if self.solved else search.problem.N
        self._depth, self._size = self._depth * 3 // 2 + 1, nodes * min(max(growth, 2), 6)
        if rule.cap > min(search.horizon, 1000):
            self._size = math.inf
        self.solved = mixture, iteration
        return nodes


class Controllers:
    """Lower bounds from one good policy, on ever more of the states that it reaches."""

    _MOST_USERS, _MOST_CLASSES, _MOST_ARRIVALS = 128, 24, 7
    _SMALLEST = 25_000
    _LEAST_WIDTH = 2e-5  # walks do not find the rare states that a narrower interval needs
    _EFFORT = 3  # a controller's node takes this many times as long as another model's

    def __init__(self, search: Search, mixtures: Mixtures) -> None:
        self._search, self._mixtures, self._trend = search, mixtures, _Trend(search, BELOW)
        problem = search.problem
        classes = len(classify_users(problem).examples)
        most = self._MOST_USERS if classes <= self._MOST_CLASSES else self._MOST_CLASSES
        self._problem = problem if most >= problem.N else best_users(problem, most)
        self._size = min(self._SMALLEST, self._largest)

    @property
    def _largest(self) -> int:
        return self._search.budget // (2 * ROOM) * 24 // max(self._problem.N, 24)

    def offer(self) -> Offer | None:
        search = self._search
        if not 0 < self._size <= self._largest or search.width < self._LEAST_WIDTH * search.top:
            return None
        size = max(self._EFFORT * self._size, search.first_size)
        return _offer(size, self._trend.gain(), self._take)

    def _take(self) -> float:
        search, problem = self._search, self._problem
        # With more users, more slots go to those whose beliefs were rounded.
        loss = max(search.wanted / 2 * min(4 / problem.N, 1) ** 2, search.width / 300)
        loss = min(loss / search.top, 0.1)
        ages = 1 + int((search.left_out() > search.top * loss).sum())
        arrivals = np.cumsum(problem.delay.hazard(ages).max(axis=0) > 0)
        ages = int((arrivals <= self._MOST_ARRIVALS).sum())
        known = knowledge(problem, search.horizon, ages, 2 * loss)
        advice, solved = index_advice(problem, known), self._mixtures.solved
        if solved and solved[0].spec.ages >= ages and solved[0].mixing.exact >= ages + 4:
            advice = mixture_advice(advice, *solved)
        iteration = grow_controller(known, advice, search.horizon, self._size, loss)
        self._trend.bounds.append(search.narrow(BELOW, iteration, search.width)[0])
        # A graph that ran out of room forgets everything, and fewer users need less room.
        full = len(iteration.values) >= (ROOM - 1) * self._size
        if full and 2 * self._size > self._largest and problem.N > 24:
            self._problem = best_users(problem, problem.N // 2)
            self._trend.bounds.clear()
        else:
            self._size = min(4 * self._size, max(self._largest, 2 * self._size))
        return self._EFFORT * len(iteration.values)


class _Solved(NamedTuple):
    """What the latest model of a series of `relaxations.py` showed."""

    cap: int
    attainable: float  # the best bound that a higher cap might give
    excess: float  # its nodes, over its rough size


class Capped:
    """The models of `relaxations.py`, from the cap on at which they may be of use.

    A pool or a subset takes one more user only after it has come close to the best bound.
    """

    def __init__(self, search: Search, mixtures: Mixtures) -> None:
        self._search, self._mixtures, self._left_out = search, mixtures, search.left_out()
        self._models = relaxations(search.problem, search.horizon, search.budget)
        self._series = {model.series for model in self._models}
        self._solved: dict[Series, _Solved] = {}
        self._genies: dict[int, float] = {}  # by the number of users

    def offer(self) -> Offer | None:
        offers = filter(None, map(self._offer, self._models))
        return min(offers, key=lambda offer: offer.size / offer.gain, default=None)

    def _offer(self, model: Relaxation) -> Offer | None:
        search, spec, side = self._search, model.spec, model.side
        whole = not spec.pooled and model.problem.N == search.problem.N
        if not search.may_move[side] or (side == ABOVE and whole and self._mixtures.solved):
            return None
        # About what a subset loses by the users that it leaves out.
        forgone = (self._genie(search.problem) - self._genie(model.problem)) / 4
        from_cap, from_users = (
            factor * search.top * search.memory**age * (age < search.horizon)
            for factor, age in zip(
                _USUAL_ERRORS[spec.release], (spec.cap, search.problem.N), strict=True
            )
        )
        error = self._left_out[spec.ages - 1] + from_cap + from_users
        gain, fewer = search.width, model.series._replace(users=model.series.users - 1)
        if last := self._solved.get(model.series):
            gain = search.gain(side, last.attainable) * (spec.cap > last.cap)
        elif fewer in self._series and not whole:
            last = self._solved.get(fewer)
            close = last and side * (last.attainable - search.bound[side]) <= search.width
            gain = search.width / 6 if close and from_cap <= search.width / 4 else 0
        size = spec.rough_size * (last.excess if last else 1)
        affordable = search.budget * min(2 * gain / search.width, 2 if whole else 0.4)
        if error > search.width / 2 or size > affordable:
            return None
        if error + forgone > search.wanted:  # it cannot end the search, so other methods go first
            size += 2 * _FIRST_SIZE
        elif not self._mixtures.solved:  # it may make mixtures needless, and bounds both ends
            size /= 2
        gain *= _LAST_RESORT if forgone > search.width else 1
        return _offer(min(size, search.budget), gain, partial(self._take, model))

    def _genie(self, problem: Problem) -> float:
        if problem.N not in self._genies:
            self._genies[problem.N] = closed_form(problem, Rule.GENIE, self._search.horizon)[0]
        return self._genies[problem.N]

    def _take(self, model: Relaxation) -> float:
        search, spec, side = self._search, model.spec, model.side
        # With many users a state has many choices, and a graph takes long to prove too large.
        budget = search.budget // 4 if len(spec.first) > 8 and not spec.pooled else search.budget
        graph = shared_graph(spec, budget)
        if graph is None:
            self._solved[model.series] = _Solved(spec.cap, side * math.inf, 1)
            return budget
        margin = (
            _ERROR_MARGIN * _USUAL_ERRORS[spec.release][0] * search.top * search.memory**spec.cap
        )
        least, most = search.narrow(side, model_iteration(model, graph), margin + search.width / 2)
        bound, nodes = least if side == ABOVE else most, node_count(graph)
        excess = nodes / spec.rough_size
        self._solved[model.series] = _Solved(spec.cap, bound - side * margin, excess)
        return nodes
