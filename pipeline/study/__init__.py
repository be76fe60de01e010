"""Study files and overrides, read into a checked `Study`."""

from typing import TYPE_CHECKING, Any

from .definition import Block, Study

if TYPE_CHECKING:
    from .loading import load_study

__all__ = ["Block", "Study", "load_study"]


def __getattr__(name: str) -> Any:
    # Workers and queries need the definitions, and should not wait for Hydra.
    if name == "load_study":
        from .loading import load_study

        return load_study
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
