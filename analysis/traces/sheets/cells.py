"""What the cells of a trace file mean: outcomes, numbers and times."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ....kernels.arrays import Floats, Mask
from ..trace import OFF, ON, UNOBSERVED

# An Arrow array of strings. It takes a tenth of the memory of a list, and is searched in bulk.
Texts: TypeAlias = Any

# Spreadsheets save their booleans in the user's language.
_TRUE_WORDS = "true yes wahr vrai verdadero verdadeiro vero waar"
_FALSE_WORDS = "false no falsch faux falso onwaar"
_ON_WORDS = "ack acked on ok good up success received delivered pass passed crc_ok"
_OFF_WORDS = (
    "ko nack nak off bad down fail failed failure lost loss drop dropped timeout missed error "
    "crc_bad crc_fail crc_err crc_error"
)
_UNOBSERVED_WORDS = "- -- ? na n/a #n/a <na> nan null none missing"
_VERDICTS = dict.fromkeys(_ON_WORDS.split(), ON) | dict.fromkeys(_OFF_WORDS.split(), OFF)
_OUTCOMES = (
    dict.fromkeys(_TRUE_WORDS.split(), ON)
    | dict.fromkeys(_FALSE_WORDS.split(), OFF)
    | _VERDICTS
    | dict.fromkeys(["", *_UNOBSERVED_WORDS.split()], UNOBSERVED)
)
_MONTH_OR_DAY = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun"
_CLOCK_WORD = re.compile(rf"\b(?:{_MONTH_OR_DAY})[a-z]*\b|\b[ap]m\b|\b(?:utc|gmt)\b|(?<=\d)z$")
_FIGURES = re.compile(r"0x[0-9a-f]+|[-+.,\s]*\d([-+\d\s.,:'/te_]*[\d.])?\s*")
_YEAR_FIRST = r"^(\d{4})\D(\d\d)\D(\d\d)\D(\d\d)[-._](\d\d)[-._](\d\d)"
_LEVEL_UNIT = re.compile(r"(?<=\d) ?(dbm?|%)$")
_ACCOUNTANTS_MINUS = re.compile(r"^\((\d[\d.,]*)\)$|^(\d[\d.,]*)-$")


def as_texts(values: Any) -> Texts:
    """Return a list or an array as Arrow strings."""
    if isinstance(values, list):
        return pa.array(values, pa.large_string())
    return pc.cast(pa.array(values), pa.large_string())


def as_mask(flags: Any) -> Mask:
    mask: Mask = flags.to_numpy(zero_copy_only=False)
    return mask


def is_filled(texts: Texts) -> Mask:
    return as_mask(pc.not_equal(texts, ""))


def matches(texts: Texts, pattern: str) -> Mask:
    """Return where a regular expression, in RE2's syntax, is found."""
    return as_mask(pc.match_substring_regex(texts, pattern))


def extract(texts: Texts, pattern: str) -> dict[str, Texts]:
    """Return each named group of a regular expression, empty where there is no match."""
    found = pc.extract_regex(texts, pattern)
    groups = zip(found.type, found.flatten(), strict=True)
    return {field.name: pc.fill_null(group, "") for field, group in groups}


def plain(cell: str) -> str:
    """Return a cell without the differences of letter case, width and spacing."""
    return unicodedata.normalize("NFKC", cell).strip().casefold().replace("\u2212", "-")


def _bare_number(cell: str) -> str:
    return _ACCOUNTANTS_MINUS.sub(r"-\1\2", _LEVEL_UNIT.sub("", plain(cell)))


@lru_cache(maxsize=4096)
def spelling_of(cell: str) -> str | float:
    """Return what all spellings of a value share, so that `1.0` is `1` and `Ack.` is `ACK`."""
    word = plain(cell).removesuffix(".")
    number = _point(word.replace(",", "."))
    return word if math.isnan(number) else number


def is_verdict(cell: str) -> bool:
    """Whether a cell means the same under any column name, as `lost` does and `true` does not."""
    return spelling_of(cell) in _VERDICTS


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"[(\[].*[)\]]|[-=:_]+|[mμun]?s|sec|dbm?|bool|0/1", plain(cell)))


@lru_cache(maxsize=4096)
def outcome_of(cell: str) -> int | None:
    """Return ON, OFF or UNOBSERVED, or None for a cell that is none of them."""
    value = spelling_of(cell)
    if isinstance(value, str):
        return _OUTCOMES.get(value)
    return int(value) if value in (ON, OFF) else None


