"""Which of two users ranks higher, decided so that rounding neither makes nor breaks a tie.

An excess soon vanishes beside its limit in floating point, and later underflows, while the order of
two beliefs still matters. So beliefs that are too close to tell apart are compared by their
excesses, in logarithms.
"""

import math

from ...arrays import Floats, Index, Ints
from ...compile.jit import inline
from ..scores import NO_SCORE
from .worths import (
    LOG_MEMORY,
    LOG_OFFSET,
    MEMORY,
    OFFSET,
    SLOPE,
    WEIGHTED_LIMIT,
    Ranking,
    rests,
    weighted_belief,
    weighted_score,
)

SCORE_FAILED = -1
SCORE_NOISE = 1e-12

_BELIEF_NOISE = 1e-14


@inline
def excess_sign(ranking: Ranking, user: int) -> int:
    traits, age = ranking.traits[ranking.origin[user]], ranking.age[user]
    if traits[OFFSET] == 0 or traits[SLOPE] == 0 or (traits[MEMORY] == 0 and age > 0):
        return 0
    flipped = traits[MEMORY] < 0 and age & 1 == 1
    return 1 if (traits[OFFSET] > 0) != flipped else -1


@inline
def log_excess(ranking: Ranking, user: int) -> float:
    """Return the logarithm of the size of a user's weighted excess, if it has one."""
    traits = ranking.traits[ranking.origin[user]]
    return float(traits[LOG_OFFSET] + ranking.age[user] * traits[LOG_MEMORY])


@inline
def _close_call(ranking: Ranking, user: int, rival: int) -> int:
    ours, theirs = ranking.traits[ranking.origin[user]], ranking.traits[ranking.origin[rival]]
    our_sign, their_sign = excess_sign(ranking, user), excess_sign(ranking, rival)
    if ours[WEIGHTED_LIMIT] != theirs[WEIGHTED_LIMIT]:
        # One belief has met the other's limit. Only an excess too small to see can part them.
        if abs(ours[SLOPE] * ranking.excess[user]) > 2 * _BELIEF_NOISE:
            our_sign = 0
        if abs(theirs[SLOPE] * ranking.excess[rival]) > 2 * _BELIEF_NOISE:
            their_sign = 0
        return our_sign - their_sign
    if our_sign != their_sign:
        return our_sign - their_sign
    our_log, their_log = log_excess(ranking, user), log_excess(ranking, rival)
    if abs(our_log - their_log) <= _BELIEF_NOISE * (1 + abs(our_log)):
        return 0
    return our_sign if our_log > their_log else -our_sign


@inline
def score_lead(score: float, rival_score: float) -> int:
    """Return 1, -1, or 0 for two scores that rounding alone may have parted."""
    if abs(score - rival_score) > SCORE_NOISE * min(abs(score), abs(rival_score), 1e300):
        return 1 if score > rival_score else -1
    return 0


@inline
def belief_lead(ranking: Ranking, user: int, rival: int) -> int:
    """Return a number that is positive if a user has the better weighted chance of success."""
    lead = weighted_belief(ranking, user) - weighted_belief(ranking, rival)
    if abs(lead) > _BELIEF_NOISE:
        return 1 if lead > 0 else -1
    return _close_call(ranking, user, rival)


@inline
def compare(ranking: Ranking, user: int, score: float, rival: int, rival_score: float) -> int:
    """Return a number that is positive if a user ranks above a rival, and 0 if they tie."""
    return score_lead(score, rival_score) or belief_lead(ranking, user, rival)


@inline
def best_user(ranking: Ranking, order: Ints) -> int:
    """Return the place in `order` of the first user with the best score, then the best belief."""
    best, best_score = 0, 0.0
    for place in range(len(order)):
        score = weighted_score(ranking, order[place])
        if math.isnan(score):
            return SCORE_FAILED
        if place == 0 or compare(ranking, order[place], score, order[best], best_score) > 0:
            best, best_score = place, score
    return best


@inline
def best_users(ranking: Ranking, order: Ints, chosen: Ints, scores: Floats) -> int:
    """Fill `chosen` with the best users of `order`, best first. Of tied ones the first is better.

    A negative entry of `order` is nobody. Returns how many there are, or `SCORE_FAILED`.
    """
    count, indexed = 0, ranking.indices.phases or (ranking.score != NO_SCORE and not ranking.scored)
    for user in order:
        if user < 0:
            continue
        score = weighted_score(ranking, user)
        if math.isnan(score):
            return SCORE_FAILED
        if rests(ranking, score if indexed else weighted_belief(ranking, user), score):
            continue
        place = count
        while place and compare(ranking, user, score, chosen[place - 1], scores[place - 1]) > 0:
            place -= 1
        count = insert(chosen, scores, count, place, user, score)
    return count


@inline
def insert(chosen: Ints, scores: Floats, count: int, place: int, user: int, score: float) -> int:
    """Put a user among the `count` best so far, if `place` is within K. Returns the new count."""
    if place < len(chosen):
        count = min(count + 1, len(chosen))
        for later in range(count - 1, place, -1):
            chosen[Index(later)] = chosen[Index(later - 1)]
            scores[Index(later)] = scores[Index(later - 1)]
        chosen[Index(place)], scores[Index(place)] = user, score
    return count
