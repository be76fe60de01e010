"""What simulations will cost. Times are as measured on the machine of docs/performance.md."""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats, Ints, Mask
from ...model.features import Feature
from ...model.problem import Problem
from ...policies.index.cost import index_seconds
from ...policies.learning.effort import slot_seconds
from ...policies.policy import Policy, Rule, queue_sign
from ..request import Settings
from ..solver import Cost
from .effort import (
    CHEAP_BATCHES,
    FEWEST_RUNS,
    FIRST_RUNS,
    FIRST_SLOTS,
    MOST_RING_ENTRIES,
    QUEUE_RUNS,
    UNSEEN_EVENTS,
    WIDEST_WINDOW,
    RunLength,
    delay_window,
    mean_lag,
    never_forgets,
    queue_run_length,
    ring_entries,
    run_length,
    settling_slots,
)

# Seconds per slot, in each simulator, and what is added to the general one's.
_ORDER_VECTOR, _QUEUE, _GENERAL = 1.2e-8, 2.7e-8, 5.5e-8
_FILTER, _INDEX_TABLE, _EACH_USER = 4.5e-8, 3.5e-8, 1.2e-8
_CELL = 1e-3
_END_VARIANCE, _LONG_RUN = 1e-4, 8192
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
    success = float(problem.channels.success(problem.channels.steady).mean()) ** 0.5
    packets = sum(queue.arrival for queue in problem.queues)
    return min(1.5 * packets / max(problem.K * success, 1e-9), 1)


def queue_order(problem: Problem, policy: Policy) -> Ints:
    """Return `queue_sign` where the paper's queue also breaks ties as the policy does, else 0.

    Beliefs of different ages tie if p = r, if the steady state is 0 or 1, or if a start is.
    """
    p, r = problem.p[:, 0], problem.r[:, 0]
    distinct = (p != r) & (p < 1) & (r > 0) & {0, 1}.isdisjoint(problem.start or ())
    return np.where(distinct & (problem.discount == 1), queue_sign(problem, policy), 0)


def shares_equally(problem: Problem, policy: Policy) -> Mask:
    """Return, by point, whether identical users take turns for ever, and so get the same share."""
    p, r = problem.p[:, 0], problem.r[:, 0]
    if not problem.alike or policy.rule != Rule.RANKING:
        blind = problem.alike and policy.rule != Rule.GENIE
        return ~never_forgets(problem) & (p < 1) & blind
    plain = policy.features == {Feature.RANKING} and not policy.custom and problem.K == 1
    # Enough NACKs put any user below the one that has waited longest, and no two beliefs tie.
    rotates = (p > r) & (r > 0) & (p < 1) & (problem.channels.contrast[:, 0] > 0)
    turns: Mask = (rotates | (queue_order(problem, policy) != 0)) & (not problem.delay.silent)
    return turns & plain


def planned_length(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> tuple[RunLength, Mask]:
    """Return the runs, and where they are long enough for any shares that are wanted."""
    options = {"settling": settling_slots(problem, policy)}
    length = run_length(problem, horizon, settings.max_slots, take_turns=False, **options)
    whole = np.ones(problem.points, dtype=bool)
    if settings.per_user and problem.alike:
        longer = run_length(problem, horizon, settings.max_slots, take_turns=True, **options)
        needed = ~shares_equally(problem, policy)
        whole = ~needed | (FEWEST_RUNS * longer.slots <= settings.max_slots)
        length = RunLength(*np.where(needed & whole, longer, length))
    if policy.rule == Rule.RANKING and length.warm_up.any():
        # The controls of `surprises.py` leave mostly the luck at a run's two ends.
        wanted = min(_END_VARIANCE / settings.tolerance**2, settings.max_slots / FIRST_RUNS / 2)
        cycle = 4 * problem.delay.period
        wanted = min(wanted, _LONG_RUN) // cycle * cycle
        general = (queue_order(problem, policy) == 0) & ~never_forgets(problem)
        length = length._replace(counted=np.maximum(length.counted, wanted * general))
    return length, whole


def expected_slots(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Floats:
    """Return the slots that each point takes, or NaN where `max_slots` allows too few runs."""
    if problem.queues:
        length = queue_run_length(problem, policy, horizon)
        packets = sum(queue.arrival for queue in problem.queues)
        wanted = _QUEUE_VARIANCE * problem.memory_slots / settings.latency_tolerance**2
        wanted = wanted * max(_busy_share(problem), 0.1)
        slots = np.maximum(wanted / max(packets, 1e-3), QUEUE_RUNS * length.slots)
        fits = FEWEST_RUNS * length.slots <= settings.max_slots
        return np.where(fits, np.minimum(slots, settings.max_slots), np.nan)
    length, tolerance = planned_length(problem, policy, horizon, settings)[0], settings.tolerance
    memory = np.minimum(problem.memory_slots, length.counted)
    memory = np.where(never_forgets(problem), length.counted, memory)
    variance = np.minimum(_variance(problem, policy, memory), length.slots / 4) * problem.K
    if ranked := policy.rule == Rule.RANKING and not (policy.learns or policy.assumed):
        variance = np.where(
            queue_order(problem, policy),
            variance,
            variance / (_SURPRISES_GAIN if problem.alike and policy.rises_with_belief else 2),
        )
    unseen = 2 * UNSEEN_EVENTS * memory * length.slots / length.counted
    slots = np.maximum(
        4.2 * variance / tolerance**2 + unseen / tolerance, FIRST_RUNS * length.slots
    )
    first = np.maximum(FIRST_RUNS * length.slots, FIRST_SLOTS)
    topped_up = ranked & (queue_order(problem, policy) == 0) & (variance * first < 4 * unseen**2)
    least = FIRST_SLOTS * np.where(topped_up, CHEAP_BATCHES, 1)
    slots = np.minimum(np.maximum(slots, least), settings.max_slots)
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
