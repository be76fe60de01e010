"""From a sheet to its trace, with a line that says how it was read."""

import re

import numpy as np

from ....kernels.arrays import Mask
from ....kernels.errors import InputError
from ..sheets.cells import is_filled, outcome_of
from ..sheets.names import Role, letters_of
from ..sheets.options import Options
from ..sheets.sheet import BadRowsError, Column, Content, Sheet, listing, quoted
from ..trace import UNOBSERVED, Trace
from .layout import Layout, lay_out
from .log import read_log
from .outcomes import describe
from .table import read_table

_MOST_ROUNDS = 100  # each leaves out all the bad rows of one kind
_MERGED = re.compile("dir|direction|(cell|cc)(id)?|pci|enb(id)?|gnb(id)?")


def interpret(sheet: Sheet, options: Options, format: str) -> Trace:
    """Return the trace in a sheet that came from a file of some format."""
    rows, skipped, notes = len(sheet) + len(sheet.skipped), list(sheet.skipped), list(sheet.notes)
    for remaining in reversed(range(_MOST_ROUNDS)):
        sheet.notes = list(notes)
        try:
            trace, layout = _read(sheet, options)
            break
        except BadRowsError as error:
            if not (options.skip_bad_lines and remaining) or sheet.transposed:
                raise InputError(str(error)) from None
            skipped += list(error.lines)
            if 2 * len(skipped) > rows:
                raise InputError(f"{error}. That would leave out over half of the lines") from None
            sheet = sheet.keep(~np.isin(sheet.lines, error.lines))
    notes = list(trace.notes)
    if options.skip_bad_lines:
        lines = sorted(set(skipped))
        where = f": line {listing(lines)}" if lines else ""
        notes.append(f"skipped {len(lines):,} bad line{'s' * (len(lines) != 1)}{where}")
    trace = Trace(
        trace.states, trace.users, notes, f"{format}, {_describe(sheet, layout, options)}"
    )
    return trace.select(options.users) if options.users and not _by_name(layout) else trace


def _by_name(layout: Layout) -> bool:
    """Whether the layout has already kept the columns of the chosen users only."""
    return not layout.who and bool(layout.outcomes) and all(x.named for x in layout.outcomes)


def _read(sheet: Sheet, options: Options) -> tuple[Trace, Layout]:
    words = len(sheet) == 1 and not any(x.named or x.cell(0)[:1].isdigit() for x in sheet.columns)
    if not len(sheet) or words:  # a header alone
        raise InputError(f"{sheet.source} has no rows of outcomes or sequence numbers")
    layout = lay_out(sheet, options)
    if (key := layout.clock or next(iter(layout.who), None)) and (
        kept := _filled(sheet, key)
    ) is not None:
        return _read(sheet.keep(kept), options)
    used = (layout.clock, *layout.who, *layout.outcomes)
    unused = [x for x in sheet.columns if x not in used and (x.named or x.content != Content.EMPTY)]
    if unused and not (options.users and _by_name(layout)) and not options.slot_column:
        sheet.notes.append(f"columns that are not used: {quoted(unused)}")
    for column in unused:
        if _MERGED.fullmatch(letters_of(column.name)) and len(values := column.labels.names) > 1:
            sheet.notes.append(f"the rows of {column.name!r} {listing(values)} are merged")
    read = read_log if layout.log or _counts_alone(layout, options) else read_table
    return read(sheet, layout, options), layout


def _filled(sheet: Sheet, key: Column) -> Mask | None:
    """Return the rows other than bare separators, which are no slots where a column says when."""
    empty = ~is_filled(key.cells)
    for column in sheet.columns:
        if empty.any():
            empty[empty] = [
                outcome_of(x) == UNOBSERVED for x in column.cells.filter(empty).to_pylist()
            ]
    return ~empty if empty.any() else None


def _counts_alone(layout: Layout, options: Options) -> bool:
    """Whether a table's rows are numbered by each sender's own counter, or by one that restarts."""
    if layout.clock is None or len(layout.outcomes) > 1:
        return False
    senders = bool(layout.who) and all(column.role == Role.SENDER for column in layout.who)
    own = options.counter == "own" or (senders and options.counter == "auto")
    if own and layout.clock.role == Role.SEQUENCE:
        return (
            bool(np.nanmedian(np.abs(np.diff(layout.clock.whole_numbers, prepend=0))) > 16)
            or options.counter == "own"
        )
    return options.restarts


def _describe(sheet: Sheet, layout: Layout, options: Options) -> str:
    if layout.log:
        kind = "a log in which a missing number is a loss"
    elif sheet.transposed:
        kind = "a row per user"
    else:
        kind = "a row per packet" if layout.who else "a row per slot"
    parts = []
    if layout.clock:
        parts.append(f"{'numbers' if layout.log else 'slots'} in {layout.clock.name!r}")
    if layout.who:
        parts.append(f"users in {quoted(layout.who)}")
    if layout.outcomes and (not sheet.transposed or options.names_outcomes):
        parts.append(describe(sheet, layout.outcomes, options))
    return f"{kind} ({'; '.join(parts)})" if parts else kind
