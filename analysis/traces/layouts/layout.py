"""What each column of a sheet is for. Where two readings are plausible, the sheet is refused."""

from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Ints
from ..sheets.cells import is_figure, matches, outcome_of, parse_numbers, parse_times
from ..sheets.ledger import UnclearError
from ..sheets.names import CLOCKS, OUTCOMES, Role, letters_of, tells_of_every_packet
from ..sheets.options import KEEP_LEVELS, Options, Way
from ..sheets.sheet import Column, Content, Sheet, quoted
from .counters import distinct, share_of_gaps, steps_within
from .outcomes import candidates, is_binary, narrow_down, varies
from .support import is_idle, is_named_outcome, tells_time
from .users import may_name_users, named_users, unnamed_users

_NO_USERS = (*CLOCKS, *OUTCOMES, Role.LEVEL, Role.FLAG)
_FEW_GAPS = 0.01  # of the steps: a table may lack that many rows


@dataclass(frozen=True)
class Layout:
    """The columns that say when, for whom, and with what outcome.

    In a log, only packets that arrived have a row, so a gap in the `clock` is a loss. In a table,
    a gap is unobserved.
    """

    clock: Column | None
    who: list[Column]
    outcomes: list[Column]
    log: bool

    def unused(self, sheet: Sheet) -> list[Column]:
        used = {self.clock, *self.who, *self.outcomes}
        return [
            x for x in sheet.columns if x not in used and (x.named or x.content != Content.EMPTY)
        ]


def lay_out(sheet: Sheet, options: Options) -> Layout:
    clocks = [] if sheet.transposed and sheet.columns[0].name != "slot" else _clocks(sheet)
    told_clock = options.slot_column is not None
    if options.slot_column is not None:
        clock = next(iter(sheet.find(options.slot_column, "--slot-column")), None)
    elif options.time_format:
        timed = (
            x for x in sheet.columns if parse_times(x.cells[:9], options.time_format).max() >= 0
        )
        if not (clock := next(timed, None)):
            raise sheet.error(
                0, f"no column has times in the --time-format {options.time_format!r}"
            )
    else:
        clock = _best_clock(sheet, clocks) if clocks else _unnamed_clock(sheet)
    told_users = options.user_column is not None or sheet.transposed
    who = sheet.find(options.user_column, "--user-column") if options.user_column else []
    if not told_clock and (clock in who or _named_as_outcome(sheet, clock, options)):
        clock = None
    free = [x for x in sheet.columns if x is not clock and x not in clocks and x not in who]
    outcomes = candidates(sheet, free, options)
    if not told_users:
        who = named_users(sheet, clock, outcomes)
        who = [x for x in who if not (options.outcome_column and x in outcomes)]
        if clock and not who and not options.names_outcomes:  # users 1 and 2 look like outcomes
            who = unnamed_users(sheet, clock, [x for x in outcomes if not is_binary(x)])
        outcomes = [column for column in outcomes if column not in who]
    if options.users and not who and outcomes and all(column.named for column in outcomes):
        outcomes = [column for user in options.users for column in sheet.find(user, "user")]
    elif not options.names_outcomes and not sheet.transposed:
        idle = all(is_idle(x) and not is_named_outcome(x) for x in outcomes)
        if idle and len(sheet.columns) > 1 and not sheet.all_outcomes:
            outcomes = []
        outcomes = _without_riders(sheet, clock, who, outcomes, options)
    if not outcomes and not told_clock and options.kind != "table":
        clock = _counter(sheet, clocks, who)
    if clock and not who and not told_users and len(outcomes) < 2:
        # A first column of users in turn mostly rises, and may have been taken for the clock.
        free = [x for x in sheet.columns if x is not clock and x not in (*clocks, *outcomes)]
        who = unnamed_users(sheet, clock, free)
    if not (options.outcome_column or sheet.transposed or (options.users and not who)):
        outcomes = narrow_down(sheet, outcomes, one_user=bool(who))
    log = options.kind == "log" or (
        options.kind == "auto" and _is_log(sheet, clock, who, outcomes, options)
    )
    if not outcomes and not (log and clock):
        raise sheet.error(0, "no column holds outcomes (0/1, ACK/NACK, true/false)")
    if log and not clock:
        raise sheet.error(0, "a log needs sequence numbers: name their column with --slot-column")
    if len(outcomes) > 1 and (log or who):
        raise sheet.error(0, f"a row has one outcome, not {quoted(outcomes)}")
    return Layout(clock, who, outcomes, log)


