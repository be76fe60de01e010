"""Schedulers run side by side on the same draws, until their intervals are narrow enough."""

import itertools
import math
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import InputError, TooLargeError
from ..model.downlink import Downlink
from ..model.features import Feature, require
from ..model.objective import total_weight
from ..model.parsing import parse_number, show
from ..model.problem import Problem
from ..policies.factors import fair_window
from ..policies.learning.effort import learning_slots
from ..policies.policy import Factor
from ..result import Result, plain_measures
from ..solvers.request import Settings
from .driver import Driver, Factory
from .link_simulator import CELL_FEATURES
from .regression import Regression, half_width
from .runs import RunLength, Runs, wilson
from .sample_paths import random_word
from .scheduler import Scheduler

_FEWEST_RUNS, _FIRST_RUNS, _FIRST_SLOTS = 16, 64, 500_000
_WARM_UP_MEMORIES, _LEAST_WARM_UP = 20, 256  # e^-20 of the start is left
_STRETCH = 4  # of runs in which the queues have not settled
_STEADY_GROWTH = 0.8  # of the growth in shorter runs; at the very limit of the load it is 0.5
_TAIL = 0.01  # of the tolerance: what the slots beyond a discounted run may be worth


class Trial:
    """Run n has the same seed for every scheduler. `max_slots` is the budget of each."""

    def __init__(
        self,
        link: Downlink,
        problem: Problem,
        factories: Sequence[Factory],
        horizon: float,
        settings: Settings,
        max_seconds: float,
    ) -> None:
        require("evaluate_scheduler", problem.features, {*CELL_FEATURES, Feature.DISCOUNT})
        if problem.queues and problem.discount < 1:
            raise InputError("a discount needs full queues: leave out discount or arrival")
        self._seconds = parse_number(max_seconds, "max_seconds")
        if self._seconds <= 0:
            raise InputError(f"max_seconds must be positive, not {show(max_seconds)}")
        self._deadline = time.monotonic() + self._seconds
        self._problem, self._horizon, self._settings = problem, horizon, settings
        self._drivers = [Driver(link, factory) for factory in factories]
        self._budget, self._runs_made, self._tail = settings.max_slots, 0, 0.0
        self._stable: list[bool | None] = [None] * len(factories)
        self._begin(self._first_length())
        if self._budget // self._length.slots < _FEWEST_RUNS:
            raise TooLargeError(
                f"an interval takes {_FEWEST_RUNS} runs of {self._length.slots:,} slots, which is "
                f"more than max_slots={settings.max_slots:,}: raise it, or give a shorter horizon"
            )
        self._extend(_FEWEST_RUNS)
        if (count := self._runs[0].count) < _FEWEST_RUNS:
            raise TooLargeError(
                f"only {count} of the {_FEWEST_RUNS} runs that an interval takes were made in "
                f"max_seconds={self._seconds:g}: raise it, or give a shorter horizon"
            )
        if problem.queues and horizon == math.inf:
            self._settle_queues()
        self._refine()

    def _first_length(self) -> RunLength:
        problem, horizon = self._problem, self._horizon
        if problem.discount < 1:
            top = problem.K * problem.user_weights.max()
            enough = math.log(min(_TAIL * self._settings.tolerance / top, _TAIL), problem.discount)
            if horizon > (slots := math.ceil(enough)):
                horizon, self._tail = slots, float(top * problem.discount**slots)
        if horizon < math.inf:
            return RunLength(0, 1, int(horizon))
        for driver in self._drivers:
            driver.restart(0)
        slowest = max(_own_warm_up(driver.scheduler) for driver in self._drivers)
        return self._long_run(max(_warm_up(problem, self._settings.per_user), slowest))

    def _long_run(self, warm_up: int) -> RunLength:
        """Counting starts anywhere in a cycle, so that taking turns favours no user."""
        periods = {queue.traffic.size for queue in self._problem.queues or ()}
        cycle = math.lcm(2, self._problem.N, self._problem.delay.period, *periods)
        return RunLength(warm_up, min(cycle, warm_up), 2 * warm_up)

    def _begin(self, length: RunLength) -> None:
        self._length, per_user = length, self._settings.per_user
        self._runs = [Runs(self._problem, each, length, per_user) for each in self._drivers]
        pairs = itertools.combinations(range(len(self._runs)), 2)
        self._differences = {pair: Regression() for pair in pairs}

    def _extend(self, wanted: int) -> None:
        """Make runs until there are `wanted`, or the budget is spent."""
        while self._runs[0].count < wanted and not self._spent():
            seed = random_word(random_word(self._settings.seed, 0), self._runs_made)
            earned = [runs.run(seed) for runs in self._runs]
            for (first, second), differences in self._differences.items():
                differences.add(earned[first] - earned[second])
            self._runs_made, self._budget = self._runs_made + 1, self._budget - self._length.slots

    def _spent(self) -> str:
        """Name the budget that allows no further run, if there is one."""
        if self._budget < self._length.slots:
            return f"max_slots={self._settings.max_slots:,}"
        return f"max_seconds={self._seconds:g}" if time.monotonic() > self._deadline else ""

    def _settle_queues(self) -> None:
        """Lengthen the runs until each scheduler's queues have settled, or keep growing."""
        assert self._problem.queues is not None
        if _overloaded(self._problem):
            self._stable = [False] * len(self._runs)
            return
        unlimited = any(queue.buffer is None for queue in self._problem.queues)
        growths = []
        while True:
            growths.append([runs.growth() for runs in self._runs])
            for place, runs in enumerate(self._runs):
                last = [each[place] for each in growths[-3:]]
                keeps_growing = len(last) == 3 and all(
                    later > _STEADY_GROWTH * sooner > 0
                    for sooner, later in itertools.pairwise(last)
                )
                verdict = False if keeps_growing and unlimited else None
                self._stable[place] = runs.queues_settled() or verdict
            longer = self._long_run(_STRETCH * self._length.warm_up)
            if None not in self._stable or self._budget < _FEWEST_RUNS * longer.slots:
                return
            shorter = self._length, self._runs, self._differences
            self._begin(longer)
            self._extend(_FEWEST_RUNS)
            if self._runs[0].count < _FEWEST_RUNS:
                self._length, self._runs, self._differences = shorter
                return

    def _refine(self) -> None:
        wanted = min(_FIRST_RUNS, _FIRST_SLOTS // self._length.slots)
        while True:
            self._extend(wanted)
            shortfall = max(self._shortfalls())
            if shortfall <= 1 or self._spent():
                break
            wanted = math.ceil(self._runs[0].count * min(1.05 * shortfall, 16))
        if self._length.warm_up and self._problem.queues:  # more runs can show a slower growth
            pairs = zip(self._stable, self._runs, strict=True)
            self._stable = [None if stable and runs.growth() else stable for stable, runs in pairs]

    def _shortfalls(self) -> list[float]:
        """Return by what factor the runs must grow in number, for each interval."""
        settings, found = self._settings, [0.0]
        if self._problem.queues:
            for stable, runs in zip(self._stable, self._runs, strict=True):
                latency, parts = runs.latency()
                if (stable or not self._length.warm_up) and not math.isnan(latency):
                    found.append((half_width(parts) / latency / settings.latency_tolerance) ** 2)
            return found
        tolerance = settings.tolerance - self._tail
        widths = [runs.throughput()[1:] for runs in self._runs]
        widths += [self._difference(*pair)[1:] for pair in self._differences]
        return [
            min(spread / tolerance, 8) ** 2 + 2 * unseen / tolerance for spread, unseen in widths
        ]

    def _difference(self, first: int, second: int) -> tuple[float, float, float]:
        differences = self._differences[first, second]
        mean, spread = map(float, differences.estimate(*differences.fit()))
        return mean, spread, max(self._runs[each].throughput()[2] for each in (first, second))

    def difference(self, first: int, second: int) -> tuple[float, float]:
        """Return one scheduler's throughput less that of a later one, and the 95% half-width."""
        mean, spread, unseen = self._difference(first, second)
        return mean * self._scale(), wilson(spread, unseen) + self._tail

    def latency_difference(self, first: int, second: int) -> tuple[float, float]:
        """Return the same for the mean latencies, which must both be finite."""
        (ours, our_parts), (theirs, their_parts) = (
            self._runs[x].latency() for x in (first, second)
        )
        return ours - theirs, half_width(our_parts - their_parts)

    def _scale(self) -> float:
        """Return the weight of a run's slots over that of the horizon's."""
        discount = self._problem.discount
        if not self._tail:
            return 1.0
        return total_weight(self._length.counted, discount) / total_weight(self._horizon, discount)

    def result(self, place: int) -> tuple[Result, list[str]]:
        """Return a scheduler's result, and the ways in which it is less certain than was asked."""
        runs, stable, doubts = self._runs[place], self._stable[place], []
        mean, spread, unseen = runs.throughput()
        mean, error = mean * self._scale(), wilson(spread, unseen)
        weight = total_weight(self._horizon, self._problem.discount)
        lower, upper = max(mean - error, 0.0), min(mean + error + self._tail, runs.top)
        result = Result(
            None if weight == math.inf else mean * weight, mean, lower, upper, "simulated"
        )
        changes = [f"the throughput still changed by {x:+.2g}" for x in [runs.drift()] if x]
        if self._settings.per_user:
            rates, rate_error, drift = runs.shares()
            result = replace(
                result,
                user_throughput=tuple((rates * self._scale()).tolist()),
                user_error=rate_error + 2 * drift + self._tail / runs.top,
            )
            changes += [f"a user's throughput still changed by {drift:.2g}"] * bool(drift)
        name, reached = "tolerance", error
        if self._problem.queues:
            result = replace(result, measures=plain_measures(runs.queue_measures(stable)))
            name, reached = "latency_tolerance", (result.latency_error or 0) / (result.latency or 1)
            if stable is None and self._length.warm_up:
                changes.insert(0, "the queues had not settled")
        if changes:
            doubts.append(
                f"the long run was not reached: within runs of {self._length.slots:,} slots "
                f"{changes[0]}, so the interval may not hold. Give a finite horizon"
            )
        if reached > getattr(self._settings, name):
            doubts.append(
                f"{name} {getattr(self._settings, name):g} was not met within {self._spent()}: the "
                f"interval's half-width is {reached:.2g}"
            )
        return replace(result, settled=not changes), doubts


def _warm_up(problem: Problem, per_user: bool) -> int:
    """Return the slots in which the channels forget their start, and feedback begins to flow.

    Where it matters who is served, every user must also have had its turn.
    """
    lags = (law.lag_pmf() for law in set(problem.delays))
    lag = 1 + max(float(pmf @ np.arange(len(pmf))) for pmf in lags)
    turn = 0.0
    if ((np.abs(problem.p - problem.r) == 1) | (problem.p == 1)).any():
        turn = 20 * lag
    elif per_user or not problem.alike:
        turn = 4 * (1 / max(1 - problem.p.max(), 1e-15) + lag)
    slots = _WARM_UP_MEMORIES * (problem.memory_slots[0] + lag) + turn * problem.N / problem.K
    return max(math.ceil(slots) + problem.delay.reach, _LEAST_WARM_UP)


def _own_warm_up(scheduler: object) -> int:
    if not isinstance(scheduler, Scheduler):
        return 0
    learning = learning_slots(scheduler.N, scheduler.K) * scheduler.policy.learns
    return max(
        learning,
        2 * fair_window(scheduler.N, scheduler.K) * (scheduler.policy.factor == Factor.FAIR),
    )


def _overloaded(problem: Problem) -> bool:
    """Return whether it is proven that no scheduler can carry the unlimited queues' arrivals."""
    from ..arms.bounds import load_bound

    queues = [x if x.buffer is None else x._replace(arrival=0.0) for x in problem.queues or ()]
    return any(x.arrival for x in queues) and load_bound(replace(problem, queues=tuple(queues))) < 1
