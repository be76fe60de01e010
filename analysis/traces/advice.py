"""What a refusal says: the file as we see it, and commands that were tried and passed the gate."""

import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import NamedTuple

from ...kernels.errors import InputError
from ...kernels.model.parsing import show
from .layouts.uses import Use, use_of, ways_to_use
from .sheets.cells import is_figure
from .sheets.options import KEEP_LEVELS, MARKS, Options, Way, flag_of
from .sheets.sheet import Sheet
from .trace import ON, Trace

_WAY_OUT = (
    "For a log of another shape, give --pattern, as in 'seq=(?P<seq>[0-9]+)', or load it with "
    "pandas and pass the DataFrame to read_trace."
)
_MOST_COMMANDS = 3
_MOST_STEPS = 4  # ways, one added to another
_MOST_COLUMNS = 40
# Uses of columns, and whether they are tried even if something else has read the file.
_TIERS = (
    ((Use.OUTCOMES,), True),
    ((Use.LOSSES, Use.HOLES, Use.COUNTER, Use.BITS, Use.LEVELS), False),
    ((Use.COUNTER,), True),
    ((Use.WORDS, Use.NUMBERS), False),
)


class Refusal(NamedTuple):
    """Why a file was not read, the ways out, and its columns or else its first lines."""

    message: str
    ways: list[Way]
    sheet: Sheet | None
    head: str


class Search:
    """Tries options, depth first and the likelier first, for at most so many `trials`."""

    def __init__(self, attempt: Callable[[Options], Trace | Refusal], trials: int) -> None:
        self._attempt, self._trials = attempt, trials
        self._tried: set[Options] = set()
        self._found: list[tuple[Options, Trace]] = []
        self._passed = 0  # telling readings, with those that repeat another

    def follow(self, options: Options, steps: int = _MOST_STEPS) -> None:
        """Try some options, and then the ways out of their refusal."""
        enough = len(self._tried) >= self._trials or len(self.best) >= _MOST_COMMANDS
        if enough or options in self._tried:
            return
        self._tried.add(options)
        try:
            result = self._attempt(options)
        except InputError:
            return
        if isinstance(result, Refusal):
            self.mend(result, options, steps)
            return
        self.follow(replace(options, skip_bad_lines=False), 0)  # there may be no line to skip
        self._passed += _is_telling(options, result)
        if not any(_same(result, other) for _, other in self._found):
            self._found.append((options, result))

    def mend(self, refusal: Refusal, options: Options, steps: int = _MOST_STEPS) -> None:
        """Add each way out to the options, but for what they already say."""
        for way in self._ways(refusal, options) if steps else ():
            new = {
                key: x for key, x in way.items() if getattr(options, key) == getattr(Options, key)
            }
            # A command line would split a listed value at its comma.
            if not any(isinstance(x, tuple) and "," in "".join(x) for x in new.values()):
                self.follow(replace(options, **new), steps - 1)

    @property
    def best(self) -> list[tuple[Options, Trace]]:
        """The readings with both outcomes, or else the first without a loss."""
        found = [x for x in self._found if ON in x[1].states]
        return [x for x in found if _is_telling(*x)] or found[:1]

    def _ways(self, refusal: Refusal, options: Options) -> Iterator[Way]:
        before, sheet = self._passed, refusal.sheet
        yield from _other_splits(sheet) if sheet else ()
        if self._passed > before:
            return
        yield from refusal.ways
        if not sheet or options.outcome_column:
            return
        uses = {x: use_of(x, sheet) for x in sheet.columns[:_MOST_COLUMNS]}
        for tier, always in _TIERS:
            for use in tier if always or self._passed == before else ():
                ways = ways_to_use(use, [x for x in uses if uses[x] == use], sheet)
                yield from (_keeping(options, way) for way in ways)


def _is_telling(options: Options, trace: Trace) -> bool:
    """A reading without any loss has most likely missed them."""
    return ON in trace.states and (trace.losses > 0 or options.threshold == KEEP_LEVELS)


