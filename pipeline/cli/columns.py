"""Printing many rows that come as columns of arrays. Each distinct value is formatted once."""

import csv
import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.cells import describe
from ...analysis.results.schema import AXES, VARIABLES
from ..query.layout import Layout
from ..query.sorting import Columns, count_rows, joined, take
from ..query.tables import MARK, Table, TableColumn, make_table
from .output import Format, csv_cell, note, plain

_PAGE_ROWS = 50_000


def print_columns(parts: Iterable[Columns], format: Format, layout: Layout) -> None:
    """Print rows. A table has its own columns and caption on each page."""
    if format == Format.TABLE:
        for page in [layout.whole(parts)] if layout.pivot else _pages(parts):
            sys.stdout.write("\n".join(_table_lines(make_table(page, layout))) + "\n")
        return
    notes: set[str] = set()
    _print_data(layout.data(parts, notes), format)
    for text in sorted(notes):
        note(f"Note: {text}.")


def _print_data(parts: Iterable[Columns], format: Format) -> None:
    """Print CSV or JSON, as `print_rows` does."""
    first = True
    for page in _pages(parts):
        if format == Format.CSV:
            texts = [_texts(name, values, _csv_text, repr) for name, values in page.items()]
            lines = [",".join(map(_csv_text, page))] * first + list(
                map(",".join, zip(*texts, strict=True))
            )
            sys.stdout.write("\n".join(lines) + "\n")
        elif count_rows(page):
            texts = [_texts(name, values, json.dumps, repr) for name, values in page.items()]
            row = (
                "\n  {"
                + ", ".join(json.dumps(name).replace("%", "%%") + ": %s" for name in page)
                + "}"
            )
            sys.stdout.write("[,"[not first] + ",".join(map(row.__mod__, zip(*texts, strict=True))))
        else:
            print("[]")
            return
        first = False
    if format == Format.JSON:
        print("\n]")


def _pages(parts: Iterable[Columns]) -> Iterator[Columns]:
    """Yield full pages and then the rest, which is empty only if there are no rows at all."""
    held: list[Columns] = []
    full = 0
    for part in parts:
        held = [joined([*(x for x in held if count_rows(x)), part])]
        while count_rows(held[0]) >= _PAGE_ROWS:
            yield take(held[0], slice(_PAGE_ROWS))
            held, full = [take(held[0], slice(_PAGE_ROWS, None))], full + 1
    yield from (rest for rest in held if count_rows(rest) or not full)


def _texts(
    name: str,
    values: NDArray[Any],
    write: Callable[[Any], str],
    write_float: Callable[[float], str],
) -> list[str]:
    """`write` takes any plain value, and `write_float` finite floats."""
    if values.dtype == object:
        return list(map(cache(write), values.tolist()))
    distinct, place = np.unique(values, return_inverse=True)
    numbers = distinct.tolist()
    if name in VARIABLES and VARIABLES[name].flag and values.dtype.kind == "f":
        texts = [write(None if math.isnan(x) else bool(x)) for x in numbers]
    elif name in AXES and AXES[name].whole:  # one `inf` makes floats of them all
        texts = [write(plain(int(x) if math.isfinite(x) else x)) for x in numbers]
    elif values.dtype.kind == "f":
        texts = list(map(write_float, numbers))
        for odd in np.flatnonzero(~np.isfinite(distinct)):
            texts[odd] = write(plain(numbers[odd]))
    else:
        texts = list(map(write, numbers))
    found: list[str] = np.array(texts, dtype=object)[place].tolist()
    return found


def _csv_text(value: Any) -> str:
    line = io.StringIO()
    # A field beside it keeps an empty one from being quoted.
    csv.writer(line, lineterminator="\r\n").writerow([csv_cell(value), ""])
    return line.getvalue().removesuffix(",\r\n")


def _table_lines(table: Table) -> list[str]:
    pivoted = {column.name for column in table.columns if column.across}
    columns = [_aligned(column, alone=len(pivoted) == 1) for column in table.columns]
    lines = ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
    what = [*pivoted] if len(pivoted) == 1 else []
    caption = " at ".join(filter(None, [*what, describe(table.fixed)]))
    below = list(filter(None, [caption, *table.notes]))
    return [*lines, "", *below] if below else lines


def _aligned(column: TableColumn, alone: bool) -> list[str]:
    """Return a column's heading and rows, at one width. Half-widths stand under one another."""
    head = column.name
    if column.across:
        head = column.across if alone else f"{column.name}[{column.across}]"
    split = [("-" if x is None else str(x)).partition("±") for x in column.entries]
    if column.is_text:
        texts = ["".join(x) for x in split]
    else:
        tail = max((len(sign + error) for _, sign, error in split), default=0)
        texts = [number + (sign + error).ljust(tail * bool(sign)) for number, sign, error in split]
    rows = np.array(texts, dtype=object)[column.places]
    if column.marked.any():
        rows += " "
        rows[column.marked] = [(x.rstrip() + MARK).ljust(len(x)) for x in rows[column.marked]]
    texts = [head, *rows.tolist()]
    width, align = max(map(len, texts)), str.ljust if column.is_text else str.rjust
    return [align(text, width) for text in texts]
