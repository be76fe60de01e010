"""A text file as named columns: its separator, its header, and the lines that are not data."""

import csv
import gc
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

from ...kernels.errors import InputError
from ...kernels.model.parsing import show, suggest
from .cells import OFF, ON, UNOBSERVED, Role, is_figure, is_unit, outcome_of, role_of

_SPACES = " "
_SEPARATORS = "\t;|,"
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?])|%|//|```|\"?sep=.?\"?\s*$)")
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S*\d[-/.]\d+ \d+:\S+|[^ \t]+)')
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_SUMMARY = re.compile(r"(?i)(grand )?totals?|sum|summe|average|avg|mean|count")
_SAMPLE = 400
_PREAMBLE = 100


class Content(Enum):
    """What most of a column's cells are."""

    EMPTY = auto()
    OUTCOMES = auto()
    FIGURES = auto()
    TEXT = auto()


class _Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    named: bool
    cells: Sequence[str]

    @cached_property
    def role(self) -> Role | None:
        return role_of(self.name) if self.named else None

    @cached_property
    def content(self) -> Content:
        return _content(self.cells)


@dataclass
class Sheet:
    """The data rows of a file. `lines` has each row's line, and `blank_lines` those between."""

    source: str
    columns: list[Column]
    lines: list[int]
    blank_lines: list[int]
    notes: list[str] = field(default_factory=list)

    def error(self, row: int, reason: str) -> InputError:
        return InputError(f"{self.source}, line {self.lines[row]}: {reason}")

    def bad_cell(self, row: int, column: Column, expected: str) -> InputError:
        return self.error(
            row, f"column {column.name!r} holds {show(column.cells[row])}, not {expected}"
        )

    def with_role(self, *roles: Role) -> list[Column]:
        """Return the columns whose names give them these roles, in the order of the roles."""
        filled = [column for column in self.columns if column.content != Content.EMPTY]
        return [column for role in roles for column in filled if column.role == role]

    def find(self, name: str | int, option: str) -> Column | None:
        """Return the column of a name or of a position from 1, or None for the word `none`."""
        wanted = unicodedata.normalize("NFC", str(name)).strip().casefold()
        for column in self.columns:
            if column.name.casefold() == wanted:
                return column
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.columns):
            return self.columns[int(wanted) - 1]
        if wanted == "none":
            return None
        names = [column.name for column in self.columns]
        raise InputError(
            f"{option} {show(name)} is not a column of {self.source}, which has "
            f"{listing(names)}.{suggest(name, names)}"
        )


