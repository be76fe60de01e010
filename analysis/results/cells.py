"""Results lined up by setting, on plain arrays, so that a run need not load xarray.

A setting is one value on each axis but the policy. Each policy has a column with an entry for every
setting, so policies compare entry by entry however sparse the store is. Settings are numbered in
the cube's order.
"""

import json
import math
import weakref
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Protocol, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Ints, Mask
from ...kernels.errors import InputError
from ...kernels.model.channels.on_off import Channels, make_channels
from ...kernels.model.delay import DelayLaw
from ...kernels.model.downlink import Downlink
from ...kernels.model.problem import Problem
from ...kernels.solvers.request import Method, Status, group_problems
from ..capacity.links import link_of
from .declared import OBJECTIVE
from .groups import MODEL_AXES, has_its_keys, make_group, meaning_of, model_values, supported
from .losses import FAIR_METRIC, Column, Comparison, Loss, fair_loss, merit, only_where, traits
from .schema import AXES, CHANNEL_AXES, GROUP_AXES, LABEL_AXES, USER, VARIABLES, axes_of

MAP_AXES = ("p", "r")  # of a heat map

Setting = dict[str, Any]
Found = TypeVar("Found")


class Table(Protocol):
    """Cells as rows: each row's place on each of the `axes`, and a `column` for each variable.

    `axes` also has the labels' keys, such as `delay_law`, where they are known. `coordinates` has
    the values along the further dimensions of the variables. Variables with words hold their codes.
    """

    @property
    def axes(self) -> Mapping[str, NDArray[Any]]: ...
    @property
    def index(self) -> Mapping[str, NDArray[Any]]: ...
    @property
    def coordinates(self) -> Mapping[str, NDArray[Any]]: ...
    @property
    def variables(self) -> Sequence[str]: ...
    @property
    def attrs(self) -> Mapping[Any, Any]: ...
    def __len__(self) -> int: ...
    def column(self, name: str) -> NDArray[Any]: ...
    def stale_rows(self) -> Mask | None:
        """Mark the rows whose kernel has changed since, or return None if there are none."""


class Parts(Protocol):
    """Results in parts that fit in memory. Each holds whole points, and they come in order."""

    @property
    def axes(self) -> Mapping[str, NDArray[Any]]: ...
    @property
    def attrs(self) -> Mapping[Any, Any]: ...

    def map(
        self, function: Callable[["Cells"], Found], action: str, only: Sequence[int] | None = None
    ) -> Generator[Found, None, None]:
        """Yield `function` of each part, or of `only` some. `action` names the work for users."""

    def narrowed(self, wanted: Mapping[str, NDArray[Any]]) -> Self:
        """Return parts that hold at least the cells with the wanted values on some axes."""


