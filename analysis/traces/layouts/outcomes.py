"""The outcomes of a trace: which columns hold them, and what each cell says."""

import math

import numpy as np

from ....kernels.errors import InputError
from ..sheets.cells import is_verdict, outcome_of, parse_numbers, spelling_of
from ..sheets.names import Role, level_named, marks_loss, names_success
from ..sheets.options import Options
from ..sheets.sheet import Column, Content, Sheet, listing, quoted
from ..trace import OFF, ON, UNOBSERVED, States

_NO_OUTCOME = 2
_NAMED_OUTCOMES = (Role.OUTCOME, Role.CHECK)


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
        return _levels(sheet, free)
    if options.on:
        return _holding(sheet, free, options.on)
    return [
        column
        for column in free
        if column.content == Content.OUTCOMES
        and column.role != Role.FLAG
        and (column.role != Role.LEVEL or is_binary(column))
    ]


def _levels(sheet: Sheet, free: list[Column]) -> list[Column]:
    numeric = [x for x in free if x.content in (Content.FIGURES, Content.OUTCOMES)]
    levels = [x for x in numeric if x.role == Role.LEVEL] or [
        x for x in numeric if x.role in (None, Role.OUTCOME) and not is_binary(x)
    ]
    if len({level_named(column.name) for column in levels}) != 1:
        raise sheet.error(
            0,
            f"it is not clear which of {quoted(levels or sheet.columns)} holds the levels for "
            "--threshold: name it with --outcome-column",
        )
    return levels


def _holding(sheet: Sheet, free: list[Column], on: tuple[str, ...]) -> list[Column]:
    wanted = set(map(spelling_of, on))
    few = [x for x in free if x.role != Role.FLAG and len(x.labels.names) <= 1000]
    holding = [x for x in few if not wanted.isdisjoint(map(spelling_of, x.labels.names))]
    if not holding:
        raise InputError(
            f"no column of {sheet.source} holds --on {listing(on)}. The values include "
            f"{listing([repr(cell) for x in few for cell in x.labels.names[:4]], 12)}"
        )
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
    named = [column for column in columns if column.role in _NAMED_OUTCOMES]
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
    raise sheet.error(
        0,
        f"the columns {quoted(columns)} all look like outcomes. Name the one that says whether a "
        "packet got through with --outcome-column. If each is a user, name them all, with commas",
    )


def read_outcomes(sheet: Sheet, column: Column, options: Options) -> States:
    """Return ON, OFF or UNOBSERVED for each row."""
    if options.threshold is not None:
        return _thresholded(sheet, column, options.threshold)
    cells, codes = column.labels
    if options.on:
        wanted = set(map(spelling_of, options.on))
        meanings = [
            ON if spelling_of(x) in wanted else UNOBSERVED if outcome_of(x) == UNOBSERVED else OFF
            for x in cells
        ]
        lost = (x for x, meaning in zip(cells, meanings, strict=True) if meaning == OFF)
        unknown = [repr(x) for x in lost if outcome_of(x) != OFF]
        if (
            unknown
            and (said := f"these values are counted as losses: {listing(unknown)}")
            not in sheet.notes
        ):
            sheet.notes.append(said)
    else:
        inverted = _is_inverted(sheet, column)
        meanings = [_meaning(cell, inverted) for cell in cells]
        if inverted and "" in cells and OFF in meanings and ON not in meanings and column.role:
            raise sheet.error(
                int(column.among("").argmax()),
                f"column {column.name!r} marks losses only. If an empty cell is a success, give "
                "--on ''",
            )
    states: States = np.array(meanings, dtype=np.int8)[codes]
    sheet.require(
        states != _NO_OUTCOME,
        column,
        "0 or 1, ACK or NACK, true or false, or empty",
        "Give the values that mean success with --on, or the least such level with --threshold. ",
    )
    return states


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


def _thresholded(sheet: Sheet, column: Column, threshold: float) -> States:
    levels = parse_numbers(column.cells, rising=False)
    states = (levels >= threshold).astype(np.int8)
    if (unread := np.isnan(levels)).any():
        words = column.cells.filter(unread).dictionary_encode()
        meanings = [_level_word(cell) for cell in words.dictionary.to_pylist()]
        states[unread] = np.array(meanings, dtype=np.int8)[words.indices.to_numpy()]
        sheet.require(states != _NO_OUTCOME, column, "a level")
    if (blank := states == UNOBSERVED).any() and threshold <= np.nanmin(levels, initial=math.inf):
        states[blank] = OFF  # nothing else could be a loss
        sheet.notes.append(f"rows without a number in {column.name!r} are losses: {blank.sum():,}")
    elif not unread.all() and not np.nanmin(levels) < threshold <= np.nanmax(levels):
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
    words = f"outcomes in {quoted(columns)}"
    if options.threshold is not None:
        return f"{words}, ON from {options.threshold:g} up"
    if options.on:
        return f"{words}, ON for {listing([repr(value) for value in options.on])}"
    if inverted := [column for column in columns if _is_inverted(sheet, column)]:
        return f"{words}, with 1 for a loss" + (f" in {quoted(inverted)}" * (inverted != columns))
    return words
