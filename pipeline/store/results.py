"""Results in columns, a row for each time that a cell was computed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Ints
from ...kernels.solvers.registry import KERNEL_VERSIONS
from .space import ABSENT, Mask, Space, union

Codes = NDArray[np.uint8]

_COLUMNS = {
    "recipe": np.int32,
    "method": np.uint8,
    "status": np.uint8,
    "throughput": np.float64,
    "lower": np.float64,
    "upper": np.float64,
}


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
        return self.version < KERNEL_VERSIONS.get(self.kernel, 0)


@dataclass(frozen=True)
class Results:
    """Rows in any order; a cell may have several.

    `cell` numbers a row's cell in `space`, and `recipe` points into `recipes`. Where a row has
    per-user throughputs, `user_at` points into `user_pool` at their error, which they follow.
    """

    space: Space
    recipes: tuple[Recipe, ...]
    cell: Ints
    recipe: NDArray[np.int32]
    method: Codes
    status: Codes
    throughput: Floats
    lower: Floats
    upper: Floats
    user_at: Ints
    user_pool: Floats

    def __len__(self) -> int:
        return len(self.cell)

    def take(self, rows: Ints | Mask) -> Self:
        columns = {name: getattr(self, name)[rows] for name in ("cell", "user_at", *_COLUMNS)}
        return replace(self, **columns)

    def by_recipe(self, read: Callable[[Recipe], float], dtype: type = bool) -> NDArray[Any]:
        """Return something about each row's recipe."""
        return np.array([read(recipe) for recipe in self.recipes], dtype=dtype)[self.recipe]

    @property
    def half_width(self) -> Floats:
        return (self.upper - self.lower) / 2

    def users(self, rows: Ints | Mask) -> Ints:
        """Return the N of some rows."""
        counts = np.array([group.N for group in self.space.groups], dtype=np.int64)
        return counts[self.space.split(self.cell[rows])[0]]


def concatenate(parts: Sequence[Results]) -> Results:
    """Return all the rows, in a sorted space and with sorted recipes."""
    space = union([part.space for part in parts])
    recipes = tuple(sorted({recipe for part in parts for recipe in part.recipes}))
    position = {recipe: index for index, recipe in enumerate(recipes)}
    size = sum(map(len, parts))
    types = {"cell": np.int64, "user_at": np.int64, **_COLUMNS}
    columns: dict[str, Any] = {name: np.empty(size, dtype) for name, dtype in types.items()}
    row = pooled = 0
    for part in parts:
        renumbered = {
            "cell": part.space.translate(part.cell, space),
            "recipe": np.array([position[r] for r in part.recipes], np.int32)[part.recipe],
            "user_at": np.where(part.user_at == ABSENT, ABSENT, part.user_at + pooled),
        }
        for name, column in columns.items():
            column[row : row + len(part)] = renumbered.get(name, getattr(part, name))
        row += len(part)
        pooled += len(part.user_pool)
    pool = np.concatenate([np.empty(0), *(part.user_pool for part in parts)])
    return Results(space, recipes, user_pool=pool, **columns)
