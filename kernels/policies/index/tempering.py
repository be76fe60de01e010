"""Indices for a cell of like users, among whom the worth of news is overstated.

An index is the chance of success plus a premium for what the packet reveals, priced against a rival
that never changes. Like rivals do change, and each would earn the same premium. Two identical users
are best served by belief alone. So the part of the premium that all users share counts in part.
The shares were found by simulation, and no bound rests on them.
"""

import numpy as np

from ...arrays import Floats
from ...model.problem import Problem
from .table import IndexTable

# The part of the shared premium that counts, if 1, 2, 3 or more users go unserved in a slot.
_NOISY, _RANDOM_DELAY = (0, 0.25, 0.5, 0.75), (0, 0.5, 0.75, 0.75)
_DELAY_ONE, _LONGER_DELAY = (0, 0.25, 0.75, 1), (0, 0.75, 0.75, 1)
_MOST_TABLES = 16  # more channels than these share too little


def _counted(problem: Problem) -> float:
    unserved, delay = problem.N - problem.K, problem.delay
    if not (unserved and delay.shared and np.ptp(problem.user_weights) == 0):
        return 1
    clean = {None: _RANDOM_DELAY, 1: _DELAY_ONE}.get(delay.fixed, _LONGER_DELAY)
    return (_NOISY if problem.noisy else clean)[min(unserved, len(clean)) - 1]


def tempered(tables: list[IndexTable], problem: Problem) -> list[IndexTable]:
    """Return a table for each column of the channels, less a part of the premium that all share."""
    if (counted := _counted(problem)) == 1:
        return tables
    channels = problem.channels.at(0)
    successes = zip(channels.success_off.tolist(), channels.success_on.tolist(), strict=True)
    distinct = {id(table): (table, x) for table, x in zip(tables, successes, strict=True)}
    layouts = {(table.indices.shape[:2], table.flags.tobytes()) for table, _ in distinct.values()}
    if len(distinct) > _MOST_TABLES or len(layouts) > 1:
        return tables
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
