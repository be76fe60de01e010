"""A user's function, packed with all that it refers to.

The pack travels to workers that do not have the user's file, and its digest changes whenever the
function, a function that it calls or a constant that it reads does.
"""

import hashlib
import importlib
import inspect
import marshal
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError


class _Import(NamedTuple):
    """A module that every worker has."""

    name: str


class _OwnModule(NamedTuple):
    """The part of a user's own module that a function reads."""

    members: dict[str, Any]


@dataclass(frozen=True)
class PortableFunction:
    digest: str
    source: str = field(compare=False)
    code: bytes = field(compare=False)
    defaults: tuple[Any, ...] = field(compare=False)
    names: dict[str, Any] = field(compare=False)
    cells: tuple[Any, ...] = field(compare=False)

    def rebuild(self, wrap: Callable[[Any], Any]) -> Any:
        """Return the function, with `wrap` applied to it and to the functions that it calls."""
        function = types.FunctionType(
            marshal.loads(self.code),
            {"__name__": "arqcube_policy", **{k: _unpack(v, wrap) for k, v in self.names.items()}},
            argdefs=self.defaults or None,
            closure=tuple(types.CellType(_unpack(value, wrap)) for value in self.cells),
        )
        return wrap(function)


def capture(function: object, what: str, callers: tuple[object, ...] = ()) -> PortableFunction:
    """Pack a plain or numba-decorated function. `what` names it in messages."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, types.FunctionType):
        raise InputError(f"{what} must be a plain function, not a {type(function).__name__}")
    if function in callers:
        raise InputError(f"{what} calls {function.__name__} recursively; write it as a loop")
    used, callers = _names_in(function.__code__), (*callers, function)
    names = {
        name: _pack(function.__globals__[name], used, what, callers)
        for name in used
        if name in function.__globals__
    }
    cells = tuple(
        _pack(cell.cell_contents, used, what, callers) for cell in function.__closure__ or ()
    )
    try:
        source = inspect.getsource(function)
    except (OSError, SyntaxError):
        source = ""
    defaults = function.__defaults__ or ()
    # The bytecode counts too: the file on disk may be newer than the function in memory.
    content = _describe((source, function.__code__, defaults, names, cells))
    digest = hashlib.sha256(content.encode()).hexdigest()[:16]
    return PortableFunction(
        digest, source, marshal.dumps(function.__code__), defaults, names, cells
    )


def _names_in(code: types.CodeType) -> list[str]:
    inner = [_names_in(const) for const in code.co_consts if isinstance(const, types.CodeType)]
    return sorted(set(code.co_names).union(*inner))


def _is_everywhere(module: str | None) -> bool:
    package = (module or "").partition(".")[0]
    return package in ("numpy", "numba") or package in sys.stdlib_module_names


def _pack(value: Any, used: list[str], what: str, callers: tuple[object, ...]) -> Any:
    if isinstance(value, types.ModuleType):
        if _is_everywhere(value.__name__):
            return _Import(value.__name__)
        members = {k: v for k, v in vars(value).items() if k in used}
        inner = (*callers, value)
        return _OwnModule(
            {
                name: _pack(member, used, what, inner)
                for name, member in members.items()
                if not any(member is caller for caller in inner)
            }
        )
    plain = getattr(value, "py_func", value)
    if isinstance(plain, types.FunctionType) and not _is_everywhere(plain.__module__):
        return capture(plain, what, callers)
    return value.copy() if isinstance(value, np.ndarray) else value


def _unpack(value: Any, wrap: Callable[[Any], Any]) -> Any:
    if isinstance(value, PortableFunction):
        return value.rebuild(wrap)
    if isinstance(value, _Import):
        return importlib.import_module(value.name)
    if isinstance(value, _OwnModule):
        module = types.ModuleType("arqcube_policy")
        vars(module).update({k: _unpack(v, wrap) for k, v in value.members.items()})
        return module
    return value


def _describe(value: Any) -> str:
    """Return a text that depends on a value's content, and not on where it lies in memory."""
    if isinstance(value, PortableFunction):
        return value.digest
    if isinstance(value, types.CodeType):
        return _describe((value.co_code, value.co_consts, value.co_names))
    if isinstance(value, np.ndarray):
        return _describe((value.dtype, value.shape, value.tobytes()))
    if isinstance(value, dict):
        return _describe(tuple(value.items()))
    if isinstance(value, tuple):
        return f"({','.join(map(_describe, value))})"
    if isinstance(value, frozenset):
        return _describe(tuple(sorted(map(_describe, value))))
    return str(getattr(value, "__qualname__", None) or repr(value))
