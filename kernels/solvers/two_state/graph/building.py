"""The state graph: built breadth first, a slot at a time, and given up once it is too large.

States are numbered by the first slot in which they can occur, so the states that matter with k
slots to go are a prefix. A state does not know its slot, which makes one graph serve all shorter
horizons.
"""

import threading
from collections import OrderedDict
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ....policies.ranking.order import SCORE_FAILED
from ....policies.ranking.worths import Ranking
from .codes import BELIEF, REWARD
from .expand import FRAME_WIDTH, Draft, Indices, expand
from .ranked import ranked_users
from .spec import GraphSpec
from .table import Table, add_first, enlarge, make_table

# `max_states` counts states and steps. These shares of it keep the default within about 4 GB.
_WORDS_A_STATE = 10
_CHOICES_A_STATE = 3
_KEPT_BYTES = 400_000_000


class Graph(NamedTuple):
    """Steps and choices refer to a vector of values: the steps in reverse, then the states."""

    steps: Indices
    choices: Indices
    first_choice: Indices
    hazards: Floats
    states_by_slot: Ints  # how many can occur up to each slot; the last entry holds from there on
    steps_by_slot: Ints
    closed: bool  # whether every state has its steps


class ScoreError(Exception):
    """A policy's score raised an error or returned NaN."""


def explore(
    spec: GraphSpec, max_states: int, ranking: Ranking | None = None
) -> tuple[Graph, Ints] | None:
    """Return the graph and its states' rows, or None if it needs more than `max_states`."""
    if not spec.packable:
        return None
    width, rules = len(spec.first) + 1, spec.rules
    limit = min(max_states, max_states * _WORDS_A_STATE // width)
    draft = _first_draft(spec)
    done, states, steps = 0, list[int](), list[int]()
    nodes, last = 1, False
    while not last and done < (end := int(draft.states.filled[0])):
        last = len(states) + 1 == spec.horizon
        ranked = _ranked(ranking, draft.states.rows[done:end])
        while (done := expand(rules, draft, ranked, done, end, last)) < end:
            if _nodes(draft) > limit or draft.first_choice[done] > max_states * _CHOICES_A_STATE:
                return None
            draft = _with_room(draft, done, limit)
        states.append(end)
        steps.append(int(draft.halfway.filled[0]))
        # Until ages reach their cap, no slot brings fewer new nodes than the one before it.
        growing = min(spec.horizon - 1, spec.cap) - len(states)
        growth, nodes = _nodes(draft) - nodes, _nodes(draft)
        if nodes + growth * max(growing, 0) > limit:
            return None
    if draft.first_choice[done] > max_states * _CHOICES_A_STATE:
        return None
    return _finish(draft, spec, states, steps, closed=not last), draft.states.rows[:done]


def _ranked(ranking: Ranking | None, rows: Ints) -> Ints:
    ranked = np.empty(0, np.int64) if ranking is None else ranked_users(ranking, rows)
    if SCORE_FAILED in ranked:
        raise ScoreError
    return ranked


def _nodes(draft: Draft) -> int:
    return int(draft.states.filled[0] + draft.halfway.filled[0])


def _first_draft(spec: GraphSpec) -> Draft:
    width, depth, room = len(spec.first) + 1, spec.ages + 2, 2048
    draft = Draft(
        make_table(room, width),
        make_table(room, width),
        np.empty((room, REWARD), dtype=np.int32),
        np.empty((2 * room, REWARD + 1), dtype=np.int32),
        np.zeros(room + 1, dtype=np.int32),
        np.empty((depth, width), dtype=np.int64),
        np.empty((depth, FRAME_WIDTH), dtype=np.int64),
    )
    add_first(draft.states, np.array([0, *spec.first]))
    return draft


def _with_room(draft: Draft, state: int, limit: int) -> Draft:
    def roomy(table: Table) -> Table:
        size = len(table.rows)
        return table if table.filled[0] < size else enlarge(table, min(2 * size, limit + 1))

    states, halfway = roomy(draft.states), roomy(draft.halfway)
    draft.steps.resize((len(halfway.rows), REWARD), refcheck=False)
    draft.first_choice.resize(len(states.rows) + 1, refcheck=False)
    if draft.first_choice[state] + draft.stack.shape[1] > len(draft.choices):
        draft.choices.resize((len(draft.choices) * 3 // 2, REWARD + 1), refcheck=False)
    return draft._replace(states=states, halfway=halfway)


def _finish(
    draft: Draft, spec: GraphSpec, states: list[int], steps: list[int], *, closed: bool
) -> Graph:
    draft.first_choice.resize(states[-1] + 1, refcheck=False)
    for table, size in ((draft.steps, steps[-1]), (draft.choices, draft.first_choice[-1])):
        table.resize((size, table.shape[1]), refcheck=False)
        for column in range(BELIEF):
            table[:, column] += steps[-1]
    return Graph(
        draft.steps,
        draft.choices,
        draft.first_choice,
        spec.hazards.ravel(),
        np.array(states),
        np.array(steps),
        closed,
    )


_kept: OrderedDict[tuple[GraphSpec, int], Graph | None] = OrderedDict()
_kept_lock = threading.Lock()


def shared_graph(spec: GraphSpec, max_states: int) -> Graph | None:
    """Return the graph of a spec, from the recently used ones if it is among them."""
    key = (spec, max_states)
    with _kept_lock:
        if key in _kept:
            _kept.move_to_end(key)
            return _kept[key]
        while len(_kept) > 256 or sum(map(_bytes, _kept.values())) > _KEPT_BYTES:
            _kept.popitem(last=False)
    explored = explore(spec, max_states)
    graph = None if explored is None else explored[0]
    with _kept_lock:
        _kept[key] = graph
    return graph


def _bytes(graph: Graph | None) -> int:
    return 0 if graph is None else graph.steps.nbytes + graph.choices.nbytes


def node_count(graph: Graph) -> int:
    return len(graph.steps) + len(graph.first_choice) - 1
