"""Refusing workers that run another arqcube or another Python."""

import functools
import pickle
import sys
from collections.abc import Callable
from importlib import metadata
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from ...kernels.errors import InputError
from ...kernels.solvers.registry import KERNEL_VERSIONS

PYTHON = f"Python {sys.version_info.major}.{sys.version_info.minor}"

# This travels as text. Dask would send a function as bytecode, which crashes another Python, or
# by its name, which fails where arqcube is missing.
_GUARD = """
import importlib, pickle, sys
found, result = "Python %d.%d" % sys.version_info[:2], None
if found == python:
    try:
        found = importlib.import_module(module).release()
    except Exception as error:
        found = "no usable arqcube (%s: %s)" % (type(error).__name__, error)
if found == expected and packed is not None:
    function, arguments = pickle.loads(packed)
    result = function(*arguments)
answer = (None if found == expected else found, result)
"""


@functools.cache
def _installed_version() -> str:
    metadata.version("numba")  # raises where it is missing, which an import of ours would not
    return metadata.version("arqcube")


def release() -> str:
    """Name this installation, down to its kernels."""
    kernels = ", ".join(f"{name} {version}" for name, version in sorted(KERNEL_VERSIONS.items()))
    return f"arqcube {_installed_version()} (kernels: {kernels})"


def pack(function: Callable[..., Any], *arguments: object) -> bytes:
    """Return a call as bytes, which the scheduler passes on without importing arqcube."""
    return bytes(cloudpickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL))


def guarded(expected: str, packed: bytes | None = None) -> tuple[Any, ...]:
    """Return a function and its arguments, which make a packed call on any worker.

    The answer is `(None, result)` from a worker that has the `expected` release and our Python.
    Any other worker makes no call, and answers `(what it has, None)`.
    """
    names = {"source": _GUARD, "python": PYTHON, "module": __name__, "expected": expected}
    return eval, "exec(source) or answer", {**names, "packed": packed}


def refusal(who: str, found: str) -> InputError:
    """Return the error for a worker or a scheduler that has something else installed."""
    ours = PYTHON if found.startswith("Python") else release()
    return InputError(
        f"cluster: {who} has {found}, but this process has {ours}. "
        "Install the same version throughout the cluster."
    )
