"""`arqcube export`."""

from pathlib import Path
from typing import Annotated

import typer

from ..output import note
from .query import Filters, LimitOption, SortOption, Store


def export(
    store: Store,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Ends in .csv, .parquet, .nc, .mat or .tex."),
    ],
    filters: Filters = None,
    sort: SortOption = None,
    limit: LimitOption = None,
) -> None:
    """Write stored results as CSV, Parquet, NetCDF, MATLAB or LaTeX, with the filters of `query`.

    \b
    Examples:
      arqcube export results/quickstart all.parquet
      arqcube export results/quickstart worst.tex policy=greedy --sort -pct_subopt --limit 10
    """
    from ...query.export.exporting import export_results

    replaced = file.expanduser().is_file()
    cells = export_results(store, file, filters or (), sort=sort, limit=limit)
    over = ", in place of the file that was there" if replaced else ""
    note(f"Wrote {cells:,} {'cell' if cells == 1 else 'cells'} to {file}{over}.")
