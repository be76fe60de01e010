"""A user's Dataset as plain arrays: a cube, a table along `cell`, or a slice of either."""

import json
import math
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...kernels.arrays import Mask
from ...kernels.errors import InputError
from ...kernels.solvers.request import METHODS
from .cells import Cells, Found, describe
from .schema import (
    AXES,
    CHANNEL_AXES,
    FURTHER_DIMENSIONS,
    REQUIRED_AXES,
    VARIABLES,
    axes_of,
    shown_axes,
)
from .selection import select_values

if TYPE_CHECKING:
    import xarray as xr

PART_CELLS = 2_000_000


def require_results(data: object, axes: Sequence[str] = REQUIRED_AXES) -> None:
    """Refuse anything but a cube, a table or a slice of one that still has some axes."""
    import xarray as xr

    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"cube must be a Dataset from open_cube or open_table, not {type(data).__name__}"
        )
    if "throughput" not in data:
        raise InputError("cube has no variable 'throughput'")
    # Without its coordinate, a noisy slice would be taken for a clean one.
    if axes == REQUIRED_AXES:
        axes = shown_axes(
            [*axes_of(data.coords), *json.loads(data.attrs.get("optional_axes", "[]"))]
        )
    if missing := [axis for axis in axes if axis not in data.coords]:
        raise InputError(f"cube has no coordinate {missing[0]!r}: select without drop=True")


def labels(values: NDArray[Any]) -> NDArray[Any]:
    """Return text as objects, whichever string type it came in, and numbers as they are."""
    return values.astype(object) if values.dtype.kind in "UST" else values


def factorized(data: "xr.Dataset") -> tuple[dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
    """Return the values on each axis, in the cube's order, and each coordinate's places on it."""
    axes, places = {}, {}
    for name in axes_of(data.coords):
        given, axis = labels(data[name].values), AXES[name]
        place, axes[name] = pd.factorize(given.ravel(), sort=not axis.labelled)
        keys = None
        if axis.coordinate and axis.coordinate in data.variables:
            keys = np.empty(len(axes[name]), dtype=object)
            keys[place] = labels(data[axis.coordinate].values).ravel()
        # A table's rows do not show the order of the labels, as a cube's coordinate does.
        if axis.labelled and name not in data.dims and (keys is not None or not axis.coordinate):
            ranks = [
                axis.sort_key(x, "" if keys is None else keys[i]) for i, x in enumerate(axes[name])
            ]
            rank = np.array(sorted(range(len(ranks)), key=ranks.__getitem__), dtype=np.int64)
            place, axes[name] = np.argsort(rank)[place], axes[name][rank]
            keys = None if keys is None else keys[rank]
        if keys is not None:
            axes[axis.coordinate] = keys
        places[name] = place.astype(np.int32).reshape(given.shape)
    return axes, places


def stale_methods(attrs: Mapping[Any, Any]) -> dict[str, list[str]]:
    """Return for each policy the methods by which a dataset has some stale result."""
    found: dict[str, list[str]] = json.loads(attrs.get("stale", "{}"))
    return found


class DatasetTable:
    """A `Table` with a row for each entry of `throughput`."""

    def __init__(self, data: "xr.Dataset") -> None:
        self._data, self._sizes, self.attrs = data, data["throughput"].sizes, data.attrs
        self.variables = [name for name in VARIABLES if name in data]
        self.axes, places = factorized(data)
        self.index = {name: self._spread(data[name].dims, x) for name, x in places.items()}
        self.coordinates = {
            dim: np.atleast_1d(labels(data[dim].values))
            for dim in FURTHER_DIMENSIONS
            if dim in data.coords
        }

    def stale_rows(self) -> Mask | None:
        """A dataset knows only which policies have stale results, and by which methods."""
        if not (stale := stale_methods(self.attrs)):
            return None
        policies = self.axes["policy"]
        if "method" not in self.variables:
            return np.take(np.isin(policies, list(stale)), self.index["policy"])
        marked = np.array([[x in stale.get(policy, ()) for x in METHODS] for policy in policies])
        return np.asarray(marked[self.index["policy"], self.column("method")])

    def __len__(self) -> int:
        return math.prod(self._sizes.values())

    def column(self, name: str) -> NDArray[Any]:
        values = self._spread(self._data[name].dims, self._data[name].values)
        if words := VARIABLES[name].words:
            code, found = pd.factorize(labels(values), use_na_sentinel=False)
            known = [words.index(x) if x in words else 0 for x in found]
            return np.asarray(np.array(known, dtype=np.uint8)[code])
        if VARIABLES[name].along and values.ndim == 1:  # one class, say, has been selected
            return values[:, None]
        # `where` and `reindex` turn a flag into floats, with NaN where there is no cell.
        return values != 0 if VARIABLES[name].dtype is np.bool_ else values

    def _spread(self, dims: Sequence[Any], values: NDArray[Any]) -> NDArray[Any]:
        """Return an array with one entry, or one row of entries, for each cell of the data."""
        own = [dims.index(dim) for dim in self._sizes if dim in dims]
        values = np.moveaxis(values, own, range(len(own)))
        rest = values.shape[len(own) :]
        shape = [size if dim in dims else 1 for dim, size in self._sizes.items()]
        spread = np.broadcast_to(values.reshape((*shape, *rest)), (*self._sizes.values(), *rest))
        return spread.reshape((len(self), *rest))


def selected_cells(data: "xr.Dataset", where: Mapping[str, Any]) -> tuple[Cells, Mask]:
    """Return every policy's cells, and the settings with results that a user's selection keeps.

    Of a lazy cube, only that selection is loaded.
    """
    require_results(data)
    wanted = select_values(where, factorized(data)[0], "the cube")
    cut = {
        axis: np.flatnonzero(np.isin(labels(data[axis].values), values))
        for axis, values in wanted.items()
        if axis in data.dims and axis != "policy"
    }
    cells = Cells(DatasetTable(data.isel(cut)))
    if not (match := cells.having(wanted)).any():
        raise InputError(f"there are no results{' for ' if where else ''}{describe(where)}")
    return cells, match


class DatasetParts:
    """A dataset as `Parts`. A cube is cut between its points, so a lazy one never loads whole."""

    def __init__(self, data: "xr.Dataset") -> None:
        require_results(data)
        self._data, self.attrs = data, data.attrs
        self.axes = factorized(data)[0]
        self._cuts = list(self._cut({}, [x for x in CHANNEL_AXES if x in data.dims]))

    def _cut(self, cut: dict[str, Any], dims: list[str]) -> Iterator[dict[str, Any]]:
        size = self._data["throughput"].isel(cut).size
        if size <= PART_CELLS or not dims:
            yield cut
            return
        values = self._data[dims[0]].values
        order, step = np.argsort(values), max(1, PART_CELLS * len(values) // size)
        rising = bool((order == np.arange(len(order))).all())
        for first in range(0, len(values), step):
            some = slice(first, first + step)
            yield from self._cut(cut | {dims[0]: some if rising else order[some]}, dims[1:])

    @cached_property
    def _whole(self) -> Cells:
        return Cells(DatasetTable(self._data))

    def map(
        self, function: Callable[[Cells], Found], action: str, only: Sequence[int] | None = None
    ) -> Generator[Found, None, None]:
        for part in range(len(self._cuts)) if only is None else only:
            cut = self._cuts[part]
            yield function(Cells(DatasetTable(self._data.isel(cut))) if cut else self._whole)

    def narrowed(self, wanted: Mapping[str, NDArray[Any]]) -> Self:
        return self
