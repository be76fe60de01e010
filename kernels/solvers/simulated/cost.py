"""What simulations will cost. Times are as measured on the machine of docs/performance.md."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...estimation.controller import ALL_CONTROLS_RUNS, FREE_SLOTS
from ...estimation.events import delay_window, mean_lag, never_forgets, on_off_channels, outages
from ...estimation.goal import Goal
from ...estimation.intervals import FEWEST_RUNS, Z
from ...estimation.spans import first_lengths
from ...estimation.symmetry import queue_order
from ...model.problem import Problem
from ...policies.index.cost import index_seconds
from ...policies.learning.effort import slot_seconds
from ...policies.policy import Policy, Rule
from ...station.sizes import MOST_RING_ENTRIES, ring_entries
from ..request import Settings
from ..solver import Cost
from ..two_state.queue_order import WIDEST_WINDOW

# Seconds per slot, in each simulator, and what is added to the general one's.
_ORDER_VECTOR, _QUEUE, _GENERAL = 1.2e-8, 2.7e-8, 5.5e-8
_FILTER, _INDEX_TABLE, _EACH_USER = 4.5e-8, 3.5e-8, 1.2e-8
_CELL = 1e-3
_QUEUE_VARIANCE, _SURPRISES_GAIN = 8, 8
_BEST_USERS = 4  # of unlike users, those whose channels decide the variance


def simulated_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    policy = policy.under(problem.delay)
    slots = np.column_stack([expected_slots(problem, policy, h, settings) for h in horizons])
    slots[:] = np.nan if ring_entries(problem, policy) > MOST_RING_ENTRIES else slots
    seconds = np.nansum(_CELL + slots * _slot_seconds(problem, policy)[:, None], axis=1)
    return Cost(~np.isnan(slots), seconds + (seconds > 0) * index_seconds(problem, policy))


def _slot_seconds(problem: Problem, policy: Policy) -> Floats:
    general = _GENERAL + _FILTER * problem.noisy + _INDEX_TABLE * policy.uses_table(problem.noisy)
    busy = _busy_share(problem)
    general = general * problem.K * busy + slot_seconds(problem.N, problem.K) * policy.learns
    scans = policy.rule == Rule.RANKING and not policy.rises_with_belief
    if policy.rule == Rule.GENIE or scans or problem.queues:
        general += _EACH_USER * problem.N * max(busy, 0.4)
    law = problem.delay.of(0)
    narrow = len(delay_window(law)) <= min(WIDEST_WINDOW, problem.N)
    positive = _ORDER_VECTOR if narrow and not policy.spread else _QUEUE
    seconds: Floats = np.array([general, positive, _QUEUE])[queue_order(problem, policy)]
    return seconds


def _busy_share(problem: Problem) -> float:
    """Return roughly the share of the K packets of a slot that are sent."""
    if not problem.queues:
        return 1.0
    success = float(outages(problem).service.mean()) ** 0.5
    packets = sum(queue.arrival for queue in problem.queues)
    return min(1.5 * packets / max(problem.K * success, 1e-9), 1)


def expected_slots(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Floats:
    """Return the slots that each point takes, or NaN where `max_slots` allows too few runs."""
    length = first_lengths(problem, [policy], horizon, goal_of(settings))
    if problem.queues:
        packets = sum(queue.arrival for queue in problem.queues)
        wanted = _QUEUE_VARIANCE * problem.memory_slots / settings.latency_tolerance**2
        wanted = wanted * max(_busy_share(problem), 0.1) / max(packets, 1e-3)
    else:
        memory = np.minimum(problem.memory_slots, length.counted)
        memory = np.where(never_forgets(problem), length.counted, memory)
        variance = np.minimum(_variance(problem, policy, memory), length.slots / 4) * problem.K
        if policy.rule == Rule.RANKING and not (policy.learns or policy.assumed):
            gain = _SURPRISES_GAIN if problem.alike and policy.rises_with_belief else 2
            variance = np.where(queue_order(problem, policy), variance, variance / gain)
        wanted = 4.2 * variance / settings.tolerance**2 + Z * Z * memory / settings.tolerance
    slots = np.maximum(wanted, np.maximum(ALL_CONTROLS_RUNS * length.slots, FREE_SLOTS))
    fits = FEWEST_RUNS * length.slots <= settings.max_slots
    return np.where(fits, np.minimum(slots, settings.max_slots), np.nan)


def _variance(problem: Problem, policy: Policy, memory_slots: Floats) -> Floats:
    """Return the variance per slot that the control variates leave.

    It comes from the search for a user that is ON, from the spells in which none is, and from
    users whose surprises last unequally long. The numbers are a fit to random cells of the
    long run, and are within a factor of two for most of them.
    """
    channels, lag = on_off_channels(problem)[0], mean_lag(problem.delay)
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


def goal_of(settings: Settings) -> Goal:
    tolerances = settings.tolerance, settings.latency_tolerance, settings.missed_tolerance
    return Goal(*tolerances, settings.max_slots, settings.per_user)


def fits_in_memory(problem: Problem, policy: Policy) -> bool:
    return ring_entries(problem, policy) <= MOST_RING_ENTRIES
