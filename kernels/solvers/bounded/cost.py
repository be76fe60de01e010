"""What proven intervals will cost. Times are as measured on the machine of docs/performance.md."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.problem import Problem
from ...policies.policy import Policy
from ..graph.spec import graph_bytes
from ..request import Settings
from ..solver import Cost

_NODE_SECONDS, _CELL_SECONDS = 2e-6, 5e-3


def bounded_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    nodes = np.zeros(problem.points)
    if (2 if problem.alike else 1) < problem.N:
        ages = 2 + problem.memory_slots * max(math.log(0.02 / settings.tolerance), 1)
        nodes = np.minimum(100 * ages ** (min(problem.N, 5) - 1), settings.max_states / 2)
    seconds = len(horizons) * (_CELL_SECONDS + nodes * _NODE_SECONDS)
    fits = np.ones((problem.points, len(horizons)), dtype=bool)
    return Cost(fits, seconds, peak_bytes=graph_bytes(float(nodes.max()), problem.N))
