"""Nested named tuples of arrays, handed to kernels as one pointer.

numba passes a tuple field by field. With a hundred arrays that makes every function slow to
compile, and a call from Python takes over 10 µs. `Packed` writes the fields into a block of words
once. Kernels read them by name as before, and a call takes a fifth of a microsecond.

A field is a number, None, a contiguous array, a row of a table, or another named tuple. Kernels may
change the arrays and rows, but not the fields. Where a field is None, numba leaves out the code
that a function runs only if its argument is not None.
"""

import functools
import hashlib
import struct
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_getattr_generic,
    models,
    register_model,
    unbox,
)

Parts = TypeVar("Parts", bound=tuple[Any, ...])

_WORD = ir.IntType(64)


class Packed(Generic[Parts]):
    """`parts`, and the block that points at their arrays."""

    def __init__(self, parts: Parts) -> None:
        words: list[int] = []
        self.parts, self.type = parts, _pack(parts, words)
        self._block = np.array(words, np.int64)
        self.address = self._block.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy points at its own arrays."""
        return _repacked, (_each_field(self.parts, _as_array),)


class _Row(list[Any]):
    """A row's whole table, in a copy. A row that is copied alone cannot be pointed at."""


def _each_field(parts: Any, change: Callable[[Any], Any]) -> Any:
    fields = (_each_field(x, change) if isinstance(x, tuple) else change(x) for x in parts)
    return type(parts)(*fields)


def _as_array(value: Any) -> Any:
    return _Row([value.base]) if isinstance(value, np.record) else value


def _repacked(parts: Any) -> Packed[Any]:
    return Packed(_each_field(parts, lambda x: x[0][0] if isinstance(x, _Row) else x))


def bind(kernel: Callable[..., Any], *packed: Packed[Any], numbers: int = 0) -> Callable[..., Any]:
    """Return a kernel with its first arguments given. It takes `numbers` more integers."""
    if numba.config.DISABLE_JIT:
        return functools.partial(kernel, *(each.parts for each in packed))
    entry = _entry_point(kernel, (*(each.type for each in packed), *[types.int64] * numbers))
    bound = functools.partial(entry, *(each.address for each in packed))
    vars(bound)["packed"] = packed  # the addresses are valid only while these live
    return bound


@functools.cache
def _entry_point(kernel: Any, signature: tuple[Any, ...]) -> Any:
    return kernel.compile(signature)


class _PackedType(types.Type):  # type: ignore[misc]
    def __init__(self, name: str, fields: tuple[tuple[str, int, Any], ...]) -> None:
        self.fields = {field: (offset, kind) for field, offset, kind in fields}
        layout = repr([(field, offset, str(kind)) for field, offset, kind in fields])
        super().__init__(f"{name}_{hashlib.sha256(layout.encode()).hexdigest()[:12]}")


_packed_type = functools.cache(_PackedType)
_element_type = functools.cache(numba.from_dtype)
_array_type = functools.cache(lambda dtype, ndim: types.Array(_element_type(dtype), ndim, "C"))


def _pack(parts: Any, words: list[int]) -> Any:
    """Add a tuple's fields to `words`, and return its type."""
    first, fields = len(words), []
    for name, value in zip(parts._fields, parts, strict=True):
        offset = len(words) - first
        if value is None:
            kind = types.none
        elif isinstance(value, tuple):
            kind = _pack(value, words)
        elif isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise TypeError(f"{type(parts).__name__}.{name} is not contiguous")
            kind = _array_type(value.dtype, value.ndim)
            words += [value.ctypes.data, *value.shape]
        elif isinstance(value, np.record):
            kind = _element_type(value.dtype)
            words.append(value.base.ctypes.data)  # type: ignore[attr-defined]
        elif isinstance(value, float):
            kind = types.float64
            words += struct.unpack("q", struct.pack("d", value))
        else:
            kind = types.boolean if isinstance(value, bool | np.bool_) else types.int64
            words.append(int(value))
        fields.append((name, offset, kind))
    return _packed_type(type(parts).__name__, tuple(fields))


@register_model(_PackedType)
class _PackedModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@unbox(_PackedType)  # type: ignore[untyped-decorator]
def _unbox(kind: Any, address: Any, context: Any) -> Any:
    pointer = context.pyapi.long_as_voidptr(address)
    return NativeValue(context.builder.bitcast(pointer, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = _PackedType

    def generic_resolve(self, packed: Any, name: str) -> Any:
        return packed.fields[name][1] if name in packed.fields else None


@lower_getattr_generic(_PackedType)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, packed: Any, block: Any, name: str) -> Any:
    offset, kind = packed.fields[name]

    def load(word: int, as_type: Any) -> Any:
        place = builder.bitcast(builder.gep(block, [_WORD(offset + word)]), as_type.as_pointer())
        value = builder.load(place)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, _PackedType):
        return builder.gep(block, [_WORD(offset)])
    if kind == types.boolean:
        return builder.icmp_signed("!=", load(0, _WORD), _WORD(0))
    if not isinstance(kind, types.Array):
        return load(0, context.get_value_type(kind))
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    shape = [load(1 + axis, _WORD) for axis in range(kind.ndim)]
    strides = [itemsize := _WORD(context.get_abi_sizeof(element))]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    data = load(0, element.as_pointer())
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()
