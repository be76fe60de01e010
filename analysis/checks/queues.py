"""What must hold in a cell with arrivals."""

import math

import numpy as np

from ...kernels.arrays import Mask
from ...kernels.model.features import Feature
from .check import ANY_POLICY, DESCRIBED, FULL_QUEUES, Check, Claim, Condition
from .evidence import Evidence, Interval

_COUNTING = 1e-9  # the relative rounding in means of whole counts

_WITH_ARRIVALS = (ANY_POLICY | FULL_QUEUES | {Feature.QUEUES}) - {Feature.DISCOUNT}
_ARRIVALS = Condition(lambda known: known.features.get(Feature.QUEUES, False), "no arrivals")
_LONG_RUN = Condition(lambda known: np.isinf(known.horizon), "not the long run")
_NOT_STABLE = "the queues are not stable"


def _littles_law(known: Evidence, policy: str) -> Claim:
    """A packet is counted in the backlog once in each slot of its latency."""
    stable = known.cells.variable("stable", policy) == 1
    rate = np.where(stable, known.cells.variable("delivered", policy), np.nan)
    rate = np.where(rate > 0, rate, np.nan)
    backlog = known.measure("backlog", policy)
    return Claim(known.measure("latency", policy), backlog.low / rate, backlog.high / rate)


def _conservation(known: Evidence, policy: str) -> Claim:
    offered, dropped, delivered, growth = (
        known.cells.variable(name, policy)
        for name in ("offered", "dropped", "delivered", "backlog_growth")
    )
    left = offered * (1 - np.where(offered > 0, dropped, 0)) - growth
    slack = _COUNTING * offered
    return Claim(Interval(delivered, delivered, delivered), left - slack, left + slack)


def _carried(known: Evidence, policy: str) -> Claim:
    """Only a queue that drops nothing, and stays bounded, must carry all that arrives."""
    arriving = known.by_problem(
        lambda x: float(x.user_weights @ [queue.arrival for queue in x.queues]) if x.queues else 0
    )
    whole = (known.cells.variable("stable", policy) == 1) & _unlimited(known)
    return Claim(known.stored(policy), np.where(whole, arriving, -math.inf), arriving)


def _unlimited(known: Evidence) -> Mask:
    unlimited = known.by_problem(lambda x: all(queue.buffer is None for queue in x.queues or ()))
    return np.asarray(unlimited == 1)


def _within_load_bound(known: Evidence, policy: str) -> Claim:
    with np.errstate(divide="ignore"):
        load = 1 / known.cells.variable("load_bound", policy)
    stable = (known.cells.variable("stable", policy) == 1) & ~np.isnan(load)
    return Claim(Interval(load, load, load), most=np.where(stable, 1.0, np.nan))


QUEUE_CHECKS = (
    Check(
        "littles_law",
        "latency = backlog / packets delivered per slot",
        _littles_law,
        needs=(DESCRIBED, _ARRIVALS, _LONG_RUN),
        lacking=f"{_NOT_STABLE}, or deliver nothing",
        supports=_WITH_ARRIVALS,
    ),
    Check(
        "conservation",
        "each packet is delivered, dropped or still queued",
        _conservation,
        needs=(DESCRIBED, _ARRIVALS),
        lacking="no packets were counted",
        settling=False,
        supports=_WITH_ARRIVALS,
    ),
    Check(
        "carried",
        "throughput <= arrivals, and equal if stable with no buffer limit",
        _carried,
        needs=(DESCRIBED, _ARRIVALS, _LONG_RUN),
        supports=_WITH_ARRIVALS,
    ),
    Check(
        "load_bound",
        "a stable cell's load is at most its proven limit",
        _within_load_bound,
        lambda policy: policy.followable,
        (DESCRIBED, _ARRIVALS, _LONG_RUN, Condition(_unlimited, "a buffer is limited")),
        f"{_NOT_STABLE}, or no bound is stored",
        supports=_WITH_ARRIVALS,
    ),
)
