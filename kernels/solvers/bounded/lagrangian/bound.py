"""The search for the prices that make the Lagrangian bound least.

The station serves exactly one user per slot. So if it is paid a price for each slot and every user
pays that price when served, its total is unchanged. A user can earn no more than it would alone,
free to be served whenever it likes. The prices plus these best totals are therefore at least the
optimum, whatever the prices: the search decides only how tight the bound is.
"""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....model.problem import Problem
from ...request import DEFAULT_MAX_STATES, DEFAULT_TOLERANCE
from .one_user import REST, SERVE, Layout, OneUser, choose_layout, one_user_models
from .sweeps import bound_gains, clear_slots

_GOLDEN = (math.sqrt(5) - 1) / 2
_FINEST = 1e-7
_ROUNDING = 1e-14  # of one backup, relative to the largest value
_PRICE_ROUNDS = 60
# Shares of `max_states`: the entries of the models, and entries times slots with their own price.
_ENTRY_SHARE, _SLOT_SHARE = 0.25, 1


class Priced(NamedTuple):
    """The one-user models at the best price for the long run."""

    layout: Layout
    model: OneUser
    price: float
    values: Floats  # by class and state
    gains: Floats  # at least what a user of each class can earn per slot

    @property
    def bound(self) -> float:
        return self.price + math.fsum(self.model.counts * self.gains)

    def advantages(self) -> Floats:
        """Return how much better being served is than resting, by class and state."""
        later = (self.model.chances * self.values[:, self.model.targets]).sum(axis=-1)
        gain: Floats = self.model.rewards - self.price + later[..., SERVE] - later[..., REST]
        return gain


def lagrangian_bound(
    problem: Problem,
    horizon: float,
    max_states: int = DEFAULT_MAX_STATES,
    tolerance: float = DEFAULT_TOLERANCE,
) -> float:
    """Return a proven upper bound on the best throughput of one point.

    It is infinite for noisy channels, and where `max_states` is too small for any model.
    """
    priced = None if problem.noisy else best_price(problem, horizon, max_states, tolerance)
    if priced is None:
        return math.inf
    if horizon == math.inf:
        return priced.bound
    slots = int(max_states * _SLOT_SHARE) // priced.model.chances.size
    if slots < horizon:  # only the start is worth its own prices
        slots = min(slots, priced.layout.cap // 2)
    return _finite_total(priced, int(horizon), int(min(slots, horizon))) / horizon


def best_price(
    problem: Problem, horizon: float, max_states: int, tolerance: float
) -> Priced | None:
    """Find the long run's price by golden section: the bound is convex in it."""
    top = float(problem.user_weights.max())
    precision = min(max(tolerance / top / 4, _FINEST), 1e-2)
    layout = choose_layout(problem, horizon, precision, int(max_states * _ENTRY_SHARE))
    if layout is None:
        return None
    model = one_user_models(problem, layout)
    values, gains = np.zeros(model.rewards.shape), np.zeros(len(model.counts))
    scratch = np.empty_like(values[0])
    repeats = 2 + int(min(problem.memory_slots[0], layout.cap))

    def at(price: float) -> Priced:
        bound_gains(model, price, top * precision / problem.N, repeats, values, gains, scratch)
        rounding = _ROUNDING * (top + np.abs(values).max(axis=1))
        return Priced(layout, model, price, values.copy(), gains + rounding)

    low, high = 0.0, float(model.rewards.max())
    best = at(_GOLDEN * high)
    while high - low > top * precision:
        far = low if best.price - low > high - best.price else high
        other = at(far + _GOLDEN * (best.price - far))
        if other.bound < best.bound:
            best, other = other, best
        low, high = (other.price, high) if other.price < best.price else (low, other.price)
    return best


def _finite_total(priced: Priced, horizon: int, slots: int) -> float:
    """Bound the total, with a price for each of the first `slots` and the long run's after them.

    Over k slots a user earns at most V - min V + k max(BV - V). A slot's price rises while more
    than one user is served in it, by a step that grows until the sign changes.
    """
    model, rest = priced.model, horizon - slots
    last = (priced.values - priced.values.min(axis=1, keepdims=True)) * (rest > 0)
    top = float(model.rewards.max())
    prices, steps, signs = np.full(slots, priced.price), np.full(slots, top / 50), np.zeros(slots)
    shares = np.empty((slots, last.shape[1]), dtype=np.float32)
    scratch, best = np.empty((2, last.shape[1])), math.inf
    for done in range(_PRICE_ROUNDS if slots else 1):
        demand, softness = np.zeros(slots), (top + _FINEST) * 0.2 * 0.93**done
        earned = clear_slots(model, prices, last, softness, shares, demand, scratch)
        rounding = _ROUNDING * (slots + 1) * (abs(earned) + top * model.counts.sum())
        best = min(best, math.fsum(prices) + earned + float(rounding))
        before, signs = signs, np.sign(demand - 1)
        steps = np.minimum(steps * np.where(before * signs < 0, 0.5, 1.2), 0.3 * softness)
        prices += signs * steps
        signs[before * signs < 0] = 0
    return best + rest * priced.bound
