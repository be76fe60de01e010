"""Arms from above for chains of any size, whose feedback tells the state that the packet met.

Every rate then teaches the same, so a packet goes at the rate that earns most, and the arm needs
no more actions than rest and serve. An anchor is a state that was seen and the slots since. After
the longest of those lags the arm is told one more slot's state in each slot, for nothing.
"""

import numpy as np

from ..arrays import Floats, Ints
from ..model.channels.chain import MarkovChannel
from .arm import Arm
from .windows import ACK, NACK, PADDING, Windows


def powers(chain: MarkovChannel, most: int) -> Floats:
    """Return the transitions over 0, 1, ..., `most` slots."""
    found = np.empty((most + 1, chain.states, chain.states))
    found[0] = np.eye(chain.states)
    for slots in range(most):
        found[slots + 1] = np.einsum("ij,jk->ik", found[slots], chain.transitions)
    return found


def best_expected_rate(chain: MarkovChannel, beliefs: Floats) -> Floats:
    """Return what the best rate delivers on average, for beliefs that lie along the last axis."""
    best: Floats = np.einsum("...s,sa->...a", beliefs, chain.success * chain.rates).max(axis=-1)
    return best


def entries_per_lag(chain: MarkovChannel, windows: Windows) -> int:
    """Return how many entries `told_arm` has for each of its lags, at most."""
    marks = windows.departures[windows.leaving]
    telling = int((marks == ACK).any(axis=1).sum())
    return chain.states * (len(marks) - 2 * telling + telling * chain.states)


def told_arm(chain: MarkovChannel, windows: Windows, lags: int) -> Arm:
    """Return the arm of a user that starts in the steady state.

    `windows` must keep only the newest feedback. The outcome of an ACK stands for any news.
    """
    states, count, longest = chain.states, len(windows.phase), windows.departures.shape[1]
    lags = max(lags, longest, 1)
    moved = powers(chain, lags + max(longest, windows.marks.shape[1]))
    outcomes = np.flatnonzero(~(windows.departures == NACK).any(axis=1)[windows.leaving])
    marks = windows.departures[windows.leaving[outcomes]]
    leaving, tells = (marks != PADDING).sum(axis=1), (marks == ACK).any(axis=1)
    told_at = (marks == ACK).argmax(axis=1)
    rows, targets, chances = [], [], []
    for place, lag in enumerate(range(lags, 0, -1)):  # a state comes after those it drifts to
        next_lag = np.where(tells, leaving - told_at, np.minimum(lag + leaving, lags))
        step = moved[lag + leaving - next_lag].transpose(1, 0, 2)
        state, outcome, seen = np.nonzero(step)
        anchor = (lags - next_lag[outcome]) * states + seen
        rows.append(2 * count * (place * states + state) + windows.row[outcomes[outcome]])
        targets.append(anchor * count + windows.target[outcomes[outcome]])
        chances.append(step[state, outcome, seen] * windows.chance[outcomes[outcome]])
    best = best_expected_rate(chain, moved)
    ahead = np.arange(lags, 0, -1)[:, None] + (windows.marks != PADDING).sum(axis=1)
    reward = best[ahead].transpose(0, 2, 1) * ~windows.full
    start = np.zeros(reward.shape)
    start[0, :, windows.empty] = chain.steady
    anchors = np.arange(lags * states).repeat(count)
    row, target, chance = map(np.concatenate, (rows, targets, chances))
    return _arm(row, target, chance, reward.ravel(), start, anchors)


def informed_arm(chain: MarkovChannel, lag: int, start: Floats) -> Arm:
    """Return the arm that is told every slot's state `lag` slots later, served or not.

    `start` is the chance of each state `lag` slots before the first.
    """
    row, target = np.nonzero(chain.transitions.repeat(2, axis=0))
    reward = best_expected_rate(chain, powers(chain, lag)[-1])
    chance = chain.transitions[row // 2, target]
    return _arm(row, target, chance, reward, start, np.arange(chain.states))


def _arm(
    row: Ints, target: Ints, chance: Floats, reward: Floats, start: Floats, anchor: Ints
) -> Arm:
    """Such an arm has no single belief. Its anchors are numbers that tell them apart."""
    states = len(reward)
    return Arm(
        first=np.searchsorted(row, np.arange(2 * states + 1)).astype(np.uint32),
        target=target.astype(np.uint32),
        chance=chance,
        reward=reward,
        belief=np.full(states, np.nan),
        phase=np.zeros(states, np.int64),
        pattern=np.zeros(states, np.int64),
        start=start.ravel().copy(),
        anchor=anchor.astype(np.float64),
    )
