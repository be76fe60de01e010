"""Proven intervals for the optimum."""

from ....model.features import ANY_HORIZON, Feature
from ....model.problem import Problem
from ....policies.policy import Policy
from ...request import Method, Settings
from ...solver import Estimate, Solver, cell_by_cell
from .cost import bounded_cost

_SUPPORTS = ANY_HORIZON | {Feature.OPTIMAL}


def _estimate(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Estimate:
    from ..long_delays.lower import long_delay_lower
    from .bounds import bound_optimum

    lower = long_delay_lower(problem, horizon, settings, bound_optimum)
    return bound_optimum(problem, horizon, settings, lower=lower)


SOLVER = Solver("bounded", 6, Method.BOUNDED, 20, _SUPPORTS, bounded_cost, cell_by_cell(_estimate))
