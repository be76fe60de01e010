"""Strings of 0s and 1s, a character per slot, with - or ? for a slot that was not observed."""

import re
from dataclasses import replace

import numpy as np

from ....kernels.errors import InputError
from ..sheets.cells import Texts, as_texts
from ..sheets.grid import comment_lines
from ..sheets.ledger import UnclearError
from ..sheets.names import marks_loss, role_of
from ..sheets.options import Options
from ..sheets.sheet import Column, Sheet
from ..sheets.transposing import sheet_of_series
from ..source import Format, Reading, Source
from ..trace import UNOBSERVED, Trace

LARGE = 1_000_000  # characters

_STRING = re.compile(
    r'\s*(?:"?(.{0,100}?)"?\s*(?:[:,;=|]\s*|\s))??"?((?:[01?-]{4,} )*[01?-]+)"?[\s,;]*'
)
_USUAL_WIDTHS = {8, 10, 16, 20, 25, 32, 40, 50, 60, 64, 70, 72, 75, 76, 80, 100, 120, 128}
_LONG = 12  # digits, which no counter of 0s and 1s has
_SYMBOLS = str.maketrans("01-?", "\0\1\2\2", " ")
_STATES = bytes.maketrans(b"01-?", b"\0\1\xff\xff")


def _is_pattern(head: str) -> bool:
    """Whether the lines are long strings, or short ones of one length that are no numbers."""
    lines = [x for x in head[:20_000].split("\n") if x.strip() and x.lstrip()[0] not in "#%`"][:200]
    found = [match for line in lines if (match := _STRING.fullmatch(line[:200].rstrip()))]
    found = [match for match in found if _is_label(match[1]) and re.search("[01]", match[2])]
    long = [match for match in found if len(match[2].replace(" ", "")) >= _LONG]
    if long and 3 * len(long) + 2 >= len(lines):
        return len({match[1] for match in long}) <= max(len(match[2]) for match in long) / 3
    short = [match[2] for match in found if not match[1]]
    if len(short) == len(lines) == 1:
        return len(short[0]) > 4
    even = len({len(x) for x in short[:-1]}) == 1 and len(short[0]) > 1
    return even and len(short) >= len(lines) - 1 and any(x[0] == "0" for x in short)


def _is_label(text: str | None) -> bool:
    return not text or not re.search(r"[,;\t|]|^[\d.:-]{5}|\d\s+\d", text)


def read(source: Source, options: Options) -> Reading | None:
    if options.kind == "log" or options.slot_column or options.threshold is not None:
        return None
    if options.names_cells or not _is_pattern(source.head):
        return None
    lines = source.text.split("\n")
    strings: list[tuple[int, str, str]] = []
    for number in np.flatnonzero(~comment_lines(as_texts([x[:200] for x in lines]))).tolist():
        match = _STRING.fullmatch(lines[number].rstrip())
        if match and (strings or not match[1] or len(match[2]) >= 8) and match[2].strip("-"):
            strings.append((number + 1, match[1] or "", match[2].replace(" ", "")))
        elif lines[number].strip() and (strings or re.search("[01]{8}", lines[number])):
            source.ledger.skip_line(number + 1, "this is not a string of 0s and 1s")
    if not strings:
        return None
    sheet = _sheet(strings, source.name, options)
    if isinstance(sheet, Sheet):
        sheet.all_outcomes = True
    return sheet, replace(options, kind="table", user_column="none")


def _sheet(strings: list[tuple[int, str, str]], source: str, options: Options) -> Sheet | Trace:
    numbers, labels, texts = zip(*strings, strict=True)
    if all(labels):
        parts: dict[str, list[str]] = {}
        for label, text in zip(labels, texts, strict=True):
            parts.setdefault(label, []).append(text)
        return _series(["".join(x) for x in parts.values()], [*parts], source, options)
    if any(labels):
        raise InputError(
            f"{source}, line {numbers[labels.index('')]}: this string has no user's name in "
            "front, as others have. Name every line or none"
        )
    kind = _kind(texts, options)
    if kind == "folded":
        return _series(["".join(texts)], [], source, options)
    if kind == "rows":
        return _series(list(texts), [], source, options)
    if kind == "table" and len(set(map(len, texts))) == 1:
        joined, users = "".join(texts), len(texts[0])
        columns = [Column(f"column {n + 1}", _cells(joined[n::users]), False) for n in range(users)]
        return Sheet(source, columns, np.array(numbers))
    reason = "these strings may be users, continue one another, or be slots"
    ways = {"kind": "rows"}, {"user_column": "none"}, {"kind": "table"}
    raise UnclearError(f"{source}, line {numbers[1]}: {reason}", *ways)


def _series(texts: list[str], names: list[str], source: str, options: Options) -> Sheet | Trace:
    """A column of text takes 50 times the memory, so long strings with one meaning skip it."""
    special = any(role_of(name) or marks_loss(name) for name in names)
    if special or options.names_outcomes or options.skip_bad_lines or sum(map(len, texts)) < LARGE:
        return sheet_of_series([_cells(text) for text in texts], names or None, source)
    states = np.full((max(map(len, texts)), len(texts)), UNOBSERVED, np.int8)
    for user, text in enumerate(texts):
        states[: len(text), user] = np.frombuffer(text.encode().translate(_STATES), np.int8)
    return Trace(states, names or None, read_as="a row per user")


def _kind(texts: tuple[str, ...], options: Options) -> str:
    """Tell users from one user's string that is folded over lines, or return "auto"."""
    if options.user_column == "none" or len(texts) == 1:
        return "folded"
    if options.kind != "auto":
        return options.kind
    width, even = len(texts[0]), len(set(map(len, texts[:-1]))) == 1
    if even and len(texts[-1]) < width:
        return "folded" if len(texts) > 2 and width in _USUAL_WIDTHS else "auto"
    if even and len(texts[-1]) == width and width in _USUAL_WIDTHS:
        return "auto"
    if width < 8 and len(texts) >= 3 * width:
        return "table"
    return "rows" if min(map(len, texts)) >= 3 * len(texts) else "auto"


def _cells(text: str) -> Texts:
    return as_texts(["0", "1", ""]).take(np.frombuffer(text.translate(_SYMBOLS).encode(), np.uint8))


FORMAT = Format("strings of 0s and 1s", read, place=60)
