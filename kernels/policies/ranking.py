"""Whom a ranking policy serves, decided so that rounding neither makes nor breaks a tie.

A belief is limit + excess, with excess = (b - limit)(p - r)^age for an origin b. It soon vanishes
beside the limit in floating point, and later underflows, while the order of two beliefs still
matters. So beliefs that are too close to tell apart are compared by their excesses, in logarithms.
Limits are computed from the decimals typed, so that equal limits are equal floats.
"""

import functools
import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compile.jit import inline
from ..compile.rows import Table
from ..compile.rows import table as make_table
from ..model.channels.on_off import make_channels
from ..model.delay import parse_delay
from ..model.parsing import as_fraction
from ..model.problem import Problem
from ..model.user_classes import UserClasses
from ..notices import working
from .index.building import index_table
from .index.table import IndexTable
from .index.tempering import tempered, tempered_for_queues
from .inputs import Inputs
from .policy import Policy
from .scores import NO_SCORE, call_score, score_address

# Columns of `Ranking.traits`. SHARE is the weight over the top weight, and the weighted chance of
# success is WEIGHTED_LIMIT + SLOPE * excess. The last four describe the origin's index table.
P, R, SUCCESS_ON, SUCCESS_OFF, MEMORY, LIMIT, OFFSET, SHARE, SLOPE, WEIGHTED_LIMIT = range(10)
LOG_OFFSET, LOG_MEMORY, FIRST_ROW, LAST_ROW, TABLE, PHASES = range(10, 16)
SCORE_FAILED = -1
FADED = 1e-17  # an excess that no score can see

Index = np.uint64  # spares numba the test for a negative index

_BELIEF_NOISE = 1e-14
_SCORE_NOISE = 1e-12
_OF_THE_BELIEF = {"belief", "expected_rate", "p", "r", "weight"}
_MEMO_AGES, _MEMO_ENTRIES = 1024, 1 << 18


class Indices(NamedTuple):
    """The index tables of all channels, one below the other. Without tables, `phases` is 0."""

    phases: int  # the most that a table has
    flags: Ints  # by table and age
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


def believed_problem(problem: Problem, policy: Policy) -> Problem:
    """Return a problem as a policy takes it to be."""
    problem = policy.believed(problem)
    if policy.learns:  # to which all users look alike
        unknown = make_channels(np.full((problem.points, 1), 0.5), 0.5, 1.0, 0.0)
        return replace(problem, channels=unknown, start=None)
    if policy.trusts_last_bit:
        clean = make_channels(*problem.channels, success_on=1.0, success_off=0.0)
        return replace(problem, channels=clean)
    return problem


def _parameters(problem: Problem) -> tuple[Floats, Floats, Floats, Floats]:
    channels = problem.channels.at(0)
    return channels.p, channels.r, channels.success_on, channels.success_off


def index_tables(problem: Problem, policy: Policy) -> list[IndexTable]:
    """Return a table for each user of a one-point problem, one for all if that will do, or none."""
    if problem.chains or not policy.uses_table(problem.noisy):
        return []
    law = problem.delay if policy.needs_in_flight else parse_delay(0)
    users = problem.p.shape[1] if law.shared else problem.N
    channels = np.broadcast_to(np.column_stack(_parameters(problem)), (users, 4)).tolist()
    table = functools.cache(index_table)  # whose own cache may hold fewer
    with working("building the index tables"):
        tables = [table(*x, law.of(user), problem.discount) for user, x in enumerate(channels)]
    if policy.prices_load:
        return tempered_for_queues(tables, problem)
    return tempered(tables, problem, policy.edition) if policy.tempered else tables


