"""What a ranking multiplies each user's score by, for fair sharing, for queues and for deadlines.

The more slowly a factor grows with the queue, the better the channels are used. So `whittle_queue`
takes each user's weight from the prices of the cell's load, and lets the queue only correct them.
`whittle_deadline` also favours a packet that nears its deadline. That wastes some slots, which
would make more packets late in a full cell, so the urgency fades as the cell fills.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..model.problem import Problem
from .policy import Factor, Policy

_FAIR, _QUEUE, _LOG_QUEUE = int(Factor.FAIR), int(Factor.QUEUE), int(Factor.LOG_QUEUE)
_ROOT_QUEUE, _PRICED_QUEUE = -1, -2
_LEAST_WINDOW, _WINDOW_TURNS = 10_000, 200
_LEAST_RATE = 1e-12
_TABULATED = 256  # counts of packets

# `benchmarks/fitting.py` tries each of these a step up and a step down.
_QUEUE_POWER = 0.03
_GROWTH, _GROWTH_BY_SPREAD = 0.001, 0.05
_FEW_RIVALS = 1.5  # over the square of the users that vie for a place: the prices count that less
_URGENCY = 1.3  # the logarithm of the factor at the deadline, in an empty cell
_CROWDING_POWER, _FULL_LOAD, _FADING_LOADS = 4, 0.92, 0.12
_ROOM_WITH_EXPIRY = 0.3  # late packets that are discarded cannot clog a cell
_DEADLINE_POWER, _WIDEST_DEADLINES = 0.3, 10


class Factors(NamedTuple):
    """A factor is `factor_of` the queue, times the user's scale, times its `urgency_of`."""

    code: int
    power: float  # of the packets ready
    growth: float  # of the factor, with each of them
    by_queue: Floats  # `factor_of` by the packets ready, as far as nothing else counts
    scales: Floats  # by user
    urgent: bool  # whether any factor moves with time
    peaks: Floats  # by user, how many times more urgent a packet is in its last slot than at first
    first_rate: float
    rate_step: float


def make_factors(policy: Policy, problem: Problem) -> Factors:
    """Return the factors for a problem with one point, as the policy takes it to be."""
    code, growth, scales, peaks = int(policy.factor), 0.0, np.ones(problem.N), np.ones(problem.N)
    if policy.prices_load:
        code, (growth, scales, peaks) = _PRICED_QUEUE, _priced(policy, problem)
    elif policy.factor == Factor.LOG_QUEUE and not policy.learns:  # a first edition
        code = _ROOT_QUEUE if len(problem.classes(by_start=False)) == 1 else _LOG_QUEUE
    factors = Factors(
        code=code,
        power=_QUEUE_POWER,
        growth=growth,
        by_queue=np.zeros(1),
        scales=scales,
        urgent=bool((peaks > 1).any()),
        peaks=peaks,
        first_rate=first_rate(problem.N, problem.K),
        rate_step=1 / fair_window(problem.N, problem.K),
    )
    counts = range(1, 1 if code == _FAIR else _TABULATED)
    return factors._replace(by_queue=np.array([0.0, *(factor_of(factors, x, 0) for x in counts)]))


def _priced(policy: Policy, problem: Problem) -> tuple[float, Floats, Floats]:
    """Return the growth, the scales and the peaks. In an empty cell, prices do not count."""
    from .index.loads import cell_load

    load, weights = cell_load(problem), problem.user_weights
    spread = np.log(load.prices).std() + np.log(weights[weights > 0]).std()
    power = min(load.share, 1) * max(1 - _FEW_RIVALS / (problem.N - problem.K + 1) ** 2, 0)
    scales, peaks = (load.prices.max() / load.prices) ** power, np.ones(problem.N)
    queues = problem.queues or ()
    if policy.factor == Factor.DEADLINE and any(queue.deadline for queue in queues):
        lives = np.array([max((x.deadline or math.inf) - x.transit, 1) for x in queues])
        free = np.clip((_FULL_LOAD - load.share) / _FADING_LOADS, 0, 1)
        room = free / (1 + load.blind_share**_CROWDING_POWER)
        room += (1 - room) * _ROOM_WITH_EXPIRY * np.mean([x.expire for x in queues])
        scales /= np.minimum(lives / lives.min(), _WIDEST_DEADLINES) ** (_DEADLINE_POWER * room)
        peaks = np.where(lives < math.inf, math.exp(_URGENCY * room), 1)
        scales *= peaks
    # The last digits differ from one BLAS to another.
    return round(float(_GROWTH + _GROWTH_BY_SPREAD * spread), 8), scales.round(6), peaks.round(6)


def fair_window(N: int, K: int) -> int:
    """Return the slots over which a user's mean rate, the moving average of its ACKs, is taken."""
    return max(_LEAST_WINDOW, _WINDOW_TURNS * N // K)


def first_rate(N: int, K: int) -> float:
    """Return the mean rate with which every user starts."""
    return K / (2 * N)


def factor_of(factors: Factors, ready: int, mean_rate: float) -> float:
    """Return the factor of a user that has `ready` packets."""
    code = factors.code
    if code == _FAIR:
        return 1 / max(mean_rate, _LEAST_RATE)
    if code == _PRICED_QUEUE:
        return math.pow(ready, factors.power) * (1 + factors.growth * ready)
    if code == _ROOT_QUEUE:
        return math.sqrt(math.sqrt(math.sqrt(ready)))
    if code == _LOG_QUEUE:
        return math.log1p(ready)
    return float(ready) if code == _QUEUE else 1.0


def urgency_of(peak: float, used: float) -> float:
    """Return the urgency of a packet that has used a share of its time, this slot included.

    It is at most 1, so that a ceiling on a height holds as time passes. A packet that is late
    keeps some, since those behind it may still be in time.
    """
    return (1 + (peak - 1) * used * used * used if used <= 1 else math.sqrt(peak)) / peak
