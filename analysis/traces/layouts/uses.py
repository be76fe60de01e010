"""What each column of a refused file could be, and the options that would read it so."""

import math
from collections import Counter
from enum import Enum

import numpy as np

from ..sheets import names
from ..sheets.cells import is_figure, is_verdict, outcome_of
from ..sheets.names import Role
from ..sheets.options import Way
from ..sheets.sheet import Column, Content, Sheet
from ..trace import OFF, ON
from . import support
from .layout import is_counter
from .outcomes import is_binary
from .users import may_name_users

_MOST_WORDS = 8
_CLEAR_GAP = 0.1  # of the levels' range


class Use(Enum):
    """The uses that can tell of losses come first, the likelier first."""

    OUTCOMES = "outcomes"
    LOSSES = "a count or a share of losses"
    HOLES = "a measurement that some packets lack"
    COUNTER = "a packet counter"
    BITS = "outcomes, or a flag"
    LEVELS = "signal levels"
    WORDS = "outcomes, or users"
    NUMBERS = "a measurement"
    USERS = "users"
    TIMES = "times or slots"
    IDLE = "a setting, a flag, or nearly always 0"
    OTHER = "-"


def use_of(column: Column, sheet: Sheet) -> Use:
    """Return the first use that fits a column."""
    values = set(column.labels.names[:100]) - {""}
    numeric = np.isfinite(column.numbers).mean() > 0.1
    binary, named = is_binary(column), support.is_named_outcome(column)
    wavy, few = support.is_measurement(column), len(values) <= _MOST_WORDS
    share = numeric and names.marks_loss(column.name) and np.nanmax(column.numbers) <= 1
    timed = column.role == Role.TIME or support.tells_time(column)
    # A column of 0 and 1 called "link" may be that link's outcomes.
    link = binary and wavy and not sheet.with_role(*names.OUTCOMES)
    users = [] if link else sheet.with_role(Role.SENDER, Role.RECEIVER, Role.USER)
    holes = support.has_holes(column)
    rising = not (wavy or (holes and column.named and column.role not in names.CLOCKS))
    worded = not wavy and any(_meaning(x) in (ON, OFF) for x in values if not is_figure(x))
    fits = {
        Use.OTHER: column.content == Content.EMPTY,
        Use.USERS: column in users or (may_name_users(column) and support.cycle_of(column) > 1),
        Use.IDLE: column.role == Role.FLAG or (support.is_idle(column) and not (named or share)),
        Use.LOSSES: names.marks_loss(column.name) and wavy and not binary,
        Use.OUTCOMES: few and (named or worded or column.role in names.OUTCOMES),
        Use.BITS: column.content == Content.OUTCOMES and len(values) <= 3,
        Use.TIMES: (timed and rising) or (column.content == Content.FIGURES and not numeric),
        Use.COUNTER: is_counter(column, sheet) and not (timed or support.is_frame_number(column)),
        Use.LEVELS: column.role == Role.LEVEL and numeric,
        Use.HOLES: holes,
        Use.WORDS: few and not numeric,
        Use.NUMBERS: wavy,
    }
    return next((use for use in fits if fits[use]), Use.OTHER)


def ways_to_use(use: Use, columns: list[Column], sheet: Sheet) -> list[Way]:
    """Return the ways to read columns of one use. Those that are alike are a user each."""
    if use == Use.COUNTER:
        return [{"slot_column": sheet.option(x), "kind": "log"} for x in columns]
    groups: dict[str, list[Column]] = {}
    for column in columns:
        # Outcomes under any names, and unnamed columns with holes, go together.
        bare = use in (Use.OUTCOMES, Use.BITS) and not names.names_success(column.name)
        together = not column.role and (bare or (use == Use.HOLES and not column.named))
        groups.setdefault("" if together else support.stem_of(column), []).append(column)
    if use == Use.BITS:  # each may also be the outcome among flags
        groups |= {f" {n}": [column] for n, column in enumerate(columns)}
    return [
        {"outcome_column": sheet.option(*group)} | meaning
        for group in groups.values()
        for meaning in _meanings(use, group)
    ]


def _meanings(use: Use, columns: list[Column]) -> list[Way]:
    """Return the ways to tell ON from OFF in some columns."""
    if all(map(is_binary, columns)):
        return [{}]
    if use == Use.LOSSES:
        return [{"threshold": 0.0, "lower_is_better": True}]
    if use in (Use.OUTCOMES, Use.BITS, Use.WORDS):
        counts = Counter(x for column in columns for x in column.sample)
        # Under a name such as "lost", false is the success.
        wanted = OFF if names.marks_loss(columns[0].name) else ON
        if good := tuple(x for x in counts if _meaning(x) == (ON if is_verdict(x) else wanted)):
            return [{"on": good}]
        common = [x for x, _ in counts.most_common(1 if is_figure(columns[0].cell(0)) else 2)]
        return [{"on": (x,)} for x in common if is_figure(x) or _meaning(x) is None]
    numbers = np.concatenate([column.numbers for column in columns])
    odd = sorted({x for column in columns for x in support.placeholders(column)})
    levels = np.sort(numbers[np.isfinite(numbers) & ~np.isin(numbers, odd)])
    cells = {cell for column in columns for cell in column.sample if not is_figure(cell)}
    marks = (*(f"{x:.0f}" for x in odd), *sorted(x for x in cells if outcome_of(x) is None))
    off = [{"off": marks}] if 0 < len(marks) <= _MOST_WORDS else []
    if use == Use.HOLES and off:
        return off
    ways: list[Way] = [{"threshold": min(math.floor(levels[0]), 0.0)}] * any(np.isnan(numbers))
    if use != Use.HOLES:
        ways.append({"threshold": _cut(levels), "lower_is_better": support.is_cost(columns[0])})
    return ways + off


def _meaning(cell: str) -> int | None:
    """Return what a cell says, or what a word in it does, as in `ping OK!`."""
    if (outcome := outcome_of(cell)) is not None:
        return outcome
    if names.speaks_of_loss(cell):
        return OFF
    good = names.has_word(cell, "ok|success|reply") and not names.has_word(cell, "not?")
    return ON if good else None


def _cut(levels: np.ndarray) -> float:
    """Return a round level in a clear gap between sorted levels, or else their median."""
    inner = levels[len(levels) // 50 : len(levels) - len(levels) // 50]
    at = int(np.diff(inner, append=inner[-1]).argmax())
    low, high = inner[at], inner[min(at + 1, len(inner) - 1)]
    if high - low <= _CLEAR_GAP * np.ptp(inner):
        return float(f"{np.median(levels):.3g}")
    rounded = (round(float(low + high) / 2, digits) for digits in range(16))
    return next((x for x in rounded if low < x < high), float(high))