def make_ranking(
    problem: Problem,
    user_classes: UserClasses,
    policy: Policy,
    tables: list[IndexTable] | None = None,
) -> Ranking:
    """Return the ranking for a problem with one point. `tables` are its `index_tables`."""
    problem = believed_problem(problem, policy)
    weights = problem.user_weights
    tables = index_tables(problem, policy) if tables is None else tables
    by_user = (*map(np.nan_to_num, _parameters(problem)), weights)  # a chain has only its weight
    rows = zip(
        *(user_classes.by_origin(x).tolist() for x in by_user),
        user_classes.origin_beliefs,
        strict=True,
    )
    top = float(weights.max())
    indices, table_rows = _stack(tables)
    traits = np.column_stack(
        [[_traits(*row, top) for row in rows], user_classes.by_origin(table_rows).T]
    )
    in_closed_form = policy.indexed and not (tables or problem.chains)
    score = score_address(policy) if policy.scored or in_closed_form else NO_SCORE
    # On noisy channels, a belief does not follow from an origin and an age.
    by_belief = score != NO_SCORE and (policy.indexed or policy.reads <= _OF_THE_BELIEF)
    repeats = not (problem.noisy or problem.chains) and (tables or by_belief)
    ages = min(_MEMO_AGES, _MEMO_ENTRIES // len(traits)) if repeats else 0
    origin, age, in_flight = np.zeros((3, problem.N), dtype=np.int64)
    return Ranking(
        traits=np.ascontiguousarray(traits),
        score=score,
        scored=policy.scored,
        self_weighted=("weight" in policy.reads) / top,
        least_worth=least_worth(problem, policy) / top,
        least_score=policy.rest_below / top,
        indices=indices,
        memo=np.full((len(traits), ages), np.nan),
        origin=origin,
        age=age,
        excess=np.zeros(problem.N),
        in_flight=in_flight,
        inputs=make_view(problem, policy),
    )


def least_worth(problem: Problem, policy: Policy) -> float:
    """Return what a packet must be worth to be sent. A user's own score pays no heed to a cost."""
    pays = problem.cost > 0 and not policy.custom
    return problem.cost * (1 + _SCORE_NOISE) if pays else -math.inf


def make_view(problem: Problem, policy: Policy) -> Table[Inputs]:
    """Return a row for each user, with the inputs that never change."""
    channels = problem.channels.at(0)
    return make_table(
        Inputs,
        problem.N,
        p=channels.p,
        r=channels.r,
        weight=problem.user_weights,
        user=np.arange(problem.N),
        user_class=problem.reported_classes()[0] if "user_class" in policy.reads else 0,
        discount=problem.discount,
        queued=problem.queues is not None,
    )


def _stack(tables: list[IndexTable]) -> tuple[Indices, Floats]:
    """Return the tables as one, and the last four traits of each."""
    distinct = list({id(table): table for table in tables}.values())
    beliefs = np.concatenate([np.zeros(0), *(table.beliefs for table in distinct)])
    values = np.zeros((len(beliefs), max((x.indices[..., 0].size for x in distinct), default=0)))
    flags = np.zeros((len(distinct), max((len(x.flags) for x in distinct), default=0)), np.int64)
    described, first = {}, 0
    for number, table in enumerate(distinct):
        by_belief = table.indices.T.reshape(len(table.beliefs), -1)
        values[first : first + len(by_belief), : by_belief.shape[1]] = by_belief
        flags[number, : len(table.flags)] = table.flags
        described[id(table)] = first, first + len(by_belief) - 1, number, len(table.indices)
        first += len(by_belief)
    phases = max((len(table.indices) for table in distinct), default=0)
    traits = np.array([described[id(table)] for table in tables] or [(0, 0, 0, 0)], np.float64)
    return Indices(phases, flags, beliefs, values), traits.T


@functools.lru_cache(maxsize=4096)
def _traits(
    p: float, r: float, on: float, off: float, weight: float, heard: float | None, top: float
) -> tuple[float, ...]:
    memory, share = as_fraction(p) - as_fraction(r), as_fraction(weight) / as_fraction(top)
    limit = as_fraction(r) / (1 - memory) if memory != 1 else as_fraction(heard or 0.0)
    offset = Fraction(0) if heard is None else as_fraction(heard) - limit
    slope = share * (as_fraction(on) - as_fraction(off))
    exact = (memory, limit, offset, share, slope, share * as_fraction(off) + slope * limit)
    logs = (math.log(abs(x)) if float(x) else 0.0 for x in (slope * offset, memory))
    return (p, r, on, off, *map(float, exact), *logs)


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
    if abs(score - rival_score) > _SCORE_NOISE * min(abs(score), abs(rival_score), 1e300):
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
