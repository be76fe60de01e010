"""Indices for a cell of like users, among whom the worth of news is overstated.

An index is the chance of success plus a premium for what the packet reveals, priced against a rival
that never changes. Like rivals do change, and each would earn the same premium. Two identical users
are best served by belief alone. So the part of the premium that all users share counts in part.
The shares were found by simulation, and no bound rests on them.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...model.delay import DelayLaw
from ...model.problem import Problem
from .table import IndexTable

# The part of the shared premium that counts, if 1, 2, 3 or more users go unserved in a slot.
_NOISY, _RANDOM_DELAY = (0, 0.25, 0.5, 0.75), (0, 0.5, 0.75, 0.75)
_DELAY_ONE, _LONGER_DELAY = (0, 0.25, 0.75, 1), (0, 0.75, 0.75, 1)
# From these on, a channel counts as wholly noisy and a delay as wholly random or late.
_FULL_NOISE, _FULL_CHANCE = 0.1, 0.25
# With arrivals, a user that is found to be ON soon runs out of packets. This part of its premium
# counts. `benchmarks/fitting.py` tries it a step up and a step down.
_WITH_QUEUES = 0.8
_MOST_POINTS = 4096  # at which the users' premiums are compared
_MOST_TABLES_OF_FIRST_EDITION = 16


class _Rival(NamedTuple):
    """A user's table, with its chances of success and its premiums times its weight's share."""

    table: IndexTable
    share: float
    chances: Floats
    premiums: Floats


def tempered(tables: list[IndexTable], problem: Problem, edition: int) -> list[IndexTable]:
    """Return the users' tables, or the one for all, less a part of the premium that all share."""
    if problem.N == problem.K:
        return tables
    counted = _counted(problem) if edition > 1 else _counted_in_steps(problem, tables)
    if counted == 1:
        return tables
    if problem.weights is not None and len(tables) == 1:
        tables = tables * problem.N
    channels, shares = problem.channels.at(0), problem.user_weights / problem.user_weights.max()
    traits = np.column_stack(np.broadcast_arrays(shares, channels.success_off, channels.success_on))
    keys = [(id(table), *own) for table, own in zip(tables, traits.tolist(), strict=False)]
    distinct = dict(zip(keys, tables, strict=True))
    rivals = {key: _rival(table, *key[1:]) for key, table in distinct.items() if key[1] > 0}
    points = np.unique(np.concatenate([rival.chances for rival in rivals.values()]))
    points = np.append(points[:-1][:: -(-len(points) // _MOST_POINTS)], points[-1])
    least: dict[object, Floats] = {}
    for key, (table, share, chances, _) in rivals.items():
        if (layout := _layout(table)) not in least:
            least[layout] = _least_premiums(table, list(rivals.values()), points)
        shared = _interpolated(chances, points, least[layout]) / share
        indices = np.maximum.accumulate(table.indices - (1 - counted) * shared, axis=-1)
        distinct[key] = table._replace(indices=indices)
    return [distinct[key] for key in keys]


def tempered_for_queues(tables: list[IndexTable], problem: Problem) -> list[IndexTable]:
    """Return the same tables with a part of each premium."""
    channels, found = problem.channels.at(0), {}
    ends = np.broadcast_to(np.c_[channels.success_off, channels.success_on], (len(tables), 2))
    for table, (off, on) in zip(tables, ends, strict=True):
        if id(table) not in found:
            premiums = table.indices - (off + (on - off) * table.beliefs)
            found[id(table)] = table._replace(indices=table.indices - (1 - _WITH_QUEUES) * premiums)
    return [found[id(table)] for table in tables]


def _counted(problem: Problem) -> float:
    """Return the users' mean. Between the kinds of channel and of delay, the parts are blended."""
    column, users = min(problem.N - problem.K, len(_NOISY)) - 1, problem.users()
    kinds = [(user.delay, 1 - user.success_on + user.success_off) for user in users]
    parts = {kind: _part(*kind, column) for kind in set(kinds)}
    return round(float(np.mean([parts[kind] for kind in kinds])), 12)


def _part(law: DelayLaw, noise: float, column: int) -> float:
    arrival = law.arrival(max(law.reach, 2)).mean(axis=0)
    clean = _blend(_LONGER_DELAY[column], _DELAY_ONE[column], arrival[1])
    clean = _blend(clean, _RANDOM_DELAY[column], (1 - arrival.max()) / _FULL_CHANCE)
    late = _blend(clean, _NOISY[column], noise / _FULL_NOISE)
    return _blend(1, late, (1 - arrival[0]) / _FULL_CHANCE)


def _blend(first: float, second: float, way: float) -> float:
    return first + min(way, 1) * (second - first)


def _counted_in_steps(problem: Problem, tables: list[IndexTable]) -> float:
    """The rule that schedulers saved under the first edition go on by."""
    distinct = {id(table): _layout(table) for table in tables}
    few = len(distinct) <= _MOST_TABLES_OF_FIRST_EDITION and len(set(distinct.values())) == 1
    if not (few and problem.delay.shared and np.ptp(problem.user_weights) == 0):
        return 1
    clean = {None: _RANDOM_DELAY, 1: _DELAY_ONE}.get(problem.delay.fixed, _LONGER_DELAY)
    return (_NOISY if problem.noisy else clean)[min(problem.N - problem.K, len(clean)) - 1]


def _layout(table: IndexTable) -> tuple[object, ...]:
    return table.indices.shape[:2], table.flags.tobytes()


def _rival(table: IndexTable, share: float, off: float, on: float) -> _Rival:
    chances = off + (on - off) * table.beliefs
    return _Rival(table, share, share * chances, share * (table.indices - chances))


def _least_premiums(own: IndexTable, rivals: list[_Rival], points: Floats) -> Floats:
    """Return the least that any user has, with the packets in flight of each column of `own`."""
    phases, patterns = own.indices.shape[:2]
    flags, first_ages = np.unique(own.flags, return_index=True)
    ages = [first_ages[flags & pattern > 0].tolist() for pattern in range(patterns)]
    least = np.full((phases, patterns, len(points)), np.inf)
    for table, _, chances, premiums in rivals:
        theirs = np.array([table.pattern(x) for x in ages])
        columns = np.ix_(np.arange(phases) % len(premiums), theirs)
        least = np.minimum(least, _interpolated(points, chances, premiums[columns]))
    return least


def _interpolated(at: Floats, points: Floats, values: Floats) -> Floats:
    rows = [np.interp(at, points, row) for row in values.reshape(-1, len(points))]
    return np.reshape(rows, (*values.shape[:-1], len(at)))
