"""Metrics, checks, capacity regions, trace fitting and figures. Each loads when first used."""

from importlib import import_module
from typing import TYPE_CHECKING

from .registration import register_environment as _register_environment

if TYPE_CHECKING:
    from ..kernels.schedulers.running.comparison import compare
    from .capacity.bounds import (
        capacity_bracket,
        genie_pentagon,
        genie_sum_capacity,
        inner_hull,
        outer_polyhedron,
        two_user_capacity,
    )
    from .capacity.classes import ClassRegion, class_region
    from .capacity.genie import genie_region
    from .capacity.regions import Verdict, capacity_region, classify_rates
    from .checks.checking import check_bounds
    from .environment import DownlinkEnv
    from .fairness import fair_bound
    from .plots.canvas import save_figure
    from .plots.maps import plot_loss
    from .plots.measures import (
        plot_latency,
        plot_latency_distribution,
        plot_measure,
        plot_throughput,
    )
    from .plots.regions import plot_region
    from .report.page import write_report
    from .results.metrics import pct_feedback, pct_genie, pct_subopt, worst_loss
    from .sizing.load import MaxLoad, max_load
    from .traces.fitting import fit_trace
    from .traces.reading import read_trace
    from .traces.replaying import replay_trace
    from .traces.trace import Trace

__all__ = [
    "ClassRegion",
    "DownlinkEnv",
    "MaxLoad",
    "Trace",
    "Verdict",
    "capacity_bracket",
    "capacity_region",
    "check_bounds",
    "class_region",
    "classify_rates",
    "compare",
    "fair_bound",
    "fit_trace",
    "genie_pentagon",
    "genie_region",
    "genie_sum_capacity",
    "inner_hull",
    "max_load",
    "outer_polyhedron",
    "pct_feedback",
    "pct_genie",
    "pct_subopt",
    "plot_latency",
    "plot_latency_distribution",
    "plot_loss",
    "plot_measure",
    "plot_region",
    "plot_throughput",
    "read_trace",
    "replay_trace",
    "save_figure",
    "two_user_capacity",
    "worst_loss",
    "write_report",
]

_HOMES = {
    "DownlinkEnv": "environment",
    "MaxLoad": "sizing.load",
    "max_load": "sizing.load",
    "compare": ".kernels.schedulers.running.comparison",
    "ClassRegion": "capacity.classes",
    "class_region": "capacity.classes",
    "plot_latency": "plots.measures",
    "plot_latency_distribution": "plots.measures",
    "plot_measure": "plots.measures",
    "Trace": "traces.trace",
    "Verdict": "capacity.regions",
    "capacity_bracket": "capacity.bounds",
    "capacity_region": "capacity.regions",
    "check_bounds": "checks.checking",
    "classify_rates": "capacity.regions",
    "fair_bound": "fairness",
    "fit_trace": "traces.fitting",
    "genie_pentagon": "capacity.bounds",
    "genie_region": "capacity.genie",
    "genie_sum_capacity": "capacity.bounds",
    "inner_hull": "capacity.bounds",
    "outer_polyhedron": "capacity.bounds",
    "pct_feedback": "results.metrics",
    "pct_genie": "results.metrics",
    "pct_subopt": "results.metrics",
    "plot_loss": "plots.maps",
    "plot_region": "plots.regions",
    "plot_throughput": "plots.measures",
    "read_trace": "traces.reading",
    "replay_trace": "traces.replaying",
    "save_figure": "plots.canvas",
    "two_user_capacity": "capacity.bounds",
    "worst_loss": "results.metrics",
    "write_report": "report.page",
}

_register_environment()

# Hidden from type checkers, which would take it to mean that any name exists.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
