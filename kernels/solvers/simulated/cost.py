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
    slots = np.column_stack([expected_slots(problem, policy, h, settings) for h in horizons])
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


def expected_slots(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Floats:
    """Return the slots that each point takes, or NaN where `max_slots` allows too few runs."""
    length, tolerance = run_length(problem, horizon, settings.max_slots), settings.tolerance
    memory = np.minimum(problem.memory_slots, length.counted)
    memory = np.where(never_forgets(problem), length.counted, memory)
    variance = np.minimum(_variance(problem, policy, memory), length.slots / 4)
    unseen = 2 * UNSEEN_EVENTS * memory * length.slots / length.counted
    slots = np.maximum(
        4.2 * variance / tolerance**2 + unseen / tolerance, FIRST_RUNS * length.slots
    )
    slots = np.minimum(np.maximum(slots, FIRST_SLOTS), settings.max_slots)
    return np.where(FEWEST_RUNS * length.slots > settings.max_slots, np.nan, slots)


def _variance(problem: Problem, policy: Policy, memory_slots: Floats) -> Floats:
    """Return the variance per slot that the control variates leave.

    It comes from the search for a user that is ON, from the spells in which none is, and from
    users whose surprises last unequally long. The numbers are a fit to random cells of the
    long run, and are within a factor of two for most of them.
    """
    channels, lag = problem.channels, mean_lag(problem.delay)
    steady = channels.steady
    rank = steady / np.maximum(1 - channels.p + steady, 1e-9) if policy.indexed else steady
    best = np.argsort(-channels.success(rank), axis=1)[:, :_BEST_USERS]
    channels = channels.each(lambda values: np.take_along_axis(values, best, axis=1))
    memories, shortest = np.abs(channels.memory), 1 / memory_slots[:, None]
    steady, memory, contrast = (
        x.mean(axis=1) for x in (channels.steady, memories, channels.contrast)
    )
    if problem.start is not None:
        steady = np.where(memory == 1, np.mean(problem.start), steady)
    slots, off = 1 / np.maximum(1 - memory, 1 / memory_slots), 1 - steady
    search = 0.34 / (1 / slots + 4 * steady * contrast**3 / lag)
    all_off = 0.4 * slots * steady**2.3 * off ** (0.6 * problem.N)
    unlike = 0.025 * (1 / np.maximum(1 - memories, shortest)).std(axis=1) ** 1.5 * memory**lag
    size = (steady * off) ** 1.16 * memory**1.9 * contrast**2.2
    # A channel that never forgets keeps its first state for all of a run.
    frozen = steady * off**problem.N * slots * (memory == 1)
    variance: Floats = size * (search + all_off + unlike) + frozen
    return variance
