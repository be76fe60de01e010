"""Indices for a cell of like users, among whom the worth of news is overstated.

An index is the chance of success plus a premium for what the packet reveals, priced against a rival
that never changes. Like rivals do change, and each would earn the same premium. Two identical users
are best served by belief alone. So the part of the premium that all users share counts in part.
The shares were found by simulation, and no bound rests on them.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from .table import IndexTable

_COUNTED = (1, 0, 0.25, 0.5, 0.75)  # of the shared premium, by the users left unserved in a slot
_MANY = 8  # unserved users, from which a table in steps of several slots does best as it is
_MOST_TABLES = 16  # more channels than these share too little

Success = tuple[float, float]  # the chances when OFF and when ON


def tempered(
    tables: Sequence[IndexTable], successes: Sequence[Success], unserved: int, *, in_steps: bool
) -> list[IndexTable]:
    """Return the users' tables, less a part of the premium that they share."""
    counted = 1 if in_steps and unserved >= _MANY else _COUNTED[min(unserved, len(_COUNTED) - 1)]
    distinct = {id(table): (table, x) for table, x in zip(tables, successes, strict=True)}
    layouts = {(table.indices.shape[:2], table.flags.tobytes()) for table, _ in distinct.values()}
    if counted == 1 or len(distinct) > _MOST_TABLES or len(layouts) > 1:
        return list(tables)
    chances = {key: off + (on - off) * x.beliefs for key, (x, (off, on)) in distinct.items()}

    def premium(key: int, at: Floats) -> Floats:
        premiums = distinct[key][0].indices - chances[key]
        return np.apply_along_axis(lambda x: np.interp(at, chances[key], x), -1, premiums)

    found = {}
    for key, (table, _) in distinct.items():
        shared = np.min([premium(other, chances[key]) for other in distinct], axis=0)
        indices = np.maximum.accumulate(table.indices - (1 - counted) * shared, axis=-1)
        found[key] = table._replace(indices=indices)
    return [found[id(table)] for table in tables]
