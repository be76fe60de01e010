"""What must hold in a cell with arrivals or windows."""

import math

import numpy as np

from ...kernels.arrays import Floats, Mask
from ...kernels.model.features import Feature
from ...kernels.model.problem import Problem
from .check import ANY_POLICY, DESCRIBED, FULL_QUEUES, Check, Claim, Condition
from .evidence import Evidence, Interval

_COUNTING = 1e-9  # the relative rounding in means of whole counts

# Counts add up under any rule of service, on any channel.
_ANY_CELL = (ANY_POLICY | FULL_QUEUES) | {
    *(Feature.RECORD_SCORE, Feature.AGE_SCORE, Feature.RESTING, Feature.SCHEDULER),
    *(Feature.WINDOW, Feature.TIMEOUT, Feature.CHAINS, Feature.RATES, Feature.REPORTS),
    *(Feature.QUEUES, Feature.DEADLINE, Feature.TRANSIT, Feature.COST, Feature.AGE),
    *(Feature.EXPIRY, Feature.ATTEMPTS, Feature.KEEP_NEWEST),
}
_DISCARDING = {Feature.EXPIRY, Feature.ATTEMPTS, Feature.KEEP_NEWEST}


def _has(feature: Feature, otherwise: str) -> Condition:
    return Condition(lambda known: known.features.get(feature, False), otherwise)


_ARRIVALS = _has(Feature.QUEUES, "no arrivals")
_LONG_RUN = Condition(lambda known: np.isinf(known.horizon), "not the long run")
_NOT_STABLE = "the queues are not stable"


def _exactly(values: Floats) -> Interval:
    return Interval(values, values, values)


