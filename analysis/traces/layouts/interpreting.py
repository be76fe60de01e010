"""From a sheet to its trace, with a line that says how it was read."""

from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Floats, Mask
from ..sheets.cells import is_filled, outcome_of
from ..sheets.ledger import BadLinesError, Ledger, UnclearError
from ..sheets.names import Role, level_named
from ..sheets.options import KEEP_LEVELS, Options
from ..sheets.sheet import Column, Sheet, quoted
from ..trace import OFF, ON, UNOBSERVED, Trace, find_users
from .gate import Case, judge
from .layout import Layout, lay_out
from .log import read_log
from .outcomes import describe, read_outcomes
from .table import read_table

_MOST_ROUNDS = 100  # each leaves out all the bad rows of one kind


class Measured(NamedTuple):
    """A trace, and if asked for, its `levels` of some `quantity`, such as "snr".

    A level is NaN where unobserved, and -inf for no signal.
    """

    trace: Trace
    levels: Floats | None = None
    quantity: str = ""


def interpret(sheet: Sheet | Trace, options: Options, format: str, ledger: Ledger) -> Measured:
    """Return the trace in a sheet that came from a file of some format, if it passes the gate."""
    if isinstance(sheet, Trace):  # the format left nothing to guess, and no line out
        trace = Trace(sheet.states, sheet.users, ledger.notes, f"{format}, {sheet.read_as}")
        return Measured(trace.select(options.users) if options.users else trace)
    rows, notes = len(sheet) + len(ledger.skipped), list(sheet.notes)
    for remaining in reversed(range(_MOST_ROUNDS)):
        sheet.notes = list(notes)
        try:
            case = _read(sheet, options, ledger)
            break
        except BadLinesError as error:
            if not remaining or sheet.transposed:
                raise
            ledger.skip(error)
            if 2 * len(ledger.skipped) > rows:
                raise UnclearError(
                    f"{error}. That would leave out over half of the lines"
                ) from None
            sheet = sheet.keep(~np.isin(sheet.lines, error.lines))
    read_as = f"{format}, {_describe(case.sheet, case.layout, options)}"
    trace = Trace(case.placed.states, case.placed.names, judge(case), read_as)
    kept: list[int] | slice = slice(None)
    if options.users and not _by_name(case.layout):
        kept, trace = find_users(options.users, trace.users), trace.select(options.users)
    if options.threshold != KEEP_LEVELS or not case.layout.outcomes:
        return Measured(trace)
    return Measured(trace, _levels(case)[:, kept], level_named(case.layout.outcomes[0].name) or "")


def _levels(case: Case) -> Floats:
    """Put each row's levels in its slot. Of several in one slot, the last counts."""
    states, _, slots, users, used = case.placed
    levels = np.full(states.shape, np.nan)
    for n, column in enumerate(case.layout.outcomes):
        rows = used & (read_outcomes(case.sheet, column, case.options) == ON)
        levels[slots[rows], users[rows] + n] = column.numbers[rows]
    return np.where(states == OFF, -np.inf, levels)


def _by_name(layout: Layout) -> bool:
    """Whether the layout has already kept the columns of the chosen users only."""
    return not layout.who and bool(layout.outcomes) and all(x.named for x in layout.outcomes)


def _read(sheet: Sheet, options: Options, ledger: Ledger) -> Case:
    words = len(sheet) == 1 and not any(x.named or x.cell(0)[:1].isdigit() for x in sheet.columns)
    if not len(sheet) or words:  # a header alone
        raise UnclearError(f"{sheet.source} has no rows of outcomes or sequence numbers")
    layout = lay_out(sheet, options)
    key = layout.clock or next(iter(layout.who), None)
    if key and (kept := _filled(sheet, key)) is not None:
        return _read(sheet.keep(kept), options, ledger)
    unused = layout.unused(sheet)
    if unused and not (options.users and _by_name(layout)) and not options.slot_column:
        sheet.notes.append(f"columns that are not used: {quoted(unused)}")
    read = read_log if layout.log or _counts_alone(layout, options) else read_table
    return Case(sheet, layout, options, read(sheet, layout, options), ledger)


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
