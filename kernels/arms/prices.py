"""What arms gain when each packet has a price, and the search for the best prices.

An arm's gain is convex in the price. A policy that sends u packets per slot and delivers R of them
gains R - price u, and the policy that is best at a price touches the gain there. The search keeps
these lines, finds the prices that are best if there were no other policies, and solves the arms at
those prices. This is Kelley's method of cutting planes. It decides only how tight a bound is.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .arm import Arm
from .policy_iteration import make_workspace, solve_at_price

ROUNDING = 2e-14  # of one backup, as a share of the largest value

_MOST_ROUNDS = 40
_FLAT = 1e-9  # the slope of a frontier beyond its last policy


class Solution(NamedTuple):
    """An arm at a price. A backup adds at most `excess` to any of the `values`."""

    price: float
    values: Floats
    excess: float
    gain: float  # proven: no policy gains more per slot


class PricedArm:
    """An arm, and the best policies found for it so far.

    Args:
        arm: An arm on a grid.
        discount: That of the objective, which is 1 for the long run.
        error: About how far above the truth a gain may be.
        memory_slots: How many steps the channel remembers.
    """

    def __init__(self, arm: Arm, discount: float, error: float, memory_slots: float) -> None:
        self.arm, self.discount, self._error = arm, discount, error
        # The long run is solved with a discount near 1, and then checked by a plain backup.
        self._rate = 1 - discount or max(error / memory_slots / 4, 1e-9)
        self._served = np.zeros(arm.states, dtype=np.bool_)
        self._values, self._uses = np.zeros((2, arm.states))
        self.policies = {(0.0, 0.0), (1.0, float(arm.reward.min()))}  # packets sent and delivered

    def solve(self, price: float) -> Solution:
        arm, rate, tolerance = self.arm, self._rate, self._error / 100
        if price >= arm.reward.max():
            return Solution(price, np.zeros(arm.states), 0.0, 0.0)
        work = make_workspace(arm, 1 - rate)
        work.row[self._served] += 1
        solve_at_price(work, arm.reward - price, self._values, np.empty(arm.states), tolerance)
        solve_at_price(work, np.ones(arm.states), self._uses, np.empty(0), tolerance)
        self._served = work.row % 2 == 1
        sent, earned = (rate * float((arm.start * x).sum()) for x in (self._uses, self._values))
        self.policies.add((sent, earned + price * sent))
        values = self._values - (arm.start * self._values).sum()
        rested, served = self.discount * arm.expected(values).T
        excess = float((np.maximum(rested, served + arm.reward - price) - values).max())
        excess += ROUNDING * (1 + float(np.abs(values).max()))
        gain = excess + (1 - self.discount) * float((arm.start * values).sum())
        # No policy gains more than the best reward in every slot. This also catches a NaN.
        if not gain <= (most := float(arm.reward.max()) - price):
            return Solution(price, np.zeros(arm.states), most, most)
        return Solution(price, values, excess, gain)

    def frontier(self, length: float) -> list[tuple[float, float]]:
        """Return the concave hull of the policies, drawn out flat to `length` packets."""
        hull = [(0.0, 0.0)]
        for sent, delivered in sorted(self.policies):
            if sent > hull[-1][0] + 1e-12 and delivered > hull[-1][1] + _FLAT:
                while len(hull) > 1 and _slope(*hull[-2:]) <= _slope(hull[-1], (sent, delivered)):
                    hull.pop()
                hull.append((sent, delivered))
        return [*hull, (hull[-1][0] + length, hull[-1][1] + length * _FLAT)]


class RationedArm(PricedArm):
    """An arm that is sent at most `ration` packets per slot on average.

    Where a price is so low that it would take more, it pays a higher one and gets the difference
    back for its whole ration. That can only add to its gain.
    """

    def __init__(self, free: PricedArm, ration: float, precision: float) -> None:
        self.arm, self.discount, self._free, self._ration = free.arm, free.discount, free, ration
        one = np.ones(1)
        alone = search_prices([free], one, ration, weighted_sum(one, one, ration), precision)
        self._least_price = alone.level
        self.policies = {x for x in free.policies if x[0] < ration} | {(ration, alone.bound)}

    def solve(self, price: float) -> Solution:
        paid = self._free.solve(max(price, self._least_price))
        self.policies |= {x for x in self._free.policies if x[0] < self._ration}
        refund = (paid.price - price) * self._ration
        return Solution(price, paid.values, paid.excess + refund, paid.gain + refund)


def _slope(left: tuple[float, float], right: tuple[float, float]) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])


class Frontiers(NamedTuple):
    """By arm and segment: the right end of a segment of the arm's frontier, and its slope."""

    sent: Floats
    delivered: Floats
    slope: Floats

    @classmethod
    def of(cls, arms: Sequence[PricedArm], length: float) -> "Frontiers":
        hulls = [arm.frontier(length) for arm in arms]
        segments = [[(*b, _slope(a, b)) for a, b in pairwise(x)] for x in hulls]
        most = max(map(len, segments))
        return cls(*np.array([x + x[-1:] * (most - len(x)) for x in segments]).transpose(2, 0, 1))

    def gains(self, prices: Floats) -> Floats:
        gains: Floats = (self.delivered - prices[:, None] * self.sent).max(axis=1, initial=0)
        return gains

    def packets(self, rates: Floats) -> tuple[Floats, Floats]:
        """Return the packets that some rates take, and the slopes there."""
        needed = self.sent + (rates[:, None] - self.delivered) / self.slope
        return needed.max(axis=1), self.slope[np.arange(len(rates)), needed.argmax(axis=1)]


