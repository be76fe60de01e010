"""What is proven about stored results, and where. Each check is declared once, in `CHECKS`."""

import math
from functools import partial

import numpy as np

from ...kernels.arrays import Mask
from ...kernels.model.features import Feature
from ...kernels.model.objective import AOI
from ...kernels.solvers.request import Method
from ..results.losses import GENIE, OPTIMAL, pct_lost
from .check import ANY_POLICY, DESCRIBED, FULL_QUEUES, PLAIN, Check, Claim, Condition
from .evidence import LOST_MODEL, Evidence, Interval, rounding
from .lagrangian import worth_bounding
from .queues import QUEUE_CHECKS

# Under a window or the objective aoi, the best choice is no longer the best one for the slot, even
# for a genie. So the genie and greedy bound nothing there.
_MYOPIC_BOUNDS = FULL_QUEUES | {Feature.CHAINS, Feature.RATES, Feature.REPORTS, Feature.COST}
_WINDOWS = {Feature.WINDOW, Feature.TIMEOUT}
_ANY_THROUGHPUT = _MYOPIC_BOUNDS | _WINDOWS
_BUDGETS = {
    Feature.DEADLINE,
    Feature.EXPIRY,
    Feature.ATTEMPTS,
    Feature.TRANSIT,
    Feature.KEEP_NEWEST,
}
_ANY_CELL = _ANY_THROUGHPUT | _BUDGETS | {Feature.AGE, Feature.QUEUES}

_IDENTICAL = Condition(lambda known: known.identical, "the users differ")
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
# With several classes, a larger cell need not begin with the users of a smaller one.
_ONE_CLASS = Condition(
    lambda known: ~(known.by_problem(lambda x: len(x.class_sizes or ())) > 1), "several classes"
)


def _stores(variable: str, otherwise: str) -> Condition:
    return Condition(lambda known: variable in known.cells.table.variables, otherwise)


_PER_USER = _stores("user_throughput", "no per-user throughputs")
_FAIRNESS = _stores("geometric_mean", "no geometric mean is stored")


def _aims_at_age(known: Evidence) -> Mask:
    return known.features.get(Feature.AGE, np.zeros(known.cells.size, dtype=bool))


_AGES = Condition(_aims_at_age, "the objective is not aoi")


def _age(known: Evidence, policy: str) -> Interval:
    """Return a policy's age. A simulation that had not settled tells nothing sure."""
    column = known.cells.column(policy)
    proven = (known.cells.variable(x, policy) for x in ("aoi", "aoi_lower", "aoi_upper"))
    pairs = zip(known.measure("aoi", policy), proven, strict=True)
    return Interval(
        *(np.where(column.settled, np.where(column.simulated, x, y), np.nan) for x, y in pairs)
    )


def _consistent(known: Evidence, policy: str) -> Claim:
    """A cell that aims at the age may have no throughput."""
    claim, of_age = _consistent_throughput(known, policy), _aims_at_age(known)
    if not of_age.any():
        return claim
    age, least, most = (known.cells.variable(x, policy) for x in ("aoi", "aoi_lower", "aoi_upper"))
    least = np.where(np.isnan(age + least + most), math.inf, np.maximum(least, AOI.least))
    found = np.where(of_age, age, claim.quantity.found)
    least = np.where(of_age, least, claim.least)
    most = np.where(of_age, np.nan_to_num(most, posinf=math.inf), claim.most)
    return Claim(Interval(found, found, found), least, most)


def _consistent_throughput(known: Evidence, policy: str) -> Claim:
    found, least, most, *_ = known.cells.column(policy)
    if (least != most).any():
        exact = known.cells.variable("method", policy) == Method.EXACT.value
        least, most = (
            np.where(exact, np.maximum(least, most), least),
            np.where(exact, np.minimum(least, most), most),
        )
    if "value" in known.cells.table.variables:
        value = known.cells.variable("value", policy)
        per_slot = np.divide(value, known.slots, out=found.copy(), where=known.slots < math.inf)
        least, most = np.maximum(least, per_slot), np.minimum(most, per_slot)
    # A finished cell that lacks a number is at fault, not unknown.
    least = np.where(np.isnan(least + found), math.inf, least)
    return Claim(Interval(found, found, found), least, np.where(np.isnan(most), 0, most))


def _closed_form(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), known.formula(policy), known.formula(policy))


def _above_random(known: Evidence, policy: str) -> Claim:
    """In every slot the K highest chances of success add up to at least K times the mean."""
    return Claim(known.stored(policy), least=known.reference("random").low)


def _below_optimal(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), most=known.stored(OPTIMAL).high)


def _above_least_age(known: Evidence, policy: str) -> Claim:
    """Ages are sums over the slots, so their rounding grows with their size."""
    return Claim(
        _age(known, policy), least=_age(known, OPTIMAL).low * (1 - rounding(known.horizon))
    )


def _below_genie(known: Evidence, policy: str) -> Claim:
    """Given the states that the genie hears, the ACKs of the same slots tell nothing more."""
    return Claim(known.stored(policy), most=known.reference(GENIE).high)


def _two_users(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), *known.reference(GENIE)[1:])


def _no_delay(known: Evidence, policy: str) -> Claim:
    return Claim(known.stored(policy), *known.stored(OPTIMAL)[1:])


def _as_without_delay(known: Evidence, policy: str) -> Claim:
    simpler = known.traits(policy).without_delay or known.traits(policy)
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


