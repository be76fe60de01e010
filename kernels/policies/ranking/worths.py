"""What a ranking policy makes of one user: its chance of success, its index and its score.

A belief is limit + excess, with excess = (b - limit)(p - r)^age. The *origin* b is the belief at
the newest evidence.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Index, Ints
from ...compile.jit import inline
from ...compile.rows import Table
from ..index.flights import LONGEST_WINDOW
from ..inputs import Inputs
from ..scores import NO_SCORE, call_score

# Columns of `Ranking.traits`. SHARE is the weight over the top weight, and the weighted chance of
# success is WEIGHTED_LIMIT + SLOPE * excess. The last four describe the origin's index table.
P, R, SUCCESS_ON, SUCCESS_OFF, MEMORY, LIMIT, OFFSET, SHARE, SLOPE, WEIGHTED_LIMIT = range(10)
LOG_OFFSET, LOG_MEMORY, FIRST_ROW, LAST_ROW, TABLE, PHASES = range(10, 16)
FADED = 1e-17  # an excess that no score can see
WORD_AGES = 62  # that one integer holds, a bit for each


class Indices(NamedTuple):
    """The index tables of all channels, one below the other. Without tables, `phases` is 0."""

    phases: int  # the most that a table has
    flags: Ints  # by table and age
    flagged: Ints  # by table and bit of a pattern: the ages below `WORD_AGES` that set it, as bits
    beliefs: Floats
    values: Floats  # by belief, and the pattern in flight times `phases` plus the phase


class Ranking(NamedTuple):
    """A policy's view of the users. The caller keeps the last five arrays up to date."""

    traits: Floats  # a row for each origin, with the columns above
    score: int
    scored: bool  # whether `score` is a score, and not an index in closed form
    self_weighted: float  # 1 / the top weight for a score that reads the weight itself, else 0
    least_worth: float  # it rests unless share times index, or chance of success, is above this
    least_score: float  # and unless share times score is at least this
    indices: Indices
    memo: Floats  # by origin and age, the score or the place in the index table; NaN until needed
    origin: Ints
    age: Ints
    excess: Floats
    in_flight: Ints  # the count for a score, and the column for an index table
    inputs: Table[Inputs]  # by user


@inline
def filter_limit(traits: Floats) -> float:
    """Return the limit of a filter's beliefs. That of a frozen channel is taken to be 0."""
    return 0.0 if traits[MEMORY] == 1 else float(traits[LIMIT])


@inline
def set_origin(ranking: Ranking, origin: int, belief: float) -> None:
    """Give an origin a belief as `filtering.py` holds it. The origin must be one user's alone."""
    traits = ranking.traits[origin]
    traits[LIMIT] = filter_limit(traits)
    if traits[MEMORY] == 1:
        traits[WEIGHTED_LIMIT] = traits[SHARE] * traits[SUCCESS_OFF]
    if belief < 0:
        traits[OFFSET] = max(math.exp(belief), 1e-100) * (1 - 2 * traits[LIMIT])
        traits[LOG_OFFSET] = belief + math.log(traits[SLOPE]) if traits[SLOPE] else 0.0
        return
    offset = belief - traits[LIMIT]
    traits[OFFSET] = offset if abs(offset) > 1e-15 * traits[LIMIT] else 0.0
    size = abs(traits[SLOPE] * traits[OFFSET])
    traits[LOG_OFFSET] = math.log(size) if size else 0.0


@inline
def flight_flag(ranking: Ranking, user: int, age: int) -> int:
    """Return what feedback in flight adds to a user's pattern, by bitwise or."""
    flags, table = ranking.indices.flags, int(ranking.traits[Index(ranking.origin[user]), TABLE])
    return int(flags[Index(table), Index(age)]) if age < flags.shape[1] else 0


@inline
def pattern_of_ages(ranking: Ranking, user: int, ages: int) -> int:
    """Return the pattern of the feedback in flight whose ages are the bits of a word."""
    table, pattern = Index(int(ranking.traits[Index(ranking.origin[Index(user)]), TABLE])), 0
    for bit in range(LONGEST_WINDOW):
        pattern |= int(ages & ranking.indices.flagged[table, bit] != 0) << bit
    return pattern


