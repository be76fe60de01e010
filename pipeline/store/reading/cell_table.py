"""From stored rows, which go by content, to the cells that users see, which go by label."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ....analysis.results.groups import class_names
from ....analysis.results.schema import (
    CHANNEL_AXES,
    GROUP_AXES,
    KEY_COORDINATES,
    LABEL_AXES,
    VARIABLES,
)
from ....kernels.arrays import Floats, Ints, Mask
from ....kernels.model.objective import total_weight
from ....kernels.solvers.measures import USER_CLASS
from ....kernels.solvers.request import METHODS, Status
from ..rows.merge import best_rows
from ..rows.region import Region
from ..rows.results import STORED, Columns, Results, each_once, has_values, padded
from ..rows.space import ABSENT, GroupKey, Space, locate, members, ranges
from .shown import Coordinates, Extras, as_coordinates, as_shown, make_dataset, on_axis

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True)
class Selection:
    """Some of a store's cells, and how they are shown.

    `labels` has for each stored group the groups of labels under which it is wanted. `order` lists
    each label axis in the cube's order, and `meanings` has by axis the key of each label.
    """

    region: Region
    labels: Mapping[GroupKey, Sequence[GroupKey]]
    dims: tuple[str, ...]
    order: Mapping[str, Sequence[str]]
    meanings: Mapping[str, Mapping[str, str]]

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes of the wanted mixes."""
        wanted = {group.mix for group in self.labels}
        keys = (self.meanings["mix"][label] for label in self.order["mix"])
        return class_names(key for key in keys if key in wanted)


