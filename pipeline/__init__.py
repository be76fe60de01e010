"""Studies, their execution on Dask and their stores. Each name is imported when first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .search_path import LibrariesFirst

if TYPE_CHECKING:
    from .compiling import compile_kernels
    from .editing import DropSummary, MergeSummary, clear_drop, drop_cells, merge_stores, undo_drop
    from .errors import RunError, StoreWarning
    from .info import StoreInfo, store_info
    from .refining import RefineSummary, refine_store
    from .runs import plan_study, run_study
    from .sizing import StudyLoad, max_load
    from .store.readers import open_cube, open_table, read_axes
    from .study import load_study
    from .summaries import Plan, RunSummary

__all__ = [
    "DropSummary",
    "MergeSummary",
    "Plan",
    "RefineSummary",
    "RunError",
    "RunSummary",
    "StoreInfo",
    "StoreWarning",
    "StudyLoad",
    "clear_drop",
    "compile_kernels",
    "drop_cells",
    "load_study",
    "max_load",
    "merge_stores",
    "open_cube",
    "open_table",
    "plan_study",
    "read_axes",
    "refine_store",
    "run_study",
    "store_info",
    "undo_drop",
]

_HOMES = {
    **dict.fromkeys(("DropSummary", "clear_drop", "drop_cells", "undo_drop"), "editing"),
    **dict.fromkeys(("MergeSummary", "merge_stores"), "editing"),
    **dict.fromkeys(("RefineSummary", "refine_store"), "refining"),
    **dict.fromkeys(("StoreInfo", "store_info"), "info"),
    **dict.fromkeys(("StudyLoad", "max_load"), "sizing"),
    "compile_kernels": "compiling",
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
