"""Monte Carlo runs of a policy, with a confidence interval."""

from ...model.features import ANY_HORIZON, Feature
from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Method, Settings
from ..solver import Estimate, Solver, cell_by_cell
from .cost import simulated_cost

_SUPPORTS = ANY_HORIZON | {
    *(Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.QUEUES, Feature.DISCOUNT),
    *(Feature.RANKING, Feature.GENIE, Feature.RANDOM, Feature.ROUND_ROBIN),
    *(Feature.FAIR_SHARING, Feature.QUEUE_SCORE, Feature.LEARNING, Feature.ASSUMED),
    *(Feature.RECORD_SCORE, Feature.AGE_SCORE, Feature.RESTING, Feature.COST, Feature.AGE),
    *(Feature.WINDOW, Feature.TIMEOUT, Feature.CHAINS, Feature.RATES, Feature.REPORTS),
    *(Feature.DEADLINE, Feature.EXPIRY, Feature.ATTEMPTS, Feature.TRANSIT, Feature.KEEP_NEWEST),
}


def _estimate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    from .simulating import simulate

    return simulate(problem, policy, horizon, settings)


SOLVER = Solver(
    "simulated", 5, Method.SIMULATED, 30, _SUPPORTS, simulated_cost, cell_by_cell(_estimate)
)
