"""Backward induction on the state graph.

With k slots to go, V_k(state) = max over choices of reward + E[V_(k-1)(next state)], and V_0 = 0.
The expectation is taken one feedback at a time: with hazard h and belief b, a step is worth

    (1 - h) silent + h (b ack + (1 - b) nack).
"""

from typing import Any

import numpy as np

from ...arrays import Floats
from ...compile.jit import inline, kernel
from ...compile.lanes import LANES, aligned, larger, load, scale, store
from .building import Graph
from .codes import BELIEF, HAZARD, IF_ACK, IF_NACK, IF_SILENT, REWARD
from .expand import Indices


@inline
def step_value(
    graph: Graph, step: Indices, values: Floats, beliefs: Floats, margins: Floats | None
) -> Any:
    """Return a step's worth. A belief may be off by its margin, for better (+) or for worse (-)."""
    nack, silent = load(values, step[IF_NACK]), load(values, step[IF_SILENT])
    edge = load(values, step[IF_ACK]) - nack
    heard = nack + load(beliefs, step[BELIEF]) * edge
    if margins is not None:
        heard += load(margins, step[BELIEF]) * abs(edge)
    return silent + scale(load(graph.hazards, step[HAZARD]), heard - silent)


@inline
def back_up(
    graph: Graph,
    slot: int,
    values: Floats,
    fresh: Floats,
    rewards: Floats,
    beliefs: Floats,
    margins: Floats | None,
) -> None:
    """Put into `fresh` the worth, with one more slot to go, of the states that occur by `slot`."""
    slot = min(slot, len(graph.states_by_slot) - 1)
    for step in range(graph.steps_by_slot[slot]):
        worth = step_value(graph, graph.steps[np.uint64(step)], values, beliefs, margins)
        store(values, len(graph.steps) - 1 - step, worth)
    best = load(rewards, 0)
    for state in range(graph.states_by_slot[slot]):
        first = graph.first_choice[np.uint64(state)]
        for index in range(first, graph.first_choice[np.uint64(state + 1)]):
            choice = graph.choices[np.uint64(index)]
            worth = load(rewards, choice[REWARD])
            worth = worth + step_value(graph, choice, values, beliefs, margins)
            best = worth if index == first else larger(best, worth)
        store(fresh, state, best)


@kernel
def _sweep(
    graph: Graph, rewards: Floats, beliefs: Floats, values: Floats, fresh: Floats, totals: Floats
) -> None:
    horizon, start, deepest = len(totals), len(graph.steps), len(graph.states_by_slot) - 1
    for state in range(graph.states_by_slot[min(horizon - 1, deepest)]):
        best = load(rewards, graph.choices[graph.first_choice[state], REWARD])
        for index in range(graph.first_choice[state] + 1, graph.first_choice[state + 1]):
            best = larger(best, load(rewards, graph.choices[np.uint64(index), REWARD]))
        store(values, start + state, best)
    store(totals, 0, load(values, start))
    for to_go in range(2, horizon + 1):
        back_up(graph, horizon - to_go, values, fresh, rewards, beliefs, None)
        for state in range(graph.states_by_slot[min(horizon - to_go, deepest)]):
            store(values, start + state, load(fresh, state))
        store(totals, to_go - 1, load(fresh, 0))


class Sweeper:
    """Sweeps one graph, for one point at a time or for `LANES`."""

    def __init__(self, graph: Graph, horizon: int, points: int) -> None:
        self.lanes = LANES if points > 2 else 1
        self._graph, self._horizon = graph, horizon
        states = len(graph.first_choice) - 1
        self._values = aligned(len(graph.steps) + states, self.lanes)
        self._fresh = aligned(states, self.lanes)

    def totals(self, rewards: Floats, beliefs: Floats) -> Floats:
        """Return the value of every horizon, given tables with a row for each of some points."""
        points, totals = len(beliefs), aligned(self._horizon, self.lanes)
        rewards, beliefs = self._in_lanes(rewards), self._in_lanes(beliefs)
        _sweep(self._graph, rewards, beliefs, self._values, self._fresh, totals)
        return totals.reshape(self._horizon, -1).T[:points]

    def _in_lanes(self, table: Floats) -> Floats:
        if self.lanes == 1:
            return np.ascontiguousarray(table[0])
        lanes = aligned(table.shape[1], LANES)
        lanes[:, : len(table)] = table.T
        lanes[:, len(table) :] = 0
        return lanes
