"""Scores of index policies, and how kernels call them.

A score is `score(belief, p, r, in_flight, queue, age, discount)`, of which a user's own takes the
first four, five or six. It is compiled on its own and called by address, so the solver and the
simulator are compiled once, whatever the policy.
"""

import ctypes
import math
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from ..compile.jit import callback
from ..errors import InputError
from .policy import Policy
from .portable import PortableFunction

NO_SCORE = 0

_SIGNATURE = types.float64(*[types.float64] * 3, *[types.int64] * 3, types.float64)
_POINTER = ctypes.CFUNCTYPE(*[ctypes.c_double] * 4, *[ctypes.c_int64] * 3, ctypes.c_double)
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
    checked = numba.njit(boundscheck=True)
    if isinstance(policy.score, PortableFunction):
        score = policy.score.rebuild(checked)
    elif policy.score.__code__.co_argcount == len(_SIGNATURE.args):
        return callback(policy.score, _SIGNATURE)
    else:
        score = checked(policy.score)

    taken = required_arguments(score.py_func if hasattr(score, "py_func") else score)

    def guarded(
        belief: float, p: float, r: float, in_flight: int, queue: int, age: int, discount: float
    ) -> float:
        try:
            return score(*(belief, p, r, in_flight, queue, age)[:taken])  # type: ignore[no-any-return]
        except Exception:
            return math.nan

    try:
        return numba.cfunc(_SIGNATURE)(guarded)
    except (numba.NumbaError, TypeError) as error:
        lines = [line.strip() for line in str(error).splitlines()]
        reason = " ".join([line for line in lines if line and "Failed in" not in line][:2])[:400]
        raise InputError(
            f"policy {policy.name!r} must be a function score(belief, p, r, in_flight) that "
            f"returns a number and that numba can compile. It may also take queue and age. "
            f"numba says: {reason}"
        ) from None


def required_arguments(function: Any) -> int:
    """Return how many arguments a user's score is given: 4, 5 or 6."""
    return int(min(max(function.__code__.co_argcount - len(function.__defaults__ or ()), 4), 6))


def failed_score(policy: Policy) -> InputError:
    return InputError(f"the score of policy {policy.name!r} raised an error or returned NaN")


def call_score(
    address: int,
    belief: float,
    p: float,
    r: float,
    in_flight: int,
    queue: int = 0,
    age: int = 0,
    discount: float = 1.0,
) -> float:
    """Call the score at an address."""
    return float(_POINTER(address)(belief, p, r, in_flight, queue, age, discount))


@intrinsic  # type: ignore[untyped-decorator]
def _call(context: Any, address: Any, known: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values = cgutils.unpack_tuple(builder, arguments[1])
        function = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(arguments[0], function.as_pointer()), values)

    return types.float64(types.int64, types.Tuple(_SIGNATURE.args)), generate


@overload(call_score)
def _call_score(address, belief, p, r, in_flight, queue=0, age=0, discount=1.0):  # type: ignore[no-untyped-def]
    return lambda address, belief, p, r, in_flight, queue=0, age=0, discount=1.0: _call(
        address, (belief, p, r, in_flight, queue, age, discount)
    )
