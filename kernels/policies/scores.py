"""How kernels call a score.

A score is compiled on its own, inside a wrapper that takes a user's `Inputs` and hands on those
that the score names. Kernels call the wrapper by its address, so they are compiled once, whatever
the policy.
"""

import ctypes
import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ..compile.jit import callback
from ..compile.rows import record, row_type
from ..errors import InputError
from .inputs import Argument, Inputs
from .policy import Policy
from .portable import PortableFunction

NO_SCORE = 0

_ROW = row_type(Inputs)
_SIGNATURE = types.float64(numba.from_dtype(_ROW))
_POINTER = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p)
_WRAPPER = """
def wrapper(row):
    try:
        return score({arguments})
    except Exception:
        return nan
"""
_compiled: dict[object, Any] = {}


def score_address(policy: Policy) -> int:
    """Return where a policy's compiled score lies in this process. A score that raises is NaN."""
    if policy.score is None:
        return NO_SCORE
    key = policy.score, policy.arguments
    if key not in _compiled:
        _compiled[key] = _compile(policy)
    return int(_compiled[key].address)


def score_value(policy: Policy, **inputs: float) -> float:
    """Return a policy's score. Inputs that are left out are 0."""
    return call_score(score_address(policy), record(Inputs, **inputs))


def _compile(policy: Policy) -> Any:
    assert policy.score is not None
    checked, own = numba.njit(boundscheck=True), isinstance(policy.score, PortableFunction)
    if isinstance(policy.score, PortableFunction):
        wrapper = _wrapper(policy.score.rebuild(checked), policy.arguments)
    else:
        wrapper = _wrapper(numba.njit(error_model="numpy")(policy.score), policy.arguments)
    if numba.config.DISABLE_JIT:
        return _Uncompiled(wrapper)
    if not own:
        return callback(wrapper, _SIGNATURE, policy.score)
    try:
        return numba.cfunc(_SIGNATURE)(wrapper)
    except (numba.NumbaError, TypeError) as error:
        lines = [line.strip() for line in str(error).splitlines()]
        reason = " ".join([line for line in lines if line and "Failed in" not in line][:2])[:400]
        raise InputError(
            f"policy {policy.name!r} must be a function that returns a number and that numba can "
            f"compile. numba says: {reason}"
        ) from None


class _Uncompiled:
    """A wrapper with an address, for when the JIT is off."""

    def __init__(self, wrapper: Any) -> None:
        def at(address: int) -> Any:
            return wrapper(np.frombuffer(ctypes.string_at(address, _ROW.itemsize), _ROW)[0])

        self._function = _POINTER(at)
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value


def _wrapper(score: Any, arguments: tuple[Argument, ...]) -> Any:
    """Return the function of a row that calls a score. Its text holds only our own names."""
    defaults = getattr(score, "py_func", score).__defaults__ or ()
    known = {"__name__": __name__, "score": score, "nan": math.nan}
    known |= {f"default_{n}": x for n, x in enumerate(defaults, len(arguments) - len(defaults))}
    passed = [f"row.{x.input}" if x.input else f"default_{n}" for n, x in enumerate(arguments)]
    for place, argument in enumerate(arguments):
        if argument.optional:
            passed[place] += f" if row.queued else default_{place}"
    inputs = max((n + 1 for n, x in enumerate(arguments) if x.input), default=0)
    exec(_WRAPPER.format(arguments=", ".join(passed[:inputs])), known)
    return known["wrapper"]


def failed_score(policy: Policy) -> InputError:
    return InputError(f"the score of policy {policy.name!r} raised an error or returned NaN")


def call_score(address: int, row: Inputs) -> float:
    """Call the score at an address."""
    return float(_POINTER(address)(row.tobytes()))  # type: ignore[attr-defined]


@intrinsic  # type: ignore[untyped-decorator]
def _call(context: Any, address: Any, row: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = ir.FunctionType(ir.DoubleType(), [arguments[1].type])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), arguments[1:])

    return types.float64(types.int64, row), generate


@overload(call_score)
def _call_score(address, row):  # type: ignore[no-untyped-def]
    return lambda address, row: _call(address, row)
