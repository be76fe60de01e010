"""Backward induction on the state graph, for one point at a time or for several in vector lanes.

With k slots to go, V_k(state) = max over choices of reward + E[V_(k-1)(next state)], and V_0 = 0.
The expectation is taken one feedback at a time. With belief b and hazard h, a step is worth

    heard + (1 - h) (silent - heard),   where heard = nack + b (ack - nack).

Every path uses just these operations in this order, so a point's values are the same to the last
bit alone, in any lane, and in `uncompiled.py`.
"""

from typing import Any

import numpy as np

from ....arrays import Floats
from ....compile.jit import inline, kernel
from ....compile.lanes import LANES, aligned, larger, load, load_at, scale, store, store_at
from ..graph.building import Graph, node_count
from ..graph.codes import BELIEF, HAZARD, IF_ACK, IF_NACK, IF_SILENT, REWARD
from ..graph.expand import Indices
from .program import SHARED_ARRIVAL, Program, shared_program

_TABLE_ENTRIES = 1 << 16  # beliefs tabulated in one go
_VISITS_PER_CALL = 1 << 26  # few enough for Ctrl-C to be heard
_ONE = np.uint64(1)  # an unsigned index spares numba's test for a negative one


@inline
def _step_value(step: Indices, hazards: Floats, values: Floats, beliefs: Floats) -> Any:
    nack = load(values, step[IF_NACK])
    heard = nack + load(beliefs, step[BELIEF]) * (load(values, step[IF_ACK]) - nack)
    return heard + (1 - load(hazards, step[HAZARD])) * (load(values, step[IF_SILENT]) - heard)


@kernel
def _sweep_one(
    graph: Graph, values: Floats, fresh: Floats, rewards: Floats, beliefs: Floats, totals: Floats
) -> None:
    horizon, start, deepest = len(totals), len(graph.steps), len(graph.states_by_slot) - 1
    for to_go in range(1, horizon + 1):
        slot = horizon - to_go if horizon - to_go < deepest else deepest
        for step in range(graph.steps_by_slot[slot] if to_go > 1 else 0):
            worth = _step_value(graph.steps[np.uint64(step)], graph.hazards, values, beliefs)
            store(values, start - 1 - step, worth)
        for state in range(graph.states_by_slot[slot]):
            best, first = 0.0, graph.first_choice[np.uint64(state)]
            for index in range(first, graph.first_choice[np.uint64(state + 1)]):
                choice = graph.choices[np.uint64(index)]
                worth = load(rewards, choice[REWARD])
                if to_go > 1:
                    worth += _step_value(choice, graph.hazards, values, beliefs)
                best = larger(best, worth)
            store(fresh, state, best)
        for state in range(graph.states_by_slot[slot]):
            store(values, start + state, load(fresh, state))
        totals[to_go - 1] = fresh[0]


@inline
def _heard(record: Any, values: Floats, beliefs: Floats) -> Any:
    nack = load_at(values, record["nack"])
    return nack + load_at(beliefs, record["belief"]) * (load_at(values, record["ack"]) - nack)


@inline
def _last_slot(program: Program, rewards: Floats, values: Floats) -> None:
    index, nothing = np.uint64(0), scale(0.0, load(rewards, 0))
    for state in range(len(program.states)):
        best, end = nothing, program.states[state]["end"]
        while index < end:
            best, index = larger(best, load_at(rewards, program.rewards[index])), index + _ONE
        store(values, state, best)


