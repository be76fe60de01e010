"""The gate that every reading of every format must pass.

It accounts for the lines, and asks what supports each guess. A reading with a doubt is refused if
the doubtful part was guessed, and gets a warning if the user asked for it.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..sheets import names
from ..sheets.cells import is_figure, is_verdict, outcome_of
from ..sheets.ledger import Ledger
from ..sheets.names import Role, has_word, speaks_of_loss
from ..sheets.options import KEEP_LEVELS, Options, Way
from ..sheets.sheet import Column, Content, Sheet, listing, quoted
from ..trace import OFF, ON, WARNING
from . import support
from .counters import distinct
from .layout import Layout, has_gaps, other_keys
from .outcomes import is_binary
from .table import Placed
from .users import may_name_users

_STRAYS = 0.05  # of the lines: more that cannot be read show that the layout is another
_MOST_ROWS_A_SLOT = 1.1  # in a table
_MOST_ROWS_A_PACKET = 2  # in a log
_MOST_COPIES = 4  # of a whole row, which then count as one
_MOST_CODES = 20  # distinct values, in a column of outcomes
_KINDS_OF_ROW = "dir|direction|cell|cc|pci|enb|gnb|event"


class Case(NamedTuple):
    """A reading, with all that led to it."""

    sheet: Sheet
    layout: Layout
    options: Options
    placed: Placed
    ledger: Ledger


class Doubt(NamedTuple):
    """What speaks against a reading, whether the user `asked` for that, and the `ways` out."""

    reason: str
    asked: object
    ways: Sequence[Way] = ()


def judge(case: Case) -> list[str]:
    """Return a reading's notes and warnings, or refuse it."""
    warnings = []
    for doubt in (doubt for check in _CHECKS for doubt in check(case)):
        if case.ledger.strict or not doubt.asked:
            raise case.sheet.error(0, doubt.reason, *doubt.ways)
        warnings.append(WARNING + doubt.reason)
    return list(dict.fromkeys([*case.sheet.notes, *case.ledger.notes, *warnings]))


def _skipped(case: Case) -> Iterator[Doubt]:
    """Only a few stray lines may be skipped, and none that may tell of a loss."""
    sheet, layout, options, placed, ledger = case
    lines = sorted(ledger.skipped)
    if options.skip_bad_lines:
        where = f": line {listing(lines)}" if lines else ""
        ledger.notes.append(f"skipped {len(lines):,} bad line{'s' * (len(lines) != 1)}{where}")
    counted = layout.log and (options.slot_column or (layout.clock and layout.clock.role))
    asked = options.outcome_column or counted or sheet.all_outcomes
    telling = [
        x for x, n in Counter(ledger.texts).items() if n > 2 or is_figure(x) or speaks_of_loss(x)
    ]
    if len(lines) > max(3, _STRAYS * len(sheet)):
        yield Doubt(f"{len(lines):,} lines do not fit this layout, too many for strays", asked)
    elif telling and not layout.log:
        yield Doubt(f"the lines that were skipped hold {telling[0]!r}, which may be data", asked)
    if ledger.ways and len(sheet) == 1:
        yield Doubt("this is one record, which holds lists of records", False)
    rows = np.bincount(placed.users) if layout.who and len(sheet) > 50 else np.zeros(0)
    if lone := [placed.names[user] for user in np.flatnonzero(rows[: len(placed.names)] == 1)]:
        sheet.notes.append(f"a user with one row may be a mistyped name: {listing(lone)}")


def _pairs(case: Case) -> Iterator[Doubt]:
    """Rows for requests and rows for replies are neither two users nor all arrivals."""
    sheet, layout, options, *_ = case
    for column in () if options.names_outcomes else (*layout.who, *layout.unused(sheet)):
        values = set(column.sample) if column.content != Content.FIGURES else set()
        replies = tuple(sorted(x for x in values if has_word(x, names.REPLY_WORDS)))
        if replies and any(has_word(x, names.SENT_WORDS) for x in values.difference(replies)):
            way = {"kind": "log", "outcome_column": sheet.option(column), "on": replies}
            reason = f"column {column.name!r} seems to tell requests from replies"
            if not layout.outcomes and options.user_column != sheet.option(column):
                yield Doubt(reason, options.user_column, [way | {"user_column": "none"}])


def _unnamed(case: Case) -> list[Column]:
    """Return the columns of outcomes that nothing but their values speaks for."""
    sheet = case.sheet
    if sheet.all_outcomes or len(sheet.columns) == 1 or len(sheet) < support.LEAST_ROWS:
        return []
    return [x for x in case.layout.outcomes if not (x.known_role or support.is_named_outcome(x))]


