"""Simulation of a cell with arrivals, to a tolerance on the mean latency.

Runs start with empty queues. A class has settled once the warm-up is many times as long as its
backlog remembers, and that backlog has stopped growing. Until then, longer runs are tried. A class
is unstable if its backlog is large and keeps growing at the same rate in runs four times as long:
that of a stable queue, or of one just at its limit, grows at most half as fast.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arms.bounds import load_bound
from ...arrays import Floats, Mask
from ...model.problem import Problem
from ...policies.policy import Policy
from ..measures import QUANTILES
from ..request import Settings
from ..solver import Estimate
from .effort import FEWEST_RUNS, QUEUE_RUNS, queue_run_length
from .general import GeneralSimulator
from .queues import (
    AREA,
    DELIVERED,
    DROPPED,
    FIRST_BACKLOG,
    LAST_BACKLOG,
    LATENCY,
    OFFERED,
    UNTIMED,
    bin_edges,
)
from .shares import Groups, share_measures
from .tally import EARNED, Moments, blank_tally

_BATCH_SLOTS = 1 << 24  # times users; short enough for Ctrl-C to be heard
_KEPT_ENTRIES = 1 << 18  # of runs times classes, beyond which runs are pooled
_OVERLOAD_SLOTS = 1 << 28  # times users, for a cell that is unstable by proof
_MEMORIES = 4  # of the backlog, in a warm-up for a latency to 1%
_ENDS = 2  # controls from the backlog at the ends of a run
_LARGE_BACKLOG = 300  # for each user
_SAME_GROWTH = 0.8
_SURE = 4  # standard errors
_SKEW = 0.25  # of a half-width, added where runs are only just long enough


class _Verdict(NamedTuple):
    """By class. `growth` is in packets per slot, and 0 where chance explains it."""

    settled: Mask
    growth: Floats
    large: Mask
    nearly: bool  # whether nothing grows, and runs twice as long would do


class QueueSample:
    """Runs of one length. A row of `sums` and `controls` is the mean of `pooled` runs.

    Once all queues are known to be `stationary`, the changes of the backlog and of its square over
    a run are controls too. What a short warm-up leaves of the start shows in them, so they take out
    most of that bias as well.
    """

    def __init__(
        self,
        problem: Problem,
        policy: Policy,
        warm_up: int,
        counted: int,
        trace: NDArray[np.int8] | None = None,
    ) -> None:
        self.problem, self.warm_up, self.counted = problem, warm_up, counted
        self.simulator, self.slots = GeneralSimulator(problem, policy, trace), warm_up + counted
        classes, count = problem.reported_classes()
        self.sizes, self.groups = np.bincount(classes, minlength=count), Groups()
        self.stationary = False
        self.rows, self.pooled, self.runs, self._widening = np.zeros((0, 0)), 1, 0, 1.0

    def grow(self, stream: Iterator[np.uint64], runs: int) -> None:
        """Add runs until there are about so many."""
        N, rows = self.problem.N, [self.rows] if self.runs else []
        while self.runs < runs:
            batch = min(_BATCH_SLOTS // (N * self.slots), _KEPT_ENTRIES // N, runs - self.runs)
            batch = max(batch // self.pooled, 1) * self.pooled
            tally = blank_tally(self.warm_up, self.slots, batch, N)
            self.simulator.run(next(stream), tally)
            queues = self.simulator.queues
            assert queues is not None
            first, last = (queues.sums[..., x].sum(axis=1) for x in (FIRST_BACKLOG, LAST_BACKLOG))
            controls = queues.controls, last - first, last**2 - first**2
            new = np.column_stack([tally.runs[:, 0], *controls, queues.sums.reshape(batch, -1)])
            rows.append(new.reshape(-1, self.pooled, new.shape[1]).mean(axis=1))
            self.groups.add(tally.users[..., :1] / self.counted)
            self.runs += batch
            if self.runs // self.pooled > max(_KEPT_ENTRIES // len(self.sizes), 256):
                whole = np.concatenate(rows)
                rows = [(whole[: len(whole) // 2 * 2 : 2] + whole[1::2]) / 2]
                self.pooled, self.runs = 2 * self.pooled, 2 * self.pooled * len(rows[0])
        self.rows = np.concatenate(rows)

    @property
    def sums(self) -> Floats:
        """By row, class and column."""
        width = len(self.sizes) * (UNTIMED + 1)
        return self.rows[:, -width:].reshape(len(self.rows), len(self.sizes), -1)

    def mean(self, values: Floats) -> tuple[float, float]:
        """Return the mean of a number of each row, with the controls taken out, and its error."""
        controls = self.rows[:, 1 : -self.sums[0].size]
        moments = Moments(trusted=_ENDS * self.stationary)
        moments.add(
            np.column_stack([values, controls if self.stationary else controls[:, :-_ENDS]])
        )
        mean, error = moments.estimate(*moments.fit())
        return float(mean), float(error)

    def latency(self, classes: Mask | int) -> tuple[float, float]:
        """Return the mean latency of some classes' packets, and its half-width."""
        sums = self.sums[:, classes].reshape(len(self.rows), -1, UNTIMED + 1).sum(axis=1)
        waited, delivered = sums[:, AREA if sums[:, UNTIMED].any() else LATENCY], sums[:, DELIVERED]
        if not (packets := float(delivered.mean())):
            return (math.inf if self.warm_up and sums[:, AREA].any() else math.nan), math.nan
        plain = float(waited.mean()) / packets
        shift, error = self.mean(waited - plain * delivered)
        error *= self._widening
        # Packets that all waited alike do not prove that none waits longer.
        return max(plain + shift / packets, 1.0), math.hypot(error, 3 * plain / self.runs) / packets

    def verdict(self, aim: float) -> _Verdict:
        first, last, area = (self.sums[..., x] for x in (FIRST_BACKLOG, LAST_BACKLOG, AREA))
        change, mean = last - first, area / self.counted
        sure = change.mean(axis=0) > _SURE * change.std(axis=0, ddof=1) / math.sqrt(len(change))
        variance = np.maximum(np.vstack([first, last]).var(axis=0), mean.mean(axis=0))
        memory = mean.var(axis=0, ddof=1) * self.counted / (2 * np.maximum(variance, 1e-300))
        # Runs that met no long queue look settled too soon, and have a low mean and spread.
        self._widening = 1 + _SKEW * min(_MEMORIES * float(memory.max()) / self.warm_up, 1)
        growth = change.mean(axis=0) / self.counted * sure
        large = last.mean(axis=0) > _LARGE_BACKLOG * self.sizes
        needed = memory * (_MEMORIES + max(math.log(0.01 / aim), 0) + 2 * sure.any())
        nearly = not sure.any() and float(needed.max()) <= 2 * self.warm_up
        return _Verdict(~sure & (needed <= self.warm_up), growth, large, nearly)

    def refine(self, stream: Iterator[np.uint64], classes: Mask, aim: float, most: int) -> None:
        """Add runs until the latency of some classes is known to the share `aim`."""
        while self.runs < most:
            latency, error = self.latency(classes)
            offered = sum(queue.arrival for queue in self.problem.queues or ())
            unseen = math.isnan(latency) and offered and self.runs * self.counted * offered < 1e4
            if not (error > aim * latency or unseen):
                return
            shortfall = 16 if unseen else min(1.1 * (error / (aim * latency)) ** 2, 16)
            self.grow(stream, min(math.ceil(self.runs * shortfall), most))

    def estimate(self, stable: Floats | None) -> Estimate:
        """Return the results. `stable` is by class, and NaN if unsettled; None for a horizon."""
        problem, sums = self.problem, self.sums
        total, by_class = sums.sum(axis=1) / self.counted, sums.mean(axis=0)
        mean, error = self.mean(self.rows[:, EARNED] / self.counted)
        error += 3 * float(problem.user_weights.max()) / (self.runs * self.counted)
        rates, partial = self.groups.rates(np.ones(1))
        user_error = 2.04 * math.sqrt(len(partial) - 1) * float(partial.std(axis=0).max())
        found = {} if problem.alike else share_measures(problem, rates, partial, user_error)
        states = np.ones(len(self.sizes)) if stable is None else stable
        assert self.simulator.queues is not None
        histogram = self.simulator.queues.histogram * (by_class[:, UNTIMED, None] == 0)
        classes = np.array([self.latency(each) for each in range(len(states))]).T
        classes = _withheld(np.vstack([classes, *_quantiles(histogram, (0.5, 0.99))]), states)
        state = 0.0 if (states == 0).any() else float(states.min())
        latency = self.latency(self.sizes > 0)
        latency = (math.inf, math.nan) if np.isinf(classes[0]).any() else latency
        everyone = histogram.sum(axis=0, keepdims=True) * (not by_class[:, UNTIMED].any())
        quantiles = _quantiles(everyone, (0.5, 0.99, *QUANTILES))
        whole = _withheld(np.vstack([np.array(latency)[:, None], quantiles]), np.array([state]))
        backlog = self.mean(total[:, AREA]) if state == 1 else (math.nan, math.nan)
        for place, name in enumerate(("latency", "latency_error", "latency_median", "latency_p99")):
            found |= {name: float(whole[place, 0]), f"class_{name}": classes[place]}
        offered = float(total[:, OFFERED].mean())
        with np.errstate(invalid="ignore"):
            found["class_dropped"] = by_class[:, DROPPED] / by_class[:, OFFERED]
        found |= {
            "latency_quantiles": whole[4:, 0],
            "dropped": float(total[:, DROPPED].mean()) / offered if offered else 0.0,
            "offered": offered,
            "delivered": float(total[:, DELIVERED].mean()),
            "backlog": backlog[0],
            "backlog_error": backlog[1],
            "backlog_growth": float((total[:, LAST_BACKLOG] - total[:, FIRST_BACKLOG]).mean()),
        }
        if stable is not None:
            found |= {"stable": state, "class_stable": np.where(self.sizes > 0, stable, np.nan)}
        mean, settled = max(mean, 0.0), not math.isnan(state)
        return Estimate(mean, max(mean - error, 0), mean + error, rates, user_error, settled, found)