def listing(names: Sequence[object], most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Rows hold no cycles, and searching a million of them for some doubles the reading time."""
    running = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if running:
            gc.enable()


@_collector_paused()
def read_sheet(text: str, source: str) -> Sheet:
    """Split a file's text into columns."""
    lines = unicodedata.normalize("NFC", _COLOUR.sub("", text)).split("\n")
    comments = {n: line for n, line in enumerate(lines) if _COMMENT.match(line)}
    for n in comments:
        lines[n] = ""
    separator = _separator([line for line in lines if line.strip()][-_SAMPLE:])
    rows = list(_split(lines, separator, source))
    while rows and not any(rows[-1].cells):
        rows.pop()
    notes = []
    while rows and any(_SUMMARY.fullmatch(cell.rstrip(":")) for cell in rows[-1].cells[:2]):
        if len(rows) > 1 and rows[-1].cells[0] == rows[-2].cells[0]:
            break
        notes.append(f"line {rows.pop().line} is a summary, not data: left out")
    width = _mode([len(row.cells) for row in rows[-_SAMPLE:]] or [0])
    header, first = _find_header(rows, width)
    if first == len(rows):
        raise InputError(f"{source} has no rows of outcomes (0/1, ACK/NACK) or sequence numbers")
    if header is None and (above := rows[first].line - 2) in comments:
        header = _commented_header(comments[above], separator, width)
    if header:
        repeated = [cell.casefold() for cell in header]
        rows[first:] = [
            row
            for row in rows[first:]
            if len(row.cells) != len(header)
            or row.cells[-1].casefold() != repeated[-1]
            or [cell.casefold() for cell in row.cells] != repeated
        ]
    rows = rows[first:]
    columns = _columns(rows, header, width, separator, source)
    blank = [
        n + 1
        for n in range(rows[0].line, rows[-1].line)
        if n not in comments and not lines[n].strip() and (separator != "\t" or not lines[n])
    ]
    return Sheet(source, columns, [row.line for row in rows], blank, notes)


def _mode(values: Sequence[int]) -> int:
    counts = Counter(values)
    return max(counts, key=lambda value: (counts[value], value))


def _separator(sample: list[str]) -> str:
    """Return the separator that most lines have and that yields the most values."""

    def values(separator: str) -> int:
        cells = (cell.strip(' "') for line in sample[-20:] for cell in line.split(separator))
        return sum(outcome_of(cell) in (ON, OFF) or is_figure(cell) for cell in cells)

    bare = [re.sub(r'"[^"]*"', "x", line) for line in sample]
    common = [x for x in _SEPARATORS if 2 * sum(x in line for line in bare) > len(bare)]
    if common:
        return max(common, key=values)
    spaced = sum(len(_SPACED_CELL.findall(line)) > 1 for line in bare)
    if 2 * spaced > len(bare):
        return _SPACES
    # One column, or rows that mostly stop short of their empty cells.
    return next((x for x in _SEPARATORS if 10 * sum(x in line for line in bare) > len(bare)), "\0")


def _split(lines: list[str], separator: str, source: str) -> Iterator[_Row]:
    if separator == _SPACES:
        for number, line in enumerate(lines, 1):
            if cells := [a or b for a, b in _SPACED_CELL.findall(line.strip())]:
                yield _Row(number, cells)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number + 20 or (number < reader.line_num == len(lines)):
                raise csv.Error
            if len(cells) > 1 or lines[number - 1].strip():
                yield _Row(number, [cell.strip() for cell in cells])
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, line {number}: a quotation mark is never closed") from None


def _content(cells: Sequence[str]) -> Content:
    sample = [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if cell]
    if len(sample) < 20:
        sample = [cell for cell in cells if cell]
    counts = Counter(cell for cell in sample if outcome_of(cell) != UNOBSERVED)
    if not counts:
        return Content.EMPTY
    outcomes = sum(count for cell, count in counts.items() if outcome_of(cell) is not None)
    if outcomes < counts.total() == len(counts) and all(map(is_figure, counts)):
        return Content.FIGURES
    # A column of 1 and 2, or of 1 and -1, is outcomes in a code that the reader then refuses.
    if 2 * outcomes > counts.total() or (outcomes and len(counts) <= 3 < counts.total() / 2):
        return Content.OUTCOMES
    figures = sum(count for cell, count in counts.items() if is_figure(cell))
    return Content.FIGURES if 2 * figures > counts.total() else Content.TEXT


def _find_header(rows: list[_Row], width: int) -> tuple[list[str] | None, int]:
    """Return the column names, if there are any, and the position of the first data row."""
    body = [row.cells for row in rows[min(len(rows) // 2, _PREAMBLE) :]]
    sample = list(zip_longest(*body[:: len(body) // (5 * _SAMPLE) + 1], fillvalue=""))
    contents = [_content(cells) for cells in sample]
    valued = [n for n, x in enumerate(contents) if x in (Content.OUTCOMES, Content.FIGURES)]
    top = [row.cells + [""] * (len(contents) - len(row.cells)) for row in rows[:_PREAMBLE]]
    if not valued:
        return None, len(rows)

    labels = {
        (n, cell)
        for n, content in enumerate(contents)
        if content == Content.TEXT
        for cell, count in Counter(sample[n]).items()
        if count > 1
        and outcome_of(cell) is None
        and not role_of(cell)
        and 50 * count > len(sample[n])
    }

    def has_label(position: int) -> bool:
        return not labels.isdisjoint(enumerate(top[position]))

    def names_columns(position: int) -> bool:
        cells = top[position]
        if (
            has_label(position)
            or not any(cells)
            or not all(cells[n] for n in valued if n or len(valued) == 1)
        ):
            return False
        values = [n for n in valued if outcome_of(cells[n]) in (ON, OFF) or is_figure(cells[n])]
        if position == 0:
            # A column may be called "ack", which its cells then spell otherwise.
            values = [
                n for n in values if not cells[n].isalpha() or _spelled_like(cells[n], sample[n])
            ]
        if not values:
            return not all(outcome_of(cell) == UNOBSERVED for cell in cells)
        if any(contents[n] == Content.FIGURES for n in values) and role_of(cells[0]) is None:
            return False
        if any(role_of(cells[n]) for n in valued if contents[n] == Content.FIGURES):
            return all(cells[n].isalnum() for n in values)
        # Users may be numbered, as pandas numbers its columns.
        numbers = [int(cells[n]) for n in values if cells[n].isdecimal()]
        return (
            len(numbers) == len(values) > 1
            and numbers == sorted(set(numbers))
            and (numbers[-1] > 1 or (position == 0 and cells[0] == "" and 0 in valued and indexed))
        )

    def holds_data(position: int) -> bool:
        cells = [top[position][n] for n in valued]
        values = sum(outcome_of(cell) in (ON, OFF) or is_figure(cell) for cell in cells)
        words = sum(outcome_of(cell) is None and not is_figure(cell) for cell in cells)
        short = len(rows[position].cells) < width
        remark = words and (short or top[position][0].endswith(":"))
        return has_label(position) or (values > 0 and not remark)

    def merit(position: int) -> tuple[int, int, int]:
        names = {cell for cell in top[position] if cell and not is_unit(cell)}
        known = any(role_of(top[position][n]) for n in valued)
        return len(names), known, position

    indexed = contents[0] == Content.FIGURES
    headers = [position for position in range(len(top)) if names_columns(position)]
    data = [n for n in range(len(top)) if n not in headers and holds_data(n)]
    if not data:
        return None, len(rows)
    # Lines such as "Rows,300" above the header can pass for data, but have a word in front.
    start = next((n for n in data if not _is_remark(top[n], contents, n, headers)), data[0])
    headers = [position for position in headers if position < start]
    if not headers:
        return (
            rows[start - 1].cells if start and _names_some(rows[start - 1], rows[start]) else None
        ), start
    chosen = max(headers, key=merit)
    first = next(n for n in data if n > chosen)
    # A stray word where the first value should be is an error to name, not a title to skip.
    for position in range(chosen + 1, first):
        if len(valued) == len(contents) == 1 and top[position][0] and not is_unit(top[position][0]):
            first = position
            break
    return rows[chosen].cells, first


def _spelled_like(word: str, cells: Sequence[str]) -> bool:
    style = word.isupper(), word.islower()
    return any(cell.isalpha() and (cell.isupper(), cell.islower()) == style for cell in cells)


def _names_some(above: _Row, first: _Row) -> bool:
    """Whether the line above the data is a header that lacks a name, and not a title."""
    names = [cell for cell in above.cells if cell]
    if any(map(is_figure, names)):
        return False
    numbered_by_r = first.cells[0] == "1" and len(above.cells) == len(first.cells) - 1
    return any(map(role_of, names)) or (
        len(names) > 1 and (numbered_by_r or len(above.cells) == len(first.cells))
    )


def _is_remark(cells: list[str], contents: list[Content], at: int, headers: list[int]) -> bool:
    labelled = outcome_of(cells[0]) is None and not is_figure(cells[0])
    if contents[0] == Content.TEXT:
        labelled = labelled and not any(position < at for position in headers)
    return labelled and not any(cells[2:]) and any(at < position <= at + 20 for position in headers)


def _commented_header(comment: str, separator: str, width: int) -> list[str] | None:
    """Return the names in a comment such as NumPy writes above its rows."""
    names = next(_split([comment.lstrip("#%/ "), ""], separator, ""), _Row(0, [])).cells
    plain = all(re.fullmatch(r"[\w .()\[\]-]*", name) for name in names)
    return names if len(names) == width and plain and any(names) else None


def _columns(
    rows: list[_Row], header: list[str] | None, width: int, separator: str, source: str
) -> list[Column]:
    names = list(header or [])
    if len(names) == width - 1 and all(row.cells[0] == str(n) for n, row in enumerate(rows, 1)):
        names.insert(0, "")  # R gives its row numbers no name
    if separator == _SPACES and len(names) != width:
        names = []
    most = len(names) or width
    for line, cells in rows:
        if len(cells) != most and (any(cells[most:]) or separator == _SPACES):
            hint = (
                "Between spaces an empty cell has no place: write - for it"
                if separator == _SPACES
                else "A number with a decimal comma needs quotes, or semicolons between cells"
            )
            raise InputError(f"{source}, line {line}: {len(cells)} cells, not {most}. {hint}")
    cells_by_column = zip_longest(*(row.cells for row in rows), fillvalue="")
    return [
        Column(name or f"column {n}", bool(name), cells or [""] * len(rows))
        for n, (name, cells) in enumerate(zip_longest(names, cells_by_column, fillvalue=""), 1)
    ]