class Cells:
    """A table by setting. `index` holds each setting's place on the `setting_axes`.

    Settings that agree on the `group_axes` differ only in the channel and the horizon.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.axes = table, table.axes
        self.setting_axes = setting_axes(table.index)
        self.group_axes = tuple(axis for axis in self.setting_axes if axis in GROUP_AXES)
        self.setting_of_row, self.size = number_rows(
            ((table.index[axis], len(self.axes[axis])) for axis in self.setting_axes), len(table)
        )
        self._values: dict[str, NDArray[Any]] = {}
        self._columns: dict[str, Column] = {}
        self._covered: dict[tuple[str, ...], Mask] = {}
        done = ~np.isnan(self.values("throughput"))
        if "status" in table.variables:
            done |= self.values("status") == Status.DONE.value
        self.count = int(np.count_nonzero(done))
        # For each policy with results, the rows that hold them and their settings.
        self.places: dict[str, tuple[Ints, Ints]] = {}
        for place, label in enumerate(self.axes["policy"]):
            if len(rows := np.flatnonzero(done & (table.index["policy"] == place))):
                self.places[str(label)] = rows, self.setting_of_row[rows]
        self.policies = list(self.places)
        # A cycle of references would keep every part in memory until the next garbage collection.
        weak = weakref.proxy(self)
        self.comparison = Comparison(
            self.policies,
            partial(Cells.merit, weak),
            partial(Cells.stale, weak),
            partial(Cells.covered_by, weak),
        )

    @property
    def coordinates(self) -> Mapping[str, NDArray[Any]]:
        """The values along the variables' further dimensions, such as `user_class`."""
        return self.table.coordinates

    @cached_property
    def index(self) -> dict[str, NDArray[Any]]:
        example = np.empty(self.size, dtype=np.int64)
        example[self.setting_of_row] = np.arange(len(self.table))
        return {axis: self.table.index[axis][example] for axis in self.setting_axes}

    def values(self, name: str) -> NDArray[Any]:
        """Return a variable by row."""
        if name not in self._values:
            self._values[name] = self.table.column(name)
        return self._values[name]

    def along(self, axis: str, settings: Ints | slice = slice(None)) -> NDArray[Any]:
        """Return the settings' values on an axis. One that is not shown has its default."""
        if axis not in self.index:
            default: NDArray[Any] = np.array(AXES[axis].default, AXES[axis].dtype)
            return np.broadcast_to(default, self.size)[settings]
        return np.asarray(self.axes[axis][self.index[axis][settings]])

    def variable(self, name: str, policy: str) -> NDArray[Any]:
        """Return a stored variable of one policy, by setting and any further dimension."""
        declared = VARIABLES[name]
        shape: tuple[int, ...] = (self.size,)
        if name not in self.table.variables or policy not in self.places:
            if declared.along and declared.along != USER:
                shape += (len(self.coordinates.get(declared.along, ())),)
            return np.full(shape, declared.fill, dtype=declared.dtype)
        values, (rows, settings) = self.values(name), self.places[policy]
        shape += values.shape[1:]
        found: NDArray[Any] = np.full(shape, declared.fill, dtype=declared.dtype)
        found[settings] = values[rows]
        return found

    def done(self, policy: str) -> Mask:
        """Return the settings for which a policy has a result."""
        done = np.zeros(self.size, dtype=bool)
        if policy in self.places:
            done[self.places[policy][1]] = True
        return done

    @cached_property
    def _stale_rows(self) -> Mask | None:
        return self.table.stale_rows()

    def stale(self, policy: str) -> Mask:
        """Return the settings in which a policy's result comes from a kernel that has changed."""
        stale = np.zeros(self.size, dtype=bool)
        if policy in self.places and self._stale_rows is not None:
            rows, settings = self.places[policy]
            stale[settings] = self._stale_rows[rows]
        return stale

    def covered_by(self, features: tuple[str, ...]) -> Mask:
        """Mark the settings whose group needs no more than some features, as `supported` does."""
        if features not in self._covered:
            self._covered[features] = supported(features, self.axes, self.index)
        return self._covered[features]

    def fair_loss(self, policy: str) -> Loss:
        """Return the loss of a policy's geometric mean to the proven bound on it."""
        names = FAIR_METRIC.reference, "geometric_mean", "geometric_mean_error"
        loss, lower, upper = fair_loss(*(self.variable(name, policy) for name in names))
        own, known = self.column(policy), ~np.isnan(loss)
        found = Loss(loss, lower, upper, own.simulated & known, own.settled | ~known)
        return only_where(self.covered_by(FAIR_METRIC.supports), found)

    @cached_property
    def finished(self) -> Mask:
        """The settings for which any policy has a result."""
        finished = np.zeros(self.size, dtype=bool)
        for _, settings in self.places.values():
            finished[settings] = True
        return finished

    def column(self, policy: str) -> Column:
        """Return a policy's results, as they are stored."""
        if policy not in self._columns:
            throughput = self.variable("throughput", policy)
            lower, upper = (
                self.variable(end, policy) if end in self.table.variables else throughput
                for end in ("lower", "upper")
            )
            simulated = self.variable("method", policy) == Method.SIMULATED.value
            if "method" not in self.table.variables and not traits(policy).optimises:
                simulated = upper > lower
            settled = self.variable("settled", policy)
            self._columns[policy] = Column(throughput, lower, upper, simulated, settled)
        return self._columns[policy]

    def merit(self, policy: str) -> Column:
        """Return what a policy is judged by in each setting, signed so that more is better."""
        return merit(
            self.column(policy),
            self.along(OBJECTIVE) if OBJECTIVE in self.index else None,
            lambda name: self.variable(name, policy) if name in self.table.variables else None,
        )

    def setting(self, number: int) -> Setting:
        """Return the coordinates of a setting."""
        return {a: plain(a, self.axes[a][self.index[a][number]]) for a in self.setting_axes}

    def having(self, wanted: Mapping[str, Any]) -> Mask:
        """Return the settings with results that have one of the wanted values on each axis."""
        match = self.finished.copy()
        for axis, values in wanted.items():
            if axis in self.index:
                match &= np.isin(self.axes[axis], np.array(values, AXES[axis].dtype))[
                    self.index[axis]
                ]
        return match

    def numbered(
        self, axes: Iterable[str], settings: Ints | slice = slice(None)
    ) -> tuple[Ints, int]:
        """Return equal numbers for settings that agree on some axes, and how many there are."""
        columns = [(self.index[axis][settings], len(self.axes[axis])) for axis in axes]
        return number_rows(columns, len(columns[0][0]))

    def groups(self, settings: Ints, axes: Iterable[str]) -> list[Ints]:
        """Split some settings by their values on some axes, in the order of those values."""
        number, count = self.numbered([axis for axis in axes if axis in self.index], settings)
        order = np.argsort(number.astype(np.min_scalar_type(count)), kind="stable")
        return np.split(settings[order], np.bincount(number).cumsum())[:-1]

    @cached_property
    def laws(self) -> list[DelayLaw] | None:
        """The law of each delay label, or None if the results have lost their model."""
        if not has_its_keys(self.axes) or not {"start", "offsets"} <= self.table.attrs.keys():
            return None
        return [meaning_of("delay", key) for key in self.axes["delay_law"]]

    def channels(self, settings: Ints | slice = slice(None)) -> Channels:
        """Return the settings' channels, without the users' offsets."""
        return make_channels(*(self.along(axis, settings) for axis in CHANNEL_AXES))

    def problems(self, settings: Ints, users: int | None = None) -> list[tuple[Problem, Ints]]:
        """Return the models of some settings, each with the settings that are its points.

        Settings that have no meaning are in none. With `users`, the models are of that many first
        users, from the steady state, with one served in each slot and full queues.
        """
        if self.laws is None:
            raise InputError(
                "cube has lost its start, its offsets or a coordinate such as delay_law: open it "
                "again"
            )
        start, offsets = (json.loads(self.table.attrs[key]) for key in ("start", "offsets"))
        shifts = [(offsets or {}).get(axis) for axis in "pr"]
        axes, found = [axis for axis in MODEL_AXES if axis in self.index], []
        for some in self.groups(settings, axes):
            values = model_values(self.axes, {axis: self.index[axis][some[0]] for axis in axes})
            if users:
                group = make_group(_first_users(values, users), None, *shifts)
            else:
                group = make_group(values, start, *shifts)
            found += [(x, some[rows]) for x, rows in group_problems(group, self.channels(some))]
        return found

    def link(self, number: int, users: int) -> Downlink:
        """Return the downlink of a setting's first users, from the steady state."""
        if not np.isfinite(self.along(MAP_AXES[0])[number]):
            raise InputError("a region needs channels that p and r describe")
        for problem, _ in self.problems(np.array([number]), users):
            return link_of(problem.channels, users, problem.delay)
        raise InputError(f"{users} users have no steady state at {describe(self.setting(number))}")


