"""One step of backward induction on the state graph, with beliefs that may be intervals.

With k slots to go, V_k(state) = max over choices of reward + E[V_(k-1)(next state)], and V_0 = 0.
The expectation is taken one feedback at a time: with hazard h and belief b, a step is worth

    (1 - h) silent + h (b ack + (1 - b) nack).
"""

from typing import Any

import numpy as np

from ....arrays import Floats
from ....compile.jit import inline
from ....compile.lanes import larger, load, scale, store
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
