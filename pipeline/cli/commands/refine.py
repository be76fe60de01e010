"""`arqcube refine`."""

import dataclasses
from typing import Annotated

import typer

from ..output import Format, FormatOption, counted, print_json, print_rows
from .query import Filters, QuietOption


def refine(
    store: Annotated[str, typer.Argument(metavar="STORE", help="The store's folder.")],
    filters: Filters = None,
    by: Annotated[str, typer.Option(metavar="COLUMN", help="The result to go by.")] = "pct_subopt",
    points: Annotated[int, typer.Option(metavar="COUNT", help="How many points to add.")] = 20,
    towards: Annotated[str, typer.Option(metavar="WHAT", help="largest, change or both.")] = "both",
    format: FormatOption = Format.TABLE,
    quiet: QuietOption = False,
) -> None:
    """Add points where a result is largest or changes fastest, and compute them.

    \b
    Example:
      arqcube refine results/quickstart policy=greedy --by pct_subopt --points 20
    """
    from ....analysis.results.cells import describe
    from ...refining import refine_store

    options = {"by": by, "points": points, "towards": towards, "progress": not quiet}
    found = refine_store(store, filters or (), **options)  # type: ignore[arg-type]
    if format == Format.JSON:
        print_json(dataclasses.asdict(found))
        return
    print_rows(found.points, format)
    if format == Format.TABLE:
        print(
            f"\nAdded {counted(len(found.points), 'point')}, in {counted(found.computed, 'cell')}. "
            f"The largest {found.by} went from {found.before:.6g} to {found.after:.6g}, at "
            f"{describe(found.where)}."
        )
