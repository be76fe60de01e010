"""Results in columns, a row for each time that a cell was computed."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ....analysis.results.schema import VARIABLES
from ....kernels.arrays import Floats, Ints, Mask
from ....kernels.solvers.registry import KERNEL_VERSIONS
from .points import take
from .space import ABSENT, Space, union

Codes = NDArray[np.uint8]
Columns = dict[str, NDArray[Any]]

STORED = {name: variable for name, variable in VARIABLES.items() if variable.measure}


class Recipe(NamedTuple):
    """The kernel and the settings that gave a result, and the reason if it failed."""

    kernel: str
    version: int
    method: str
    tolerance: float
    max_states: int
    max_slots: int
    reason: str = ""

    @property
    def stale(self) -> bool:
        return is_stale(self.kernel, self.version)


def is_stale(kernel: str, version: int) -> bool:
    return version < KERNEL_VERSIONS.get(kernel, 0)


@dataclass(frozen=True)
class Results:
    """Rows in any order; a cell may have several.

    `cell` numbers a row's cell in `space`, and `recipe` points into `recipes`. `columns` holds
    stored variables of the schema. One that is all its fill may be left out, and several may be one
    array, as an exact throughput and its ends are. Where a row has per-user throughputs, `user_at`
    points into `user_pool` at their error, which they follow.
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
        if name in self.columns:
            return self.columns[name]
        return np.full(len(self), STORED[name].fill, STORED[name].dtype)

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
        """Return the rows in a part of the space, numbered in that part."""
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
        """Return something about each row's recipe."""
        return np.array([read(recipe) for recipe in self.recipes], dtype=dtype)[self.recipe]

    def users(self, rows: Ints | Mask) -> Ints:
        """Return the N of some rows."""
        counts = np.array([group.N for group in self.space.groups], dtype=np.int64)
        return counts[self.space.split(self.cell[rows])[0]]


def without_users(rows: int) -> Ints:
    """Return a `user_at` for rows that have no per-user throughputs. It takes no memory."""
    return np.broadcast_to(np.int64(ABSENT), rows)


def each_once(
    columns: Mapping[str, NDArray[Any]], change: Callable[[NDArray[Any]], NDArray[Any]]
) -> Columns:
    """Change each column. Those that were one array stay one array."""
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
        if any(name in part.columns for part in parts):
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
