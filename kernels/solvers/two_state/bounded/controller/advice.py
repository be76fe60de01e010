"""Whom a controller serves. Any choice gives a lower bound, and a good one gives a tight bound.

It follows a solved mixture if there is one, and otherwise the delay-aware index.
"""

from typing import NamedTuple

import numpy as np

from .....arrays import Floats, Ints
from .....compile.jit import inline
from .....model.problem import Problem
from .....policies.index.building import index_table
from ...graph.codes import ORIGIN_SHIFT, PHASE_MASK, Rules
from ...graph.moves import belief_index, sort_users
from ...graph.table import ABSENT, Table, copy_row, find, make_table
from ..drafts import LOOK
from ..iteration import Iteration
from ..mixture import Mixing, Mixture, mix, next_to_mix
from .rounding import Knowledge

_UNLIKELY = 1e-3


class Advice(NamedTuple):
    indices: Floats  # an `IndexTable` for each origin, times its weight
    flags: Ints
    points: Floats  # where each belief lies in the table's grid
    mixing: Mixing
    nodes: Table  # of the mixture, and empty without one
    first_choice: Ints  # by node
    worth: Floats  # by choice
    memory: Floats  # by origin
    rows: Ints  # scratch: a stack of rows, and their chances
    chances: Floats
    scores: Floats  # scratch: by place


def index_advice(problem: Problem, known: Knowledge) -> Advice:
    """Return the advice of the delay-aware index."""
    user_classes, width = known.spec.user_classes, problem.N + 1
    p, r, weights = (
        user_classes.by_origin(by_user).tolist()
        for by_user in (problem.p[0], problem.r[0], problem.user_weights)
    )
    tables = [index_table(*channel, 1.0, 0.0, problem.delay) for channel in zip(p, r, strict=True)]
    shape = np.max([table.indices.shape for table in tables], axis=0)
    indices, flags = np.zeros((len(tables), *shape)), np.zeros((len(tables), known.spec.ages), int)
    points = known.beliefs.reshape(len(tables), -1).copy()
    for origin, table in enumerate(tables):
        phases, patterns, grid = table.indices.shape
        repeated = table.indices[np.arange(shape[0]) % phases]
        indices[origin, :, :patterns, :grid] = weights[origin] * repeated
        flags[origin, : len(table.flags)] = table.flags[: known.spec.ages]
        points[origin] = np.interp(points[origin], table.beliefs, np.arange(grid)).clip(
            0, grid - 1.001
        )
    return Advice(
        indices,
        flags,
        points.ravel(),
        Mixing(0, 0, False, 0),
        make_table(1, width),
        np.zeros(0, dtype=np.int64),
        np.zeros(0),
        np.subtract(p, r),
        np.empty((2 * width + 2, width), dtype=np.int64),
        np.empty(2 * width + 2),
        np.empty(width),
    )


def mixture_advice(indexed: Advice, mixture: Mixture, solved: Iteration) -> Advice:
    """Return the advice of a solved mixture, with the index for the states that it lacks."""
    states = np.maximum(mixture.places - len(mixture.graph.steps), 0)
    return indexed._replace(
        mixing=mixture.mixing,
        nodes=mixture.nodes,
        first_choice=mixture.graph.first_choice[states].astype(np.int64),
        worth=solved.choice_values(),
    )


@inline
def advised_place(rules: Rules, advice: Advice, row: Ints) -> int:
    """Return the place of the user to serve. Of equals, the first is the oldest."""
    if len(advice.worth) == 0 or not _weigh_by_mixture(rules, advice, row):
        for place in range(1, len(row)):
            advice.scores[place] = _index(rules, advice, row[0] & PHASE_MASK, row[place])
    best = 1
    for place in range(2, len(row)):
        best = place if advice.scores[place] > advice.scores[best] else best
    return best


@inline
def _index(rules: Rules, advice: Advice, phase: int, user: int) -> float:
    origin, pattern = user >> ORIGIN_SHIFT, 0
    for age in range(1, rules.ages):
        pattern |= advice.flags[origin, age] * (user >> age & 1)
    point = advice.points[belief_index(rules, user, 0)]
    phase, below = phase % advice.indices.shape[1], int(point)
    low = advice.indices[origin, phase, pattern, below]
    return float(low + (point - below) * (advice.indices[origin, phase, pattern, below + 1] - low))


@inline
def _weigh_by_mixture(rules: Rules, advice: Advice, row: Ints) -> bool:
    """Score each user by its mean worth over the states that a row mixes into, if any is known."""
    rows, chances, ordered = advice.rows, advice.chances, advice.rows[-1]
    rows[0, 0], chances[0], depth, found = row[0], 1.0, 0, False
    for place in range(1, len(row)):
        vague = row[place] >> ORIGIN_SHIFT >= advice.mixing.steady_from
        rows[0, place] = mix(rules, advice.mixing, row[place], 0, vague)
        advice.scores[place] = 0.0
    while depth >= 0:
        top = rows[depth]
        mixed, slots = next_to_mix(advice.mixing, top)
        if mixed and chances[depth] > _UNLIKELY:
            kept = 1.0
            for _ in range(slots):
                kept *= advice.memory[top[mixed] >> ORIGIN_SHIFT]
            copy_row(top, rows[depth + 1])
            rows[depth + 1, mixed] = mix(rules, advice.mixing, top[mixed], slots, np.True_)
            top[mixed] = mix(rules, advice.mixing, top[mixed], slots, np.False_)
            chances[depth], chances[depth + 1] = chances[depth] * kept, chances[depth] * (1 - kept)
            depth += 1
            continue
        copy_row(top, ordered)
        sort_users(ordered)
        node = find(advice.nodes, ordered, LOOK)
        if node != ABSENT and not mixed:
            found = True
            for place in range(1, len(row)):
                choice, other = advice.first_choice[node], 1
                while ordered[other] != top[place]:
                    choice, other = choice + (ordered[other] != ordered[other + 1]), other + 1
                advice.scores[place] += chances[depth] * advice.worth[choice]
        depth -= 1
    return found
