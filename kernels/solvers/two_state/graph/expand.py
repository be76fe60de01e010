"""The kernel that explores states.

A slot with k feedbacks in flight has up to 3^k outcomes. They are settled one at a time, oldest
first, and the half-settled rows in between are shared among states, so that each choice costs about
one three-way step. A step is recorded after the steps that it leads to, and is referred to as
-1 - its number; a state is referred to by its number.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Ints
from ....compile.jit import branching_kernel, inline
from .codes import (
    ANYONE,
    BELIEF,
    HAZARD,
    IF_NACK,
    IF_SILENT,
    MUST_ARRIVE,
    PHASE_MASK,
    REWARD,
    STAGE_SHIFT,
    Rules,
)
from .moves import belief_index, end_slot, oldest_undecided, send, settle, sort_users
from .table import ABSENT, Table, copy_row, find

Indices = NDArray[np.int32]

# Columns of `Draft.frames`, after those of a step.
_OWNER, _AGE, _OUTCOME = range(REWARD, REWARD + 3)
FRAME_WIDTH = _OUTCOME + 1

_ADD, _LOOK = np.True_, np.False_  # numba would compile `find` once for each of True and False


class Draft(NamedTuple):
    """A graph in the making."""

    states: Table
    halfway: Table
    steps: Indices  # one for each row of `halfway`
    choices: Indices
    first_choice: Indices  # of each state, and one beyond
    stack: Ints  # the rows on the way from a choice to a state
    frames: Ints  # the unfinished step of each of them


@inline
def _follow(rules: Rules, draft: Draft) -> bool:
    """Settle the row at the foot of the stack, depth first, leaving its step in the first frame.

    Returns whether there was room.
    """
    stack, frames, depth, entering = draft.stack, draft.frames, 0, True
    phase = stack[0, 0] & PHASE_MASK
    while True:
        row, frame = stack[depth], frames[depth]
        if entering:
            owner, age = oldest_undecided(rules, row)
            if owner == 0:
                end_slot(rules, row)
                node = find(draft.states, row, _ADD)
                if node == ABSENT:
                    return False
                if depth == 0:
                    frame[0] = frame[IF_NACK] = frame[IF_SILENT] = node
                    frame[BELIEF] = frame[HAZARD] = 0
                    return True
            else:
                frame[BELIEF] = belief_index(rules, row[owner], age)
                row[0] = phase | (age + 1) << STAGE_SHIFT
                if rules.serve == ANYONE:
                    sort_users(row)
                    owner = oldest_undecided(rules, row)[0]
                step = find(draft.halfway, row, _LOOK) if depth else ABSENT
                node = -1 - step
                if step == ABSENT:
                    frame[HAZARD] = phase * rules.ages + age
                    frame[_OWNER], frame[_AGE], frame[_OUTCOME] = owner, age, 0
                    entering = False
                    continue
        else:
            if (
                frame[_OUTCOME] == IF_SILENT
                and rules.windows[phase, MUST_ARRIVE] >> frame[_AGE] & 1
            ):
                frame[IF_SILENT] = frame[IF_NACK]
                frame[_OUTCOME] += 1
            if frame[_OUTCOME] <= IF_SILENT:
                depth, entering = depth + 1, True
                copy_row(row, stack[depth])
                settle(rules, stack[depth], frame[_OWNER], frame[_AGE], frame[_OUTCOME])
                continue
            if depth == 0:
                return True
            step = find(draft.halfway, row, _ADD)
            if step == ABSENT:
                return False
            for column in range(REWARD):
                draft.steps[step, column] = frame[column]
            node = -1 - step
        depth, entering = depth - 1, False
        frames[depth, frames[depth, _OUTCOME]] = node
        frames[depth, _OUTCOME] += 1


@branching_kernel
def expand(rules: Rules, draft: Draft, ranked: Ints, first: int, end: int, last: bool) -> int:
    """Record the choices of the states from `first` up to `end`; in the `last` slot, rewards only.

    `ranked` is empty, or ends with the user that a ranking serves in each of these states. Returns
    the state at which it stopped: `end`, unless room ran out.
    """
    for state in range(first, end):
        row, choice = draft.states.rows[state], draft.first_choice[state]
        lowest = 1 + (ranked[state - end] if len(ranked) else 0)
        for place in range(lowest, len(row) if rules.serve == ANYONE else lowest + 1):
            if place > lowest and row[place] == row[place - 1]:
                continue
            if choice == len(draft.choices):
                return state
            if not last:
                copy_row(row, draft.stack[0])
                send(rules, draft.stack[0], place)
                if not _follow(rules, draft):
                    return state
            for column in range(REWARD):
                draft.choices[choice, column] = 0 if last else draft.frames[0, column]
            draft.choices[choice, REWARD] = belief_index(rules, row[place], 0)
            choice += 1
        draft.first_choice[state + 1] = choice
    return end
