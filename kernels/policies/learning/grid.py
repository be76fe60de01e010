"""The channels that the learner considers, and the likelihood of a pair of bits under each.

If a channel was x in one slot, it is ON k slots later with chance s + (x - s) m^k, where s is its
steady state and m = p - r. That holds whatever made the station send those two packets. So all that
a user's feedback says of its channel is in the counts of its consecutive bits, by their gap.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints

_STEADY = np.sin(np.linspace(0, np.pi / 2, 34)[1:-1]) ** 2  # evenly spaced in Fisher's information
_MEMORY = np.concatenate(
    [[-0.95, -0.8, -0.6, -0.4, -0.2, 0, 0.15], 1 - 0.7 * 0.77 ** np.arange(23)]
)
_EXACT_GAPS, _GAP_GROWTH, _LONGEST_GAP = 8, 1.3, 2048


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
    gaps = np.maximum(np.arange(_LONGEST_GAP + 1), 1)
    coarse = _EXACT_GAPS + np.ceil(np.log(gaps / _EXACT_GAPS) / np.log(_GAP_GROWTH))
    gap_class = np.where(gaps <= _EXACT_GAPS, gaps, coarse).astype(np.int64) - 1
    gap_class[-1] = gap_class[-2] + 1
    kept = np.zeros((gap_class[-1] + 1, len(steady)))
    for each in range(len(kept) - 1):
        kept[each] = (memory ** gaps[gap_class == each, None]).mean(axis=0)
    on = steady + (np.array([[0], [1]]) - steady) * kept[:, None]
    chances = np.stack([1 - on, on], axis=2).reshape(-1, len(steady))
    return Grid(steady, memory, gap_class, np.log(chances).astype(np.float32))
