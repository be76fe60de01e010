"""What proven intervals will cost. Times are as measured on the machine of docs/performance.md."""

from collections.abc import Sequence

import numpy as np

from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Settings
from ..solver import Cost


def noisy_bounded_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    fits = np.ones((problem.points, len(horizons)), dtype=bool)
    return Cost(fits, np.full(problem.points, 2.0 * len(horizons)), peak_bytes=6e8)
