"""What simulations will cost: the slots that the controller will ask for, and the work in each.

Times are as measured on the machine of docs/performance.md.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...estimation.controller import ALL_CONTROLS_RUNS, FREE_SLOTS, POLISHING
from ...estimation.events import (
    delay_window,
    holdups,
    mean_lag,
    never_forgets,
    on_off_channels,
    outages,
)
from ...estimation.goal import LEAST_MISSED, Goal
from ...estimation.intervals import FEWEST_RUNS, Z
from ...estimation.risks import Risks
from ...estimation.spans import Lengths, first_lengths
from ...estimation.symmetry import queue_order
from ...model.objective import AOI
from ...model.problem import Problem
from ...policies.index.cost import index_seconds
from ...policies.learning.effort import slot_seconds
from ...policies.policy import Factor, Policy, Rule
from ...station.sizes import MOST_RING_ENTRIES, ring_entries
from ..request import Settings
from ..solver import Cost
from ..two_state.queue_order import WIDEST_WINDOW

# Seconds: a slot of the paper's two simulators; in the general one a slot, a packet, a packet's
# filter and a look at one user; a cell; and a class in a proven bound.
_ORDER_VECTOR, _QUEUE = 8e-9, 2.7e-8
_SLOT, _PACKET, _FILTER, _LOOK = 2e-8, 1.1e-7, 4.5e-8, 1.0e-8
_RATE_INDEX, _AGE_LOOK = 7e-8, 4.5e-8  # a look at an index on a chain, by pair of states; at an age
_LINED_PACKET, _LINED_INDEX = 4.5e-8, 3.5e-8  # a packet where users wait in lines, and its index
_FAIR_LOOKS = 20  # for each user served, in a search by ceilings
_CELL, _CLASS_BOUND = 3e-3, 0.025

# The factors by which the controls cut a variance. benchmarks/sizing.py shows how they fit.
_PLAIN_GAIN, _BELIEF_GAIN, _FAIR_GAIN, _QUEUE_GAIN = 16, 100, 25, 4
_BEST_USERS = 4  # of unlike users, those whose channels decide the variance
_HEAVIEST_LOAD = 0.97


def goal_of(settings: Settings) -> Goal:
    tolerances = settings.tolerance, settings.latency_tolerance, settings.missed_tolerance
    return Goal(*tolerances, settings.max_slots, settings.per_user)


def fits_in_memory(problem: Problem, policy: Policy) -> bool:
    return ring_entries(problem, policy) <= MOST_RING_ENTRIES


def simulated_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    policy = policy.under(problem.delay)
    slots = np.column_stack([expected_slots(problem, policy, h, settings) for h in horizons])
    slots[:] = slots if fits_in_memory(problem, policy) else np.nan
    bounded = problem.queues or (policy.factor == Factor.FAIR and not problem.alike)
    cell = _CELL + (_CLASS_BOUND * len(problem.classes(by_start=False)) if bounded else 0)
    seconds = np.nansum(cell + slots * _slot_seconds(problem, policy)[:, None], axis=1)
    return Cost(~np.isnan(slots), seconds + (seconds > 0) * index_seconds(problem, policy))


def _slot_seconds(problem: Problem, policy: Policy) -> Floats:
    """A ranking looks at the users that have a packet, unless its scores rise with the belief."""
    busy = np.minimum(_load(problem), 1) if problem.queues else np.ones(problem.points)
    states = max((chain.states for chain in problem.chains or () if chain), default=2)
    lined = policy.rises_with_belief and not (problem.queues or problem.chains)
    packet = _LINED_PACKET + _LINED_INDEX * policy.indexed if lined else _PACKET
    packet += _FILTER * problem.noisy * states / 2
    general = _SLOT + packet * problem.K * busy + slot_seconds(problem.N, problem.K) * policy.learns
    if problem.chains and policy.indexed:
        general += _RATE_INDEX * problem.N * busy * states / 2
    elif policy.reads & {"aoi", "aoi_gain", "aoi_index"}:
        general += _AGE_LOOK * problem.N * busy
    elif policy.factor == Factor.FAIR and not policy.learns:
        looks = min(problem.N, _FAIR_LOOKS * problem.K) * (1.5 if policy.indexed else 0.5)
        general += _LOOK * looks * busy * states / 2
    elif policy.rule == Rule.GENIE or (
        policy.rule == Rule.RANKING and not policy.rises_with_belief
    ):
        general += _LOOK * problem.N * busy * states / 2
    narrow = len(delay_window(problem.delay.of(0))) <= min(WIDEST_WINDOW, problem.N)
    positive = _ORDER_VECTOR if narrow and not policy.spread else _QUEUE
    order = queue_order(problem, policy)
    return np.select([order > 0, order < 0], [positive, _QUEUE], general)


def expected_slots(problem: Problem, policy: Policy, horizon: float, settings: Settings) -> Floats:
    """Return the slots that each point takes, or NaN where `max_slots` allows too few runs."""
    length = first_lengths(problem, [policy], horizon, goal_of(settings))
    if problem.objective == AOI:
        wanted = _age_slots(problem, settings)
    elif problem.queues:
        wanted = _queue_slots(problem, length, settings)
    else:
        wanted = _reward_slots(problem, policy, length, settings)
    first = np.maximum(FEWEST_RUNS * length.slots, FREE_SLOTS // problem.K)
    slots = np.minimum(np.maximum(first, wanted), settings.max_slots)
    return np.where(FEWEST_RUNS * length.slots <= settings.max_slots, slots, np.nan)


def _reward_slots(problem: Problem, policy: Policy, length: Lengths, settings: Settings) -> Floats:
    """A served channel's state has a variance, and its luck lasts until the station moves on.

    That takes the delay of the feedback for each user that it must try. While no user is good, the
    luck lasts as long as the channels remember.
    """
    channels = on_off_channels(problem)[0]
    best = np.argsort(-channels.success(channels.steady), axis=1)[:, :_BEST_USERS]
    channels = channels.each(lambda values: np.take_along_axis(values, best, axis=1))
    steady, kept = channels.steady.mean(axis=1), np.abs(channels.memory).mean(axis=1)
    if problem.start is not None:
        steady = np.where(kept == 1, np.mean(problem.start), steady)
    memory = 1 / np.maximum(1 - kept, 1 / length.counted)
    search = 1 / (1 / memory + steady / mean_lag(problem.delay))
    all_bad = (1 - steady) ** (problem.N / problem.K / 2) if policy.factor != Factor.FAIR else 0.5
    swing = channels.contrast.mean(axis=1) * kept * outages(problem).best.max(axis=1).clip(1)
    lasting = np.minimum(search + all_bad * memory, memory)
    # Unless users must take turns, more of them served make the beliefs better controls.
    served = problem.K if policy.factor == Factor.FAIR or policy.rule != Rule.RANKING else 1
    variance = served * swing**2 * steady * (1 - steady) * 2 * lasting
    by_belief = policy.rule == Rule.RANKING and not (policy.learns or policy.assumed)
    gain = np.where(by_belief & (queue_order(problem, policy) == 0), _BELIEF_GAIN, _PLAIN_GAIN)
    if policy.factor == Factor.FAIR and not problem.alike:
        gain = np.minimum(gain, _FAIR_GAIN)
    event = np.where(
        never_forgets(problem), length.slots, np.minimum(problem.memory_slots, length.counted)
    )
    variance = np.where(never_forgets(problem), variance, variance / gain)
    allowance = Z * Z * event  # times the slots
    slots = (Z * Z * variance / settings.tolerance + allowance) / settings.tolerance
    # Among identical users the beliefs leave so little spread that the controller adds cheap runs.
    polished = (gain == _BELIEF_GAIN) & problem.alike
    needed: Floats = np.maximum(slots, polished * POLISHING * FREE_SLOTS / problem.K / 2)
    return needed


def _queue_slots(problem: Problem, length: Lengths, settings: Settings) -> Floats:
    """The model's events give the latency's variance, and the load says how slowly it settles."""
    assert problem.queues is not None
    copies, found = problem.N if problem.alike else 1, holdups(problem)
    rate, effect, blow = (x.reshape(problem.points, -1) for x in found.to_waits)
    risks = Risks(copies * rate, copies * effect, blow)
    waiting = risks.effect.sum(axis=1) + 1e-300
    variance = (risks.effect * blow).sum(axis=1) / waiting**2 / _QUEUE_GAIN
    tolerance = settings.latency_tolerance
    slots = np.maximum(Z * Z * variance / tolerance**2, risks.slots_needed(tolerance * waiting))
    if length.warm_up.any():
        idle = 1 - np.minimum(_load(problem), _HEAVIEST_LOAD)
        endless = any(queue.may_grow for queue in problem.queues) & (_load(problem) < 1)
        stretch = np.where(endless, 1 / (2 * idle) ** 2, 1)
        slots = np.maximum(slots, ALL_CONTROLS_RUNS * length.slots * stretch)
    if deadline := max(queue.deadline or 0 for queue in problem.queues):
        late = copies * found.rate * found.packets * np.exp(-deadline / np.maximum(found.slots, 1))
        offered = sum(queue.arrival for queue in problem.queues)
        missed = np.maximum(late.sum(axis=(1, 2)), LEAST_MISSED * offered) + 1e-300
        clusters = found.packets.max(axis=(1, 2))
        slots = np.maximum(slots, Z * Z * clusters / missed / settings.missed_tolerance**2)
    wanted: Floats = slots
    return wanted


def _age_slots(problem: Problem, settings: Settings) -> Floats:
    """Each user's age renews itself after a gap between updates, independently of the others'."""
    outage = outages(problem)
    gap = (problem.N / problem.K / np.maximum(outage.service, 1e-3) + outage.slots).mean(axis=1)
    slots: Floats = Z * Z * gap / problem.N / settings.tolerance**2 / _QUEUE_GAIN
    return slots


def _load(problem: Problem) -> Floats:
    """Return about the share of the cell's capacity that the arrivals need.

    A station that follows its feedback serves a channel that was good a lag ago.
    """
    channels, rate = on_off_channels(problem)
    found = 1 - (1 - channels.steady) ** (problem.N / problem.K - 1)
    good = channels.advance(1, mean_lag(problem.delay))
    served = channels.steady + found * np.maximum(good - channels.steady, 0) / 2
    arrivals = np.array([queue.arrival for queue in problem.queues or ()])
    arrivals = arrivals[:1] * problem.N if problem.alike else arrivals
    slots = arrivals / np.maximum(rate * channels.success(served), 1e-9)
    load: Floats = slots.sum(axis=1) / problem.K
    return load
