"""The genie for any channels, weights and start.

The genie's choice changes nothing that it will hear, so in slot t it earns the mean, over the lag L
and the channel states S of slot t - L - 1, of max_i w_i T_i^(L+1)(S_i). Until the first feedback it
earns max_i w_i T_i^t(start_i). On noisy channels each belief gives way to its chance of success.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compile.jit import inline, kernel
from ...model.channels.on_off import steady_state
from ...model.delay import NEGLIGIBLE
from ...model.problem import Problem


class _Users(NamedTuple):
    steady: Floats
    memory: Floats
    excess: Floats  # the start, less the steady state
    reward_off: Floats  # the weighted chance of success in the OFF state
    reward_gain: Floats  # what the ON state adds to it
    high: Floats  # scratch: the better of each user's two rewards
    order: Ints  # scratch: the users by falling `high`


def genie_throughput(problem: Problem, horizon: float) -> Floats:
    """Return the genie's throughput at each point."""
    law, shape = problem.delay, (problem.points, problem.N)
    steady = np.broadcast_to(steady_state(problem.p, problem.r), shape).copy()
    memory = np.broadcast_to(problem.p - problem.r, shape).copy()
    excess = np.zeros(shape) if problem.start is None else np.array(problem.start) - steady
    fading = np.where((np.abs(memory) < 1) & (excess != 0), np.abs(memory), 0).max(axis=1)
    settled = np.ceil(math.log(NEGLIGIBLE) / np.log(np.maximum(fading, NEGLIGIBLE)))
    lag_pmf, unheard = (np.ascontiguousarray(table) for table in law.lags(horizon))
    reward_off = problem.user_weights * problem.channels.success_off
    reward_gain = problem.user_weights * problem.channels.contrast
    rows, high = (steady, memory, excess, reward_off, reward_gain), np.empty(problem.N)
    return np.array(
        [
            _throughput(
                _Users._make([*user, high, np.arange(problem.N)]),
                lag_pmf,
                unheard,
                law.silent,
                int(slots),
                float(horizon),
            )
            for slots, *user in zip(settled, *rows, strict=True)
        ]
    )


@inline
def _power(base: float, exponent: int) -> float:
    return math.pow(base, float(exponent))


@inline
def _reward(users: _Users, user: int, belief: float) -> float:
    return float(users.reward_off[user] + users.reward_gain[user] * belief)


@inline
def _share(slot: int, slots: float, settled: int, cycle: int, horizon: float) -> float:
    """Return the part of the horizon that one of the first `slots` slots stands for.

    From `settled` on the start is forgotten, so one cycle of slots stands for all the rest.
    """
    if slot < settled:
        return 1 / horizon
    if horizon == math.inf:
        return 1 / cycle
    return math.ceil((slots - slot) / cycle) / horizon


@inline
def _first_slot(settled: int, horizon: float) -> int:
    return settled if horizon == math.inf else 0


@inline
def _sort_falling(order: Ints, key: Floats) -> None:
    """Insertion sort: the order changes little from one lag to the next."""
    for i in range(1, len(order)):
        user, j = order[i], i
        while j > 0 and key[order[j - 1]] < key[user]:
            order[j] = order[j - 1]
            j -= 1
        order[j] = user


@inline
def _expected_best(users: _Users, floor: float, lag: int, slot: int) -> float:
    """Return the mean of the best reward, given the states of `slot` at a lag."""
    total, none_yet = 0.0, 1.0
    for user in users.order:
        if users.high[user] <= floor or none_yet < NEGLIGIBLE:
            break
        on = users.steady[user] + users.excess[user] * _power(users.memory[user], slot)
        promising = 1 - on if users.memory[user] < 0 and lag % 2 == 0 else on
        total += none_yet * promising * users.high[user]
        none_yet *= 1 - promising
    return total + none_yet * floor


@kernel
def _throughput(
    users: _Users, lag_pmf: Floats, unheard: Floats, silent: bool, settled: int, horizon: float
) -> float:
    period, lags = lag_pmf.shape
    N, cycle, total = len(users.steady), 2 * period, 0.0
    order, high = users.order, users.high
    for lag in range(lags):
        floor = 0.0
        for user in range(N):
            kept = _power(users.memory[user], lag + 1)
            after_off = users.steady[user] * (1 - kept)
            high[user] = _reward(users, user, max(after_off, after_off + kept))
            floor = max(floor, _reward(users, user, min(after_off, after_off + kept)))
        _sort_falling(order, high)
        slots = horizon - 1 - lag
        for slot in range(_first_slot(settled, horizon), int(min(slots, settled + cycle))):
            chance = lag_pmf[(slot + lag + 1) % period, lag]
            if chance > 0:
                best = _expected_best(users, floor, lag, slot)
                total += chance * best * _share(slot, slots, settled, cycle, horizon)
    if not silent:
        settled, cycle = lags, 0
    for slot in range(_first_slot(settled, horizon), int(min(horizon, settled + cycle))):
        best = 0.0
        for user in range(N):
            belief = users.steady[user] + users.excess[user] * _power(users.memory[user], slot)
            best = max(best, _reward(users, user, belief))
        chance = 1.0 if silent else unheard[slot % period, slot]
        total += chance * best * _share(slot, horizon, settled, cycle, horizon)
    return total
