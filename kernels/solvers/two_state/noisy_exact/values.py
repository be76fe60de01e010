"""Exact totals by point and horizon. The optimum's graph serves all points, a ranking's one."""

from collections.abc import Sequence

import numpy as np

from ....arrays import Floats
from ....model.problem import Problem
from ....policies.policy import Policy
from .cost import problem_size
from .histories import classes_by_point
from .optimum import optimal_totals
from .ranked import ranked_total


def exact_values(
    problem: Problem, policy: Policy, horizons: Sequence[int], max_states: int
) -> Floats:
    """Return the expected total by point and horizon; NaN where there are too many histories."""
    values = np.full((problem.points, len(horizons)), np.nan)
    for points, classes in classes_by_point(problem):
        for column, horizon in enumerate(horizons):
            size = problem_size(problem.delay, policy, classes, horizon, max_states)
            if size is None:
                continue
            if policy.optimises:
                values[points, column] = optimal_totals(problem.at(points), classes, horizon)
                continue
            values[points, column] = [
                ranked_total(problem.at([point]), policy, classes, size.patterns, size.budget)
                for point in points
            ]
    return values
