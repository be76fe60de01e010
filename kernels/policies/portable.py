"""A user's function, packed with all that it reads.

The pack travels to workers that do not have the user's file, and its digest changes whenever the
function, a function that it calls or a constant that it reads does. A value whose content cannot be
packed is refused, since a stored result could otherwise outlive a change to it.
"""

import collections
import dis
import enum
import hashlib
import importlib
import inspect
import marshal
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError

_MODULE = "arqcube_policy"
_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))
_MATHEMATICAL = {"e", "euler_gamma", "inf", "nan", "newaxis", "pi", "tau"}
_UNREPEATABLE = ("random", "numpy.random", "secrets")

Chain = tuple[str, ...]  # a name, and the attributes that are then taken of it in turn


class _Import(NamedTuple):
    """A module that every worker has."""

    name: str


class _Module(NamedTuple):
    """The part of a module that a function reads."""

    members: dict[str, Any]


class _Class(NamedTuple):
    """An enumeration with its members, or a named tuple with its fields and their defaults."""

    name: str
    base: str
    fields: tuple[str, ...]
    values: tuple[Any, ...]


class _Instance(NamedTuple):
    """A member of an enumeration, by name, or a named tuple, by its entries."""

    of: _Class
    content: Any


@dataclass(frozen=True)
class PortableFunction:
    digest: str
    source: str = field(compare=False)
    code: bytes = field(compare=False)
    defaults: tuple[Any, ...] = field(compare=False)
    keywords: dict[str, Any] = field(compare=False)
    names: dict[str, Any] = field(compare=False)
    cells: tuple[Any, ...] = field(compare=False)

    def rebuild(self, wrap: Callable[[Any], Any]) -> Any:
        """Return the function, with `wrap` applied to it and to the functions that it calls."""
        return _Unpacker(wrap).unpack(self)


def capture(function: object, what: str, callers: tuple[object, ...] = ()) -> PortableFunction:
    """Pack a plain or numba-decorated function. `what` names it in messages."""
    function = getattr(function, "py_func", function)
    if not isinstance(function, types.FunctionType):
        raise InputError(f"{what} must be a plain function, not a {type(function).__name__}")
    if function in callers:
        raise InputError(f"{what} calls {function.__name__} recursively; write it as a loop")
    code = function.__code__
    packer = _Packer(what, (*callers, function), code)
    read = sorted({chain[0] for chain in _chains(code, "LOAD_GLOBAL")} & set(function.__globals__))
    names = {name: packer.pack(function.__globals__[name], (name,)) for name in read}
    enclosed = zip(code.co_freevars, function.__closure__ or (), strict=True)
    cells = tuple(packer.pack(cell.cell_contents, (name,)) for name, cell in enclosed)
    defaults = packer.pack(function.__defaults__ or (), ("a default argument",))
    keywords = {k: packer.pack(v, (k,)) for k, v in (function.__kwdefaults__ or {}).items()}
    try:
        source = inspect.getsource(function)
    except (OSError, SyntaxError):
        source = ""
    # The bytecode counts too: the file on disk may be newer than the function in memory.
    content = _describe((source, code, defaults, names | keywords, cells))
    content += "" if source else repr(code.co_varnames)
    digest = hashlib.sha256(content.encode()).hexdigest()[:16]
    return PortableFunction(digest, source, marshal.dumps(code), defaults, keywords, names, cells)


def _chains(code: types.CodeType, *loads: str) -> Iterator[Chain]:
    """Yield what each of some kinds of load reads, in a function and in those inside it."""
    chain: Chain = ()
    for step in dis.get_instructions(code):
        if chain and step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            chain = (*chain, step.argval)
        elif step.opname != "EXTENDED_ARG":
            if chain:
                yield chain
            chain = (step.argval,) if step.opname in loads else ()
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _chains(inner, *loads)


def _is_library(name: object, file: object) -> bool:
    """Whether every worker has a module. A user's own `signal.py` is not the standard one."""
    package = str(name).partition(".")[0]
    if package not in sys.stdlib_module_names:
        return package in ("numpy", "numba")
    homes = [
        sysconfig.get_path("stdlib"),
        sysconfig.get_config_var("DESTSHARED") or sys.base_prefix,
    ]
    return file is None or any(Path(str(file)).is_relative_to(home) for home in homes)


def _library_of(value: Any) -> str | None:
    """Return the module that defines a function, a class or a dtype, if every worker has it."""
    if isinstance(value, types.FunctionType):
        name, file = (value.__globals__.get(key) for key in ("__name__", "__file__"))
    else:
        owner = getattr(value, "__self__", None)
        made_by = type(value if owner is None or isinstance(owner, types.ModuleType) else owner)
        name = getattr(value, "__module__", None) or made_by.__module__
        file = getattr(sys.modules.get(name), "__file__", None)
    return str(name) if _is_library(name, file) else None


