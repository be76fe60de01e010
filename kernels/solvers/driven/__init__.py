"""A user's scheduler class, driven slot by slot. The policy itself knows how to run it."""

from collections.abc import Sequence
from typing import Protocol, cast

import numpy as np

from ...model.features import ANY_HORIZON, Feature
from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Method, Settings
from ..solver import Cost, Estimate, Solver, cell_by_cell

_SLOWER = 50  # how many compiled slots a slot in Python counts for
_PLAIN_BUDGET = 20_000_000  # slots, up to which max_slots counts as it stands
_SLOT_SECONDS = 1e-5
_VARIANCE = 1.0  # of a slot's reward, times the 95% quantile squared

_SUPPORTS = ANY_HORIZON | {
    *(Feature.SCHEDULER, Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS),
    *(Feature.WINDOW, Feature.TIMEOUT, Feature.CHAINS, Feature.RATES, Feature.REPORTS),
    *(Feature.QUEUES, Feature.DEADLINE, Feature.EXPIRY, Feature.ATTEMPTS, Feature.TRANSIT),
    *(Feature.KEEP_NEWEST, Feature.DISCOUNT, Feature.COST, Feature.AGE),
}


class Driven(Protocol):
    def estimate(self, problem: Problem, horizon: float, settings: Settings) -> Estimate | None: ...


def slot_budget(settings: Settings) -> int:
    """Return the slots that a class may take. The default of `max_slots` would take hours."""
    return max(min(settings.max_slots, _PLAIN_BUDGET), settings.max_slots // _SLOWER)


def _estimate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    return cast(Driven, policy).estimate(problem, horizon, settings)


def _cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    aim = settings.latency_tolerance if problem.queues else settings.tolerance
    slots = np.minimum(_VARIANCE * problem.memory_slots / aim**2, slot_budget(settings))
    fits = np.ones((problem.points, len(horizons)), dtype=bool)
    return Cost(fits, len(horizons) * slots * _SLOT_SECONDS)


SOLVER = Solver("driven", 1, Method.SIMULATED, 40, _SUPPORTS, _cost, cell_by_cell(_estimate))
