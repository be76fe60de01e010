"""What a ranking multiplies each user's score by, for fair sharing and for queues.

The simulator and the schedulers both use these, and so make the same choices.
"""

import math

import numpy as np

from ..arrays import Floats
from ..model.problem import Problem
from .policy import Factor, Policy

_FAIR, _QUEUE, _LOG_QUEUE = int(Factor.FAIR), int(Factor.QUEUE), int(Factor.LOG_QUEUE)
_LEAST_WINDOW, _WINDOW_TURNS = 10_000, 200
_ROOT_QUEUE = -1
_LEAST_RATE = 1e-12


def factor_code(policy: Policy, problem: Problem) -> int:
    """Return the `factor` that the other functions take.

    The more slowly a factor grows with the queue, the better the channels are used. It must grow
    to keep weak users' queues short, which matters far less where there are none.
    """
    if policy.factor not in (Factor.LOG_QUEUE, Factor.DEADLINE) or policy.learns:
        return int(policy.factor)
    identical = len(policy.believed(problem).classes(by_start=False)) == 1
    return _ROOT_QUEUE if identical else _LOG_QUEUE


def fair_window(N: int, K: int) -> int:
    """Return the slots over which a user's mean rate, the moving average of its ACKs, is taken."""
    return max(_LEAST_WINDOW, _WINDOW_TURNS * N // K)


def first_rate(N: int, K: int) -> float:
    """Return the mean rate with which every user starts."""
    return K / (2 * N)


def factor_of(factor: int, ready: int, mean_rate: float) -> float:
    """Return the factor of a user that has `ready` packets."""
    if factor == _FAIR:
        return 1 / max(mean_rate, _LEAST_RATE)
    if factor == _ROOT_QUEUE:
        return math.sqrt(math.sqrt(math.sqrt(ready)))
    if factor == _LOG_QUEUE:
        return math.log1p(ready)
    return float(ready) if factor == _QUEUE else 1.0


def tabulated_factors(factor: int) -> Floats:
    """Return the factors of users with 0, 1, 2, ... packets ready, where nothing else counts."""
    counts = range(1, 1 if factor == _FAIR else 256)
    return np.array([0.0, *(factor_of(factor, ready, 0.0) for ready in counts)])