@inline
def _earlier_slot(
    program: Program, blocks: int, rewards: Floats, beliefs: Floats, values: Floats
) -> None:
    index, nothing = np.uint64(0), scale(0.0, load(rewards, 0))
    for block in range(blocks):
        for number in range(program.step_ends[block], program.step_ends[block + 1]):
            step = program.steps[np.uint64(number)]
            heard = _heard(step, values, beliefs)
            change = scale(
                program.silences[step["hazard"]], load_at(values, step["silent"]) - heard
            )
            store_at(values, step["target"], heard + change)
        for number in range(program.state_ends[block], program.state_ends[block + 1]):
            state = program.states[np.uint64(number)]
            best, end = nothing, state["end"]
            if state["hazard"] == SHARED_ARRIVAL:
                belief = load_at(beliefs, program.choices[index]["belief"])
                while index < end:
                    choice = program.choices[index]
                    nack = load_at(values, choice["nack"])
                    heard = nack + belief * (load_at(values, choice["ack"]) - nack)
                    worth = load_at(rewards, choice["reward"]) + heard
                    best, index = larger(best, worth), index + _ONE
                store_at(values, state["target"], best)
                continue
            silence = program.silences[state["hazard"]]
            while index < end:
                choice = program.choices[index]
                heard = _heard(choice, values, beliefs)
                later = heard + scale(silence, load_at(values, program.silent[index]) - heard)
                best, index = larger(best, load_at(rewards, choice["reward"]) + later), index + _ONE
            store_at(values, state["target"], best)
    for pair in range(0, program.deferred_ends[blocks], 2):
        waiting = load_at(values, program.deferred[np.uint64(pair + 1)])
        store_at(values, program.deferred[np.uint64(pair)], waiting)


@kernel
def _sweep(
    program: Program, rewards: Floats, beliefs: Floats, values: Floats, totals: Floats
) -> None:
    horizon, deepest = totals.shape[1], len(program.blocks_by_slot) - 1
    for part in range(len(totals)):
        _last_slot(program, rewards[part], values)
        store(totals[part], 0, load(values, 0))
        for slot in range(horizon - 2, -1, -1):
            blocks = program.blocks_by_slot[slot if slot < deepest else deepest]
            _earlier_slot(program, blocks, rewards[part], beliefs[part], values)
            store(totals[part], horizon - 1 - slot, load(values, 0))


class Sweeper:
    """Sweeps one graph with tables of `entries` beliefs. Give it `batch` points at a time.

    For a point or two, making the program would take longer than it saves.
    """

    def __init__(self, graph: Graph, horizon: int, points: int, entries: int) -> None:
        self._graph, self._horizon, self.batch = graph, horizon, 1
        self._program: Program | None = None
        if points > 2:
            self._program, room = shared_program(graph, horizon, entries)
            self._values = aligned(room)
            visits = node_count(graph) * horizon
            most = min(_TABLE_ENTRIES // LANES // entries, _VISITS_PER_CALL // visits)
            self.batch = LANES * max(most, 1)

    def totals(self, rewards: Floats, beliefs: Floats) -> Floats:
        """Return the value by point and horizon, given tables whose first axis is the point."""
        points, graph, horizon = len(beliefs), self._graph, self._horizon
        rewards, beliefs = rewards.reshape(points, -1), beliefs.reshape(points, -1)
        if self._program is None:
            totals, fresh = np.empty((points, horizon)), np.empty(len(graph.first_choice) - 1)
            values = np.empty(node_count(graph))
            for tables in zip(rewards, beliefs, totals, strict=True):
                _sweep_one(graph, values, fresh, *map(np.ascontiguousarray, tables))
            return totals
        by_lane = aligned(-(-points // LANES) * horizon).reshape(-1, horizon, LANES)
        _sweep(self._program, _in_lanes(rewards), _in_lanes(beliefs), self._values, by_lane)
        return by_lane.swapaxes(1, 2).reshape(-1, horizon)[:points]


def _in_lanes(table: Floats) -> Floats:
    """Turn a table by point and entry into one by part, entry and lane."""
    parts, entries = -(-len(table) // LANES), table.shape[1]
    padded = np.zeros((parts * LANES, entries))
    padded[: len(table)] = table
    lanes = aligned(parts * entries).reshape(parts, entries, LANES)
    lanes[:] = padded.reshape(parts, LANES, entries).swapaxes(1, 2)
    return lanes
