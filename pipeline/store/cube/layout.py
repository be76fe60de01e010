"""The cube's shape, its chunks, and the numbers in any box of it.

A chunk holds whole points. Where one p has many cells, a chunk holds one p, so that a p inserted
anywhere changes no other chunk but in name.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ....analysis.results.schema import CHANNEL_AXES, VARIABLES
from ..reading.cell_table import CellTable
from ..reading.contents import Contents
from ..reading.shown import Extras
from ..rows.results import Columns

MAX_CUBE_CELLS = 1_000_000_000
SMALL_CUBE_CELLS = 4_000_000
MIN_CUBE_FILL = 0.02

MAX_CHUNK_CELLS = 1 << 20
SHARED_CHUNK_CELLS = 1 << 15  # of a chunk that holds several p
OWN_CHUNK_CELLS = 1 << 13  # a p with so many cells is worth its own files

_LARGE_CUBE_CELLS = 1 << 21  # from here on, so is a p with a quarter of that

Box = tuple[slice, ...]


class CubeLayout:
    """`chunks` is the shape of a chunk, and `slab` that of the chunks which are read together.

    `refusal` says why no dense cube can be built, if so. `notes` says what is left out of it.
    """

    def __init__(self, contents: Contents, *, count_stale: bool = False) -> None:
        self.contents, self.dims = contents, contents.dims
        self.shape = tuple(len(contents.axes[axis]) for axis in self.dims)
        self.channel_dims = sum(axis in CHANNEL_AXES for axis in self.dims)
        size = math.prod(self.shape)
        self.refusal = _refusal(size, contents.cells)
        extras, self.stale = Extras(), 0
        if not self.refusal:
            extras, self.stale = contents.find_extras(contents.select({}), stale=count_stale)
        self.stale_is_whole = contents.cells <= MAX_CHUNK_CELLS // 2
        self.extras, self.notes = extras.fitting(size)
        self.variables = self.extras.variables

        most = MAX_CHUNK_CELLS // max((self.extras.users + self.extras.measured) // 4, 1)
        per_p = max(math.prod(self.shape[1:]), 1)
        if per_p >= OWN_CHUNK_CELLS // (4 if size >= _LARGE_CUBE_CELLS else 1):
            self.chunks = self._largest_within(min(per_p, most))
        else:
            self.chunks = self._largest_within(min(SHARED_CHUNK_CELLS, most))
        together = (
            max(most // math.prod(self.chunks), 1) if self.chunks[1:] == self.shape[1:] else 1
        )
        self.slab = (self.chunks[0] * together, *self.chunks[1:])

    def _largest_within(self, cells: int) -> tuple[int, ...]:
        """Return the shape of the most neighbouring points that have at most so many cells."""
        shape = [max(length, 1) for length in self.shape]
        for at in range(self.channel_dims):
            shape[at] = min(shape[at], max(cells // math.prod(shape[at + 1 :]), 1))
        return tuple(shape)

    def shape_of(self, name: str, shape: Sequence[int] | None = None) -> tuple[int, ...]:
        """Return the shape of a variable, or of its part in a box of some `shape`."""
        return (*(shape or self.shape), *self.extras.further_shape(name))

    @staticmethod
    def type_of(name: str) -> np.dtype[Any]:
        return np.dtype(object if VARIABLES[name].words else VARIABLES[name].dtype)

    def boxes(self, shape: Sequence[int], within: Box | None = None) -> Iterator[Box]:
        """Tile the cube, or a box of it, in order."""
        whole = within or tuple(slice(0, length) for length in self.shape)
        sides = (
            [slice(at, min(at + step, side.stop)) for at in range(side.start, side.stop, step)]
            for side, step in zip(whole, shape, strict=True)
        )
        return product(*sides)

    def values(self, box: Box) -> Columns:
        """Return the values that a box has on each axis."""
        return {x: self.contents.axes[x][side] for x, side in zip(self.dims, box, strict=True)}

    def read(
        self, box: Box, among: Iterable[str] | None = None, only: Sequence[str] = ()
    ) -> Columns:
        """Return all or `only` some variables in a box, from all segments or `among` some."""
        values = self.values(box)
        selection = self.contents.select(values)
        results = self.contents.snapshot.read(selection.region, among)
        cells = CellTable(results, selection, ordered=False)
        cells.extras = self.extras
        return cells.dense(values, only or self.variables)


def chunk_key(box: Box, chunks: Sequence[int]) -> str:
    return ".".join(str(side.start // step) for side, step in zip(box, chunks, strict=True))


def chunk_file(variable: str, key: str) -> str:
    return f"{variable}/{key}{'.0' * bool(VARIABLES[variable].along)}"


def _refusal(size: int, cells: int) -> str | None:
    if size > SMALL_CUBE_CELLS and cells < MIN_CUBE_FILL * size:
        return f"too sparse: {cells:,} results would take a dense cube of {size:,} cells"
    if size > MAX_CUBE_CELLS:
        return f"too large: it would have {size:,} cells, and the limit is {MAX_CUBE_CELLS:,}"
    return None