def _keeping(options: Options, way: Way) -> Way:
    """Return a way without what goes against the user's word on what a success is."""
    if options.on:
        return {key: x for key, x in way.items() if key not in ("threshold", "lower_is_better")}
    return way if options.threshold is None or "outcome_column" in way else {}


def _same(one: Trace, other: Trace) -> bool:
    alike = one.states.shape == other.states.shape and (one.states == other.states).all()
    return bool(alike and (one.losses or one.read_as == other.read_as))


def _other_splits(sheet: Sheet) -> Iterator[Way]:
    """Yield the ways to mend a first row of names, and cells that hold several numbers."""
    for column in sheet.columns[:_MOST_COLUMNS]:
        if not column.named and column.cell(0)[:1].isalpha() and is_figure(column.cell(-1)):
            yield {"header": True}
        if re.search(r"(^| )-?\d+ +-?\d+$", column.cell(-1)):
            yield {"separator": " "}


def explain(refusal: Refusal, options: Options, search: Search, command: list[str] | None) -> str:
    """Return a refusal in full. `command` is how its advice starts; a DataFrame has none."""
    if options.skip_bad_lines:  # the lines may be bad only in our guess of the layout
        search.follow(replace(options, skip_bad_lines=False))
    if not search.best:
        search.mend(refusal, options)
    lines = [refusal.message, "", *_view(refusal), ""]
    if found := search.best:
        lines.append("These read it. Take one only if it matches what you measured:")
        lines += [
            f"{_command(command, x)}  # {trace_sizes(trace)}" for x, trace in found[:_MOST_COMMANDS]
        ]
    if any(x.threshold not in (options.threshold, 0) for x, _ in found):
        lines.append("A threshold here is only an example: give the level that your link needs.")
    return "\n".join([*lines, _WAY_OUT])


def trace_sizes(trace: Trace) -> str:
    def counted(count: int, noun: str, ending: str = "s") -> str:
        return f"{count:,} {noun}{'' if count == 1 else ending}"

    sizes = counted(trace.slots, "slot"), counted(len(trace.users), "user")
    return ", ".join([*sizes, counted(trace.losses, "loss", "es")])


def _view(refusal: Refusal) -> list[str]:
    if not (sheet := refusal.sheet) or any(x.known_role for x in sheet.columns):
        return [f"  {show(line)}" for line in refusal.head.split("\n")[:5] if line]
    rows = [("column", "first values", "could be")]
    for n, column in enumerate(sheet.columns[:_MOST_COLUMNS], 1):
        shown = 2 if len(column.cell(0)) > 12 else 4
        first = ", ".join(repr(cell[:30]) for cell in column.cells[:shown].to_pylist())
        rows.append((f"{n} {show(column.name) * column.named}", first, use_of(column, sheet).value))
    left, middle = (max(len(row[n]) for row in rows) for n in (0, 1))
    if len(sheet.columns) > _MOST_COLUMNS:
        rows.append((f"and {len(sheet.columns) - _MOST_COLUMNS:,} more", "", ""))
    return [f"  {name:{left}}  {first:{middle}}  {use}" for name, first, use in rows]


def _command(start: list[str] | None, options: Options) -> str:
    changed = asdict(options).items() - asdict(Options()).items() - {("threshold", KEEP_LEVELS)}
    given = dict(item for item in asdict(options).items() if item in changed)
    if start is None:
        return f"read_trace(frame, {', '.join(f'{key}={x!r}' for key, x in given.items())})"
    words = list(start)
    for key, value in given.items():
        if isinstance(value, bool):
            words.append(flag_of(key if value else f"no_{key}"))
        elif isinstance(value, tuple):
            words += [flag_of(key), ",".join(value)]
        elif key in ("separator", "decimal"):
            words += [flag_of(key), next((x for x in MARKS if MARKS[x] == value), value)]
        else:
            words += [flag_of(key), f"{value:.15g}" if isinstance(value, float) else str(value)]
    return shlex.join(words)
