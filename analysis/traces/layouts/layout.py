"""What each column of a sheet is for. Where two readings are plausible, the sheet is refused."""

import re
from dataclasses import dataclass

import numpy as np

from ....kernels.arrays import Ints
from ..sheets.cells import is_figure, matches, outcome_of, parse_numbers, parse_times
from ..sheets.names import Role, letters_of, tells_of_every_packet
from ..sheets.options import Options
from ..sheets.sheet import PATTERN_HINT, Column, Content, Sheet, listing, quoted
from ..trace import OFF, UNOBSERVED
from .counters import distinct, share_of_gaps, steps_within
from .outcomes import candidates, is_binary, narrow_down, read_outcomes, varies
from .users import named_users, unnamed_users

_CLOCKS = (Role.SLOT, Role.SEQUENCE, Role.TIME, Role.INDEX)
_EPOCH_SECONDS = 10**9  # beside a smaller counter, numbers above this are times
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


def lay_out(sheet: Sheet, options: Options) -> Layout:
    clocks = [] if sheet.transposed and sheet.columns[0].name != "slot" else _clocks(sheet)
    told_clock = options.slot_column is not None
    if options.slot_column is not None:
        clock = next(iter(sheet.find(options.slot_column, "--slot-column")), None)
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
        outcomes = _without_riders(sheet, clock, who, _without_settings(outcomes, free), options)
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
        raise sheet.error(
            0,
            "no column holds outcomes (0/1, ACK/NACK, true/false). Give the values that mean "
            "success with --on, or the least signal level that does with --threshold. If every "
            "row is a packet that arrived, give --kind log",
        )
    if log and not clock:
        raise sheet.error(0, "a log needs sequence numbers: name their column with --slot-column")
    if len(outcomes) > 1 and (log or who):
        raise sheet.error(
            0, f"a row has one outcome, not {quoted(outcomes)}: name one with --outcome-column"
        )
    if clock and not outcomes and options.kind == "auto" and not options.outcome_column:
        _refuse_hidden_losses(sheet, clock, who)
    return Layout(clock, who, outcomes, log)


def _without_settings(columns: list[Column], free: list[Column]) -> list[Column]:
    """Among measurements, a column of one number is a setting, unless named like the users."""
    stems = {re.sub(r"\d", "", x.name) for x in columns if varies(x)}
    if not any(x.named and x.content == Content.FIGURES for x in free):
        return columns
    return [
        x
        for x in columns
        if re.sub(r"\d", "", x.name) in stems
        or x.role in (Role.OUTCOME, Role.CHECK)
        or not x.sample[0].isdecimal()
    ]


def _named_as_outcome(sheet: Sheet, column: Column | None, options: Options) -> bool:
    return column in sheet.find(options.outcome_column or "none", "--outcome-column")


def _clocks(sheet: Sheet) -> list[Column]:
    # A short slot column is all 0 and 1, but so is a user that happens to be called "t".
    return [
        column
        for column in sheet.with_role(*_CLOCKS)
        if column.content != Content.OUTCOMES or len(column.labels.names) > min(2, len(sheet) - 1)
    ]


def _best_clock(sheet: Sheet, clocks: list[Column]) -> Column:
    """Among several counters, the sender's has gaps, where the receiver's numbers its rows."""
    counters = [column for column in clocks if column.role == Role.SEQUENCE]
    if clocks[0].role != Role.SEQUENCE or len(counters) == 1:
        return clocks[0]
    counters = [x for x in counters if letters_of(x.name) != "fcntdown"] or counters
    gapped = [column for column in counters if not _numbers_rows(column)] or counters[:1]
    gapped = [x for x in gapped if _is_counter(x, sheet)] or gapped
    first = np.diff(gapped[0].whole_numbers)
    if all(np.array_equal(first, np.diff(x.whole_numbers), equal_nan=True) for x in gapped[1:]):
        return gapped[0]
    plainly = [x for x in gapped if any(word in letters_of(x.name) for word in ("seq", "fcnt"))]
    if len(plainly) == 1:
        return plainly[0]
    raise sheet.error(
        0, f"{quoted(gapped)} all look like sequence numbers: name the one with --slot-column"
    )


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
    gaps = _gaps(clock, who)
    if clock.role is None:
        if clock.named or len(columns) > 1 or not any(map(is_figure, columns[0].sample)):
            return columns
        odd = sum(outcome_of(x) is None and is_figure(x) for x in columns[0].labels.names)
        levels = odd > (gaps <= _FEW_GAPS) or (gaps > 0.1 and not varies(columns[0]))
        return [] if levels else columns
    if gaps > _FEW_GAPS:  # a count of 1 to 3 beside a log's numbers is no outcome
        columns = [x for x in columns if x.role or is_binary(x) or x.sample[0].isalpha()]
    telling = [x for x in columns if varies(x) or (not gaps and _all_lost(sheet, x))]
    if named := [x for x in telling if x.role in (Role.OUTCOME, Role.CHECK)]:
        checks = [column for column in named if column.role == Role.CHECK]
        return named if who or (gaps > _FEW_GAPS and checks == named) else columns
    if not telling or (who and gaps > _FEW_GAPS):
        return []
    if gaps <= _FEW_GAPS:
        return columns
    raise sheet.error(
        0,
        f"column {clock.name!r} has gaps, and column {telling[0].name!r} looks like outcomes. "
        "If a gap is a loss, give --kind log; if the outcomes are what counts, --kind table",
    )


