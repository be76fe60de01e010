"""Makes `gymnasium.make("arqcube/Downlink-v0")` work, without importing Gymnasium.

Importing it would slow the start of every command. So if it has not been imported yet, the
environment is registered at the end of its import, whenever that comes.
"""

import importlib.util
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

ENVIRONMENT, ENTRY_POINT = "arqcube/Downlink-v0", f"{__package__}.environment:DownlinkEnv"

_GYMNASIUM = "gymnasium"


def register_environment() -> None:
    """Register the environment now, or as soon as Gymnasium is imported."""
    if (gymnasium := sys.modules.get(_GYMNASIUM)) is not None:
        _register(gymnasium)
    elif not any(isinstance(finder, _Finder) for finder in sys.meta_path):
        sys.meta_path.insert(0, _Finder())


def _register(gymnasium: Any) -> None:
    if ENVIRONMENT not in gymnasium.registry:
        gymnasium.register(ENVIRONMENT, ENTRY_POINT)


class _Finder:
    """Finds Gymnasium as Python would, and has it loaded by a `_Loader`."""

    def __init__(self) -> None:
        self._searching = False

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if name != _GYMNASIUM or self._searching:
            return None
        self._searching = True
        try:
            spec: Any = importlib.util.find_spec(name)
        finally:
            self._searching = False
        if spec is None or spec.loader is None:
            return None
        spec.loader = _Loader(spec.loader)
        return spec  # type: ignore[no-any-return]


class _Loader:
    """Stands in for Gymnasium's own loader until the module runs."""

    def __init__(self, loader: Any) -> None:
        self._loader = loader

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loader, name)

    def exec_module(self, module: Any) -> None:
        module.__loader__ = module.__spec__.loader = self._loader
        self._loader.exec_module(module)
        _register(module)
