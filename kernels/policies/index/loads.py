"""How full a cell with arrivals is, and what one more slot buys for each user.

A user alone delivers more the more slots it gets, at a falling slope: its *frontier*. Let all
arrivals grow by one factor until the users need all K slots, or one needs all of its own. The
slopes there are the prices of the load bound. A ranking that divides each index by its user's price
gives every user the slots that it needs, without help from the queues.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...model.channels.chain import MarkovChannel
from ...model.problem import Problem
from ...model.users.user import User
from .chain_plans import best_plans

_SECANT = 0.2  # a slope is taken over this share of a rate to each side, which evens out its kinks
_LEAST_PRICE = 0.2  # as a share of the first slope: a user that fills its slots has a slope of 0
# At the limit itself, a user that needs every slot would starve the others at any load. So the
# slopes are taken part of the way there. `benchmarks/fitting.py` tries this a step each way.
_WAY_TO_LIMIT = 0.5
_TINY = 1e-9


class Load(NamedTuple):
    """Estimates, which bound nothing."""

    share: float  # of the most that could be carried
    blind_share: float  # of what could be carried without any feedback
    prices: Floats  # by user


class _Frontier(NamedTuple):
    delivered: Floats
    sent: Floats

    def needs(self, rate: float) -> float:
        """Return the share of slots that a rate takes. Beyond all of them it is notional."""
        beyond = max(rate - self.delivered[-1], 0) / (_LEAST_PRICE * self.delivered[-1])
        return float(np.interp(rate, self.delivered, self.sent) + beyond)

    def slope(self, rate: float) -> float:
        return (
            2
            * _SECANT
            * rate
            / (self.needs(rate * (1 + _SECANT)) - self.needs(rate * (1 - _SECANT)))
        )


def cell_load(problem: Problem) -> Load:
    """Return the load of a problem with one point. Users that can get nothing are left out."""
    chains, prices = problem.user_chains(), np.ones(problem.N)
    kinds, blind_slots = [], 0.0
    for user, members in problem.classes(by_start=False):
        chain, arrival = chains[members[0]], max(user.queue.arrival if user.queue else 0, _TINY)
        if (blind := float((chain.steady @ chain.success * chain.rates).max())) > _TINY:
            kinds.append((_frontier(user, chain, blind), arrival, list(members)))
            blind_slots += len(members) * arrival / blind
    if not kinds:
        return Load(1.0, 1.0, prices)
    low, high = 0.0, min(frontier.delivered[-1] / arrival for frontier, arrival, _ in kinds)
    for _ in range(50):
        middle = (low + high) / 2
        needed = sum(len(members) * x.needs(middle * arrival) for x, arrival, members in kinds)
        low, high = (low, middle) if needed > problem.K else (middle, high)
    growth = min(high, high**_WAY_TO_LIMIT)
    for frontier, arrival, numbers in kinds:
        least = _LEAST_PRICE * frontier.slope(_TINY)
        prices[numbers] = max(frontier.slope(growth * arrival), least)
    return Load(1 / high, blind_slots / problem.K, prices)


def _frontier(user: User, chain: MarkovChannel, blind: float) -> _Frontier:
    """As the price rises, the gain falls by the share of slots in which the user is served."""
    if user.delay.silent:
        return _Frontier(np.array([0, blind]), np.array([0.0, 1.0]))
    plans = best_plans(chain, user.delay, user.report_period, user.window, 1.0)
    steps = plans.steps
    gains = plans.values[:, 0] @ chain.steady * (1 - steps.discount) / steps.slots
    sent = np.clip(-np.diff(gains) / np.diff(plans.prices), 0, 1)
    delivered = gains[:-1] + plans.prices[:-1] * sent
    rising = (np.maximum.accumulate([0, *x[::-1]]) for x in (delivered, sent))
    return _Frontier(*(steps.open_share * x for x in rising))