@inline
def table_column(ranking: Ranking, user: int, pattern: int, slot: int) -> int:
    """A table has either all phases of the delay law, or one that stands for them."""
    if ranking.indices.phases == 1:
        return pattern
    phases = max(int(ranking.traits[Index(ranking.origin[user]), PHASES]), 1)
    return pattern * phases + slot % phases


@inline
def weighted_belief(ranking: Ranking, user: int) -> float:
    """Return a user's share times its chance of success."""
    traits = ranking.traits[Index(ranking.origin[Index(user)])]
    return float(traits[WEIGHTED_LIMIT] + traits[SLOPE] * ranking.excess[Index(user)])


@inline
def _table_place(beliefs: Floats, traits: Floats, belief: float) -> float:
    """Return the row below a belief, plus how far the belief is on the way to the next."""
    low, rows = int(traits[FIRST_ROW]), int(traits[LAST_ROW] - traits[FIRST_ROW])
    while rows > 1:
        half = rows >> 1
        low += half * (beliefs[Index(low + half)] <= belief)
        rows -= half
    below, above = beliefs[Index(low)], beliefs[Index(low + 1)]
    return float(low + min(max((belief - below) / (above - below), 0.0), 1.0))


@inline
def _memo_column(ranking: Ranking, user: int) -> int:
    """Return where the memo holds what follows from a user's origin and age, or -1."""
    age, oldest = ranking.age[Index(user)], ranking.memo.shape[1] - 1
    if age < oldest:
        return int(age)
    return int(oldest) if abs(ranking.excess[Index(user)]) < FADED else -1


@inline
def table_index(ranking: Ranking, user: int) -> float:
    """Return a user's index from its table, in the column that `in_flight` holds."""
    origin, column = Index(ranking.origin[Index(user)]), _memo_column(ranking, user)
    traits = ranking.traits[origin]
    place = ranking.memo[origin, Index(column)] if column >= 0 else math.nan
    if math.isnan(place):
        belief = traits[LIMIT] + ranking.excess[Index(user)]
        place = _table_place(ranking.indices.beliefs, traits, belief)
        if column >= 0:
            ranking.memo[origin, Index(column)] = place
    row, pattern = min(int(place), int(traits[LAST_ROW]) - 1), Index(ranking.in_flight[Index(user)])
    below = ranking.indices.values[Index(row), pattern]
    above = ranking.indices.values[Index(row + 1), pattern]
    return float(below + (place - row) * (above - below))


@inline
def success_chance(ranking: Ranking, user: int) -> float:
    traits = ranking.traits[Index(ranking.origin[Index(user)])]
    belief = traits[LIMIT] + ranking.excess[Index(user)]
    return float(traits[SUCCESS_OFF] + (traits[SUCCESS_ON] - traits[SUCCESS_OFF]) * belief)


@inline
def called_score(ranking: Ranking, user: int) -> float:
    """Return a user's score or closed-form index. The caller fills all inputs but the belief."""
    origin, row = Index(ranking.origin[Index(user)]), ranking.inputs[Index(user)]
    column = -1 if ranking.indices.phases else _memo_column(ranking, user)
    found = ranking.memo[origin, Index(column)] if column >= 0 else math.nan
    if math.isnan(found):
        # To 14 decimals, so that a belief of 0.9 is the 0.9 of a user's threshold.
        row.belief = row.expected_rate = np.rint(success_chance(ranking, user) * 1e14) / 1e14
        found = call_score(ranking.score, row)
        if column >= 0:
            ranking.memo[origin, Index(column)] = found
    return float(found)


@inline
def weighted(ranking: Ranking, user: int, score: float) -> float:
    """Return a score times its user's share. NaN, a failed score, stays so."""
    share = ranking.self_weighted or ranking.traits[Index(ranking.origin[Index(user)]), SHARE]
    return float(share * score) if share or math.isnan(score) else 0.0


@inline
def rests(ranking: Ranking, worth: float, score: float) -> bool:
    return worth <= ranking.least_worth or score < ranking.least_score


@inline
def weighted_score(ranking: Ranking, user: int) -> float:
    """Return what a user ranks by before its belief, where `in_flight` is all else that counts."""
    if ranking.score != NO_SCORE:
        ranking.inputs[Index(user)].in_flight = ranking.in_flight[Index(user)]
        return weighted(ranking, user, called_score(ranking, user))
    return weighted(ranking, user, table_index(ranking, user)) if ranking.indices.phases else 0.0
