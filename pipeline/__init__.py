"""Studies, their execution on Dask and their stores. Each name is imported when first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .search_path import LibrariesFirst

if TYPE_CHECKING:
    from .errors import RunError, StoreWarning
    from .runs import plan_study, run_study
    from .store.readers import open_cube, open_table, read_axes
    from .study import load_study
    from .summaries import Plan, RunSummary

__all__ = [
    "Plan",
    "RunError",
    "RunSummary",
    "StoreWarning",
    "load_study",
    "open_cube",
    "open_table",
    "plan_study",
    "read_axes",
    "run_study",
]

_HOMES = {
    "Plan": "summaries",
    "RunError": "errors",
    "RunSummary": "summaries",
    "StoreWarning": "errors",
    "load_study": "study",
    "open_cube": "store.readers",
    "open_table": "store.readers",
    "plan_study": "runs",
    "read_axes": "store.readers",
    "run_study": "runs",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with LibrariesFirst():
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
