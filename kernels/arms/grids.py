"""Grids of beliefs, and lotteries that put a belief on a grid and keep its mean."""

import math
from collections.abc import Sequence

import numpy as np

from ..arrays import Floats, Ints
from ..model.channels.on_off import Channels

SAME = 2e-14  # beliefs this close differ by rounding alone

_SLOWEST = 1 - 1e-6  # slower channels share this one's ages
_EVEN = np.linspace(0, 1, 513)
_MESH = _EVEN * _EVEN * _EVEN / (1 - 3 * _EVEN * (1 - _EVEN))  # finest near 0 and 1
_STRAY = 0.05  # the density outside the range of beliefs, as a share of the mean


def belief_grid(
    channel: Channels, points: int, faded: float, starts: Sequence[float] = ()
) -> Floats:
    """Return about `points` rising beliefs of one channel, with 0, 1 and the steady state.

    On a clean channel they are the very beliefs that follow an ACK, a NACK or one of the `starts`,
    until only the share `faded` of the news is left. If `points` are too few for all of those,
    old ages are thinned out. With `faded` = 0 they are left out instead.
    """
    steady, memory = float(channel.steady), float(channel.memory)
    if channel.noisy:
        inner = log_odds_grids(channel.each(lambda x: x.reshape(1, 1)), max(points, 4))[0][0]
    else:
        ages = _ages(memory, max(points // 2, 2), faded)
        origins = np.array([channel.p, channel.r, *starts])[:, None]
        inner = (steady + (origins - steady) * memory**ages).ravel()
    grid = np.unique(np.clip([steady, *starts, *inner], 0, 1))
    grid = grid[(np.diff(grid, prepend=0) > SAME) & (grid < 1 - SAME)]
    return np.concatenate([[0], grid, [1]])


def _ages(memory: float, count: int, faded: float) -> Ints:
    if memory < 0:  # even and odd ages lie on opposite sides of the steady state
        even = 2 * _ages(memory**2, max(count // 2, 2), faded)
        return np.column_stack([even, even + 1]).ravel()
    oldest = math.ceil(math.log(faded or 1e-12) / math.log(min(max(memory, 1e-9), _SLOWEST)))
    if oldest < count or not faded:
        return np.arange(min(oldest + 1, count))
    growth = 1.0  # the gaps start at one slot, and grow by the factor exp(growth) in all
    for _ in range(30):
        growth = math.log1p(growth * oldest / (count - 1))
    ages: Ints = np.expm1(np.linspace(0, growth, count)) * (count - 1) / growth + 1e-9
    return ages.astype(np.int64)


def ratio(above: Floats, below: Floats) -> Floats:
    """Divide by a likelihood. What cannot occur gets 0."""
    quotient: Floats = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return quotient


def stepped(channels: Channels, slots: int) -> Channels:
    """Return the channels as seen in every `slots`-th slot."""
    if slots == 1:
        return channels
    return channels._replace(p=channels.advance(1.0, slots), r=channels.advance(0.0, slots))


def lottery(grid: Floats, beliefs: Floats) -> tuple[Ints, Floats]:
    """Return for each user's beliefs the point of its grid below, and the chance of the next."""
    low = np.array([x[1:-1].searchsorted(y) for x, y in zip(grid, beliefs, strict=True)])
    user = np.arange(len(grid)).reshape(-1, *[1] * (beliefs.ndim - 1))
    below, above = grid[user, low], grid[user, low + 1]
    share: Floats = np.clip((beliefs - below) / (above - below), 0, 1)
    return low, share


def on_grid(grid: Floats, beliefs: Floats) -> tuple[Ints, Floats]:
    """Return two neighbours of each belief and their chances, along a new last axis."""
    (low,), (share,) = lottery(grid[None], beliefs[None])
    share = np.where(
        beliefs - grid[low] < SAME, 0, np.where(grid[low + 1] - beliefs < SAME, 1, share)
    )
    return np.stack([low, low + 1], axis=-1), np.stack([1 - share, share], axis=-1)


def log_odds_grids(channels: Channels, points: int) -> tuple[Floats, Ints]:
    """Return grids from 0 to 1 that hold the steady state, and are dense where beliefs can lie."""
    ends = np.tile([0.0, 1.0], (len(channels.p), 1))
    for _ in range(16):
        prior = np.sort(channels.r + channels.memory * ends, axis=1)
        ends = np.hstack([channels.observe(prior[:, :1], 0), channels.observe(prior[:, 1:], 1)])
    middle = (_MESH[1:] + _MESH[:-1]) / 2

    def inside(span: Floats) -> Floats:
        return np.where((_MESH[1:] >= span[:, :1]) & (_MESH[:-1] <= span[:, 1:]), 1.0, 0.0)

    # A belief after feedback matters only through the next step, which shrinks differences.
    density = np.maximum(inside(prior), np.abs(channels.memory) * inside(ends))
    density += _STRAY * np.cumsum(density * np.diff(_MESH), axis=1)[:, -1:]
    # Feedback adds to the log odds, so space those evenly, as far out as a step lets them go.
    least, most = np.minimum(channels.p, channels.r), np.maximum(channels.p, channels.r)
    margin = np.where(most - least == 1, 1e-2, 1e-6)
    density *= np.diff(_MESH) / ((middle + least + margin) * (2 - middle - most + margin))
    totals = np.hstack([np.zeros((len(density), 1)), np.cumsum(density, axis=1)])
    grids, anchors = [], []
    for total, steady in zip(totals, channels.steady.ravel().tolist(), strict=True):
        steady = steady if 1e-9 < steady < 1 - 1e-9 else 0.5
        cut = np.interp(steady, _MESH, total)
        anchor = min(max(round(cut / total[-1] * (points - 1)), 1), points - 2)
        levels = np.interp(np.arange(points), [0, anchor, points - 1], [0, cut, total[-1]])
        grids.append(np.interp(levels, total, _MESH))
        anchors.append(anchor)
    return np.array(grids), np.array(anchors)
