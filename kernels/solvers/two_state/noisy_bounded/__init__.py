"""Proven intervals for the optimum on noisy channels."""

from ....model.features import ANY_HORIZON, Feature
from ....model.problem import Problem
from ....policies.policy import Policy
from ...request import Method, Settings
from ...solver import Estimate, Question, Solver, cell_by_cell
from .cost import noisy_bounded_cost

_SUPPORTS = ANY_HORIZON | {Feature.OPTIMAL, Feature.NOISE}


def _accepts(question: Question) -> bool:
    return question.noisy


def _estimate(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Estimate:
    from ..long_delays.lower import long_delay_lower
    from .bounds import bound_optimum

    lower = long_delay_lower(problem, horizon, settings, bound_optimum)
    return bound_optimum(problem, horizon, settings, lower=lower)


SOLVER = Solver(
    "noisy_bounded",
    4,
    Method.BOUNDED,
    20,
    _SUPPORTS,
    noisy_bounded_cost,
    cell_by_cell(_estimate),
    accepts=_accepts,
)
