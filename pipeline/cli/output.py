"""Results on stdout, as a table, CSV or JSON. Everything else goes to stderr."""

import contextlib
import csv
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from itertools import islice
from pathlib import PurePath
from typing import Annotated, Any

import typer

# Exit statuses.
FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130


class Format(StrEnum):
    TABLE = "table"
    CSV = "csv"
    JSON = "json"


FormatOption = Annotated[
    Format, typer.Option("--format", case_sensitive=False, help="How to print the results.")
]

_ROWS_AT_A_TIME = 50_000
_TYPED_COLUMNS = (
    "p",
    "r",
    "success_on",
    "success_off",
    "horizon",
    "arrival",
    "discount",
    "speed",
    "carrier",
    "doppler",
    "slot",
    "margin",
    "snr",
    "cost",
    *("buffer", "timeout", "deadline", "attempts", "transit", "window", "report_period"),
)
_SPREADSHEET_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def note(text: str) -> None:
    """Tell the user something that is not a result."""
    with contextlib.suppress(OSError):  # nobody is listening, and the results matter more
        print(text, file=sys.stderr)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60), ("s", 0.5)):
        if seconds >= 2 * length:
            return f"{seconds / max(length, 1):,.1f} {unit}"
    return f"{max(seconds * 1000, 1):.0f} ms"


def size(count: int) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{max(count / 1e6, 1):.0f} MB"


class Figure(str):
    """A number that has been written out already. A table aligns it as a number."""

    __slots__ = ()


def print_record(record: Mapping[str, Any], format: Format, lines: Iterable[str]) -> None:
    """Print what a command did: as data, or for a reader as some lines."""
    if format == Format.JSON:
        print_json(record)
    elif format == Format.CSV:
        print_rows([record], format)
    else:
        print("\n".join(lines))


def print_json(data: object) -> None:
    """Print strict JSON: NaN becomes null, and infinity becomes the text "inf"."""
    print(json.dumps(plain(data), indent=2, allow_nan=False))


def print_rows(
    rows: Sequence[Mapping[str, Any]], format: Format, columns: Sequence[str] | None = None
) -> None:
    """Print rows. CSV and JSON keep every digit."""
    names = list(columns or dict.fromkeys(name for row in rows for name in row))
    _PRINTERS[format](names, (plain([row.get(name) for name in names]) for row in rows))


def plain(data: Any) -> Any:
    """Return data as JSON holds it."""
    if isinstance(data, float):
        return float(data) if math.isfinite(data) else None if math.isnan(data) else str(data)
    if data is None or isinstance(data, str | int):
        return data
    if isinstance(data, list | tuple):
        return [plain(entry) for entry in data]
    if isinstance(data, Mapping):
        return {str(key): plain(value) for key, value in data.items()}
    if isinstance(data, PurePath):
        return str(data)
    return plain(data.tolist()) if hasattr(data, "tolist") else str(data)


def _print_json_rows(names: list[str], rows: Iterable[list[Any]]) -> None:
    separator = "["
    for row in rows:
        sys.stdout.write(f"{separator}\n  {json.dumps(dict(zip(names, row, strict=True)))}")
        separator = ","
    print("[]" if separator == "[" else "\n]")


def _print_csv(names: list[str], rows: Iterable[list[Any]]) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(names)
    writer.writerows([csv_cell(value) for value in row] for row in rows)


def csv_cell(value: Any) -> Any:
    """Return a plain value as a cell that no spreadsheet takes for a formula."""
    if isinstance(value, str) and value.startswith(_SPREADSHEET_FORMULA):
        return f"'{value}"
    return json.dumps(value) if isinstance(value, list | dict) else value


def _print_table(names: list[str], rows: Iterable[list[Any]]) -> None:
    """Print aligned columns. A narrow terminal wraps them; it never cuts a number short."""
    rows = iter(rows)
    _print_page(names, list(islice(rows, _ROWS_AT_A_TIME)))
    while page := list(islice(rows, _ROWS_AT_A_TIME)):
        _print_page(names, page)


def _print_page(names: list[str], rows: list[list[Any]]) -> None:
    columns = []
    for name, *values in zip(names, *rows, strict=True):
        texts = [name, *(table_cell(name, value) for value in values)]
        width = max(map(len, texts))
        numeric = any(isinstance(value, int | float | Figure) for value in values)
        columns.append([text.rjust(width) if numeric else text.ljust(width) for text in texts])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def table_cell(name: str, value: Any) -> str:
    """Return a plain value as the table shows it in the column `name`."""
    if value is None:
        return "-"
    if isinstance(value, list):
        return f"[{' '.join(table_cell(name, entry) for entry in value)}]"
    if not isinstance(value, float):
        return str(value)
    if name in _TYPED_COLUMNS:
        return f"{value:.15g}"
    if name.startswith("pct_"):
        return f"{round(value, 4) + 0.0:.4f}"
    return f"{value:.6f}" if value == 0 or abs(value) >= 1e-4 else f"{value:.3e}"


_PRINTERS = {Format.TABLE: _print_table, Format.CSV: _print_csv, Format.JSON: _print_json_rows}
