"""Metrics, checks, capacity regions, trace fitting and figures. Each loads when first used."""

from importlib import import_module
from typing import Any

# Public name: the module that defines it.
_EXPORTS = {
    "Trace": "traces.trace",
    "fit_trace": "traces.fitting",
    "read_trace": "traces.reading",
    "replay_trace": "traces.replaying",
    "capacity_bracket": "capacity.bounds",
    "genie_pentagon": "capacity.bounds",
    "genie_sum_capacity": "capacity.bounds",
    "inner_hull": "capacity.bounds",
    "outer_polyhedron": "capacity.bounds",
    "two_user_capacity": "capacity.bounds",
    "genie_region": "capacity.genie",
    "Verdict": "capacity.regions",
    "capacity_region": "capacity.regions",
    "classify_rates": "capacity.regions",
    "check_bounds": "checks.checking",
    "worst_loss": "results.findings",
    "plot_loss": "plots.figures",
    "plot_region": "plots.figures",
    "plot_throughput": "plots.figures",
    "save_figure": "plots.figures",
    "write_report": "report",
    "pct_feedback": "results.metrics",
    "pct_genie": "results.metrics",
    "pct_subopt": "results.metrics",
}

__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_EXPORTS[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS})
