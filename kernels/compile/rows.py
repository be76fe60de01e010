"""Tables with named columns, which Python and kernels read alike. Nothing here needs numba.

A kernel writes `table[3].ready += 1`, and Python takes the whole column as `table["ready"]`.
"""

import functools
import typing
from collections.abc import Iterator
from typing import Any, Protocol, TypeVar, overload

import numpy as np
from numpy.typing import NDArray

Row = TypeVar("Row")
_Row_co = TypeVar("_Row_co", covariant=True)

_COLUMN_TYPES = {int: np.int64, float: np.float64, bool: np.bool_}


class Table(Protocol[_Row_co]):
    """A structured array whose columns are the annotations of a class."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @overload
    def __getitem__(self, column: str, /) -> NDArray[Any]: ...

    @overload
    def __getitem__(self, place: int | np.uint64 | tuple[int, int], /) -> _Row_co: ...

    def __setitem__(self, column: str, values: Any, /) -> None: ...

    def __len__(self) -> int: ...

    def __iter__(self) -> Iterator[_Row_co]: ...


@functools.cache
def row_type(row: type) -> np.dtype[Any]:
    columns = [(name, _COLUMN_TYPES[kind]) for name, kind in typing.get_type_hints(row).items()]
    if hidden := [name for name, _ in columns if hasattr(np.record, name)]:
        raise TypeError(f"in plain Python, NumPy's own attribute would hide the column {hidden[0]}")
    return np.dtype((np.record, np.dtype(columns, align=True)))


def table(row: type[Row], shape: int | tuple[int, ...], **columns: Any) -> Table[Row]:
    """Return a table of zeros, but for the columns given.

    >>> class Point:
    ...     x: float
    ...     seen: int
    >>> points = table(Point, 2, x=[0.5, 1.5])
    >>> points[1].seen += 1
    >>> points["x"].tolist(), points["seen"].tolist()
    ([0.5, 1.5], [0, 1])
    """
    made: Any = np.zeros(shape, row_type(typing.cast(type, row)))
    for name, values in columns.items():
        made[name] = values
    return typing.cast(Table[Row], made)


def record(row: type[Row], **columns: Any) -> Row:
    """Return one row, for single numbers that a kernel changes."""
    return table(row, 1, **columns)[0]
