"""Ages of information under a schedule that ignores feedback.

A user is described by a row: the chance of each state of its channel, the same times its age, and
the sums so far of its ages, of the packets sent and got through, and of the ages that those ended.
A slot multiplies the row by one matrix if the user is served, and by another if it rests.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...model.channels.chain import MarkovChannel

_NEVER_ENDS = 1 - 1e-13  # a share of the age that survives every cycle


class Sums(NamedTuple):
    ages: float
    sends: float
    successes: float
    peaks: float


class BlindUser:
    """One user, whose packets get through with the chance `success` in each state."""

    def __init__(self, chain: MarkovChannel, success: Floats, start: float | None = None) -> None:
        self._start = chain.steady if start is None else np.array([1 - start, start])
        self._settled = self._start if chain.memory >= _NEVER_ENDS else chain.steady
        self.rest, self.serve = _slot(chain, success, 0.0), _slot(chain, success, 1.0)
        self._resting = functools.cache(functools.partial(np.linalg.matrix_power, self.rest))

    def cycle(self, served: Sequence[int], slots: int) -> Floats:
        """Return the matrix of some slots, given the rising numbers of those served."""
        product, done = self._resting(0), 0
        for slot in served:
            product, done = product @ self._resting(slot - done) @ self.serve, slot + 1
        whole: Floats = product @ self._resting(slots - done)
        return whole

    def from_start(self, slots: Floats) -> Sums:
        """Return the sums over the first slots, given their matrix."""
        row = np.concatenate([self._start, self._start, np.zeros(len(Sums._fields))])
        return Sums(*(row @ slots)[-len(Sums._fields) :].tolist())

    def in_the_long_run(self, cycle: Floats) -> Sums:
        """Return the mean sums over a cycle that repeats for ever."""
        twice, states = cycle @ cycle, len(self._start)  # a channel may alternate
        met = np.flatnonzero(self._settled)
        surviving = twice[np.ix_(states + met, states + met)]
        row = np.zeros(len(cycle))
        row[met] = self._settled[met]
        if np.abs(np.linalg.eigvals(surviving)).max() >= _NEVER_ENDS:
            sums = Sums(*(row @ twice / 2)[2 * states :].tolist())
            return sums._replace(ages=math.inf, peaks=math.nan)
        added = (row @ twice)[states + met]
        row[states + met] = np.linalg.solve(np.eye(len(met)) - surviving.T, added)
        return Sums(*(row @ twice / 2)[2 * states :].tolist())


def _slot(chain: MarkovChannel, success: Floats, sent: float) -> Floats:
    moves, through = chain.transitions, sent * success
    nothing, ones = np.zeros(chain.states), np.ones(chain.states)
    by_chance = np.column_stack([moves, moves, ones, sent * ones, through, nothing])
    surviving = (1 - through)[:, None] * moves
    by_age = np.column_stack([0 * moves, surviving, 1 - through, nothing, nothing, through])
    sums = np.eye(len(Sums._fields), by_age.shape[1], 2 * chain.states)
    return np.vstack([by_chance, by_age, sums])
