"""The clean channels that the learner considers, and the likelihood of two bits under each.

If a channel was x in one slot, it is ON k slots later with chance s + (x - s) m^k, where s is its
steady state and m = p - r. That holds whatever made the station send those two packets. So all that
a user's feedback says of its channel is in the counts of its consecutive bits, by their gap.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...compile.jit import inline

_STEADY = np.sin(np.linspace(0, np.pi / 2, 34)[1:-1]) ** 2  # evenly spaced in Fisher's information
_ANGLE_STEP = math.pi / 2 / (len(_STEADY) + 1)
_MEMORY = np.concatenate(
    [[-0.95, -0.8, -0.6, -0.4, -0.2, 0, 0.15], 1 - 0.7 * 0.77 ** np.arange(23)]
)
_EXACT_GAPS, _GAP_GROWTH, _LONGEST_GAP = 8, 1.3, 2048
_GAPS = np.maximum(np.arange(_LONGEST_GAP + 1), 1)


class Grid(NamedTuple):
    """A pair of bits has the code 4 * `gap_class[gap]` + 2 * the first + the second."""

    steady: Floats
    memory: Floats
    gap_class: Ints  # the last stands for all longer gaps, and for a user's first bit
    log_likelihood: NDArray[np.float32]  # by code and channel

    @property
    def r(self) -> Floats:
        return self.steady * (1 - self.memory)

    @property
    def p(self) -> Floats:
        return self.r + self.memory


@functools.cache
def channel_grid() -> Grid:
    """Return the grid. Its arrays must not be changed."""
    steady, memory = (x.ravel() for x in np.meshgrid(_STEADY, _MEMORY))
    r = steady * (1 - memory)
    possible = (r < 1) & (r + memory > 0)
    steady, memory = steady[possible], memory[possible]
    kept = kept_by_gap_class(memory)
    on = steady + (np.array([[0], [1]]) - steady) * kept[:, None]
    chances = np.stack([1 - on, on], axis=2).reshape(-1, len(steady))
    return Grid(steady, memory, _gap_classes(), np.log(chances).astype(np.float32))


def _gap_classes() -> Ints:
    coarse = _EXACT_GAPS + np.ceil(np.log(_GAPS / _EXACT_GAPS) / np.log(_GAP_GROWTH))
    gap_class: Ints = np.where(_GAPS <= _EXACT_GAPS, _GAPS, coarse).astype(np.int64) - 1
    gap_class[-1] = gap_class[-2] + 1
    return gap_class


def kept_by_gap_class(memory: Floats) -> Floats:
    """Return the mean of m^k over each class of gaps k, for each m."""
    gap_class = _gap_classes()
    kept = np.zeros((gap_class[-1] + 1, len(memory)))
    for each in range(len(kept) - 1):
        kept[each] = (memory ** _GAPS[gap_class == each, None]).mean(axis=0)
    return kept


@inline
def refined_steady(grid: Grid, channel: int, counts: NDArray[np.float32]) -> float:
    """Return a channel's steady state after one step of Fisher's scoring on a user's counts.

    Without it, users that differ by less than a step of the grid would look alike. The prior
    is normal about the grid's point, with half a step as its deviation.
    """
    steady, logs = grid.steady[channel], grid.log_likelihood
    step = 2 * _ANGLE_STEP * math.sqrt(steady * (1 - steady))
    score, information = 0.0, (2 / step) ** 2
    for code in range(0, len(counts), 4):
        chances = math.exp(logs[code + 1, channel]), math.exp(logs[code + 3, channel])
        slope = 1 - (chances[1] - chances[0])  # of either chance, in the steady state
        for first in range(2):
            on, nacks, acks = chances[first], counts[code + 2 * first], counts[code + 2 * first + 1]
            score += slope * (acks / on - nacks / (1 - on))
            information += (acks + nacks) * slope * slope / (on * (1 - on))
    lowest, highest = max(steady - step, steady / 2), min(steady + step, (1 + steady) / 2)
    return float(min(max(steady + score / information, lowest), highest))
