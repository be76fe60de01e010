"""Proven intervals for the optimum of any cell with full queues."""

from collections.abc import Sequence

import numpy as np

from ...arms.holds import without_slack_windows
from ...model.features import ANY_HORIZON, Feature
from ...model.objective import AOI
from ...model.problem import Problem
from ...policies.policy import Policy
from ..exact_results import MEASURED
from ..joint import BEYOND_THE_PAPER
from ..request import DEFAULT_MAX_STATES, Method, Settings
from ..solver import Cost, Estimate, Question, Solver, cell_by_cell

_SUPPORTS = ANY_HORIZON | BEYOND_THE_PAPER | {Feature.OPTIMAL, Feature.NOISE}
_CELL_SECONDS, _BUDGET_SECONDS, _STATE_BYTES = 0.05, 4.0, 25


def _accepts(question: Question) -> bool:
    """The tuned solvers bound every other cell, and more tightly."""
    return bool(question.cell & BEYOND_THE_PAPER)


def _cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    """Slow channels spend the whole budget."""
    has_choices = problem.K < problem.N or bool(problem.features & MEASURED)
    spent = np.minimum(problem.memory_slots / 8, 1) * has_choices
    seconds = _CELL_SECONDS + spent * _BUDGET_SECONDS * settings.max_states / DEFAULT_MAX_STATES
    fits = np.ones((problem.points, len(horizons)), dtype=bool)
    return Cost(fits, seconds * len(horizons), peak_bytes=_STATE_BYTES * settings.max_states)


def _estimate(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Estimate:
    from .ages import bound_age
    from .bounds import bound_optimum

    bound = bound_age if problem.objective == AOI else bound_optimum
    return bound(without_slack_windows(problem), horizon, settings)


SOLVER = Solver(
    "intervals",
    3,
    Method.BOUNDED,
    22,
    _SUPPORTS,
    _cost,
    cell_by_cell(_estimate),
    accepts=_accepts,
)
