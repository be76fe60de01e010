"""Tables with a row per user, in which time runs from left to right."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..trace import UNOBSERVED
from .cells import Texts, as_texts, is_figure, is_filled, outcome_of, spelling_of
from .grid import Grid
from .ledger import UnclearError
from .names import CLOCKS, Role, role_of
from .options import Options
from .sheet import Column, Content, Sheet, content_of

MAX_COLUMNS = 20_000

_LEAST_SLOTS = 8  # in a row, for the shape alone to tell
_HEAD = 200  # cells of each row, which tell what it holds
_SLOT = re.compile(r"(?i)(t|s|slot|v)?[ _]?(\d+(\.\d+)?)")


def rows_are_users(rows: int, columns: int, source: str, options: Options) -> bool:
    """Tell from the shape of an unlabelled table whether time runs along its rows."""
    if options.kind != "auto":
        return options.kind == "rows"
    if columns <= rows or columns < _LEAST_SLOTS:
        return False
    if columns < 3 * rows:
        reason = f"has {rows:,} rows of {columns:,} values, and either may be the slots"
        raise UnclearError(f"{source} {reason}", {"kind": "table"}, {"kind": "rows"})
    return True


def sheet_of_series(series: list[Texts], names: list[str] | None, source: str) -> Sheet:
    """Return the sheet that has some series as its columns, padded to one length."""
    length, empty = max(map(len, series)), as_texts([""])[0]
    columns = [
        Column(
            names[n] if names else f"column {n + 1}",
            pa.concat_arrays([cells, pa.repeat(empty, length - len(cells))]),
            bool(names),
        )
        for n, cells in enumerate(series)
    ]
    return Sheet(source, columns, np.arange(length) + 1, transposed=True, unit="value")


def read_row_per_user(grid: Grid, source: str, options: Options) -> Sheet | None:
    """Return the sheet of a table with a row per user, or None for any other table."""
    told = options.kind == "rows"
    if options.kind == "table" or not 0 < len(grid) <= MAX_COLUMNS:
        return None
    if len(grid) > grid.widths.max() + 10 and not told:
        return None
    filled = grid.filled()
    grid = grid[filled > min(2, filled.max() - 1)]  # titles and remarks are short
    rows = _trimmed([grid.row_cells(n) for n in range(len(grid))])
    heads = [row[:_HEAD].to_pylist() for row in rows]
    if len(rows) == 1 and _counts_upward(heads[0]) and not told:
        return replace(sheet_of_series(rows, None, source), transposed=False)  # a log on one line
    has_slots = len(rows) > 1 and _counts_upward(heads[0][1:])
    corner, body = heads[0][0] if has_slots else None, heads[has_slots:]
    if not told and not all(_holds_outcomes(head[1:], options) for head in body):
        return None
    labels = [head[0] for head in body]
    labelled = _are_labels(labels, corner, body, options)
    slots = max(map(len, rows)) - labelled
    if labelled and not told and not _name_users(labels, corner):
        return None
    if labelled and not all(map(is_figure, labels)):
        if slots <= max(len(body), 3) and not told:
            return None
    elif not rows_are_users(len(body), slots, source, options):
        return None
    series = [row[int(labelled) :] for row in rows]
    if not labelled and not has_slots and _continue_one_another(grid, source, options):
        series = [pa.concat_arrays(series)]
    sheet = sheet_of_series(series, ["slot"] * has_slots + labels if labelled else None, source)
    if has_slots:
        slot = Column("slot", sheet.columns.pop(0).cells, known_role=Role.SLOT)
        sheet.columns[:0] = [slot] * is_figure(heads[0][1])
    return sheet


def _trimmed(rows: list[Texts]) -> list[Texts]:
    """Leave out the empty columns on the left and on the right."""
    filled = [is_filled(row) for row in rows]
    first = min(int(cells.argmax()) for cells in filled)
    last = max(len(cells) - int(cells[::-1].argmax()) for cells in filled)
    return [row[first:last] for row in rows]


def _counts_upward(cells: list[str]) -> bool:
    """Whether cells are like `0, 1, 2` or `t1, t2, t3`."""
    found = [_SLOT.fullmatch(cell) for cell in cells if cell]
    numbers = [float(match[2]) for match in found if match]
    return len(numbers) == len(found) > 4 and bool((np.diff(numbers) > 0).all())


def _holds_outcomes(cells: list[str], options: Options) -> bool:
    content = content_of(cells)
    if options.threshold is not None:
        return content != Content.TEXT
    named = not set(map(spelling_of, options.on)).isdisjoint(map(spelling_of, cells))
    return named or content in (Content.OUTCOMES, Content.EMPTY)


def _are_labels(
    firsts: list[str], corner: str | None, body: list[list[str]], options: Options
) -> bool:
    """Whether the first cell of each row is something else than the rest of the row."""
    if corner is not None and not _SLOT.fullmatch(corner):
        return True
    others = {spelling_of(cell) for head in body for cell in head[1:]}
    strange = [
        cell
        for cell in firsts
        if spelling_of(cell) not in others
        and outcome_of(cell) != UNOBSERVED
        and (outcome_of(cell) is None or cell.isalpha())
        and not (options.threshold is not None and is_figure(cell))
    ]
    # Users numbered 0, 1, 2 start like outcomes. One strange cell among outcomes is an error.
    return bool(strange) and (len(strange) == len(firsts) or all(map(str.isdecimal, firsts)))


def _name_users(labels: list[str], corner: str | None) -> bool:
    """Whether the labels of the rows are users' names, and not slots or the users of a log."""
    if all(map(is_figure, labels)) and role_of(corner or "") in CLOCKS:
        return False
    return all(labels) and len(set(labels)) == len(labels)


def _continue_one_another(grid: Grid, source: str, options: Options) -> bool:
    """Whether unlabelled rows are one user's outcomes, folded over several lines."""
    if options.user_column == "none":
        return True
    *full, last = grid.widths.tolist()
    if options.kind == "auto" and len(set(full)) == 1 and last < full[0]:
        reason = "this row is shorter than the others, which may be users or continue one another"
        ways = {"kind": "rows"}, {"user_column": "none"}
        raise UnclearError(f"{source}, line {grid.lines[-1]}: {reason}", *ways)
    return False
