"""What is proven about stored results, and where. Each check is declared once, in `CHECKS`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Floats, Mask
from ...kernels.policies.policy import Policy
from ...kernels.solvers.request import Method
from ..results.losses import GENIE, OPTIMAL, pct_lost, traits
from .evidence import Evidence, Interval, rounding
from .lagrangian import worth_bounding


class Condition(NamedTuple):
    """What a theorem needs, and the reason for skipping a cell where that fails."""

    holds: Callable[[Evidence], Mask | bool]
    otherwise: str


DESCRIBED = Condition(lambda known: known.described, "the cube has lost its model's attributes")
_CLEAN = Condition(lambda known: ~known.noisy, "not proven for noisy channels")
_IDENTICAL = Condition(lambda known: known.identical, "the users' channels differ")
_TWO_USERS = Condition(lambda known: known.N <= 2, "more than two users")
_POSITIVE = Condition(lambda known: known.memory >= 0, "p < r")
_NO_DELAY = Condition(
    lambda known: known.where_delay(lambda law: law.fixed == 0), "feedback is delayed or lost"
)
_LONG_RUN = Condition(lambda known: known.long_run, "not the long run from the steady state")
# From the steady state, under one delay law, no slot is better than the long run.
_STATIONARY = Condition(
    lambda known: (
        known.long_run | (known.where_delay(lambda law: law.period == 1) & known.from_steady)
    ),
    "the start, or a delay law that varies by slot, may favour the horizon",
)
_PER_USER = Condition(
    lambda known: "user_throughput" in known.cells.table.variables, "no per-user throughputs"
)


class Claim(NamedTuple):
    """A quantity lies from `least` to `most`. NaN stands for not known."""

    quantity: Interval
    least: Floats | float = -math.inf
    most: Floats | float = math.inf


def _consistent(known: Evidence, policy: str) -> Claim:
    found, least, most, *_ = known.cells.column(policy)
    if (least != most).any():
        exact = known.cells.variable("method", policy) == Method.EXACT.value
        least, most = (
            np.where(exact, np.maximum(least, most), least),
            np.where(exact, np.minimum(least, most), most),
        )
    if "value" in known.cells.table.variables:
        value = known.cells.variable("value", policy)
        per_slot = np.divide(value, known.horizon, out=found.copy(), where=known.horizon < math.inf)
        least, most = np.maximum(least, per_slot), np.minimum(most, per_slot)
    # A finished cell that lacks a number is at fault, not unknown.
    least = np.where(np.isnan(least + found), math.inf, least)
    return Claim(Interval(found, found, found), least, np.where(np.isnan(most), 0, most))


def _closed_form(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), known.formula(policy), known.formula(policy))


def _above_random(known: Evidence, policy: str) -> Claim:
    """In every slot the highest chance of success is at least the mean chance."""
    return Claim(known.stored(policy), least=known.reference("random").low)


def _below_optimal(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), most=known.stored(OPTIMAL).high)


def _below_genie(known: Evidence, policy: str) -> Claim:
    """Given the states that the genie hears, the ACKs of the same slots tell nothing more."""
    return Claim(known.stored(policy), most=known.reference(GENIE).high)


def _two_users(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), *known.reference(GENIE)[1:])


def _no_delay(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), *known.stored(OPTIMAL)[1:])


def _as_without_delay(known: Evidence, policy: str) -> Claim:
    simpler = traits(policy).without_delay or traits(policy)
    return Claim(known.stored(policy), *known.stored(simpler.name)[1:])


def _metric_order(known: Evidence, policy: str) -> Claim:
    own, optimal, genie = known.stored(policy), known.stored(OPTIMAL), known.reference(GENIE)
    subopt = Interval(
        pct_lost(optimal.found, own.found),
        np.where(optimal.low > 0, pct_lost(optimal.low, own.high), -math.inf),
        pct_lost(optimal.high, own.low),
    )
    # Rounding in a throughput is magnified by the division.
    with np.errstate(divide="ignore"):
        most = pct_lost(genie.high, own.low) + 200 * rounding(known.horizon) / genie.high
    return Claim(subopt, most=np.where(known.cells.column(OPTIMAL).lower > 0, most, np.nan))


def _rises_with_users(known: Evidence, policy: str) -> Claim:
    """The first users of a larger downlink are the smaller one, whatever the start and offsets."""
    cells, optimal = known.cells, known.stored(policy)
    rest, count = cells.numbered(axis for axis in cells.setting_axes if axis != "N")
    best_so_far, least = np.full(count, np.nan), np.full(cells.size, np.nan)
    for settings in cells.groups(cells.places[policy][1], ["N"]):
        least[settings] = best_so_far[rest[settings]]
        best_so_far[rest[settings]] = np.fmax(least[settings], optimal.low[settings])
    return Claim(optimal, least=least)


def _in_bracket(known: Evidence, policy: str) -> Claim:
    """The lower end is proven for the optimum alone, and so for the genie."""
    lower, upper = known.bracket
    return Claim(known.stored(policy), lower * (policy in (OPTIMAL, GENIE)), upper)


def _in_outer_region(known: Evidence, policy: str) -> Claim:
    cells = known.cells
    rates = cells.variable("user_throughput", policy).reshape(cells.size, -1)
    users = np.broadcast_to(np.arange(1.0, rates.shape[1] + 1), rates.shape)
    fastest = np.cumsum(-np.sort(-rates, axis=1), axis=1)
    margin = users * known.widening * np.nan_to_num(cells.variable("user_error", policy))[:, None]
    most = known.capacity(known.identical & ~np.isnan(rates[:, 0]), users)
    worst = (
        np.arange(cells.size),
        np.nan_to_num(fastest - margin - most, nan=-math.inf).argmax(axis=1),
    )
    found = fastest[worst]
    return Claim(Interval(found, found - margin[worst], found), most=most[worst])


class Check(NamedTuple):
    """A statement `about` some policies, which holds where its `needs` are met.

    `lacking` is the reason for skipping a cell whose claim has no limit. Without `settling`, the
    check applies to simulations that had not settled too.
    """

    name: str
    statement: str
    claim: Callable[[Evidence, str], Claim]
    about: Callable[[Policy], bool] = lambda policy: True
    needs: tuple[Condition, ...] = ()
    lacking: str = DESCRIBED.otherwise
    settling: bool = True


_NO_OPTIMUM = "the optimum is not stored"

# Its limits are computed once all parts are in, for the settings that `lagrangian.py` chooses.
LAGRANGIAN = Check(
    "lagrangian",
    "every policy but the genie <= the Lagrangian bound",
    lambda known, policy: Claim(known.stored(policy), most=math.nan),
    lambda policy: policy.followable,
    (
        Condition(lambda known: ~known.noisy, "the bound is computed for clean channels only"),
        DESCRIBED,
        Condition(worth_bounding, "the optimum, or every result, is exact"),
    ),
    "beyond the budget for computing the bound",
)

CHECKS = (
    Check("consistent", "value, throughput, lower and upper agree", _consistent, settling=False),
    Check(
        "closed_form",
        "closed forms equal their formulas",
        _closed_form,
        lambda policy: policy.closed_form,
    ),
    Check(
        "above_random",
        "random <= greedy, optimal",
        _above_random,
        lambda policy: policy.serves_highest_belief or policy.optimises,
    ),
    Check(
        "below_optimal",
        "every policy <= optimal",
        _below_optimal,
        lambda policy: policy.followable and not policy.optimises,
        lacking=_NO_OPTIMUM,
    ),
    Check("below_genie", "every policy <= genie", _below_genie, lambda policy: policy.followable),
    Check(
        "two_users",
        "greedy = optimal = genie for two identical users",
        _two_users,
        lambda policy: policy.keeps_greedy_order or policy.optimises,
        (_CLEAN, DESCRIBED, _TWO_USERS, _IDENTICAL),
    ),
    Check(
        "no_delay",
        "greedy = optimal without delay for p >= r",
        _no_delay,
        lambda policy: (policy.without_delay or policy).keeps_greedy_order,
        (_CLEAN, DESCRIBED, _NO_DELAY, _IDENTICAL, _POSITIVE),
        _NO_OPTIMUM,
    ),
    Check(
        "metric_order",
        "%subopt <= %genie",
        _metric_order,
        lambda policy: policy.serves_highest_belief,
        lacking="the optimum is not stored, or is 0",
    ),
    Check(
        "rises_with_N",
        "the optimum rises with N",
        _rises_with_users,
        lambda policy: policy.optimises,
        lacking="no smaller N is stored",
    ),
    Check(
        "capacity_bracket",
        "the long run is inside the capacity bracket",
        _in_bracket,
        needs=(_CLEAN, DESCRIBED, _IDENTICAL, _LONG_RUN),
    ),
    Check(
        "outer_region",
        "per-user throughputs are inside the outer region",
        _in_outer_region,
        needs=(_PER_USER, DESCRIBED, _IDENTICAL, _STATIONARY),
        lacking=_PER_USER.otherwise,
    ),
    Check(
        "index_no_delay",
        "whittle_delay = whittle without delay",
        _as_without_delay,
        lambda policy: policy.without_delay is not None,
        (DESCRIBED, _NO_DELAY),
        "whittle has no settled result",
    ),
    LAGRANGIAN,
)