def _idle(case: Case) -> Iterator[Doubt]:
    """A setting or an idle count is no user, unless it is named as a real one is."""
    _, layout, options, placed, _ = case
    columns, asked = layout.outcomes, options.outcome_column or (options.users and not layout.who)
    several, idle = len(columns) > 1, []
    for column in _unnamed(case):
        if options.threshold is None:
            measured = several and not asked and len(column.labels.names) > _MOST_CODES
            weak = measured or (column.content != Content.TEXT and support.is_idle(column))
        else:
            divided = not several or np.ptp(placed.states[:, columns.index(column)]) > 0
            weak = not divided and options.threshold != KEEP_LEVELS
        idle += [column] if weak else []
    stems = {support.stem_of(column) for column in set(columns).difference(idle)}
    if idle := [column for column in idle if support.stem_of(column) not in stems]:
        reason = f"neither the names nor the values of {quoted(idle)} show them to be outcomes"
        yield Doubt(reason if asked else f"{reason}. If they are, give --outcome-column", asked)


def _bits(case: Case) -> Iterator[Doubt]:
    """A column of 0 and 1 may be a flag, or a code in which 0 is the success."""
    sheet, layout, options, placed, _ = case
    if options.on or options.off or options.threshold is not None:
        return
    bits = [x for x in _unnamed(case) if not any(map(is_verdict, set(x.sample)))]
    coded = [x for x in bits if has_word(x.name, names.CODE_WORDS)]
    if coded and (placed.states == OFF).sum() > (placed.states == ON).sum():
        reason = f"{quoted(coded)} is mostly 0, which may be the code of a success"
        yield Doubt(reason, options.outcome_column, [{"on": ("0",)}, {"on": ("1",)}])
    if options.outcome_column or options.users or all(column.role for column in bits):
        return
    others = layout.unused(sheet)
    if sum(map(support.is_measurement, others)) >= len(layout.outcomes):
        yield Doubt(f"beside measurements, {quoted(bits)} may be any flag", False)
    if layout.clock and options.kind == "auto":
        others.append(layout.clock)
    for column in others:
        if len(layout.outcomes) == 1 and has_gaps(column, sheet, layout.who):
            log = {"kind": "log", "slot_column": sheet.option(column)}
            table = {"kind": "table", "outcome_column": sheet.option(*bits)}
            reason = f"{column.name!r} may count packets, and {quoted(bits)} be a flag"
            yield Doubt(reason, False, [log, table])


def _levels(case: Case) -> Iterator[Doubt]:
    """No placeholder counts as a good level, and a cost is not taken for a gain."""
    options, sign = case.options, -1 if case.options.lower_is_better else 1
    if (threshold := options.threshold) is None:
        return
    for column in case.layout.outcomes:
        odd = [x for x in support.placeholders(column) if sign * x >= sign * threshold]
        if odd and not (options.off or options.unobserved or column.known_role):
            values = tuple(f"{x:.0f}" for x in odd)
            reason = (
                f"{listing(values)} is far from the other levels of {column.name!r}. Does it stand "
                "for no signal (--off) or no reading (--unobserved)? If neither, give --off none"
            )
            yield Doubt(reason, False, [{"off": values}, {"unobserved": values}])
        below = np.unique(column.numbers[column.numbers < threshold])
        # A delay's one value below all the others is a timeout.
        if sign > 0 and support.is_cost(column) and len(below) > support.is_delay(column):
            reason = f"high values of {column.name!r} count as ON, but lower seems to be better"
            yield Doubt(reason, options.outcome_column, [{"lower_is_better": True}])


def _clock(case: Case) -> Iterator[Doubt]:
    """A gap is a loss only in a counter of packets. In a clock, nothing may have been sent."""
    sheet, layout, options, placed, _ = case
    if not (layout.log and (clock := layout.clock)) or not (placed.states == OFF).any():
        return
    ways = [{"kind": "table"}] * bool(layout.outcomes) + [{"kind": "log"}]
    reason = f"{clock.name!r} looks like a clock, so its gaps may be idle slots and not losses"
    framed = support.is_frame_number(clock)
    radio = any(has_word(x.name, names.RADIO_TIME_WORDS) for x in sheet.columns if x is not clock)
    if (framed and radio) or (support.tells_time(clock) and clock.role != Role.SLOT):
        hint = "" if options.kind == "log" else ". If they are losses, give --kind log"
        yield Doubt(reason + hint, options.kind == "log", ways)
    elif options.kind != "log" and (clock.role == Role.SLOT or (framed and layout.outcomes)):
        yield Doubt(reason, False, ways)
    named = not clock.named or clock.role or has_word(clock.name, names.COUNTER_WORDS)
    if not (named or options.kind == "log" or options.slot_column):
        yield Doubt(f"{clock.name!r} rises, but is not named as a packet counter", False, ways)


