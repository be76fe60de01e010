"""The results that a solver may give beside the throughput, each declared once.

`Result`, `solve` and the variables of a store all follow from this table. Values are floats, and
NaN where a cell has none. Rates are unweighted packets per slot, and a name that ends in `_error`
is a 95% half-width.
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


def _error_of(name: str, along: str | None = None) -> Measure:
    return Measure(f"{name}_error", f"95% half-width of {name}", along, detail=name != "latency")


_MEASURES = (
    # Who gets what
    Measure("class_throughput", "mean rate of a class's users", USER_CLASS),
    _error_of("class_throughput", USER_CLASS),
    Measure("min_rate", "rate of the user that gets least"),
    _error_of("min_rate"),
    Measure("jain", "Jain's index of the users' rates"),
    _error_of("jain"),
    Measure("geometric_mean", "geometric mean of the users' rates"),
    _error_of("geometric_mean"),
    Measure("fair_bound", "proven upper bound on geometric_mean", detail=True),
    Measure("class_share", "a class's rate over round robin's", USER_CLASS, detail=True),
    Measure("min_share", "least of a user's rate over round robin's", detail=True),
    Measure("min_share_user", "the user that has min_share", detail=True),
    # Queues
    Measure("latency", "mean slots from a packet's arrival to its delivery; inf if unstable"),
    _error_of("latency"),
    Measure("latency_median", "median latency"),
    Measure("latency_p99", "99th percentile of the latency"),
    Measure("latency_quantiles", "quantiles of the latency", QUANTILE, detail=True),
    Measure("dropped", "share of the arriving packets that found the buffer full"),
    Measure("stable", "whether the queues stay bounded; missing if not settled", flag=True),
    Measure("load_bound", "proven upper bound on the factor on arrival", detail=True),
    Measure("offered", "packets that arrived per slot", detail=True),
    Measure("backlog", "mean number of packets that have arrived and are undelivered", detail=True),
    _error_of("backlog"),
    Measure("delivered", "packets that were counted as delivered, per slot", detail=True),
    Measure("backlog_growth", "packets by which the backlog grew, per slot", detail=True),
    Measure("class_latency", "mean latency of a class's packets", USER_CLASS, detail=True),
    _error_of("class_latency", USER_CLASS),
    Measure("class_latency_median", "median latency of a class", USER_CLASS, detail=True),
    Measure("class_latency_p99", "99th percentile of a class's latency", USER_CLASS, detail=True),
    Measure("class_dropped", "share of a class's packets dropped", USER_CLASS, detail=True),
    Measure("class_stable", "whether a class's queues stay bounded", USER_CLASS, True, True),
)

MEASURES = {measure.name: measure for measure in _MEASURES}