def other_keys(sheet: Sheet, layout: Layout) -> list[Way]:
    """Return the ways to tell apart the rows that now share a slot and a user."""
    labels = [x for x in layout.unused(sheet) if x.role not in _NO_USERS and may_name_users(x)]
    ways: list[Way] = [{"user_column": sheet.option(*layout.who, x)} for x in labels[:4]]
    if not layout.log:
        clocks = [x for x in _clocks(sheet) if x is not layout.clock]
        ways += [{"slot_column": x} for x in (*map(sheet.option, clocks), "none")]
    return ways


def _which(sheet: Sheet, counters: list[Column]) -> UnclearError:
    ways = ({"slot_column": sheet.option(x)} for x in counters)
    return sheet.error(0, f"{quoted(counters)} all look like sequence numbers", *ways)


def _named_as_outcome(sheet: Sheet, column: Column | None, options: Options) -> bool:
    return column in sheet.find(options.outcome_column or "none", "--outcome-column")


def _clocks(sheet: Sheet) -> list[Column]:
    # A short slot column is all 0 and 1, but so is a user that happens to be called "t".
    return [
        column
        for column in sheet.with_role(*CLOCKS)
        if column.content != Content.OUTCOMES or len(column.labels.names) > min(2, len(sheet) - 1)
    ]


def _best_clock(sheet: Sheet, clocks: list[Column]) -> Column:
    """Among several counters, the sender's has gaps, where the receiver's numbers its rows."""
    counters = [column for column in clocks if column.role == Role.SEQUENCE]
    if clocks[0].role != Role.SEQUENCE or len(counters) == 1:
        return clocks[0]
    gapped = [column for column in counters if not _numbers_rows(column)] or counters[:1]
    gapped = [x for x in gapped if is_counter(x, sheet)] or gapped
    first = np.diff(gapped[0].whole_numbers)
    if all(np.array_equal(first, np.diff(x.whole_numbers), equal_nan=True) for x in gapped[1:]):
        return gapped[0]
    raise _which(sheet, gapped)


def _unnamed_clock(sheet: Sheet) -> Column | None:
    """Return the first column, if it counts upward beside others."""
    filled = [column for column in sheet.columns[:20] if column.content != Content.EMPTY]
    if len(filled) < 2 or sheet.transposed or filled[0].content != Content.FIGURES:
        return None
    if np.isnan(parse_times(filled[0].cells[:1000])).mean() > 0.2:  # times in an unknown form
        return None
    steps = np.diff(parse_numbers(filled[0].cells[:1000]))
    back, forward = (steps < 0).sum(), (steps > 0).sum()
    rises = back <= 0.25 * (len(steps) + 1) and 2 * back <= forward
    return filled[0] if rises and filled[0].role is None else None


def _readable(column: Column, who: list[Column]) -> tuple[Ints, Ints]:
    """Return a counter's numbers and their users, leaving bad cells to be refused later."""
    rows = column.whole_numbers >= 0
    users = np.zeros(len(rows), dtype=np.int64)
    for labelled in who:
        users = users * len(labelled.labels.names) + labelled.labels.codes
    return column.whole_numbers[rows].astype(np.int64), users[rows]


def _gaps(clock: Column, who: list[Column]) -> float:
    return share_of_gaps(*_readable(clock, who))


def _counts_packets(clock: Column | None) -> bool:
    if clock is None or clock.role not in (Role.SEQUENCE, None):
        return False
    return clock.role == Role.SEQUENCE or _steps_by_one(_readable(clock, [])[0], len(clock.cells))


def _without_riders(
    sheet: Sheet, clock: Column | None, who: list[Column], columns: list[Column], options: Options
) -> list[Column]:
    """Leave out the flags and low signal levels that ride along with sequence numbers."""
    if options.kind == "log":
        return [column for column in columns if column.role == Role.CHECK]
    if options.kind == "table" or not columns or not clock or not _counts_packets(clock):
        return columns
    gapped = _gaps(clock, who) > _FEW_GAPS
    if clock.role is None:  # low levels, of which some are 0 and 1
        odd = [x for x in columns[0].labels.names if outcome_of(x) is None and is_figure(x)]
        return [] if len(columns) == 1 and not clock.named and len(odd) > (not gapped) else columns
    # In a packet's header, "ack" is a bit that is mostly 0.
    steady = [x for x in columns if is_named_outcome(x) and letters_of(x.name) != "ack"]
    if not gapped:
        return columns if steady or any(map(varies, columns)) else []
    # A count of 1 to 3 beside a log's numbers is no outcome.
    worded = [x for x in columns if x.role or (not who and (is_binary(x) or x.sample[0].isalpha()))]
    return [x for x in worded if varies(x)]


