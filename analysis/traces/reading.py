"""Reading a trace file: which kind it is, and what each column is for."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.errors import InputError
from ...kernels.model.parsing import parse_count, show, suggest
from ..text import read_text
from .cells import OFF, ON, UNOBSERVED, Role, outcome_of, parse_numbers
from .log import read_log
from .sheet import Column, Content, Sheet, listing, read_sheet
from .table import read_long, read_wide
from .trace import Trace

TraceLike = Trace | str | os.PathLike[str] | ArrayLike

_CLOCKS = (Role.SLOT, Role.SEQUENCE, Role.TIME, Role.INDEX)


@dataclass(frozen=True)
class _Layout:
    """The columns that say when, for whom, and with what outcome. A log has no outcomes."""

    clock: Column | None
    who: list[Column]
    outcomes: list[Column]


def read_trace(
    path: str | os.PathLike[str],
    *,
    kind: str = "auto",
    users: Sequence[str] | None = None,
    slot_column: str | int | None = None,
    user_column: str | int | None = None,
    wrap: int | None = None,
    counter: str = "auto",
    encoding: str | None = None,
) -> Trace:
    """Read a `table` of outcomes or a `log` of received sequence numbers.

    The options overrule what is otherwise found out. `users` keeps some of the users.
    `slot_column` has the slots, times or sequence numbers, and `user_column` the users: each is a
    name, a position from 1, or "none". `wrap` is the size of the counter, or 0 if it never wraps.
    A log's `counter` is "shared" by its users, or each has its "own".
    """
    kind = _choice(kind, "kind", ("auto", "table", "log"))
    counter = _choice(counter, "counter", ("auto", "shared", "own"))
    if wrap is not None and (wrap := parse_count(wrap, "wrap", 0, 2**53)) in (1, 2):
        raise InputError(f"wrap must be 0, or the size of the counter such as 65536, not {wrap}")
    notes: list[str] = []
    text = read_text(path, what="trace", encoding=encoding, notify=notes.append)
    sheet = read_sheet(text, f"trace {os.fspath(path)}")
    sheet.notes += [f"{note}. For another code page, give --encoding" for note in notes]
    layout = _lay_out(sheet, kind, slot_column, user_column)
    if layout.clock or layout.who:
        sheet, layout = _without_empty_rows(sheet, layout)
    if users and layout.outcomes and not layout.who and all(x.named for x in layout.outcomes):
        chosen = [
            sheet.find(user, "user") for user in ([users] if isinstance(users, str) else users)
        ]
        layout, users = replace(layout, outcomes=[column for column in chosen if column]), None
    elif ignored := [
        repr(column.name)
        for column in sheet.columns
        if column not in (layout.clock, *layout.who, *layout.outcomes)
        and (column.named or column.content != Content.EMPTY)
    ]:
        sheet.notes.append(f"columns that are not used: {listing(ignored)}")
    if layout.outcomes and layout.who:
        trace = read_long(sheet, layout.clock, layout.who, layout.outcomes[0], wrap)
    elif layout.outcomes:
        trace = read_wide(sheet, layout.clock, layout.outcomes, wrap)
    elif layout.clock:
        trace = read_log(sheet, layout.clock, layout.who, wrap, counter)
    else:
        raise InputError(f"{sheet.source} has no column of outcomes or of sequence numbers")
    return trace.select(users) if users else trace


def as_trace(trace: TraceLike) -> Trace:
    """Return the trace that a path or an array of states stands for."""
    if isinstance(trace, Trace):
        return trace
    return read_trace(trace) if isinstance(trace, str | os.PathLike) else Trace(trace)


def _choice(value: object, field: str, choices: tuple[str, ...]) -> str:
    if (word := str(value).strip().lower()) not in choices:
        raise InputError(
            f"{field} must be one of {', '.join(choices)}, not {show(value)}."
            f"{suggest(value, choices)}"
        )
    return word


def _lay_out(
    sheet: Sheet, kind: str, slot_column: str | int | None, user_column: str | int | None
) -> _Layout:
    clock = None if slot_column is None else sheet.find(slot_column, "--slot-column")
    # A short slot column is all 0 and 1, but so is a user that happens to be called "t".
    clocks = [
        column
        for column in sheet.with_role(*_CLOCKS)
        if column.content != Content.OUTCOMES
        or len(set(column.cells)) > min(2, len(sheet.lines) - 1)
    ]
    outcomes = [
        column
        for column in sheet.columns
        if column.content == Content.OUTCOMES and column is not clock and column not in clocks
    ]
    if user_column is not None:
        who = [column] if (column := sheet.find(user_column, "--user-column")) else []
    else:
        who = _named_users(sheet, clock or next(iter(clocks), None), outcomes)
    outcomes = [column for column in outcomes if column not in who]
    if kind == "log" or (kind == "auto" and _is_log(clock, clocks, who, outcomes)):
        if slot_column is None:
            clock = _sequence_column(sheet, who)
        if clock and not who and user_column is None:
            who = _unnamed_users(sheet, clock, numbered=kind == "log")
        return _Layout(clock, who, [])
    if not outcomes:
        raise InputError(f"{sheet.source} has no column of outcomes (0/1, ACK/NACK, true/false)")
    if slot_column is None:
        clock = next(iter(clocks), None) or _unnamed_clock(sheet, who)
    if who and len(outcomes) > 1:
        outcomes = [column for column in outcomes if column.role == Role.OUTCOME][:1] or outcomes
        if len(outcomes) > 1:
            raise InputError(
                f"{sheet.source} has users in column {who[0].name!r}, and outcomes in several: "
                "call the right one 'ack', or give --user-column none if each is a user"
            )
    return _Layout(clock, who, outcomes)


def _named_users(sheet: Sheet, clock: Column | None, outcomes: list[Column]) -> list[Column]:
    who = sheet.with_role(Role.USER, Role.RECEIVER)
    # Beside the slots, a column of 0 and 1 called "link" is that link's outcomes, not two users.
    logged = clock is not None and clock.role == Role.SEQUENCE
    if not logged and not any(column.role == Role.OUTCOME for column in outcomes):
        who = [column for column in who if column not in outcomes]
    else:
        who = [x for x in who if x not in outcomes or not any(map(str.isalpha, x.cells[:20]))]
    varying = [column for column in who if len(set(column.cells) - {""}) > 1]
    if not varying and sum(column not in who for column in outcomes) > 1:
        return []
    # A device's address adds nothing to its name.
    for column in varying:
        if len(set(column.cells)) == len(set(zip(*(x.cells for x in varying), strict=True))):
            return [column]
    return varying or who[:1]


def _is_log(
    clock: Column | None, clocks: list[Column], who: list[Column], outcomes: list[Column]
) -> bool:
    """Whether there are no outcomes, or only flags that ride along with sequence numbers."""
    sequence = next((x for x in [clock, *clocks] if x and x.role == Role.SEQUENCE), None)
    if sequence is None or any(column.role == Role.SLOT for column in clocks):
        return not outcomes
    varying = [x for x in outcomes if {ON, OFF} <= set(map(outcome_of, set(x.cells)))]
    if any(column.role == Role.OUTCOME for column in varying):
        return False
    if who or not varying:
        return True
    numbers = parse_numbers([cell for cell in sequence.cells if cell], whole=True)
    if (np.abs(np.diff(numbers)) == 1).mean() > 0.99:
        return False
    raise InputError(
        f"column {sequence.name!r} has gaps, and column {varying[0].name!r} looks like outcomes. "
        "If a gap is a loss, give --kind log; if the outcomes are what counts, --kind table"
    )


def _sequence_column(sheet: Sheet, who: list[Column]) -> Column:
    if named := sheet.with_role(Role.SEQUENCE, Role.SLOT):
        return named[0]
    candidates = [
        column
        for column in sheet.columns
        if column.content == Content.FIGURES
        and column not in who
        and column.role != Role.TIME
        and (parse_numbers(column.cells[:200], whole=True) >= 0).mean() > 0.8
    ]
    counts = {column: len(set(column.cells)) for column in candidates}
    candidates = [column for column in candidates if 4 * counts[column] > max(counts.values())]
    if len(candidates) > 1:
        candidates = [x for x in candidates if x.role != Role.INDEX and not _numbers_rows(x)]
    if len(candidates) != 1:
        names = listing([repr(column.name) for column in sheet.columns])
        raise sheet.error(
            0,
            f"no column holds outcomes (0/1, ACK/NACK, true/false), and it is not clear which of "
            f"{names} holds sequence numbers: name it with --slot-column",
        )
    return candidates[0]


def _numbers_rows(column: Column) -> bool:
    return bool((np.diff(parse_numbers(column.cells, whole=True)) == 1).all())


def _unnamed_users(sheet: Sheet, sequence: Column, *, numbered: bool) -> list[Column]:
    """Find users in a column without a known name: its labels make sense of the numbers."""
    numbers = parse_numbers(sequence.cells, whole=True)

    def disorder(steps: np.ndarray) -> int:
        return int((steps <= 0).sum())

    repeats = len(numbers) - len(np.unique(numbers))
    for column in sheet.columns:
        labels, users = np.unique(column.cells, return_inverse=True)
        if column is sequence or not 1 < len(labels) <= len(numbers) / 3:
            continue
        if not column.named and len(sheet.columns) == 2 and (numbered or labels[0][:1] != "-"):
            return [column]
        order = np.argsort(users, kind="stable")
        within = np.diff(numbers[order])[np.diff(users[order]) == 0]
        left = len(numbers) - len(np.unique(numbers * len(labels) + users))
        sorts = 4 * disorder(within) < disorder(np.diff(numbers)) > len(numbers) / 20
        if (sorts or 4 * left < repeats > len(numbers) / 20) and not labels[-1].startswith("-"):
            sheet.notes.append(
                f"column {column.name!r} is taken as the user. If it is not, give --user-column"
            )
            return [column]
    return []


def _unnamed_clock(sheet: Sheet, who: list[Column]) -> Column | None:
    """Return the first column, if it counts upward."""
    first = sheet.columns[0]
    if first.content != Content.FIGURES or first in who:
        return None
    numbers = parse_numbers(first.cells[:1000], whole=False)
    return None if (np.diff(numbers) < 0).sum() > 0.25 * len(numbers) else first


def _without_empty_rows(sheet: Sheet, layout: _Layout) -> tuple[Sheet, _Layout]:
    """Drop rows of bare separators, which cannot be slots where a column says when or who."""
    key = layout.clock or layout.who[0]
    if "" not in key.cells:
        return sheet, layout
    keep = [
        any(outcome_of(cell) != UNOBSERVED for cell in row)
        for row in zip(*(column.cells for column in sheet.columns), strict=True)
    ]
    kept = {x: replace(x, cells=list(compress(x.cells, keep))) for x in sheet.columns}
    sheet = replace(sheet, columns=list(kept.values()), lines=list(compress(sheet.lines, keep)))
    clock = layout.clock and kept[layout.clock]
    return sheet, _Layout(clock, [kept[x] for x in layout.who], [kept[x] for x in layout.outcomes])
