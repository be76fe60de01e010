"""Traces with outcomes in their cells: a column per user, or a row for each packet sent."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Floats, Ints, Mask
from ....kernels.errors import InputError
from ..sheets.cells import parse_times
from ..sheets.ledger import BadLinesError
from ..sheets.names import Role
from ..sheets.options import Options
from ..sheets.sheet import Column, Sheet, listing
from ..trace import MAX_TRACE_CELLS, UNOBSERVED, States
from .counters import distinct, find_modulus, find_strays, rows_of_each, unwrap
from .layout import Layout, other_keys
from .outcomes import read_outcomes
from .users import number_users

_JITTER = 0.3  # of a step


class Placed(NamedTuple):
    """A trace's `states` and its users' `names`, and the slot and user of each row that is `used`.

    Where each user has a column, a row's user is the first.
    """

    states: States
    names: list[str]
    slots: Ints
    users: Ints
    used: Mask


def check_size(sheet: Sheet, slots: Ints, users: int) -> None:
    """Refuse slots that span more than fits in memory, naming the largest jump."""
    if (span := int(slots.max() - slots.min()) + 1) * users > MAX_TRACE_CELLS:
        raise sheet.error(
            int(np.abs(np.diff(slots, prepend=slots[0])).argmax()),
            f"after the jump here the trace spans {span:,} slots for {users:,} users, and the "
            f"limit is {MAX_TRACE_CELLS:,} in all. Mend the number, or split the file here",
        )


def refuse_strays(sheet: Sheet, column: Column, numbers: Ints, rows: Ints) -> None:
    """Refuse the numbers, among some rows, that lie far from all the others."""
    if (strays := find_strays(numbers[rows])).size:
        row, neighbour = rows[strays[0]], rows[strays[0] - 1 if strays[0] else 1]
        ends = [column.cell(x) for x in sorted([neighbour, row])]
        reason = f"the counter jumps from {ends[0]} to {ends[1]}, and {column.cell(row)} is far off"
        raise BadLinesError(str(sheet.error(row, reason)), sheet.lines[rows[strays]])


def read_table(sheet: Sheet, layout: Layout, options: Options) -> Placed:
    """Read a table with a column for each user, or with a user and an outcome in each row."""
    outcomes = np.column_stack([read_outcomes(sheet, x, options) for x in layout.outcomes])
    names, users = number_users(sheet, layout.who)
    if not layout.who:
        names = [
            column.name if column.named else str(n) for n, column in enumerate(layout.outcomes)
        ]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{sheet.source} has two columns called {twice[0]!r}: rename one")
    slots = _slots(sheet, layout.clock, options, bool(layout.who)) if layout.clock else None
    if slots is None:
        slots = _turns(sheet, users, options) if layout.who else _rows_as_slots(sheet, outcomes)
    check_size(sheet, slots, len(names))
    slots, seen = slots - slots.min(), outcomes != UNOBSERVED
    if not layout.who and (np.diff(slots) == 1).all():
        return Placed(outcomes, names, slots, users, seen.any(axis=1))
    rows, columns = np.nonzero(seen)
    cells, said = (slots[rows], users[rows] + columns), outcomes[seen]
    states = np.full((slots.max() + 1, len(names)), UNOBSERVED, dtype=np.int8)
    states[cells] = said
    if (clash := np.flatnonzero(states[cells] != said)).size:
        slot, user = cells[0][clash[0]], cells[1][clash[0]]
        same = (cells[0] == slot) & (cells[1] == user) & (said != said[clash[0]])
        first, second = sorted([rows[clash[0]], rows[same][0]])
        reason = f"this is the slot of line {sheet.lines[first]} again, with another outcome"
        raise sheet.error(second, f"{reason} for {names[user]!r}", *other_keys(sheet, layout))
    if absent := len(states) - len(distinct(slots)):
        sheet.notes.append(f"slots without a row are taken as unobserved: {absent:,}")
    return Placed(states, names, slots, users, seen.any(axis=1))


def _turns(sheet: Sheet, users: Ints, options: Options) -> Ints:
    """Number the rows of a table that names the user, and not the slot."""
    slots = np.arange(len(users))
    if options.counter != "own":
        sheet.notes.append("each row is taken as one slot, in which one user was served")
        return slots
    for own in rows_of_each(users):
        slots[own] = np.arange(len(own))
    return slots


def _rows_as_slots(sheet: Sheet, outcomes: States) -> Ints:
    """Number the rows. Only here can a blank row be mistaken for an unobserved slot."""
    lines, blank = sheet.lines, sheet.blank_lines
    if sheet.transposed:
        return np.arange(len(lines))
    if (empty := lines[(outcomes == UNOBSERVED).all(axis=1)]).size:
        sheet.notes.append(
            f"rows of empty cells are taken as unobserved slots: line {listing(empty)}"
        )
    before = np.searchsorted(blank, lines)
    if not len(blank) or len(sheet.columns) > 1 or (np.diff(before) == 1).all():
        return np.arange(len(lines))
    # A lone column has no separators to show an empty cell, and strays are few.
    if len(np.unique(before)) <= 4 and len(blank) <= 5:
        sheet.notes.append(
            f"blank lines are skipped (write - for an unobserved slot): line {listing(blank)}"
        )
        return np.arange(len(lines))
    sheet.notes.append(f"blank lines are taken as unobserved slots: line {listing(blank)}")
    return np.arange(len(lines)) + before


def _slots(sheet: Sheet, clock: Column, options: Options, repeats: bool) -> Ints | None:
    """Return each row's slot, or None if the column's times keep no steady beat."""
    times, wrap = parse_times(clock.cells, options.time_format), options.wrap
    unknown = [{"slot_column": "none"}] * bool(np.isnan(times).mean() > 0.5)
    sheet.require(~np.isnan(times), clock, "a slot number or a time (see --time-format)", *unknown)
    if not wrap and len(times) > 1 and (np.diff(times) == 1).all():
        return np.arange(len(times))
    if clock.role != Role.TIME and (times == np.rint(times)).all() and np.ptp(times) < 2**53:
        numbers = times.astype(np.int64)
        checked = wrap is None
        if wrap := wrap or (find_modulus([numbers]) or _cycle(numbers) if checked else 0):
            sheet.notes.append(f"column {clock.name!r} wraps around at {wrap:,}")
            numbers = unwrap(numbers, wrap)
        if checked:
            refuse_strays(sheet, clock, numbers, np.arange(len(numbers)))
        step = max(1, int(np.gcd.reduce(np.diff(numbers), initial=0)))
        if clock.role or not np.ptp(numbers) or np.diff(distinct(numbers)).min() == step:
            if step > 1:
                sheet.notes.append(f"a slot is a step of {step:,} in column {clock.name!r}")
            slots: Ints = (numbers - numbers.min()) // step
            return slots
        times = numbers.astype(np.float64)
    moments, position = np.unique(times, return_inverse=True)
    if (repeats or len(moments) > 0.9 * len(times)) and (beats := _beats(moments)) is not None:
        return beats[position]
    steps = np.diff(times)
    if (steps < 0).any() and (steps > 0).any():
        back = np.flatnonzero(steps < 0 if times[-1] > times[0] else steps > 0)[0] + 1
        sheet.notes.append(f"column {clock.name!r} steps back at line {sheet.lines[back]}")
    sheet.notes.append(f"column {clock.name!r} has no steady step: each row is taken as one slot")
    if repeats:
        return position
    return np.argsort(np.argsort(times, kind="stable")) if len(moments) == len(times) else None


def _cycle(numbers: Ints) -> int:
    """Return the size of a slot counter that starts over several times, as within a frame."""
    size, steps = int(np.ptp(numbers)) + 1, np.diff(numbers)
    return size if size > 2 and (steps == 1 - size).sum() >= 5 and (steps == 1).mean() > 0.6 else 0


def _beats(times: Floats) -> Ints | None:
    """Number rising times by their usual step, so that a missing row leaves a slot out."""
    gaps = np.diff(times)
    if not gaps.size:
        return np.zeros(1, dtype=np.int64)
    for step, jitter in ((np.median(gaps), _JITTER), (np.quantile(gaps, 0.05), 0.01)):
        beats = np.maximum(1, np.rint(gaps / step))
        if (np.abs(gaps / step - beats) <= jitter).mean() >= 0.97 and beats.sum() < 2**53:
            return np.concatenate([[0], np.cumsum(beats)]).astype(np.int64)
    return None
