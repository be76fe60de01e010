"""What speaks for or against a use of a column, beyond its cells being readable that way."""

import re

import numpy as np

from ..sheets import names
from ..sheets.cells import is_verdict, parse_numbers, spelling_of
from ..sheets.names import Role, has_word, letters_of, marks_loss
from ..sheets.sheet import Column, Content

LEAST_ROWS = 20  # below which a column may be constant by chance

_EVIDENCE_ROWS = 2000
_NEARLY_ALL = 0.95
_LONGEST_CYCLE = 20  # rows: the slots of a radio's frame
_PLACEHOLDERS: tuple[int, ...] = (0, 99, 127, 128, 255, 999, 9999, 32767, 65535, 2**31 - 1)
_PLACEHOLDERS += (-1, -128, -200, -999, -9999, -32768)
_EPOCHS = (1e9, 1e12, 1e15)  # this century in seconds, milliseconds and microseconds starts here


def cycle_of(column: Column) -> int:
    """Return after how many rows a column repeats itself, which is 1 for a constant, or else 0."""
    codes = column.labels.codes
    for rows in range(1, min(_LONGEST_CYCLE, len(codes) // 10) + 1):
        if (codes[rows:] == codes[:-rows]).all():
            return rows
    return 0


def is_idle(column: Column) -> bool:
    """Whether a column is a setting, a clock's beat, or a count of what hardly ever happens."""
    if len(column.cells) < LEAST_ROWS or any(map(is_verdict, set(column.sample))):
        return False
    values = [spelling_of(cell) for cell in column.sample if cell]
    zeros = values.count(0.0) + values.count("false")
    return zeros >= _NEARLY_ALL * len(values) or (len(set(values)) < 4 and cycle_of(column) > 0)


def is_named_outcome(column: Column) -> bool:
    """Whether a name says that its column tells success from loss, as `status` alone does not."""
    if column.role in names.OUTCOMES:
        return not has_word(column.name, "status|state|result|value|on")
    said = names.names_success(column.name) or marks_loss(column.name)
    binary = {spelling_of(cell) for cell in column.labels.names[:9]} <= {0.0, 1.0, "true", "false"}
    return column.named and said and binary and cycle_of(column) == 0


def stem_of(column: Column) -> str:
    """Return what the names of like columns share, such as `channel` of `channel7`."""
    return re.sub(r"\d", "", column.name) if column.named else column.name


def is_cost(column: Column) -> bool:
    """Whether a name says that lower is better."""
    return marks_loss(column.name) or has_word(column.name, names.BAD_WORDS) or is_delay(column)


def is_delay(column: Column) -> bool:
    return has_word(column.name, names.DELAY_WORDS)


def tells_time(column: Column) -> bool:
    """Whether numbers go on when nothing is sent."""
    if column.known_role or column.role == Role.SEQUENCE:
        return False
    first = spelling_of(column.cell(0))
    dated = isinstance(first, float) and any(epoch < first < 4 * epoch for epoch in _EPOCHS)
    return dated or has_word(column.name, f"{names.TIME_WORDS}|{names.RADIO_TIME_WORDS}")


def is_frame_number(column: Column) -> bool:
    """Whether a column may number a radio's frames, and may as well number packets."""
    return not column.known_role and bool(
        re.fullmatch("frame(n[our]m?|number|idx|index)?", letters_of(column.name))
    )


def is_measurement(column: Column) -> bool:
    """Whether a column's numbers go up and down."""
    if column.content not in (Content.FIGURES, Content.OUTCOMES) or column.role in names.CLOCKS:
        return False
    numbers = parse_numbers(column.cells[:_EVIDENCE_ROWS], rising=False)
    steps = np.diff(numbers[~np.isnan(numbers)])
    return bool(10 * min((steps > 0).sum(), (steps < 0).sum()) > np.count_nonzero(steps))


def has_holes(column: Column) -> bool:
    """Whether some rows have a number, and others nothing, a word or a placeholder."""
    unread = np.isnan(column.numbers)
    return bool((unread.any() and not unread.all()) or placeholders(column))


def placeholders(column: Column) -> list[float]:
    """Return the values that stand for something else, such as 0 among levels near -100.

    Such a value is one that programs write for "none", and lies ten usual steps from all others.
    """
    values = np.unique(column.numbers[~np.isnan(column.numbers)])
    rest = values[~np.isin(values, _PLACEHOLDERS)]
    if len(rest) < 3 or (values[0] >= 0 and marks_loss(column.name)):  # no loss is a true 0
        return []
    margin = min(10 * np.median(np.diff(rest)), max(np.ptp(rest) / 2, 20))
    found = values[(values < rest[0] - margin) | (values > rest[-1] + margin)].tolist()
    timeouts = values[(values <= 0) & (values < rest[0] - 2)].tolist() * is_delay(column)
    return list(found or timeouts)