def _littles_law(known: Evidence, policy: str) -> Claim:
    """A packet is counted in the backlog once in each slot of its latency, but for its transit."""
    backlog, rate = known.measure("backlog", policy), known.measure("delivered", policy)
    delivers = (known.cells.variable("stable", policy) == 1) & (rate.found > 0)
    soonest, latest = (
        known.by_problem(lambda x, end=end: end([q.transit for q in x.queues or ()] or [0]))  # type: ignore[misc]
        for end in (min, max)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        least, most = backlog.low / rate.high + soonest, backlog.high / rate.low.clip(0) + latest
    ends = (np.where(delivers, end, np.nan) for end in (least, most))
    return Claim(known.measure("latency", policy), *ends)


def _conservation(known: Evidence, policy: str) -> Claim:
    offered, dropped, discarded, delivered, growth = (
        known.cells.variable(name, policy)
        for name in ("offered", "dropped", "discarded", "delivered", "backlog_growth")
    )
    lost = np.where(offered > 0, dropped + np.nan_to_num(discarded), 0)
    left, slack = offered * (1 - lost) - growth, _COUNTING * offered
    return Claim(_exactly(delivered), left - slack, left + slack)


def _carried(known: Evidence, policy: str) -> Claim:
    """Only a queue that loses nothing, and stays bounded, must carry all that arrives."""
    arriving = known.by_problem(
        lambda x: float(x.user_weights @ [queue.arrival for queue in x.queues]) if x.queues else 0
    )
    whole = (known.cells.variable("stable", policy) == 1) & _lossless(known)
    return Claim(known.stored(policy), np.where(whole, arriving, -math.inf), arriving)


def _lossless(known: Evidence) -> Mask:
    return np.asarray(known.by_problem(lambda x: all(q.lossless for q in x.queues or ())) == 1)


def _within_load_bound(known: Evidence, policy: str) -> Claim:
    with np.errstate(divide="ignore"):
        load = 1 / known.cells.variable("load_bound", policy)
    stable = (known.cells.variable("stable", policy) == 1) & ~np.isnan(load)
    return Claim(_exactly(load), most=np.where(stable, 1.0, np.nan))


def _above_latency_floor(known: Evidence, policy: str) -> Claim:
    floor = np.full(known.cells.size, np.nan)
    for problem, settings in known.problems:
        if problem.queues and not problem.chains and any(x.arrival for x in problem.queues):
            floor[settings] = _latency_floor(problem)
    stable = known.cells.variable("stable", policy) == 1
    return Claim(
        known.measure("latency", policy), np.where(stable, floor * (1 - _COUNTING), np.nan)
    )


def _latency_floor(problem: Problem) -> Floats:
    """Return, by point, the mean latency if no packet waited but for its channel and its batch.

    A packet waits for the first slot in which it would get through, and the packets of a batch go
    one in a slot.
    """
    (p, r, on, off), queues = problem.channels, problem.queues or ()
    # The mean slots to a success from each state solve two linear equations.
    stays_on, stays_off = (1 - on) * p, (1 - off) * (1 - r)
    turns_off, turns_on = (1 - on) * (1 - p), (1 - off) * r
    determinant = (1 - stays_on) * (1 - stays_off) - turns_off * turns_on
    steady, forgets = problem.channels.steady, (np.abs(p - r) < 1) & (determinant > 0)
    slots = steady * (1 - stays_off + turns_off) + (1 - steady) * (1 - stays_on + turns_on)
    first = np.where(forgets, slots / np.where(forgets, determinant, 1), 1)
    batch = np.array([x.traffic.size if x.traffic.form == "burst" else 1 for x in queues])
    own = first + (batch - 1) / 2 + [queue.transit for queue in queues]
    floor: Floats = np.average(own, axis=1, weights=[queue.arrival for queue in queues])
    return floor


def _above_missed_bound(known: Evidence, policy: str) -> Claim:
    return Claim(known.measure("missed", policy), known.cells.variable("missed_bound", policy))


def _within_window(known: Evidence, policy: str) -> Claim:
    used = known.cells.variable("window_used", policy)
    return Claim(_exactly(used), most=np.where(np.isnan(used), np.nan, 1.0))


_LOSSLESS = Condition(_lossless, "packets can be lost")

QUEUE_CHECKS = (
    Check(
        "littles_law",
        "latency = backlog / packets delivered per slot",
        _littles_law,
        needs=(DESCRIBED, _ARRIVALS, _LONG_RUN),
        lacking=f"{_NOT_STABLE}, or deliver nothing",
        supports=_ANY_CELL - _DISCARDING,
    ),
    Check(
        "conservation",
        "each packet is delivered, lost or still queued",
        _conservation,
        needs=(DESCRIBED, _ARRIVALS),
        lacking="no packets were counted",
        settling=False,
        supports=_ANY_CELL,
    ),
    Check(
        "carried",
        "throughput <= arrivals, and equal if stable and nothing is lost",
        _carried,
        needs=(DESCRIBED, _ARRIVALS, _LONG_RUN),
        supports=_ANY_CELL - {Feature.COST},
    ),
    Check(
        "load_bound",
        "a stable cell's load is at most its proven limit",
        _within_load_bound,
        lambda policy: policy.followable,
        (DESCRIBED, _ARRIVALS, _LONG_RUN, _LOSSLESS),
        f"{_NOT_STABLE}, or no bound is stored",
        supports=_ANY_CELL,
    ),
    Check(
        "latency_floor",
        "latency >= the wait for the channel and within a burst",
        _above_latency_floor,
        needs=(DESCRIBED, _ARRIVALS, _LONG_RUN, _LOSSLESS),
        lacking=f"{_NOT_STABLE}, or nothing arrives",
        supports=_ANY_CELL - {Feature.CHAINS},
    ),
    Check(
        "missed_bound",
        "missed >= missed_bound",
        _above_missed_bound,
        lambda policy: policy.followable,
        (DESCRIBED, _has(Feature.DEADLINE, "no deadline"), _LONG_RUN),
        "no bound is stored",
        supports=_ANY_CELL,
    ),
    Check(
        "window",
        "no user has more packets in flight than its window",
        _within_window,
        needs=(DESCRIBED, _has(Feature.WINDOW, "no window")),
        lacking="the cell was not simulated",
        settling=False,
        supports=_ANY_CELL,
    ),
)
