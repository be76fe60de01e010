"""`arqcube export`."""

from pathlib import Path
from typing import Annotated

import typer

from ..output import note
from .query import Filters, LimitOption, QuietOption, SortOption, Store


def export(
    store: Store,
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="Ends in .csv, .parquet, .nc, .mat or .tex."),
    ],
    filters: Filters = None,
    sort: SortOption = None,
    limit: LimitOption = None,
    quiet: QuietOption = False,
) -> None:
    """Write stored results as CSV, Parquet, NetCDF, MATLAB or LaTeX, with the filters of `query`.

    \b
    Examples:
      arqcube export results/quickstart all.parquet
      arqcube export results/quickstart worst.tex policy=greedy --sort -pct_subopt --limit 10
    """
    from ...execution.mapping import Mapper, split_cluster
    from ...query.export.exporting import export_results

    replaced = file.expanduser().is_file()
    cluster, wanted = split_cluster(filters or ())
    with Mapper(cluster, progress=not quiet) as mapper:
        cells = export_results(store, file, wanted, sort=sort, limit=limit, mapper=mapper)
    over = ", in place of the file that was there" if replaced else ""
    note(f"Wrote {cells:,} {'cell' if cells == 1 else 'cells'} to {file}{over}.")