class _Packer:
    """Turns the values that one function reads into plain data."""

    def __init__(self, what: str, callers: tuple[object, ...], code: types.CodeType) -> None:
        self._what, self._callers = what, callers
        self._chains = set(_chains(code, "LOAD_GLOBAL", "LOAD_DEREF"))
        self._attributes = {name for chain in _chains(code, *dis.opname) for name in chain[1:]}

    def pack(self, value: Any, chain: Chain) -> Any:
        if type(value) in _PLAIN:
            return value
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return value.copy()
        if type(value) is tuple:
            return tuple(self.pack(entry, chain) for entry in value)
        if isinstance(value, types.ModuleType):
            return self._module(value, chain)
        if isinstance(value, enum.Enum):
            return _Instance(self.pack(type(value), chain), value.name)
        if isinstance(value, tuple) and hasattr(value, "_fields"):
            return _Instance(self.pack(type(value), chain), self.pack(tuple(value), chain))
        if isinstance(value, enum.EnumMeta):
            members: dict[str, Any] = dict(value.__members__)
            base = "IntEnum" if issubclass(value, enum.IntEnum) else "Enum"
            values = self.pack(tuple(member.value for member in members.values()), chain)
            return _Class(value.__name__, base, tuple(members), values)
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            defaults = self.pack(tuple(getattr(value, "_field_defaults", {}).values()), chain)
            return _Class(value.__name__, "tuple", value._fields, defaults)
        return self._callable(getattr(value, "py_func", value), chain)

    def _callable(self, value: Any, chain: Chain) -> Any:
        library, kind = _library_of(value), type(value)
        if library is None and isinstance(value, types.FunctionType):
            return capture(value, self._what, self._callers)
        if library and library.removeprefix("_").startswith(_UNREPEATABLE):
            raise self._refusal(chain, "which draws random numbers that no seed of ours controls")
        named = hasattr(value, "__qualname__") or kind is np.ufunc or isinstance(value, np.dtype)
        wrapper = kind.__module__.startswith(("numba", "ctypes", "functools"))
        if library and (kind.__module__.startswith("numba.core.types") or (named and not wrapper)):
            return value
        raise self._refusal(chain, f"a {kind.__name__}, in which a change could not be noticed")

    def _module(self, module: types.ModuleType, chain: Chain) -> _Import | _Module:
        rests = [x[len(chain) :] for x in self._chains if x[: len(chain)] == chain]
        # A module that is given another name may be asked for any of the function's attributes.
        read = {rest[0] for rest in rests if rest} if rests and all(rests) else self._attributes
        if len(chain) > 8:  # modules that import each other
            return _Module({})
        members = {
            name: self.pack(getattr(module, name), (*chain, name))
            for name in sorted(read)
            if hasattr(module, name)
        }
        if not _is_library(module.__name__, getattr(module, "__file__", None)):
            return _Module(members)
        data = (*_PLAIN, tuple, np.ndarray, np.generic, PortableFunction)
        fixed = (
            name in _MATHEMATICAL or isinstance(x, _Import) or not isinstance(x, data)
            for name, x in members.items()
        )
        return _Import(module.__name__) if all(fixed) else _Module(members)

    def _refusal(self, chain: Chain, why: str) -> InputError:
        return InputError(
            f"{self._what} reads {'.'.join(chain)}, {why}. A score may read numbers, NumPy arrays, "
            "tuples, named tuples, enumerations, plain functions, math and NumPy"
        )


class _Unpacker:
    """Rebuilds packed values. Functions that shared a class share it again."""

    def __init__(self, wrap: Callable[[Any], Any]) -> None:
        self._wrap = wrap
        self._classes: dict[str, Any] = {}

    def unpack(self, value: Any) -> Any:
        if isinstance(value, PortableFunction):
            return self._wrap(self._function(value))
        if isinstance(value, _Import):
            return importlib.import_module(value.name)
        if isinstance(value, _Module):
            module = types.ModuleType(_MODULE)
            vars(module).update(self.unpack(value.members))
            return module
        if isinstance(value, _Class):
            return self._classes.setdefault(_describe(value), self._class(value))
        if isinstance(value, _Instance):
            made, content = self.unpack(value.of), self.unpack(value.content)
            return made(*content) if value.of.base == "tuple" else made[content]
        if isinstance(value, dict):
            return {name: self.unpack(entry) for name, entry in value.items()}
        return tuple(map(self.unpack, value)) if isinstance(value, tuple) else value

    def _function(self, packed: PortableFunction) -> types.FunctionType:
        function = types.FunctionType(
            marshal.loads(packed.code),
            {"__name__": _MODULE, **self.unpack(packed.names)},
            argdefs=self.unpack(packed.defaults) or None,
            closure=tuple(map(types.CellType, self.unpack(packed.cells))),
        )
        function.__kwdefaults__ = self.unpack(packed.keywords) or None
        return function

    def _class(self, packed: _Class) -> Any:
        values = self.unpack(packed.values)
        if packed.base == "tuple":
            return collections.namedtuple(packed.name, packed.fields, defaults=values, rename=True)
        return getattr(enum, packed.base)(packed.name, [*zip(packed.fields, values, strict=True)])


def _describe(value: Any) -> str:
    """Return a text that depends on a value's content, and not on where it lies in memory."""
    if isinstance(value, PortableFunction):
        return value.digest
    if isinstance(value, types.CodeType):
        return _describe((value.co_code, value.co_consts, value.co_names))
    if isinstance(value, np.ndarray | np.void):
        return _describe((value.dtype, value.shape, value.tobytes()))
    if isinstance(value, np.number):  # its repr follows the user's print options
        return f"np.{value.dtype}({value.item()!r})"
    if isinstance(value, dict):
        return _describe(tuple(value.items()))
    if isinstance(value, tuple):
        return f"({','.join(map(_describe, value))})"
    if isinstance(value, frozenset):
        return _describe(tuple(sorted(map(_describe, value))))
    if name := getattr(value, "__qualname__", None):
        return f"{_library_of(value)}.{name}".removeprefix("math.")
    return repr(value)
