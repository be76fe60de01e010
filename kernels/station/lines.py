"""Finding the K best users without looking at them all, where only beliefs and indices count.

Greedy and the Whittle indices rise with the belief. So a user with nothing in flight never ranks
higher than it does now, if its belief is above the steady state, or than it would at the steady
state, if its belief is on the way up. Users of the first sort are *active*, each with a ceiling.
The others wait in a *line* for each class, in an order that time does not change, and the lines are
sorted by their ceilings. Only users whose ceiling reaches the Kth best so far are looked at, and
those are compared exactly.

Under greedy, lines with the same steady state have the same ceiling. They are told apart by their
heads' *deficit*, the logarithm of the distance to that ceiling, which falls linearly in time.

A fair policy's users all have one factor until their first ACK. Until then they wait in these lines
too, since no ceiling could tell them apart, and `search.py` looks at the heads.
"""

import math

import numpy as np

from ..arrays import Floats, Index, Ints
from ..compile.jit import inline
from ..policies.ranking.order import excess_sign, log_excess
from ..policies.ranking.worths import FADED, LOG_MEMORY, MEMORY, WEIGHTED_LIMIT, Ranking
from .calendar import NONE
from .filter import predict
from .podium import FEW_CHOSEN, enter, floor_below, podium_floor, wins_tie
from .state import Lines, Station
from .view import two_state_worth

_STRIDE = 8  # lines that are passed over with one branch
_LEAST_LINE = 8  # users in the mean, for lines to pay under a fair policy
_REVIEW_SLOTS = 64  # how often all active users are looked at, so that faded ones join a line


def make_lines(
    classes: Ints, origins: Ints, memory: Floats, steady: Floats, *, by_belief: bool, fair: bool
) -> Lines:
    """Return the lines of users that have these worths in the steady state. inf is no ceiling."""
    N, bounded = len(classes), bool(np.isfinite(steady).all())
    # With p < r the order of two beliefs turns over in every slot, so no two users share a line.
    own = np.where(memory < 0, -1 - np.arange(N), classes)
    _, examples, line = np.unique(own, return_index=True, return_inverse=True)
    order = np.argsort(-steady[examples], kind="stable")
    ceilings = steady[examples][order]
    return Lines(
        used=bounded and not fair,
        until_ack=bounded and fair and len(order) * _LEAST_LINE <= N,
        tied=by_belief and len(set(ceilings)) < len(ceilings),
        first_order=np.argsort(origins, kind="stable"),
        active=np.empty(N + 1, np.int64),
        is_best=np.zeros(N, np.bool_),
        ceiling=np.empty(N),
        line=N + np.argsort(order)[line],
        line_ceiling=ceilings,
        tie_end=np.searchsorted(-ceilings, -ceilings, side="right"),
        first_deficit=np.zeros(len(order)),
        deficit_rate=np.zeros(len(order)),
        after=np.empty(N + len(order), np.int64),
        before=np.empty(N + len(order), np.int64),
    )


@inline
def may_wait(ranking: Ranking, user: int) -> bool:
    memory, excess = ranking.traits[Index(ranking.origin[user]), MEMORY], ranking.excess[user]
    return bool(abs(memory) < 1 and (abs(excess) < FADED or (excess < 0 and memory > 0)))


@inline
def join_line(lines: Lines, station: Station, user: int) -> None:
    line = lines.line[user]
    ahead, lines.first_deficit[line - len(lines.ceiling)] = lines.before[line], -math.inf
    while ahead != line:
        predict(station, ahead)
        if not wins_tie(station, user, ahead):
            break
        ahead = lines.before[ahead]
    behind = lines.after[ahead]
    lines.before[user], lines.after[user] = ahead, behind
    lines.after[Index(ahead)] = lines.before[Index(behind)] = user


@inline
def activate(lines: Lines | None, user: int) -> None:
    """Void all that is known of a user's rank."""
    if lines is None or not (lines.used or lines.until_ack):
        return
    lines.ceiling[Index(user)], behind = math.inf, lines.after[Index(user)]
    if behind != NONE:
        ahead, count = lines.before[Index(user)], lines.active[len(lines.ceiling)]
        lines.after[Index(ahead)], lines.before[Index(behind)] = behind, ahead
        lines.after[Index(user)], lines.active[Index(count)] = NONE, user
        lines.active[len(lines.ceiling)] = count + lines.used


@inline
def empty_lines(lines: Lines | None) -> None:
    """Take a fair policy's users out of their lines."""
    if lines is None or not lines.until_ack:
        return
    N = len(lines.ceiling)
    lines.active[N] = 0
    for node in range(len(lines.after)):
        lines.after[node] = lines.before[node] = NONE if node < N else node


@inline
def reset_lines(lines: Lines | None, station: Station) -> None:
    if lines is None or not lines.used:
        return
    N, count = len(lines.ceiling), 0
    for node in range(N, len(lines.after)):
        lines.after[node] = lines.before[node] = node
        lines.first_deficit[node - N] = math.inf
    for user in lines.first_order:
        predict(station, user)
        if may_wait(station.ranking, user):
            join_line(lines, station, user)
        else:
            lines.active[count], lines.after[user], lines.ceiling[user] = user, NONE, math.inf
            count += 1
    lines.active[N] = count


