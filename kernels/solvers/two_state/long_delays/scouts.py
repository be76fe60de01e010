"""The long run of a simple rule for identical users: a few slots scout, and the others follow.

Time runs in rounds that are one slot longer than the delay, so a slot hears in time what became of
the same slot one round earlier. Each scout has one slot of the round. It keeps its user after an
ACK, and otherwise takes the one that has rested longest. Every other slot serves the best of the
scouts' users, judged by the scouts' last bits and by its own.

The scouts ignore all other slots. So one follower and the scouts form a small Markov chain, and the
followers can be solved one at a time.
"""

import functools
import math
from collections import Counter
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ....model.channels.on_off import Channels

_MOST_SCOUTS = 7


class _States(NamedTuple):
    """A state has each scout's last bit, and the follower's own where it still matters."""

    patterns: Ints  # of the scouts' bits, by number and scout
    pattern: Ints  # by state
    followed: Ints  # by state: the scout whose user the follower has heard of, or -1
    bit: Ints  # by state: what it heard
    number: Ints  # by pattern, scout and bit, where the bit 2 is lost feedback


@functools.cache
def _states(scouts: int) -> _States:
    patterns = np.arange(1 << scouts)[:, None] >> np.arange(scouts) & 1
    states = [(pattern, -1, 0) for pattern in range(len(patterns))]
    number = np.tile(np.arange(len(patterns))[:, None, None], (1, scouts, 3))
    for pattern, scout in np.argwhere(patterns).tolist():
        number[pattern, scout, :2] = len(states), len(states) + 1
        states += [(pattern, scout, 0), (pattern, scout, 1)]
    pattern, followed, bit = np.array(states).T
    return _States(patterns, pattern, followed, bit, number)


def scouting_throughput(channel: Channels, N: int, arrival: Floats) -> float:
    """Return a lower bound on the optimum of N users of a clean channel with r < p < 1.

    `arrival` is the chance of each delay. The rest of the feedback is lost.
    """
    best = 0.0
    for scouts in range(1, min(_MOST_SCOUTS, N - 1, len(arrival)) + 1):
        found = throughput_with(scouts, channel, N, len(arrival), min(math.fsum(arrival), 1))
        if found <= best:
            break
        best = found
    return best


def throughput_with(scouts: int, channel: Channels, N: int, period: int, heard: float) -> float:
    """Return what so many scouts earn, if a share `heard` of the feedback comes within a round."""
    fresh = float(channel.advance(0.0, (N - scouts) * period // scouts))
    scouting = fresh / (1 - heard * (float(channel.advance(1.0, period)) - fresh))
    slots = np.arange(scouts) * period // scouts
    followers = np.setdiff1d(np.arange(period), slots)
    lags = Counter(map(tuple, np.sort((followers[:, None] - slots) % period).tolist()))
    following = (
        count * _follower(channel, np.array(lag), period, fresh, heard)
        for lag, count in lags.items()
    )
    return (scouts * scouting + math.fsum(following)) / period


def _follower(channel: Channels, lags: Ints, period: int, fresh: float, heard: float) -> float:
    """Return the long run of a slot that comes so many slots after each scout."""
    patterns, pattern, followed, bit, number = _states(len(lags))
    on = np.where(patterns[pattern], channel.advance(1.0, period), fresh)  # in each scout's slot
    own = followed[:, None] == np.arange(len(lags))
    on = np.where(own, channel.advance(bit[:, None], period - lags), on)
    beliefs = channel.advance(on, lags)
    reward, chosen = beliefs.max(axis=1), beliefs.argmax(axis=1)
    acks = heard * on[:, None]
    next_pattern = np.where(patterns, acks, 1 - acks).prod(axis=2)
    still_on = channel.advance(1.0, lags[chosen, None])
    moves, states = np.zeros((len(pattern),) * 2), np.arange(len(pattern))[:, None]
    for outcome, chance in enumerate([heard * (1 - still_on), heard * still_on, 1 - heard]):
        moves[states, number[:, chosen, outcome].T] += next_pattern * chance
    system = np.eye(len(pattern)) - moves
    system[:, 0] = 1  # the long run takes the place of the first state's value, which is 0
    values = np.append(0, np.linalg.solve(system, reward)[1:])
    return float((reward + moves @ values - values).min())
