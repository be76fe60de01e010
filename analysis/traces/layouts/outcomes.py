"""The outcomes of a trace: which columns hold them, and what each cell says."""

import math

import numpy as np

from ..sheets.cells import is_figure, is_verdict, outcome_of, spelling_of
from ..sheets.names import OUTCOMES, Role, level_named, marks_loss, names_success
from ..sheets.options import KEEP_LEVELS, Options
from ..sheets.sheet import Column, Content, Sheet, listing, quoted
from ..trace import OFF, ON, UNOBSERVED, States

_NO_OUTCOME = 2


def is_binary(column: Column) -> bool:
    """Whether every cell is an outcome or empty."""
    return all(outcome_of(cell) is not None for cell in column.labels.names)


def varies(column: Column) -> bool:
    values = {outcome_of(cell) for cell in column.labels.names}
    return len(values - {UNOBSERVED}) > 1


def candidates(sheet: Sheet, free: list[Column], options: Options) -> list[Column]:
    """Return the columns that may hold outcomes, among those that have no other use."""
    if options.outcome_column:
        return sheet.find(options.outcome_column, "--outcome-column")
    if options.threshold is not None:
        return _levels(sheet, free, options.threshold == KEEP_LEVELS)
    if options.on or options.off:
        return _holding(sheet, free, options.on or options.off)
    return [
        column
        for column in free
        if column.content == Content.OUTCOMES
        and column.role != Role.FLAG
        and (column.role != Role.LEVEL or is_binary(column))
    ]


def _levels(sheet: Sheet, free: list[Column], snr_first: bool) -> list[Column]:
    numeric = [x for x in free if x.content in (Content.FIGURES, Content.OUTCOMES)]
    levels = [x for x in numeric if x.role == Role.LEVEL] or [
        x for x in numeric if x.role in (None, Role.OUTCOME) and not is_binary(x)
    ]
    levels = [x for x in levels if snr_first and level_named(x.name) in ("snr", "sinr")] or levels
    if len({level_named(column.name) for column in levels}) != 1:
        raise sheet.error(0, f"it is not clear which of {quoted(levels or free)} holds the levels")
    return levels


def _holding(sheet: Sheet, free: list[Column], on: tuple[str, ...]) -> list[Column]:
    wanted = set(map(spelling_of, on))
    few = [x for x in free if x.role != Role.FLAG]
    holding = [x for x in few if not wanted.isdisjoint(map(spelling_of, x.labels.names))]
    if not holding:
        raise sheet.error(0, f"no column holds {listing([repr(value) for value in on])}")
    # A user that never succeeded holds only the other values of the users that did.
    others = {cell for column in holding for cell in column.labels.names}
    return [
        column
        for column in few
        if column.role != Role.LEVEL or len(holding) == 1
        if column in holding
        or (column.content != Content.EMPTY and others >= set(column.labels.names))
    ]


def narrow_down(sheet: Sheet, columns: list[Column], one_user: bool) -> list[Column]:
    """Tell a column for each user from several columns that speak of the same packet."""
    named = [column for column in columns if column.role in OUTCOMES]
    if len(columns) < 2 or not (named or one_user):
        return columns
    telling = [column for column in columns if varies(column)] or named
    if one_user and not set(telling).isdisjoint(named):
        telling = [column for column in telling if column in named]
    if len(telling) == 1 and (one_user or telling[0] in named):
        return telling
    if telling and all(column in named and is_binary(column) for column in telling):
        first, *rest = (read_outcomes(sheet, column, Options()) for column in telling)
        if all(np.array_equal(first, other) for other in rest):
            return telling[:1]
    reason = f"the columns {quoted(columns)} all look like outcomes"
    raise sheet.error(0, f"{reason}. If each is a user, name them all in --outcome-column")


