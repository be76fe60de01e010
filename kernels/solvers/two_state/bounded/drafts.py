"""What the graphs of `mixture.py` and of the controller share while they are built.

Every node is a row in one table, as in `graph/codes.py`. It is a state, whose links are its
choices, or a step on the way to a state, which has one link.
"""

import math
from dataclasses import replace

import numpy as np

from ....arrays import Floats, Ints
from ....compile.jit import inline
from ....model.problem import Problem
from ....model.user_classes import UserClasses, classify_users
from ..graph.building import Graph
from ..graph.codes import BELIEF, HAZARD, PHASE_MASK, REWARD, STAGE_SHIFT, Rules
from ..graph.expand import Indices
from ..graph.moves import belief_index, end_slot, oldest_undecided, settle, sort_users
from ..graph.table import copy_row

ADD, LOOK = np.True_, np.False_  # numba would compile `find` once for each of True and False


def with_steady_origins(problem: Problem, horizon: float) -> UserClasses:
    """Return origins that end with the steady state of each class. The long run has no start."""
    if horizon == math.inf or problem.start is None:
        return classify_users(replace(problem, start=None))
    user_classes = classify_users(problem)
    classes = range(len(user_classes.examples))
    return replace(
        user_classes,
        unheard_classes=(*user_classes.unheard_classes, *classes),
        starts=(*(user_classes.starts or ()), *[math.nan for _ in classes]),
    )


@inline
def describe_feedback(rules: Rules, row: Ints, link: Indices) -> None:
    """Record where the odds of a row's oldest undecided feedback are tabulated."""
    owner, age = oldest_undecided(rules, row)
    link[BELIEF] = belief_index(rules, row[owner], age) if owner else 0
    link[HAZARD] = (row[0] & PHASE_MASK) * rules.ages + age if owner else 0


@inline
def follow_feedback(rules: Rules, row: Ints, outcome: int, after: Ints) -> None:
    """Settle a row's oldest undecided feedback, and end the slot if that was the last."""
    copy_row(row, after)
    owner, age = oldest_undecided(rules, after)
    if owner:
        settle(rules, after, owner, age, outcome)
        owner, age = oldest_undecided(rules, after)
    if owner:
        after[0] = after[0] & PHASE_MASK | (age + 1) << STAGE_SHIFT
        sort_users(after)
    else:
        end_slot(rules, after)


def assemble(links: Indices, first_link: Ints, ranks: Ints, hazards: Floats) -> tuple[Graph, Ints]:
    """Return the graph of some nodes, and each node's place in its vector of values.

    A state has the rank 0, and a step has a higher rank than the nodes that it leads to.
    """
    is_state, counts = ranks == 0, np.diff(first_link)
    states, steps = np.flatnonzero(is_state), np.flatnonzero(~is_state)
    steps = steps[np.argsort(ranks[steps], kind="stable")]
    places = np.empty(len(ranks), dtype=np.int64)
    places[np.concatenate([steps[::-1], states])] = np.arange(len(ranks))
    links = links[: first_link[-1]].copy()
    assert links[:, :BELIEF].min() >= 0, "an open graph bounds nothing"
    links[:, :BELIEF] = places[links[:, :BELIEF]]
    graph = Graph(
        np.ascontiguousarray(links[first_link[steps], :REWARD]),
        links[np.repeat(is_state, counts)],
        np.append(0, np.cumsum(counts[states])).astype(np.int32),
        hazards,
        np.array([len(states)]),
        np.array([len(steps)]),
        True,
    )
    return graph, places
