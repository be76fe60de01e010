"""Each user's grid of beliefs, and what a step and a window do to it.

A belief that falls between two points of the grid is replaced by a lottery over the two, with the
same mean.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...model.channel import Channels
from .windows import ACK, BEFORE_START, NACK

STEP = 0  # beside `NACK` and `ACK`, the third thing that moves a belief

_EVEN = np.linspace(0, 1, 513)
_MESH = _EVEN * _EVEN * _EVEN / (1 - 3 * _EVEN * (1 - _EVEN))  # finest near 0 and 1
_STRAY = 0.05  # the density outside the range of beliefs, as a share of the mean


class Grids(NamedTuple):
    """Tables by user. A pair is for the OFF and the ON state of a window's oldest slot."""

    beliefs: Floats
    steady_point: Ints
    low: Ints  # by `STEP`, `NACK` or `ACK`, and point: the lower of the two points that it leads to
    share: Floats  # the chance of the upper one
    chance: Floats  # the chance of that NACK or ACK
    rise: Floats  # a pair: the chance of being ON one step later
    success: Floats  # a pair
    likelihood: Floats  # by record, a pair: the chance of the record's bits
    reward: Floats  # by record, a pair: the weighted chance of those bits and of success now

    def at_points(self, pairs: Floats) -> Floats:
        """Turn a table of pairs by user and record into one by user, record and point."""
        beliefs = self.beliefs[:, None, :]
        return pairs[..., :1] * (1 - beliefs) + pairs[..., 1:] * beliefs


def ratio(above: Floats, below: Floats) -> Floats:
    """Divide by a likelihood. What cannot occur gets 0."""
    quotient: Floats = np.divide(above, below, out=np.zeros_like(above), where=below > 0)
    return quotient


def make_grids(users: Channels, weights: Floats, records: Ints, stride: int, points: int) -> Grids:
    """Return the tables for a flat list of users, and for steps of `stride` slots."""
    column, states = users.each(lambda x: x[:, None]), np.array([0.0, 1.0])
    step = _after(column, stride)
    beliefs, steady_point = _belief_grid(step, points)
    moved = [step.r + step.memory * beliefs, *(step.observe(beliefs, ack) for ack in (0, 1))]
    low, share = lottery(beliefs, np.stack(moved, axis=1))
    rise, by_state = np.hstack([step.r, step.p]), np.hstack([step.success_off, step.success_on])
    nack, ack = (x[:, :1] * (1 - beliefs) + x[:, 1:] * beliefs for x in (1 - by_state, by_state))
    chance = np.stack([np.ones_like(beliefs), nack, ack], axis=1)
    earned = column.success(column.advance(states, np.arange(stride)[:, None, None])).mean(axis=0)
    pairs = np.stack([np.ones_like(earned), weights[:, None] * earned])[:, :, None, :]
    pairs = pairs.repeat(len(records), axis=2)
    for statuses in records.T[::-1, :, None]:
        before = pairs[..., :1] * (1 - rise[:, None]) + pairs[..., 1:] * rise[:, None]
        odds = np.where(statuses == ACK, by_state[:, None], 1.0)
        odds = np.where(statuses == NACK, 1 - by_state[:, None], odds)
        pairs = np.where(statuses == BEFORE_START, pairs, before * odds)
    return Grids(
        beliefs, steady_point, np.ascontiguousarray(low), share, chance, rise, by_state, *pairs
    )


def _after(channels: Channels, slots: int) -> Channels:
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


def _belief_grid(channels: Channels, points: int) -> tuple[Floats, Ints]:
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
