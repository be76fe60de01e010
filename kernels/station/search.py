"""Finding the K best users under any score.

Among few users, all that are eligible are looked at. Among many, each has a ceiling on its height,
in a binary tree whose nodes hold the highest ceiling below them. The search goes down the higher
side first, and leaves out what cannot reach the Kth best so far. An ineligible user has the ceiling
-inf, and one of which nothing is known has inf. The ceilings of `lines.py` hold under a factor too,
until the factor changes.
"""

import math

import numpy as np

from ..arrays import Floats
from ..compile.jit import inline
from ..policies.ranking import MEMORY, Index
from .podium import enter, floor_below, podium_floor
from .state import Search, Station
from .view import look

# From so many users for each that is served, the tree is faster. Both give the same choice.
TREE_FROM, TREE_FROM_WITHOUT_CEILINGS = 12, 64
_FEW_CHOSEN = 8  # above this K, skip heights below the Kth best so far


def make_search(steady: Floats, K: int, *, queued: bool) -> Search:
    """Without ceilings, the tree can only pass over the users that have no packet."""
    N, bounded = len(steady), bool(np.isfinite(steady).all())
    pays = N >= K * TREE_FROM and (bounded or (queued and N >= K * TREE_FROM_WITHOUT_CEILINGS))
    leaves = 1 << (N - 1).bit_length() if pays else 0
    return Search(np.empty(N, np.int64), np.empty(N), np.arange(N), np.empty(2 * leaves), steady)


@inline
def set_ceiling(search: Search | None, user: int, ceiling: float) -> None:
    if search is None or not len(search.tree):
        return
    tree, node = search.tree, len(search.tree) // 2 + user
    while node and tree[Index(node)] != ceiling:
        tree[Index(node)], sibling = ceiling, tree[Index(node ^ 1)]
        ceiling, node = ceiling if ceiling > sibling else sibling, node >> 1


@inline
def reset_search(search: Search | None, station: Station) -> None:
    """Void all ceilings."""
    if search is None:
        return
    for node in range(len(search.tree)):
        search.tree[node] = -math.inf
    for user in range(len(search.listed)):
        set_ceiling(search, user, math.inf if station.sendable[user] else -math.inf)


@inline
def _ceiling(search: Search, station: Station, user: int, worth: float, pattern: int) -> float:
    """Return a height that a user does not exceed until it is served, heard or offered packets."""
    ranking = station.ranking
    swings = ranking.traits[Index(ranking.origin[Index(user)]), MEMORY] < 0
    if pattern or swings or ranking.indices.phases > 1 or search.steady[Index(user)] == math.inf:
        return math.inf
    return float(max(worth, search.steady[Index(user)]) * station.users[Index(user)].factor)


@inline
def _search_tree(search: Search, station: Station) -> int:
    tree, stack, leaves = search.tree, search.listed, len(search.tree) // 2
    found, floor, depth, stack[0] = 0, -math.inf, 1, 1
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
        set_ceiling(search, user, _ceiling(search, station, user, worth, pattern))
        if height >= floor and not station.users[Index(user)].rests:
            found = enter(station, found, user, height)[1]
            floor = podium_floor(station, found)
    return found


@inline
def _kth_height(heights: Floats, best: Floats) -> float:
    """Return the Kth largest of some heights, or -inf. `best` is room for K."""
    K = len(best)
    for place in range(K):
        best[place] = -math.inf
    for height in heights:
        if K > _FEW_CHOSEN and height <= best[K - 1]:
            continue
        for place in range(K):
            held = best[place]
            best[place] = held if held > height else height
            height = held if held < height else height
    return float(best[K - 1])


@inline
def _scan_all(search: Search, station: Station) -> int:
    """Comparisons here are hard to predict, so a shortlist is drawn up without any branch."""
    listed, heights = search.listed, search.heights
    eligible = willing = kept = found = 0
    for user in range(len(listed)):
        listed[Index(eligible)] = user
        eligible += station.sendable[Index(user)] > 0
    for place in range(eligible):
        user = listed[Index(place)]
        listed[Index(willing)], heights[Index(willing)] = user, look(station, user)[0]
        willing += not station.users[Index(user)].rests
    floor = floor_below(_kth_height(heights[:willing], station.scores))
    for place in range(willing):
        height = heights[Index(place)]
        listed[Index(kept)], heights[Index(kept)] = listed[Index(place)], height
        kept += height >= floor
    for place in range(kept):
        found = enter(station, found, listed[Index(place)], heights[Index(place)])[1]
    return found


@inline
def choose_by_search(search: Search, station: Station) -> int:
    """Fill `chosen`, and return how many it holds."""
    return _search_tree(search, station) if len(search.tree) else _scan_all(search, station)
