"""Monte Carlo runs of a policy, with a confidence interval."""

from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Method, Settings
from ..solver import Estimate, Question, Solver, cell_by_cell
from .cost import simulated_cost


def _takes(question: Question) -> bool:
    return not question.policy.optimises


def _estimate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    from .sampling import simulate

    return simulate(problem, policy, horizon, settings)


SOLVER = Solver(
    "simulated", 2, Method.SIMULATED, 30, _takes, simulated_cost, cell_by_cell(_estimate)
)
