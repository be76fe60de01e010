"""Printing many rows that come as columns of arrays. Each distinct value is formatted once."""

import csv
import io
import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.schema import AXES, VARIABLES
from ...kernels.result import interval_text, is_wide
from ..query.rows import telling_columns
from ..query.sorting import Columns, count_rows, joined, take
from .output import Format, csv_cell, plain, table_cell

_PAGE_ROWS = 50_000


def print_columns(parts: Iterable[Columns], format: Format) -> None:
    """Print rows as `print_rows` does. A table has a heading, and its own columns, on each page."""
    first = True
    for page in _pages(parts):
        if format == Format.TABLE:
            lines = _table_lines(_with_intervals({x: page[x] for x in telling_columns(page)}))
            sys.stdout.write("\n".join(lines) + "\n")
        elif format == Format.CSV:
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


def _with_intervals(page: Columns) -> Columns:
    """Show a wide proven interval in place of its midpoint, which would mislead."""
    if not page.keys() >= {"throughput", "lower", "upper", "method"}:
        return page
    lower, upper, middle = page["lower"], page["upper"], page["throughput"]
    wide = np.flatnonzero(is_wide(lower, upper) & (page["method"] == "bounded"))
    for name in page.keys() & {"value", "throughput"} if len(wide) else ():
        shown = np.array([plain(x) for x in page[name].tolist()], dtype=object)
        for row in wide[~np.isnan(page[name][wide])]:
            scale = page[name][row] / middle[row]
            shown[row] = interval_text(lower[row] * scale, upper[row] * scale)
        page = page | {name: shown}
    return page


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


def _table_lines(page: Columns) -> list[str]:
    columns = []
    for name, values in page.items():
        write = partial(table_cell, name)
        texts = [name, *_texts(name, values, write, write)]
        width = max(map(len, texts))
        align = str.ljust if values.dtype.kind == "O" else str.rjust
        columns.append([align(text, width) for text in texts])
    return ["  ".join(line).rstrip() for line in zip(*columns, strict=True)]
