"""The noisy channels that the learner considers, and a forward filter for each.

Under noise every earlier bit counts, so pairs of bits no longer say all. Each user therefore has a
belief under each of these channels, and the chance that each gave to its bits. Four parameters are
too many for a product of axes, so the channels are the points of a low-discrepancy sequence.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ...compile.jit import inline
from .grid import kept_by_gap_class

Singles = NDArray[np.float32]

NOISY_CHANNELS = 512
_ROOT = 1.1673039782614187  # of x^5 = x + 1, whose powers spread points evenly in four dimensions
_FASTEST, _SLOWEST = 0.3, 0.002  # of 1 - (p - r)
_LEAST_CONTRAST = 0.15  # below it, a clean channel without memory does as well
_LEAST_SHARE, _LEAST_ANGLE = 0.08, 0.03  # how far states and chances keep from 0 and 1
_LEAST_KEPT, _LEAST_LIKELIHOOD = 1e-9, 1e-300  # subnormal numbers are slow


class NoisyGrid(NamedTuple):
    steady: Singles
    memory: Singles
    success_off: Singles
    contrast: Singles  # success_on - success_off
    kept: Singles  # by class of gap and channel, memory to the power of the gap


@functools.cache
def noisy_grid(size: int) -> NoisyGrid:
    """Return so many channels. The arrays must not be changed."""
    points = (0.5 + _ROOT ** -np.arange(1.0, 5)[:, None] * np.arange(1, 3 * size + 1)) % 1
    angles = _LEAST_ANGLE + (1 - 2 * _LEAST_ANGLE) * points[:2]
    off, on = np.sort(np.sin(np.pi / 2 * angles) ** 2, axis=0)
    steady = _LEAST_SHARE + (1 - 2 * _LEAST_SHARE) * points[2]
    memory = 1 - _FASTEST * (_SLOWEST / _FASTEST) ** points[3]
    taken = np.flatnonzero(on - off > _LEAST_CONTRAST)[:size]
    kept = kept_by_gap_class(memory[taken])
    kept[kept < _LEAST_KEPT] = 0
    columns = steady[taken], memory[taken], off[taken], (on - off)[taken], kept
    return NoisyGrid(*(column.astype(np.float32) for column in columns))


@inline
def filter_bit(grid: NoisyGrid, on: Singles, likelihood: Floats, gap_class: int, bit: int) -> None:
    """Move the beliefs `on` to the slot of a new bit, and multiply by its chance under each."""
    kept, nack, sign = grid.kept[gap_class], np.float32(1 - bit), np.float32(2 * bit - 1)
    for channel in range(len(on)):
        before = grid.steady[channel] + (on[channel] - grid.steady[channel]) * kept[channel]
        if_off, rise = nack + sign * grid.success_off[channel], sign * grid.contrast[channel]
        chance = if_off + rise * before
        on[channel] = before * (if_off + rise) / chance
        product = likelihood[channel] * chance
        likelihood[channel] = product if product > _LEAST_LIKELIHOOD else _LEAST_LIKELIHOOD
