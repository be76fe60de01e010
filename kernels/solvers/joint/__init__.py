"""Exact values over a finite horizon for any cell with full queues, on the product of its arms."""

from collections.abc import Sequence

from ...model.features import Feature
from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Method, Settings
from ..solver import Cost, Estimate, Question, Solver, cell_by_cell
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


def _cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    def builds(point: Problem, horizon: float) -> bool:
        return _estimate(point, policy, horizon, settings) is not None

    return joint_cost(problem, policy, horizons, settings, builds if certain else None)


SOLVER = Solver(
    "joint",
    2,
    Method.EXACT,
    12,
    _SUPPORTS,
    _cost,
    cell_by_cell(_estimate),
    accepts=is_beyond_the_paper,
)
