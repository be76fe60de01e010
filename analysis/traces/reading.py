"""Reading a trace in whichever format it is, from files or from a DataFrame."""

import contextlib
import importlib
import inspect
import os
import pkgutil
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from ...kernels.errors import InputError
from ...kernels.notices import working
from ..text import read_bytes
from . import formats
from .advice import Refusal, Search, explain
from .given import check_together, parse_options
from .layouts.interpreting import Measured, interpret
from .sheets.cells import as_texts
from .sheets.ledger import Ledger, UnclearError
from .sheets.options import KEEP_LEVELS, Options
from .sheets.sheet import Column, Sheet, listing
from .source import Format, Source
from .trace import UNOBSERVED, WARNING, Trace

if TYPE_CHECKING:
    import pandas as pd

Path: TypeAlias = str | os.PathLike[str]
Readable: TypeAlias = "Path | Sequence[Path] | pd.DataFrame"
TraceLike: TypeAlias = "Trace | Readable | ArrayLike"

_ROWS_SEEN = 20_000  # by the advice, which is then tried on all
_MOST_TRIALS = 40
_TRIAL_BYTES = 100_000_000  # read in all the trials of a large file, which still gets three


def read_trace(path: Readable, **options: Any) -> Trace:
    """Read a table of outcomes, a log of received packets, ping output, JSON, .npy or .xlsx.

    The format and the use of each column are found from the file. Where that is in doubt, the
    error shows the columns, and options that read them. A column is given by its name, by its
    position from 1, by a dotted path into JSON, or as "none".

    Args:
        path: The file, which may be compressed; several, as runs of the same links; or a DataFrame.
        OPTIONS

    Returns:
        The trace. Its `read_as` says how the file was read, and its `notes` what was assumed.

    >>> import pandas as pd
    >>> log = pd.DataFrame({"seq": [1, 2, 4], "rssi": [-70, -91, -75]})
    >>> read_trace(log, threshold=-80).states.ravel().tolist()
    [1, 0, 0, 1]
    """
    trace = measure(path, parse_options(options)).trace
    for note in trace.notes:
        if note.startswith(WARNING):
            warnings.warn(note.removeprefix(WARNING), stacklevel=2)
    return trace


def _show_options(function: Any) -> None:
    """Put each option in a function's signature and help, in the place of `**options`."""
    signature, keyword = inspect.signature(function), inspect.Parameter.KEYWORD_ONLY
    each = [
        inspect.Parameter(x.name, keyword, default=x.default, annotation=x.type)
        for x in fields(Options)
    ]
    function.__signature__ = signature.replace(parameters=[signature.parameters["path"], *each])
    helps = "\n        ".join(f"{x.name}: {x.metadata['help']}" for x in fields(Options))
    function.__doc__ = (function.__doc__ or "").replace("OPTIONS", helps)


_show_options(read_trace)


def measure(readable: Any, options: Options, words: Sequence[str] = ()) -> Measured:
    """Read a trace, or refuse it with commands that read it. These have `words` after the files."""
    paths = _paths(readable)
    if not paths and not hasattr(readable, "iloc"):
        raise InputError("a trace is read from a path, a list of paths or a DataFrame")
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise InputError("a trace file is given twice, so its slots would count twice")
    try:
        with working("reading the trace"), _prompt_freeing():
            inputs: dict[str, Any] = {f"trace {x}": _File(x) for x in paths}
            inputs = inputs or {"the DataFrame": readable}
            if not isinstance(result := _attempt(inputs, options, strict=False), Refusal):
                return result

        def attempt(tried: Options) -> Trace | Refusal:
            check_together(tried)
            found = _attempt(inputs, tried, strict=True)
            return found if isinstance(found, Refusal) else found.trace

        files = [f"./{x}" if x.startswith("-") else os.path.expanduser(x) for x in paths]  # noqa: PTH111
        command = ["arqcube", "fit", *files, *words] if paths else None
        with working("trying other ways to read the trace"), _prompt_freeing():
            trials = _TRIAL_BYTES // (1 + sum(x.size for x in inputs.values()))
            search = Search(attempt, min(max(trials, 3), _MOST_TRIALS))
            raise InputError(explain(result, options, search, command))
    except MemoryError:
        error = MemoryError()
        error.add_note("split the trace, or leave out the columns that are not needed")
        raise error from None


class _File:
    """A file that is read again for each trial, as keeping it would raise the peak of memory."""

    def __init__(self, path: str) -> None:
        self._path, self._piped, self.size, self.head = path, b"", 0, ""

    def read(self) -> bytes:
        data = self._piped or read_bytes(self._path, f"trace {self._path}")
        if not os.path.isfile(os.path.expanduser(self._path)):  # noqa: PTH111, PTH113
            self._piped = data or b"\n"  # a pipe is read only once
        self.size, self.head = len(data), data[:1000].decode(errors="replace")
        return data


def _paths(readable: Any) -> list[str]:
    listed = readable if isinstance(readable, list | tuple) else [readable]
    return (
        list(map(os.fspath, listed))
        if all(isinstance(x, str | os.PathLike) for x in listed)
        else []
    )


