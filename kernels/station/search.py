"""Finding the K best users under any score.

Each user has a ceiling on its height, and is passed over if that is below the Kth best so far. An
ineligible user has the ceiling -inf, and one of which nothing is known has inf. The ceilings of
`lines.py` hold under a factor too, until the factor changes. Those on a chain hold to the end of a
block of slots.

Among many users the ceilings are the leaves of a binary tree, whose nodes hold the highest ceiling
below them, and the search goes down the higher side first.
"""

import math

import numpy as np

from ..arrays import Floats, Index
from ..compile.jit import inline
from ..policies.ranking.worths import MEMORY
from .calendar import NONE
from .chain import CEILING_SLOTS
from .lines import empty_lines, join_line, may_wait
from .podium import FEW_CHOSEN, enter, floor_below
from .state import Lines, Search, Station
from .view import chain_ceiling, look

# From so many users for each that is served, the tree is faster than a scan of all ceilings. Both
# give the same choice. The first number holds where a look is costly, or many users are idle.
TREE_FROM, LATE_TREE_FROM = 12, 64
_LARGEST = 1e308


def make_search(steady: Floats, K: int, *, queued: bool, in_blocks: bool) -> Search:
    """Without ceilings, the tree can only pass over the users that have no packet.

    Among few users with queues and two states, a ceiling costs more than the looks that it saves.
    """
    N, bounded = len(steady), bool(np.isfinite(steady).all())
    least = TREE_FROM if bounded and (queued or in_blocks) else LATE_TREE_FROM
    pays = (bounded or queued) and K * least <= N
    leaves = 1 << (N - 1).bit_length()
    return Search(
        listed=np.empty(N, np.int64),
        heights=np.empty(N),
        stack=np.empty(N.bit_length() + 2, np.int64),
        shuffled=np.arange(N),
        tree=np.empty(2 * leaves),
        branches=pays,
        bounded=bounded and (pays or in_blocks or not queued),
        in_blocks=in_blocks,
        steady=steady,
    )


@inline
def set_ceiling(search: Search | None, user: int, ceiling: float) -> None:
    if search is None:
        return
    tree, node = search.tree, len(search.tree) // 2 + user
    if not search.branches:
        tree[Index(node)] = ceiling
        return
    while node and tree[Index(node)] != ceiling:
        tree[Index(node)], sibling = ceiling, tree[Index(node ^ 1)]
        ceiling, node = ceiling if ceiling > sibling else sibling, node >> 1


@inline
def reset_search(search: Search | None, station: Station) -> None:
    """Void all ceilings."""
    if search is None:
        return
    empty_lines(station.lines)
    for node in range(len(search.tree)):
        search.tree[node] = -math.inf
    for user in range(len(search.listed)):
        set_ceiling(search, user, math.inf if station.sendable[user] else -math.inf)


@inline
def _ceiling(search: Search, station: Station, user: int, worth: float, pattern: int) -> float:
    """Return a height that a user does not exceed until it is served, heard or offered packets."""
    if not search.bounded:
        return math.inf
    if search.in_blocks:
        return chain_ceiling(station.radio, station, user) * station.users[Index(user)].factor
    ranking = station.ranking
    swings = ranking.traits[Index(ranking.origin[Index(user)]), MEMORY] < 0
    if pattern or swings or ranking.indices.phases > 1:
        return math.inf
    return float(max(worth, search.steady[Index(user)]) * station.users[Index(user)].factor)


@inline
def _keep_best(best: Floats, height: float) -> None:
    """Put a height among the K best so far, which `best` holds in falling order."""
    if len(best) > FEW_CHOSEN and height <= best[len(best) - 1]:
        return
    for place in range(len(best)):
        held = best[place]
        best[place] = held if held > height else height
        height = held if held < height else height


@inline
def _list_in_order(search: Search, count: int, user: int, height: float) -> None:
    while count and search.listed[Index(count - 1)] > user:
        search.listed[Index(count)] = search.listed[Index(count - 1)]
        search.heights[Index(count)] = search.heights[Index(count - 1)]
        count -= 1
    search.listed[Index(count)], search.heights[Index(count)] = user, height


@inline
def _goes_in_line(lines: Lines | None, station: Station, user: int, pattern: int) -> bool:
    """Put a user that has just been looked at in its line, if it belongs there."""
    if lines is None or not lines.until_ack or station.users[Index(user)].last_ack != NONE:
        return False
    if pattern or station.ranking.indices.phases > 1 or not may_wait(station.ranking, user):
        return False
    head = lines.after[lines.line[user]]  # a scheduler that was loaded may not know of old ACKs
    if head < len(lines.ceiling) and station.users[head].factor != station.users[user].factor:
        return False
    join_line(lines, station, user)
    return True


