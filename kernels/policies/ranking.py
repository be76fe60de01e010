"""Whom a ranking policy serves, decided so that rounding neither makes nor breaks a tie.

A belief is limit + excess, with excess = (origin - limit)(p - r)^age. The excess soon vanishes
beside the limit in floating point, and later underflows, while the order of two beliefs still
matters. So beliefs that are too close to tell apart are compared by their excesses, in logarithms.
Limits are computed from the decimals typed, so that equal limits are equal floats.
"""

import functools
import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compile.jit import inline
from ..model.parsing import as_fraction
from ..model.problem import Problem
from ..model.user_classes import UserClasses
from .policy import Policy
from .scores import NO_SCORE, call_score, score_address

P, R, MEMORY, LIMIT, OFFSET, WEIGHT, WEIGHTED_LIMIT, LOG_OFFSET, LOG_MEMORY = range(9)
SCORE_FAILED = -1

_BELIEF_NOISE = 1e-14
_SCORE_NOISE = 1e-12


class Ranking(NamedTuple):
    """A policy's view of the users. The caller keeps the last four arrays up to date."""

    traits: Floats  # a row for each kind, with the columns above
    score: int
    kind: Ints
    age: Ints
    excess: Floats
    in_flight: Ints


def make_ranking(problem: Problem, user_classes: UserClasses, policy: Policy) -> Ranking:
    """Return the ranking for a problem with one point."""
    weights = problem.user_weights
    p, r, weight = (user_classes.by_kind(x) for x in (problem.p[0], problem.r[0], weights))
    rows = zip(p.tolist(), r.tolist(), weight.tolist(), user_classes.origins, strict=True)
    top = float(weights.max())
    traits = np.array([_traits(*row, top) for row in rows])
    kind, age, in_flight = np.zeros((3, len(weights)), dtype=np.int64)
    return Ranking(traits, score_address(policy), kind, age, np.zeros(len(weights)), in_flight)


@functools.lru_cache(maxsize=4096)
def _traits(
    p: float, r: float, weight: float, origin: float | None, top_weight: float
) -> tuple[float, ...]:
    memory, share = as_fraction(p) - as_fraction(r), as_fraction(weight) / as_fraction(top_weight)
    limit = as_fraction(r) / (1 - memory) if memory != 1 else as_fraction(origin or 0.0)
    offset = Fraction(0) if origin is None else as_fraction(origin) - limit
    logs = (math.log(abs(x)) if float(x) else 0.0 for x in (share * offset, memory))
    return (p, r, *map(float, (memory, limit, offset, share, share * limit)), *logs)


@inline
def _excess_sign(ranking: Ranking, user: int) -> int:
    traits, age = ranking.traits[ranking.kind[user]], ranking.age[user]
    if traits[OFFSET] == 0 or traits[WEIGHT] == 0 or (traits[MEMORY] == 0 and age > 0):
        return 0
    flipped = traits[MEMORY] < 0 and age & 1 == 1
    return 1 if (traits[OFFSET] > 0) != flipped else -1


@inline
def _wins_close_call(ranking: Ranking, user: int, rival: int) -> bool:
    ours, theirs = ranking.traits[ranking.kind[user]], ranking.traits[ranking.kind[rival]]
    our_sign, their_sign = _excess_sign(ranking, user), _excess_sign(ranking, rival)
    if ours[WEIGHTED_LIMIT] != theirs[WEIGHTED_LIMIT]:
        # One belief has met the other's limit. Only an excess too small to see can part them.
        if abs(ours[WEIGHT] * ranking.excess[user]) > 2 * _BELIEF_NOISE:
            our_sign = 0
        if abs(theirs[WEIGHT] * ranking.excess[rival]) > 2 * _BELIEF_NOISE:
            their_sign = 0
        return our_sign > their_sign
    if our_sign != their_sign:
        return our_sign > their_sign
    our_log = ours[LOG_OFFSET] + ranking.age[user] * ours[LOG_MEMORY]
    their_log = theirs[LOG_OFFSET] + ranking.age[rival] * theirs[LOG_MEMORY]
    return bool(our_sign * (our_log - their_log) > _BELIEF_NOISE * (1 + abs(our_log)))


@inline
def best_user(ranking: Ranking, order: Ints) -> int:
    """Return the place in `order` of the first user with the best score, then the best belief."""
    best, best_score, best_belief = 0, 0.0, 0.0
    for place in range(len(order)):
        user = order[place]
        traits = ranking.traits[ranking.kind[user]]
        belief = traits[WEIGHTED_LIMIT] + traits[WEIGHT] * ranking.excess[user]
        score = 0.0
        if ranking.score != NO_SCORE:
            # To 14 decimals, so that a belief of 0.9 is the 0.9 of a user's threshold.
            plain = np.rint((traits[LIMIT] + ranking.excess[user]) * 1e14) / 1e14
            score = call_score(ranking.score, plain, traits[P], traits[R], ranking.in_flight[user])
            if math.isnan(score):
                return SCORE_FAILED
            score = traits[WEIGHT] * score if traits[WEIGHT] else 0.0
        if place == 0:
            wins = True
        elif abs(score - best_score) > _SCORE_NOISE * min(abs(score), abs(best_score), 1e300):
            wins = score > best_score
        elif abs(belief - best_belief) > _BELIEF_NOISE:
            wins = belief > best_belief
        else:
            wins = _wins_close_call(ranking, user, order[best])
        if wins:
            best, best_score, best_belief = place, score, belief
    return best
