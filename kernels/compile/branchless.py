"""A choice that compiles to a conditional move.

LLVM turns most choices in a loop into branches, and a branch on a random bit is mispredicted often.
"""

from typing import Any

from numba import types
from numba.extending import lower_builtin, type_callable


def pick(condition: bool, if_true: Any, if_false: Any) -> Any:
    """Return one of two values of the same type. This body runs when the JIT is off."""
    return if_true if condition else if_false


def _pick(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    choice = builder.select(*arguments)
    choice.set_metadata("unpredictable", builder.module.add_metadata([]))
    return choice


type_callable(pick)(lambda context: lambda condition, if_true, if_false: types.unliteral(if_true))
lower_builtin(pick, types.VarArg(types.Any))(_pick)
