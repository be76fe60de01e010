"""Exact values at finite horizons, by backward induction on the state graph."""

from collections.abc import Sequence

import numpy as np

from ....model.features import Feature
from ....model.problem import Problem
from ....policies.policy import Policy
from ...request import Method, Settings
from ...solver import Answers, Solver, exact_answers
from .cost import exact_cost
from .uncompiled import uncompiled_value

_SUPPORTS = frozenset({Feature.FINITE_HORIZON, Feature.OPTIMAL, Feature.RANKING})


def _run(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> Answers:
    slots = [int(horizon) for horizon in horizons]
    if problem.points == len(slots) == 1:
        value = uncompiled_value(problem, policy, slots[0], settings.max_states)
        if value is not None:
            return exact_answers(problem, np.array([[value]]) / slots)
    from .values import exact_values

    return exact_answers(problem, exact_values(problem, policy, slots, settings.max_states) / slots)


SOLVER = Solver(
    "exact",
    3,
    Method.EXACT,
    10,
    _SUPPORTS,
    exact_cost,
    _run,
    points_at_a_time=8,
    narrow_changes=((2, "whittle_delay"), (3, "whittle_delay")),
)
