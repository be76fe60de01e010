"""A delay law, cut down to a few patterns of feedback in flight.

Delays of up to `LONGEST_WINDOW` slots are followed exactly. Of a longer law, the latest feedback
arrives early. If it is still too long, time runs in steps of several slots, and a pattern says in
which of the last steps a packet was sent.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...model.delay import DelayLaw

LONGEST_WINDOW = 6
NO_ARRIVAL = -1
USELESS = 1e-6  # feedback that moves a belief by less is not worth seeking

_STEPS = 5  # that the longest delay takes, where a step is several slots
_USUAL_SHARE, _FOLLOWED_SHARE = 0.7, 0.95
_MOST_COLUMNS = 128  # of phases times patterns; beyond it, the phases are averaged


class Flights(NamedTuple):
    """A column is a phase and a pattern, whose bit k is a packet that was sent k + 1 steps ago.

    The last four arrays list what can follow, by rising `move`. That is twice the column, plus 1
    if the user is served. The newest feedback to arrive outdates all older feedback.
    """

    stride: int  # slots per step
    shortest: int  # delay, in steps
    window: int  # the longest
    phases: int
    flags: Ints  # by age in slots, a packet's bit
    move: Ints
    next_column: Ints
    arrival_age: Ints
    chance: Floats

    @property
    def columns(self) -> int:
        return self.phases << self.window


@functools.lru_cache(maxsize=64)
def cut_law(law: DelayLaw, alternating: bool) -> Flights:
    """Return the patterns of a law. An `alternating` channel, p < r, needs an odd stride."""
    arrival = law.arrival(law.reach)
    longest = law.reach - 1 if law.reach <= LONGEST_WINDOW + 1 else _cut(arrival.sum(axis=0))
    stride = 1 if longest <= LONGEST_WINDOW else math.ceil((longest + 1) / _STEPS) | alternating
    delays = np.minimum(np.arange(law.reach), longest)
    steps = np.maximum((delays + 1 + stride // 2) // stride - 1, 0)
    window = int(steps[-1])
    arrival = np.array([np.bincount(steps, weights=phase) for phase in arrival])
    if stride > 1 or law.period << window > _MOST_COLUMNS:
        arrival = arrival.mean(axis=0, keepdims=True)
    stages = np.minimum(-(-np.arange(longest + 1) // stride), window)
    move, column, age, chance = map(np.array, zip(*_outcomes(arrival), strict=True))
    shortest = int(np.argmax(arrival.any(axis=0)))
    flags = (1 << stages) >> 1
    return Flights(stride, shortest, window, len(arrival), flags, move, column, age, chance)


def _cut(arrival: Floats) -> int:
    """Return the longest delay to follow. A long tail must not make the steps too coarse."""
    arrived = np.cumsum(arrival)
    usual, late = np.searchsorted(arrived, np.array([_USUAL_SHARE, _FOLLOWED_SHARE]) * arrived[-1])
    limit = min(late, max(3 * (usual + 1), 2 * LONGEST_WINDOW))
    return int(np.flatnonzero(arrival[: limit + 1]).max(initial=0))


def _outcomes(arrival: Floats) -> Iterator[tuple[int, int, int, float]]:
    phases, ages = arrival.shape
    tail = np.cumsum(arrival[:, ::-1], axis=1)[:, ::-1]
    waiting = tail + np.round(1 - tail[:, :1], 12)
    hazard = (arrival / np.where(waiting > 0, waiting, 1)).tolist()
    for phase in range(phases):
        later = ((phase + 1) % phases) << (ages - 1)
        may_wait = sum(1 << a for a in range(ages - 1) if tail[(phase - a) % phases, a + 1] > 0)
        for sent in range(1 << ages):
            move, silent = (phase << ages) + sent, 1.0
            for age in range(ages):
                if sent >> age & 1 and (chance := silent * hazard[(phase - age) % phases][age]):
                    yield move, later + (sent & may_wait) % (1 << age), age, chance
                    silent -= chance
            if silent > 0:
                yield move, later + (sent & may_wait), NO_ARRIVAL, silent