@lru_cache(maxsize=4096)
def is_figure(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    return bool(_FIGURES.fullmatch(_CLOCK_WORD.sub(" ", _bare_number(cell))))


def _point(text: str) -> float:
    try:
        number = float(int(text, 16) if text.startswith(("0x", "0X")) else text)
    except (ValueError, OverflowError):
        return math.nan
    return number if math.isfinite(number) and "_" not in text else math.nan


def _grouped(group: str, point: str) -> Callable[[str], float]:
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|\d*)"
    pattern = re.compile(rf"[-+]?{whole}(?:[{point}]\d*)?(?:e[-+]?\d+)?")
    standard = str.maketrans({group: "", " ": "", "'": "", point: "."})

    def read(cell: str) -> float:
        text = _bare_number(cell)
        return _point(text.translate(standard)) if pattern.fullmatch(text) else math.nan

    return read


_CONVENTIONS = (_point, _grouped(",", "."), _grouped(".", ","))


def parse_numbers(cells: Texts, *, whole: bool = False, rising: bool = True) -> Floats:
    """Read a column of numbers, with NaN for what is not a (whole) number.

    `1.234` is one number or another depending on the country, so the column decides as a whole:
    the convention that reads the most cells wins. If the column is `rising`, as counters and times
    are, a tie goes to the convention that steps back least.
    """
    readings = []
    for convention in _CONVENTIONS:
        numbers = _read_all(cells, convention)
        if whole:
            numbers[(numbers != np.rint(numbers)) | (np.abs(numbers) >= 2**53)] = np.nan
        unread = int(np.isnan(numbers).sum())
        back = int((np.diff(numbers) < 0).sum()) if rising else 0
        if not unread and (whole or not back):
            return numbers
        readings.append((unread, back, numbers))
        if len(readings) == 1 and not matches(cells, r"[^!-+\-/-~]|['()%Bb]|\d-").any():
            break  # no cell has a mark that the conventions read differently
    return min(readings, key=lambda reading: reading[:2])[2]


def _read_all(cells: Texts, convention: Callable[[str], float]) -> Floats:
    """Read plain numbers in bulk, and the other cells once for each distinct text."""
    if convention is _point:
        with suppress(pa.ArrowInvalid):
            cast = pc.cast(cells, pa.float64()).to_numpy()
            return np.where(np.isfinite(cast), cast, np.nan)
    simple = matches(cells, r"^-?\d{1,18}(\.\d+)?$" if convention is _point else r"^-?\d{1,18}$")
    numbers = np.empty(len(cells))
    numbers[simple] = pc.cast(cells.filter(simple), pa.float64()).to_numpy()
    rest = cells.filter(~simple).dictionary_encode()
    values = np.array([convention(cell) for cell in rest.dictionary.to_pylist()], dtype=np.float64)
    numbers[~simple] = values[rest.indices.to_numpy()]
    return numbers


def with_point(cells: Texts, decimal: str) -> Texts:
    """Rewrite the numbers that have some decimal mark with a point, and without grouping."""
    group = "." if decimal == "," else ","
    numbers = matches(cells, rf"^[-+]?(\d*|\d{{1,3}}([{group}]\d{{3}})+)([{decimal}]\d+)?$")
    pointed = pc.replace_substring(pc.replace_substring(cells, group, ""), decimal, ".")
    return pc.if_else(numbers, pointed, cells)


def parse_times(cells: Texts, format: str | None = None) -> Floats:
    """Read a column of numbers, dates or times of day, with NaN for what is none of them."""
    if not format and np.isfinite(parse_numbers(cells[:50])).mean() > 0.5:
        return parse_numbers(cells)
    import pandas as pd

    pointed = pc.replace_substring_regex(cells, r"(:\d\d),(\d)", r"\1.\2")
    pointed = pc.replace_substring_regex(pointed, _YEAR_FIRST, r"\1-\2-\3T\4:\5:\6")
    texts = pd.Series((cells if format else pointed).to_pylist(), dtype=object)
    if not format and re.fullmatch(r"\d+:\d\d(:\d\d)?(\.\d+)?", texts.iloc[0]):
        clock = texts.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce")
        parts = texts.iloc[0].count(":") + 1
        seconds: Floats = clock.to_numpy(np.float64)[:, :parts] @ 60.0 ** np.arange(parts)[::-1]
        turn = 86_400 if parts == 3 else 3600 if np.nanmax(seconds) >= 1440 else 1440
        return seconds + turn * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -turn / 2)
    readings = []
    guesses: list[dict[str, Any]] = [{"format": "ISO8601"}, {"dayfirst": True}, {"dayfirst": False}]
    for options in [{"format": format}] if format else guesses:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            times = pd.to_datetime(texts, errors="coerce", utc=True, **options)
        seconds = (times - times.min()).dt.total_seconds().to_numpy(np.float64)
        unread = int(np.isnan(seconds).sum())
        if not unread and "format" in options:
            return seconds
        readings.append((unread, np.nansum(np.abs(np.diff(seconds))), seconds))
    # Days read as months scatter the rows, so the right reading of 01/03 is the most compact.
    return min(readings, key=lambda reading: reading[:2])[2]
