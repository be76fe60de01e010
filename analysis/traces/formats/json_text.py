"""Any JSON: records whose dotted paths are the columns, arrays of outcomes, or a list per user."""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow.compute as pc

from ....kernels.errors import InputError
from ..records import (
    MAX_DEPTH,
    Record,
    as_cell,
    each_record,
    has_records,
    rows_of,
    split_path,
    too_deep,
    values_at,
)
from ..sheets.cells import as_mask, as_texts
from ..sheets.grid import grid_of
from ..sheets.ledger import UnclearError
from ..sheets.names import Role
from ..sheets.options import Options
from ..sheets.sheet import Column, Sheet
from ..sheets.tabulating import tabulate
from ..sheets.transposing import sheet_of_series
from ..source import Format, Reading, Source
from .capture import read_capture

_FIRST_RECORDS = 2000  # whose paths become the columns
_MOST_PATHS = 200
_ABSENT = "\0"


def read(source: Source, options: Options) -> Reading | None:
    if not has_records(source.head):
        if options.records:
            raise InputError(f"--records is for JSON objects, and {source.name} has none")
        return _read_array(source, options)
    records = each_record(source, options.records)
    first = list(islice(records, _FIRST_RECORDS))
    if len(first) == 1 and (sheet := _from_lists(source, *first[0], options.records)):
        return sheet, options
    paths = dict.fromkeys(x for line, record in first for x in _leaves(source, line, record))
    given = [options.slot_column, options.user_column, options.outcome_column]
    wanted = [x.strip() for names in given if names and names != "none" for x in names.split(",")]
    # A path that is given may lead through a list, or appear only later in the file.
    deep = [
        path
        for path in dict.fromkeys(wanted)
        if path not in paths and any(values_at(record, split_path(path)) for _, record in first)
    ]
    names = [path for n, path in enumerate(paths) if n < _MOST_PATHS or path in wanted]
    keys = [split_path(path) for path in deep]

    def rows() -> Iterator[tuple[int, list[str]]]:
        for line, record in chain(first, records):
            leaves = _leaves(source, line, record)
            fixed = [as_cell(leaves[name]) if name in leaves else _ABSENT for name in names]
            for row in rows_of(fixed, [values_at(record, path) or [_ABSENT] for path in keys]):
                yield line, row

    grid = grid_of(rows())
    if not names + deep or not len(grid):
        where = f" at --records {options.records!r}" * bool(options.records)
        raise UnclearError(f"{source.name} is JSON, but has no record with a value{where}")
    columns = [Column(name, grid.column(n)) for n, name in enumerate(names + deep)]
    sheet = _without_other_events(Sheet(source.name, columns, grid.lines), options)
    return read_capture(sheet, options) or (sheet, options)


def _walk(source: Source, line: int, record: Record) -> Iterator[tuple[str, Any]]:
    """Yield a record's values and lists by their dotted paths."""
    pending = [("", record, 1)]
    for prefix, inner, depth in pending:
        if depth > MAX_DEPTH:
            raise too_deep(source, line)
        for key, value in inner.items():
            if isinstance(value, dict):
                pending.append((f"{prefix}{key}.", value, depth + 1))
            else:
                yield prefix + key, value


def _leaves(source: Source, line: int, record: Record) -> Record:
    """Return a record's plain values. tshark writes each in a list of its own."""
    found = _walk(source, line, record)
    bare = ((path, x[0] if type(x) is list and len(x) == 1 else x) for path, x in found)
    return {path: value for path, value in bare if not isinstance(value, dict | list)}


def _without_other_events(sheet: Sheet, options: Options) -> Sheet:
    """Leave out the records that lack the counter. Elsewhere an absent value is an empty cell."""
    clocks = [x for x in sheet.columns if x.role in (Role.SLOT, Role.SEQUENCE)]
    if options.slot_column:
        clocks = sheet.find(options.slot_column, "--slot-column")
    absent = [as_mask(pc.equal(column.cells, _ABSENT)) for column in clocks]
    if absent and (others := np.logical_and.reduce(absent)).any():
        sheet = sheet.keep(~others)
        sheet.notes.append(f"records without {clocks[0].name!r} are left out: {others.sum():,}")
    sheet.columns = [
        replace(column, cells=pc.if_else(pc.equal(column.cells, _ABSENT), "", column.cells))
        for column in sheet.columns
    ]
    return sheet


def _from_lists(source: Source, line: int, record: Record, within: str | None) -> Sheet | None:
    """Return the sheet of one object that has a list for each column or user."""
    lists = {path: x for path, x in _walk(source, line, record) if isinstance(x, list) and x}
    for path in sorted(lists, key=lambda path: -len(lists[path])):
        if isinstance(lists[path][0], dict | list) and len(lists.pop(path)) > 2 and not within:
            source.ledger.ways.append({"records": path})
    longest = max(map(len, lists.values()), default=0)
    names = [name for name, values in lists.items() if 10 * len(values) > longest > 1]
    if not names:
        return None
    series = [as_texts([as_cell(value) for value in lists[name]]) for name in names]
    return replace(sheet_of_series(series, names, source.name), transposed=False)


def _read_array(source: Source, options: Options) -> Reading | None:
    """Read an array of values, or an array of rows."""
    if not re.match(r'\s*\[\s*(\[|([-\d.]+|true|false|null|"[^"\n]*")\s*,)', source.head):
        return None
    if re.search(rf"(\[\s*){{{MAX_DEPTH + 1}}}", source.head[:10_000]):
        raise too_deep(source, 1)
    try:
        values: Any = json.loads(source.text)
    except RecursionError:
        raise too_deep(source, 1) from None
    except ValueError as error:
        line, reason = getattr(error, "lineno", 1), getattr(error, "msg", error)
        raise InputError(f"{source.name}, line {line}: this is not JSON ({reason})") from None
    rows = (row if isinstance(row, list) else [row] for row in values)
    grid = grid_of((n, [as_cell(x) for x in row]) for n, row in enumerate(rows, 1))
    return replace(tabulate(grid, source.ledger, options), unit="entry"), options


FORMAT = Format("JSON", read, place=15)
