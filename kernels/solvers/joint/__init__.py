"""Exact values over a finite horizon for any cell with full queues, on the product of its arms."""

from ...model.features import Feature
from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Method, Settings
from ..solver import Estimate, Question, Solver, cell_by_cell
from .cost import joint_cost

BEYOND_THE_PAPER = frozenset({Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.DISCOUNT})

_SUPPORTS = BEYOND_THE_PAPER | {
    Feature.FINITE_HORIZON,
    Feature.NOISE,
    Feature.OPTIMAL,
    Feature.RANKING,
}


def is_beyond_the_paper(question: Question) -> bool:
    """The tuned solvers are faster on the other cells, and reach further."""
    return bool(question.cell & BEYOND_THE_PAPER)


def _estimate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    from .values import exact_throughput

    found = exact_throughput(problem, policy, int(horizon), settings.max_states)
    return None if found is None else Estimate(found, found, found)


SOLVER = Solver(
    "joint",
    1,
    Method.EXACT,
    12,
    _SUPPORTS,
    joint_cost,
    cell_by_cell(_estimate),
    accepts=is_beyond_the_paper,
)
