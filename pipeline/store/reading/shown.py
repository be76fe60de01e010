"""How stored results appear to users: their variables, their coordinates and their dataset."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ....analysis.results.schema import AXES, KEY_COORDINATES, USER, VARIABLES, description
from ....kernels.solvers.measures import MEASURES, QUANTILE, QUANTILES, USER_CLASS
from ..rows.results import Columns

if TYPE_CHECKING:
    import xarray as xr

MAX_ENTRIES = 100_000_000  # of a variable along a further dimension

Coordinates = dict[str, tuple[tuple[str, ...], NDArray[Any]]]


@dataclass(frozen=True)
class Extras:
    """What some cells have beyond the usual variables.

    `names` are their optional variables, `users` is the length of the dimension `user`, and
    `classes` are the names along `user_class`. `stale` has each pair of a policy's label and a
    method of which some result is stale.
    """

    names: frozenset[str] = frozenset()
    users: int = 0
    classes: tuple[str, ...] = ()
    stale: frozenset[tuple[str, str]] = frozenset()

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(x for x, known in VARIABLES.items() if not known.optional or x in self.names)

    @property
    def coordinates(self) -> Columns:
        """The values along each further dimension that some variable has."""
        values = {
            USER: np.arange(self.users),
            USER_CLASS: np.array(self.classes, dtype=object),
            QUANTILE: np.array(QUANTILES),
        }
        return {dim: values[dim] for x in self.variables if (dim := VARIABLES[x].along)}

    def further_shape(self, name: str) -> tuple[int, ...]:
        """Return the shape of one cell's entry in a variable."""
        along = VARIABLES[name].along
        return (len(self.coordinates[along]),) if along else ()

    @property
    def measured(self) -> int:
        """How many numbers the solvers' measures take in each cell."""
        return sum(sum(self.further_shape(x)) or 1 for x in self.names if x in MEASURES)

    @property
    def attrs(self) -> dict[str, str]:
        """The attribute by which a dataset keeps stale results from sharpening the optimum."""
        methods: dict[str, list[str]] = {}
        for policy, method in sorted(self.stale):
            methods.setdefault(policy, []).append(method)
        return {"stale": json.dumps(methods)} if methods else {}

    def fitting(self, cells: int) -> tuple["Extras", list[str]]:
        """Return the extras that so many cells can have at once, and notes on the others."""
        entries = {x: cells * sum(self.further_shape(x)) for x in self.variables}
        large = [name for name, count in entries.items() if count > MAX_ENTRIES]
        notes = [
            f"{name} is left out: it would have {entries[name]:,} entries. Read it a part at a "
            "time, with open_table(store, where=...)."
            for name in large
        ]
        kept = replace(self, names=self.names.difference(large))
        if "user_throughput" in large:
            kept = replace(kept, names=kept.names - {"user_error"}, users=0)
        return kept, notes


def as_coordinates(axes: Columns, meanings: Mapping[str, Mapping[str, str]]) -> Columns:
    """Return axes as users see them: with their labels' keys, and whole horizons if all are."""
    shown = axes | {
        name: np.array([meanings[axis][label] for label in axes[axis]], dtype=object)
        for name, axis in KEY_COORDINATES.items()
        if axis in axes
    }
    if np.isfinite(axes["horizon"]).all():
        shown["horizon"] = axes["horizon"].astype(np.int64)
    return shown


def on_axis(axis: str, values: Any) -> NDArray[Any]:
    """Return numbers or labels as an array of an axis's type."""
    return np.array(values, dtype=AXES[axis].dtype)


def as_shown(name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Turn a variable's codes into its words: an object array that points at a few strings."""
    words = VARIABLES[name].words
    return np.array(words, dtype=object)[values] if words else values


def dims_of(name: str, dims: tuple[str, ...]) -> tuple[str, ...]:
    along = VARIABLES[name].along
    return (*dims, along) if along else dims


def cube_coordinates(axes: Columns) -> Coordinates:
    return {x: ((KEY_COORDINATES.get(x, x),), values) for x, values in axes.items()}


def make_dataset(
    dims: tuple[str, ...],
    variables: Mapping[str, Any],
    coordinates: Coordinates,
    extras: Extras,
    attrs: Mapping[str, Any],
) -> "xr.Dataset":
    import xarray as xr

    def wrap(name: str, along: tuple[str, ...], data: Any) -> xr.Variable:
        # Without fastpath, xarray passes object arrays through pandas, which copies each string.
        return xr.Variable(along, data, {"long_name": description(name)}, fastpath=True)

    coordinates = coordinates | cube_coordinates(extras.coordinates)
    return xr.Dataset(
        {name: wrap(name, dims_of(name, dims), data) for name, data in variables.items()},
        coords={name: wrap(name, *coordinate) for name, coordinate in coordinates.items()},
        attrs={**attrs, **extras.attrs},
    )
