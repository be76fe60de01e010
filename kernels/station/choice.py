"""A slot's choice: up to K eligible users, each with a rate. A slot may stay idle."""

import math

from ..arrays import Index
from ..compile.jit import inline
from ..policies.learning.learner import Learner, learn
from ..policies.policy import Rule
from .calendar import NONE
from .draws import random_word, uniform
from .lines import activate, choose_from_lines
from .search import choose_by_search, set_ceiling
from .state import Search, Station
from .view import chain_worth, refresh_factor

_RANDOM, _ROUND_ROBIN = int(Rule.RANDOM), int(Rule.ROUND_ROBIN)


@inline
def touch(station: Station, user: int) -> None:
    """Void what is known of a user's rank. Call this when anything about it has changed."""
    activate(station.lines, user)
    set_ceiling(station.search, user, math.inf if station.sendable[Index(user)] else -math.inf)


@inline
def refresh_eligibility(station: Station, user: int) -> None:
    """Call this when a user's queue or window has changed."""
    record, before = station.users[Index(user)], station.sendable[Index(user)]
    now = station.ranking.inputs[Index(user)].queue * (record.awaiting < record.window)
    station.sendable[Index(user)] = now
    station.clock.eligible += int(now > 0) - int(before > 0)
    touch(station, user)


@inline
def offer(station: Station, user: int, ready: int, oldest: int) -> None:
    """Say how many packets a user has ready, and in which slot the oldest of them arrived."""
    station.ranking.inputs[Index(user)].queue, station.users[Index(user)].oldest = ready, oldest
    refresh_factor(station, user)
    refresh_eligibility(station, user)


@inline
def _choose_blindly(search: Search, station: Station) -> int:
    """Go through the users in turn, or in a random order, until K of them are eligible."""
    N, clock, shuffled, found = len(station.sendable), station.clock, search.shuffled, 0
    for step in range(N):
        if station.needs.rule == _RANDOM:
            clock.draws += 1
            other = step + int(uniform(random_word(clock.seed, clock.draws)) * (N - step))
            user = shuffled[other]
            shuffled[other], shuffled[step] = shuffled[step], user
        else:
            user = (clock.turn + step) % N
        if station.sendable[user]:
            station.chosen[found], found = user, found + 1
            if station.needs.on_chains:  # it hears nothing, so this is the steady state's rate
                chain_worth(station.radio, station, user)
            if found == min(len(station.chosen), clock.eligible):
                break
    return found


@inline
def _choose_otherwise(search: Search | None, station: Station) -> int:
    if search is None:
        return 0
    if station.needs.rule == _RANDOM or station.needs.rule == _ROUND_ROBIN:
        return _choose_blindly(search, station)
    return choose_by_search(search, station)


@inline
def _learn(learner: Learner | None, station: Station) -> None:
    if learner is not None:
        learn(learner, station.clock.slot, station.heard, station.bit, station.last_served)


@inline
def choose(station: Station) -> int:
    """Fill `chosen`, give each of those users its `rate`, and return how many there are."""
    _learn(station.learner, station)
    if not station.clock.eligible:
        return 0
    found = choose_from_lines(station.lines, station)
    return _choose_otherwise(station.search, station) if found == NONE else found