def _rises_with(axis: str, known: Evidence, policy: str) -> Claim:
    """A station can act as if it had only the first users, or could serve fewer in each slot."""
    cells, optimal = known.cells, known.stored(policy)
    least = np.full(cells.size, np.nan)
    if axis not in cells.setting_axes:
        return Claim(optimal, least=least)
    rest, count = cells.numbered(other for other in cells.setting_axes if other != axis)
    best_so_far = np.full(count, np.nan)
    for settings in cells.groups(cells.places[policy][1], [axis]):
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


def _fair_order(known: Evidence, policy: str) -> Claim:
    mean, least = known.measure("geometric_mean", policy), known.measure("min_rate", policy).low
    return Claim(mean, least, np.fmin(known.cells.variable("fair_bound", policy), math.inf))


_NO_OPTIMUM = "the optimum is not stored"
_NO_FORMULA = f"no formula covers the cell, or {LOST_MODEL}"

# Its limits are computed once all parts are in, for the settings that `lagrangian.py` chooses.
LAGRANGIAN = Check(
    "lagrangian",
    "every policy but the genie <= the Lagrangian bound",
    lambda known, policy: Claim(known.stored(policy), most=math.nan),
    lambda policy: policy.followable,
    (DESCRIBED, Condition(worth_bounding, "the optimum, or every result, is exact")),
    "beyond the budget for computing the bound",
    supports=ANY_POLICY | _ANY_THROUGHPUT,
)

CHECKS = (
    Check(
        "consistent",
        "value, throughput, lower and upper agree",
        _consistent,
        settling=False,
        supports=ANY_POLICY | _ANY_CELL,
    ),
    Check(
        "closed_form",
        "closed forms equal their formulas",
        _closed_form,
        lambda policy: policy.closed_form,
        lacking=_NO_FORMULA,
        supports=PLAIN | _MYOPIC_BOUNDS | {Feature.AGE},
    ),
    Check(
        "above_random",
        "random <= greedy, optimal",
        _above_random,
        lambda policy: policy.serves_highest_belief or policy.optimises,
        lacking=_NO_FORMULA,
        supports=PLAIN | _MYOPIC_BOUNDS,
    ),
    Check(
        "below_optimal",
        "every policy <= optimal",
        _below_optimal,
        lambda policy: policy.followable and not policy.optimises,
        lacking=_NO_OPTIMUM,
        supports=ANY_POLICY | _ANY_THROUGHPUT,
    ),
    Check(
        "least_age",
        "every policy's age >= the optimum's",
        _above_least_age,
        lambda policy: policy.followable and not policy.optimises,
        (_AGES,),
        _NO_OPTIMUM,
        supports=ANY_POLICY | _ANY_THROUGHPUT | {Feature.AGE},
    ),
    Check(
        "below_genie",
        "every policy <= genie",
        _below_genie,
        lambda policy: policy.followable,
        lacking=_NO_FORMULA,
        supports=ANY_POLICY | _MYOPIC_BOUNDS,
    ),
    Check(
        "two_users",
        "greedy = optimal = genie for two identical users",
        _two_users,
        lambda policy: policy.keeps_greedy_order or policy.optimises,
        (DESCRIBED, _TWO_USERS, _IDENTICAL),
        _NO_FORMULA,
        supports=PLAIN | {Feature.DISCOUNT},
    ),
    Check(
        "no_delay",
        "greedy = optimal without delay for p >= r",
        _no_delay,
        lambda policy: (policy.without_delay or policy).keeps_greedy_order,
        (DESCRIBED, _NO_DELAY, _IDENTICAL, _POSITIVE),
        _NO_OPTIMUM,
        supports=PLAIN | {Feature.SEVERAL_SERVED, Feature.DISCOUNT},
    ),
    Check(
        "metric_order",
        "%subopt <= %genie",
        _metric_order,
        lambda policy: policy.serves_highest_belief,
        lacking="the optimum is not stored, or is 0",
        supports=PLAIN | _MYOPIC_BOUNDS,
    ),
    Check(
        "rises_with_N",
        "the optimum rises with N",
        partial(_rises_with, "N"),
        lambda policy: policy.optimises,
        (_ONE_CLASS,),
        "no smaller N is stored",
        supports=PLAIN | _ANY_THROUGHPUT,
    ),
    Check(
        "rises_with_K",
        "the optimum rises with K",
        partial(_rises_with, "K"),
        lambda policy: policy.optimises,
        lacking="no smaller K is stored",
        supports=PLAIN | _ANY_THROUGHPUT,
    ),
    Check(
        "capacity_bracket",
        "the long run is inside the capacity bracket",
        _in_bracket,
        needs=(DESCRIBED, _IDENTICAL, _LONG_RUN),
        supports=ANY_POLICY,
    ),
    Check(
        "outer_region",
        "per-user throughputs are inside the outer region",
        _in_outer_region,
        needs=(_PER_USER, DESCRIBED, _IDENTICAL, _STATIONARY),
        lacking=_PER_USER.otherwise,
        supports=ANY_POLICY | _WINDOWS | {Feature.NOISE, Feature.COST},
    ),
    Check(
        "index_no_delay",
        "whittle_delay = whittle without delay",
        _as_without_delay,
        lambda policy: policy.without_delay is not None and policy.features <= PLAIN,
        (DESCRIBED, _NO_DELAY),
        "whittle has no settled result",
        supports=PLAIN | {Feature.NOISE, Feature.SEVERAL_SERVED, Feature.DISCOUNT},
    ),
    LAGRANGIAN,
    Check(
        "fair_bound",
        "min_rate <= geometric_mean <= fair_bound",
        _fair_order,
        lambda policy: policy.followable,
        (_FAIRNESS,),
        _FAIRNESS.otherwise,
        supports=ANY_POLICY | _ANY_THROUGHPUT | {Feature.AGE},
    ),
    *QUEUE_CHECKS,
)
