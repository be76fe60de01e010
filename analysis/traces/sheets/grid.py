"""Text split into rows of cells, before anything is known about what they mean."""

import csv
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....kernels.arrays import Ints, Mask
from ..trace import OFF, ON
from .cells import Texts, as_mask, as_texts, is_figure, is_filled, matches, outcome_of
from .ledger import Ledger

SPACES = " "

_SEPARATORS = "\t;|,"
_NO_SEPARATOR = "\x1f"
_COMMENT = r'^\s*(#|%|//|```|"?sep=.?"?\s*$)'
_SPREADSHEET_ERROR = r"^\s*#(N/A|[A-Z/0]+[!?])"
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S*\d[-/.]\d+ \d+:\S+|[^ \t]+)')
_SPACED_NUMBERS = re.compile(r" *-?\d+(,\d+)?( +-?\d+(,\d+)?)+ *")  # any comma is a decimal mark
_SAMPLE_LINES = 400
_SAMPLE_WIDTH = 1000
_BATCH = 50_000


@dataclass(frozen=True)
class Grid:
    """Rows of any widths. Row n is `widths[n]` of the `cells`, from `starts[n]` on."""

    cells: Texts
    starts: Ints
    widths: Ints
    lines: Ints
    separator: str = ""
    comments: dict[int, str] = field(default_factory=dict)
    blank_lines: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice | Mask | Ints) -> Self:
        return replace(
            self, starts=self.starts[rows], widths=self.widths[rows], lines=self.lines[rows]
        )

    def row_cells(self, row: int) -> Texts:
        return self.cells.slice(self.starts[row], self.widths[row])

    def row(self, row: int) -> list[str]:
        return list(self.row_cells(row).to_pylist())

    def column(self, position: int) -> Texts:
        """Return one cell of each row, empty where the row is too short."""
        short = self.widths <= position
        if not short.any():
            return self.cells.take(self.starts + position)
        return pc.fill_null(self.cells.take(pa.array(self.starts + position, mask=short)), "")

    def filled(self, first: int = 0) -> Ints:
        """Count each row's cells that are not empty, from a position on."""
        so_far = np.append(False, is_filled(self.cells)).astype(self.starts.dtype)
        np.cumsum(so_far, out=so_far)
        ends = self.starts + self.widths
        counts: Ints = so_far[ends] - so_far[np.minimum(self.starts + first, ends)]
        return counts


def grid_of(rows: Iterable[tuple[int, list[str]]]) -> Grid:
    """Pack rows, each with its line, a batch at a time so that few Python objects are alive."""
    cells, widths, lines = [as_texts([])], [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
    remaining = iter(rows)
    while batch := list(islice(remaining, _BATCH)):
        cells.append(as_texts([cell for _, row in batch for cell in row]))
        widths.append(np.array([len(row) for _, row in batch]))
        lines.append(np.array([line for line, _ in batch]))
    return _packed(pa.concat_arrays(cells), np.concatenate(widths), np.concatenate(lines))


def _packed(cells: Texts, widths: Ints, lines: Ints) -> Grid:
    starts = np.cumsum(widths, dtype=widths.dtype if widths.sum() < 2**31 else np.int64) - widths
    padded = np.frombuffer(cells.buffers()[2] or b"", np.int8).min(initial=33) <= 32  # or not ASCII
    return Grid(pc.utf8_trim_whitespace(cells) if padded else cells, starts, widths, lines)


def comment_lines(lines: Texts) -> Mask:
    comments = matches(lines, _COMMENT)
    comments[comments] = ~matches(lines.filter(comments), _SPREADSHEET_ERROR)
    return comments


def split_lines(lines: Texts, ledger: Ledger, separator: str | None, decimal: str | None) -> Grid:
    """Split lines into cells, leaving out comments and blank lines."""
    comments = comment_lines(lines)
    blank = as_mask(pc.equal(pc.utf8_trim_whitespace(lines), ""))
    if separator is None:
        last = lines.take(np.flatnonzero(~blank & ~comments)[-_SAMPLE_LINES:])
        sample = pc.utf8_slice_codeunits(last, 0, _SAMPLE_WIDTH).to_pylist()
        separator = _separator(sample, _SEPARATORS.replace(decimal or ".", ""))
    if separator == "\t":
        blank &= ~as_mask(pc.match_substring(lines, "\t"))
    kept = ~blank & ~comments
    top = np.flatnonzero(comments)[:_BATCH]
    remarks = dict(zip((top + 1).tolist(), lines.take(top).to_pylist(), strict=True))
    numbers: Any = (np.flatnonzero(kept) + 1).astype(np.int32)
    data = lines.filter(kept)
    del lines
    if separator == SPACES and matches(data, r'"|\d[-/.]\d+ \d+:').any():
        rows = ([a or b for a, b in _SPACED_CELL.findall(line)] for line in each_text(data))
        grid = grid_of(zip(numbers, rows, strict=True))
    elif matches(data, '"').any():
        grid = grid_of(_quoted_rows(data, numbers, separator, ledger))
    else:
        if separator == SPACES:
            split = pc.ascii_split_whitespace(pc.utf8_trim_whitespace(data))
        else:
            split = pc.split_pattern(data, separator)
        del data
        grid = _packed(split.flatten(), np.diff(split.offsets).astype(np.int32), numbers)
        del split
    return replace(grid, separator=separator, comments=remarks, blank_lines=blank.nonzero()[0] + 1)


def each_text(texts: Texts) -> Iterator[str]:
    for first in range(0, len(texts), _BATCH):
        yield from texts.slice(first, _BATCH).to_pylist()


def _separator(sample: list[str], marks: str) -> str:
    """Return the separator that most lines have and that yields the most values."""

    def values(separator: str) -> int:
        cells = (cell.strip(' "') for line in sample[-20:] for cell in line.split(separator))
        return sum(outcome_of(cell) in (ON, OFF) or is_figure(cell) for cell in cells)

    bare = [re.sub(r'"[^"]*"', "x", line) for line in sample]
    common = [x for x in marks if 2 * sum(x in line for line in bare) > len(bare)]
    spaced_numbers = 2 * sum(map(bool, map(_SPACED_NUMBERS.fullmatch, bare))) > len(bare)
    if common and not spaced_numbers:
        return max(common, key=values)
    if 2 * sum(len(re.findall(r"[^ \t]+", line)) > 1 for line in bare) > len(bare) and (
        2 * sum(len(_SPACED_CELL.findall(line)) > 1 for line in bare) > len(bare)
    ):
        return SPACES
    # One column, or rows that mostly stop short of their empty cells.
    rare = (x for x in marks if 10 * sum(x in line for line in bare) > len(bare))
    return next(rare, _NO_SEPARATOR)


def _quoted_rows(
    data: Texts, numbers: Ints, separator: str, ledger: Ledger
) -> Iterator[tuple[int, list[str]]]:
    """Yield the rows of CSV with quotes, in which a cell may run over a few lines."""
    done = 0
    while done < len(data):
        first, lines = done, chain(each_text(data[done:]), [""])
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        with suppress(csv.Error):
            for cells in reader:
                end = first + reader.line_num
                if end > min(done + (1 if ledger.may_skip else 20), len(data)):
                    break
                yield numbers[done], cells
                done = end
        if done < len(data):
            ledger.skip_line(numbers[done], "a quotation mark is never closed")
            done += 1
