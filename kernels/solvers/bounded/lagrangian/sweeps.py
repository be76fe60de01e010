"""The kernels that solve the one-user models at given prices."""

import math

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats
from ....compile.jit import inline, kernel
from .one_user import REST, SERVE, OneUser

_MOST_ROUNDS = 60


@inline
def _mean(model: OneUser, user: int, state: int, action: int, values: Floats) -> float:
    total = 0.0
    for outcome in range(model.targets.shape[2]):
        target = model.targets[state, action, outcome]
        total += model.chances[user, state, action, outcome] * values[target]
    return total


@inline
def _worth(
    model: OneUser, user: int, state: int, price: float, values: Floats
) -> tuple[float, float]:
    """Return the worth of resting, and that of being served."""
    served = model.rewards[user, state] - price + _mean(model, user, state, SERVE, values)
    return _mean(model, user, state, REST, values), served


@kernel
def bound_gains(
    model: OneUser,
    price: float,
    precision: float,
    repeats: int,
    values: Floats,
    gains: Floats,
    slots: Floats,
) -> None:
    """Improve each class's `values`, and put max(BV - V) into `gains`.

    Ages only rise until feedback arrives, so a sweep in place from the oldest state down carries a
    whole wait. Short waits recur more often: a round sweeps the recent states `repeats` times,
    twice as many half as often, and so on. `slots` counts how often each value has been charged
    the gain, so that a better gain corrects them all at once.
    """
    states = len(slots)
    for user in range(len(values)):
        value, gain, floor, ceiling = values[user], gains[user], 0.0, math.inf
        rise, trust = 0.0, 1.0
        for done in range(_MOST_ROUNDS + 1):
            least, most, earned, spent = math.inf, -math.inf, 0.0, 0.0
            for state in range(states):
                rested, served = _worth(model, user, state, price, value)
                change = max(rested, served) - value[state]
                least, most = min(least, change), max(most, change)
                slots[state] = slots[state] if done else 0.0
                earned, spent = earned - value[state], spent - slots[state]
            gains[user], floor, ceiling = most, max(floor, least), min(ceiling, most)
            if most - floor <= precision or done == _MOST_ROUNDS:
                break
            for sweep in range(repeats, -1, -1):
                swept = min(model.recent * (sweep & -sweep), states) if sweep else states
                for state in range(swept - 1, -1, -1):
                    rested, served = _worth(model, user, state, price, value)
                    action = SERVE if served > rested else REST
                    slots[state] = 1 + _mean(model, user, state, action, slots)
                    value[state] = max(rested, served) - gain
            for state in range(states):
                earned, spent = earned + value[state], spent + slots[state]
            wanted = min(max(gain + earned / max(spent, states), floor), ceiling) - gain
            # The policy changes with the gain, so full steps could swing to and fro for ever.
            trust = trust / 2 if wanted * rise < 0 else min(trust * 1.25, 1.0)
            rise = trust * wanted
            gain, level, first = gain + rise, value[0], slots[0]
            for state in range(states):
                slots[state] -= first
                value[state] -= rise * slots[state] + level


@kernel
def clear_slots(
    model: OneUser,
    prices: Floats,
    last: Floats,
    softness: float,
    shares: NDArray[np.float32],
    demand: Floats,
    scratch: Floats,
) -> float:
    """Return the users' best total at a price for each slot, and the `last` values after those.

    `demand` gets the mean number of users served in each slot, where a user for whom being served
    is within `softness` of resting is served in part.
    """
    total, states = 0.0, last.shape[1]
    for user in range(len(last)):
        now, then = scratch[0], scratch[1]
        for state in range(states):
            then[state] = last[user, state]
        for slot in range(len(prices) - 1, -1, -1):
            for state in range(states):
                rested, served = _worth(model, user, state, prices[slot], then)
                now[state] = max(rested, served)
                shares[slot, state] = min(max(0.5 + (served - rested) / softness, 0.0), 1.0)
            now, then = then, now
        total += model.counts[user] * then[model.first]
        for state in range(states):
            now[state], then[state] = model.counts[user] * (state == model.first), 0.0
        for slot in range(len(prices)):
            for state in range(states):
                users, now[state] = now[state], 0.0
                if users > 1e-12:
                    served = users * shares[slot, state]
                    demand[slot] += served
                    for action in range(2):
                        for outcome in range(model.targets.shape[2]):
                            then[model.targets[state, action, outcome]] += model.chances[
                                user, state, action, outcome
                            ] * (served if action == SERVE else users - served)
            now, then = then, now
    return total
