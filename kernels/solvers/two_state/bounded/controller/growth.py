"""The graph of a controller: the states that it is likely to reach, and where the others go.

A successor that is not in the graph is rounded ever more coarsely until it is. So the graph is
closed, and its value is a lower bound, whichever states it holds. Seeded random walks choose them,
from the coarsest level to the finest. The walks enter no number of the bound.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .....arrays import Floats, Ints
from .....compile.jit import branching_kernel, inline
from ...graph.codes import (
    BELIEF,
    HAZARD,
    IF_NACK,
    IF_SILENT,
    PHASE_MASK,
    REWARD,
    STAGE_SHIFT,
    Rules,
)
from ...graph.expand import Indices
from ...graph.moves import belief_index, send
from ...graph.table import ABSENT, Table, add_first, copy_row, find, make_table
from ..drafts import ADD, LOOK, assemble, describe_feedback, follow_feedback
from ..iteration import Iteration
from .advice import Advice, advised_place
from .rounding import Knowledge, Rounding, round_row

ROOM = 4  # the graph may hold this many times the nodes of the walks, to close it

_SENT, _HEARD, _ROUNDED = range(3)  # rows of the scratch: a state as a slot goes on
_STEPS_PER_NODE = 25  # a walk may take this many steps for each node that it may add
_MISS_COST = 10  # a state that a level lacks costs this many times that level's rounding
_IN_TURN = 0
_MULTIPLIER, _INCREMENT = np.uint64(6364136223846793005), np.uint64(1442695040888963407)  # Knuth's


class _Draft(NamedTuple):
    nodes: Table
    links: Indices  # one for each node; ABSENT where not yet known
    served: Indices  # by node: a place, 0 in a step, or ABSENT
    blanks: Ints  # by phase: the node that knows nothing
    beliefs: Floats
    hazards: Floats
    scratch: Ints
    random: NDArray[np.uint64]


class _Walk(NamedTuple):
    finest: int  # the level at which a successor is first looked for
    coarse: int  # the level at which it is added
    first: int
    slots: int  # after which it returns to the node `first`; or `_IN_TURN`, to link every node
    steps: int
    room: int  # it ends when there are this many nodes


def grow_controller(
    known: Knowledge, advice: Advice, horizon: float, size: int, loss: float
) -> Iteration:
    """Return the iteration of a controller with about `size` nodes, or fewer if it loses `loss`."""
    draft, rules, rounding = _first_draft(known, size), known.rules, known.rounding
    coarsest, slots = len(rounding.caps) - 2, int(min(horizon, 1 << 40))

    def cover(finest: int, coarse: int, first: int, slots: int, more: int) -> int:
        """Walk until there are `more` nodes, or new ones are rare. Returns the last node."""
        draft.links[: draft.nodes.filled[0], :BELIEF] = ABSENT
        rare, room = (
            loss / (_MISS_COST * rounding.errors[coarse]),
            int(draft.nodes.filled[0]) + more,
        )
        for steps in (1024 << doubling for doubling in range(40)):
            had = draft.nodes.filled[0]
            walk = _Walk(finest, coarse, first, slots, steps, room)
            last = _walk(rules, rounding, advice, draft, walk)
            added = draft.nodes.filled[0] - had
            if added + 1 <= rare * steps or had + added >= room or steps > _STEPS_PER_NODE * more:
                break
        return last

    ended, way_back = int(draft.blanks[0]), len(known.blank) + int(rounding.caps.max())
    for finest in range(coarsest, -1, -1):
        # Without a way back from the coarser level, a controller could stay in it for ever.
        cover(finest, finest, ended, way_back, size // 100 + 1)
        ended = cover(finest, finest, 0, slots, (size - int(draft.nodes.filled[0])) // 2)
        if draft.nodes.filled[0] > 0.85 * size:
            break
    # The finest level leads to rounded states that the coarser levels did not reach by themselves.
    for coarse in range(finest + 1, min(finest + 4, coarsest + 1)):
        cover(finest, coarse, 0, slots, size // 8)
    draft.links[: draft.nodes.filled[0], :BELIEF] = ABSENT
    # As room runs out, successors forget all that they can, and at last become blank.
    room = len(draft.links)
    for coarse, filled in ((coarsest, room * 3 // 4), (coarsest + 1, room + 1)):
        _walk(rules, rounding, advice, draft, _Walk(finest, coarse, 0, _IN_TURN, 3 * room, filled))
    count = int(draft.nodes.filled[0])
    links = draft.links[:count]
    certain = draft.hazards[links[:, HAZARD]] == 1
    links[certain, IF_SILENT] = links[certain, IF_NACK]
    ranks = draft.nodes.rows[:count, 0] >> STAGE_SHIFT
    graph, _ = assemble(draft.links, np.arange(count + 1), ranks, draft.hazards)
    return Iteration(graph, known.rewards, known.beliefs, known.margins)


def _first_draft(known: Knowledge, size: int) -> _Draft:
    spec = known.spec
    room, width = ROOM * size + spec.delay.period + 1, len(spec.first) + 1
    nodes, blanks = make_table(room, width), []
    add_first(nodes, np.array([0, *spec.first]))
    for phase in range(spec.delay.period):
        add_first(nodes, np.array([phase, *known.blank]))
        blanks.append(nodes.filled[0] - 1)  # the start, if that is blank
    return _Draft(
        nodes,
        np.full((room, REWARD + 1), ABSENT, dtype=np.int32),
        np.full(room, ABSENT, dtype=np.int32),
        np.array(blanks),
        known.beliefs,
        spec.hazards.ravel(),
        np.empty((3, width), dtype=np.int64),
        np.zeros(1, dtype=np.uint64),
    )


@inline
def _serve(rules: Rules, advice: Advice, draft: _Draft, node: int) -> None:
    """Put a node's row, with its packet sent, into the scratch, and record the odds of its link."""
    row, sent = draft.nodes.rows[node], draft.scratch[_SENT]
    if draft.served[node] == ABSENT:
        draft.served[node] = 0 if row[0] >> STAGE_SHIFT else advised_place(rules, advice, row)
    copy_row(row, sent)
    place = int(np.int64(draft.served[node]))  # wide, so that `send` compiles once
    if place:
        draft.links[node, REWARD] = belief_index(rules, row[place], 0)
        send(rules, sent, place)
    describe_feedback(rules, sent, draft.links[node])


