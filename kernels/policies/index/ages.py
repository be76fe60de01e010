"""The Whittle index of a user for the age of information.

The user alone pays its age in every slot, and a price for every packet. A plan waits some slots,
sends, and tries again at even intervals until a packet gets through. Its cost is linear in the age
and in the belief, and follows from the chain of the channel at those intervals. After a delivery
the user starts the best plan for its state, which policy iteration finds.

The index is the price at which sending at once costs as much as the best plan that waits. It is
tabulated over the *gain*, the age times the chance of success, so that it can be applied to an
expected gain while the age is in doubt.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power

from ...arrays import Floats
from ...model.channels.chain import MarkovChannel

ROWS_BELOW, ROWS_ABOVE = 24, 8  # the steady state's
AGES, AGES_PER_DOUBLING = 25, 2

_WAITS = np.unique(np.geomspace(1, 2**13, 36).round().astype(np.int64))
_PRICES = 2.0 ** np.arange(-6, 28)
_LEAK = 1e-7  # the chance of a jump to any state, and of any success, keeps all costs finite
_MOST_ROUNDS = 30
_TILTS = np.sinh(np.linspace(-10, 10, 801))


class AgeTable(NamedTuple):
    """The index over the gain, by the chance of success and the age.

    The index is steepest at the steady chance. So a row's distance from that grows as a square,
    down to the worst state's chance and up to the best one's. Column j is the age 2^(j / 2).
    """

    rate: int  # the most reliable, at which the user is served
    worst: float
    steady: float
    best: float
    per_gain: Floats


class _Retries(NamedTuple):
    """What sending at even intervals leads to, by interval and the state of the first try."""

    slots: Floats  # before the one of the delivery
    growth: Floats  # the sum, over those slots, of what the age has grown by
    packets: Floats
    landing: Floats  # the chance of each state at the delivery


@functools.lru_cache(maxsize=256)
def age_table(chain: MarkovChannel) -> AgeTable:
    rate = int((chain.steady @ chain.success).round(12).argmax())
    success = np.maximum(chain.success[:, rate], _LEAK)
    transitions = (1 - _LEAK) * chain.transitions + _LEAK / chain.states
    waited = np.array([matrix_power(transitions, wait) for wait in _WAITS])
    retries, beliefs = _retries(waited, success), _beliefs(chain, success)
    ages = 2 ** (np.arange(AGES) / AGES_PER_DOUBLING)
    # By the wait before the first try, which may be none, and the belief now
    waits, then = np.append(0, _WAITS)[:, None, None], np.stack([beliefs, *(beliefs @ waited)])
    slots = waits + then @ retries.slots.T
    growth = waits * (slots - waits) + waits * (waits + 1) / 2 + then @ retries.growth.T
    savings = []
    for price in _PRICES:
        mean, after = _after_delivery(waited, retries, price)
        onward = price * retries.packets + retries.landing @ after
        fixed = growth - mean * slots + then @ onward.T
        costs = np.array([(age * slots + fixed).min(axis=2) for age in ages])
        savings.append(costs[:, 1:] - costs[:, :1])
    gains = np.outer(ages, beliefs @ success)
    # Against one wait, the saving is nearly linear in the price. Against the best it is not.
    prices = _first_zero(np.array(savings)).min(axis=1)
    # A delivery saves its gain in its own slot, and an older user is never less urgent.
    indices = np.maximum.accumulate(np.maximum(prices, gains))
    per_gain = (indices / gains).T.astype(np.float32)  # the last digits depend on the BLAS
    chances = float(success.min()), float(chain.steady @ success), float(success.max())
    return AgeTable(rate, *chances, per_gain.astype(np.float64))


def _retries(waited: Floats, success: Floats) -> _Retries:
    failed = (1 - success)[:, None] * waited
    tries = np.linalg.inv(np.eye(len(success)) - failed)
    failures = tries.sum(axis=2) - 1
    squares = np.einsum("isn,in->is", tries @ failed, 2 * failures + 1)
    slots = _WAITS[:, None] * failures
    growth = (_WAITS[:, None] ** 2 * squares + slots) / 2
    return _Retries(slots, growth, failures + 1, tries * success)


def _beliefs(chain: MarkovChannel, success: Floats) -> Floats:
    """Tilt the steady state until it has each row's chance. Of two states, that is every belief."""
    level = (success - success.min()) / max(np.ptp(success), _LEAK)
    exponents = np.log(chain.steady + _LEAK) + _TILTS[:, None] * level
    tilted = np.exp(exponents - exponents.max(axis=1, keepdims=True))
    tilted /= tilted.sum(axis=1, keepdims=True)
    steady = chain.steady @ level
    below = steady * (1 - np.linspace(1, 0, ROWS_BELOW + 1) ** 2)
    above = steady + (1 - steady) * np.linspace(0, 1, ROWS_ABOVE + 1)[1:] ** 2
    wanted = np.maximum(np.append(below, above), 1e-5)
    return np.column_stack([np.interp(wanted, tilted @ level, state) for state in tilted.T])


def _after_delivery(waited: Floats, retries: _Retries, price: float) -> tuple[float, Floats]:
    """Return the least mean cost per slot, and the relative cost of each state at a delivery."""

    def after_wait(by_interval: Floats) -> Floats:
        return (waited @ by_interval.T).transpose(1, 0, 2)  # by state, first wait and interval

    waits, states = _WAITS[:, None], np.arange(waited.shape[1])
    slots = waits + after_wait(retries.slots)
    ages = waits * (slots - waits) + waits * (waits + 1) / 2 + after_wait(retries.growth)
    costs = ages + price * after_wait(retries.packets)
    mean, relative, plans = float((costs / slots).min()), np.zeros(len(states)), np.zeros(0)
    for _ in range(_MOST_ROUNDS):
        totals = costs - mean * slots + after_wait(retries.landing @ relative)
        before, plans = plans, totals.reshape(len(states), -1).argmin(axis=1)
        if np.array_equal(before, plans):
            break
        wait, interval = np.divmod(plans, len(_WAITS))
        landing = np.einsum("sn,snk->sk", waited[wait, states], retries.landing[interval])
        system = np.eye(len(states)) - landing
        system[:, -1] = slots[states, wait, interval]  # the mean takes the last state's place
        relative = np.linalg.solve(system, costs[states, wait, interval])
        mean, relative[-1] = float(relative[-1]), 0
    return mean, relative


def _first_zero(savings: Floats) -> Floats:
    """Return the lowest price at which sending at once saves nothing. Prices are the first axis."""
    spent = savings <= 0
    spent[-1] = True
    above = np.maximum(spent.argmax(axis=0), 1)
    left = np.maximum(np.take_along_axis(savings, above[None] - 1, 0)[0], 1e-12)
    right = np.minimum(np.take_along_axis(savings, above[None], 0)[0], 0)
    prices: Floats = _PRICES[above - 1] + np.diff(_PRICES)[above - 1] * left / (left - right)
    return prices