def _quantiles(histogram: Floats, shares: tuple[float, ...]) -> Floats:
    """Return, by share and row, the least latency that so many packets keep."""
    edges, found = bin_edges(histogram.shape[1]), np.full((len(shares), len(histogram)), np.nan)
    for row, counts in enumerate(histogram):
        if counts.any():
            below = np.cumsum(counts)
            wanted = np.array(shares) * below[-1]
            bins = np.searchsorted(below, wanted * (1 - 1e-12))
            within = 1 - (below[bins] - wanted) / counts[bins]
            found[:, row] = edges[bins] + np.floor(within * (np.diff(edges)[bins] - 1) + 0.5)
    return found


def _withheld(latencies: Floats, stable: Floats) -> Floats:
    """Make unstable columns infinite and unsettled ones missing. The second row is an error."""
    shown = np.where(stable == 1, latencies, np.where(stable == 0, np.inf, np.nan))
    shown[1, stable != 1] = np.nan
    return shown


def simulate_queues(
    problem: Problem,
    policy: Policy,
    horizon: float,
    settings: Settings,
    stream: Iterator[np.uint64],
) -> Estimate | None:
    """Estimate one point's latency. Returns None if `max_slots` allows too few runs."""
    budget, aim = settings.max_slots, settings.latency_tolerance
    warm_up, counted = (int(x[0]) for x in queue_run_length(problem, policy, horizon))
    if budget // (warm_up + counted) < FEWEST_RUNS:
        return None
    if horizon < math.inf:
        sample = QueueSample(problem, policy, 0, counted)
        sample.grow(stream, min(4 * QUEUE_RUNS, budget // counted))
        sample.refine(stream, sample.sizes > 0, aim, budget // counted)
        return sample.estimate(None)
    assert problem.queues is not None
    endless = np.array([queue.buffer is None for queue in problem.queues])
    classes, count = problem.reported_classes()
    may_grow, bound = np.bincount(classes, endless, count) > 0, stability_bound(problem)
    budget = min(budget, _OVERLOAD_SLOTS // problem.N) if bound < 1 else budget
    growth = np.zeros(count)
    while True:
        sample = QueueSample(problem, policy, warm_up, counted)
        slots = sample.slots
        for runs in (FEWEST_RUNS, min(QUEUE_RUNS, budget // slots)):  # a few may show it too short
            sample.grow(stream, runs)
            verdict, left = sample.verdict(aim), budget - sample.runs * slots
            steady = (growth > 0) & (verdict.growth > _SAME_GROWTH * growth)
            unstable = may_grow & steady & verdict.large
            settled = verdict.settled & (bound >= 1 or bool((may_grow & ~verdict.settled).any()))
            last = (settled | unstable).all() or budget < (4 * FEWEST_RUNS + QUEUE_RUNS) * slots
            if not last:
                break
        budget = left
        if last:
            break
        step = 2 if verdict.nearly and bound >= 1 else 4
        growth, warm_up, counted = verdict.growth, step * warm_up, step * counted
    stable = np.where(unstable, 0.0, np.where(settled, 1.0, np.nan))
    if bound < 1 and (suspects := may_grow & ~settled).sum() == 1:
        stable[suspects] = 0
    sample.stationary = bool(settled.all())
    if settled.any() and not np.isnan(stable).any():
        sample.refine(stream, settled, aim, sample.runs + max(budget, 0) // sample.slots)
    estimate = sample.estimate(stable)
    found = dict(estimate.measures) | ({"load_bound": bound} if endless.all() else {})
    if bound < 1:
        found |= dict.fromkeys(("latency", "latency_median", "latency_p99"), math.inf)
        found |= {"stable": 0.0, "latency_quantiles": np.full(len(QUANTILES), math.inf)}
    return estimate._replace(measures=found, settled=estimate.settled or bound < 1)


def stability_bound(problem: Problem) -> float:
    """Return the proven bound on the factor on the arrivals of the users without a buffer."""
    queues = (x if x.buffer is None else x._replace(arrival=0.0) for x in problem.queues or ())
    return load_bound(replace(problem, queues=tuple(queues)), max_states=400_000, tolerance=1e-3)
