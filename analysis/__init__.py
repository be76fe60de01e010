"""Metrics, checks, capacity regions, trace fitting and figures. Each loads when first used."""

from importlib import import_module
from typing import Any

# Public name: the module that defines it.
_EXPORTS = {
    "Trace": "traces.trace",
    "fit_trace": "traces.fitting",
    "read_trace": "traces.reading",
    "replay_trace": "traces.replaying",
    "capacity_bracket": "capacity",
    "genie_pentagon": "capacity",
    "genie_sum_capacity": "capacity",
    "inner_hull": "capacity",
    "outer_polyhedron": "capacity",
    "two_user_capacity": "capacity",
    "genie_region": "genie",
    "Verdict": "regions",
    "capacity_region": "regions",
    "classify_rates": "regions",
    "check_bounds": "checks",
    "worst_loss": "findings",
    "plot_loss": "figures",
    "plot_region": "figures",
    "plot_throughput": "figures",
    "save_figure": "figures",
    "write_report": "report",
    "pct_feedback": "metrics",
    "pct_genie": "metrics",
    "pct_subopt": "metrics",
}

__all__ = list(_EXPORTS)


def __getattr__(name: str) -> Any:
    if name not in _EXPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_EXPORTS[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *_EXPORTS})
