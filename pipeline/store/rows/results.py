"""Results in columns, a row for each time that a cell was computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ....analysis.results.schema import VARIABLES, key_of
from ....kernels.arrays import Floats, Ints, Mask
from ....kernels.estimation.goal import LEAST_MISSED
from ....kernels.model.objective import AOI
from ....kernels.solvers.registry import is_stale
from ....kernels.solvers.request import (
    DEFAULT_LATENCY_TOLERANCE,
    DEFAULT_MISSED_TOLERANCE,
    Settings,
)
from .points import take
from .space import ABSENT, Space, union

Codes = NDArray[np.uint8]
Columns = dict[str, NDArray[Any]]

STORED = {name: variable for name, variable in VARIABLES.items() if variable.measure}
_AGE = key_of(AOI.name)


class Recipe(NamedTuple):
    """The kernel and the settings that gave a result, and the reason if it failed."""

    kernel: str
    version: int
    method: str
    tolerance: float
    max_states: int
    max_slots: int
    reason: str = ""
    latency_tolerance: float = DEFAULT_LATENCY_TOLERANCE
    missed_tolerance: float = DEFAULT_MISSED_TOLERANCE

    def to_data(self) -> dict[str, Any]:
        """Return JSON data, which names `missed_tolerance` only where it was changed."""
        data = self._asdict()
        if self.missed_tolerance == DEFAULT_MISSED_TOLERANCE:
            del data["missed_tolerance"]
        return data


@dataclass(frozen=True)
class Results:
    """Rows of results, in any order. A cell that was computed several times has several rows.

    Attributes:
        space: The groups, points and horizons that the rows may belong to.
        recipes: The distinct kernels and settings that gave the rows.
        cell: For each row, the number of its cell in `space`.
        recipe: For each row, its place in `recipes`.
        columns: The stored variables, each with an entry for each row. A variable that no row has
            may be left out. To save memory, equal columns may be the same array: an exact
            throughput is also its `lower` and its `upper`. A variable along a further dimension has
            a second axis, padded with NaN. Along `user_class` it follows the row's own mix.
        user_at: For each row, where its per-user results start in `user_pool`, or `ABSENT`.
        user_pool: The per-user results of the rows that have them: for each, `user_error` and then
            the throughputs of its N users.
    """

    space: Space
    recipes: tuple[Recipe, ...]
    cell: Ints
    recipe: NDArray[np.int32]
    columns: Columns
    user_at: Ints
    user_pool: Floats

    def __len__(self) -> int:
        return len(self.cell)

    def column(self, name: str) -> NDArray[Any]:
        """Return a stored variable by row. One that was left out holds its fill."""
        if name in self.columns:
            return self.columns[name]
        shape = (len(self), 0) if STORED[name].along else (len(self),)
        return np.full(shape, STORED[name].fill, STORED[name].dtype)

    def optional_rows(self) -> dict[str, Mask]:
        """Return for each optional variable that some row has, which rows have it."""
        found = {
            x: has_values(x, column) for x, column in self.columns.items() if STORED[x].optional
        }
        return {name: rows for name, rows in found.items() if rows.any()}

    @property
    def method(self) -> Codes:
        return self.column("method")

    @property
    def status(self) -> Codes:
        return self.column("status")

    @property
    def throughput(self) -> Floats:
        return self.column("throughput")

    @property
    def lower(self) -> Floats:
        return self.column("lower")

    @property
    def half_width(self) -> Floats:
        half: Floats = (self.column("upper") - self.lower) / 2
        return half

    def _relative(self, name: str, half_width: Floats, least: float = 0.0) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            width: Floats = half_width / np.maximum(self.column(name), least)
        # An infinite value has no interval to narrow.
        return np.where(np.isinf(self.column(name)), 0.0, width)

    def widths(self) -> dict[str, Floats]:
        """Return by the name of each tolerance the width that it limits, or NaN where it is idle.

        An age is judged alone. Otherwise, with arrivals, the latency and the share missed are.
        """
        widths = {"tolerance": self.half_width}
        if "offered" in self.columns:
            widths["tolerance"] = np.where(
                np.isnan(self.column("offered")), self.half_width, np.nan
            )
            for name, least in (("latency", 0.0), ("missed", LEAST_MISSED)):
                widths[f"{name}_tolerance"] = self._relative(
                    name, self.column(f"{name}_error"), least
                )
        if "aoi" in self.columns:
            of_group = np.array([x.objective == _AGE for x in self.space.groups], dtype=bool)
            aged = of_group[self.space.split(self.cell)[0]]
            widths = {name: np.where(aged, np.nan, width) for name, width in widths.items()}
            half_width = (self.column("aoi_upper") - self.column("aoi_lower")) / 2
            widths["tolerance"][aged] = self._relative("aoi", half_width)[aged]
        return widths

    def asked(self, tolerance: str) -> Floats:
        """Return the value of a tolerance with which each row was computed."""
        return self.by_recipe(attrgetter(tolerance), float)

    def misses(self, settings: Settings) -> Mask:
        """Mark the rows whose interval is too wide for some settings."""
        wide = [width > getattr(settings, name) for name, width in self.widths().items()]
        return np.asarray(np.logical_or.reduce(wide))

    @property
    def imprecise(self) -> Mask:
        """The rows that miss a tolerance that they were computed to."""
        wide = [width > self.asked(name) for name, width in self.widths().items()]
        return np.asarray(np.logical_or.reduce(wide))

    @property
    def stale(self) -> Mask:
        """The rows whose solver has changed since, for their policy."""
        policies, by_group = np.unique([x.policy for x in self.space.groups], return_inverse=True)
        changed = np.array(
            [[is_stale(x.kernel, x.version, key) for key in policies] for x in self.recipes], bool
        )
        if not changed.any():
            return np.zeros(len(self), dtype=bool)
        stale: Mask = changed[self.recipe, by_group[self.space.split(self.cell)[0]]]
        return stale

    def take(self, rows: Ints | Mask) -> Self:
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return replace(
            self,
            cell=self.cell[rows],
            recipe=self.recipe[rows],
            columns=each_once(self.columns, lambda column: column[rows]),
            user_at=self.user_at[rows] if len(self.user_pool) else without_users(len(rows)),
        )

    def within(self, groups: Mask, points: Mask, horizons: Mask) -> Self:
        """Return the rows of the marked groups, points and horizons, in a space of only those."""
        kept, space = (groups, points, horizons), self.space
        if all(mask.all() for mask in kept):
            return self
        part = Space(
            tuple(group for group, wanted in zip(space.groups, groups, strict=True) if wanted),
            take(space.points, points),
            space.horizons[horizons],
        )
        cell = space.renumber(self.cell, [np.where(x, x.cumsum() - 1, ABSENT) for x in kept], part)
        return replace(self, space=part, cell=cell).take(cell != ABSENT)

    def by_recipe(self, read: Callable[[Recipe], float], dtype: type = bool) -> NDArray[Any]:
        """Return `read(recipe)` for each row."""
        return np.array([read(recipe) for recipe in self.recipes], dtype=dtype)[self.recipe]

    def users(self, rows: Ints | Mask) -> Ints:
        """Return the number of users in each of some rows."""
        counts = np.array([group.N for group in self.space.groups], dtype=np.int64)
        return counts[self.space.split(self.cell[rows])[0]]


def has_values(name: str, column: NDArray[Any]) -> Mask:
    """Mark the rows in which a variable is not all its fill."""
    differs = STORED[name].differs(column)
    return np.asarray(differs.any(axis=1)) if differs.ndim > 1 else differs


def padded(column: NDArray[Any], width: int) -> NDArray[Any]:
    """Return a variable along a further dimension with `width` entries in each row."""
    if column.shape[1] >= width:
        return column[:, :width]
    return np.pad(column, [(0, 0), (0, width - column.shape[1])], constant_values=np.nan)


def without_users(rows: int) -> Ints:
    """Return a `user_at` for rows that have no per-user throughputs. It takes no memory."""
    return np.broadcast_to(np.int64(ABSENT), rows)


def each_once(
    columns: Mapping[str, NDArray[Any]], change: Callable[[NDArray[Any]], NDArray[Any]]
) -> Columns:
    """Apply `change` to each column. Columns that are the same array also share the result."""
    changed = {key: change(x) for key, x in {id(x): x for x in columns.values()}.items()}
    return {name: changed[id(column)] for name, column in columns.items()}


def concatenate(parts: Sequence[Results]) -> Results:
    """Return all the rows, in a sorted space and with sorted recipes."""
    space = union([part.space for part in parts])
    recipes = tuple(sorted({recipe for part in parts for recipe in part.recipes}))
    position = {recipe: index for index, recipe in enumerate(recipes)}

    def joined(arrays: Sequence[NDArray[Any]], dtype: type) -> NDArray[Any]:
        return np.concatenate([np.empty(0, dtype), *arrays], dtype=dtype)

    columns: Columns = {}
    by_sources: dict[tuple[int, ...], NDArray[Any]] = {}
    for name, variable in STORED.items():
        if not any(name in part.columns for part in parts):
            continue
        if variable.along:
            width = max(part.column(name).shape[1] for part in parts)
            columns[name] = np.concatenate([padded(part.column(name), width) for part in parts])
        else:
            # Columns that are the same array in every part are joined only once.
            sources = tuple(id(part.columns.get(name, variable)) for part in parts)
            if sources not in by_sources:
                by_sources[sources] = joined([x.column(name) for x in parts], variable.dtype)
            columns[name] = by_sources[sources]
    cell = joined([part.space.translate(part.cell, space) for part in parts], np.int64)
    recipe = [np.array([position[r] for r in x.recipes], np.int32)[x.recipe] for x in parts]
    pool, user_at = joined([x.user_pool for x in parts], np.float64), without_users(len(cell))
    if len(pool):
        starts = np.cumsum([0, *(len(part.user_pool) for part in parts)])
        moved = zip((part.user_at for part in parts), starts, strict=False)
        user_at = joined([np.where(at == ABSENT, at, at + start) for at, start in moved], np.int64)
    return Results(space, recipes, cell, joined(recipe, np.int32), columns, user_at, pool)
