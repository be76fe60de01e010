"""What simulations will cost. Times are as measured on the machine of docs/performance.md."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...model.problem import Problem
from ...policies.policy import Policy, queue_sign
from ..request import Settings
from ..solver import Cost
from .effort import FEWEST_RUNS, FIRST_RUNS, FIRST_SLOTS, run_length

_QUEUE_SLOT, _GENERAL_SLOT, _GENERAL_USER = 1e-8, 3e-8, 5e-9


def simulated_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    seconds = np.column_stack([_simulated_seconds(problem, policy, h, settings) for h in horizons])
    return Cost(~np.isnan(seconds), np.nansum(seconds, axis=1))


def _simulated_seconds(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Floats:
    """Return the time of each point, or NaN where `max_slots` allows too few runs."""
    length, memory = run_length(problem, horizon, settings.max_slots), problem.memory_slots
    variance = 0.005 * np.minimum(memory, length.counted) ** 1.5
    slots = np.maximum(4 * variance / settings.tolerance**2, FIRST_RUNS * length.slots)
    slots = np.minimum(np.maximum(slots, FIRST_SLOTS), settings.max_slots)
    cost = np.where(
        queue_sign(problem, policy) == 1, _QUEUE_SLOT, _GENERAL_SLOT + _GENERAL_USER * problem.N
    )
    return np.where(FEWEST_RUNS * length.slots > settings.max_slots, np.nan, slots * cost)
