"""From stored rows, which go by content, to the cells that users see, which go by label."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.schema import CHANNEL_AXES, LABEL_AXES, VARIABLES, description
from ...kernels.arrays import Floats, Ints
from ...kernels.solvers.request import Status
from .rows.merge import best_rows
from .rows.region import Region
from .rows.results import STORED, Columns, Results, each_once
from .rows.space import ABSENT, GroupKey, Space, locate, members, ranges

if TYPE_CHECKING:
    import xarray as xr

MAX_USER_ENTRIES = 100_000_000


@dataclass(frozen=True)
class Selection:
    """Some of a store's cells, and how they are shown.

    `labels` has the pairs of a delay label and a policy label under which each group is wanted.
    `order` lists each label axis in the cube's order, and `laws` has the law of each delay label.
    """

    region: Region
    labels: Mapping[GroupKey, Sequence[tuple[str, str]]]
    dims: tuple[str, ...]
    order: Mapping[str, Sequence[str]]
    laws: Mapping[str, str]


@dataclass(frozen=True)
class Extras:
    """The optional variables that are shown, and the length of the dimension `user`."""

    names: frozenset[str] = frozenset()
    users: int = 0

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(x for x, known in VARIABLES.items() if not known.optional or x in self.names)

    def fitting(self, cells: int) -> tuple["Extras", list[str]]:
        """Return the extras that so many cells can have at once, and notes on the others."""
        if cells * self.users <= MAX_USER_ENTRIES:
            return self, []
        return Extras(self.names - {"user_throughput", "user_error"}), [
            f"user_throughput is left out: it would have {cells * self.users:,} entries. Read it a "
            "part at a time, with open_table(store, where=...)."
        ]


class CellTable:
    """The result that counts for each cell, under each label that its law and its policy have.

    The cells are in the cube's order, unless `ordered` is False. `axes` has the values that they
    use, and `index` each cell's position among those. `extras` are at first those that the cells
    have; a part of a larger table is given those of the whole.
    """

    def __init__(self, results: Results, selection: Selection, *, ordered: bool = True) -> None:
        self._results, self._selection = results, selection
        self.attrs: dict[str, Any] = {}
        space, rows = results.space, best_rows(results)
        cell = results.cell[rows]
        labelled = [
            (at, GroupKey(group.N, *pair))
            for at, group in enumerate(space.groups)
            for pair in selection.labels[group]
        ]
        if len(labelled) > len(space.groups):
            # Rows are sorted by group, so each label of a group takes one run of them.
            source, size = np.array([at for at, _ in labelled]), space.size // len(space.groups)
            edges = np.searchsorted(cell, np.arange(len(space.groups) + 1) * size)
            lengths = np.diff(edges)[source]
            copies = ranges(edges[source], lengths)
            shift = (np.arange(len(labelled)) - source) * size
            rows, cell = rows[copies], cell[copies] + shift.repeat(lengths)
        self._space = Space(tuple(group for _, group in labelled), space.points, space.horizons)
        self._rows, self._cell = rows, cell
        if ordered:
            order = self._cube_order()
            self._rows, self._cell = rows[order], cell[order]

    def __len__(self) -> int:
        return len(self._rows)

    def _by_group(self, axis: str) -> Ints:
        """Return each group's N, or the place of its label in the cube's order."""
        values = [getattr(group, axis) for group in self._space.groups]
        return (
            _places(values, self._selection.order[axis]) if axis != "N" else np.array(values, int)
        )

    def _cube_order(self) -> Ints:
        space = self._space
        groups, horizons = len(space.groups), len(space.horizons)
        rank = np.lexsort([self._by_group(axis) for axis in GroupKey._fields[::-1]]).argsort()
        by_point = np.arange(len(space.points)) * groups * horizons
        place = space.look_up(self._cell, rank * horizons, by_point, np.arange(horizons))
        if space.size > 4 * len(self):
            return np.argsort(place, kind="stable")
        order = np.full(space.size, ABSENT)
        order[place] = np.arange(len(self))
        return order if space.size == len(self) else order[order != ABSENT]

    @cached_property
    def _axes_and_index(self) -> tuple[Columns, dict[str, NDArray[np.int32]]]:
        space, axes, index = self._space, {}, {}
        lengths = len(space.groups), len(space.points), len(space.horizons)
        group, point, horizon = (
            (at, np.bincount(at, minlength=length) > 0)
            for at, length in zip(space.split(self._cell), lengths, strict=True)
        )
        for axis in self._selection.dims:
            if axis in CHANNEL_AXES:
                values, (at, used) = space.points[axis], point
            elif axis == "horizon":
                values, (at, used) = space.horizons, horizon
            else:
                values, (at, used) = self._by_group(axis), group
            axes[axis] = np.unique(values[used])
            index[axis] = np.searchsorted(axes[axis], values).astype(np.int32)[at]
            if axis in LABEL_AXES:
                axes[axis] = np.array(self._selection.order[axis], dtype=object)[axes[axis]]
        return as_coordinates(axes, self._selection.laws), index

    @property
    def axes(self) -> Columns:
        return self._axes_and_index[0]

    @property
    def index(self) -> dict[str, NDArray[np.int32]]:
        return self._axes_and_index[1]

    @property
    def stale(self) -> int:
        """How many of the cells come from a kernel that has changed since."""
        if not any(recipe.stale for recipe in self._results.recipes):
            return 0
        return int(self._results.by_recipe(lambda recipe: recipe.stale)[self._rows].sum())

    @cached_property
    def _rows_with_users(self) -> Results:
        """Each cell's best per-user throughputs; its own best result may have none."""
        results = self._results
        kept = results.user_at != ABSENT
        if kept.any() and (stale := results.by_recipe(lambda recipe: recipe.stale)).any():
            kept &= ~(stale & members(results.cell, np.sort(results.cell[~stale])))
        rivals = results.take(kept)
        return rivals.take(best_rows(rivals))

    @cached_property
    def extras(self) -> Extras:
        names = {
            name
            for name in self._results.columns
            if STORED[name].optional and STORED[name].differs(self.column(name)).any()
        }
        if (self.column("status") == Status.FAILED).any():
            names.add("reason")
        if users := self._rows_with_users:
            names |= {"user_throughput", "user_error"}
        return Extras(frozenset(names), int(users.users(np.arange(len(users))).max(initial=0)))

    @property
    def variables(self) -> tuple[str, ...]:
        return self.extras.variables

    def column(self, name: str) -> NDArray[Any]:
        """Return a variable by cell. One that has `words` comes as their places."""
        results, rows = self._results, self._rows
        if name in STORED:
            return results.column(name)[rows]
        if name == "value":
            slots = np.where(np.isfinite(self._space.horizons), self._space.horizons, np.nan)
            total: Floats = results.throughput[rows] * slots[self._cell % max(len(slots), 1)]
            return total
        if name == "reason":
            reasons = np.array([recipe.reason for recipe in results.recipes], dtype=object)
            return reasons[results.recipe[rows]]
        users = self._rows_with_users
        at = locate(results.cell[rows], users.cell)
        found = np.flatnonzero(at != ABSENT)
        counts, first = users.users(at[found]), users.user_at[at[found]]
        if name == "user_error":
            error = np.full(len(self), np.nan)
            error[found] = users.user_pool[first]
            return error
        if name != "user_throughput":
            raise KeyError(name)
        each = np.full((len(self), self.extras.users), np.nan)
        places = ranges(found * self.extras.users, counts)
        each.reshape(-1)[places] = users.user_pool[ranges(first + 1, counts)]
        return each

    def dense(self, axes: Mapping[str, NDArray[Any]], names: Iterable[str]) -> Columns:
        """Return variables over the product of some values of each axis, which holds every cell."""
        space, dims = self._space, self._selection.dims
        shape = [len(axes[axis]) for axis in dims]
        stride = {axis: math.prod(shape[at + 1 :]) for at, axis in enumerate(dims)}
        by_group = sum(
            _places([getattr(group, x) for group in space.groups], axes[x].tolist()) * stride[x]
            for x in GroupKey._fields
        )
        by_point = sum(
            np.searchsorted(axes[x], space.points[x]) * stride[x] for x in dims if x in CHANNEL_AXES
        )
        by_horizon = np.searchsorted(axes["horizon"], space.horizons) * stride["horizon"]
        place = space.look_up(self._cell, np.asarray(by_group), np.asarray(by_point), by_horizon)

        def spread(name: str) -> NDArray[Any]:
            values = self.column(name)
            whole = np.full(
                (math.prod(shape), *values.shape[1:]), VARIABLES[name].fill, values.dtype
            )
            whole[place] = values
            return whole.reshape(*shape, *values.shape[1:])

        # An exact throughput and its ends are one array, and stay so.
        sources = {name: self._results.columns.get(name, np.empty(0)) for name in names}
        name_of = {id(source): name for name, source in sources.items()}
        return each_once(sources, lambda source: spread(name_of[id(source)]))

    def to_dataset(self) -> "xr.Dataset":
        """Return the cells along the dimension `cell`."""
        coordinates = {
            name: (("cell",), values[self.index["delay" if name == "delay_law" else name]])
            for name, values in self.axes.items()
        }
        variables = {name: as_shown(name, self.column(name)) for name in self.variables}
        return make_dataset(("cell",), variables, coordinates, self.extras.users, self.attrs)


