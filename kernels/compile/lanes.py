"""Eight grid points as one machine vector.

`load` gives a float from a vector of values, and eight lanes from a table with eight columns. Both
have the same arithmetic, so a kernel written with these functions serves one point or eight, with
bit-identical results. LLVM picks the widest instructions that the processor has. The plain Python
bodies run when the JIT is off.
"""

import operator
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, models, register_model, type_callable

from ..arrays import Floats

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


def aligned(rows: int) -> Floats:
    """Return room for values, in rows that each fill one cache line."""
    room = np.empty((rows + 1) * LANES)
    skip = -room.ctypes.data // room.itemsize % LANES
    return room[skip : skip + rows * LANES].reshape(rows, LANES)


def load(table: Floats, row: Any) -> Any:
    return table[row].copy()


def store(table: Floats, row: Any, value: Any) -> None:
    table[row] = value


def load_at(table: Floats, offset: Any) -> Any:
    """`load`, given the row times the lanes. The processor then needs no shift for the address."""
    return load(table, offset // table[0].size)


def store_at(table: Floats, offset: Any, value: Any) -> None:
    store(table, offset // table[0].size, value)


def load_eight(vector: Floats, start: Any) -> Any:
    """Return eight neighbours of a plain vector as lanes."""
    return vector[start : start + LANES].copy()


def store_eight(vector: Floats, start: Any, value: Any) -> None:
    vector[start : start + LANES] = value


def larger(first: Any, second: Any) -> Any:
    return np.maximum(first, second)


def scale(factor: float, value: Any) -> Any:
    return factor * value


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__(name=f"float64x{LANES}")


class _LanesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_lanes = _Lanes()


def _address(context: Any, builder: Any, signature: Any, arguments: Any, by_row: bool) -> Any:
    table, index = signature.args[:2]
    data = context.make_array(table)(context, builder, arguments[0]).data
    place = context.cast(builder, arguments[1], index, types.intp)
    if table.ndim == 1 and _lanes not in (signature.return_type, signature.args[-1]):
        return builder.gep(data, [place])
    offset = builder.mul(place, place.type(LANES)) if by_row else place
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _load(context: Any, builder: Any, signature: Any, arguments: Any, by_row: bool = True) -> Any:
    return builder.load(_address(context, builder, signature, arguments, by_row), align=8)


def _store(context: Any, builder: Any, signature: Any, arguments: Any, by_row: bool = True) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments, by_row), align=8)
    return context.get_dummy_value()


def _row_type(table: Any, row: Any) -> Any:
    return _lanes if table.ndim == 2 else types.float64


def _larger(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", *arguments), *arguments)


def _scale(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    factor, value = arguments
    if value.type == _VECTOR:
        first = builder.insert_element(_VECTOR(None), factor, ir.IntType(32)(0))
        factor = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
    return builder.fmul(factor, value)


def _register_operator(function: Any, instruction: str) -> None:
    type_callable(function)(lambda context: lambda a, b: _lanes if a == b == _lanes else None)
    lower_builtin(function, _Lanes, _Lanes)(
        lambda context, builder, signature, arguments: getattr(builder, instruction)(*arguments)
    )


def _register() -> None:
    register_model(_Lanes)(_LanesModel)
    for function, typer, lowering in (
        (load, _row_type, _load),
        (load_at, _row_type, partial(_load, by_row=False)),
        (store_at, lambda table, row, value: types.none, partial(_store, by_row=False)),
        (load_eight, lambda vector, start: _lanes, partial(_load, by_row=False)),
        (store_eight, lambda vector, start, value: types.none, partial(_store, by_row=False)),
        (store, lambda table, row, value: types.none, _store),
        (larger, lambda first, second: first, _larger),
        (scale, lambda factor, value: value, _scale),
    ):
        type_callable(function)(lambda context, typer=typer: typer)
        lower_builtin(function, types.VarArg(types.Any))(lowering)
    _register_operator(operator.add, "fadd")
    _register_operator(operator.sub, "fsub")
    _register_operator(operator.mul, "fmul")


_register()