class CellTable:
    """The result that counts for each cell, under each combination of labels that it has.

    The cells are in the cube's order, unless `ordered` is False. `axes` has the values that they
    use, and `index` each cell's position among those. `rows` has each cell's row in the results.
    `extras` are at first those that the cells have; a part of a larger table is given those of the
    whole.
    """

    def __init__(self, results: Results, selection: Selection, *, ordered: bool = True) -> None:
        self._results, self._selection = results, selection
        self.attrs: dict[str, Any] = {}
        space, rows = results.space, best_rows(results)
        cell = results.cell[rows]
        labelled = [
            (at, labels)
            for at, group in enumerate(space.groups)
            for labels in selection.labels[group]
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
        self._group_dims = [axis for axis in selection.dims if axis in GROUP_AXES]
        self.rows, self._cell = rows, cell
        if ordered:
            order = self._cube_order()
            self.rows, self._cell = rows[order], cell[order]

    def __len__(self) -> int:
        return len(self.rows)

    def _by_group(self, axis: str) -> NDArray[Any]:
        """Return each group's number on an axis, or the place of its label in the cube's order."""
        values = [getattr(group, axis) for group in self._space.groups]
        if axis in LABEL_AXES:
            return _places(values, self._selection.order[axis])
        return on_axis(axis, values)

    def _cube_order(self) -> Ints:
        space = self._space
        groups, horizons = len(space.groups), len(space.horizons)
        rank = np.lexsort([self._by_group(axis) for axis in self._group_dims[::-1]]).argsort()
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
        return as_coordinates(axes, self._selection.meanings), index

    @property
    def axes(self) -> Columns:
        return self._axes_and_index[0]

    @property
    def index(self) -> dict[str, NDArray[np.int32]]:
        return self._axes_and_index[1]

    @property
    def coordinates(self) -> Columns:
        return self.extras.coordinates

    def stale_rows(self) -> Mask | None:
        """Mark the cells whose kernel has changed since, or return None if no row's has."""
        stale = self._results.stale
        return stale[self.rows] if stale.any() else None

    @property
    def stale(self) -> int:
        """How many of the cells come from a kernel that has changed since."""
        return 0 if (stale := self.stale_rows()) is None else int(stale.sum())

    def _stale_methods(self) -> frozenset[tuple[str, str]]:
        if (stale := self.stale_rows()) is None:
            return frozenset()
        group, method = self._space.split(self._cell[stale])[0], self.column("method")[stale]
        pairs = zip(*np.divmod(np.unique(group * len(METHODS) + method), len(METHODS)), strict=True)
        return frozenset((self._space.groups[at].policy, METHODS[x]) for at, x in pairs if x)

    @cached_property
    def _rows_with_users(self) -> Results:
        """Each cell's best per-user throughputs; its own best result may have none."""
        results = self._results
        kept = results.user_at != ABSENT
        if kept.any() and (stale := results.stale).any():
            kept &= ~(stale & members(results.cell, np.sort(results.cell[~stale])))
        rivals = results.take(kept)
        return rivals.take(best_rows(rivals))

    @cached_property
    def extras(self) -> Extras:
        names = {
            name
            for name, column in self._results.columns.items()
            if STORED[name].optional and has_values(name, column)[self.rows].any()
        }
        if (self.column("status") == Status.FAILED).any():
            names.add("reason")
        if users := self._rows_with_users:
            names |= {"user_throughput", "user_error"}
        most = int(users.users(np.arange(len(users))).max(initial=0))
        return Extras(frozenset(names), most, self._selection.classes, self._stale_methods())

    @property
    def variables(self) -> tuple[str, ...]:
        return self.extras.variables

    def column(self, name: str) -> NDArray[Any]:
        """Return a variable by cell. One that has `words` comes as their places."""
        results, rows = self._results, self.rows
        if VARIABLES[name].along == USER_CLASS:
            return self._by_class(results.column(name)[rows])
        if name in STORED:
            values = results.column(name)[rows]
            return padded(values, *self.extras.further_shape(name)) if values.ndim > 1 else values
        if name == "value":
            total: Floats = results.throughput[rows] * self._total_weights()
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

    def _total_weights(self) -> Floats:
        """Return the sum of each cell's discounts, or NaN where it is endless."""
        horizons = self._space.horizons
        discounts, of_group = np.unique(self._by_group("discount"), return_inverse=True)
        weights = np.tile(horizons, (max(len(discounts), 1), 1))
        for at in np.flatnonzero(discounts < 1):
            weights[at] = [total_weight(horizon, discounts[at]) for horizon in horizons.tolist()]
        weights[np.isinf(weights)] = np.nan
        which = of_group[self._space.split(self._cell)[0]] if len(discounts) > 1 else 0
        return np.asarray(weights[which, self._cell % max(len(horizons), 1)])

    def _by_class(self, values: Floats) -> Floats:
        """Move each cell's entries from the order of its own mix to that of `user_class`."""
        placed = np.full((len(self), len(self.extras.classes)), np.nan)
        rows = np.flatnonzero(~np.isnan(values).all(axis=1))
        mixes = self._by_group("mix")[self._space.split(self._cell[rows])[0]]
        for mix in np.unique(mixes):
            key = self._selection.meanings["mix"][self._selection.order["mix"][mix]]
            places, own = _places(class_names([key]), self.extras.classes), rows[mixes == mix]
            placed[own[:, None], places] = padded(values[own], len(places))
        return placed

    def dense(self, axes: Mapping[str, NDArray[Any]], names: Iterable[str]) -> Columns:
        """Return variables over the product of some values of each axis, which holds every cell."""
        space, dims = self._space, self._selection.dims
        shape = [len(axes[axis]) for axis in dims]
        stride = {axis: math.prod(shape[at + 1 :]) for at, axis in enumerate(dims)}
        by_group = sum(
            _places([getattr(group, x) for group in space.groups], axes[x].tolist()) * stride[x]
            for x in self._group_dims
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
        coordinates: Coordinates = {
            name: (("cell",), values[self.index[KEY_COORDINATES.get(name, name)]])
            for name, values in self.axes.items()
        }
        variables = {name: as_shown(name, self.column(name)) for name in self.variables}
        return make_dataset(("cell",), variables, coordinates, self.extras, self.attrs)


def _places(values: Iterable[Any], axis: Iterable[Any]) -> Ints:
    place = {value: at for at, value in enumerate(axis)}
    return np.array([place[value] for value in values], dtype=np.int64)
