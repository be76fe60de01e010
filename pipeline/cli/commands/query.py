"""`arqcube query`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from ..output import Format, FormatOption, note, print_rows

Store = Annotated[Path, typer.Argument(metavar="STORE", help="The folder that `run` wrote.")]
Filters = Annotated[
    list[str] | None,
    typer.Argument(metavar="[FILTER]...", help="Such as p=0.9, N=3,4, p=0.5:0.8 or policy=greedy."),
]
SortOption = Annotated[
    str | None,
    typer.Option(
        "--sort", metavar="COLUMNS", help="Sort by these; a leading minus puts the largest first."
    ),
]
LimitOption = Annotated[
    int | None, typer.Option("--limit", metavar="ROWS", help="Keep the first rows only.")
]

_SCREEN_ROWS = 200


def query(
    store: Store,
    filters: Filters = None,
    sort: SortOption = None,
    limit: LimitOption = None,
    format: FormatOption = Format.TABLE,
) -> None:
    """Print stored results, with each policy's loss in percent.

    pct_subopt is the loss to the optimum, and pct_genie the loss to the genie.

    \b
    Examples:
      arqcube query results/quickstart p=0.9 N=3,4 r=0.1:0.3
      arqcube query results/quickstart policy=greedy --sort -pct_subopt --limit 10
    """
    from ...query.rows import select, telling_columns

    on_screen = limit is None and format == Format.TABLE and sys.stdout.isatty()
    frame = select(store, filters or (), sort, _SCREEN_ROWS if on_screen else limit)
    print_rows(frame, format, telling_columns(frame) if format == Format.TABLE else None)
    if not frame.attrs["matched"]:
        note("No stored cell passes all the filters.")
    elif on_screen and frame.attrs["matched"] > _SCREEN_ROWS:
        note(f"{_SCREEN_ROWS} of {frame.attrs['matched']:,} rows. Add filters, or set --limit.")
