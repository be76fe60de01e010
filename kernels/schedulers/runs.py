"""One scheduler's independent runs over a downlink, and the estimates that are made of them.

The throughput is the intercept of a regression on the control variates that `Driver.play` sums.
Nothing is known of a user's scheduler: one that learns may now and then settle on the wrong user
for a whole run. So the interval allows for a sort of run that none of those made has shown.
"""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..model.objective import total_weight
from ..model.problem import Problem
from ..solvers.measures import QUANTILES
from .driver import Driver
from .greedy_queue import GreedyScheduler
from .regression import Regression, half_width
from .scheduler import Scheduler

_UNSEEN = 1.92  # events: half the square of the normal quantile, as in Wilson's interval
_DRIFT = 2.2  # half-widths, which chance exceeds about once in 20,000 times
_WARM_UP_LATENCIES = 40  # a busy queue forgets its start far more slowly than a packet waits
# Columns of a run's sums for the queues. The first four are those of `Totals`.
_OFFERED, _DROPPED, _DELIVERED, _LATENCY, _HELD = range(5)


class RunLength(NamedTuple):
    """A run discards `warm_up` slots and fewer than `cycle` more, and counts the rest."""

    warm_up: int
    cycle: int
    counted: int

    @property
    def slots(self) -> int:
        return self.warm_up + self.cycle - 1 + self.counted


class Runs:
    """The runs made so far. The two halves of each are kept apart, to show any drift."""

    def __init__(self, problem: Problem, driver: Driver, length: RunLength, per_user: bool) -> None:
        self._problem, self._driver, self._length = problem, driver, length
        self._weights = problem.user_weights.tolist()
        self._slot_weight = total_weight(length.counted, problem.discount)
        self._per_user, self._named = per_user, True
        self._total, self._change, self._users, self._user_change = (Regression() for _ in range(4))
        self._queue_sums: list[Floats] = []
        self._latencies = Counter[int]()
        self.count, self.top = 0, sum(sorted(self._weights)[-problem.K :])

    def run(self, seed: int) -> Floats:
        """Make one run, and return its throughput and control variates."""
        driver, length, queues = self._driver, self._length, self._driver.simulator.queues
        driver.restart(seed)
        made = driver.scheduler
        self._named &= type(made) is GreedyScheduler or (
            isinstance(made, Scheduler)
            and type(made).__module__.startswith(f"{__package__}.")
            and not made.policy.custom
        )
        if length.warm_up:
            driver.play(length.warm_up + seed % length.cycle, self._weights)
        if queues:
            queues.latencies.clear()
            before = np.array([*queues.totals, sum(queues.held)], np.float64)
        early = length.counted // 2 if length.warm_up else length.counted
        first, first_users = driver.play(early, self._weights, self._problem.discount)
        second, second_users = driver.play(length.counted - early, self._weights)
        earned = np.add(first, second) / self._slot_weight
        self._total.add(earned)
        if length.warm_up:
            self._change.add(2 * np.subtract(second, first) / length.counted)
        if self._per_user:
            halves = np.zeros((2, self._problem.N, len(first)))
            for half, by_user in zip(halves, (first_users, second_users), strict=True):
                for user, sums in by_user.items():
                    half[user] = sums
            self._users.add((halves[0] + halves[1]) / self._slot_weight)
            if length.warm_up:
                self._user_change.add(2 * (halves[1] - halves[0]) / length.counted)
        if queues:
            self._queue_sums.append(np.array([*queues.totals, sum(queues.held)]) - before)
            self._latencies.update(queues.latencies)
        self.count += 1
        return earned

    def throughput(self) -> tuple[float, float, float]:
        """Return the throughput, its 95% half-width, and the allowance for unseen events."""
        problem = self._problem
        mean, spread = map(float, self._total.estimate(*self._total.fit()))
        mean, cost = min(max(mean, 0.0), self.top), self.top * self._event_share()
        if not self._named:
            chances = problem.channels.success([[problem.p, problem.r]]) * problem.user_weights
            cost = max(cost, np.abs(problem.K * chances - mean).max())
        return mean, spread, _UNSEEN * float(cost) / self.count

    def _event_share(self) -> float:
        """Return the share of a run that a rare turn of a channel lasts."""
        problem = self._problem
        lasting = ((problem.p == 1) | (problem.r - problem.p == 1)).any()
        return 1.0 if lasting else min(float(problem.memory_slots[0]) / self._slot_weight, 1.0)

    def drift(self) -> float:
        """Return what the second halves gain on the first, or 0 if chance explains it."""
        return float(self._significant(self._change)) if self._length.warm_up else 0.0

    def _significant(self, changes: Regression) -> Floats:
        change, spread = changes.estimate(self._total.fit()[0], 1.0)
        return np.where(np.abs(change) > _DRIFT * spread + 1e-12, change, 0.0)

    def shares(self) -> tuple[Floats, float, float]:
        """Return each user's throughput, the largest half-width, and the largest drift."""
        rates, spreads = self._users.estimate(*self._total.fit())
        unseen = _UNSEEN * (self._event_share() if self._named else 1.0) / self.count
        drift = np.abs(self._significant(self._user_change)).max() if self._length.warm_up else 0
        return np.clip(rates, 0, 1), wilson(float(spreads.max()), unseen), float(drift)

    def latency(self) -> tuple[float, Floats]:
        """Return the mean latency, and each run's part in its error. NaN is for no deliveries."""
        sums = np.array(self._queue_sums)
        delivered = sums[:, _DELIVERED].mean()
        if not delivered:
            return math.nan, np.zeros(self.count)
        mean = float(sums[:, _LATENCY].mean() / delivered)
        return mean, (sums[:, _LATENCY] - mean * sums[:, _DELIVERED]) / delivered

    def growth(self) -> float:
        """Return the packets that the queues gain in a slot, or 0 if chance explains it."""
        gains = np.array(self._queue_sums)[:, _HELD] / self._length.counted
        return float(gains.mean()) if gains.mean() > _DRIFT * half_width(gains) else 0.0

    def queues_settled(self) -> bool:
        """Return whether the warm-up was long enough for the queues."""
        too_short = self._length.warm_up < _WARM_UP_LATENCIES * self.latency()[0]
        return not (too_short or self.growth())

    def queue_measures(self, stable: bool | None) -> dict[str, float | Floats]:
        """Return the results about the queues. In the long run, a latency needs them `stable`."""
        sums, (latency, parts) = np.array(self._queue_sums).mean(axis=0), self.latency()
        found: dict[str, float | Floats] = {
            "dropped": sums[_DROPPED] / sums[_OFFERED] if sums[_OFFERED] else 0.0,
            "offered": sums[_OFFERED] / self._length.counted,
            "stable": math.nan if stable is None else float(stable),
        }
        if stable is False:
            return found | dict.fromkeys(("latency", "latency_median", "latency_p99"), math.inf)
        if math.isnan(latency) or (self._length.warm_up and not stable):
            return found
        waits, counts = np.array(sorted(self._latencies.items())).T
        quantiles = np.quantile(waits, QUANTILES, weights=counts, method="inverted_cdf")
        return found | {
            "latency": latency,
            "latency_error": half_width(parts),
            "latency_median": quantiles[QUANTILES.index(0.5)],
            "latency_p99": quantiles[QUANTILES.index(0.99)],
            "latency_quantiles": quantiles,
        }


def wilson(spread: float, unseen: float) -> float:
    """Return a half-width that is Wilson's where the variance comes from a few costly events."""
    return unseen + math.hypot(spread, unseen)