def _places(values: Iterable[Any], axis: Iterable[Any]) -> Ints:
    place = {value: at for at, value in enumerate(axis)}
    return np.array([place[value] for value in values], dtype=np.int64)


def as_coordinates(axes: Columns, laws: Mapping[str, str]) -> Columns:
    """Return axes as users see them: with `delay_law`, and whole horizons if all are finite."""
    shown = axes | {"delay_law": np.array([laws[label] for label in axes["delay"]], dtype=object)}
    if np.isfinite(axes["horizon"]).all():
        shown["horizon"] = axes["horizon"].astype(np.int64)
    return shown


def as_shown(name: str, values: NDArray[Any]) -> NDArray[Any]:
    """Turn a variable's codes into its words: an object array that points at a few strings."""
    words = VARIABLES[name].words
    return np.array(words, dtype=object)[values] if words else values


def dims_of(name: str, dims: tuple[str, ...]) -> tuple[str, ...]:
    return (*dims, "user") if VARIABLES[name].per_user else dims


def cube_coordinates(axes: Columns) -> dict[str, tuple[tuple[str, ...], NDArray[Any]]]:
    return {x: (("delay" if x == "delay_law" else x,), values) for x, values in axes.items()}


def make_dataset(
    dims: tuple[str, ...],
    variables: Mapping[str, Any],
    coordinates: Mapping[str, tuple[tuple[str, ...], NDArray[Any]]],
    users: int,
    attrs: Mapping[str, Any],
) -> "xr.Dataset":
    import xarray as xr

    def wrap(name: str, along: tuple[str, ...], data: Any) -> xr.Variable:
        # Without fastpath, xarray passes object arrays through pandas, which copies each string.
        return xr.Variable(along, data, {"long_name": description(name)}, fastpath=True)

    if users:
        coordinates = {**coordinates, "user": (("user",), np.arange(users))}
    return xr.Dataset(
        {name: wrap(name, dims_of(name, dims), data) for name, data in variables.items()},
        coords={name: wrap(name, *coordinate) for name, coordinate in coordinates.items()},
        attrs=dict(attrs),
    )
