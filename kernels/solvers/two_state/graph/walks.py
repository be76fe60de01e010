"""The chance of each state under a policy, carried from one slot to the next."""

from ....arrays import Floats, Ints
from ....compile.jit import inline, kernel
from .building import Graph
from .codes import BELIEF, HAZARD, IF_ACK, IF_NACK, IF_SILENT
from .expand import Indices


@inline
def _spread(graph: Graph, step: Indices, chance: float, beliefs: Floats, chances: Floats) -> None:
    heard, on = graph.hazards[step[HAZARD]], beliefs[step[BELIEF]]
    chances[step[IF_ACK]] += chance * heard * on
    chances[step[IF_NACK]] += chance * heard * (1 - on)
    chances[step[IF_SILENT]] += chance * (1 - heard)


@kernel
def push_chances(graph: Graph, choices: Ints, now: Floats, beliefs: Floats, later: Floats) -> None:
    """Carry the chances of the states through their choices into a zeroed vector of all nodes."""
    for state in range(len(choices)):
        _spread(graph, graph.choices[choices[state]], now[state], beliefs, later)
    for node in range(len(graph.steps)):
        _spread(graph, graph.steps[len(graph.steps) - 1 - node], later[node], beliefs, later)
