"""Monte Carlo runs of a policy, with a confidence interval."""

from ...model.features import ANY_HORIZON
from ...model.problem import Problem
from ...policies.policy import Policy
from ...simulation.supports import CELL_FEATURES, POLICY_FEATURES
from ..request import Method, Settings
from ..solver import Estimate, Solver, cell_by_cell
from .cost import simulated_cost

_SUPPORTS = ANY_HORIZON | CELL_FEATURES | POLICY_FEATURES


def _estimate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    from .simulating import simulate

    return simulate(problem, policy, horizon, settings)


SOLVER = Solver(
    "simulated", 6, Method.SIMULATED, 30, _SUPPORTS, simulated_cost, cell_by_cell(_estimate)
)
