"""Simulation to a tolerance.

A first batch of runs measures the spread, and further batches are added until the 95% half-width
meets the tolerance or `max_slots` are spent. Seeds come from the user's seed and the cell's
content, so a result does not depend on the grid that it is part of.
"""

import hashlib
import math
from collections.abc import Iterator

import numpy as np

from ...model.problem import Problem
from ...policies.policy import Policy, Rule, queue_sign
from ..request import Settings
from ..solver import Estimate
from .effort import FEWEST_RUNS, FIRST_RUNS, FIRST_SLOTS, run_length
from .general import GeneralSimulator
from .greedy_queue import QueueSimulator
from .order_vector import RUNS, OrderVectorSimulator, suits
from .tally import Moments, blank_tally

_BATCH_SLOTS = 1 << 22  # short enough for Ctrl-C to be heard
_BATCH_ENTRIES = 1 << 16


def seeds(problem: Problem, policy: Policy, horizon: float, seed: int) -> Iterator[np.uint64]:
    """Yield a seed for each batch of a cell."""
    content = (seed, problem.p.tolist(), problem.r.tolist(), problem.N, problem.delay.key)
    state = repr((*content, problem.start, problem.weights, policy.key, float(horizon))).encode()
    while True:
        state = hashlib.sha256(state).digest()
        yield np.uint64(int.from_bytes(state[:8], "little"))


def _is_queue(problem: Problem, policy: Policy) -> bool:
    """With p = r all beliefs tie, and the lowest index decides, not the queue."""
    return bool(queue_sign(problem, policy)[0]) and problem.p.item() != problem.r.item()


def _simulator(
    problem: Problem, policy: Policy, slots: int
) -> tuple[OrderVectorSimulator | QueueSimulator | GeneralSimulator, int]:
    """Return the fastest simulator for a cell, and how many runs it should make in one call."""
    runs = _BATCH_SLOTS // slots
    if _is_queue(problem, policy):
        positive = problem.p.item() > problem.r.item()
        if positive and not policy.spread and suits(problem, slots):
            return OrderVectorSimulator(problem, slots), RUNS * (1 + runs // RUNS)
        # With p < r, users that are unheard and start apart would change places every slot.
        if positive or len(set(problem.start or ())) <= 1:
            return QueueSimulator(problem, policy.spread, slots), runs
    return GeneralSimulator(problem, policy), runs // problem.N


def simulate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    """Estimate one point's throughput. Returns None if `max_slots` allows too few runs."""
    length = run_length(problem, horizon, settings.max_slots)
    slow = float(problem.memory_slots[0])
    warm_up, counted = int(length.warm_up[0]), int(length.counted[0])
    if policy.rule == Rule.ROUND_ROBIN and horizon == math.inf:
        counted = math.lcm(2, problem.N) * math.ceil(counted / math.lcm(2, problem.N))
    slots, top = warm_up + counted, float(problem.user_weights.max())
    most = settings.max_slots // slots
    if most < FEWEST_RUNS:
        return None
    simulator, batch = _simulator(problem, policy, slots)
    users = problem.N if settings.per_user else 0
    batch = max(1, min(batch, _BATCH_ENTRIES // (1 + users)))
    stream, total, by_user = seeds(problem, policy, horizon, settings.seed), Moments(), Moments()
    wanted = min(FIRST_RUNS * max(1, FIRST_SLOTS // (FIRST_RUNS * slots)), most)
    while True:
        while total.runs < wanted:
            runs = min(batch, wanted - total.runs)
            tally = blank_tally(warm_up, slots, runs, users)
            simulator.run(next(stream), tally)
            total.add(tally.runs / counted)
            if users:
                by_user.add(tally.users / counted)
        mean, spread = map(float, total.estimate(*total.fit()))
        # The rule of three: an event that no run met may still cost a channel's memory in slots.
        unseen = 3 * top * min(slow, counted) / (total.runs * counted)
        error = max(spread, unseen)
        if error <= settings.tolerance or total.runs == most:
            break
        shortfall = max((spread / settings.tolerance) ** 2, unseen / settings.tolerance)
        wanted = math.ceil(min(total.runs * min(1.05 * shortfall, 64), most))
    mean = min(max(mean, 0.0), top)
    estimate = Estimate(mean, max(mean - error, 0.0), min(mean + error, top))
    if not users:
        return estimate
    # A queue that never stops turning gives each user the same share.
    turning = _is_queue(problem, policy) and problem.p.max() < 1 and not problem.delay.silent
    if horizon == math.inf and turning:
        return estimate._replace(
            user_throughput=np.full(users, mean / users), user_error=error / users
        )
    rates, errors = by_user.estimate(*total.fit())
    return estimate._replace(
        user_throughput=np.clip(rates, 0, 1), user_error=max(float(errors.max()), unseen / top)
    )
