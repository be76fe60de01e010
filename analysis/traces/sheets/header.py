"""Finding a table's header and its first row of data, below titles, remarks and units."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import zip_longest

from ..trace import OFF, ON, UNOBSERVED
from .cells import is_figure, is_unit, is_verdict, outcome_of
from .grid import Grid
from .names import role_of
from .sheet import Content, content_of

_SAMPLE = 2000
_PREAMBLE = 100


def find_header(grid: Grid, width: int) -> tuple[list[str] | None, int]:
    """Return the column names, if there are any, and the position of the first data row."""
    rows = [grid.row(n) for n in range(min(len(grid), _PREAMBLE))]
    body = range(min(len(grid) // 2, _PREAMBLE), len(grid))
    sample = list(zip_longest(*map(grid.row, body[:: len(body) // _SAMPLE + 1]), fillvalue=""))
    contents = [content_of(cells) for cells in sample]
    valued = [n for n, x in enumerate(contents) if x in (Content.OUTCOMES, Content.FIGURES)]
    top = [row + [""] * (len(contents) - len(row)) for row in rows]
    if not valued:
        return _header_of_words(rows, sample) if len(grid) > 3 else (None, len(grid))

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
        values = [n for n in valued if _is_value(cells[n], contents[n], sample[n])]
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
        short = len(rows[position]) < width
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
        return None, len(grid)
    # Lines such as "Rows,300" above the header can pass for data, but have a word in front.
    start = next((n for n in data if not _is_remark(top[n], contents, n, headers)), data[0])
    headers = [position for position in headers if position < start]
    if not headers:
        return (
            rows[start - 1] if start and _names_some(rows[start - 1], rows[start]) else None
        ), start
    chosen = max(headers, key=merit)
    first = next(n for n in data if n > chosen)
    # A stray word where the first value should be is an error to name, not a title to skip.
    for position in range(chosen + 1, first):
        if len(valued) == len(contents) == 1 and top[position][0] and not is_unit(top[position][0]):
            first = position
            break
    return rows[chosen], first


def _is_value(cell: str, content: Content, below: Sequence[str]) -> bool:
    """Whether a cell may be data. "No." above numbers is a name, and so is "lost" above 0 and 1."""
    if content == Content.OUTCOMES and re.match(r"\d{2,}\.\d|\d+\.\d+\.\d+\.\d", cell):
        return any("." in x and outcome_of(x) is None for x in below)  # an address, or a frequency
    if is_figure(cell) or outcome_of(cell) not in (ON, OFF):
        return is_figure(cell)
    return content == Content.OUTCOMES and (
        not is_verdict(cell) or any(map(is_verdict, set(below)))
    )


def _spelled_like(word: str, cells: Sequence[str]) -> bool:
    style = word.isupper(), word.islower()
    return any(cell.isalpha() and (cell.isupper(), cell.islower()) == style for cell in cells)


def _names_some(above: list[str], first: list[str]) -> bool:
    """Whether the line above the data is a header that lacks a name, and not a title."""
    names = [cell for cell in above if cell]
    if any(map(is_figure, names)):
        return False
    numbered_by_r = first[0] == "1" and len(above) == len(first) - 1
    return any(map(role_of, names)) or (
        len(names) > 1 and (numbered_by_r or len(above) == len(first))
    )


def _is_remark(cells: list[str], contents: list[Content], at: int, headers: list[int]) -> bool:
    labelled = outcome_of(cells[0]) is None and not is_figure(cells[0])
    if contents[0] == Content.TEXT:
        labelled = labelled and not any(position < at for position in headers)
    return labelled and not any(cells[2:]) and any(at < position <= at + 20 for position in headers)


def _header_of_words(
    rows: list[list[str]], sample: list[tuple[str, ...]]
) -> tuple[list[str] | None, int]:
    """Find the header where the data are words: it is the last row whose words never recur."""
    words = [set(cells) - {""} for cells in sample]
    recurs = [any(cell in known for cell, known in zip(row, words, strict=False)) for row in rows]
    first = recurs.index(True) if any(recurs) else 0
    return (rows[first - 1] if first else None), first
