"""The long run of a simple rule for identical users: search, and stay until a NACK.

The station probes its users in turn until an ACK arrives. It then serves that user until a NACK
arrives, and searches again. At each change it gives up the feedback that is still in flight. A
probed user is taken to have the belief of a NACK that is as young as its turn allows.

Only whether the chosen user is ON carries over from one cycle to the next. So the throughput is a
cycle's mean reward over its mean length, under a chain with two states.
"""

import math

import numpy as np

from ....arrays import Floats, Ints
from ....model.channels.on_off import Channels

_LONGEST_SEARCH = 1500  # slots, after which the station stays with a user that it takes to be OFF
_STAY_LENGTHS = 48  # the length of a stay is rounded down to one of so many


def staying_throughput(channel: Channels, N: int, arrival: Floats) -> float:
    """Return a lower bound on the optimum of N >= 2 users of a clean channel with r < p < 1.

    `arrival` is the chance of each delay. The rest of the feedback is lost.
    """
    stays = np.unique(np.geomspace(1, 8 / (1 - channel.p), _STAY_LENGTHS).astype(np.int64))
    at_least, slots_by_state = _stay(channel, arrival, stays)
    chances = -np.diff(at_least, axis=0, append=0)
    slots, reward, on = (chances.T * x for x in _search(channel, N, arrival, stays))
    after_off, after_on = on.sum(axis=1)
    shares = np.array([1 - after_on, after_off])
    earned = shares * (reward.sum(axis=1) + slots_by_state[:, 1])
    return math.fsum(earned) / math.fsum(shares * (slots.sum(axis=1) + slots_by_state.sum(axis=1)))


def _stay(channel: Channels, arrival: Floats, lengths: Ints) -> tuple[Floats, Floats]:
    """Return the chance that a stay lasts at least each length, and its mean OFF and ON slots.

    Both go by the user's state in the stay's first slot.
    """
    step = np.array([[1 - channel.r, channel.r], [1 - channel.p, channel.p]])
    # A slot that is OFF has not ended the stay if its NACK is yet to come.
    factors = [step * [[1 - arrived], [1]] for arrived in arrival.cumsum().clip(0, 1)]
    early = [np.eye(2)]
    for factor in factors:
        early.append(factor @ early[-1])

    def going_on(slot: int) -> Floats:
        later = max(slot - len(arrival), 0)
        chance: Floats = np.linalg.matrix_power(factors[-1], later) @ early[slot - later]
        return chance

    slots = sum(early[:-1]) + np.linalg.solve(np.eye(2) - factors[-1], early[-1])
    return np.array([going_on(length - 1).sum(axis=1) for length in lengths.tolist()]), slots


def _search(channel: Channels, N: int, arrival: Floats, stays: Ints) -> list[Floats]:
    """Return a search's mean slots, its mean reward, and the chance that its find is still ON.

    Each goes by the length of the stay before it. Nobody is probed again while its feedback may
    still come, so with few users a round ends with slots whose feedback is ignored.
    """
    slot, ages, soonest = np.arange(_LONGEST_SEARCH), len(arrival), int(np.argmax(arrival > 0))
    turn = max(N, ages)
    probing = slot % turn < N
    rest = np.where(probing, turn, N)
    rest = np.where(slot < N, soonest + N + (stays[:, None] - 1) * (slot < N - 1), rest)
    belief = channel.advance(0.0, rest)
    acks = np.pad(belief * probing, ((0, 0), (ages, 0)))
    quiet, found_on = np.ones_like(belief), np.zeros_like(belief)
    for age, sooner in enumerate((arrival.cumsum() - arrival).tolist()):  # the newest ACK wins
        ack = acks[:, ages - age :][:, : len(slot)]
        hazard = ack * arrival[age] / (1 - ack * sooner)
        found_on += quiet * hazard * channel.advance(1.0, age + 1)
        quiet *= 1 - hazard
    searching = np.cumprod(np.pad(quiet[:, :-1], ((0, 0), (1, 0)), constant_values=1), axis=1)
    return [(searching * each).sum(axis=1) for each in (1, belief, found_on)]
