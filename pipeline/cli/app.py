"""The table of commands, and how their errors reach the user."""

import atexit
import contextlib
import functools
import gc
import importlib
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from . import commands
from .output import BAD_INPUT, FAILED, INTERRUPTED, note

_FIRST = (
    "run",
    "plan",
    "query",
    "check",
    "report",
    "export",
    "info",
    "merge",
    "drop",
    "refine",
    "solve",
    "region",
    "fit",
    "replay",
)
_FOUND = (module.name for module in pkgutil.iter_modules(commands.__path__))
COMMANDS = tuple(dict.fromkeys((*_FIRST, *_FOUND)))
# The other commands show their own progress, and have --quiet for it.
_ANNOUNCED = ("solve", "region", "index", "fit", "replay", "max_load", "model", "channel")


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"arqcube {version('arqcube')}")
        raise typer.Exit


def _overview(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Scheduling over Markov channels with delayed ARQ feedback, for whole parameter grids.

    Example: arqcube run quickstart
    """


def _announced(command: Callable[..., None]) -> Callable[..., None]:
    """Make a command say what it is doing whenever it has been silent for long."""

    name = command.__name__.replace("_", "-")

    @functools.wraps(command)
    def announced(*arguments: Any, **options: Any) -> None:
        from ...kernels.compile.events import Event, watching
        from ...kernels.notices import announcing, working

        def name_compiling(event: Event, *_: object) -> contextlib.AbstractContextManager[None]:
            steps = {
                Event.COMPILING: "compiling kernels, once only (`arqcube compile` does them all)",
                Event.WAITING: "waiting for another process to compile a kernel",
            }
            return working(steps[event]) if event in steps else contextlib.nullcontext()

        say = announcing(lambda text: note(f"working: {text}"))
        with say, working(f"running {name}"), watching(name_compiling):
            command(*arguments, **options)

    return announced


def build_app(names: Sequence[str] = COMMANDS, *, announce: bool = False) -> typer.Typer:
    # Without markup, the brackets of `delay=[0,1]` survive in help texts.
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_overview)
    for name in names:
        command = getattr(importlib.import_module(f".commands.{name}", __package__), name)
        slow = announce and name in _ANNOUNCED
        app.command(name.replace("_", "-"))(_announced(command) if slow else command)
    return app


def run_command(arguments: Sequence[str] | None = None) -> int:
    """Run a command line and return its exit status."""
    if arguments is None:
        # Searching the imported libraries for garbage, over and over and again at exit, would
        # take a third of a short command's time.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    announce = arguments is None and not os.environ.get("ARQCUBE_QUIET")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    _open_streams()
    try:
        return _status_after(arguments, announce)
    finally:
        _drop_unwritable_output()


def _open_streams() -> None:
    """Stand in for closed streams, whose numbers would otherwise go to files of the store."""
    for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
        if getattr(sys, name) is None:
            setattr(sys, name, Path(os.devnull).open(mode))  # noqa: SIM115
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def _drop_unwritable_output() -> None:
    """Python would complain of it once more as it exits."""
    for stream in (sys.__stdout__, sys.__stderr__):
        if stream is None or stream.closed:
            continue
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _status_after(arguments: list[str], announce: bool) -> int:
    name = "".join(arguments[:1]).replace("-", "_")
    app = build_app([name] if name in COMMANDS else COMMANDS, announce=announce)
    if name in COMMANDS:
        arguments[0] = name.replace("_", "-")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: note(f"warning: {message}")
            try:
                app(arguments, prog_name="arqcube")
            finally:
                sys.stdout.flush()
    except SystemExit as stop:
        if isinstance(stop.code, str):
            note(stop.code)
            return FAILED
        return stop.code or 0
    except KeyboardInterrupt:
        return INTERRUPTED
    except BrokenPipeError:
        return FAILED  # the reader has seen enough
    except Exception as error:
        status = _status_of(error)
        if status is None:
            raise
        note(f"error: {_describe(error)}")
        return status
    return 0


def _status_of(error: Exception) -> int | None:
    """Return the exit status for an error that the user can mend. Any other is a bug."""
    from ...kernels.errors import InputError

    wrong_path = FileNotFoundError | IsADirectoryError | NotADirectoryError | PermissionError
    if isinstance(error, InputError | wrong_path):
        return BAD_INPUT
    if isinstance(error, ValueError) and "dask config file" in str(error):
        return BAD_INPUT  # xarray imports Dask, which then reads the user's files
    return FAILED if isinstance(error, OSError | MemoryError) else None


def _describe(error: Exception) -> str:
    if isinstance(error, MemoryError):
        advice = getattr(error, "__notes__", ["ask for fewer cells, or lower max_states"])
        return f"out of memory; {' '.join(advice)}"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)