def _attempt(inputs: dict[str, Any], options: Options, strict: bool) -> Measured | Refusal:
    runs = {}
    for name, content in inputs.items():
        ledger, found = Ledger(name, options.skip_bad_lines, strict), None
        try:
            if isinstance(content, _File):
                format, found, known = _split(Source(content.read(), ledger, options), options)
            else:
                format, found, known = "a DataFrame", _sheet_of(content, name), options
            runs[name] = interpret(found, known, format, ledger)
        except UnclearError as error:
            sheet = None
            if isinstance(found, Sheet) and len(found):
                sheet = found.keep(np.arange(len(found)) < _ROWS_SEEN)
            head = content.head if isinstance(content, _File) else ""
            return Refusal(str(error), [*ledger.ways, *error.ways], sheet, head)
    return _joined(runs) if len(runs) > 1 else runs[name]


def _split(source: Source, options: Options) -> tuple[str, Sheet | Trace, Options]:
    names = (module.name for module in pkgutil.iter_modules(formats.__path__))
    each: list[Format] = [importlib.import_module(f"{formats.__name__}.{x}").FORMAT for x in names]
    each.sort(key=lambda format: (format.place, format.name))
    return next((x.name, *reading) for x in each if (reading := x.read(source, options)))


def _sheet_of(table: Any, name: str) -> Sheet:
    import pandas as pd

    frame = pd.DataFrame(table)
    timed = isinstance(frame.index, pd.DatetimeIndex) and not frame.index.name
    frame = frame.rename_axis("time") if timed else frame
    frame = frame.reset_index(drop=not any(frame.index.names), allow_duplicates=True)
    texts = frame.astype(str).where(frame.notna(), "")
    columns = [Column(str(x), as_texts(cells.str.strip().tolist())) for x, cells in texts.items()]
    return Sheet(name, columns, np.arange(len(frame)) + 1, unit="row")


def _joined(runs: dict[str, Measured]) -> Measured:
    """Lay runs end to end, an unobserved slot apart. Users are matched by their names."""
    traces = [run.trace for run in runs.values()]
    notes = [f"{x} ({name})" for name, run in runs.items() for x in run.trace.notes]
    notes.append(f"{len(runs)} files are runs of the same links, with an unobserved slot between")
    users = list(dict.fromkeys(user for trace in traces for user in trace.users))
    if not set(users).intersection(*(trace.users for trace in traces)):
        named = "; ".join(f"{name} has {listing(run.trace.users)}" for name, run in runs.items())
        raise InputError(
            f"several files are runs of the same links, but no user is in all: {named}"
        )
    states = np.full((sum(x.slots + 1 for x in traces) - 1, len(users)), UNOBSERVED, np.int8)
    first = next(iter(runs.values()))
    levels = None if first.levels is None else np.full(states.shape, np.nan)
    start = 0
    for trace, own, _ in runs.values():
        cells = slice(start, start + trace.slots), list(map(users.index, trace.users))
        states[cells], start = trace.states, start + trace.slots + 1
        if levels is not None:
            levels[cells] = own
    read_as = " and ".join(dict.fromkeys(trace.read_as for trace in traces))
    return Measured(Trace(states, users, notes, read_as), levels, first.quantity)


@contextlib.contextmanager
def _prompt_freeing() -> Iterator[None]:
    """Have Arrow use the system's allocator. Its own keeps what is freed, and so peaks higher."""
    usual = pa.default_memory_pool()
    pa.set_memory_pool(pa.system_memory_pool())
    try:
        yield
    finally:
        pa.set_memory_pool(usual)


def _is_readable(trace: Any) -> bool:
    return bool(_paths(trace)) or hasattr(trace, "iloc")


def as_trace(trace: Any, **options: Any) -> Trace:
    """Return the trace that files, a DataFrame or an array of states stand for."""
    if not options and hasattr(trace, "iloc"):
        with contextlib.suppress(InputError):  # it has more than states
            return Trace(trace)
    if _is_readable(trace):
        return read_trace(trace, **options)
    if options:
        raise InputError(f"{', '.join(options)} can only be given with a file or a DataFrame")
    return trace if isinstance(trace, Trace) else Trace(trace)


def as_levels(series: Any, options: dict[str, Any], words: Sequence[str] = ()) -> Measured:
    """Return the levels that files, a DataFrame or an array with a column per user hold."""
    if isinstance(series, Measured):
        return series
    if isinstance(series, Trace):
        raise InputError("a Trace has outcomes and no levels: give the file, or an array of levels")
    if not _is_readable(series):
        import pandas as pd

        try:
            series = pd.DataFrame(np.asarray(series, dtype=np.float64))
        except (TypeError, ValueError):
            raise InputError("levels must be numbers, in a row per slot") from None
        options = {"slot_column": "none", "outcome_column": f"1-{series.shape[1]}"} | options
    given = parse_options(options)
    if given.on or given.threshold is not None:
        raise InputError("the model levels takes no --on or --threshold: cut levels with --edges")
    measured = measure(
        series, replace(given, threshold=KEEP_LEVELS), words or ["--model", "levels"]
    )
    if measured.levels is None:
        raise InputError("this trace has no levels: name their column with --outcome-column")
    return measured
