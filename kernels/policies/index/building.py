"""The Whittle index of every state of one user.

Serving the user earns its belief less a price. A state's index is the highest price at which
serving is as good as resting. Where the advantage of serving changes sign only once as the price
rises, the user is indexable and this is Whittle's index. Where it changes again at a lower price,
that change is ignored.

Prices are bisected, from the top down, until the advantage is all but linear over each interval in
which it changes sign. A discount very close to 1 stands in for the long run, which also gives
frozen and periodic channels an index.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arms.policy_iteration import make_workspace, solve_at_price
from ...arrays import Floats
from ...model.delay import DelayLaw
from .flights import USELESS, Flights, cut_law
from .single_user import Channel, belief_grid, index_arm, stepped_channel
from .table import IndexTable

_DISCOUNT_RATE, _LEAST_DISCOUNT_RATE = 1e-5, 3e-8  # the first is per unit of 1 - |p - r|
_VALUE_TOLERANCE = 1e-7
_INDEX_TOLERANCE = 2e-3  # as a share of the range in which the indices differ


class _Solution(NamedTuple):
    price: float
    values: Floats
    advantage: Floats


@functools.lru_cache(maxsize=1024)
def index_table(
    p: float, r: float, success_on: float, success_off: float, law: DelayLaw, discount: float = 1.0
) -> IndexTable:
    """Return the indices of a channel under a delay law. Its arrays must not be changed."""
    flights = cut_law(law, p < r)
    channel = stepped_channel(p, r, success_on, success_off, flights.stride)
    contrast = success_on - success_off
    if law.silent or contrast * abs(channel.memory) ** (flights.shortest + 1) < USELESS:
        grid = np.array([0.0, 1.0])
        return IndexTable(grid, success_off + contrast * grid[None, None], flights.flags[:1])
    grid = belief_grid(channel, flights)
    found = _indices(channel, flights, grid, discount**flights.stride)
    # The simulator relies on this order, which only rounding and interpolation could break.
    indices = np.maximum.accumulate(found, axis=1)
    by_phase = indices.reshape(flights.phases, -1, len(grid))
    return IndexTable(grid, success_off + contrast * by_phase, flights.flags)


def _indices(channel: Channel, flights: Flights, grid: Floats, discount: float) -> Floats:
    """Return the indices by column and belief, for a reward that is the belief itself."""
    order = np.argsort(np.abs(grid - channel.steady), kind="stable")
    fading = 1 - abs(channel.memory)
    discount = min(discount, 1 - max(_DISCOUNT_RATE * fading, _LEAST_DISCOUNT_RATE))
    arm = index_arm(channel, flights, grid, order)
    beliefs, work = arm.belief, make_workspace(arm, discount)
    spread = abs(channel.memory) ** (flights.shortest + 1)
    tolerance = _VALUE_TOLERANCE * max(fading, 1e-4)
    # A user that is worth more than the price is served in all slots of a step.
    more_slots = (flights.stride - 1) * (channel.memory > 0)

    def solve(price: float, values: Floats) -> _Solution:
        rewards, advantage = beliefs - price, np.empty(len(beliefs))
        if more_slots:
            rewards += more_slots * np.maximum(rewards, 0)
        solve_at_price(work, rewards, values, advantage, tolerance)
        return _Solution(price, values, advantage)

    found = last_sign_changes(solve, len(beliefs), spread)
    # News never does harm, so an index is at least the belief.
    return np.maximum(found, beliefs).reshape(len(grid), -1)[np.argsort(order), ::-1].T


def last_sign_changes(
    solve: Callable[[float, Floats], _Solution], states: int, spread: float
) -> Floats:
    """Return the highest price in [0, 1] at which each state's advantage is positive."""
    prices, unfound = np.zeros(states), np.ones(states, dtype=bool)
    high, stack = solve(1.0, np.zeros(states)), [solve(0.0, np.zeros(states))]
    while stack:
        low = stack[-1]
        changing = np.flatnonzero(unfound & (low.advantage > 0))
        if len(changing):
            middle = solve((low.price + high.price) / 2, (low.values + high.values) / 2)
            left, centre, right = (x.advantage[changing] for x in (low, middle, high))
            right, half = np.minimum(right, 0), middle.price - low.price
            above = centre > 0
            start, end = np.where(above, centre, left), np.where(above, right, centre)
            fine = above + start / (start - end)
            error = half * np.abs(fine - 2 * left / (left - right)).max()
            slack = _INDEX_TOLERANCE * max(min(spread, middle.price, 1 - middle.price), 1e-3)
            if error > slack or half > 32 * slack:
                stack.append(middle)
                continue
            prices[changing], unfound[changing] = low.price + half * fine, False
        high = stack.pop()
    return prices