def _is_log(
    sheet: Sheet, clock: Column | None, who: list[Column], outcomes: list[Column], options: Options
) -> bool:
    """Whether a gap in the clock is a loss."""
    if not outcomes:
        return True
    if len(outcomes) > 1 or clock is None or not _counts_packets(clock):
        return False
    (outcome,), gaps = outcomes, _gaps(clock, who)
    if outcome.role == Role.CHECK or any("crc" in cell.casefold() for cell in outcome.sample):
        return gaps > 0
    if options.threshold is not None:
        return options.threshold != KEEP_LEVELS and (gaps > 0 or clock.role == Role.SEQUENCE)
    header_bit = letters_of(outcome.name) == "ack" and "fcnt" in letters_of(clock.name)
    sent = any(map(tells_of_every_packet, [outcome.name, *outcome.labels.names[:20]]))
    if clock.role and gaps > _FEW_GAPS and (header_bit or not sent):
        both = {"kind": "log", "outcome_column": sheet.option(outcome)}
        ways = [both, {"kind": "table"}, {"kind": "log"}]
        reason = f"gaps in {clock.name!r} may be losses, and {outcome.name!r} looks like outcomes"
        raise sheet.error(0, reason, *(ways if outcome.role else reversed(ways)))
    return False


def _counter(sheet: Sheet, clocks: list[Column], who: list[Column]) -> Column:
    """Return the column of a log's sequence numbers."""
    if counters := [column for column in clocks if column.role == Role.SEQUENCE]:
        return _best_clock(sheet, counters)
    named = (None, Role.INDEX, Role.SLOT)
    found = [x for x in sheet.columns if x not in who and x.role in named and is_counter(x, sheet)]
    found = [x for x in found if not tells_time(x)] or found or sheet.with_role(Role.SLOT)
    if len(found) > 1:
        counts = {column: len(distinct(_readable(column, [])[0])) for column in found}
        found = [column for column in found if 2 * counts[column] > max(counts.values())]
        found = [x for x in found if not _numbers_rows(x)] or found[:1]
    if len(found) > 1:
        raise _which(sheet, found)
    if not found:
        raise sheet.error(
            0, "no column holds outcomes (0/1, ACK/NACK, true/false) or counts upward"
        )
    return found[0]


def has_gaps(column: Column, sheet: Sheet, who: list[Column]) -> bool:
    """Whether a column may count packets, of which some were lost."""
    return not tells_time(column) and is_counter(column, sheet) and _gaps(column, who) > _FEW_GAPS


def _numbers_rows(column: Column) -> bool:
    return bool((np.diff(column.whole_numbers) == 1).all())


def _steps_by_one(numbers: Ints, rows: int) -> bool:
    """Whether numbers are whole and move by a unit step, which times with jitter do not."""
    gaps = np.diff(distinct(numbers))
    if len(numbers) < 0.8 * rows or len(gaps) < 10:
        return len(numbers) >= 0.8 * rows
    steps = gaps / np.gcd.reduce(gaps)
    sparse = steps.min() <= 10 and steps.std() > 0.6 * steps.mean()  # no two in a row arrived
    return bool((steps.min() == 1 or sparse) and np.median(steps) < 100)


def is_counter(column: Column, sheet: Sheet) -> bool:
    """Whether numbers count packets. Signal levels go up and down, and come again and again."""
    top = column.cells[:200]
    whole = (parse_numbers(top, whole=True) >= 0).mean() > 0.8
    if column.content != Content.FIGURES or not whole or matches(top, r"^0[.,]\d*[1-9]").any():
        return False  # beside 0.250, 1.500 is no thousands
    numbers, alone = _readable(column, [])
    if len(distinct(numbers)) < 2 or not _steps_by_one(numbers, len(sheet)):
        return False
    few = [x for x in sheet.columns[:20] if x is not column and len(set(x.sample)) <= 64]
    for users in (alone, *(_readable(column, [x])[1] for x in few)):
        steps = steps_within(numbers, users)
        moves = steps[steps != 0]
        if len(moves) >= len(numbers) / (4 if users.any() else 64) and (
            max((moves > 0).mean(), (moves < 0).mean()) >= 0.75
        ):
            return True
        # In any order, a user's numbers are all different and lie close together.
        pairs = distinct((numbers - numbers.min()) * (users.max() + 1) + users)
        close = np.median(np.diff(distinct(numbers))) <= 2 and len(pairs) >= 0.97 * len(numbers)
        if close and len(numbers) >= 20 and len(distinct(users)) <= min(8, len(numbers) / 10):
            return True
    nearly_sorted = np.abs(np.argsort(numbers) - np.arange(len(numbers))).max() <= 1
    return bool(nearly_sorted and len(distinct(numbers)) == len(numbers))
