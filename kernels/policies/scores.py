"""Scores of index policies, and how kernels call them.

A score is `score(belief, p, r, in_flight)`. It is compiled on its own and called by address, so the
solver and the simulator are compiled once, whatever the policy.
"""

import ctypes
import math
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from ..compile.jit import callback
from ..errors import InputError
from .policy import Policy
from .portable import PortableFunction

NO_SCORE = 0

_SIGNATURE = types.float64(types.float64, types.float64, types.float64, types.int64)
_POINTER = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_double] * 3, ctypes.c_int64)
_compiled: dict[str, Any] = {}


def score_address(policy: Policy) -> int:
    """Return where a policy's compiled score lies in this process. A score that raises is NaN."""
    if policy.score is None:
        return NO_SCORE
    if policy.key not in _compiled:
        _compiled[policy.key] = _compile(policy)
    return int(_compiled[policy.key].address)


def _compile(policy: Policy) -> Any:
    assert policy.score is not None
    if not isinstance(policy.score, PortableFunction):
        return callback(policy.score, _SIGNATURE)
    score = policy.score.rebuild(numba.njit(boundscheck=True))

    def guarded(belief: float, p: float, r: float, in_flight: int) -> float:
        try:
            return score(belief, p, r, in_flight)  # type: ignore[no-any-return]
        except Exception:
            return math.nan

    try:
        return numba.cfunc(_SIGNATURE)(guarded)
    except (numba.NumbaError, TypeError) as error:
        lines = [line.strip() for line in str(error).splitlines()]
        reason = " ".join([line for line in lines if line and "Failed in" not in line][:2])[:400]
        raise InputError(
            f"policy {policy.name!r} must be a function score(belief, p, r, in_flight) that "
            f"returns a number and that numba can compile. numba says: {reason}"
        ) from None


def failed_score(policy: Policy) -> InputError:
    return InputError(f"the score of policy {policy.name!r} raised an error or returned NaN")


def call_score(address: int, belief: float, p: float, r: float, in_flight: int) -> float:
    """Call the score at an address."""
    return float(_POINTER(address)(belief, p, r, in_flight))


@intrinsic  # type: ignore[untyped-decorator]
def _call(context: Any, address: Any, belief: Any, p: Any, r: Any, in_flight: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in arguments[1:]])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), arguments[1:])

    return types.float64(types.int64, *_SIGNATURE.args), generate


@overload(call_score)
def _call_score(address, belief, p, r, in_flight):  # type: ignore[no-untyped-def]
    return lambda address, belief, p, r, in_flight: _call(address, belief, p, r, in_flight)