@inline
def _list_heads(lines: Lines | None, search: Search, station: Station, count: int) -> int:
    """Add the first K users of each line to those listed, as far as they may be among the best."""
    if lines is None or not lines.until_ack:
        return count
    N, best = len(lines.ceiling), station.scores
    for line in range(N, len(lines.after)):
        user = lines.after[line]
        for _ in range(len(best)):
            if user >= N:
                break
            height = look(station, user)[0]
            if height < floor_below(best[len(best) - 1]) or station.users[Index(user)].rests:
                break
            _list_in_order(search, count, user, height)
            _keep_best(best, height)
            count, user = count + 1, lines.after[Index(user)]
    return count


@inline
def _search_tree(search: Search, station: Station) -> int:
    """List the users that may be among the best, and return their number."""
    tree, stack, leaves, best = search.tree, search.stack, len(search.tree) // 2, station.scores
    count, floor, depth, stack[0] = 0, -math.inf, 1, 1
    while depth:
        depth -= 1
        node = stack[Index(depth)]
        if tree[Index(node)] < floor or tree[Index(node)] == -math.inf:
            continue
        if node < leaves:
            higher = 2 * node + (tree[Index(2 * node + 1)] > tree[Index(2 * node)])
            stack[Index(depth)], stack[Index(depth + 1)], depth = higher ^ 1, higher, depth + 2
            continue
        user = node - leaves
        height, worth, pattern = look(station, user)
        if _goes_in_line(station.lines, station, user, pattern):
            set_ceiling(search, user, -math.inf)
            continue
        set_ceiling(search, user, _ceiling(search, station, user, worth, pattern))
        if height >= floor and not station.users[Index(user)].rests:
            _list_in_order(search, count, user, height)
            _keep_best(best, height)
            count, floor = count + 1, floor_below(best[len(best) - 1])
    return _list_heads(station.lines, search, station, count)


@inline
def _scan_all(search: Search, station: Station) -> int:
    """List all users that can and would be served. It has no branch that is hard to predict."""
    listed, heights = search.listed, search.heights
    eligible = count = 0
    for user in range(len(listed)):
        listed[Index(eligible)] = user
        eligible += station.sendable[Index(user)] > 0
    for place in range(eligible):
        user = listed[Index(place)]
        listed[Index(count)], heights[Index(count)] = user, look(station, user)[0]
        count += not station.users[Index(user)].rests
    for place in range(count):
        _keep_best(station.scores, heights[Index(place)])
    return count


@inline
def _list_unseen(search: Search, ceilings: Floats, bar: float) -> int:
    """List the users that have no height yet and whose ceiling reaches a bar."""
    count = 0
    for user in range(len(search.listed)):
        search.listed[Index(count)] = user
        count += (ceilings[user] >= bar) & math.isnan(search.heights[user])
    return count


@inline
def _scan_ceilings(search: Search, station: Station) -> int:
    """List the users that may be among the best.

    A first round looks at those without a ceiling. They set a floor for a second, over the others.
    """
    listed, heights, best = search.listed, search.heights, station.scores
    ceilings, floor = search.tree[len(search.tree) // 2 :], -_LARGEST
    for user in range(len(heights)):
        heights[user] = math.nan
    for second in range(2):
        for place in range(_list_unseen(search, ceilings, floor if second else math.inf)):
            user = listed[Index(place)]
            if ceilings[Index(user)] < floor:
                continue
            height, worth, pattern = look(station, user)
            ceilings[Index(user)] = _ceiling(search, station, user, worth, pattern)
            heights[Index(user)] = -math.inf if station.users[Index(user)].rests else height
            _keep_best(best, heights[Index(user)])
            floor = max(floor_below(best[len(best) - 1]), -_LARGEST)
    count = 0
    for user in range(len(heights)):
        listed[Index(count)], heights[Index(count)] = user, heights[user]
        count += heights[Index(count)] >= floor
    return count


@inline
def _list_contenders(search: Search, station: Station) -> int:
    if search.in_blocks and station.clock.slot >= station.clock.review:
        station.clock.review = station.clock.slot + CEILING_SLOTS
        reset_search(search, station)
    if search.branches:
        return _search_tree(search, station)
    return _scan_ceilings(search, station) if search.bounded else _scan_all(search, station)


@inline
def choose_by_search(search: Search, station: Station) -> int:
    """Fill `chosen`, and return how many it holds.

    Ties between users with different factors need not be transitive. So those that reach the Kth
    best height are always compared in the order of their numbers.
    """
    listed, heights, best = search.listed, search.heights, station.scores
    for place in range(len(best)):
        best[place] = -math.inf
    count = _list_contenders(search, station)
    floor, kept, found = floor_below(best[len(best) - 1]), 0, 0
    for place in range(count):
        height = heights[Index(place)]
        listed[Index(kept)], heights[Index(kept)] = listed[Index(place)], height
        kept += height >= floor
    for place in range(kept):
        found = enter(station, found, listed[Index(place)], heights[Index(place)], 0)[1]
    return found
