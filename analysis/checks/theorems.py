"""What is proven about stored results, and where. Each check is declared once, in `CHECKS`."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...kernels.arrays import Floats
from ...kernels.model.delay import DelayLaw
from ...kernels.policies.catalog import POLICIES
from ...kernels.solvers.closed_form.formulas import closed_form, genie_capacity
from ...kernels.solvers.request import Method
from ..results.cells import Cells, Mask
from ..results.percent import pct_lost

# Of a million 95% intervals, 50,000 miss. So simulated intervals are widened until the chance that
# any of them misses is this small, for errors no heavier-tailed than Student's t.
FALSE_ALARM = 1e-4
_DEGREES_OF_FREEDOM = 31

_GREEDY = ("greedy", "greedy_spread")
# On identical channels the Whittle index rises with the belief, so that policy is greedy too.
_GREEDY_IF_IDENTICAL = (*_GREEDY, "whittle")
_CLOSED_FORMS = tuple(name for name, policy in POLICIES.items() if policy.closed_form)


class Interval(NamedTuple):
    """A number by setting, with the range that it surely lies in."""

    found: Floats
    low: Floats
    high: Floats


class Claim(NamedTuple):
    """Where it `applies`, a quantity lies from `least` to `most`. NaN stands for not known."""

    quantity: Interval
    applies: Mask | bool = True
    least: Floats | float = -math.inf
    most: Floats | float = math.inf


class Evidence:
    """What the checks know about each setting."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.N, self.horizon = cells.along("N"), cells.along("horizon").astype(float)
        self.identical: Mask = (cells.alike_users >= self.N) & cells.described
        self.p, self.r = (x[:, 0] for x in cells.channels(slice(None), 1))
        forgets_start = (cells.start is None) | (np.abs(self.p - self.r) < 1)
        self.long_run: Mask = (self.horizon == math.inf) & forgets_start
        self._formulas: dict[str, Floats] = {}

    @cached_property
    def widening(self) -> float:
        """The factor on the half-width of a simulated interval."""
        methods = (self.cells.variable("method", policy, 0) for policy in self.cells.policies)
        simulated = sum(int((method == Method.SIMULATED).sum()) for method in methods)
        if not simulated:
            return 1.0
        from scipy.special import stdtrit

        wide, usual = stdtrit(_DEGREES_OF_FREEDOM, [FALSE_ALARM / simulated / 2, 0.025])
        return float(wide / usual)

    def stored(self, policy: str) -> Interval:
        """Return a policy's throughput."""
        found, lower, upper, method = self.cells.column(policy)
        # An interval that was cut off at 0 or 1 still has its true half-width on the other side.
        half_width = np.maximum(found - lower, upper - found)
        margin = np.where(method == Method.SIMULATED, self.widening * half_width, 0.0)
        bounded = method == Method.BOUNDED
        return Interval(
            found,
            np.where(bounded, lower, found - margin),
            np.where(bounded, upper, found + margin),
        )

    def formula(self, policy: str) -> Floats:
        """Return a closed-form policy's throughput, computed afresh."""
        if policy not in self._formulas:
            values = self._formulas[policy] = np.full(self.cells.size, np.nan)
            known = np.full(self.cells.size, self.cells.described)
            for group in self.cells.groups(known, ("N", "delay", "horizon")):
                horizon = self.cells.setting(group[0])["horizon"]
                problem = self.cells.problem(group)
                values[group] = closed_form(problem, POLICIES[policy].rule, horizon)
        return self._formulas[policy]

    def reference(self, policy: str) -> Interval:
        """Return a closed-form policy's stored throughput, and the formula's where it has none."""
        stored = self.stored(policy)
        missing = np.isnan(stored.found)
        if not missing.any():
            return stored
        return Interval(*(np.where(missing, self.formula(policy), x) for x in stored))

    def where_delay(self, holds: Callable[[DelayLaw], bool]) -> Mask:
        if self.cells.laws is None:
            return np.zeros(self.cells.size, dtype=bool)
        return np.array([holds(law) for law in self.cells.laws], bool)[self.cells.index["delay"]]

    def capacity(self, where: Mask, users: Floats) -> Floats:
        """Return the genie's sum capacity for a row of user counts at each setting."""
        capacity = np.full(users.shape, np.nan)
        for group in self.cells.groups(where, ("delay",)):
            law = self.cells.problem(group[:1]).delay
            p, r = self.p[group, None], self.r[group, None]
            capacity[group] = genie_capacity(p, r, users[group], law)
        return capacity


def _consistent(known: Evidence, policy: str) -> Claim:
    found, lower, upper, method = known.cells.column(policy)
    exact = method == Method.EXACT
    least = np.where(exact, np.maximum(lower, upper), lower)
    most = np.where(exact, np.minimum(lower, upper), upper)
    if "value" in known.cells.data:
        value = known.cells.variable("value", policy)
        per_slot = np.divide(value, known.horizon, out=found.copy(), where=known.horizon < math.inf)
        least, most = np.maximum(least, per_slot), np.minimum(most, per_slot)
    # A finished cell that lacks a number is at fault, not unknown.
    least = np.where(np.isnan(least + found), math.inf, least)
    return Claim(Interval(found, found, found), True, least, np.where(np.isnan(most), 0, most))


