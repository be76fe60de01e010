"""Proven intervals for the optimum."""

from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Method, Settings
from ..solver import Estimate, Question, Solver, cell_by_cell
from .cost import bounded_cost


def _takes(question: Question) -> bool:
    return question.policy.optimises and not question.noisy


def _estimate(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Estimate:
    from .bounds import bound_optimum

    return bound_optimum(problem, horizon, settings)


SOLVER = Solver("bounded", 2, Method.BOUNDED, 20, _takes, bounded_cost, cell_by_cell(_estimate))
