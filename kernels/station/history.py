"""Each user's evidence in the order of its slots, for filters to which every piece counts.

An entry holds what is known of one user in one slot, and the filter's values after it. Evidence
that comes late is put in its place, and the filter runs again from there. Evidence that comes in
order costs one step, whatever its delay.

Entries are reused in the order in which they were made. A user's *base* entry then takes over the
values, and stands for all that went before.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compile.jit import inline
from ..compile.rows import Table, record, table
from .calendar import NONE


class Entry:
    user: int
    slot: int
    older: int
    newer: int
    rate: int  # of the packet sent, or NONE
    answer: int  # 1, 0, or NONE while it is unheard
    waited: int  # the slots since that packet arrived
    state: int  # as reported, or NONE


class Thread:
    newest: int
    closed: int  # the newest slot that the base stands for


class Usage:
    made: int


class History(NamedTuple):
    """User u's base is entry u. The others follow."""

    entries: Table[Entry]
    values: Floats  # by entry
    first_values: Floats  # by user: those of slot 0, before any evidence
    threads: Table[Thread]
    usage: Usage


def make_history(first_values: Floats, room: int) -> History:
    N, width = first_values.shape
    entries, values = table(Entry, N + room), np.zeros((N + room, width))
    return History(entries, values, first_values, table(Thread, N), record(Usage))


@inline
def reset_history(history: History) -> None:
    history.usage.made = 0
    for user in range(len(history.threads)):
        history.threads[user].newest, history.threads[user].closed = user, NONE
        history.entries[user].slot, history.entries[user].newer = 0, NONE
        for column in range(history.values.shape[1]):
            history.values[user, column] = history.first_values[user, column]


@inline
def _fold_into_base(history: History, old: int) -> None:
    entry = history.entries[old]
    user, thread = entry.user, history.threads[entry.user]
    if entry.slot <= thread.closed:
        return
    for column in range(history.values.shape[1]):
        history.values[user, column] = history.values[old, column]
    thread.closed = history.entries[user].slot = entry.slot
    history.entries[user].newer = entry.newer
    if entry.newer == NONE:
        thread.newest = user
    else:
        history.entries[entry.newer].older = user


@inline
def entry_for(history: History, user: int, slot: int) -> int:
    """Return a user's entry for a slot, which may be new, or `NONE` if that slot is closed."""
    N, thread, entries = len(history.threads), history.threads[user], history.entries
    before = thread.newest
    while before != user and entries[before].slot > slot:
        before = entries[before].older
    if before != user and entries[before].slot == slot:
        return before
    room = len(entries) - N
    new = N + history.usage.made % room
    if history.usage.made >= room:
        _fold_into_base(history, new)
    if slot <= thread.closed:
        return NONE
    if entries[before].slot <= thread.closed:
        before = user
    history.usage.made += 1
    entry = entries[new]
    entry.user, entry.slot, entry.older, entry.newer = user, slot, before, entries[before].newer
    entry.rate = entry.answer = entry.state = NONE
    entries[before].newer = new
    if entry.newer == NONE:
        thread.newest = new
    else:
        entries[entry.newer].older = new
    return new
