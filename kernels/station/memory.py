"""Powers of p - r: the share of a belief's distance from the steady state that some slots leave."""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Index, Ints
from ..compile.jit import inline
from ..model.problem import Problem

_DIGIT_BITS = 5
_DIGIT = 1 << _DIGIT_BITS


class Powers(NamedTuple):
    table: Floats  # of each different p - r: the first 32, and then every 32nd
    row: Ints  # by user


def memory_powers(problem: Problem) -> Powers:
    memory = np.broadcast_to(np.nan_to_num(problem.p[0] - problem.r[0]), problem.N)
    memories, row = np.unique(memory, return_inverse=True)
    digits = np.arange(_DIGIT)
    table = memories[:, None] ** np.append(digits, _DIGIT * digits)
    table[np.abs(table) < 1e-30] = 0
    return Powers(table, row.astype(np.int64))


@inline
def memory_after(powers: Powers, user: int, slots: int) -> float:
    """Return a user's (p - r)^slots."""
    row = powers.table[Index(powers.row[Index(user)])]
    if slots < _DIGIT * _DIGIT:
        return float(row[Index(slots & _DIGIT - 1)] * row[Index(_DIGIT + (slots >> _DIGIT_BITS))])
    return float(row[1] ** float(slots)) if row[2 * _DIGIT - 1] else 0.0
