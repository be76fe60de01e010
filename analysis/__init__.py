"""Metrics, checks, capacity regions, trace fitting and figures. Each loads when first used."""

from importlib import import_module
from typing import Any

# Public name: the module that defines it.
_EXPORTS = {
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
