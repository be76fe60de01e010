"""`arqcube export`."""

from pathlib import Path
from typing import Annotated

import typer

from ..output import note
from .query import (
    ColumnsOption,
    DigitsOption,
    Filters,
    IntervalsOption,
    LimitOption,
    PivotOption,
    QuietOption,
    SortOption,
    Store,
)


def export(
    store: Store,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Ends in .csv, .parquet, .nc, .mat or .tex."),
    ],
    filters: Filters = None,
    sort: SortOption = None,
    limit: LimitOption = None,
    columns: ColumnsOption = None,
    pivot: PivotOption = None,
    digits: DigitsOption = None,
    intervals: IntervalsOption = False,
    quiet: QuietOption = False,
) -> None:
    """Write stored results as CSV, Parquet, NetCDF, MATLAB or LaTeX, with the options of `query`.

    \b
    Examples:
      arqcube export results/quickstart all.parquet
      arqcube export results/quickstart worst.tex policy=greedy --sort -pct_subopt --limit 10
      arqcube export results/latency review.tex --columns latency --pivot policy
    """
    from ...execution.mapping import Mapper, split_cluster
    from ...query.export.exporting import export_results
    from ...query.layout import parse_layout

    layout = parse_layout(columns, pivot, digits, intervals)
    replaced = file.expanduser().is_file()
    cluster, wanted = split_cluster(filters or ())
    with Mapper(cluster, progress=not quiet) as mapper:
        cells = export_results(
            store, file, wanted, sort=sort, limit=limit, mapper=mapper, layout=layout
        )
    over = ", in place of the file that was there" if replaced else ""
    note(f"Wrote {cells:,} {'cell' if cells == 1 else 'cells'} to {file}{over}.")
