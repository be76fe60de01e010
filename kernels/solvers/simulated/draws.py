"""Random numbers: one 64-bit word a slot gives the channel's state and the feedback's delay."""

import functools
from typing import Any

import numpy as np

from ...arrays import Ints
from ...compile.jit import inline
from ...model.delay import DelayLaw

LOST = -1

_HALF = 32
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
def delay_table(law: DelayLaw) -> Ints:
    """Return Walker's alias table for each phase of a law."""
    size = 1 << law.reach.bit_length()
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


def ring_size(law: DelayLaw) -> int:
    """Return a power of two that is well above any delay that `draw_delay` gives."""
    return max(256, 4 << law.reach.bit_length())
