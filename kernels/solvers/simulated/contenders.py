"""Finding the K best users without looking at them all.

Greedy and the Whittle indices rise with the belief. So a user with nothing in flight never ranks
higher than it does now, if its belief is above the steady state, or than it would at the steady
state, if its belief is on the way up. Users of the first sort are *active*, each with a ceiling.
The others wait in a *line* for each class, in an order that time does not change, and the lines are
sorted by their ceilings. Only users whose ceiling reaches the Kth best so far are looked at, and
those are compared exactly. Under any other score, with queues, and for the genie, all are
looked at.

Under greedy, lines with the same steady state have the same ceiling. They are told apart by their
heads' *deficit*, the logarithm of the distance to that ceiling, which falls linearly in time.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compile.jit import inline
from ...model.problem import Problem
from ...model.users.user_classes import classify_users
from ...policies.policy import Policy
from ...policies.portable import PortableFunction
from ...policies.ranking import (
    FADED,
    LIMIT,
    LOG_MEMORY,
    MEMORY,
    READY,
    SCORE_FAILED,
    SHARE,
    SUCCESS_OFF,
    SUCCESS_ON,
    WEIGHTED_LIMIT,
    Index,
    P,
    R,
    Ranking,
    believed_problem,
    compare,
    excess_sign,
    index_tables,
    insert,
    is_scored,
    log_excess,
    table_column,
    weighted_belief,
    weighted_score,
)
from ...policies.scores import call_score, score_address
from .station import NONE, Station, flight_pattern, update_belief

_MARGIN = 1e-11  # more than any difference that counts as a tie
_FEW_CHOSEN = 8  # beyond it, a branch costs less than passing a height down all of them
_STRIDE = 8  # lines that are passed over with one branch
_REVIEW_SLOTS = 64  # how often all active users are looked at, so that faded ones join a line


class Contenders(NamedTuple):
    """Each line is a circle of users through a node of its own, which is numbered after them."""

    ordered: bool  # whether ceilings hold
    tied: bool  # whether deficits are needed
    first_order: Ints
    active: Ints  # the last entry is their number
    ceiling: Floats
    line: Ints  # each user's node
    line_ceiling: Floats
    tie_end: Ints  # the first line with a lower ceiling
    first_deficit: Floats  # by line, a lower bound, traced back to slot 0
    deficit_rate: Floats
    after: Ints  # NONE for an active user
    before: Ints
    chosen: Ints  # the K best, best first
    scores: Floats
    shortlist: Ints  # scratch, as the next is
    heights: Floats


def make_contenders(
    problem: Problem, policy: Policy, station: Station, ranking: Ranking
) -> Contenders:
    N, traits = problem.N, ranking.traits[station.first_origin]
    ordered = policy.rises_with_belief and not station.counting and problem.queues is None
    problem = believed_problem(problem, policy)
    user_classes = classify_users(problem)
    classes = np.array(user_classes.classes)[list(user_classes.first_origins)]
    # With p < r the order of two beliefs turns over in every slot, so no two users share a line.
    own = np.where(traits[:, MEMORY] < 0, -1 - np.arange(N), classes)
    _, examples, line = np.unique(own, return_index=True, return_inverse=True)
    ceilings = _steady_ceilings(problem, policy, traits, examples if ordered else examples[:0])
    order = np.argsort(-ceilings, kind="stable")
    after, before = np.empty((2, N + len(order)), dtype=np.int64)
    return Contenders(
        ordered,
        policy.score is None and not policy.indexed and len(set(ceilings)) < len(ceilings),
        np.argsort(station.first_origin, kind="stable"),
        np.empty(N + 1, dtype=np.int64),
        np.empty(N),
        N + np.argsort(order)[line] if ordered else line.astype(np.int64),
        ceilings[order],
        np.searchsorted(-ceilings[order], -ceilings[order], side="right"),
        np.zeros(len(order)),
        np.zeros(len(order)),
        after,
        before,
        np.empty(problem.K, dtype=np.int64),
        np.empty(problem.K),
        np.empty(N, dtype=np.int64),
        np.empty(N),
    )


def _steady_ceilings(problem: Problem, policy: Policy, traits: Floats, users: Ints) -> Floats:
    """Return what some users rank by, a little above the steady state."""
    tables, ceilings = index_tables(problem, policy), []
    for user, row in zip(users.tolist(), traits[users].tolist(), strict=True):
        belief = min(row[LIMIT] + 1e-13, 1.0)
        if tables:
            table = tables[user % len(tables)]
            index = max(table.lookup(belief, (), phase) for phase in range(len(table.indices)))
            ceilings.append(row[SHARE] * index)
        elif policy.score is None or isinstance(policy.score, PortableFunction):
            ceilings.append(row[WEIGHTED_LIMIT])
        else:
            success = row[SUCCESS_OFF] + (row[SUCCESS_ON] - row[SUCCESS_OFF]) * belief
            known = success, row[P], row[R], 0, 0, 0, problem.discount
            ceilings.append(row[SHARE] * call_score(score_address(policy), *known))
    return np.array(ceilings, dtype=np.float64)


@inline
def _beats(
    station: Station, ranking: Ranking, user: int, score: float, rival: int, rival_score: float
) -> bool:
    lead = compare(ranking, user, score, rival, rival_score)
    if lead == 0 and station.spread:
        lead = station.last_served[rival] - station.last_served[user]
    return lead > 0 if lead else user < rival


@inline
def _may_wait(ranking: Ranking, user: int) -> bool:
    memory, excess = ranking.traits[Index(ranking.origin[user]), MEMORY], ranking.excess[user]
    return bool(abs(memory) < 1 and (abs(excess) < FADED or (excess < 0 and memory > 0)))


@inline
def _join_line(users: Contenders, station: Station, ranking: Ranking, user: int, slot: int) -> None:
    line = users.line[user]
    ahead, users.first_deficit[line - len(users.ceiling)] = users.before[line], -math.inf
    while ahead != line:
        update_belief(station, ranking, ahead, slot)
        if not _beats(station, ranking, user, 0.0, ahead, 0.0):
            break
        ahead = users.before[ahead]
    behind = users.after[ahead]
    users.before[user], users.after[user] = ahead, behind
    users.after[Index(ahead)] = users.before[Index(behind)] = user


@inline
def activate(users: Contenders, user: int) -> None:
    """Void all that is known of a user's rank."""
    users.ceiling[Index(user)], behind = math.inf, users.after[Index(user)]
    if behind != NONE:
        ahead, count = users.before[Index(user)], users.active[len(users.ceiling)]
        users.after[Index(ahead)], users.before[Index(behind)] = behind, ahead
        users.after[Index(user)], users.active[Index(count)] = NONE, user
        users.active[len(users.ceiling)] = count + 1


