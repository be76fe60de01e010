"""Excel workbooks. The trace is the one worksheet that holds a table."""

import io
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ....kernels.errors import InputError
from ....kernels.model.parsing import show, suggest
from ..sheets.grid import Grid, comment_lines, grid_of
from ..sheets.ledger import UnclearError
from ..sheets.options import Options
from ..sheets.sheet import listing
from ..sheets.tabulating import tabulate
from ..source import Format, Reading, Source
from .capture import read_capture

_MOST_CELLS = 50_000_000
_MOST_ROWS = 1 << 20  # Excel's own limit


def read(source: Source, options: Options) -> Reading | None:
    if not (source.data.startswith(b"PK\x03\x04") and b"xl/workbook" in source.data):
        return None
    grids = _worksheets(source, options.sheet)
    # Notes and summaries beside the data are short.
    sizes = {title: int(grid.filled().sum()) for title, grid in grids.items()}
    large = [x for x, size in sizes.items() if size > 200 or 5 * size >= max(sizes.values())]
    if len(large) != 1:
        reason = f"has the worksheets {listing(list(map(repr, large)))}: choose one with --sheet"
        raise UnclearError(f"{source.name} {reason}", *({"sheet": title} for title in large))
    sheet = tabulate(grids[large[0]], source.ledger, options)
    if not sheet.transposed:
        sheet.unit = "row"
    if len(grids) > 1:
        sheet.notes.append(f"the trace is worksheet {large[0]!r}. For another, give --sheet")
    return read_capture(sheet, options) or (sheet, options)


def _worksheets(source: Source, wanted: str | None) -> dict[str, Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
            chosen = _chosen(book.worksheets, wanted, source.name)
            return {sheet.title: _without_margin(grid_of(_rows(sheet))) for sheet in chosen}
    except (InputError, MemoryError):
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip or XML parser does
        raise InputError(f"{source.name} is a damaged workbook: {error}") from None


def _chosen(worksheets: list[Any], wanted: str | None, source: str) -> list[Any]:
    if wanted is None:
        return [sheet for sheet in worksheets if sheet.sheet_state == "visible"] or worksheets
    named = [sheet for sheet in worksheets if sheet.title.casefold() == wanted.casefold()]
    if found := named or [sheet for n, sheet in enumerate(worksheets, 1) if str(n) == wanted]:
        return found
    titles = [sheet.title for sheet in worksheets]
    raise InputError(
        f"--sheet {show(wanted)} is not in {source}, which has {listing(titles)}."
        f"{suggest(wanted, titles)}"
    )


def _rows(worksheet: Any) -> Iterator[tuple[int, list[str]]]:
    worksheet.reset_dimensions()  # some programs write wrong ones
    cells = 0
    for number, row in enumerate(worksheet.iter_rows(values_only=True), 1):
        cells += len(row)
        if cells > _MOST_CELLS or number > _MOST_ROWS:
            raise ValueError(f"it has over {_MOST_CELLS:,} cells or {_MOST_ROWS:,} rows")
        yield number, ["" if value is None else str(value) for value in row]


def _without_margin(grid: Grid) -> Grid:
    """Leave out empty rows and comments, and the empty columns to the left of the table."""
    filled = grid.filled()
    grid = replace(grid[filled > 0], blank_lines=grid.lines[filled == 0])
    while len(grid) and (grid.filled(1) == grid.filled()).all():
        grid = replace(grid, starts=grid.starts + 1, widths=grid.widths - 1)
    return grid[~comment_lines(grid.column(0)) | (grid.filled() > 1)]


FORMAT = Format("a workbook", read, place=0)
