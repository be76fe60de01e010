"""The graph of several arms side by side, built slot by slot.

A state is a row with each user's state in its arm. Where any users may be served the row is sorted,
so that equal users are counted and not named.

The arms' moves are independent, and are drawn one user at a time. A row in which some are still to
be drawn is a step, and steps are shared among states and choices. A state is referred to by its
number, and a step by -1 - its number.

An option is an arm's state times the number of actions, plus an action. A choice lists the options
of the users that it serves, and option 0 for each place that stays idle.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Index, Ints, Mask
from ...compile.jit import inline, kernel
from ..two_state.graph.table import ABSENT, Table, copy_row, enlarge, find, make_table
from .histories import REST, Moves

Indices = NDArray[np.int32]

# A row's entry is the user's state above a byte: 1 + the action whose move is yet to be drawn.
STATE_SHIFT, RESTING = 8, 1 + REST
NAME_SHIFT = 40  # above the state, where a rule for ties needs the user's number
_DUE, _STATE = (1 << STATE_SHIFT) - 1, (1 << NAME_SHIFT) - 1
TARGET, MOVE = 0, 1  # columns of an edge. A choice has its target, and then its options.

_FULL = 1 << 40
_FIRST_ROOM = 256
_ADD = np.True_


class Product(NamedTuple):
    """A graph. Its states and steps lie in the order of the slots in which they first occur."""

    first_choice: Indices  # of each state, and one beyond
    choices: Indices
    first_edge: Indices  # of each step, and one beyond
    edges: Indices
    step_order: Indices  # a step comes after those that it leads to
    states_by_slot: Ints  # how many occur by each slot
    steps_by_slot: Ints  # how many follow the choices up to each slot
    rows: Indices  # each state's users, or no rows where a policy chooses
    root: int


class _Draft(NamedTuple):
    states: Table
    steps: Table
    first_choice: Indices
    choices: Indices
    first_edge: Indices
    edges: Indices
    row: Ints  # scratch
    places: Ints  # scratch: where in a row the users served are
    actions: Ints  # scratch: by place in a row


class Listed(NamedTuple):
    """A policy's choices in the states of one slot. Those of one state are equally likely."""

    first: Ints  # by state, and one beyond
    actions: Ints  # by choice and place in the row
    order: Ints  # by choice: the places in their new order, or no rows if it stays


class Serving(NamedTuple):
    """What the states of one slot may do. Without a policy's list, every choice is allowed."""

    open_rates: Ints  # by an arm's state: how many rates it can be served at
    leaves_mark: Mask  # by an arm's state: whether serving differs from resting
    may_idle: bool = False
    listed: Listed = Listed(np.zeros(0, np.int64), *np.zeros((2, 0, 0), np.int64))


class OverBudgetError(Exception):
    """The graph has passed its budget."""


