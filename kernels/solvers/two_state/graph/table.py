"""A set of rows that numbers them as they are added: open addressing with linear probing."""

from typing import NamedTuple

import numpy as np

from ....arrays import Ints
from ....compile.jit import branching_kernel, inline

ABSENT = -1

_MIXER = -0x61C8864680B583EB  # 2^64 over the golden ratio
_LOW = (1 << 32) - 1


class Table(NamedTuple):
    rows: Ints
    buckets: Ints  # a row's hash above its number plus one; 0 is empty
    filled: Ints  # the rows in use: one entry, so that kernels can change it


def make_table(capacity: int, width: int) -> Table:
    rows = np.empty((capacity, width), dtype=np.int64)
    return Table(rows, _empty_buckets(capacity), np.zeros(1, dtype=np.int64))


def enlarge(table: Table, capacity: int) -> Table:
    """Return the table with more room. The old one must not be used again."""
    table.rows.resize((capacity, table.rows.shape[1]), refcheck=False)
    buckets = _empty_buckets(capacity)
    _rehash(table.buckets, buckets)
    return table._replace(buckets=buckets)


def _empty_buckets(capacity: int) -> Ints:
    return np.zeros(1 << (2 * capacity - 1).bit_length(), dtype=np.int64)


@branching_kernel
def _rehash(old: Ints, new: Ints) -> None:
    for entry in old:
        if entry:
            bucket = entry >> 32 & (len(new) - 1)
            while new[bucket]:
                bucket = (bucket + 1) & (len(new) - 1)
            new[bucket] = entry


@inline
def find(table: Table, row: Ints, add: bool | np.bool_) -> int:
    """Return a row's number. A new row is added if `add` is set and there is room."""
    code = row[0]
    for word in row:
        code = (code ^ code >> 29 ^ word ^ word >> 32) * _MIXER
    code = code >> 32 & (_LOW >> 1)
    bucket = code & (len(table.buckets) - 1)
    while table.buckets[bucket]:
        if table.buckets[bucket] >> 32 == code:
            number, differences = (table.buckets[bucket] & _LOW) - 1, 0
            for place in range(len(row)):
                differences |= table.rows[number, place] ^ row[place]
            if differences == 0:
                return int(number)
        bucket = (bucket + 1) & (len(table.buckets) - 1)
    number = table.filled[0]
    if not add or number == len(table.rows):
        return ABSENT
    copy_row(row, table.rows[number])
    table.buckets[bucket] = code << 32 | (number + 1)
    table.filled[0] += 1
    return int(number)


@inline
def copy_row(source: Ints, target: Ints) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@branching_kernel
def add_first(table: Table, row: Ints) -> None:
    find(table, row, len(row) > 0)
