"""What simulations will cost: each kind of work, counted, times its seconds.

`benchmarks/fit_simulations.py` fits the seconds. They are the mean of its fits on two machines:
that of docs/performance.md, and one that takes 1.6 times as long.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...estimation.events import delay_window
from ...estimation.symmetry import queue_order
from ...model.problem import Problem
from ...policies.index.cost import index_seconds
from ...policies.inputs import OF_AGES
from ...policies.learning.effort import slot_seconds
from ...policies.policy import Factor, Policy, Rule
from ...station.sizes import MOST_RING_ENTRIES, ring_entries
from ..request import Settings
from ..solver import Cost
from ..two_state.queue_order import WIDEST_WINDOW
from .slots import Terms, expected_slots, load_of, weighted

SECONDS = {
    "slot": 1.2e-08,
    "filter": 7.14e-08,
    "queued_packet": 2.3e-07,
    "look": 8.92e-09,
    "cell": 0.00664,
    "load_bound": 0.000135,
    "frontier": 0.00432,
    "packet": 4.82e-08,
    "fair_look": 6.2e-09,
    "indexed_fair_look": 9.13e-09,
    "fair_bound": 0.000385,
}
# Measured apart: a slot of the paper's two simulators, a look at an index on a chain for each pair
# of states, and a look at an age.
_ORDER_VECTOR, _QUEUE, _RATE_INDEX, _AGE_LOOK = 8e-9, 2.7e-8, 7e-8, 4.5e-8

_FAIR_LOOKS = 20  # for each user served, in a search by ceilings
_MOST_PATTERNS, _LEAST_PATTERNS = 256, 8  # in the arms of a bound, and in each of them
_USEFUL_MEMORIES = 5  # an arm does not wait longer for feedback


def fits_in_memory(problem: Problem, policy: Policy) -> bool:
    return ring_entries(problem, policy) <= MOST_RING_ENTRIES


def simulated_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    policy = policy.under(problem.delay)
    slots = np.column_stack([expected_slots(problem, policy, h, settings) for h in horizons])
    slots[:] = slots if fits_in_memory(problem, policy) else np.nan
    cell = weighted(cell_work(problem, policy), SECONDS).reshape(-1, 1)
    seconds = np.nansum(cell + slots * _slot_seconds(problem, policy)[:, None], axis=1)
    return Cost(~np.isnan(slots), seconds + (seconds > 0) * index_seconds(problem, policy))


def cell_work(problem: Problem, policy: Policy) -> Terms:
    """Count the work beside the slots. The arms of a bound double with each slot of delay."""
    is_fair = policy.factor == Factor.FAIR and not (problem.alike or problem.queues)
    if not (is_fair or problem.queues):
        return {"cell": 1.0}
    delays = np.array([x.user.delay.reach - 1 for x in problem.classes(by_start=False)])
    awaited = np.minimum(delays, _USEFUL_MEMORIES * problem.memory_slots[:, None])
    patterns = 2 ** np.minimum(awaited, np.log2(_MOST_PATTERNS / len(delays))) + _LEAST_PATTERNS
    arms = patterns.sum(axis=1) * (problem.N / problem.K) ** 0.25
    bound = "fair_bound" if is_fair else "load_bound"
    return {"cell": 1.0, bound: arms, "frontier": len(delays) * policy.prices_load}


def slot_work(problem: Problem, policy: Policy) -> Terms:
    """A ranking looks at the users that have a packet, unless its scores rise with the belief."""
    busy, pairs = _busy(problem), _states(problem) / 2
    packets, lined = problem.K * busy, policy.rises_with_belief and not problem.chains
    work: dict[str, Floats | float] = {"slot": 1.0, "filter": packets * problem.noisy * pairs}
    work["queued_packet" if problem.queues else "packet"] = packets
    if (problem.chains and policy.indexed) or policy.reads & OF_AGES:
        return work
    if policy.factor == Factor.FAIR and not policy.learns:
        looks = min(problem.N, _FAIR_LOOKS * problem.K) * busy * pairs
        return work | {"fair_look": looks, "indexed_fair_look": looks * policy.indexed}
    if policy.rule == Rule.GENIE or (policy.rule == Rule.RANKING and not lined):
        return work | {"look": problem.N * busy * pairs * (busy if problem.queues else 1)}
    return work


def _slot_seconds(problem: Problem, policy: Policy) -> Floats:
    general = weighted(slot_work(problem, policy), SECONDS)
    general = general + slot_seconds(problem.N, problem.K) * policy.learns
    if problem.chains and policy.indexed:
        general += _RATE_INDEX * problem.N * _busy(problem) * _states(problem) / 2
    elif policy.reads & OF_AGES:
        general += _AGE_LOOK * problem.N * _busy(problem)
    narrow = len(delay_window(problem.delay.of(0))) <= min(WIDEST_WINDOW, problem.N)
    positive = _ORDER_VECTOR if narrow and not policy.spread else _QUEUE
    order = queue_order(problem, policy)
    return np.select([order > 0, order < 0], [positive, _QUEUE], general)


def _busy(problem: Problem) -> Floats:
    return np.minimum(load_of(problem), 1) if problem.queues else np.ones(problem.points)


def _states(problem: Problem) -> int:
    return max((chain.states for chain in problem.chains or () if chain), default=2)
