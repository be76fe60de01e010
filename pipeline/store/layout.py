"""The variables of the cube and of the table, each declared once."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.schema import REQUIRED_AXES as AXES
from ...kernels.arrays import Ints
from ...kernels.solvers.request import METHODS, STATUSES, Status
from .labelled import Labelled
from .merge import best_rows
from .results import Results
from .space import ABSENT, Mask, locate, ranges

MAX_USER_ENTRIES = 100_000_000

DESCRIPTIONS = {
    "p": "P(ON | ON)",
    "r": "P(ON | OFF)",
    "N": "number of users",
    "delay": "delay law",
    "delay_law": "delay law, as JSON",
    "policy": "policy",
    "horizon": "horizon in slots",
    "user": "user",
    "value": "expected total reward",
    "throughput": "expected reward a slot",
    "lower": "lower end of the throughput's interval",
    "upper": "upper end of the throughput's interval",
    "method": "how the throughput was found",
    "status": "what became of the cell",
    "reason": "why the cell failed",
    "user_throughput": "each user's reward a slot",
    "user_error": "95% half-width of user_throughput",
}


class Variable(NamedTuple):
    """Text is an object array that points at a few shared strings."""

    name: str
    dims: tuple[str, ...]
    data: NDArray[Any]

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": DESCRIPTIONS[self.name]}


class Layout:
    """The variables of a cube or of a table, made one at a time to bound the memory."""

    def __init__(self, cells: Labelled, *, dense: bool) -> None:
        self._cells, self._dense = cells, dense
        index = [cells.index[name] for name in AXES]
        self.notes: list[str] = []
        self._dims: tuple[str, ...]
        if dense:
            self._dims, self._shape = AXES, cells.shape
            self._place = _flat(index, cells.shape)
        else:
            self._dims, self._shape = ("cell",), (len(cells.rows),)
            fits = math.prod(cells.shape) < 2**63
            order = (
                np.argsort(_flat(index, cells.shape), kind="stable")
                if fits
                else np.lexsort(index[::-1])
            )
            self._place = np.empty_like(order)
            self._place[order] = np.arange(len(order))
        self._users = self._rows_with_users()

    def _spread(self, values: NDArray[Any], fill: float) -> NDArray[Any]:
        spread = np.full(math.prod(self._shape), fill, dtype=values.dtype)
        spread[self._place] = values
        return spread.reshape(self._shape)

    def _rows_with_users(self) -> Results | None:
        """Return each cell's best per-user throughputs; its own best result may have none."""
        results = self._cells.results
        stale = results.by_recipe(lambda recipe: recipe.stale)
        rivals = results.take((results.user_at != ABSENT) & ~(stale & self._has_fresh(stale)))
        if len(rivals) == 0:
            return None
        rows = best_rows(rivals)
        entries = math.prod(self._shape) * int(rivals.users(rows).max())
        if entries > MAX_USER_ENTRIES:
            self.notes.append(
                f"user_throughput is left out: it would have {entries:,} entries. Read it a part "
                "at a time, with open_table(store, where=...)."
            )
            return None
        return rivals.take(rows)

    def _has_fresh(self, stale: Mask) -> Mask:
        cell = self._cells.results.cell
        return np.isin(cell, cell[~stale]) if stale.any() else ~stale

    def coordinates(self) -> Iterator[Variable]:
        for name, values in self._cells.coordinates.items():
            axis = "delay" if name == "delay_law" else name
            if self._dense:
                yield Variable(name, (axis,), values)
            else:
                yield Variable(name, self._dims, values[self._spread(self._cells.index[axis], 0)])
        if self._users is not None:
            most = self._users.users(np.arange(len(self._users))).max()
            yield Variable("user", ("user",), np.arange(most))

    def variables(self) -> Iterator[Variable]:
        cells, dims = self._cells, self._dims
        results, rows = cells.results, cells.rows
        slots = np.where(np.isfinite(cells.axes["horizon"]), cells.axes["horizon"], np.nan)
        total = results.throughput[rows] * slots[cells.index["horizon"]]
        yield Variable("value", dims, self._spread(total, np.nan))
        del total
        for name in ("throughput", "lower", "upper"):
            yield Variable(name, dims, self._spread(getattr(results, name)[rows], np.nan))
        for name, words in (("method", METHODS), ("status", STATUSES)):
            codes = self._spread(getattr(results, name)[rows], 0)
            yield Variable(name, dims, np.array(words, dtype=object)[codes])
        if (results.status[rows] == Status.FAILED).any():
            reasons = np.array([*(recipe.reason for recipe in results.recipes), ""], dtype=object)
            yield Variable("reason", dims, reasons[self._spread(results.recipe[rows], -1)])
        if self._users is not None:
            yield from self._user_variables(self._users)

    def _user_variables(self, users: Results) -> Iterator[Variable]:
        cell = self._cells.results.cell[self._cells.rows]
        at = locate(cell, users.cell)
        found = at != ABSENT
        place, at = self._place[found], at[found]
        counts, first = users.users(at), users.user_at[at]
        size, most = math.prod(self._shape), int(counts.max())
        each, error = np.full(size * most, np.nan), np.full(size, np.nan)
        each[ranges(place * most, counts)] = users.user_pool[ranges(first + 1, counts)]
        error[place] = users.user_pool[first]
        yield Variable("user_throughput", (*self._dims, "user"), each.reshape(*self._shape, most))
        yield Variable("user_error", self._dims, error.reshape(self._shape))


def _flat(index: list[NDArray[np.int32]], shape: tuple[int, ...]) -> Ints:
    flat = np.zeros(len(index[0]), dtype=np.int64)
    for position, length in zip(index, shape, strict=True):
        flat *= length
        flat += position
    return flat
