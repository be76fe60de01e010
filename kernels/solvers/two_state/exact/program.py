"""A state graph as a program for the sweep in lanes, which then touches little memory.

States are taken in blocks. A block first evaluates the steps that its states brought into the
graph, and then its choices. Most steps are read by their own block alone, so their values share a
scratch area that stays in the cache. Most states are read by earlier blocks alone, so a new value
takes the place of the old one; the others wait in a side area until the slot is over.
"""

import functools
import weakref
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Floats, Ints
from ....compile.jit import kernel
from ....compile.lanes import LANES
from ..graph.building import Graph
from ..graph.codes import BELIEF, HAZARD, IF_ACK, IF_NACK, IF_SILENT, REWARD

BLOCK_STATES = 256

# In place of a state's hazard: its choices all begin with one sure arrival, of the same belief.
SHARED_ARRIVAL = (1 << 32) - 1

Records = NDArray[Any]
Places = NDArray[np.uint32]


class Program(NamedTuple):
    """`ack`, `nack`, `silent` and `target` are places in a vector of values, states first.

    Places, beliefs and rewards are counted in floats: a row's number times `LANES`.

    All choices of a state begin by settling the same packet, so the state holds their hazard.
    """

    steps: Records  # ack, nack, silent, target, belief, hazard
    choices: Records  # ack, nack, belief, reward
    silent: Places  # of each choice; not read where feedback is sure to arrive
    rewards: Records  # of each choice again, for the last slot, which reads nothing else
    states: Records  # the end of its choices, target, hazard
    deferred: Places  # pairs: a state, and where its new value waits
    state_ends: Ints  # of each block, after a 0
    step_ends: Ints
    deferred_ends: Ints
    blocks_by_slot: Ints  # how many blocks hold the states that can occur up to each slot
    silences: Floats  # 1 - hazard, for each hazard


@functools.cache  # numba knows a record type by its identity, and keeps each that it meets
def _record_types(entry: type) -> tuple[np.dtype[Any], ...]:
    """Return the types of a step, a choice and a state, given that of an index into a table."""
    place: type = np.uint32
    links = [("ack", place), ("nack", place)]
    step = [*links, ("silent", place), ("target", place), ("belief", entry), ("hazard", entry)]
    choice = [*links, ("belief", entry), ("reward", entry)]
    state = [("end", place), ("target", place), ("hazard", place)]
    return np.dtype(step), np.dtype(choice), np.dtype(state)


_latest: dict[tuple[int, int, int], tuple[Program, int]] = {}


def shared_program(graph: Graph, horizon: int, entries: int) -> tuple[Program, int]:
    """`make_program`, but the latest is kept while its graph lives, for the next task of a grid."""
    key = id(graph.choices), horizon, entries
    if (found := _latest.get(key)) is None:
        _latest.clear()
        found = _latest[key] = make_program(graph, horizon, entries)
        weakref.finalize(graph.choices, _latest.pop, key, None)
    return found


def make_program(graph: Graph, horizon: int, entries: int) -> tuple[Program, int]:
    """Return the program for tables of so many beliefs, and how many values it needs room for."""
    layers, states = graph.states_by_slot[: horizon - 1], len(graph.first_choice) - 1
    moving = int(layers[-1]) if len(layers) else 0  # the states that occur before the last slot
    ends = np.array(sorted({*range(0, moving + 1, BLOCK_STATES), *layers.tolist()}))
    entry = np.uint16 if entries * LANES <= 1 << 16 else np.uint32
    step, choice, state = _record_types(entry)
    program = Program(
        np.empty(len(graph.steps), step),
        np.empty(graph.first_choice[moving], choice),
        np.empty(graph.first_choice[moving], np.uint32),
        np.multiply(graph.choices[:, REWARD], LANES, dtype=entry, casting="unsafe"),
        np.empty(states, state),
        np.empty(2 * moving, np.uint32),
        ends,
        np.zeros(len(ends), np.int64),
        np.zeros(len(ends), np.int64),
        ends.searchsorted(layers),
        1 - graph.hazards,
    )
    program.states["end"] = graph.first_choice[1:]
    nodes = np.zeros(len(graph.steps) + states, np.uint32)
    scratch = _find_last_readers(graph.steps, graph.choices, graph.first_choice, program, nodes)
    room = _write(graph.steps, graph.choices, graph.first_choice, program, nodes, scratch)
    return program, room


@kernel
def _find_last_readers(
    steps: Records, choices: Records, first_choice: Records, program: Program, readers: Places
) -> int:
    """Give each node its last reader: 2b for a step of block b, and 2b + 1 for a choice.

    Sets where each block's steps end, and returns the most steps in one block.
    """
    most = 0
    for block in range(1, len(program.state_ends)):
        first, end = program.state_ends[block - 1], program.state_ends[block]
        begun = ended = program.step_ends[block - 1]
        for index in range(first_choice[first], first_choice[end]):
            for column in range(BELIEF):
                node = choices[np.uint64(index), column]
                readers[np.uint64(node)] = 2 * block + 1
                ended = len(steps) - node if len(steps) - node > ended else ended
        for index in range(begun, ended):
            for column in range(BELIEF):
                node = steps[np.uint64(index), column]
                readers[np.uint64(node)] = 2 * block | (readers[np.uint64(node)] == 2 * block + 1)
        program.step_ends[block] = ended
        most = ended - begun if ended - begun > most else most
    return most


@kernel
def _write(
    steps: Records,
    choices: Records,
    first_choice: Records,
    program: Program,
    nodes: Places,
    scratch: int,
) -> int:
    """Fill the records. `nodes` turns from each node's last reader into its place."""
    states, waiting = len(program.states), 0
    free = states + scratch
    for block in range(1, len(program.state_ends)):
        for state in range(program.state_ends[block - 1], program.state_ends[block]):
            belief, hazard = (
                choices[first_choice[state], BELIEF],
                choices[first_choice[state], HAZARD],
            )
            sure = program.silences[hazard] == 0
            for index in range(first_choice[state], first_choice[state + 1]):
                sure &= choices[np.uint64(index), BELIEF] == belief
            program.states[state]["hazard"] = SHARED_ARRIVAL if sure else hazard
            program.states[state]["target"] = state * LANES
            if nodes[len(steps) + state] > 2 * block:
                program.states[state]["target"] = program.deferred[waiting + 1] = free * LANES
                program.deferred[waiting] = state * LANES
                waiting, free = waiting + 2, free + 1
        program.deferred_ends[block] = waiting
    for state in range(states):
        nodes[len(steps) + state] = state * LANES
    for block in range(1, len(program.state_ends)):
        begun = program.step_ends[block - 1]
        for index in range(begun, program.step_ends[block]):
            node, old, new = len(steps) - 1 - index, steps[index], program.steps[index]
            shared = nodes[node] >> 1 > block
            new["target"] = nodes[node] = (free if shared else states + index - begun) * LANES
            new["ack"], new["nack"] = nodes[old[IF_ACK]], nodes[old[IF_NACK]]
            new["silent"] = nodes[old[IF_SILENT]]
            new["belief"], new["hazard"] = old[BELIEF] * LANES, old[HAZARD]
            free += shared
    for index in range(len(program.choices)):
        old, choice = choices[index], program.choices[index]
        choice["ack"], choice["nack"] = nodes[old[IF_ACK]], nodes[old[IF_NACK]]
        choice["belief"], choice["reward"] = old[BELIEF] * LANES, old[REWARD] * LANES
        program.silent[index] = nodes[old[IF_SILENT]]
    return int(free)