@inline
def _successor(
    rules: Rules, rounding: Rounding, draft: _Draft, outcome: int, finest: int, coarse: int
) -> int:
    """Return the finest rounding of a successor that is a node, or else add the `coarse` one."""
    after, rounded = draft.scratch[_HEARD], draft.scratch[_ROUNDED]
    follow_feedback(rules, draft.scratch[_SENT], outcome, after)
    halfway = after[0] >> STAGE_SHIFT > 0
    for level in range(coarse if halfway else finest, coarse + 1):
        copy_row(after, rounded)
        if not halfway:
            round_row(rules, rounding, level, rounded)
        node = find(draft.nodes, rounded, ADD if level == coarse else LOOK)
        if node != ABSENT:
            return node
    phase = (after[0] & PHASE_MASK) + halfway
    return int(draft.blanks[phase % len(draft.blanks)])


@inline
def _outcome(draft: _Draft, link: Indices, draw: float, turn: int) -> int:
    """Return the outcome that a uniform draw gives, or else the one whose turn it is."""
    heard = draft.hazards[link[HAZARD]]
    if turn == ABSENT:
        return int(draw >= heard * draft.beliefs[link[BELIEF]]) + int(draw >= heard)
    return IF_NACK if turn == IF_SILENT and heard == 1 else turn


@branching_kernel
def _walk(rules: Rules, rounding: Rounding, advice: Advice, draft: _Draft, walk: _Walk) -> int:
    """Link the outcomes that a walk meets, and return its last node."""
    node, left = walk.first, walk.slots
    for step in range(walk.steps):
        turn = ABSENT
        if walk.slots == _IN_TURN:
            node, turn = step // 3, step % 3
            if node == draft.nodes.filled[0]:
                break
        draft.random[0] = draft.random[0] * _MULTIPLIER + _INCREMENT
        link, draw = draft.links[node], float(draft.random[0] >> np.uint64(11)) * 2.0**-53
        outcome = _outcome(draft, link, draw, turn)
        if link[outcome] == ABSENT:
            if draft.nodes.filled[0] >= walk.room:
                break
            _serve(rules, advice, draft, node)
            outcome = _outcome(draft, link, draw, turn)
            link[outcome] = _successor(rules, rounding, draft, outcome, walk.finest, walk.coarse)
        left -= draft.served[node] > 0
        node, left = (int(link[outcome]), left) if left > 0 else (walk.first, walk.slots)
    return node
