"""`arqcube query`."""

import contextlib
import sys
from typing import Annotated, Any

import typer

from ..output import Format, FormatOption, note

Store = Annotated[
    str, typer.Argument(metavar="STORE", help="The folder that `run` wrote, or its URL.")
]
ClusterArguments = Annotated[
    list[str] | None,
    typer.Argument(
        metavar="[cluster=NAME]...",
        help="Read the store on a cluster, as `run` computes: cluster=slurm cluster.max_jobs=8.",
    ),
]
QuietOption = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
Filters = Annotated[
    list[str] | None,
    typer.Argument(metavar="[FILTER]...", help="Such as p=0.9, N=3,4, p=0.5:0.8 or policy=greedy."),
]
SortOption = Annotated[
    str | None,
    typer.Option(
        "--sort",
        metavar="COLUMNS",
        help="Sort by these; a leading minus puts the largest first, and best the best.",
    ),
]
LimitOption = Annotated[
    int | None, typer.Option("--limit", metavar="ROWS", help="Keep the first rows only.")
]
ColumnsOption = Annotated[
    str | None,
    typer.Option("--columns", metavar="RESULTS", help="Show these, such as latency,class_latency."),
]
PivotOption = Annotated[
    str | None,
    typer.Option("--pivot", metavar="AXIS", help="Give each value of this axis its own column."),
]
DigitsOption = Annotated[
    int | None, typer.Option("--digits", metavar="N", help="Round to N significant digits.")
]
IntervalsOption = Annotated[
    bool, typer.Option("--intervals", help="Show every result's interval, by class too.")
]

_SCREEN_ROWS = 200


def read_cluster(arguments: list[str] | None) -> dict[str, Any] | None:
    """Return the cluster that some arguments describe, and refuse any other argument."""
    from ....kernels.errors import InputError
    from ...execution.mapping import split_cluster

    cluster, others = split_cluster(arguments or ())
    if others:
        raise InputError(
            f"{others[0]!r} is not a setting such as cluster=local or cluster.n_workers=4"
        )
    return cluster


def query(
    store: Store,
    filters: Filters = None,
    sort: SortOption = None,
    limit: LimitOption = None,
    columns: ColumnsOption = None,
    pivot: PivotOption = None,
    digits: DigitsOption = None,
    intervals: IntervalsOption = False,
    format: FormatOption = Format.TABLE,
    quiet: QuietOption = False,
) -> None:
    """Print stored results, with each policy's loss in percent.

    pct_subopt is the loss to the optimum, and pct_genie the loss to the genie. Arguments such as
    cluster=slurm read the store on a cluster, as `run` computes.

    \b
    Examples:
      arqcube query results/quickstart p=0.9 N=3,4 r=0.1:0.3
      arqcube query results/quickstart policy=greedy --sort -pct_subopt --limit 10
      arqcube query results/latency --columns latency,latency_p99 --pivot policy
    """
    from ...execution.mapping import Mapper, split_cluster
    from ...query.layout import parse_layout
    from ...query.rows import Query
    from ..columns import print_columns

    cluster, wanted = split_cluster(filters or ())
    layout = parse_layout(columns, pivot, digits, intervals)
    on_screen = limit is None and not pivot and format == Format.TABLE and sys.stdout.isatty()
    # A bar would be drawn over rows that stream to the same terminal.
    streams = sys.stdout.isatty() and not (sort or pivot or on_screen or limit is not None)
    with Mapper(cluster, progress=not (quiet or streams)) as mapper:
        most = _SCREEN_ROWS if on_screen else None if pivot else limit
        rows = Query(store, wanted, sort, most, mapper)
        with contextlib.closing(rows.columns()) as parts:
            print_columns(parts, format, layout.over(rows, limit))
    if not rows.matched:
        note("No stored cell passes all the filters.")
    elif on_screen and rows.matched > _SCREEN_ROWS:
        total = f"{rows.matched:,}" if rows.complete else f"at least {rows.matched:,}"
        note(f"{_SCREEN_ROWS} of {total} rows. Add filters, or set --limit.")