def _first_users(values: dict[str, Any], users: int) -> dict[str, Any]:
    classes = values.get("mix", AXES["mix"].default_meaning).classes
    if any(x.stated for x in classes) or not values["delay"].shared:
        raise InputError(
            f"no {users} users stand for a cell whose users have classes or their own delay laws"
        )
    return {"N": users, "delay": values["delay"]}


def setting_axes(names: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the axes among some names that make up a setting."""
    return tuple(axis for axis in axes_of(names) if axis != "policy")


def number_rows(columns: Iterable[tuple[NDArray[Any], int]], rows: int) -> tuple[Ints, int]:
    """Return each row's rank among the distinct rows, and how many of those there are.

    A column is given with a bound on its entries, which count from 0.

    >>> number_rows([(np.array([2, 0, 2]), 3), (np.array([1, 1, 1]), 2)], 3)
    (array([1, 0, 1]), 2)
    """
    number, bound = np.zeros(rows, dtype=np.int64), 1
    for column, size in columns:
        if size > 1:
            if bound * size >= 2**63:
                number, bound = _ranked(number, bound)
            number *= size
            number += column
            bound *= size
    return _ranked(number, bound)


def _ranked(numbers: Ints, bound: int) -> tuple[Ints, int]:
    if bound > 4 * len(numbers):
        distinct, ranks = np.unique(numbers, return_inverse=True)
        return ranks, len(distinct)
    used = np.zeros(bound, dtype=bool)
    used[numbers] = True
    count = int(np.count_nonzero(used))
    return numbers if count == bound else (np.cumsum(used) - 1)[numbers], count


def plain(axis: str, value: Any) -> Any:
    """Return a coordinate as Python would write it: a count or a finite horizon is an int."""
    if axis in LABEL_AXES:
        return str(value)
    return int(value) if AXES[axis].whole and value != math.inf else float(value)


def describe(where: Mapping[str, object]) -> str:
    """Return coordinates as `p=0.9, N=3`."""
    return ", ".join(f"{axis}={_with_unit(axis, x)}" for axis, x in telling(where).items())


def _with_unit(axis: str, value: Any) -> str:
    return f"{value:.15g}{unit}" if (unit := unit_of(axis, value)) else str(value)


def telling(where: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out p and r where they do not describe the channel, which makes them `inf`."""
    return {axis: x for axis, x in where.items() if not (axis in MAP_AXES and x == math.inf)}


def unit_of(axis: str, value: object) -> str:
    """Return the unit to write after a value on an axis, if it has one."""
    finite = isinstance(value, int | float) and math.isfinite(value)
    return AXES[axis].unit if finite and axis in AXES else ""