def read_outcomes(sheet: Sheet, column: Column, options: Options) -> States:
    """Return ON, OFF or UNOBSERVED for each row."""
    told = {
        spelling_of(value): meaning
        for meaning, values in (
            (OFF, options.off),
            (UNOBSERVED, options.unobserved),
            (ON, options.on),
        )
        for value in values
    }
    if options.threshold is not None:
        return _thresholded(sheet, column, options.threshold, options.lower_is_better, told)
    cells, codes = column.labels
    if options.on or options.off:  # any other value is the opposite
        usual = [_other_value(x, options) for x in cells]
    else:
        inverted = _is_inverted(sheet, column)
        usual = [_meaning(cell, inverted) for cell in cells]
        if (
            inverted
            and "" in cells
            and OFF in usual
            and ON not in usual
            and column.role
            and not told
        ):
            reason = f"column {column.name!r} marks losses only, so an empty cell may be a success"
            raise sheet.error(int(column.among("").argmax()), reason, {"on": ("",)})
    meanings = [told.get(spelling_of(x), y) for x, y in zip(cells, usual, strict=True)]
    lost = (x for x, meaning in zip(cells, meanings, strict=True) if meaning == OFF)
    if options.on and (unknown := [repr(x) for x in lost if outcome_of(x) != OFF]):
        sheet.notes.append(f"these values are counted as losses: {listing(unknown)}")
    states: States = np.array(meanings, dtype=np.int8)[codes]
    expected = "0 or 1, ACK or NACK, true or false, or empty"
    sheet.require(states != _NO_OUTCOME, column, expected, outcomes=True)
    return states


def _other_value(cell: str, options: Options) -> int:
    """Return the meaning of a value that `on` and `off` do not list."""
    if outcome_of(cell) == UNOBSERVED:
        return UNOBSERVED
    if options.on:
        return _NO_OUTCOME if options.off else OFF
    return ON if is_figure(cell) or outcome_of(cell) != OFF else OFF


def _is_inverted(sheet: Sheet, column: Column) -> bool:
    """Whether 1 is a loss. A user's name may hold a word like "lost", which the others lack."""
    if not (column.named and marks_loss(column.name)):
        return False
    others = (x for x in sheet.columns if x.content == Content.OUTCOMES and x.role is None)
    return bool(column.role) or all(marks_loss(x.name) or names_success(x.name) for x in others)


def _meaning(cell: str, inverted: bool) -> int:
    outcome = outcome_of(cell)
    if outcome is None:
        return _NO_OUTCOME
    return 1 - outcome if inverted and outcome != UNOBSERVED and not is_verdict(cell) else outcome


def _thresholded(
    sheet: Sheet, column: Column, threshold: float, lower: bool, told: dict[str | float, int]
) -> States:
    levels = np.where(
        np.isin(column.numbers, [x for x in told if type(x) is float]), np.nan, column.numbers
    )
    states = (levels <= threshold if lower else levels >= threshold).astype(np.int8)
    unread = np.isnan(levels)
    all_on = states[~unread].all()
    if unread.any():
        words = Column("", column.cells.filter(unread)).labels
        meanings = [told.get(spelling_of(cell), _level_word(cell)) for cell in words.names]
        states[unread] = np.array(meanings, dtype=np.int8)[words.codes]
        sheet.require(states != _NO_OUTCOME, column, "a level", outcomes=True)
    if threshold == KEEP_LEVELS:
        return states
    if (blank := states == UNOBSERVED).any() and all_on and not told:
        states[blank] = OFF  # nothing else could be a loss
        sheet.notes.append(f"rows without a number in {column.name!r} are losses: {blank.sum():,}")
    elif not unread.all() and (all_on or ON not in states):
        sheet.notes.append(
            f"the threshold {threshold:g} does not divide the levels of {column.name!r}, which run "
            f"from {np.nanmin(levels):g} to {np.nanmax(levels):g}"
        )
    return states


def _level_word(cell: str) -> int:
    """Return the meaning of a word among levels, such as `timeout` or `-inf`."""
    if cell.casefold() == str(-math.inf) or outcome_of(cell) == OFF:
        return OFF
    return UNOBSERVED if outcome_of(cell) == UNOBSERVED else _NO_OUTCOME


def describe(sheet: Sheet, columns: list[Column], options: Options) -> str:
    """Say which columns hold the outcomes, and how they are read."""
    words = f"{'levels' if options.threshold == KEEP_LEVELS else 'outcomes'} in {quoted(columns)}"
    if options.threshold not in (None, KEEP_LEVELS):
        words += f", ON from {options.threshold:g} {'down' if options.lower_is_better else 'up'}"
    told = {"ON": options.on, "OFF": options.off, "unobserved": options.unobserved}
    words += "".join(f", {x} for {listing(list(map(repr, told[x])))}" for x in told if told[x])
    if options.on or options.off or options.threshold is not None:
        return words
    if inverted := [column for column in columns if _is_inverted(sheet, column)]:
        return f"{words}, with 1 for a loss" + (f" in {quoted(inverted)}" * (inverted != columns))
    return words