def _merged(case: Case) -> Iterator[Doubt]:
    """Rows that fall into one slot are copies: alike, or receptions of a packet side by side."""
    sheet, layout, options, placed, _ = case
    cells = (placed.slots * len(placed.names) + placed.users)[placed.used]
    if (np.diff(cells) > 0).all() or len(cells) == (kept := len(distinct(cells))):
        return
    sheet.notes.append(f"duplicates are counted once: {len(cells) - kept:,} of {len(cells):,} rows")
    most = _MOST_ROWS_A_PACKET if layout.log else _MOST_ROWS_A_SLOT
    if len(cells) <= most * kept + 2:
        return
    content = np.zeros(len(cells), dtype=np.int64)
    for column in sheet.columns:
        codes = content * len(column.labels.names) + column.labels.codes[placed.used]
        content = np.unique(codes, return_inverse=True)[1]
    different = int(content.max()) + 1
    if layout.log and layout.clock and layout.clock.role == Role.SEQUENCE and not layout.who:
        different = 1 + int(np.count_nonzero(np.diff(cells)))
    if max(different, len(cells) / _MOST_COPIES) > most * kept + 2:
        reason = f"{len(cells):,} rows fall into only {kept:,} slots, and are not copies"
        yield Doubt(reason, options.slot_column, other_keys(sheet, layout))


def _mixed(case: Case) -> Iterator[Doubt]:
    """The rows of one user are of one link."""
    sheet, layout, options, placed, _ = case
    slotted = layout.clock and not support.tells_time(layout.clock)
    slotted = slotted or (layout.clock and layout.clock.role == Role.SLOT)
    for column in layout.unused(sheet) if len(sheet) >= support.LEAST_ROWS else ():
        if has_word(column.name, _KINDS_OF_ROW) and len(values := column.labels.names) > 1:
            sheet.notes.append(f"the rows of {column.name!r} {listing(values)} are merged")
        elif not (slotted or layout.who or options.user_column) and _take_turns(column):
            who = {"user_column": sheet.option(column)}
            ways = [who | {"slot_column": "none", "counter": "own"}, who, {"user_column": "none"}]
            yield Doubt(f"the labels of {column.name!r} take turns, as users would", False, ways)
    heard = np.count_nonzero(placed.states == ON, axis=1) if layout.log and layout.who else None
    if heard is not None and len(placed.names) > 1 and heard.sum() > 100 and heard.max() == 1:
        sheet.notes.append(
            "no number reached two users. If each packet went to one user only, a gap is not a "
            "loss: log every packet as slot, user and outcome instead"
        )


def _take_turns(column: Column) -> bool:
    worded = column.content == Content.TEXT or column.sample[0].count(".") == 3  # or addresses
    if column.role or not worded or not may_name_users(column):
        return False
    labels, codes = column.labels
    come_round = (codes[len(labels) :] == codes[: -len(labels)]).mean() > 0.9
    return bool(come_round and (np.diff(codes) != 0).mean() > 0.5)


def _hidden_losses(case: Case) -> Iterator[Doubt]:
    """A column that is not used must not be the one that tells of the losses."""
    sheet, layout, options, placed, _ = case
    if options.names_outcomes or options.kind != "auto":
        return
    few = len(sheet) // 1000 if layout.log else 0  # a table of all packets may lack that many rows
    lossless = len(sheet) >= 10 and np.count_nonzero(placed.states == OFF) <= few
    for column in layout.unused(sheet):
        if column.role in (*names.CLOCKS, Role.FLAG) or column.content == Content.EMPTY:
            continue
        if (lossless and _may_tell(column, layout)) or (not layout.outcomes and _tells(column)):
            reason = f"column {column.name!r} may tell which packets were lost"
            yield Doubt(f"{reason}. If not, give --kind {'log' if layout.log else 'table'}", False)


def _tells(column: Column) -> bool:
    """Whether a column speaks of losses in words, or is a delay that some packets lack."""
    if column.content == Content.FIGURES:
        return support.is_delay(column) and support.has_holes(column)
    stated = column.role in names.OUTCOMES and not is_binary(column)
    values = set(column.sample)
    return len(values) > 1 and (stated or any(map(speaks_of_loss, values)))


def _may_tell(column: Column, layout: Layout) -> bool:
    """Whether a column may explain why no loss was found. A level beside each number does not."""
    values = len(column.labels.names)
    if column.content != Content.FIGURES:
        dead = layout.log and not column.role and outcome_of(column.cell(0)) == OFF
        return dead or 1 < values <= _MOST_CODES
    numbered = layout.clock is not None and layout.clock.role == Role.SEQUENCE
    level = not column.named or (numbered and column.role == Role.LEVEL)
    return support.has_holes(column) or (values > 1 and not (level or support.tells_time(column)))


_CHECKS = (_skipped, _pairs, _idle, _bits, _levels, _clock, _merged, _mixed, _hidden_losses)
