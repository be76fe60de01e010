"""Exact values on noisy channels at finite horizons, over everything that a station can hear."""

import math
from collections.abc import Sequence

from ...model.problem import Problem
from ...policies.policy import Policy, Rule
from ..request import Method, Settings
from ..solver import Answers, Question, Solver, exact_answers
from .cost import noisy_exact_cost


def _takes(question: Question) -> bool:
    policy = question.policy
    ranks = policy.rule == Rule.RANKING and not policy.uses_table(noisy=True)
    return question.noisy and question.horizon != math.inf and (policy.optimises or ranks)


def _run(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> Answers:
    from .values import exact_values

    slots = [int(horizon) for horizon in horizons]
    return exact_answers(problem, exact_values(problem, policy, slots, settings.max_states) / slots)


SOLVER = Solver("noisy_exact", 1, Method.EXACT, 10, _takes, noisy_exact_cost, _run)
