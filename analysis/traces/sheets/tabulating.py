"""From rows of cells to named columns, whether the file has a row per slot or a row per user."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from .cells import as_mask, as_texts, outcome_of, with_point
from .grid import SPACES, Grid, split_lines
from .header import find_header
from .ledger import BadLinesError, Ledger, UnclearError
from .options import Options
from .sheet import Column, Sheet
from .transposing import MAX_COLUMNS, read_row_per_user

_SUMMARY = re.compile(r"(?i)(grand )?totals?|sum|summe|average|avg|mean|count")


def tabulate(grid: Grid, ledger: Ledger, options: Options) -> Sheet:
    """Return the columns of a grid, without the rows that are not data."""
    filled, source = grid.filled() > 0, ledger.name
    grid = grid[: len(grid) - int(filled[::-1].argmax()) if filled.any() else 0]
    if options.decimal:
        grid = replace(grid, cells=with_point(grid.cells, options.decimal))
    if sheet := read_row_per_user(grid, source, options):
        return sheet
    if len(grid) and grid.widths.max() > MAX_COLUMNS:
        line = grid.lines[grid.widths.argmax()]
        raise UnclearError(f"{source}, line {line}: over {MAX_COLUMNS:,} columns", {"kind": "rows"})
    rows = len(grid) + len(grid.comments)
    while len(grid) and any(_SUMMARY.fullmatch(cell.rstrip(":")) for cell in grid.row(-1)[:2]):
        if len(grid) > 1 and grid.row(-1)[0] == grid.row(-2)[0]:
            break
        grid = grid[:-1]
    counts = Counter(grid.widths[-400:].tolist() or [0])
    width = max(counts, key=lambda value: (counts[value], value))
    header, first = _header(grid, width, options.header)
    grid = _without_repeats(grid[first:], header) if header else grid[first:]
    if not len(grid):
        raise UnclearError(f"{source} has no rows of outcomes (0/1, ACK/NACK) or sequence numbers")
    sheet = _columns(grid, list(header or []), width, ledger)
    if others := rows - len(grid) - bool(header):
        sheet.notes.append(f"titles, remarks, totals and repeated headers are left out: {others:,}")
    inside = (sheet.lines[0] < grid.blank_lines) & (grid.blank_lines < sheet.lines[-1])
    sheet.blank_lines = grid.blank_lines[inside]
    return sheet


def _header(grid: Grid, width: int, told: bool | None) -> tuple[list[str] | None, int]:
    """Return the names and the first row of data. NumPy writes its names in a comment."""
    if told is not None and len(grid):
        top = int((2 * grid.filled() > np.median(grid.filled())).argmax())  # below any title
        return (grid.row(top), top + 1) if told else (None, top)
    header, first = find_header(grid, width)
    if header or first == len(grid) or not (comment := grid.comments.get(grid.lines[first] - 1)):
        return header, first
    split = split_lines(as_texts([comment.lstrip("#%/ ")]), Ledger("", True), grid.separator, None)
    names = split.row(0) if len(split) else []
    plain = all(re.fullmatch(r"[\w .()\[\]-]*", name) for name in names)
    return (names if len(names) == width and plain and any(names) else None), first


def _without_repeats(grid: Grid, header: list[str]) -> Grid:
    """Leave out the header where it comes again, as it does in files that were joined."""
    if all(outcome_of(name) is not None for name in header):  # "ack" above a column of ACK
        return grid
    repeats = grid.widths == len(header)
    for position, name in enumerate(header):
        same = as_mask(
            pc.match_like(grid.cells, re.sub(r"([%_\\])", r"\\\1", name), ignore_case=True)
        )
        repeats[repeats] = same[grid.starts[repeats] + position]
        if not repeats.any():
            return grid
    return grid[~repeats]


def _columns(grid: Grid, names: list[str], width: int, ledger: Ledger) -> Sheet:
    if len(names) == width - 1 and grid.column(0).equals(as_texts(np.arange(len(grid)) + 1)):
        names.insert(0, "")  # R gives its row numbers no name
    spaced = grid.separator == SPACES
    if spaced and len(names) != width:
        names = []
    most = len(names) or width
    wrong = grid.widths != most if spaced else grid.widths > most
    if wrong.any() and not spaced:
        wrong = grid.filled(most) > 0
    if (rows := np.flatnonzero(wrong)).size:
        hint = (
            "Between spaces an empty cell has no place: write - for it"
            if spaced
            else "A number with a decimal comma needs quotes, or semicolons between cells"
        )
        line, cells = grid.lines[rows[0]], grid.widths[rows[0]]
        message = f"{ledger.name}, line {line}: {cells} cells, not {most}. {hint}"
        if wrong.all():
            raise UnclearError(message)
        texts = (" ".join(grid.row(row)) for row in rows[:100])
        ledger.skip(BadLinesError(message, grid.lines[rows], texts=texts))
        grid = grid[~wrong]
    columns = [
        Column(name or f"column {n + 1}", grid.column(n), bool(name))
        for n, name in enumerate(names or [""] * most)
    ]
    return Sheet(ledger.name, columns, grid.lines)
