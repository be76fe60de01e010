"""How a controller forgets: levels of rounding, each of which leaves less of a state.

Where p >= r a lower belief is never better, so beliefs are rounded down: a NACK becomes younger,
and an ACK older, until it becomes an old NACK. Where p < r a user's bit is forgotten. It then has
a vague origin, which stands for every belief of at least its age, and the worse end is taken.
An unheard user is treated as an ACK, or as a NACK if p >= r and it starts below the steady state.
So every origin has one that it ends in, and an end origin may always be made younger.
"""

import math
from typing import NamedTuple

import numpy as np

from .....arrays import Floats, Ints
from .....compile.jit import inline
from .....model.channels.on_off import steady_state
from .....model.problem import Problem
from .....model.user_classes import NACK
from ...graph import codes
from ...graph.beliefs import powers
from ...graph.codes import FLIGHT_MASK, MAX_AGE, ORIGIN_SHIFT, Rules
from ...graph.moves import pack, sort_users, unpack
from ...graph.spec import GraphSpec
from ..drafts import with_steady_origins

_OLDEST = 4000
_LEVEL_RATIO = 2


class Rounding(NamedTuple):
    """Level 0 is the finest. The last forgets every bit and all feedback in flight."""

    end_origin: Ints  # by origin
    vague_from: int
    caps: Ints  # by level and origin: the age from which ages are not told apart
    quanta: Ints  # by level, origin and age: gaps between ages are multiples of this, plus one
    errors: Floats  # by level: about how far a belief may move


class Knowledge(NamedTuple):
    """What a controller can know of the users. The vague origins replace the steady ones."""

    spec: GraphSpec
    rules: Rules
    rounding: Rounding
    blank: tuple[int, ...]  # users of whom nothing is known
    rewards: Floats
    beliefs: Floats
    margins: Floats


def knowledge(problem: Problem, horizon: float, ages: int, finest: float) -> Knowledge:
    """Return the tables of a controller whose finest level moves a belief by about `finest`."""
    user_classes = with_steady_origins(problem, horizon)
    steady, memory, weights = (
        user_classes.by_origin(by_user)[:, None]
        for by_user in (
            steady_state(problem.p, problem.r)[0],
            (problem.p - problem.r)[0],
            problem.user_weights,
        )
    )
    classes = np.array(user_classes.classes)
    vague_from = len(classes) - len(user_classes.examples)
    oldest = ages + 2 + int(min(problem.memory_slots[0] * math.log(1 / finest), _OLDEST))
    span = 2 * oldest + problem.N + 2
    kept, vague = powers(memory[:, 0], span), np.arange(len(classes))[:, None] >= vague_from
    origin_beliefs = np.where(
        vague, 0.5, np.array(user_classes.origin_beliefs, dtype=np.float64)[:, None]
    )
    beliefs = np.clip(steady + (origin_beliefs - steady) * kept, 0, 1)
    margins = -np.abs(kept) / 2 * vague
    end_origin = np.where(memory[:, 0] >= 0, 2 * classes + NACK, vague_from + classes)
    low = (memory >= 0) & (origin_beliefs < steady) & ~vague  # these may only be made younger
    end_origin = np.where(low[:, 0], np.arange(len(classes)), end_origin)

    errors = finest * _LEVEL_RATIO ** np.arange(2 - math.log(finest, _LEVEL_RATIO))
    distance = (np.abs(beliefs - steady) - margins) * weights / weights.max()
    caps = np.clip((distance > errors[:, None, None]).sum(axis=2), ages + 1, oldest)
    slope = np.maximum(distance * (1 - np.abs(memory)), 1e-300)
    doublings = np.frexp(np.clip(errors[:, None, None] / slope, 1, oldest))[1] - 1
    quanta = 1 << doublings * ((memory >= 0) | vague)

    origins = user_classes.first_origins
    first = sorted(
        (codes.pack(int(end_origin[x]), oldest) if vague[x] else codes.pack(x, 0) for x in origins),
        reverse=True,
    )
    blank = (codes.pack(int(end_origin[2 * classes[origin]]), 0) for origin in origins)
    spec = GraphSpec(user_classes, tuple(first), problem.delay, math.inf, ages, cap=MAX_AGE)
    return Knowledge(
        spec,
        spec.rules._replace(span=span, ageless_from=len(classes)),
        Rounding(end_origin, vague_from, caps, quanta.astype(np.int64), errors),
        tuple(sorted(blank, reverse=True)),
        (weights * (beliefs + margins)).ravel(),
        beliefs.ravel(),
        margins.ravel(),
    )


@inline
def round_row(rules: Rules, rounding: Rounding, level: int, row: Ints) -> None:
    """Round a state.

    While one user is served again and again, all the others age together. So their ages are
    rounded relative to the youngest of them, and stay rounded as they grow.
    """
    youngest, last = MAX_AGE, level == len(rounding.caps) - 1
    for place in range(1, len(row)):
        origin, age, _ = unpack(row[place])
        if origin == rounding.end_origin[origin]:
            youngest = min(youngest, age)
    clock = youngest if youngest > rules.ages + 1 else 0
    for place in range(1, len(row)):
        origin, age, flight = unpack(row[place])
        end = rounding.end_origin[origin]
        if origin != end and (age > rules.ages or last):
            if clock:
                age += (clock - age) % rounding.quanta[level, origin, age]
            if last or age >= rounding.caps[level, origin]:
                origin, age = end, MAX_AGE if end < rounding.vague_from else age
        row[place] = pack(origin, age, 0 if last else flight)
    sort_users(row)
    _close_gaps(rules, rounding, level, clock, row)
    sort_users(row)


@inline
def _close_gaps(rules: Rules, rounding: Rounding, level: int, clock: int, row: Ints) -> None:
    """Make the users of each end origin younger, but keep their order.

    They are served oldest first, so a user will still age by a slot for each idle one ahead of it.
    """
    ahead, least, base = 0, 0, 0
    for place in range(len(row) - 1, 0, -1):
        origin, age, flight = unpack(row[place])
        if origin != rounding.end_origin[origin]:
            continue
        if place == len(row) - 1 or row[place + 1] >> ORIGIN_SHIFT != origin:
            ahead, least, base = 0, rules.ages + 1, clock or age
            for other in range(1, place + 1):
                ahead += row[other] >> ORIGIN_SHIFT == origin and row[other] & FLIGHT_MASK == 0
        ahead -= flight == 0
        wait = 0 if flight else ahead
        if age > least:
            if age + wait >= rounding.caps[level, origin]:
                age = rounding.caps[level, origin] - wait
            else:
                age -= (age - base) % rounding.quanta[level, origin, age + wait]
            age = max(age, least)
        least = base = max(least, age + 1)
        row[place] = pack(origin, age, flight)
