"""Traces with outcomes in their cells: a column a user, or a row for each packet sent."""

from collections import Counter

import numpy as np

from ...kernels.arrays import Floats, Ints
from ...kernels.errors import InputError
from .cells import UNOBSERVED, Role, outcome_of, parse_times
from .counters import find_modulus, unwrap
from .sheet import Column, Sheet, listing
from .trace import MAX_TRACE_CELLS, States, Trace

_NO_OUTCOME = 2
_JITTER = 0.3  # of a step


def read_outcomes(sheet: Sheet, column: Column) -> States:
    meanings = {cell: outcome_of(cell) for cell in set(column.cells)}
    codes = {cell: _NO_OUTCOME if code is None else code for cell, code in meanings.items()}
    states = np.fromiter(map(codes.__getitem__, column.cells), np.int8, len(column.cells))
    if (wrong := np.flatnonzero(states == _NO_OUTCOME)).size:
        raise sheet.bad_cell(wrong[0], column, "0 or 1, ACK or NACK, true or false, or empty")
    return states


def number_users(sheet: Sheet, columns: list[Column]) -> tuple[list[str], Ints]:
    """Return the users' names, in order, and each row's user. Letter case makes no new user."""
    if not columns:
        return ["0"], np.zeros(len(sheet.lines), dtype=np.int64)
    for column in columns:
        if "" in column.cells:
            raise sheet.bad_cell(column.cells.index(""), column, "a user")
    cells = list(map("/".join, zip(*(column.cells for column in columns), strict=True)))
    spellings: dict[str, str] = {}
    for name, _ in Counter(cells).most_common():
        if (usual := spellings.setdefault(_folded(name), name)) != name:
            sheet.notes.append(f"line {sheet.lines[cells.index(name)]}: {name!r} read as {usual!r}")
    keys = sorted(spellings, key=lambda key: (len(key) * key.isdecimal(), key))
    position = {key: n for n, key in enumerate(keys)}
    number = {name: position[_folded(name)] for name in set(cells)}
    users = np.fromiter(map(number.__getitem__, cells), np.int64, len(cells))
    return [spellings[key] for key in keys], users


def _folded(name: str) -> str:
    return " ".join(name.casefold().split()).removesuffix(".")


def check_size(sheet: Sheet, slots: Ints, users: int) -> None:
    """Refuse slots that span more than fits in memory, naming the largest jump."""
    if (span := int(slots.max() - slots.min()) + 1) * users > MAX_TRACE_CELLS:
        raise sheet.error(
            int(np.abs(np.diff(slots, prepend=slots[0])).argmax()),
            f"after the jump here the trace spans {span:,} slots for {users:,} users, and the "
            f"limit is {MAX_TRACE_CELLS:,} in all. Mend the number, or split the file here",
        )


def read_wide(sheet: Sheet, clock: Column | None, columns: list[Column], wrap: int | None) -> Trace:
    """Read a table with a row a slot and a column a user."""
    names = [column.name if column.named else str(n) for n, column in enumerate(columns)]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{sheet.source} has two columns called {twice[0]!r}: rename one")
    if len(columns) > max(30, 10 * len(sheet.lines)):
        raise InputError(
            f"{sheet.source} has {len(columns):,} columns and {len(sheet.lines):,} rows: "
            "a trace has a row a slot and a column a user, so transpose it"
        )
    outcomes = np.column_stack([read_outcomes(sheet, column) for column in columns])
    slots = _slots(sheet, clock, wrap, repeats=False) if clock else None
    if slots is None:
        slots = _rows_as_slots(sheet, outcomes)
    rows, users = np.nonzero(outcomes != UNOBSERVED)
    return _fill(sheet, slots, rows, users, outcomes[rows, users], names)


def read_long(
    sheet: Sheet, clock: Column | None, who: list[Column], outcome: Column, wrap: int | None
) -> Trace:
    """Read a table in which a row has a user and that user's outcome."""
    names, users = number_users(sheet, who)
    outcomes = read_outcomes(sheet, outcome)
    slots = _slots(sheet, clock, wrap, repeats=True) if clock else None
    if slots is None:
        slots = np.arange(len(users))
        sheet.notes.append("each row is taken as one slot, in which one user was served")
    rows = np.flatnonzero(outcomes != UNOBSERVED)
    return _fill(sheet, slots, rows, users[rows], outcomes[rows], names)