@inline
def reset_contenders(users: Contenders, station: Station, ranking: Ranking) -> None:
    N, count = len(users.ceiling), 0
    for node in range(N, len(users.after)):
        users.after[node] = users.before[node] = node
        users.first_deficit[node - N] = math.inf
    for user in users.first_order:
        update_belief(station, ranking, user, 0)
        if users.ordered and _may_wait(ranking, user):
            _join_line(users, station, ranking, user, 0)
        else:
            users.active[count], users.after[user], users.ceiling[user] = user, NONE, math.inf
            count += 1
    users.active[N] = count


@inline
def _deficit(users: Contenders, line: int, slot: int) -> float:
    return float(users.first_deficit[Index(line)] + slot * users.deficit_rate[Index(line)])


@inline
def _next_tied_line(users: Contenders, ranking: Ranking, line: int, best: int, slot: int) -> int:
    """Pass over the lines that share the best user's steady state, and are further below it."""
    if users.line_ceiling[line - 1] != ranking.traits[ranking.origin[best], WEIGHTED_LIMIT]:
        return line
    bar = log_excess(ranking, best) + 1e-6 if excess_sign(ranking, best) < 0 else -1e300
    end = users.tie_end[line - 1]
    while line + _STRIDE <= end:
        least = math.inf
        for step in range(_STRIDE):
            deficit = _deficit(users, line + step, slot)
            least = deficit if deficit < least else least
        if least <= bar:
            break
        line += _STRIDE
    while line < end and _deficit(users, line, slot) > bar:
        line += 1
    return line


@inline
def _note_deficit(users: Contenders, ranking: Ranking, line: int, head: int, slot: int) -> None:
    traits = ranking.traits[ranking.origin[head]]
    if traits[MEMORY] > 0 and excess_sign(ranking, head) < 0:
        users.first_deficit[line] = log_excess(ranking, head) - slot * traits[LOG_MEMORY]
        users.deficit_rate[line] = traits[LOG_MEMORY]


@inline
def _place(
    users: Contenders, station: Station, ranking: Ranking, count: int, user: int, score: float
) -> int:
    """Return where a user belongs among the `count` best so far."""
    while count and _beats(
        station, ranking, user, score, users.chosen[Index(count - 1)], users.scores[count - 1]
    ):
        count -= 1
    return count


