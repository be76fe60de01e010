"""`arqcube report`: one HTML page about a store."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="The store's folder.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The page to write.  [default: STORE/report.html]"),
    ] = None,
) -> None:
    """Write one HTML page with findings, heat maps, curves, capacity regions and checks.

    The page opens offline and needs no other file. Its path is printed.

    Example: arqcube report results/quickstart --out report.html
    """
    from ....analysis import write_report
    from ... import open_table

    table = open_table(store)
    title = store.resolve().name
    print(write_report(table, out or store / "report.html", title=title))
