"""The results that a solver may give beside the throughput, each declared once.

`Result`, `solve` and the variables of a store all follow from this table. Values are floats, and
NaN where a cell has none. Rates are unweighted packets per slot. A name that ends in `_error` is a
95% half-width: where the interval is skewed, that of its longer side.
"""

from typing import NamedTuple

USER_CLASS, QUANTILE = "user_class", "quantile"
QUANTILES = (0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99, 0.999)


class Measure(NamedTuple):
    """`along` names a further dimension. A `flag` is 1 for true and 0 for false.

    `solve` leaves a `detail` out of its table, and prints it in JSON and CSV.
    """

    name: str
    description: str
    along: str | None = None
    flag: bool = False
    detail: bool = False


_ERRORS_IN_TABLE = ("latency", "missed", "aoi")  # those that a tolerance applies to


def _estimated(
    name: str, description: str, along: str | None = None, *, detail: bool = False
) -> tuple[Measure, Measure]:
    """Return a simulated measure and its half-width."""
    hidden = name not in _ERRORS_IN_TABLE
    error = Measure(f"{name}_error", f"95% half-width of {name}", along, detail=hidden)
    return Measure(name, description, along, detail=detail), error


def _of_class(name: str, description: str) -> tuple[Measure, Measure]:
    return _estimated(f"class_{name}", description, USER_CLASS, detail=True)


_MEASURES = (
    # Who gets what
    *_estimated("class_throughput", "mean rate of a class's users", USER_CLASS),
    *_estimated("min_rate", "rate of the user that gets least"),
    *_estimated("jain", "Jain's index of the users' rates"),
    *_estimated("geometric_mean", "geometric mean of the users' rates"),
    Measure("fair_bound", "proven upper bound on geometric_mean", detail=True),
    *_of_class("share", "a class's rate over round robin's"),
    *_estimated("min_share", "least of a user's rate over round robin's", detail=True),
    Measure("min_share_user", "the user that has min_share", detail=True),
    # Queues
    *_estimated("latency", "mean slots from a packet's arrival to its delivery; inf if unstable"),
    *_estimated("latency_median", "median latency"),
    *_estimated("latency_p99", "99th percentile of the latency"),
    *_estimated("latency_p999", "99.9th percentile of the latency", detail=True),
    *_estimated("latency_quantiles", "quantiles of the latency", QUANTILE, detail=True),
    *_estimated("dropped", "share of the arriving packets that found the buffer full"),
    *_estimated("discarded", "share of the arriving packets given up undelivered", detail=True),
    Measure("stable", "whether the queues stay bounded; missing if not settled", flag=True),
    Measure("load_bound", "proven upper bound on the factor on arrival", detail=True),
    *_estimated("offered", "packets that arrived per slot", detail=True),
    *_estimated(
        "backlog", "mean number of packets that have arrived and are undelivered", detail=True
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
    *_estimated("missed", "share of the packets with a deadline not delivered within it"),
    Measure("missed_bound", "proven lower bound on missed, for any scheduler"),
    *_of_class("missed", "share of a class's packets that missed their deadline"),
    Measure("class_missed_bound", "proven lower bound on class_missed", USER_CLASS, detail=True),
    Measure("window_used", "most of a user's window that was ever in use, as a share", detail=True),
    # Packets sent
    *_estimated("sends", "packets sent per slot"),
    *_estimated("sends_per_delivery", "packets sent for each one that got through"),
    *_of_class("sends", "packets sent per slot to one of a class's users"),
    *_of_class("sends_per_delivery", "a class's packets sent for each one that got through"),
    *_estimated("bler", "share of the first attempts that failed"),
    *_of_class("bler", "share of a class's first attempts that failed"),
    *_estimated("chosen_rate", "mean rate at which packets were sent"),
    *_of_class("chosen_rate", "mean rate at which a class's packets were sent"),
    # Age of information
    *_estimated("aoi", "mean age of information in slots, by the users' weights"),
    Measure("aoi_lower", "lower end of the interval around aoi", detail=True),
    Measure("aoi_upper", "upper end of the interval around aoi", detail=True),
    *_estimated("peak_aoi", "mean age of information just before it falls"),
    *_of_class("aoi", "mean age of information of a class's users"),
    *_of_class("peak_aoi", "mean peak age of information of a class's users"),
)

MEASURES = {measure.name: measure for measure in _MEASURES}
