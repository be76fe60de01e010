"""Exact values over a finite horizon for any cell with full queues, on the product of its arms."""

from collections.abc import Sequence

from ...model.features import Feature, Features
from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Method, Settings
from ..solver import Cost, Estimate, Question, Solver, cell_by_cell
from .cost import is_hopeless, joint_cost

# What the solvers in `two_state/` do not take.
BEYOND_THE_PAPER: Features = frozenset(
    {
        *(Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.DISCOUNT),
        *(Feature.WINDOW, Feature.TIMEOUT, Feature.CHAINS, Feature.RATES, Feature.REPORTS),
        *(Feature.COST, Feature.AGE),
    }
)

_SUPPORTS = BEYOND_THE_PAPER | {
    Feature.FINITE_HORIZON,
    Feature.NOISE,
    Feature.OPTIMAL,
    Feature.RANKING,
    Feature.RECORD_SCORE,
    Feature.AGE_SCORE,
    Feature.RESTING,
    Feature.RANDOM,
    Feature.ROUND_ROBIN,
}


_UNKNOWN_INPUTS = frozenset({"index", "mean_rate", "olla_rate", "aoi_index"})


def _accepts(question: Question) -> bool:
    """Only the station has those inputs, and an index for a chain or for reports."""
    policy, is_radio = question.policy, question.cell & {Feature.CHAINS, Feature.REPORTS}
    if is_radio and (policy.indexed or policy.trusts_last_bit):
        return False
    return policy.reads.isdisjoint(_UNKNOWN_INPUTS)


def _estimate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    if is_hopeless(problem, policy, horizon, settings.max_states):
        return None
    from .values import exact_result

    return exact_result(problem, policy, int(horizon), settings.max_states)


def _cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    def builds(point: Problem, horizon: float) -> bool:
        return _estimate(point, policy, horizon, settings) is not None

    return joint_cost(problem, policy, horizons, settings, builds if certain else None)


SOLVER = Solver(
    "joint",
    3,
    Method.EXACT,
    12,
    _SUPPORTS,
    _cost,
    cell_by_cell(_estimate),
    narrow_changes=((3, "whittle_delay"), (3, "custom")),
    accepts=_accepts,
)
