"""The filter of a two-state channel, whose belief is one number.

A belief is brought up to date only when it is looked at. On a clean channel the newest bit says
all. On a noisy one every bit counts, and each user has an origin of its own in the ranking, which
holds the belief about its newest heard slot.
"""

import math

from ..arrays import Index
from ..compile.jit import inline
from ..model.channels.on_off import bayes
from ..policies.filtering import CLOSE, aged
from ..policies.ranking.worths import (
    LIMIT,
    MEMORY,
    OFFSET,
    SUCCESS_OFF,
    SUCCESS_ON,
    filter_limit,
    set_origin,
)
from .calendar import NONE
from .history import History, entry_for
from .memory import memory_after
from .state import Station

_aged, _bayes = inline(aged), inline(bayes)


@inline
def _observed(belief: float, limit: float, ack: bool, on: float, off: float) -> float:
    """Return a belief, as `filtering.py` holds it, after a bit. An impossible bit is believed."""
    if_on, if_off = (on, off) if ack else (1 - on, 1 - off)
    if on == off:
        return belief
    if belief >= 0:
        chance, after = _bayes(belief, if_on, if_off)
        return float(after) if chance else 1.0 * ack
    if_limit, if_other = (if_on, if_off) if limit else (if_off, if_on)
    if if_limit == 0 or if_other == 0:
        return limit if if_limit else 1 - limit
    belief += math.log(if_other / _bayes(math.exp(belief), if_other, if_limit)[0])
    return belief if belief < math.log(CLOSE) else abs(limit - math.exp(belief))


@inline
def predict(station: Station, user: int) -> None:
    """Give the ranking a user's age and excess in the present slot."""
    ranking = station.ranking
    age = ranking.age[Index(user)] = station.clock.slot - max(station.heard[Index(user)], 0)
    offset = ranking.traits[Index(ranking.origin[Index(user)]), OFFSET]
    ranking.excess[Index(user)] = offset * memory_after(station.powers, user, age)


@inline
def chance_on(station: Station, user: int) -> float:
    """Return a predicted user's belief."""
    ranking = station.ranking
    limit = ranking.traits[Index(ranking.origin[Index(user)]), LIMIT]
    return float(limit + ranking.excess[Index(user)])


@inline
def hear_state(station: Station, user: int, slot: int, state: int) -> None:
    """Take in evidence that is newer than all other, and that tells the state."""
    station.heard[Index(user)], station.bit[Index(user)] = slot, state
    station.ranking.origin[Index(user)] = station.users[Index(user)].ack_origin + 1 - state


@inline
def adopt_newest(history: History, station: Station, user: int) -> None:
    """Give the ranking the belief of a user's newest entry."""
    newest, origin = history.threads[user].newest, station.users[user].ack_origin
    station.heard[user], station.ranking.origin[user] = history.entries[newest].slot, origin
    set_origin(station.ranking, origin, history.values[newest, 0])


@inline
def update(
    history: History | None, station: Station, user: int, slot: int, answer: int, state: int
) -> None:
    """Take in an answer or a reported state, of any slot. The other is `NONE`."""
    if history is None:
        return
    changed, traits = entry_for(history, user, slot), station.ranking.traits
    if changed == NONE:
        return
    entry, channel = history.entries[changed], traits[station.users[user].ack_origin]
    entry.answer, entry.state = max(answer, entry.answer), max(state, entry.state)
    if entry.newer == NONE:
        station.bit[user] = max(answer, state)
    while changed != NONE:
        entry, limit = history.entries[changed], filter_limit(channel)
        gap = entry.slot - history.entries[entry.older].slot
        kept = memory_after(station.powers, user, gap)
        belief = _aged(history.values[entry.older, 0], limit, channel[MEMORY], kept, gap)
        if entry.state != NONE:
            belief = float(entry.state)
        else:
            belief = _observed(
                belief, limit, entry.answer == 1, channel[SUCCESS_ON], channel[SUCCESS_OFF]
            )
        history.values[changed, 0], changed = belief, entry.newer
    adopt_newest(history, station, user)