class Builder:
    """Adds one slot after another to a graph, within a budget of choices and edges."""

    def __init__(self, users: Ints, K: int, budget: float, *, sort: bool) -> None:
        self.budget, self.sort, width = budget, sort, len(users)
        self._draft = _Draft(
            make_table(_FIRST_ROOM, width),
            make_table(_FIRST_ROOM, width),
            np.zeros(_FIRST_ROOM + 1, np.int32),
            np.zeros((_FIRST_ROOM, 1 + K), np.int32),
            np.zeros(_FIRST_ROOM + 1, np.int32),
            np.zeros((_FIRST_ROOM, 2), np.int32),
            users.astype(np.int64),
            np.zeros(K, np.int64),
            np.zeros(width, np.int64),
        )
        no_spans = np.zeros((0, 0), np.int64)
        nothing = Moves(no_spans, no_spans, np.zeros(0, np.int64))
        self._done_states = self._done_steps = 0
        self._orders: list[Ints] = []
        self._states_by_slot: list[int] = []
        self._steps_by_slot: list[int] = []
        self.root = _add_root(self._draft, nothing, sort)

    @property
    def frontier(self) -> Ints:
        """The rows of the states that have no choices yet."""
        states = self._draft.states
        return states.rows[self._done_states : states.filled[0]]

    @property
    def size(self) -> int:
        draft = self._draft
        listed = draft.first_choice[self._done_states] + draft.first_edge[self._done_steps]
        return int(listed) + len(self.frontier)

    def add_slot(self, moves: Moves, serving: Serving) -> None:
        """Give the frontier its choices, and follow them to the states of the next slot."""
        first, end = self._done_states, int(self._draft.states.filled[0])
        while self._done_states < end:
            left = serving.listed._replace(first=serving.listed.first[self._done_states - first :])
            some = serving._replace(listed=left)
            self._done_states = _choose(self._draft, moves, some, self._done_states, end)
            if self._done_states < end:
                self._make_room("choices")
        self.draw(moves)
        self._states_by_slot.append(end)
        self._steps_by_slot.append(self._done_steps)

    def draw(self, moves: Moves) -> None:
        """Give all steps their edges."""
        first = self._done_steps
        while self._done_steps < self._draft.steps.filled[0]:
            self._done_steps = _draw(self._draft, moves, self.sort, self._done_steps)
            if self._done_steps < self._draft.steps.filled[0]:
                self._make_room("edges")
        due = np.count_nonzero(self._draft.steps.rows[first : self._done_steps] & _DUE, axis=1)
        self._orders.append(first + np.argsort(due, kind="stable"))

    def _make_room(self, written: str) -> None:
        """Double the table that is full, or else the list that was being written."""
        draft = self._draft
        if max(self.size, draft.steps.filled[0], len(getattr(draft, written)) / 2) > self.budget:
            raise OverBudgetError
        if (room := len(draft.states.rows)) == draft.states.filled[0]:
            states, first_choice = enlarge(draft.states, 2 * room), _doubled(draft.first_choice)
            self._draft = draft._replace(states=states, first_choice=first_choice)
        elif (room := len(draft.steps.rows)) == draft.steps.filled[0]:
            steps, first_edge = enlarge(draft.steps, 2 * room), _doubled(draft.first_edge)
            self._draft = draft._replace(steps=steps, first_edge=first_edge)
        elif written == "choices":
            self._draft = draft._replace(choices=_doubled(draft.choices))
        else:
            self._draft = draft._replace(edges=_doubled(draft.edges))

    def finish(self, last: Listed | None = None, actions: int = 0) -> Product:
        """Return the graph. The frontier is its last slot, where choices lead nowhere."""
        draft, done, frontier = self._draft, self._done_states, self.frontier
        first_choice = draft.first_choice[: done + 1]
        choices = draft.choices[: first_choice[-1]]
        if last is not None:
            states = np.repeat(arm_states(frontier), np.diff(last.first), axis=0)
            options = np.where(last.actions == REST, 0, states * actions + last.actions)
            served = np.sort(options, axis=1)[:, -len(draft.places) :]
            choices = np.vstack([choices, np.pad(served, ((0, 0), (1, 0))).astype(np.int32)])
            first_choice = np.append(first_choice, first_choice[-1] + last.first[1:])
        rows = draft.states.rows[: (done + len(frontier)) * self.sort]
        return Product(
            first_choice.astype(np.int32),
            choices.copy(),
            draft.first_edge[: self._done_steps + 1].copy(),
            draft.edges[: draft.first_edge[self._done_steps]].copy(),
            np.concatenate([np.zeros(0, np.int64), *self._orders]).astype(np.int32),
            np.array([*self._states_by_slot, done + len(frontier)]),
            np.array([*self._steps_by_slot, self._done_steps]),
            arm_states(rows).astype(np.int32),
            self.root,
        )


def arm_states(entries: Ints) -> Ints:
    """Return the arms' states in some entries of rows."""
    return (entries & _STATE) >> STATE_SHIFT


def _doubled(array: Indices) -> Indices:
    larger = np.zeros((2 * len(array), *array.shape[1:]), dtype=np.int32)
    larger[: len(array)] = array
    return larger


@inline
def _sort(row: Ints) -> None:
    for place in range(1, len(row)):
        entry = row[place]
        while place > 0 and row[place - 1] > entry:
            row[place] = row[place - 1]
            place -= 1
        row[place] = entry


@inline
def _state(entry: int) -> int:
    return (entry & _STATE) >> STATE_SHIFT


@inline
def _span(moves: Moves, entry: int) -> tuple[int, int]:
    """Return where `moves` lists the moves that are to be drawn for an entry."""
    state, action = Index(_state(entry)), Index((entry & _DUE) - 1)
    return moves.begin[state, action], moves.end[state, action]


@inline
def _moved(entry: int, state: int) -> int:
    return entry & ~_STATE | state << STATE_SHIFT


@inline
def _node(draft: _Draft, moves: Moves, sort: bool) -> int:
    """Make the certain moves in the scratch row, and return its state or step, or `_FULL`."""
    row, undrawn = draft.row, False
    for place in range(len(row)):
        if row[place] & _DUE:
            begin, end = _span(moves, row[place]) if len(moves.begin) else (0, 0)
            if end - begin == 1:
                row[place] = _moved(row[place], moves.target[begin])
            else:
                undrawn = True
    if sort:
        _sort(row)
    number = find(draft.steps if undrawn else draft.states, row, _ADD)
    if number == ABSENT:
        return _FULL
    return -1 - number if undrawn else number