def _closed_form(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), True, known.formula(policy), known.formula(policy))


def _above_random(known: Evidence, policy: str) -> Claim:
    """In every slot the highest belief is at least the mean belief."""
    return Claim(known.stored(policy), least=known.reference("random").low)


def _below_optimal(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), most=known.stored("optimal").high)


def _below_genie(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), most=known.reference("genie").high)


def _two_users(known: Evidence, policy: str) -> Claim:
    genie = known.reference("genie")
    return Claim(known.stored(policy), known.identical & (known.N <= 2), genie.low, genie.high)


def _no_delay(known: Evidence, policy: str) -> Claim:
    applies = known.identical & (known.p >= known.r) & known.where_delay(lambda law: law.fixed == 0)
    optimal = known.stored("optimal")
    return Claim(known.stored(policy), applies, optimal.low, optimal.high)


def _metric_order(known: Evidence, policy: str) -> Claim:
    own, optimal, genie = known.stored(policy), known.stored("optimal"), known.reference("genie")
    least = np.where(optimal.low > 0, pct_lost(optimal.low, own.high), np.nan)
    subopt = Interval(pct_lost(optimal.found, own.found), least, pct_lost(optimal.high, own.low))
    # Rounding in a throughput is magnified by the division.
    with np.errstate(divide="ignore"):
        most = pct_lost(genie.high, own.low) + 200 * rounding(known.horizon) / genie.high
    return Claim(subopt, ~np.isnan(least), most=most)


def _rises_with_users(known: Evidence, policy: str) -> Claim:
    """The first users of a larger downlink are the smaller one, whatever the start and offsets."""
    optimal = known.stored(policy)
    order = np.flatnonzero(~np.isnan(optimal.low))
    order = order[np.argsort(known.N[order], kind="stable")]
    others = [known.cells.index[axis][order] for axis in ("p", "r", "delay", "horizon")]
    best_so_far = pd.Series(optimal.low[order]).groupby(others, sort=False).cummax()
    least = np.full(known.cells.size, np.nan)
    least[order] = best_so_far.groupby(others, sort=False).shift().to_numpy()
    return Claim(optimal, least=least)


def _in_bracket(known: Evidence, policy: str) -> Claim:
    """The lower end is proven for the optimum alone, and so for the genie."""
    applies = known.identical & known.long_run
    users = np.column_stack([np.minimum(known.N, 2), known.N]).astype(float)
    lower, upper = known.capacity(applies, users).T
    return Claim(known.stored(policy), applies, lower * (policy in ("optimal", "genie")), upper)


def _in_outer_region(known: Evidence, policy: str) -> Claim:
    """From the steady state, under one delay law, no slot is better than the long run."""
    cells = known.cells
    rates = cells.variable("user_throughput", policy).reshape(cells.size, -1)
    steady = known.where_delay(lambda law: law.period == 1) & (cells.start is None)
    applies = known.identical & (known.long_run | steady) & ~np.isnan(rates[:, 0])
    users = np.broadcast_to(np.arange(1.0, rates.shape[1] + 1), rates.shape)
    fastest = np.cumsum(-np.sort(-rates, axis=1), axis=1)
    margin = users * known.widening * np.nan_to_num(cells.variable("user_error", policy))[:, None]
    most = known.capacity(applies, users)
    worst = np.arange(cells.size), np.nan_to_num(fastest - margin - most, nan=-1).argmax(axis=1)
    found = fastest[worst]
    return Claim(Interval(found, found - margin[worst], found), applies, most=most[worst])


def rounding(horizon: Floats) -> Floats:
    """Return how far two exact throughputs may differ by floating-point error."""
    return 1e-11 + 1e-15 * np.where(horizon < math.inf, horizon, 0)


class Check(NamedTuple):
    """A statement about the cells of `only` some policies, or of all `but` some."""

    name: str
    statement: str
    claim: Callable[[Evidence, str], Claim]
    only: tuple[str, ...] = ()
    but: tuple[str, ...] = ()


CHECKS = (
    Check("consistent", "value, throughput, lower and upper agree", _consistent),
    Check("closed_form", "closed forms equal their formulas", _closed_form, _CLOSED_FORMS),
    Check("above_random", "random <= greedy, optimal", _above_random, (*_GREEDY, "optimal")),
    Check("below_optimal", "every policy <= optimal", _below_optimal, but=("optimal", "genie")),
    Check("below_genie", "every policy <= genie", _below_genie, but=("genie",)),
    Check(
        "two_users",
        "greedy = optimal = genie for two identical users",
        _two_users,
        (*_GREEDY_IF_IDENTICAL, "optimal"),
    ),
    Check("no_delay", "greedy = optimal without delay for p >= r", _no_delay, _GREEDY_IF_IDENTICAL),
    Check("metric_order", "%subopt <= %genie", _metric_order, _GREEDY),
    Check("rises_with_N", "the optimum rises with N", _rises_with_users, ("optimal",)),
    Check("capacity_bracket", "the long run is inside the capacity bracket", _in_bracket),
    Check("outer_region", "per-user throughputs are inside the outer region", _in_outer_region),
)
