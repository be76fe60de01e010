"""The K best users so far, in `Station.chosen`, and the order that decides between two."""

import math

from ..arrays import Index
from ..compile.jit import inline
from ..policies.ranking.order import belief_lead, insert, score_lead
from .state import Station

MARGIN = 1e-11  # more than any difference that counts as a tie
FEW_CHOSEN = 8  # above this K, it pays to rule a user out before its place is sought


@inline
def wins_tie(station: Station, user: int, rival: int) -> bool:
    """Decide by the expected reward, then by who was served least recently, then by number."""
    ours, theirs = station.users[Index(user)], station.users[Index(rival)]
    if ours.factor != theirs.factor:
        lead = 0
    elif station.needs.on_chains:
        lead = score_lead(ours.expected, theirs.expected)
    else:
        lead = belief_lead(station.ranking, user, rival)
    if lead == 0 and station.needs.spread:
        lead = station.last_served[Index(rival)] - station.last_served[Index(user)]
    return lead > 0 if lead else user < rival


@inline
def floor_below(height: float) -> float:
    """Return a height below which nothing can tie with this one."""
    return min(height * (1 - MARGIN), height * (1 + MARGIN)) - MARGIN


@inline
def enter(station: Station, found: int, user: int, height: float, ahead: int) -> tuple[int, int]:
    """Put a user among the `found` best so far. Return its place, and how many there are now.

    The first `ahead` are known to be better. It most likely comes right behind those, or if there
    are none behind the last, so the search starts there.
    """
    place, end, middle = ahead, found, ahead if ahead else found - 1
    while place < end:
        rival, rival_height = station.chosen[Index(middle)], station.scores[Index(middle)]
        lead = score_lead(height, rival_height) if station.needs.by_score else 0
        if lead > 0 or (lead == 0 and wins_tie(station, user, rival)):
            end = middle
        else:
            place = middle + 1
        middle = (place + end) >> 1
    return place, insert(station.chosen, station.scores, found, place, user, height)


@inline
def podium_floor(station: Station, found: int) -> float:
    """Return the height that a further user must reach."""
    if found < len(station.chosen):
        return -math.inf
    return floor_below(station.scores[Index(found - 1)])
