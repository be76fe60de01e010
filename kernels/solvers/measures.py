"""The results that a solver may give beside the throughput, each declared once.

`Result`, `solve` and the variables of a store all follow from this table. Values are floats, and
NaN where a cell has none. Rates are unweighted packets per slot. A name that ends in `_error` is a
95% half-width: where the interval is skewed, that of its longer side.
"""

import math
from typing import NamedTuple

USER_CLASS, QUANTILE = "user_class", "quantile"
QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)
MORE, LESS = 1, -1  # is better


class Words(NamedTuple):
    """How tables, findings and figures present a measure, and the same measure by class.

    The measure lies from 0 to `most`. `bound` names the measure that no policy can do better
    than. A default table has it in a study with one of the `aims`, and by class too under those
    of `class_aims`. `quantile` says which quantile of the latency it is.
    """

    title: str
    unit: str = ""
    better: int = 0
    most: float = math.inf
    bound: str = ""
    aims: tuple[str, ...] = ()
    class_aims: tuple[str, ...] = ()
    quantile: float | None = None


class Measure(NamedTuple):
    """`along` names a further dimension. A `flag` is 1 for true and 0 for false.

    `solve` leaves a `detail` out of its table, and prints it in JSON and CSV. The report offers
    the measures that have `words`.
    """

    name: str
    description: str
    along: str | None = None
    flag: bool = False
    detail: bool = False
    words: Words | None = None


# What a study can be about. Of those that a cell has, the first is its aim.
AIMS = ("aoi", "missed", "latency", "throughput")
_AGES, _MISSES, _LATENCY, _THROUGHPUT = ((aim,) for aim in AIMS)
_QUEUES = _MISSES + _LATENCY
_RATE = "packets per slot"

_ERRORS_IN_TABLE = ("latency", "missed", "aoi")  # those that a tolerance applies to


def _estimated(
    name: str,
    description: str,
    along: str | None = None,
    *,
    detail: bool = False,
    words: Words | None = None,
) -> tuple[Measure, Measure]:
    """Return a simulated measure and its half-width."""
    hidden = name not in _ERRORS_IN_TABLE
    error = Measure(f"{name}_error", f"95% half-width of {name}", along, detail=hidden)
    return Measure(name, description, along, detail=detail, words=words), error


def _of_class(name: str, description: str, words: Words | None = None) -> tuple[Measure, Measure]:
    """Without `words`, it has those of the cell's measure of that name."""
    return _estimated(f"class_{name}", description, USER_CLASS, detail=True, words=words)


