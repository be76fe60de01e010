"""Backward induction on the state graph, for one point at a time or for several in vector lanes.

With k slots to go, V_k(state) = max over choices of reward + E[V_(k-1)(next state)], and V_0 = 0.
The expectation is taken one feedback at a time. With belief b and hazard h, a step is worth

    heard + (1 - h) (silent - heard),   where heard = nack + b (ack - nack).

Every path uses just these operations in this order, so a point's values are the same to the last
bit alone, in any lane, and in `uncompiled.py`.
"""

from typing import Any

import numpy as np

from ...arrays import Floats
from ...compile.jit import inline, kernel
from ...compile.lanes import LANES, aligned, larger, load, load_at, scale, store, store_at
from ..graph.building import Graph, node_count
from .program import Program, make_program

_TABLE_ENTRIES = 1 << 16  # beliefs tabulated in one go
_VISITS_PER_CALL = 1 << 26  # few enough for Ctrl-C to be heard
_ONE = np.uint64(1)  # an unsigned index spares numba's test for a negative one


@inline
def _heard(record: Any, values: Floats, beliefs: Floats) -> Any:
    nack = load_at(values, record["nack"])
    return nack + load_at(beliefs, record["belief"]) * (load_at(values, record["ack"]) - nack)


@inline
def _last_slot(program: Program, rewards: Floats, values: Floats) -> None:
    index = np.uint64(0)
    for state in range(len(program.states)):
        best, end = load_at(rewards, program.rewards[index]), program.states[state]["end"]
        while (index := index + _ONE) < end:
            best = larger(best, load_at(rewards, program.rewards[index]))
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
            best, end, silence = nothing, state["end"], program.silences[state["hazard"]]
            while silence == 0 and index < end:
                choice = program.choices[index]
                heard = _heard(choice, values, beliefs)
                best, index = larger(best, load_at(rewards, choice["reward"]) + heard), index + _ONE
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
    """Sweeps one graph with tables of `entries` beliefs. Give it `batch` points at a time."""

    def __init__(self, graph: Graph, horizon: int, points: int, entries: int) -> None:
        self._lanes, self._horizon = LANES if points > 2 else 1, horizon
        self._program, room = make_program(graph, horizon, entries, self._lanes)
        self._values = aligned(room, self._lanes)
        most = min(
            _TABLE_ENTRIES // LANES // entries, _VISITS_PER_CALL // node_count(graph) // horizon
        )
        self.batch = self._lanes * max(most, 1)

    def totals(self, rewards: Floats, beliefs: Floats) -> Floats:
        """Return the value by point and horizon, given tables whose first axis is the point."""
        rewards_in_lanes, points = self._in_lanes(rewards), len(beliefs)
        totals = self._room(len(rewards_in_lanes), self._horizon)
        _sweep(self._program, rewards_in_lanes, self._in_lanes(beliefs), self._values, totals)
        return np.moveaxis(totals, 1, -1).reshape(-1, self._horizon)[:points]

    def _room(self, parts: int, rows: int) -> Floats:
        room = aligned(parts * rows, self._lanes)
        return room.reshape(parts, rows, *room.shape[1:])

    def _in_lanes(self, table: Floats) -> Floats:
        if self._lanes == 1:
            return np.ascontiguousarray(table.reshape(len(table), -1))
        parts, entries = -(-len(table) // LANES), table[0].size
        padded, room = np.zeros((parts * LANES, entries)), self._room(parts, entries)
        padded[: len(table)] = table.reshape(-1, entries)
        room[:] = padded.reshape(parts, LANES, entries).swapaxes(1, 2)
        return room
