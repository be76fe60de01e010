"""The arguments that say how to read a trace, which `fit` and `replay` share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .output import counted, note

if TYPE_CHECKING:
    from ...analysis.traces.trace import Trace

TracePath = Annotated[
    Path,
    typer.Argument(
        metavar="TRACE",
        help="A table of outcomes, a log of received packets, ping's output, a Wireshark export, "
        "JSON from a LoRaWAN server, .npy or .xlsx.",
    ),
]


def _option(
    name: str, kind: Any, default: Any, metavar: str | None, help: str
) -> inspect.Parameter:
    flag = "--" + name.replace("_", "-")
    option = typer.Option(flag, metavar=metavar, help=help, show_default=False)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
    )


# The keywords of `read_trace`.
_OPTIONS = (
    _option("users", str | None, None, "A,B", "Keep these users only."),
    _option(
        "kind",
        str,
        "auto",
        "table|log|rows",
        "Whether a gap is unobserved (table) or a loss (log), or each row is a user (rows).",
    ),
    _option(
        "slot_column",
        str | None,
        None,
        "NAME",
        "The column of slots, times or sequence numbers, or none.",
    ),
    _option("user_column", str | None, None, "NAME", "The column that names the user, or none."),
    _option(
        "outcome_column", str | None, None, "NAME", "The column of outcomes or of signal levels."
    ),
    _option("on", list[str] | None, None, "A,B", "The value or values that mean success."),
    _option("threshold", str | None, None, "LEVEL", "A signal level at or above this is ON."),
    _option("wrap", int | None, None, "SIZE", "Where the counter wraps around; 0 for never."),
    _option(
        "counter",
        str,
        "auto",
        "shared|own",
        "Whether a log's users hear one counter, or each has its own.",
    ),
    _option("restarts", bool, False, None, "Take a counter that falls back as a new run."),
    _option(
        "skip_bad_lines",
        bool,
        False,
        None,
        "Leave out lines that cannot be read, and say how many.",
    ),
    _option("sheet", str | None, None, "NAME", "The worksheet of a workbook."),
    _option("encoding", str | None, None, "NAME", "The file's code page, such as cp1251."),
    _option(
        "pattern",
        str | None,
        None,
        "REGEX",
        "Read any lines, by the groups (?P<outcome>...) or (?P<seq>...), and slot and user.",
    ),
)


def with_trace_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options for reading a trace, in the place of its `**options`."""
    signature = inspect.signature(command)
    own = [x for x in signature.parameters.values() if x.kind != x.VAR_KEYWORD]

    @functools.wraps(command)
    def extended(**arguments: Any) -> None:
        command(**arguments)

    extended.__signature__ = signature.replace(parameters=[*own, *_OPTIONS])  # type: ignore[attr-defined]
    extended.__annotations__ = {x.name: x.annotation for x in (*own, *_OPTIONS)}
    return extended


def load_trace(path: Path, users: str | None, on: list[str] | None, **options: Any) -> "Trace":
    """Read a trace, and say how it was read."""
    from ...analysis.traces.reading import read_trace

    values = [value for given in on or () for value in given.split(",")]
    trace = read_trace(path, users=users.split(",") if users else None, on=values, **options)
    losses = f"{trace.losses:,} {'loss' if trace.losses == 1 else 'losses'}"
    sizes = f"{counted(trace.slots, 'slot')}, {counted(len(trace.users), 'user')}, {losses}"
    note(f"read as {trace.read_as}: {sizes}")
    return trace
