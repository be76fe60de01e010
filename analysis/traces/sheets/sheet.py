"""A file's data as named columns, each of which is parsed when it is first needed."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ....kernels.arrays import Floats, Ints, Mask
from ....kernels.model.parsing import show, suggest
from ..trace import UNOBSERVED
from .cells import Texts, is_figure, outcome_of, parse_numbers
from .ledger import BadLinesError, UnclearError
from .names import Role, role_of
from .options import Way

_SAMPLE = 400


class Content(Enum):
    """What most of a column's cells are."""

    EMPTY = auto()
    OUTCOMES = auto()
    FIGURES = auto()
    TEXT = auto()


class Labels(NamedTuple):
    """A column's distinct cells, and the position among them of each row's cell."""

    names: list[str]
    codes: Ints


@dataclass(frozen=True, eq=False)
class Column:
    """A column. Its role comes from its name, unless the file's format knows better."""

    name: str
    cells: Texts
    named: bool = True
    known_role: Role | None = None

    @cached_property
    def role(self) -> Role | None:
        return self.known_role or (role_of(self.name) if self.named else None)

    @cached_property
    def sample(self) -> list[str]:
        """A few hundred cells from all over the column, empty ones included."""
        rows = np.arange(0, len(self.cells), len(self.cells) // _SAMPLE + 1)
        return list(self.cells.take(rows).to_pylist())

    @cached_property
    def content(self) -> Content:
        sparse = sum(map(bool, self.sample)) < 20
        return content_of([self.labels.names[n] for n in self._filled] if sparse else self.sample)

    @property
    def _filled(self) -> Ints:
        names, codes = self.labels
        filled: Ints = codes[np.array(list(map(bool, names)), dtype=bool)[codes]]
        return filled[:: len(filled) // _SAMPLE + 1]

    @cached_property
    def labels(self) -> Labels:
        encoded = self.cells.dictionary_encode()
        return Labels(encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64))

    @cached_property
    def whole_numbers(self) -> Floats:
        return parse_numbers(self.cells, whole=True)

    @cached_property
    def numbers(self) -> Floats:
        return parse_numbers(self.cells, rising=False)

    def cell(self, row: int) -> str:
        return str(self.cells[int(row)].as_py())

    def among(self, *values: str) -> Mask:
        """Return the rows that hold one of some values."""
        names, codes = self.labels
        return np.array([name in values for name in names], dtype=bool)[codes]


@dataclass
class Sheet:
    """The data rows of a file.

    Attributes:
        source: What messages call the file.
        columns: The data.
        lines: The line of the file that each row came from.
        notes: What was assumed so far.
        blank_lines: The blank lines between the rows.
        wrap: The size of the counter, where the format knows it.
        run_starts: The rows at which the format knows that their counter starts afresh.
        transposed: Whether each column was a row of the file.
        all_outcomes: Whether the format knows that each column is a user's outcomes.
        unit: What `lines` counts.
    """

    source: str
    columns: list[Column]
    lines: Ints
    notes: list[str] = field(default_factory=list)
    blank_lines: Sequence[int] | Ints = ()
    wrap: int | None = None
    run_starts: Mask | None = None
    transposed: bool = False
    all_outcomes: bool = False
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.lines)

    def keep(self, rows: Mask) -> Self:
        """Return the sheet of some of the rows."""
        return replace(
            self,
            columns=[replace(x, cells=x.cells.filter(rows)) for x in self.columns],
            lines=self.lines[rows],
            notes=list(self.notes),
            run_starts=None if self.run_starts is None else self.run_starts[rows],
        )

    def error(self, row: int, reason: str, *ways: Way) -> UnclearError:
        return UnclearError(f"{self.source}, {self.unit} {self.lines[row]}: {reason}", *ways)

    def require(
        self, right: Mask, column: Column, expected: str, *ways: Way, outcomes: bool = False
    ) -> None:
        """Refuse the rows whose cell in a column, which may be one of `outcomes`, is not right."""
        if (rows := np.flatnonzero(~right)).size:
            reason = f"column {column.name!r} holds {show(column.cell(rows[0]))}, not {expected}"
            texts = map(column.cell, rows[: _SAMPLE * outcomes])
            message = str(self.error(rows[0], reason))
            raise BadLinesError(message, self.lines[rows], *ways, texts=texts)

    def option(self, *columns: Column) -> str:
        """Return what a user types to choose some columns: their names, or their positions."""
        places = [self.columns.index(column) + 1 for column in columns]
        if len(places) > 3 and (np.diff(places) == 1).all():
            return f"{places[0]}-{places[-1]}"
        typable = all(x.named and x.name.isprintable() and "," not in x.name for x in columns)
        return ",".join([x.name for x in columns] if typable else map(str, places))

    def with_role(self, *roles: Role) -> list[Column]:
        """Return the columns whose names give them these roles, in the order of the roles."""
        return [
            column
            for role in roles
            for column in self.columns
            if column.role == role and column.content != Content.EMPTY
        ]

    def find(self, name: str, option: str) -> list[Column]:
        """Return the columns of names, positions from 1 or ranges, or none for `none`."""
        wanted = unicodedata.normalize("NFC", name).strip().casefold()
        for column in self.columns:
            if column.name.casefold() == wanted:
                return [column]
        if span := re.fullmatch(r"(\d{1,9})(?:-(\d{1,9}))?", wanted):
            first, last = int(span[1]), int(span[2] or span[1])
            if 1 <= first <= last <= len(self.columns):
                return self.columns[first - 1 : last]
        if wanted == "none":
            return []
        if "," in wanted:
            return [column for part in name.split(",") for column in self.find(part, option)]
        names = [column.name for column in self.columns]
        raise UnclearError(
            f"{option} {show(name)} is not a column of {self.source}, which has "
            f"{listing(names)}.{suggest(name, names)}"
        )


def listing(names: Sequence[object] | Ints, most: int = 8) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def quoted(columns: Sequence[Column]) -> str:
    return listing([repr(column.name) for column in columns])


def content_of(cells: Sequence[str]) -> Content:
    sample = [cell for cell in cells[:: len(cells) // _SAMPLE + 1] if cell]
    if len(sample) < 20:
        sample = [cell for cell in cells if cell]
    counts = Counter(cell for cell in sample if outcome_of(cell) != UNOBSERVED)
    if not counts:
        return Content.EMPTY
    outcomes = sum(count for cell, count in counts.items() if outcome_of(cell) is not None)
    if outcomes < counts.total() == len(counts) and all(map(is_figure, counts)):
        return Content.FIGURES
    # A column of 1 and 2, or of 1 and -1, is outcomes in a code that the reader then refuses.
    if 2 * outcomes > counts.total() or (outcomes and len(counts) <= 3 < counts.total() / 2):
        return Content.OUTCOMES
    figures = sum(count for cell, count in counts.items() if is_figure(cell))
    return Content.FIGURES if 2 * figures > counts.total() else Content.TEXT
