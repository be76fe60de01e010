"""How long a simulated run is. Nothing here needs numba, so that plans can use it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Mask
from ...model.delay import DelayLaw, listed_laws
from ...model.problem import Problem
from ...policies.factors import fair_window
from ...policies.learning.effort import learning_slots
from ...policies.policy import Factor, Policy

FEWEST_RUNS = 16
FEWEST_DEGREES_OF_FREEDOM = FEWEST_RUNS - 3  # the mean and two control variates take one each
FIRST_RUNS = 64
FIRST_SLOTS = 1 << 17
CHEAP_BATCHES = 6  # of FIRST_SLOTS, which an estimate by beliefs may take beyond its tolerance
QUEUE_RUNS = 48
MOST_RING_ENTRIES = 1 << 25
UNSEEN_EVENTS = 1.92  # half the square of the normal quantile, as in Wilson's interval
WIDEST_WINDOW = 6  # of delays for `order_vector.py`; beyond it, `greedy_queue.py` is faster

_WARM_UP_MEMORIES = 20  # e^-20 of the start is left
_USEFUL_MEMORIES = 40
_LEAST_WARM_UP = 256
_DISCOUNT_LEFT = 1e-9
_FAIR_WINDOWS = 3


class RunLength(NamedTuple):
    """By point: the slots that a run discards and those that it counts."""

    warm_up: Floats
    counted: Floats

    @property
    def slots(self) -> Floats:
        return self.warm_up + self.counted


def run_length(
    problem: Problem, horizon: float, max_slots: int, *, take_turns: bool = False, settling: int = 0
) -> RunLength:
    """Return the runs for a horizon. A discount ends them where the rest is negligible.

    The long run is estimated from independent runs. Each first discards enough slots for the
    channels to forget their start and for feedback to flow. Users that differ, or never forget,
    must also all have had their turn, and so must any with `take_turns`. `settling` is what the
    policy needs.
    """
    if problem.discount < 1:
        horizon = min(horizon, math.ceil(math.log(_DISCOUNT_LEFT) / math.log(problem.discount)))
    if horizon != math.inf:
        return RunLength(np.zeros(problem.points), np.full(problem.points, float(horizon)))
    # Feedback that is always far older than the channels remember changes no belief.
    laws = set(listed_laws(problem.delay) or [problem.delay])
    useful = np.where(never_forgets(problem), math.inf, _USEFUL_MEMORIES * problem.memory_slots)
    soonest = min(delay_window(law).start for law in laws)
    lag = np.where(soonest > useful, useful, mean_lag(problem.delay))
    lasting = never_forgets(problem) | (problem.p == 1).any(axis=1)
    dwell = np.where(problem.p < 1, 1 / np.maximum(1 - problem.p, 1e-15), 1).max(axis=1)
    rounds = problem.N / problem.K
    turns = 4 * rounds * (dwell + lag) * (take_turns or not problem.alike)
    turns = np.where(lasting, 20 * rounds * lag, turns)
    forgetting = np.ceil(_WARM_UP_MEMORIES * (problem.memory_slots + lag) + turns)
    warm_up = np.maximum(forgetting + problem.delay.reach, _LEAST_WARM_UP)
    # Where a run never forgets its start, more runs are worth more than longer ones.
    wanted = np.where(never_forgets(problem), warm_up / 2, 8 * warm_up)
    warm_up, wanted = np.maximum(warm_up, settling), np.maximum(wanted, 2 * settling)
    counted = np.minimum(wanted, np.maximum(max_slots // FIRST_RUNS - warm_up, warm_up))
    cycle = 4 * problem.delay.period  # so that each half has whole cycles of a periodic channel
    return RunLength(warm_up, np.ceil(counted / cycle) * cycle)


def settling_slots(problem: Problem, policy: Policy) -> int:
    """Return the slots that a policy's own averages take to settle."""
    fair = _FAIR_WINDOWS * fair_window(problem.N, problem.K) * (policy.factor == Factor.FAIR)
    return max(fair, learning_slots(problem.N, problem.K) * policy.learns)


def queue_run_length(problem: Problem, policy: Policy, horizon: float) -> RunLength:
    """Return the first runs of a cell with arrivals. They hold whole periods of all that cycles."""
    length = run_length(problem, horizon, 10**15, settling=settling_slots(problem, policy))
    if horizon != math.inf:
        return length
    traffic = {queue.traffic for queue in problem.queues or ()}
    periods = [2, problem.delay.period, *(x.size for x in traffic if x.form == "period")]
    cycle = cycle if (cycle := math.lcm(*periods)) <= 10**5 else max(periods)
    warm_up = np.ceil(np.maximum(length.warm_up, 4 * cycle) / cycle) * cycle
    return RunLength(warm_up, 3 * warm_up)


def ring_size(reach: int) -> int:
    """Return a power of two that is well above any delay that `draw_delay` gives."""
    return max(256, 4 << reach.bit_length())


def packet_ring(problem: Problem, policy: Policy) -> tuple[int, int]:
    """Return the slots of a station's ring, and the bits that number the packets of one slot."""
    timeouts = (queue.timeout or 0 for queue in problem.queues or ())
    reach = max(problem.delay.reach, policy.believed(problem).delay.reach, *timeouts)
    return ring_size(reach), (problem.K - 1).bit_length()


def packet_window(problem: Problem) -> int:
    """Return the most packets of one user that have been sent and are not yet released."""
    return max(problem.delay.reach, *(queue.timeout or 0 for queue in problem.queues or ())) + 2


def ring_entries(problem: Problem, policy: Policy) -> int:
    """Return the rows of the largest table that the general simulator keeps."""
    slots, shift = packet_ring(problem, policy)
    pool = problem.N * packet_window(problem) if problem.queues else 0
    return max(slots << shift, pool // 8, slots * problem.N // 8 * (not policy.followable))


def never_forgets(problem: Problem) -> Mask:
    """Return, by point, whether some channel is frozen or periodic."""
    lasting: Mask = (np.abs(problem.p - problem.r) == 1).any(axis=1)
    return lasting


@functools.lru_cache(maxsize=16)
def mean_lag(law: DelayLaw) -> float:
    """Return the mean age of the newest feedback at hand, for the user whose is oldest."""
    if not law.shared:
        return max(map(mean_lag, set(listed_laws(law))))
    lag_pmf = law.lag_pmf()
    return 1 + float((lag_pmf * np.arange(len(lag_pmf))).sum())


@functools.lru_cache(maxsize=16)
def delay_window(law: DelayLaw) -> range:
    """Return the delays from the shortest to the longest."""
    ages = np.flatnonzero(law.arrival(law.reach).any(axis=0))
    return range(ages[0], ages[-1] + 1) if len(ages) else range(1)
