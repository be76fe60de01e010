"""NetCDF: a cube, or a table along `cell` where the rows are ranked or scattered."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....analysis.results.schema import AXES, VARIABLES, description
from .names import netcdf_name, variable_names, warn_of_renamed
from .source import Source, is_text

_SMALL_CUBE = 1_000_000
_LEAST_FILL = 0.25
_BLOCK = 1 << 20  # cells written at once


def write_netcdf(source: Source, path: Path) -> None:
    axes, rows, columns = _extent(source)
    names, parts = variable_names(columns, netcdf_name), source.parts
    source = source._replace(parts=lambda: (part.rename(columns=names) for part in parts()))
    shape = tuple(map(len, axes.values()))
    dense = not source.ranked and math.prod(shape) <= max(_SMALL_CUBE, rows / _LEAST_FILL)
    # HDF5 can crash the process when a disk fills, so it writes through a Python file.
    with path.open("wb+") as file, h5netcdf.File(file, "w") as data:
        data.attrs.update(source.context)
        if dense:
            _write_cube(data, source, axes)
        else:
            _write_table(data, source, list(axes), rows)
        for column, name in names.items():
            if name != column:
                data.variables[name].attrs["long_name"] = column
    warn_of_renamed(names, "the attribute long_name")


def _extent(source: Source) -> tuple[dict[str, pd.Index], int, list[str]]:
    """Return the values that the rows have on each axis, the number of rows, and the columns."""
    seen: dict[str, set[Any]] = {}
    rows = 0
    for part in source.parts():
        rows, columns = rows + len(part), list(part.columns)
        for name in filter(part.__contains__, source.axes):
            seen.setdefault(name, set()).update(part[name].unique())
    whole = {name: pd.Index(source.axes[name]) for name in seen}
    return {name: axis[axis.isin(seen[name])] for name, axis in whole.items()}, rows, columns


def _values(column: pd.Series | pd.Index) -> NDArray[Any]:
    if not is_text(column):
        return np.asarray(column)
    codes, labels = pd.factorize(column)
    return np.asarray(np.array([*labels, ""], dtype=object)[codes])


def _variable(data: Any, name: str, dims: tuple[str, ...], dtype: np.dtype[Any]) -> Any:
    if name not in data.variables:
        stored = {"O": h5py.string_dtype(), "b": np.int8}.get(dtype.kind, dtype)
        missing = np.nan if dtype.kind == "f" else None
        attributes = data.create_variable(name, dims, stored, fillvalue=missing).attrs
        if name in AXES or name in VARIABLES:
            attributes["long_name"] = description(name)
        if dtype.kind == "b":
            attributes["dtype"] = "bool"  # xarray's convention
    return data.variables[name]


def _write_table(data: Any, source: Source, axes: list[str], rows: int) -> None:
    data.dimensions, first = {"cell": rows}, 0
    for part in source.parts():
        for name, column in part.items():
            values = _values(column)
            _variable(data, name, ("cell",), values.dtype)[first : first + len(part)] = values
        first += len(part)
    for name in data.variables.keys() - axes:
        data.variables[name].attrs["coordinates"] = " ".join(axes)


def _write_cube(data: Any, source: Source, axes: dict[str, pd.Index]) -> None:
    data.dimensions = {name: len(axis) for name, axis in axes.items()}
    for name, axis in axes.items():
        values = _values(axis)
        _variable(data, name, (name,), values.dtype)[:] = values
    shape, done = tuple(map(len, axes.values())), 0
    for part in source.parts():
        codes = [axis.get_indexer(part[name]) for name, axis in axes.items()]
        place = np.ravel_multi_index(codes, shape)
        assert (np.diff(place, prepend=done - 1) > 0).all(), "rows come in the cube's order"
        columns = {name: _values(part[name]) for name in part if name not in axes}
        _write_range(data, axes, columns, place, range(done, done := int(place[-1]) + 1))
    _write_range(data, axes, columns, place, range(done, math.prod(shape)))


def _write_range(
    data: Any,
    axes: dict[str, pd.Index],
    columns: dict[str, NDArray[Any]],
    place: NDArray[np.intp],
    cells: range,
) -> None:
    """Write consecutive cells of the cube: rows at their places, and blanks between."""
    for first, index, shape in _boxes(cells, tuple(map(len, axes.values()))):
        size = math.prod(shape)
        rows = slice(*np.searchsorted(place, [first, first + size]))
        for name, values in columns.items():
            box = np.empty(size, dtype=values.dtype)
            box[:] = _blank(name, values.dtype)
            box[place[rows] - first] = values[rows]
            _variable(data, name, tuple(axes), values.dtype)[index] = box.reshape(shape)


def _blank(name: str, dtype: np.dtype[Any]) -> object:
    if declared := VARIABLES.get(name):
        return declared.words[declared.fill] if declared.words else declared.fill
    return {"O": "", "f": np.nan}.get(dtype.kind, 0)


def _boxes(
    cells: range, shape: tuple[int, ...]
) -> Iterator[tuple[int, tuple[slice, ...], tuple[int, ...]]]:
    """Cover consecutive cells with boxes. Yields each one's first cell, index and shape."""
    strides = [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
    first = cells.start
    while first < cells.stop:
        room = min(cells.stop - first, _BLOCK)
        axis = next(i for i, size in enumerate(strides) if first % size == 0 and size <= room)
        corner = [int(x) for x in np.unravel_index(first, shape)]
        length = min(room // strides[axis], shape[axis] - corner[axis])
        box = (*[1] * axis, length, *shape[axis + 1 :])
        yield first, tuple(slice(x, x + n) for x, n in zip(corner, box, strict=True)), box
        first += length * strides[axis]
