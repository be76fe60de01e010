"""The Lagrangian bound is in `arms/bounds.py`."""

import math

from ....arms import bounds
from ....model.problem import Problem


def lagrangian_bound(problem: Problem, horizon: float, max_states: int, tolerance: float) -> float:
    if problem.noisy:
        return math.inf
    return bounds.lagrangian_bound(problem, horizon, max_states=max_states, tolerance=tolerance)
