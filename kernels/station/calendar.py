"""What is to happen in the coming slots: a ring over the slots, with a list of events for each."""

from typing import NamedTuple

import numpy as np

from ..arrays import Index, Ints
from ..compile.jit import inline

NONE = -1


class Calendar(NamedTuple):
    """An event is a number that is planned for one slot at a time."""

    first: Ints  # by slot, modulo a power of two
    following: Ints  # by event


def make_calendar(slots: int, events: int) -> Calendar:
    return Calendar(np.empty(slots, np.int64), np.empty(events, np.int64))


@inline
def clear(calendar: Calendar, slots: int) -> None:
    """Make a calendar ready for a run of at most so many slots."""
    for slot in range(min(slots, len(calendar.first))):
        calendar.first[Index(slot)] = NONE


@inline
def plan(calendar: Calendar, event: int, slot: int) -> None:
    place = Index(slot & len(calendar.first) - 1)
    calendar.following[Index(event)], calendar.first[place] = calendar.first[place], event


@inline
def take(calendar: Calendar, slot: int) -> int:
    """Remove a slot's events, and return the last that was planned, or `NONE`."""
    place = Index(slot & len(calendar.first) - 1)
    event, calendar.first[place] = calendar.first[place], NONE
    return int(event)


@inline
def after(calendar: Calendar, event: int) -> int:
    """Return the next event of the same slot, or `NONE`."""
    return int(calendar.following[Index(event)])