_MEASURES = (
    # Who gets what
    *_estimated(
        "class_throughput",
        "mean rate of a class's users",
        USER_CLASS,
        words=Words("rate of a user", _RATE, MORE, class_aims=_THROUGHPUT),
    ),
    *_estimated(
        "min_rate",
        "rate of the user that gets least",
        words=Words("least rate of a user", _RATE, MORE, aims=_THROUGHPUT),
    ),
    *_estimated(
        "jain",
        "Jain's index of the users' rates",
        words=Words("Jain's index", "", MORE, 1, aims=_THROUGHPUT),
    ),
    *_estimated(
        "geometric_mean",
        "geometric mean of the users' rates",
        words=Words(
            "geometric mean of the rates", _RATE, MORE, bound="fair_bound", aims=_THROUGHPUT
        ),
    ),
    Measure("fair_bound", "proven upper bound on geometric_mean", detail=True),
    *_of_class(
        "share",
        "a class's rate over round robin's",
        words=Words("rate over round robin's", "", MORE),
    ),
    *_estimated("min_share", "least of a user's rate over round robin's", detail=True),
    Measure("min_share_user", "the user that has min_share", detail=True),
    # Queues
    *_estimated(
        "latency",
        "mean slots from a packet's arrival to its delivery; inf if unstable",
        words=Words("mean latency", "slots", LESS, aims=_QUEUES, class_aims=_LATENCY),
    ),
    *_estimated(
        "latency_median",
        "median latency",
        words=Words("median latency", "slots", LESS, quantile=0.5),
    ),
    *_estimated(
        "latency_p99",
        "99th percentile of the latency",
        words=Words("99th-percentile latency", "slots", LESS, aims=_QUEUES, quantile=0.99),
    ),
    *_estimated(
        "latency_p999",
        "99.9th percentile of the latency",
        detail=True,
        words=Words("99.9th-percentile latency", "slots", LESS, quantile=0.999),
    ),
    *_estimated("latency_quantiles", "quantiles of the latency", QUANTILE, detail=True),
    *_estimated(
        "dropped",
        "share of the arriving packets that found the buffer full",
        words=Words("share dropped", "", LESS, 1, aims=AIMS),
    ),
    *_estimated(
        "discarded",
        "share of the arriving packets given up undelivered",
        detail=True,
        words=Words("share discarded", "", LESS, 1, aims=_QUEUES),
    ),
    Measure(
        "stable",
        "whether the queues stay bounded; missing if not settled",
        flag=True,
        words=Words("stable", aims=AIMS),
    ),
    Measure("load_bound", "proven upper bound on the factor on arrival", detail=True),
    *_estimated("offered", "packets that arrived per slot", detail=True),
    *_estimated(
        "backlog",
        "mean number of packets that have arrived and are undelivered",
        detail=True,
        words=Words("mean backlog", "packets", LESS),
    ),
    *_estimated("delivered", "packets that were counted as delivered, per slot", detail=True),
    *_estimated("backlog_growth", "packets by which the backlog grew, per slot", detail=True),
    *_of_class("latency", "mean latency of a class's packets"),
    *_of_class("latency_median", "median latency of a class"),
    *_of_class("latency_p99", "99th percentile of a class's latency"),
    *_of_class("latency_p999", "99.9th percentile of a class's latency"),
    *_of_class("dropped", "share of a class's packets dropped"),
    *_of_class("discarded", "share of a class's packets given up undelivered"),
    Measure("class_stable", "whether a class's queues stay bounded", USER_CLASS, True, True),
    # Deadlines and windows
    *_estimated(
        "missed",
        "share of the packets with a deadline not delivered within it",
        words=Words("share of deadlines missed", "", LESS, 1, "missed_bound", _MISSES, _MISSES),
    ),
    Measure(
        "missed_bound",
        "proven lower bound on missed, for any scheduler",
        words=Words("least share missed", most=1, aims=_MISSES),
    ),
    *_of_class("missed", "share of a class's packets that missed their deadline"),
    Measure("class_missed_bound", "proven lower bound on class_missed", USER_CLASS, detail=True),
    Measure("window_used", "most of a user's window that was ever in use, as a share", detail=True),
    # Packets sent
    *_estimated(
        "sends",
        "packets sent per slot",
        words=Words("packets sent", "per slot", aims=_THROUGHPUT + _AGES),
    ),
    *_estimated(
        "sends_per_delivery",
        "packets sent for each one that got through",
        words=Words("sends per delivery", "", LESS, aims=_THROUGHPUT),
    ),
    *_of_class("sends", "packets sent per slot to one of a class's users"),
    *_of_class("sends_per_delivery", "a class's packets sent for each one that got through"),
    *_estimated(
        "bler",
        "share of the first attempts that failed",
        words=Words("error rate of first attempts", most=1, aims=_THROUGHPUT),
    ),
    *_of_class("bler", "share of a class's first attempts that failed"),
    *_estimated(
        "chosen_rate",
        "mean rate at which packets were sent",
        words=Words("mean rate chosen", "packets per send", aims=_THROUGHPUT),
    ),
    *_of_class("chosen_rate", "mean rate at which a class's packets were sent"),
    # Age of information
    *_estimated(
        "aoi",
        "mean age of information in slots, by the users' weights",
        words=Words("mean age", "slots", LESS, aims=_AGES, class_aims=_AGES),
    ),
    Measure("aoi_lower", "lower end of the interval around aoi", detail=True),
    Measure("aoi_upper", "upper end of the interval around aoi", detail=True),
    *_estimated(
        "peak_aoi",
        "mean age of information just before it falls",
        words=Words("peak age", "slots", LESS, aims=_AGES),
    ),
    *_of_class("aoi", "mean age of information of a class's users"),
    *_of_class("peak_aoi", "mean peak age of information of a class's users"),
)

MEASURES = {measure.name: measure for measure in _MEASURES}
