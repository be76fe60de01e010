"""Drawing the delay of feedback from the users' laws."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compile.jit import inline
from ..model.delay import DelayLaw
from ..model.problem import Problem

LOST = -1

_HALF = 32
_THRESHOLD, _OWN, _ALIAS = range(3)


@inline
def draw_delay(table: Ints, phase: int, word: Any) -> int:
    """Return a delay, or `LOST`, from the word's lower half."""
    draw = word & np.uint64((1 << _HALF) - 1)
    column = table[np.uint64(phase), draw * np.uint64(table.shape[1]) >> np.uint64(_HALF)]
    return int(column[np.uint64(_OWN + (np.int64(draw) >= column[_THRESHOLD]))])


@functools.lru_cache(maxsize=16)
def delay_table(law: DelayLaw, reach: int = 0) -> Ints:
    """Return Walker's alias table for each phase of a law, with room for `reach` ages."""
    size = 1 << max(law.reach, reach).bit_length()
    table = np.empty((law.period, size, 3), dtype=np.int64)
    for phase, arrival in enumerate(law.arrival(size)):
        arrival[-1] = law.phases[phase].loss
        share = (arrival * size).tolist()
        alias = list(range(size))
        short = [column for column in alias if share[column] < 1]
        tall = [column for column in alias if share[column] >= 1]
        while short and tall:
            column = short.pop()
            alias[column] = tall[-1]
            share[tall[-1]] -= 1 - share[column]
            if share[tall[-1]] < 1:
                short.append(tall.pop())
        outcome = np.array([*range(size - 1), LOST])
        threshold = np.rint((np.arange(size) + np.minimum(share, 1)) * 2**_HALF / size)
        table[phase] = np.column_stack([threshold, outcome, outcome[alias]])
    return table


class Laws(NamedTuple):
    """The users' delay laws. The tables have a row for each phase of each different law."""

    first_row: Ints  # by user
    period: Ints
    alias: Ints
    arrived: Floats  # P(D <= age)


def stack_laws(problem: Problem) -> Laws:
    laws, reach = list(dict.fromkeys(problem.delays)), problem.delay.reach
    rows = dict(zip(laws, np.cumsum([0, *(law.period for law in laws)]).tolist(), strict=False))
    return Laws(
        np.array([rows[law] for law in problem.delays]),
        np.array([law.period for law in problem.delays]),
        np.concatenate([delay_table(law, reach) for law in laws]),
        np.concatenate([law.arrival(reach).cumsum(axis=1) for law in laws]),
    )


@inline
def law_row(laws: Laws, user: int, slot: int) -> int:
    period = laws.period[np.uint64(user)]
    return int(laws.first_row[np.uint64(user)] + (slot % period if period > 1 else 0))


@inline
def delay_at(laws: Laws, row: int, quantile: float) -> int:
    """Return the delay that a uniform draw gives, or `LOST`."""
    low, high = 0, laws.arrived.shape[1]
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if quantile < laws.arrived[row, middle] else (middle + 1, high)
    return low if low < laws.arrived.shape[1] else LOST
