"""The best search through some users, each of whom is tried at most once.

In each step the station sends to its present user at some rate, or rests, or gives that user up for
the next. A user that has not been tried is in the steady state, whatever became of the others. What
the station has heard of the present one is a node of a fixed graph.

The values are kept by node and by the channel's true state, so they are exactly those of the
choices made. A node's belief only guides those choices, and a poor one can only lower the result.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arms.grids import ratio
from ...arrays import Floats, Ints
from ...compile.jit import inline, kernel
from ...model.channels.chain import MarkovChannel

_ALIKE = 1e-4  # beliefs that are closer share a node
_UNLIKELY = 1e-3  # feedback that is rarer leads to no node of its own
_ROOT = 0  # the node of a user that has not been tried
_QUIET = 0  # the first of a node's successors. Then come a NACK and an ACK at each rate


class Searched(NamedTuple):
    """One user's graph. For a lane, each array has a first axis for the users."""

    beliefs: Floats  # by node and state
    successors: Ints  # by node and what is heard
    after_news: Floats  # by state and next state: the chance that feedback comes, with the discount
    after_silence: Floats
    success: Floats  # by rate and state
    worth: Floats  # by rate: the user's weight times the rate


def searched_user(
    chain: MarkovChannel, weight: float, after_news: Floats, after_silence: Floats, nodes: int
) -> Searched:
    """Grow the nodes from the steady state, by the beliefs that lie farthest from those so far."""
    from scipy.spatial import KDTree

    bits = np.stack([1 - chain.success.T, chain.success.T], axis=1).reshape(-1, chain.states)
    moves = np.concatenate([(after_news + after_silence)[None], bits[:, :, None] * after_news])
    beliefs = chain.steady[None]
    while True:
        ahead = np.einsum("ns,hst->nht", beliefs, moves)
        chances = ahead.sum(axis=2, keepdims=True)
        ahead = ratio(ahead, chances).reshape(-1, chain.states)
        distance, nearest = KDTree(beliefs.cumsum(axis=1)).query(ahead.cumsum(axis=1))
        likely = ratio(chances, chances[:, :1]).ravel()
        importance = np.where(likely > _UNLIKELY, np.sqrt(likely), 0.0)
        room = min(nodes - len(beliefs), len(beliefs) // 2 + 2)
        if not (new := _farthest(ahead.cumsum(axis=1), distance, importance, room)):
            successors = nearest.reshape(len(beliefs), -1)
            tables = after_news, after_silence, chain.success.T, weight * chain.rates
            return Searched(beliefs, successors, *tables)
        beliefs = np.vstack([beliefs, ahead[new]])


def _farthest(points: Floats, distance: Floats, importance: Floats, count: int) -> list[int]:
    chosen: list[int] = []
    some = np.argsort(-distance * importance, kind="stable")[: 8 * count]
    points, distance, importance = points[some], distance[some], importance[some]
    while len(chosen) < count and (gain := distance * importance).max() > _ALIKE:
        chosen.append(int(some[best := gain.argmax()]))
        distance = np.minimum(distance, np.sqrt(((points - points[best]) ** 2).sum(axis=1)))
    return chosen


def frame_values(users: Sequence[Searched], cost: float, steps: int) -> Floats:
    """Return the expected total of a search of 0, 1, ..., `steps` steps."""
    lane = Searched._make(_stacked(arrays) for arrays in zip(*users, strict=True))
    values, totals = np.zeros(lane.beliefs.shape), np.zeros(steps + 1)
    _search(lane, cost, values, np.empty((2, *values.shape[1:])), totals)
    return totals


def _stacked(arrays: Sequence[Floats]) -> Floats:
    """Pad with zeros. A rate that is added so earns nothing, and leads back to the root."""
    stacked = np.zeros((len(arrays), *np.max([x.shape for x in arrays], axis=0)), arrays[0].dtype)
    for whole, array in zip(stacked, arrays, strict=True):
        whole[tuple(map(slice, array.shape))] = array
    return stacked


@inline
def _pull_back(moves: Floats, later: Floats, earlier: Floats) -> None:
    for node in range(len(later)):
        for state in range(len(moves)):
            total = 0.0
            for following in range(len(moves)):
                total += moves[state, following] * later[node, following]
            earlier[node, state] = total


@inline
def _value(
    lane: Searched, cost: float, onward: Floats, user: int, node: int, rate: int, state: int
) -> float:
    """Return the value of sending at a rate in a true state. The rate -1 is resting."""
    successors, heard, silent = lane.successors[user, node], onward[0], onward[1]
    quiet = silent[successors[_QUIET], state]
    if rate < 0:
        return float(quiet + heard[successors[_QUIET], state])
    through = lane.success[user, rate, state]
    after_nack, after_ack = (
        heard[successors[2 * rate + 1], state],
        heard[successors[2 * rate + 2], state],
    )
    return float(
        through * (lane.worth[user, rate] + after_ack - after_nack) + after_nack + quiet - cost
    )


@kernel
def _search(lane: Searched, cost: float, values: Floats, onward: Floats, totals: Floats) -> None:
    users, nodes, states = values.shape
    for step in range(1, len(totals)):
        moving_on = -np.inf
        for user in range(users - 1, -1, -1):
            _pull_back(lane.after_news[user], values[user], onward[0])
            _pull_back(lane.after_silence[user], values[user], onward[1])
            for node in range(nodes):
                belief, best, best_rate = lane.beliefs[user, node], -np.inf, -1
                for rate in range(-1, lane.worth.shape[1]):
                    mean = 0.0
                    for state in range(states):
                        mean += belief[state] * _value(lane, cost, onward, user, node, rate, state)
                    if mean > best:
                        best, best_rate = mean, rate
                for state in range(states):
                    staying = _value(lane, cost, onward, user, node, best_rate, state)
                    values[user, node, state] = staying if best >= moving_on else moving_on
            moving_on = 0.0
            for state in range(states):
                moving_on += lane.beliefs[user, _ROOT, state] * values[user, _ROOT, state]
        totals[step] = moving_on
