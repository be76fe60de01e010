"""Reading a trace file in whichever format it is."""

import contextlib
import importlib
import os
import pkgutil
from collections.abc import Iterable, Iterator, Sequence
from typing import TypedDict, Unpack

import pyarrow as pa
from numpy.typing import ArrayLike

from ...kernels.errors import InputError
from ...kernels.model.parsing import parse_count
from ...kernels.notices import working
from . import formats
from .layouts.interpreting import interpret
from .sheets.options import Options, Value, parse_choice, parse_threshold, parse_values
from .source import Format, Source
from .trace import Trace

TraceLike = Trace | str | os.PathLike[str] | ArrayLike


class ReadOptions(TypedDict, total=False):
    """The keywords of `read_trace`."""

    kind: str
    users: Sequence[str] | None
    slot_column: str | int | None
    user_column: str | int | None
    outcome_column: str | int | None
    on: Value | Iterable[Value] | None
    threshold: float | str | None
    wrap: int | None
    counter: str
    restarts: bool
    skip_bad_lines: bool
    sheet: str | int | None
    encoding: str | None
    pattern: str | None


def _formats() -> list[Format]:
    names = (module.name for module in pkgutil.iter_modules(formats.__path__))
    found = (importlib.import_module(f"{formats.__name__}.{name}").FORMAT for name in names)
    return sorted(found, key=lambda format: (format.place, format.name))


def read_trace(
    path: str | os.PathLike[str],
    *,
    kind: str = "auto",
    users: Sequence[str] | None = None,
    slot_column: str | int | None = None,
    user_column: str | int | None = None,
    outcome_column: str | int | None = None,
    on: Value | Iterable[Value] | None = None,
    threshold: float | str | None = None,
    wrap: int | None = None,
    counter: str = "auto",
    restarts: bool = False,
    skip_bad_lines: bool = False,
    sheet: str | int | None = None,
    encoding: str | None = None,
    pattern: str | None = None,
) -> Trace:
    """Read a table of outcomes, a log of received packets, ping output, JSON, .npy or .xlsx.

    The format and the use of each column are found from the file. Where two readings are
    plausible, the error names the keyword that settles it. A column is given by its name, by its
    position from 1, by a dotted path into JSON, or as "none".

    Args:
        path: The file. It may be compressed.
        kind: "table" if a gap in the numbers is unobserved, "log" if it is a loss, or "rows" for a
            table with a row per user.
        users: The users to keep.
        slot_column: The column of slots, times or sequence numbers.
        user_column: The column that names the user.
        outcome_column: The column of outcomes or of signal levels.
        on: The value or values that mean success. Any other is a loss.
        threshold: The least signal level that is ON.
        wrap: The size of a counter that wraps around, or 0 to take the numbers as they are.
        counter: "shared" if all users hear one counter, or "own" if each has its own.
        restarts: Whether a counter that falls back has started a new run.
        skip_bad_lines: Whether to leave out lines that cannot be read. A note says how many.
        sheet: The worksheet of a workbook, by its name or its position from 1.
        encoding: The file's code page, such as "cp1251".
        pattern: For any log of lines, a regular expression with the named group `outcome` or
            `seq`, and perhaps `slot` and `user`. Other lines are left out and counted.

    Returns:
        The trace. Its `read_as` says how the file was read, and its `notes` what was assumed.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "log.csv").write_text("seq,rssi\\n1,-70\\n2,-91\\n4,-75\\n")
    ...     read_trace(f"{folder}/log.csv", threshold=-80).states.ravel().tolist()
    [1, 0, 0, 1]
    """
    if wrap is not None and (wrap := parse_count(wrap, "wrap", 0, 2**53)) in (1, 2):
        raise InputError(f"wrap must be 0, or the size of the counter such as 65536, not {wrap}")
    options = Options(
        kind=parse_choice(kind, "kind", ("auto", "table", "log", "rows")),
        users=parse_values(users),
        slot_column=_name(slot_column),
        user_column=_name(user_column),
        outcome_column=_name(outcome_column),
        on=parse_values(on),
        threshold=parse_threshold(threshold),
        wrap=wrap,
        counter=parse_choice(counter, "counter", ("auto", "shared", "own")),
        restarts=bool(restarts),
        skip_bad_lines=bool(skip_bad_lines),
        sheet=_name(sheet),
        encoding=encoding,
        pattern=pattern,
    )
    if options.on and options.threshold is not None:
        raise InputError("--on and --threshold both say what success is: give one of them")
    try:
        with working("reading the trace"), _prompt_freeing():
            source = Source(path, options)
            format, (found, options) = next(
                (format, reading)
                for format in _formats()
                if (reading := format.read(source, options))
            )
            if isinstance(found, Trace):
                found = Trace(
                    found.states, found.users, source.notes, f"{format.name}, {found.read_as}"
                )
                return found.select(options.users) if options.users else found
            found.notes += source.notes
            del source  # its text is as large as all the rest
            return interpret(found, options, format.name)
    except MemoryError:
        error = MemoryError()
        error.add_note("split the trace, or leave out the columns that are not needed")
        raise error from None


@contextlib.contextmanager
def _prompt_freeing() -> Iterator[None]:
    """Have Arrow use the system's allocator. Its own keeps what is freed, and so peaks higher."""
    usual = pa.default_memory_pool()
    pa.set_memory_pool(pa.system_memory_pool())
    try:
        yield
    finally:
        pa.set_memory_pool(usual)


def _name(column: str | int | None) -> str | None:
    name = None if column is None else str(column).strip()
    return "none" if name and name.casefold() == "none" else name


def as_trace(trace: TraceLike, **options: Unpack[ReadOptions]) -> Trace:
    """Return the trace that a path or an array of states stands for."""
    if isinstance(trace, str | os.PathLike):
        return read_trace(trace, **options)
    if options:
        raise InputError(f"{', '.join(options)} can only be given with the path of a file")
    return trace if isinstance(trace, Trace) else Trace(trace)