@inline
def _bar(users: Contenders, ready: int) -> float:
    """Return a height that the K best of some users reach, ties included."""
    best, K = users.scores, len(users.scores)
    for place in range(K):
        best[place] = -math.inf
    for height in users.heights[:ready]:
        if K > _FEW_CHOSEN and height <= best[K - 1]:
            continue
        for place in range(K):
            held = best[place]
            best[place] = held if held > height else height
            height = held if held < height else height
    return float(min(best[K - 1] * (1 - _MARGIN), best[K - 1] * (1 + _MARGIN)) - _MARGIN)


@inline
def choose_among_all(users: Contenders, station: Station, ranking: Ranking, slot: int) -> int:
    """Fill `chosen` from the users that have a packet. Returns how many, or `SCORE_FAILED`.

    Comparisons here are hard to predict, so a shortlist is drawn up without any branch.
    """
    listed, heights, scored = users.shortlist, users.heights, is_scored(ranking)
    ready = kept = count = 0
    for user in range(len(heights)):
        listed[Index(ready)] = user
        ready += ranking.extras[user, READY] > 0
    for place in range(ready):
        user = listed[place]
        update_belief(station, ranking, user, slot)
        if ranking.indices.phases:
            pattern = flight_pattern(station, ranking, user, slot) if station.patterned else 0
            ranking.in_flight[Index(user)] = table_column(ranking, user, pattern, slot)
        heights[place] = weighted_score(ranking, user) if scored else weighted_belief(ranking, user)
        if math.isnan(heights[place]):
            return SCORE_FAILED
    bar = _bar(users, ready)
    for place in range(ready):
        height = heights[place]
        listed[Index(kept)], heights[Index(kept)] = listed[place], height
        kept += height >= bar
    for place in range(kept):
        user, score = listed[place], heights[place] if scored else 0.0
        rank = _place(users, station, ranking, count, user, score)
        count = insert(users.chosen, users.scores, count, rank, user, score)
    return count


@inline
def choose_by_ceilings(users: Contenders, station: Station, ranking: Ranking, slot: int) -> int:
    """Fill `chosen`, where all queues are full. Returns K, or `SCORE_FAILED`."""
    N, K, phases = len(users.ceiling), len(users.chosen), ranking.indices.phases
    count, place, line, review = users.active[N], 0, 0, slot % _REVIEW_SLOTS == 0
    found, best_place, floor, scored, follower = 0, 0, -math.inf, is_scored(ranking), N
    while True:
        while place < count and users.ceiling[Index(users.active[place])] < floor and not review:
            place += 1
        pattern, active, head = 0, place < count, follower >= N
        if active:
            user = users.active[Index(place)]
            if station.patterned:
                pattern = flight_pattern(station, ranking, user, slot)
        elif not head:
            user = follower
        elif line < len(users.line_ceiling) and users.line_ceiling[Index(line)] >= floor:
            user, line = users.after[Index(N + line)], line + 1
            if user >= N:
                continue
        else:
            break
        update_belief(station, ranking, user, slot)
        if phases:
            ranking.in_flight[Index(user)] = table_column(ranking, user, pattern, slot)
        score = weighted_score(ranking, user) if scored else 0.0
        if math.isnan(score):
            return SCORE_FAILED
        height, rank = score if scored else weighted_belief(ranking, user), K
        if height >= floor:
            rank = _place(users, station, ranking, found, user, score)
            found = insert(users.chosen, users.scores, found, rank, user, score)
            best_place = place * active if rank == 0 else best_place
            if found == K:
                last = users.chosen[K - 1]
                floor = users.scores[K - 1] if scored else weighted_belief(ranking, last)
                floor -= _MARGIN * (1 + abs(floor))
        if active and pattern == 0:
            if rank == K and _may_wait(ranking, user):
                count -= 1
                users.active[place] = users.active[count]
                _join_line(users, station, ranking, user, slot)
                continue
            if ranking.excess[Index(user)] >= 0 and phases <= 1:
                users.ceiling[Index(user)] = height
        place += active
        if not active:
            follower = users.after[Index(user)] if rank < K - 1 else N
            if users.tied and head:
                _note_deficit(users, ranking, line - 1, user, slot)
            if users.tied and follower >= N and found == K:
                line = _next_tied_line(users, ranking, line, users.chosen[K - 1], slot)
    # The best user is likely to be best again, and looking at it first rules out most others.
    users.active[0], users.active[best_place] = users.active[best_place], users.active[0]
    users.active[N] = count
    return found
