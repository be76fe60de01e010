"""The arguments that say how to read a trace, which `fit` and `replay` share."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import Field, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...analysis.traces.sheets.options import NAMES, Options, flag_of
from .output import note

if TYPE_CHECKING:
    from ...analysis.traces.trace import Trace

TRACE_HELP = (
    "A table of outcomes, a log of received packets, ping's output, a Wireshark export, JSON, .npy "
    "or .xlsx. Several files are runs of the same links."
)
_LISTS = [option.name for option in fields(Options) if option.metadata["metavar"] == NAMES]


def _parameter(option: Field[Any]) -> inspect.Parameter:
    flag, switch = flag_of(option.name), option.metadata["metavar"] is None
    if switch and option.default is None:
        flag += "/" + flag_of(f"no_{option.name}")
    kind: Any = bool if switch else list[str] if option.name in _LISTS else str
    typed = Annotated[kind | None, typer.Option(flag, show_default=False, **option.metadata)]
    return inspect.Parameter(
        option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=typed
    )


def with_trace_options(command: Any) -> Callable[..., None]:
    """Give a command the options for reading a trace, in the place of its `**options`."""
    signature = inspect.signature(command)
    own = [x for x in signature.parameters.values() if x.kind != x.VAR_KEYWORD]
    parameters = [*own, *map(_parameter, fields(Options))]
    command.__signature__ = signature.replace(parameters=parameters)
    command.__annotations__ = {x.name: x.annotation for x in parameters}
    return command  # type: ignore[no-any-return]


def keywords(options: dict[str, Any]) -> dict[str, Any]:
    """Return the flags that were given as keywords of `read_trace`."""
    lists = {x: ",".join(options[x]).split(",") for x in _LISTS if options[x]}
    return {name: x for name, x in options.items() if x is not None} | lists


def load_trace(
    paths: Sequence[Path], options: dict[str, Any], words: Sequence[str] = ()
) -> "Trace":
    """Read a trace, and say how it was read."""
    from ...analysis.traces.advice import trace_sizes
    from ...analysis.traces.given import parse_options
    from ...analysis.traces.reading import measure

    trace = measure(list(paths), parse_options(keywords(options)), words).trace
    note(f"read as {trace.read_as}: {trace_sizes(trace)}")
    return trace


def load_levels(paths: Sequence[Path], options: dict[str, Any], words: Sequence[str] = ()) -> Any:
    """Read a series of levels, and say how it was read."""
    from ...analysis.traces.advice import trace_sizes
    from ...analysis.traces.reading import as_levels

    measured = as_levels(list(paths), keywords(options), words)
    note(f"read as {measured.trace.read_as}: {trace_sizes(measured.trace)}")
    return measured


def print_notes(notes: Sequence[str]) -> None:
    from ...analysis.traces.trace import WARNING

    for text in notes:
        note(text if text.startswith(WARNING) else f"note: {text}")