@inline
def _deficit(lines: Lines, line: int, slot: int) -> float:
    return float(lines.first_deficit[Index(line)] + slot * lines.deficit_rate[Index(line)])


@inline
def _next_tied_line(lines: Lines, ranking: Ranking, line: int, rival: int, slot: int) -> int:
    """Pass over the lines that share a rival's steady state, and are further below it."""
    if lines.line_ceiling[line - 1] != ranking.traits[ranking.origin[rival], WEIGHTED_LIMIT]:
        return line
    bar = log_excess(ranking, rival) + 1e-6 if excess_sign(ranking, rival) < 0 else -1e300
    end = lines.tie_end[line - 1]
    while line + _STRIDE <= end:
        least = math.inf
        for step in range(_STRIDE):
            deficit = _deficit(lines, line + step, slot)
            least = deficit if deficit < least else least
        if least <= bar:
            break
        line += _STRIDE
    while line < end and _deficit(lines, line, slot) > bar:
        line += 1
    return line


@inline
def _note_deficit(lines: Lines, ranking: Ranking, line: int, head: int, slot: int) -> None:
    traits = ranking.traits[ranking.origin[head]]
    if traits[MEMORY] > 0 and excess_sign(ranking, head) < 0:
        lines.first_deficit[line] = log_excess(ranking, head) - slot * traits[LOG_MEMORY]
        lines.deficit_rate[line] = traits[LOG_MEMORY]


@inline
def _put_first(lines: Lines, best: Ints, found: int) -> None:
    """Move the best of the active users to the front, in their order.

    They are likely to keep it. Each then enters behind the last, and they rule out most others.
    """
    if found == 1 and lines.active[0] == best[0]:
        return
    for place in range(found):
        lines.is_best[Index(best[place])] = True
    behind = lines.active[len(lines.ceiling)] - 1
    for place in range(behind, -1, -1):
        user = lines.active[Index(behind)] = lines.active[Index(place)]
        behind -= not lines.is_best[Index(user)]
    for place in range(found):
        lines.active[place], lines.is_best[Index(best[place])] = best[place], False


@inline
def _first_floor(lines: Lines, station: Station) -> float:
    """Return a height that the first K users of the first line reach, if K is large."""
    N, K = len(lines.ceiling), len(station.chosen)
    if K <= FEW_CHOSEN:
        return -math.inf
    user = N
    for _ in range(K):
        user = lines.after[Index(user)]
        if user >= N:
            return -math.inf
    return floor_below(two_state_worth(station, user)[0])


@inline
def _scan_active(lines: Lines, station: Station) -> int:
    """Look at the active users that may be among the best, and return how many were found."""
    ranking, N, K = station.ranking, len(lines.ceiling), len(station.chosen)
    count, review = lines.active[N], station.clock.slot % _REVIEW_SLOTS == 0
    found, place, floor = 0, 0, _first_floor(lines, station)
    while place < count:
        user, place = lines.active[Index(place)], place + 1
        if (lines.ceiling[Index(user)] < floor and not review) or not station.sendable[Index(user)]:
            continue
        (height, pattern), rank = two_state_worth(station, user), K
        if height >= floor:
            rank, found = enter(station, found, user, height, 0)
            floor = max(floor, podium_floor(station, found))
        if pattern:
            continue
        if rank == K and may_wait(ranking, user):
            count, place = count - 1, place - 1
            lines.active[Index(place)] = lines.active[Index(count)]
            join_line(lines, station, user)
        elif ranking.excess[Index(user)] >= 0 and ranking.indices.phases <= 1:
            lines.ceiling[Index(user)] = height
    lines.active[N] = count
    _put_first(lines, station.chosen, found)
    return found


@inline
def _scan_lines(lines: Lines, station: Station, found: int) -> int:
    """Look along each line that may hold one of the best, as far as its users are."""
    ranking = station.ranking
    slot = station.clock.slot
    N = len(lines.ceiling)
    K = len(station.chosen)
    line, floor = 0, podium_floor(station, found)
    while line < len(lines.line_ceiling) and lines.line_ceiling[Index(line)] >= floor:
        user = head = lines.after[Index(N + line)]
        line, ahead = line + 1, 0
        while user < N and ahead < K:
            height = two_state_worth(station, user)[0]
            if height < floor:
                break
            rank, found = enter(station, found, user, height, ahead)
            user, ahead, floor = lines.after[Index(user)], rank + 1, podium_floor(station, found)
        if lines.tied and head < N:
            _note_deficit(lines, ranking, line - 1, head, slot)
            if found == K:
                line = _next_tied_line(lines, ranking, line, station.chosen[K - 1], slot)
    return found


@inline
def choose_from_lines(lines: Lines | None, station: Station) -> int:
    """Fill `chosen` and return how many it holds, or `NONE` if the lines are not in use."""
    if lines is None or not lines.used:
        return NONE
    found = _scan_lines(lines, station, _scan_active(lines, station))
    while found and station.scores[Index(found - 1)] <= station.ranking.least_worth:
        found -= 1
    return found
