"""Refusing workers that run another arqcube."""

import functools
import pickle
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any

from ...kernels.errors import InputError
from ...kernels.solvers.registry import KERNEL_VERSIONS
from ...kernels.solvers.request import Settings
from ..planning.pieces import Piece
from .worker import compute_task

Remote = Callable[..., Any]


@functools.cache
def _installed_version() -> str:
    return metadata.version("arqcube")


def release() -> str:
    """Name this installation, down to its kernels."""
    kernels = ", ".join(f"{name} {version}" for name, version in sorted(KERNEL_VERSIONS.items()))
    return f"arqcube {_installed_version()} (kernels: {kernels})"


def pack(pieces: Sequence[Piece], settings: Settings) -> bytes:
    return pickle.dumps((compute_task, pieces, settings))


def guard() -> Remote:
    """Return a function that runs a packed task, or answers with its worker's release as text.

    Dask sends a nested function by value, and this one refers to nothing of ours. So it also runs
    where arqcube is missing or different, and the scheduler never has to import arqcube.
    """
    expected, module = release(), __name__

    def run_if_same_release(packed: bytes | None = None) -> Any:
        import importlib
        import pickle

        try:
            found = importlib.import_module(module).release()
        except Exception as error:
            found = f"no usable arqcube ({type(error).__name__}: {error})"
        if found != expected:
            return found
        if packed is None:
            return None
        function, *arguments = pickle.loads(packed)
        return function(*arguments)

    return run_if_same_release


def refusal(worker: str, found: str) -> InputError:
    return InputError(
        f"cluster: {worker} has {found}, but this process has {release()}. "
        "Install the same version on all workers."
    )
