"""What a user may say about how to read a trace: the keywords of `read_trace` and the flags.

The commands' help is made from this, so it imports no numerical library.
"""

import math
from dataclasses import dataclass, field
from typing import Any

NAMES = "A,B"  # the metavar of an option that takes several values
MARKS = {"tab": "\t", "space": " ", "comma": ",", "point": ".", "semicolon": ";"}
KEEP_LEVELS = -math.inf  # as the threshold: the levels themselves are wanted

# Options to add, which may settle how a file is read.
Way = dict[str, Any]


def _option(metavar: str | None, help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"metavar": metavar, "help": help})


@dataclass(frozen=True)
class Options:
    """The options, checked. A format fills in those that it knows."""

    kind: str = _option(
        "table|log|rows",
        "Whether a gap is unobserved (table) or a loss (log), or each row is a user (rows).",
        "auto",
    )
    users: tuple[str, ...] = _option(NAMES, "Keep these users only.", ())
    slot_column: str | None = _option("NAME", "The column of slots, times or numbers, or none.")
    user_column: str | None = _option("NAME", "The column that names the user, or none.")
    outcome_column: str | None = _option("NAME", "The column of outcomes or of signal levels.")
    on: tuple[str, ...] = _option(NAMES, "The values that mean success. Others are losses.", ())
    off: tuple[str, ...] = _option(NAMES, "The values that stand for a loss or no signal.", ())
    unobserved: tuple[str, ...] = _option(NAMES, "The values that stand for no reading.", ())
    threshold: float | None = _option("LEVEL", "A level at or above this is ON.")
    lower_is_better: bool = _option(None, "A level at or below the threshold is ON.", False)
    wrap: int | None = _option("SIZE", "Where the counter wraps around; 0 for never.")
    counter: str = _option("shared|own", "Whether users share a counter or count alone.", "auto")
    restarts: bool = _option(None, "Take a counter that falls back as a new run.", False)
    skip_bad_lines: bool = _option(None, "Leave out and count the unreadable lines.", False)
    separator: str | None = _option("MARK", "The character between cells, or tab or space.")
    decimal: str | None = _option("point|comma", "The decimal mark.")
    header: bool | None = _option(None, "Whether the table's first line names the columns.")
    time_format: str | None = _option("FORMAT", "How times are written, as in %d/%m/%Y %H:%M.")
    records: str | None = _option("PATH", "The dotted path of the list to read in a JSON file.")
    sheet: str | None = _option("NAME", "The worksheet of a workbook.")
    encoding: str | None = _option("NAME", "The file's code page, such as cp1251.")
    pattern: str | None = _option(
        "REGEX", "Read any lines, by the groups (?P<outcome>...) or (?P<seq>...), slot and user."
    )

    @property
    def names_outcomes(self) -> bool:
        """Whether the user has said where the outcomes are, or what they look like."""
        return bool(self.outcome_column or self.on or self.off or self.threshold is not None)

    @property
    def names_cells(self) -> bool:
        """Whether the user has said that the file is a table."""
        return self.separator is not None or self.header is not None


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")
