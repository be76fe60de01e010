"""Sorting rows that come in parts, in bounded memory.

A few first rows are kept as the parts go by. Many rows go to a temporary file, as sorted blocks.
Those are read back in the order of their first rows, so that whatever comes before the first row
of the next unread block is ready to leave.
"""

import pickle
import tempfile
from bisect import bisect
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Ints

Columns = dict[str, NDArray[Any]]

KEYS = "_keys"  # a column with a row of numbers for each row, by which the rows are sorted
MEMORY_ROWS = 1_000_000
BLOCK_ROWS = 4096


def count_rows(rows: Columns) -> int:
    return len(next(iter(rows.values())))


def take(rows: Columns, which: Ints | slice) -> Columns:
    return {name: values[which] for name, values in rows.items()}


def joined(parts: Sequence[Columns]) -> Columns:
    if len(parts) == 1:
        return parts[0]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def first_rows(keys: Floats, limit: int | None) -> Ints:
    """Return the places of the first rows by their keys, in order. Equal rows keep their order."""
    if limit is None or limit >= len(keys):
        return np.lexsort(keys.T[::-1])
    near = np.flatnonzero(keys[:, 0] <= np.partition(keys[:, 0], limit)[limit])
    first: Ints = near[np.lexsort(keys[near].T[::-1])[:limit]]
    return first


def _sorted(parts: Sequence[Columns], limit: int | None = None) -> Columns:
    rows = joined(parts)
    return take(rows, first_rows(rows[KEYS], limit))


def merge(parts: Iterable[Columns], limit: int | None) -> Iterator[Columns]:
    """Yield the rows of sorted parts in order: all of them, or at least the first `limit`."""
    held: list[Columns] = []
    rest = iter(parts)
    for part in rest:
        held.append(part)
        if limit is not None and limit <= MEMORY_ROWS and len(held) > 1:
            held = [_sorted(held, limit)]
        elif sum(map(count_rows, held)) > MEMORY_ROWS and len(held) > 1:
            yield from _through_a_file(chain((held.pop(0) for _ in range(len(held))), rest))
            return
    yield held[0] if len(held) == 1 else _sorted(held)


def _through_a_file(parts: Iterable[Columns]) -> Iterator[Columns]:
    with tempfile.TemporaryFile(prefix="arqcube-sort-") as file:
        starts, offsets, rows = [], [], 0
        for part in parts:
            # The rows' numbers, as a last key, keep equal rows in order.
            numbers = np.arange(rows, rows := rows + count_rows(part))
            part[KEYS] = np.column_stack([part[KEYS], numbers])
            for first in range(0, len(numbers), BLOCK_ROWS):
                starts.append(part[KEYS][first].copy())
                offsets.append(file.tell())
                pickle.dump(take(part, slice(first, first + BLOCK_ROWS)), file)
        order, step = first_rows(np.array(starts), None), max(1, MEMORY_ROWS // 2 // BLOCK_ROWS)
        held: list[Columns] = []
        for first in range(0, len(order), step):
            for block in order[first : first + step]:
                file.seek(offsets[block])
                held.append(pickle.load(file))
            pool = _sorted(held)
            ready = count_rows(pool)
            if first + step < len(order):
                ready = bisect(pool[KEYS], tuple(starts[order[first + step]]), key=tuple)
            held = [take(pool, np.arange(ready, count_rows(pool)))]
            yield take(pool, slice(ready))