@kernel
def _add_root(draft: _Draft, moves: Moves, sort: bool) -> int:
    return _node(draft, moves, sort)


@inline
def _next_places(row: Ints, places: Ints) -> bool:
    """Go on to the next choice that serves the first few of each run of equal users."""
    for served in range(len(places) - 1, -1, -1):
        place = places[served]
        while place < len(row) and row[place] == row[places[served]]:
            place += 1
        if place + len(places) - served <= len(row):
            for later in range(served, len(places)):
                places[later] = place + later - served
            return True
    return False


@inline
def _next_rates(row: Ints, places: Ints, open_rates: Ints, actions: Ints) -> bool:
    """Go on to the next rates for the users at some places. Those of equal users never rise."""
    for served in range(len(places) - 1, -1, -1):
        place = places[served]
        is_twin = served > 0 and row[places[served - 1]] == row[place]
        if actions[place] < (actions[place - 1] if is_twin else open_rates[_state(row[place])]):
            actions[place] += 1
            return True
        actions[place] = REST + 1
    return False


@inline
def _add_choice(
    draft: _Draft, moves: Moves, serving: Serving, row: Ints, order: Ints, choice: int
) -> bool:
    """List the choice of `draft.actions` in a row. Returns False if there is no room for it."""
    if choice == len(draft.choices):
        return False
    listing, served = draft.choices[choice], 0
    for column in range(len(listing)):
        listing[column] = 0
    for new in range(len(row)):
        place = Index(order[new] if len(order) else new)
        state, action = _state(row[place]), draft.actions[place]
        draft.row[new] = row[place] | RESTING
        if action != REST:
            draft.row[new] += action * serving.leaves_mark[Index(state)]
            served += 1
            listing[served] = state * moves.begin.shape[1] + action
    target = _node(draft, moves, not len(serving.listed.first))
    listing[TARGET] = target
    return target != _FULL


@inline
def _add_every_choice(draft: _Draft, moves: Moves, serving: Serving, row: Ints, choice: int) -> int:
    """List a state's choices from a number on. Returns the next number, or `_FULL`."""
    K = len(draft.places)
    for count in range(K, -1 if serving.may_idle else K - 1, -1):
        places, more_places = draft.places[:count], True
        for served in range(count):
            places[served] = served
        while more_places:
            more_rates = True
            for place in range(len(row)):
                draft.actions[place] = REST
            for place in places:
                draft.actions[place] = REST + 1
                more_rates &= serving.open_rates[_state(row[place])] > 0
            while more_rates:
                if not _add_choice(draft, moves, serving, row, places[:0], choice):
                    return _FULL
                choice += 1
                more_rates = _next_rates(row, places, serving.open_rates, draft.actions)
            more_places = _next_places(row, places)
    return choice


@inline
def _add_listed(
    draft: _Draft, moves: Moves, serving: Serving, row: Ints, choice: int, number: int
) -> int:
    """List the choices that a policy makes in the slot's state of some number."""
    listed = serving.listed
    for each in range(listed.first[number], listed.first[number + 1]):
        copy_row(listed.actions[each], draft.actions)
        order = listed.order[each] if len(listed.order) else draft.places[:0]
        if not _add_choice(draft, moves, serving, row, order, choice):
            return _FULL
        choice += 1
    return choice


@kernel
def _choose(draft: _Draft, moves: Moves, serving: Serving, first: int, end: int) -> int:
    """List the choices of some states. Returns `end`, or the state at which room ran out."""
    for state in range(first, end):
        row, choice = draft.states.rows[state], np.int64(draft.first_choice[state])
        if len(serving.listed.first):
            beyond = _add_listed(draft, moves, serving, row, int(choice), state - first)
        else:
            beyond = _add_every_choice(draft, moves, serving, row, int(choice))
        if beyond == _FULL:
            return state
        draft.first_choice[state + 1] = beyond
    return end


@kernel
def _draw(draft: _Draft, moves: Moves, sort: bool, step: int) -> int:
    """List the edges of the steps from one on. Returns the first step that is left without."""
    while step < draft.steps.filled[0]:
        row, edge, place = draft.steps.rows[step], draft.first_edge[step], 0
        while row[place] & _DUE == 0:
            place += 1
        begin, end = _span(moves, row[place])
        for move in range(begin, end):
            if edge == len(draft.edges):
                return step
            copy_row(row, draft.row)
            draft.row[place] = _moved(row[place], moves.target[move])
            target = _node(draft, moves, sort)
            if target == _FULL:
                return step
            draft.edges[edge, TARGET], draft.edges[edge, MOVE] = target, move
            edge += 1
        step += 1
        draft.first_edge[step] = edge
    return step
