"""What the cells of a trace file mean: outcomes, numbers, times and column names."""

import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from enum import Enum, auto
from functools import lru_cache

import numpy as np

from ...kernels.arrays import Floats

ON, OFF, UNOBSERVED = 1, 0, -1

# Spreadsheets save their booleans in the user's language.
_ON_WORDS = "ack true on yes ok good up success received wahr vrai verdadero verdadeiro vero waar"
_OFF_WORDS = "nack nak false off no bad down fail failed lost loss falsch faux falso onwaar"
_UNOBSERVED_WORDS = "- -- ? na n/a #n/a <na> nan null none missing"
_OUTCOMES = (
    dict.fromkeys(_ON_WORDS.split(), ON)
    | dict.fromkeys(_OFF_WORDS.split(), OFF)
    | dict.fromkeys(["", *_UNOBSERVED_WORDS.split()], UNOBSERVED)
)
_MONTH_OR_DAY = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|mon|tue|wed|thu|fri|sat|sun"
_CLOCK_WORD = re.compile(rf"\b(?:{_MONTH_OR_DAY})[a-z]*\b|\b[ap]m\b|\b(?:utc|gmt)\b|(?<=\d)z$")
_FIGURES = re.compile(r"0x[0-9a-f]+|[-+.,\s]*\d([-+\d\s.,:'/te]*[\d.])?\s*")
_UNIT = re.compile(r"\s*[(\[][^)\]]*[)\]]\s*$")


class Role(Enum):
    """What a column's name says that it holds."""

    SLOT = auto()
    SEQUENCE = auto()
    TIME = auto()
    INDEX = auto()
    USER = auto()
    RECEIVER = auto()
    OUTCOME = auto()


_NUMBER_OF = "(id|no|nr|num|number|index|idx)?"
_ROLES = {
    Role.SLOT: f"(time)?slots?{_NUMBER_OF}|tti|subframe|step|tick|round",
    Role.SEQUENCE: f"(rx|received|packet|pkt|frame|icmp|rtp|wlan|tcp)?(seq|sequence|sqn|sn|psn)"
    f"{_NUMBER_OF}|fcnt(up|down)?|(frame|packet|pkt|msg|message)?(counter|cnt)"
    f"|(frame|packet|pkt|msg|message)({_NUMBER_OF}|count)",
    Role.TIME: "(t|ts|time|timestamp|date|datetime|epoch|zeit|temps)(s|sec|ms|us|ns|utc)?|seconds",
    Role.INDEX: "index|idx|row|sample|unnamed0",
    Role.RECEIVER: "(gateway|gw|receiver|ap|sniffer)(id|eui|name)?",
    Role.USER: "(user|ue|node|device|dev|sensor|station|sta|link|client|mote|terminal|src|source"
    "|sender|flow)(id|eui|name|addr|address)?|rnti|mac",
    Role.OUTCOME: "ack|acked|acknack|ok|success|received|delivered|state|status|outcome|feedback"
    "|result|on|value|crc|crcok",
}


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip().casefold()


def role_of(name: str) -> Role | None:
    """Return what a column holds, where its name tells."""
    letters = re.sub(r"[\W_]", "", _UNIT.sub("", _plain(name)))
    return next((role for role, names in _ROLES.items() if re.fullmatch(names, letters)), None)


def is_unit(cell: str) -> bool:
    return bool(re.fullmatch(r"[(\[].*[)\]]|[-=:_]+|[mμun]?s|sec|dbm?|bool|0/1", _plain(cell)))


@lru_cache(maxsize=4096)
def outcome_of(cell: str) -> int | None:
    """Return ON, OFF or UNOBSERVED, or None for a cell that is none of them."""
    word = _plain(cell).removesuffix(".")
    if word in _OUTCOMES:
        return _OUTCOMES[word]
    number = _point(word.replace(",", "."))
    return int(number) if number in (ON, OFF) else None


def is_figure(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    return bool(_FIGURES.fullmatch(_CLOCK_WORD.sub(" ", _plain(cell))))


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
        text = _plain(cell)
        return _point(text.translate(standard)) if pattern.fullmatch(text) else math.nan

    return read


_CONVENTIONS = (_point, _grouped(",", "."), _grouped(".", ","))


def parse_numbers(cells: Sequence[str], *, whole: bool) -> Floats:
    """Read a column that counts upward, with NaN for what is not a (whole) number.

    `1.234` is one number or another depending on the country, so the column decides as a whole:
    the convention that reads the most cells wins, then the one that steps back least.
    """
    readings = []
    for convention in _CONVENTIONS:
        numbers = np.fromiter(map(convention, cells), np.float64, len(cells))
        if whole:
            numbers[(numbers != np.rint(numbers)) | (np.abs(numbers) >= 2**53)] = np.nan
        unread, back = int(np.isnan(numbers).sum()), int((np.diff(numbers) < 0).sum())
        if not unread and (whole or not back):
            return numbers
        readings.append((unread, back, numbers))
    return min(readings, key=lambda reading: reading[:2])[2]


def parse_times(cells: Sequence[str]) -> Floats:
    """Read a column of numbers, dates or times of day, with NaN for what is none of them."""
    if np.isfinite(parse_numbers(cells[:50], whole=False)).mean() > 0.5:
        return parse_numbers(cells, whole=False)
    import pandas as pd

    texts = pd.Series([re.sub(r"(:\d\d),(?=\d)", r"\1.", cell) for cell in cells], dtype=object)
    if re.fullmatch(r"\d+:\d\d(:\d\d)?(\.\d+)?", texts.iloc[0]):
        clock = texts.str.split(":", expand=True).apply(pd.to_numeric, errors="coerce")
        parts = texts.iloc[0].count(":") + 1
        seconds: Floats = clock.to_numpy(np.float64)[:, :parts] @ 60.0 ** np.arange(parts)[::-1]
        turn = 86_400 if parts == 3 else 3600 if np.nanmax(seconds) >= 1440 else 1440
        return seconds + turn * np.cumsum(np.diff(seconds, prepend=seconds[0]) < -turn / 2)
    readings = []
    for options in ({"format": "ISO8601"}, {"dayfirst": True}, {"dayfirst": False}):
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