def _all_lost(sheet: Sheet, column: Column) -> bool:
    # In a packet's header, "ack" is a bit that is mostly 0.
    if column.role != Role.OUTCOME or letters_of(column.name) == "ack" or not is_binary(column):
        return False
    return bool((read_outcomes(sheet, column, Options()) == OFF).any())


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
        return gaps > 0 or clock.role == Role.SEQUENCE
    if clock.role is None:
        unclear = gaps > 0.1 and not clock.named and any(map(is_figure, outcome.sample))
    else:
        header_bit = letters_of(outcome.name) == "ack" and "fcnt" in letters_of(clock.name)
        sent = tells_of_every_packet(outcome.name) or any(
            map(tells_of_every_packet, outcome.labels.names[:20])
        )
        unclear = gaps > _FEW_GAPS and (header_bit or not sent)
    if unclear:
        raise sheet.error(
            0,
            f"{clock.name!r} has gaps, and {outcome.name!r} looks like outcomes. If a gap is a "
            f"loss, give --kind log, with --outcome-column {outcome.as_option} if a packet that "
            "has a row can have failed too. If nothing was sent in the gaps, give --kind table",
        )
    return False


def _counter(sheet: Sheet, clocks: list[Column], who: list[Column]) -> Column:
    """Return the column of a log's sequence numbers."""
    if counters := [column for column in clocks if column.role == Role.SEQUENCE]:
        return _best_clock(sheet, counters)
    if clocks and clocks[0].role == Role.SLOT:
        return clocks[0]
    found = [
        column
        for column in sheet.columns
        if column.content == Content.FIGURES
        and column not in who
        and column.role in (None, Role.INDEX)
        and (parse_numbers(column.cells[:200], whole=True) >= 0).mean() > 0.8
        and not matches(column.cells[:200], r"^0[.,]\d*[1-9]").any()  # 1.500 is then no thousands
        and _is_counter(column, sheet)
    ]
    if len(found) > 1:
        counts = {column: len(distinct(_readable(column, [])[0])) for column in found}
        found = [column for column in found if 2 * counts[column] > max(counts.values())]
        found = [x for x in found if not _readable(x, [])[0].min() > _EPOCH_SECONDS] or found
    if len(found) > 1:
        found = [x for x in found if x.role != Role.INDEX and not _numbers_rows(x)] or found[:1]
    if len(found) == 1:
        return found[0]
    if found:
        raise sheet.error(
            0, f"{quoted(found)} all look like sequence numbers: name the one with --slot-column"
        )
    raise sheet.error(
        0,
        f"none of {quoted(sheet.columns)} holds outcomes (0/1, ACK/NACK, true/false) or counts "
        "upward. For signal levels, give the least that is ON with --threshold. For other "
        "outcomes, give those that mean success with --on. For sequence numbers, name their "
        "column with --slot-column, and give --kind log. If a row without a number is a loss, give "
        f"--threshold with a level below all. {PATTERN_HINT}",
    )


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


def _is_counter(column: Column, sheet: Sheet) -> bool:
    """Whether numbers count packets. Signal levels go up and down, and come again and again."""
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


def _refuse_hidden_losses(sheet: Sheet, clock: Column, who: list[Column]) -> None:
    """Refuse a log whose losses seem to be told in another column, and not by its gaps."""
    unused = [
        column
        for column in sheet.columns
        if column is not clock and column not in who and column.role not in (*_CLOCKS, Role.FLAG)
    ]
    gapless = bool(unused) and len(sheet) >= 10 and _gaps(clock, who) <= _FEW_GAPS / 10
    for column in unused:
        if remedy := _how_to_read_losses(column, clock, gapless):
            raise sheet.error(
                0,
                f"column {column.name!r} may tell which packets were lost. {remedy}, and "
                f"--outcome-column {column.as_option}. If every row is a packet that arrived, give "
                "--kind log",
            )


def _how_to_read_losses(column: Column, clock: Column, gapless: bool) -> str:
    """Return the way to read a column as outcomes, or "" if it does not look like them."""
    stated = column.role in (Role.OUTCOME, Role.CHECK)
    if not (stated or gapless) or column.content == Content.EMPTY or len(column.labels.names) < 2:
        return ""
    values = column.labels.names
    if column.content == Content.FIGURES and gapless:
        blanks = [x for x in values if outcome_of(x) in (OFF, UNOBSERVED) and not is_figure(x)]
        if column.among(*blanks).mean() > _FEW_GAPS:
            least = np.nanmin(parse_numbers(column.cells, rising=False), initial=0)
            return f"If a row without a number is a loss, give --threshold {np.floor(least):.0f}"
        if clock.role != Role.SEQUENCE and column.named:
            return "If it holds signal levels, give the least that is ON with --threshold"
    strange = stated and column.content != Content.FIGURES and not is_binary(column)
    few_words = gapless and len(values) <= 8 and (stated or column.content == Content.TEXT)
    if strange or few_words:
        return (
            f"If so, give those of {listing([repr(x) for x in values])} that mean success with --on"
        )
    return ""
