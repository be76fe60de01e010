"""What proven intervals will cost. Times are as measured on the machine of docs/performance.md."""

import math
from collections.abc import Sequence

import numpy as np

from ....arms.cuts import sooner
from ....model.problem import Problem
from ....policies.policy import Policy
from ...closed_form.formulas import genie_capacity
from ...request import Settings
from ...solver import Cost
from .effort import STATES_SHARE, WORK_SHARE
from .windows import WindowSpec

_VALUE_SECONDS, _CELL_SECONDS, _VALUE_BYTES = 2.2e-8, 0.05, 160
_CURVATURE = 8  # of both bounds on slow channels, as a multiple of the closed forms' width
_MANY_BACKUPS = 35  # with fewer, models reach their largest size before the work is spent
_SPENT_FOR_FEW, _SPENT_FOR_MANY = 0.75, 0.35  # of the work, where the tolerance is out of reach


def noisy_bounded_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    channels, law, tracked = problem.channels, problem.delay, min(problem.N, 4)
    gains = genie_capacity(channels.p, channels.r, problem.N, law) - channels.steady
    width = (channels.contrast * np.maximum(gains, 0)).mean(axis=1) * problem.user_weights.mean()
    spec = WindowSpec(sooner(law, min(law.reach - 1, 4)), tracked, problem.alike)
    windows, forks = spec.rough_counts
    curvature = _CURVATURE * width * np.abs(channels.memory).max(axis=1) ** 1.3
    points = np.sqrt(curvature / (2 * settings.tolerance))
    states = np.minimum(windows * (2 * points) ** tracked, settings.max_states * STATES_SHARE)
    states *= width > 2 * settings.tolerance
    share = _SPENT_FOR_FEW * (2.5 if windows * forks > 20 else 1)
    budget = settings.max_states * WORK_SHARE * (share if tracked < 4 else _SPENT_FOR_MANY)
    seconds, slots = np.zeros(problem.points), problem.memory_slots
    for horizon in horizons:
        backups = 5 + 9 * np.sqrt(slots) if horizon == math.inf else np.minimum(horizon, 5 * slots)
        work = 1.5 * states * backups * (0.85 + (forks - 1) / 2.5)
        work = np.minimum(work, budget * np.minimum(backups / _MANY_BACKUPS, 1))
        seconds += _CELL_SECONDS * np.where(states > 0, 1, 0.02) + work * _VALUE_SECONDS
    fits = np.ones((problem.points, len(horizons)), dtype=bool)
    return Cost(fits, seconds, peak_bytes=float(states.max()) * _VALUE_BYTES)
