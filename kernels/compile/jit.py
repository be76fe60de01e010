"""numba's options, in one place.

Kernels release the GIL, so that a worker's heartbeat goes on. They use no fast-math flags, so that
a result is the same on every machine and in every batch. They allocate nothing: Python hands them
their arrays, which spares reference counting and much of the compile time.

Some options, the disk cache and `linking.py` go beyond numba's public interfaces. Under a numba
that lacks them, the kernels give the same numbers and take longer to compile.
"""

import contextlib
import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def _if_known(**options: bool) -> dict[str, bool]:
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


_OPTIONS = {"nogil": True, "error_model": "numpy"} | _if_known(no_cfunc_wrapper=True, _nrt=False)
_INLINE = _if_known(no_cpython_wrapper=True, forceinline=True)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, and keep it on disk where a folder is writable."""
    return _kernel(function, "LeanCompiler")


def branching_kernel(function: Function) -> Function:
    """Compile a kernel that has no loop worth unrolling or vectorising, in less time."""
    return _kernel(function, "BriefCompiler")


def _kernel(function: Function, pipeline: str) -> Function:
    options: dict[str, Any] = dict(_OPTIONS)
    with contextlib.suppress(ImportError, AttributeError):
        from . import linking

        options["pipeline_class"] = getattr(linking, pipeline)
    compiled = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        _keep_on_disk(compiled, function)
        with contextlib.suppress(AttributeError):
            once = compiled._cache.compile_once
            compiled.compile = functools.partial(once, compiled, compiled.compile)
    return cast(Function, compiled)


def inline(function: Function) -> Function:
    """Compile a function that only kernels call. Calling it from Python would crash."""
    options = _OPTIONS | _INLINE
    if _INLINE and not numba.config.DISABLE_JIT:
        with contextlib.suppress(ImportError, AttributeError):
            from .linking import compile_as_part

            return cast(Function, compile_as_part(function, options))
    return cast(Function, numba.njit(**options)(function))


def callback(function: Callable[..., Any], signature: Any, source: Any) -> Any:
    """Compile a function that kernels call by its `address`, and keep it on disk too.

    It is kept under the name of `source`, the function that it wraps, and goes stale with that.
    """
    try:
        from numba.core.ccallback import CFunc

        types = (signature.args, signature.return_type)
        compiled = CFunc(function, types, locals={}, options={"error_model": "numpy"})
        _keep_on_disk(compiled, source)
        compiled.compile()
    except (ImportError, AttributeError, TypeError):
        return numba.cfunc(signature, error_model="numpy")(function)
    return compiled


def _keep_on_disk(compiled: Any, function: Callable[..., Any]) -> None:
    with contextlib.suppress(Exception):  # no folder is writable, or numba's internals differ
        from .cache import Cache

        compiled._cache = Cache(function)