class Objective(NamedTuple):
    """A bound that holds at any prices.

    `demand` turns a level into each arm's price and packets per slot, which fall as the level
    rises. `bound` turns a level, the prices and the gains at those prices into the bound.
    """

    demand: Callable[[Frontiers, float], tuple[Floats, Floats]]
    bound: Callable[[float, Floats, Floats], float]


class Priced(NamedTuple):
    bound: float
    level: float
    solutions: list[Solution]


def search_prices(
    arms: Sequence[PricedArm], counts: Floats, K: float, objective: Objective, precision: float
) -> Priced:
    """Return the least bound found for `counts` users of each arm, and K packets per slot.

    The search ends when no prices can lower it by more than the share `precision`.
    """
    best, tried = Priced(math.inf, 0.0, []), list[Floats]()
    for _ in range(_MOST_ROUNDS):
        frontiers = Frontiers.of(arms, 2.0 * K / counts.min())
        level = _clearing_level(frontiers, counts, K, objective)
        prices = objective.demand(frontiers, level)[0]
        hope = objective.bound(level, prices, frontiers.gains(prices))
        if best.bound <= hope * (1 + precision) or any(
            np.allclose(prices, x, 1e-8, 0) for x in tried
        ):
            break
        tried.append(prices)
        solutions = [arm.solve(price) for arm, price in zip(arms, prices.tolist(), strict=True)]
        bound = objective.bound(level, prices, np.array([x.gain for x in solutions]))
        best = Priced(bound, level, solutions) if bound < best.bound else best
    return best


def _clearing_level(frontiers: Frontiers, counts: Floats, K: float, objective: Objective) -> float:
    """Return the level at which the users ask for K packets per slot."""
    low, high = 1e-30, 1e30
    for _ in range(44):
        level = math.sqrt(low * high)
        asked = (counts * objective.demand(frontiers, level)[1]).sum()
        low, high = (level, high) if asked > K else (low, level)
    return high


def weighted_sum(weights: Floats, counts: Floats, K: float, cost: float = 0.0) -> Objective:
    """The Lagrangian bound on the weighted throughput. A packet's price is its cost + the level."""

    def demand(frontiers: Frontiers, level: float) -> tuple[Floats, Floats]:
        prices = (cost + level) / weights
        return prices, (frontiers.sent * (frontiers.slope > prices[:, None])).max(axis=1)

    return Objective(
        demand, lambda level, _, gains: K * level + math.fsum(counts * weights * gains)
    )


def geometric_mean(counts: Floats, K: int) -> Objective:
    """A bound on the geometric mean of the rates. Each user has the weight 1 / its price."""

    def demand(frontiers: Frontiers, level: float) -> tuple[Floats, Floats]:
        rates = np.minimum(frontiers.slope / level, frontiers.delivered).max(axis=1)
        return level * rates, frontiers.packets(rates)[0]

    def bound(_: float, prices: Floats, gains: Floats) -> float:
        mean = math.exp(math.fsum(counts * np.log(prices)) / counts.sum())
        return (K + math.fsum(counts * gains / prices)) * mean / float(counts.sum())

    return Objective(demand, bound)


def load_factor(arrivals: Floats, counts: Floats, K: int) -> Objective:
    """A bound on the factor by which arrivals can grow. Each user has the weight 1 / its price."""

    def bound(_: float, prices: Floats, gains: Floats) -> float:
        return (K + math.fsum(counts * gains / prices)) / math.fsum(counts * arrivals / prices)

    return Objective(lambda frontiers, level: frontiers.packets(arrivals / level)[::-1], bound)
