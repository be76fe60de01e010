"""Proven intervals for the optimum on noisy channels."""

from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Method, Settings
from ..solver import Estimate, Question, Solver, cell_by_cell
from .cost import noisy_bounded_cost


def _takes(question: Question) -> bool:
    return question.policy.optimises and question.noisy


def _estimate(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Estimate:
    from .bounds import bound_optimum

    return bound_optimum(problem, horizon, settings)


SOLVER = Solver(
    "noisy_bounded", 1, Method.BOUNDED, 20, _takes, noisy_bounded_cost, cell_by_cell(_estimate)
)
