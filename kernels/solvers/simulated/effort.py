"""How long a simulated run is. Nothing here needs numba, so that plans can use it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Mask
from ...model.delay import DelayLaw
from ...model.problem import Problem

FEWEST_RUNS = 16
FEWEST_DEGREES_OF_FREEDOM = FEWEST_RUNS - 3  # the mean and two control variates take one each
FIRST_RUNS = 64
FIRST_SLOTS = 1 << 17
UNSEEN_EVENTS = 1.92  # half the square of the normal quantile, as in Wilson's interval
WIDEST_WINDOW = 6  # of delays for `order_vector.py`; beyond it, `greedy_queue.py` is faster

_WARM_UP_MEMORIES = 20  # e^-20 of the start is left
_LEAST_WARM_UP = 256


class RunLength(NamedTuple):
    """By point: the slots that a run discards and those that it counts."""

    warm_up: Floats
    counted: Floats

    @property
    def slots(self) -> Floats:
        return self.warm_up + self.counted


def run_length(problem: Problem, horizon: float, max_slots: int) -> RunLength:
    """Return the runs for a horizon.

    The long run is estimated from independent runs. Each first discards enough slots for the
    channels to forget their start and for feedback to flow. Users that differ, or never forget,
    must also all have had their turn.
    """
    if horizon != math.inf:
        return RunLength(np.zeros(problem.points), np.full(problem.points, float(horizon)))
    lag = mean_lag(problem.delay)
    lasting = never_forgets(problem) | (problem.p == 1).any(axis=1)
    dwell = np.where(problem.p < 1, 1 / np.maximum(1 - problem.p, 1e-15), 1).max(axis=1)
    turns = np.where(
        lasting, 20 * problem.N * lag, 0 if problem.alike else 4 * problem.N * (dwell + lag)
    )
    forgetting = np.ceil(_WARM_UP_MEMORIES * (problem.memory_slots + lag) + turns)
    warm_up = np.maximum(forgetting + problem.delay.reach, _LEAST_WARM_UP)
    # Where a run never forgets its start, more runs are worth more than longer ones.
    wanted = np.where(never_forgets(problem), warm_up / 2, 8 * warm_up)
    counted = np.minimum(wanted, np.maximum(max_slots // FIRST_RUNS - warm_up, warm_up))
    cycle = 4 * problem.delay.period  # so that each half has whole cycles of a periodic channel
    return RunLength(warm_up, np.ceil(counted / cycle) * cycle)


def never_forgets(problem: Problem) -> Mask:
    """Return, by point, whether some channel is frozen or periodic."""
    lasting: Mask = (np.abs(problem.p - problem.r) == 1).any(axis=1)
    return lasting


@functools.lru_cache(maxsize=16)
def mean_lag(law: DelayLaw) -> float:
    """Return the mean age of the newest feedback at hand."""
    lag_pmf = law.lag_pmf()
    return 1 + float((lag_pmf * np.arange(len(lag_pmf))).sum())


@functools.lru_cache(maxsize=16)
def delay_window(law: DelayLaw) -> range:
    """Return the delays from the shortest to the longest."""
    ages = np.flatnonzero(law.arrival(law.reach).any(axis=0))
    return range(ages[0], ages[-1] + 1) if len(ages) else range(1)
