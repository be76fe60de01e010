"""From rows of cells to named columns, whether the file has a row per slot or a row per user."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from ....kernels.errors import InputError
from .cells import as_mask, as_texts, outcome_of
from .grid import SPACES, Grid, split_lines
from .header import find_header
from .options import Options
from .sheet import PATTERN_HINT, SKIP_HINT, Column, Sheet
from .transposing import MAX_COLUMNS, read_row_per_user

_SUMMARY = re.compile(r"(?i)(grand )?totals?|sum|summe|average|avg|mean|count")


def tabulate(grid: Grid, source: str, options: Options) -> Sheet:
    """Return the columns of a grid, without the rows that are not data."""
    filled = grid.filled() > 0
    grid = grid[: len(grid) - int(filled[::-1].argmax()) if filled.any() else 0]
    if sheet := read_row_per_user(grid, source, options):
        return sheet
    if len(grid) and grid.widths.max() > MAX_COLUMNS:
        raise InputError(
            f"{source}, line {grid.lines[grid.widths.argmax()]}: over {MAX_COLUMNS:,} columns. "
            "If each row is a user, give --kind rows"
        )
    notes = []
    while len(grid) and any(_SUMMARY.fullmatch(cell.rstrip(":")) for cell in grid.row(-1)[:2]):
        if len(grid) > 1 and grid.row(-1)[0] == grid.row(-2)[0]:
            break
        notes.append(f"line {grid.lines[-1]} is a summary, not data: left out")
        grid = grid[:-1]
    counts = Counter(grid.widths[-400:].tolist() or [0])
    width = max(counts, key=lambda value: (counts[value], value))
    header, first = find_header(grid, width)
    if first == len(grid):
        raise InputError(
            f"{source} has no rows of outcomes (0/1, ACK/NACK) or sequence numbers. {PATTERN_HINT}"
        )
    if header is None and (above := grid.lines[first] - 1) in grid.comments:
        header = _commented_header(grid.comments[above], grid.separator, width)
    grid = _without_repeats(grid[first:], header) if header else grid[first:]
    if not len(grid):
        raise InputError(f"{source} has no rows below its header")
    sheet = _columns(grid, list(header or []), width, source, options)
    inside = (sheet.lines[0] < grid.blank_lines) & (grid.blank_lines < sheet.lines[-1])
    sheet.notes, sheet.blank_lines = notes, grid.blank_lines[inside]
    return sheet


def _commented_header(comment: str, separator: str, width: int) -> list[str] | None:
    """Return the names in a comment such as NumPy writes above its rows."""
    grid = split_lines(as_texts([comment.lstrip("#%/ ")]), "", True, separator)
    names = grid.row(0) if len(grid) else []
    plain = all(re.fullmatch(r"[\w .()\[\]-]*", name) for name in names)
    return names if len(names) == width and plain and any(names) else None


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


def _columns(grid: Grid, names: list[str], width: int, source: str, options: Options) -> Sheet:
    if len(names) == width - 1 and grid.column(0).equals(as_texts(np.arange(len(grid)) + 1)):
        names.insert(0, "")  # R gives its row numbers no name
    spaced = grid.separator == SPACES
    if spaced and len(names) != width:
        names = []
    most = len(names) or width
    wrong = grid.widths != most if spaced else grid.widths > most
    if wrong.any() and not spaced:
        wrong = grid.filled(most) > 0
    if wrong.any() and (not options.skip_bad_lines or wrong.all()):
        hint = (
            "Between spaces an empty cell has no place: write - for it"
            if spaced
            else "A number with a decimal comma needs quotes, or semicolons between cells"
        )
        row = wrong.argmax()
        raise InputError(
            f"{source}, line {grid.lines[row]}: {grid.widths[row]} cells, not {most}. {hint}. "
            f"{SKIP_HINT}. {PATTERN_HINT}"
        )
    skipped = [*grid.skipped, *grid.lines[wrong].tolist()]
    grid = grid[~wrong] if wrong.any() else grid
    columns = [
        Column(name or f"column {n + 1}", grid.column(n), bool(name))
        for n, name in enumerate(names or [""] * most)
    ]
    return Sheet(source, columns, grid.lines, skipped=skipped)