def _fill(
    sheet: Sheet, slots: Ints, rows: Ints, users: Ints, outcomes: States, names: list[str]
) -> Trace:
    check_size(sheet, slots, len(names))
    slots = slots - slots.min()
    states = np.full((slots.max() + 1, len(names)), UNOBSERVED, dtype=np.int8)
    states[slots[rows], users] = outcomes
    if (clash := np.flatnonzero(states[slots[rows], users] != outcomes)).size:
        row, user = rows[clash[0]], users[clash[0]]
        same = (slots[rows] == slots[row]) & (users == user) & (outcomes != outcomes[clash[0]])
        first, second = sorted([row, rows[same][0]])
        raise sheet.error(
            second,
            f"this is the slot of line {sheet.lines[first]} again, with another outcome for "
            f"{names[user]!r}. If every row is a new slot, give --slot-column none; if these are "
            "received sequence numbers, --kind log",
        )
    if absent := len(states) - len(np.unique(slots)):
        sheet.notes.append(f"slots without a row are taken as unobserved: {absent:,}")
    return Trace(states, names, sheet.notes)


def _rows_as_slots(sheet: Sheet, outcomes: States) -> Ints:
    """Number the rows. Only here can a blank row be mistaken for an unobserved slot."""
    lines, blank = np.array(sheet.lines), sheet.blank_lines
    if (empty := lines[(outcomes == UNOBSERVED).all(axis=1)]).size:
        sheet.notes.append(
            f"rows of empty cells are taken as unobserved slots: line {listing(empty.tolist())}"
        )
    before = np.searchsorted(blank, lines)
    if not blank or len(sheet.columns) > 1 or (np.diff(before) == 1).all():
        return np.arange(len(lines))
    # A lone column has no separators to show an empty cell, and strays are few.
    if len(np.unique(before)) <= 4 and len(blank) <= 5:
        sheet.notes.append(
            f"blank lines are skipped (write - for an unobserved slot): line {listing(blank)}"
        )
        return np.arange(len(lines))
    sheet.notes.append(f"blank lines are taken as unobserved slots: line {listing(blank)}")
    return np.arange(len(lines)) + before


def _slots(sheet: Sheet, clock: Column, wrap: int | None, *, repeats: bool) -> Ints | None:
    """Return each row's slot, or None if the column's times keep no steady beat."""
    times = parse_times(clock.cells)
    if (wrong := np.flatnonzero(np.isnan(times))).size:
        raise sheet.bad_cell(wrong[0], clock, "a slot number or a time")
    if clock.role != Role.TIME and (times == np.rint(times)).all() and np.ptp(times) < 2**53:
        numbers = times.astype(np.int64)
        if wrap := wrap or (find_modulus([numbers]) or _cycle(numbers) if wrap is None else 0):
            sheet.notes.append(f"column {clock.name!r} wraps around at {wrap:,}")
            numbers = unwrap(numbers, wrap)
        step = max(1, int(np.gcd.reduce(np.diff(numbers), initial=0)))
        if clock.role or not np.ptp(numbers) or np.diff(np.unique(numbers)).min() == step:
            if step > 1:
                sheet.notes.append(f"a slot is a step of {step:,} in column {clock.name!r}")
            slots: Ints = (numbers - numbers.min()) // step
            return slots
        times = numbers.astype(np.float64)
    distinct, position = np.unique(times, return_inverse=True)
    if (repeats or len(distinct) > 0.9 * len(times)) and (beats := _beats(distinct)) is not None:
        return beats[position]
    steps = np.diff(times)
    if (steps < 0).any() and (steps > 0).any():
        back = np.flatnonzero(steps < 0 if times[-1] > times[0] else steps > 0)[0] + 1
        sheet.notes.append(f"column {clock.name!r} steps back at line {sheet.lines[back]}")
    sheet.notes.append(f"column {clock.name!r} has no steady step: each row is taken as one slot")
    if repeats:
        return position
    return np.argsort(np.argsort(times, kind="stable")) if len(distinct) == len(times) else None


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
