"""Random numbers: a packet's 64-bit word gives its channel's state and its feedback's delay."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compile.jit import inline
from ...model.delay import DelayLaw
from ...model.problem import Problem

LOST = -1

_HALF = 32
_DIGIT_BITS = 5
_DIGIT = 1 << _DIGIT_BITS
_THRESHOLD, _OWN, _ALIAS = range(3)
_STRIDE, _MIX_1, _MIX_2 = map(
    np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


@inline
def random_word(seed: Any, counter: int) -> Any:
    """Return the word at a place in the SplitMix64 stream of a seed."""
    word = seed + np.uint64(np.int64(counter)) * _STRIDE
    word = (word ^ word >> np.uint64(30)) * _MIX_1
    word = (word ^ word >> np.uint64(27)) * _MIX_2
    return word ^ word >> np.uint64(31)


@inline
def uniform(word: Any) -> float:
    """Return the word's upper half as a number in (0, 1)."""
    return float((np.int64(word >> np.uint64(_HALF)) + 0.5) * 0.5**_HALF)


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
    patience: Ints  # the age at which lost feedback is given up, or LOST for never


def stack_laws(problem: Problem) -> Laws:
    laws, reach = list(dict.fromkeys(problem.delays)), problem.delay.reach
    rows = dict(zip(laws, np.cumsum([0, *(law.period for law in laws)]).tolist(), strict=False))
    return Laws(
        np.array([rows[law] for law in problem.delays]),
        np.array([law.period for law in problem.delays]),
        np.concatenate([delay_table(law, reach) for law in laws]),
        np.concatenate([law.arrival(reach).cumsum(axis=1) for law in laws]),
        np.array([LOST if x.geometric else x.reach - 1 for law in laws for x in law.phases]),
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


class Powers(NamedTuple):
    table: Floats  # of each different p - r: the first 32, and then every 32nd
    row: Ints  # by user


def memory_powers(problem: Problem) -> Powers:
    memory = np.broadcast_to(problem.p[0] - problem.r[0], problem.N)
    memories, row = np.unique(memory, return_inverse=True)
    digits = np.arange(_DIGIT)
    table = memories[:, None] ** np.append(digits, _DIGIT * digits)
    table[np.abs(table) < 1e-30] = 0
    return Powers(table, row.astype(np.int64))


@inline
def memory_after(powers: Powers, user: int, slots: int) -> float:
    """Return a user's (p - r)^slots."""
    row = powers.table[np.uint64(powers.row[np.uint64(user)])]
    if slots < _DIGIT * _DIGIT:
        return float(
            row[np.uint64(slots & _DIGIT - 1)] * row[np.uint64(_DIGIT + (slots >> _DIGIT_BITS))]
        )
    return float(row[1] ** float(slots)) if row[2 * _DIGIT - 1] else 0.0
