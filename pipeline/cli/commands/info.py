"""`arqcube info`."""

import dataclasses
import sys
import time
from typing import TYPE_CHECKING, Annotated

import typer

from ..output import Format, FormatOption, counted, duration, note, print_json, print_rows, size
from .query import QuietOption, Store

if TYPE_CHECKING:
    from ...info import StoreInfo

_WATCH_SECONDS = 2.0
_RUNS_SHOWN = 10


def info(
    store: Store,
    watch: Annotated[
        bool, typer.Option("--watch", help="Follow the runs in progress until they have ended.")
    ] = False,
    format: FormatOption = Format.TABLE,
    quiet: QuietOption = False,
) -> None:
    """Show a store's axes, its cells by status and method, and its runs.

    \b
    Example:
      arqcube info results/quickstart --watch
    """
    from ...info import store_info

    found = store_info(store, progress=not quiet)
    if watch and not found.running:
        note("No run is in progress.")
    while watch and found.running:
        for line in _in_progress(found):
            note(line)
        time.sleep(_WATCH_SECONDS if sys.stderr.isatty() else 2 * _WATCH_SECONDS)
        found = store_info(store, progress=False)
    for text in found.notes:
        note(text)
    if format == Format.JSON:
        print_json(dataclasses.asdict(found))
    elif format == Format.CSV:
        print_rows([{"store": found.store} | found.facts], format)
    else:
        _print(found)


def _in_progress(found: "StoreInfo") -> list[str]:
    lines = []
    for run in found.running:
        left = run.get("seconds_left")
        shard = f" shard {run['shard']}" if run.get("shard") else ""
        lines.append(
            f"{run.get('study')}{shard} on {run['host']}: {run.get('done', 0):,} done, "
            f"{run.get('left', 0):,} left, {run.get('rate', 0):.3g} cells/s, "
            + ("time to go unknown" if left is None else f"about {duration(left)} to go")
        )
    return lines


def _print(found: "StoreInfo") -> None:
    from ...display import brief

    facts = found.facts | {"size": size(found.bytes) if found.bytes else None}
    facts = {name: x for name, x in facts.items() if name != "bytes" and x is not None}
    print(f"{found.store} (format {found.format_version})")
    for name, value in facts.items():
        print(f"  {name:<{max(map(len, facts))}}  {brief(value)}")
    if found.runs:
        print(f"\n{counted(len(found.runs), 'run')}, the newest last:")
        print_rows(found.runs[-_RUNS_SHOWN:], Format.TABLE)
    for line in _in_progress(found):
        print(f"In progress: {line}")
    if found.undoable:
        print(f"The last drop, of {counted(found.undoable, 'cell')}, can be undone: drop --undo")
