"""What simulations will cost. Times are as measured on the machine of docs/performance.md."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...model.problem import Problem
from ...policies.index.cost import index_seconds
from ...policies.policy import Policy, Rule, queue_sign
from ..request import Settings
from ..solver import Cost
from .effort import (
    FEWEST_RUNS,
    FIRST_RUNS,
    FIRST_SLOTS,
    UNSEEN_EVENTS,
    WIDEST_WINDOW,
    delay_window,
    mean_lag,
    never_forgets,
    run_length,
)

# Seconds per slot, in each simulator, and what is added to the general one's.
_ORDER_VECTOR, _QUEUE, _GENERAL = 1.2e-8, 2.7e-8, 6e-8
_FILTER, _INDEX_TABLE, _EACH_USER = 4.5e-8, 4.5e-8, 1.5e-8
_CELL = 1e-3
_BEST_USERS = 4  # of unlike users, those whose channels decide the variance


def simulated_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    policy = policy.under(problem.delay)
    slots = np.column_stack([expected_slots(problem, h, settings) for h in horizons])
    seconds = np.nansum(_CELL + slots * _slot_seconds(problem, policy)[:, None], axis=1)
    return Cost(~np.isnan(slots), seconds + (seconds > 0) * index_seconds(problem, policy))


def _slot_seconds(problem: Problem, policy: Policy) -> Floats:
    general = _GENERAL + _FILTER * problem.noisy + _INDEX_TABLE * policy.uses_table(problem.noisy)
    if policy.rule == Rule.GENIE or (policy.rule == Rule.RANKING and not policy.rises_with_belief):
        general += _EACH_USER * problem.N
    narrow = len(delay_window(problem.delay)) <= min(WIDEST_WINDOW, problem.N)
    positive = _ORDER_VECTOR if narrow and not policy.spread else _QUEUE
    seconds: Floats = np.array([general, positive, _QUEUE])[queue_sign(problem, policy)]
    return seconds


def expected_slots(problem: Problem, horizon: float, settings: Settings) -> Floats:
    """Return the slots that each point takes, or NaN where `max_slots` allows too few runs."""
    length, tolerance = run_length(problem, horizon, settings.max_slots), settings.tolerance
    memory = np.minimum(problem.memory_slots, length.counted)
    memory = np.where(never_forgets(problem), length.counted, memory)
    variance = np.minimum(_variance(problem, memory), length.slots / 4)
    unseen = 2 * UNSEEN_EVENTS * memory * length.slots / length.counted
    slots = np.maximum(
        4.2 * variance / tolerance**2 + unseen / tolerance, FIRST_RUNS * length.slots
    )
    slots = np.minimum(np.maximum(slots, FIRST_SLOTS), settings.max_slots)
    return np.where(FEWEST_RUNS * length.slots > settings.max_slots, np.nan, slots)


def _variance(problem: Problem, memory_slots: Floats) -> Floats:
    """Return the variance per slot that the control variates leave.

    It comes from the search for a user that is ON, and from the spells in which none is. The
    numbers are a fit to about 400 random cells of the long run.
    """
    channels = problem.channels
    best = np.argsort(-channels.success(channels.steady), axis=1)[:, :_BEST_USERS]
    steady, memory, contrast = (
        np.take_along_axis(values, best, axis=1).mean(axis=1)
        for values in (channels.steady, np.abs(channels.memory), channels.contrast)
    )
    if problem.start is not None:
        steady = np.where(memory == 1, np.mean(problem.start), steady)
    slots = 1 / np.maximum(1 - memory, 1 / memory_slots)
    search = 1 / (1 / slots + 5.3 * steady * contrast**2.5 / mean_lag(problem.delay))
    all_off = 0.011 * slots**2 * (1 - steady) ** (0.4 * problem.N)
    size = (0.32 if problem.alike else 0.45) * steady**1.3 * (1 - steady) * memory**1.4
    variance: Floats = size * contrast**2.2 * (search**1.3 + all_off)
    return variance
