"""Each user's grid of beliefs, and what a step and a window do to it.

A belief that falls between two points of the grid is replaced by a lottery over the two, with the
same mean.
"""

from typing import NamedTuple

import numpy as np

from ....arms.grids import log_odds_grids, lottery, stepped
from ....arrays import Floats, Ints
from ....model.channels.on_off import Channels
from .windows import ACK, BEFORE_START, NACK

STEP = 0  # beside `NACK` and `ACK`, the third thing that moves a belief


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


def make_grids(users: Channels, weights: Floats, records: Ints, stride: int, points: int) -> Grids:
    """Return the tables for a flat list of users, and for steps of `stride` slots."""
    column, states = users.each(lambda x: x[:, None]), np.array([0.0, 1.0])
    step = stepped(column, stride)
    beliefs, steady_point = log_odds_grids(step, points)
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
