"""The arguments that say how to read a trace, which `fit` and `replay` share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ...analysis.traces.trace import Trace


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


TracePath = Annotated[
    Path,
    typer.Argument(
        metavar="TRACE",
        help="A table with a row a slot and a column a user, or a log of received numbers.",
    ),
]
Kind = Annotated[str, _option("table|log", "The kind of trace, if it is taken for the other.")]
Users = Annotated[str | None, _option("A,B", "Keep these users only.")]
SlotColumn = Annotated[
    str | None, _option("NAME", "The column of slots, times or sequence numbers, or none.")
]
UserColumn = Annotated[str | None, _option("NAME", "The column that names the user, or none.")]
Wrap = Annotated[int | None, _option("SIZE", "Where the counter wraps around; 0 for never.")]
Counter = Annotated[
    str, _option("shared|own", "Whether a log's users hear one counter, or each has its own.")
]
Encoding = Annotated[str | None, _option("NAME", "The file's code page, such as cp1251.")]


def load_trace(path: Path, users: str | None, **options: Any) -> "Trace":
    from ...analysis.traces.reading import read_trace

    return read_trace(path, users=users.split(",") if users else None, **options)
