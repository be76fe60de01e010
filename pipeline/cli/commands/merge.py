"""`arqcube merge`."""

import dataclasses
from typing import Annotated

import typer

from ..output import Format, FormatOption, counted, note, print_record
from .query import QuietOption


def merge(
    store: Annotated[str, typer.Argument(metavar="DEST", help="A store's folder, new or not.")],
    sources: Annotated[
        list[str], typer.Argument(metavar="SOURCE...", help="Folders, zip files or URLs.")
    ],
    format: FormatOption = Format.TABLE,
    quiet: QuietOption = False,
) -> None:
    """Add the results of some stores to another. The better result of a cell wins.

    \b
    Example:
      arqcube merge results/all results/shard-*
    """
    from ...editing import merge_stores

    merged = merge_stores(store, sources, progress=not quiet)
    for text in merged.notes:
        note(text)
    copied = f"{counted(merged.copied, 'result')} from {counted(len(sources), 'store')}"
    print_record(dataclasses.asdict(merged), format, [f"Copied {copied} into {merged.store}."])
