"""The Lagrangian bound with a price of its own for each of the first slots.

After those slots the price is the one that is best for an endless horizon. A slot's price rises
while the users ask for more than K packets in it, by a step that grows until the sign changes.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..compile.jit import kernel
from ..model.objective import total_weight
from .arm import REST, SERVE, Arm
from .policy_iteration import onward
from .prices import ROUNDING, Priced, PricedArm, Solution

ROUNDS = 60
_FIRST_SOFTNESS, _COOLING = 0.2, 0.93


def least_total(
    arms: Sequence[PricedArm],
    weights: Floats,
    counts: Floats,
    K: int,
    priced: Priced,
    horizon: float,
    slots: int,
    cost: float | None = None,
) -> float:
    """Bound the total reward of a horizon whose first `slots` have prices of their own.

    With a `cost`, even of 0, slots may stay idle. A price then comes on top of it, and is never
    negative.
    """
    discount, rest = arms[0].discount, horizon - slots
    lasts = [_last_values(solution, rest, discount) for solution in priced.solutions]
    later = discount**slots * total_weight(rest, discount) * K * priced.level
    top = max(float(x.arm.reward.max()) * weight for x, weight in zip(arms, weights, strict=True))
    prices, steps, signs = np.full(slots, priced.level), np.full(slots, top / 50), np.zeros(slots)
    shares = np.empty((slots, max(map(len, lasts))), dtype=np.float32)
    best, discounts = math.inf, discount ** np.arange(slots)
    for done in range(ROUNDS if slots else 1):
        demand, softness = np.zeros(slots), (top + 1e-7) * _FIRST_SOFTNESS * _COOLING**done
        total = later + K * math.fsum(discounts * prices)
        for x, weight, count, last in zip(arms, weights, counts, lasts, strict=True):
            values, asked = np.array([last, last]), np.zeros(slots)
            paid = (prices + (cost or 0.0)) / weight
            gain = _play(x.arm, paid, discount, softness / weight, values, shares, asked)
            total += count * weight * (gain + ROUNDING * (slots + 1) * (1 + abs(gain)))
            demand += count * asked
        best = min(best, float(total))
        before, signs = signs, np.sign(demand - K)
        steps = np.minimum(steps * np.where(before * signs < 0, 0.5, 1.2), 0.3 * softness)
        prices = np.maximum(prices + signs * steps, -math.inf if cost is None else 0.0)
        signs[before * signs < 0] = 0
    return best


def _last_values(solution: Solution, slots: float, discount: float) -> Floats:
    """Bound each state's total over some slots.

    Backups start from 0, which is at most V - min V, and each adds at most the excess to V.
    """
    values = solution.values if slots else 0 * solution.values
    least = float(discount**slots * values.min())
    return values - least + total_weight(slots, discount) * solution.excess


@kernel
def _play(
    arm: Arm,
    prices: Floats,
    discount: float,
    softness: float,
    values: Floats,
    shares: NDArray[np.float32],
    asked: Floats,
) -> float:
    """Return an arm's best total at a price for each slot, with `values[0]` after the last.

    `asked` gets the chance that it is served in each slot. A state in which serving is within
    `softness` of resting counts as served in part, so that the prices settle.
    """
    later, now, total = values[0], values[1], 0.0
    for slot in range(len(prices) - 1, -1, -1):
        for state in range(len(now)):
            rested = discount * onward(arm, np.uint64(2 * state + REST), later)
            served = discount * onward(arm, np.uint64(2 * state + SERVE), later)
            served += arm.reward[state] - prices[slot]
            now[state] = max(rested, served)
            shares[slot, state] = min(max(0.5 + (served - rested) / softness, 0.0), 1.0)
        now, later = later, now
    for state in range(len(now)):  # from here on, the two arrays hold the chance of each state
        total += arm.start[state] * later[state]
        now[state], later[state] = arm.start[state], 0.0
    for slot in range(len(prices)):
        for state in range(len(now)):
            mass, now[state] = now[state], 0.0
            if mass > 1e-12:
                served = mass * shares[slot, state]
                asked[slot] += served
                for row in range(2 * state, 2 * state + 2):
                    moving = served if row % 2 == SERVE else mass - served
                    for entry in range(arm.first[row], arm.first[row + 1]):
                        later[arm.target[entry]] += moving * arm.chance[entry]
        now, later = later, now
    return total
