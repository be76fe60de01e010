"""Records in JSON text, and the values at dotted paths inside them."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

from ...kernels.errors import InputError
from .sheets.grid import each_text
from .source import Source

MAX_DEPTH = 50

Record = dict[str, Any]

_OPENING = re.compile(r'(?m)^[^\n{"]{0,200}\{\s*"')
_NOT_DATA = re.compile(r"[\s\[\],]*$|\s*(#|//|```|event:|id:)")
_BETWEEN = re.compile(r"(?:[\s\[\],]+|(?:#|//|```)[^\n]*)*")
_WRAPPER = re.compile("(?i)results?|records|events|data|items|messages|packets|uplinks")
_DECODER = json.JSONDecoder()
_MOST_BROKEN = 1000  # records that run over several lines; each costs a pass over the text


def has_records(head: str) -> bool:
    """Whether text is JSON objects: one after another or in an array, or one per line of a log."""
    lines = [line for line in head.split("\n", 50)[:50] if not _NOT_DATA.match(line)]
    opening = sum(bool(_OPENING.match(line)) for line in lines)
    return bool(lines) and (bool(re.match(r"[\s\[]*\{", lines[0])) or 2 * opening > len(lines))


def too_deep(source: Source, line: int) -> InputError:
    return InputError(
        f"{source.name}, line {line}: this JSON is nested over {MAX_DEPTH} levels deep, the limit"
    )


def each_record(source: Source, path: str | None) -> Iterator[tuple[int, Record]]:
    """Yield each record with its line, or else each entry of the lists at a path in them."""
    for line, value in _each_object(source):
        for record in values_at(value, split_path(path)) if path else _unpacked(value):
            yield line, record if isinstance(record, dict) else {str(path): record}


def _each_object(source: Source) -> Iterator[tuple[int, Record]]:
    lines = [line.rstrip(", \t]") for line in source.head.split("\n", 200)[:200] if "{" in line]
    whole = sum(line.count("{") == line.count("}") for line in lines)
    indented = bool(lines) and not lines[0].endswith("}") and lines[-1].startswith((" ", "\t"))
    if indented or 2 * whole <= len(lines):
        start = re.search(r"(?m)^[ \t\[]*\{", source.text)
        position = start.start() if start else 0
        pieces: Iterable[tuple[int, str]] = [
            (source.text.count("\n", 0, position) + 1, source.text[position:])
        ]
    else:
        pieces = enumerate(each_text(source.lines), 1)
    started = False
    for line, text in pieces:
        position = text.find("{")
        if position and (position < 0 or text.lstrip().startswith(("#", "//"))):
            if started and not _NOT_DATA.match(text):
                source.ledger.skip_line(line, "this is not JSON (it has no object)")
            continue
        started, counted, broken = True, 0, 0
        while position < len(text):
            line, counted = line + text.count("\n", counted, position), position
            try:
                value, position = _DECODER.raw_decode(text, position)
            except RecursionError:
                raise too_deep(source, line) from None
            except ValueError as error:
                at = line + text.count("\n", position, getattr(error, "pos", position))
                broken += 1
                source.ledger.may_skip &= broken < _MOST_BROKEN
                source.ledger.skip_line(at, f"this is not JSON ({getattr(error, 'msg', error)})")
                margin = text[text.rfind("\n", 0, position) + 1 : position]
                following = text.find(f"\n{margin if margin.isspace() else ''}{{", position)
                position = len(text) if following < 0 else text.index("{", following)
                continue
            if isinstance(value, dict):
                yield line, value
            if position < len(text) and (gap := _BETWEEN.match(text, position)):
                position = gap.end()


def _unpacked(value: Record) -> list[Record]:
    """Return the records in a reply such as {"result": [...]}, or else the value itself."""
    for key, inner in value.items() if len(value) <= 6 else ():
        listed = type(inner) is list and inner and isinstance(inner[0], dict)
        if listed and (_WRAPPER.fullmatch(key) or len(inner) > 50 or len(value) == 1):
            return [record for record in inner if isinstance(record, dict)]
    return [value]


def split_path(path: str) -> list[str]:
    """Return the keys of `a.b[0].c`. A list without an index stands for each of its entries."""
    return [key for key in re.split(r"[.\[\]]", path.removeprefix("$")) if key not in ("", "*")]


def values_at(value: Any, keys: list[str], depth: int = 0) -> list[Any]:
    """Return the values at a path: none, one, or one for each entry of a list on the way."""
    if isinstance(value, list) and depth < MAX_DEPTH:
        if keys and keys[0].isdecimal():
            return values_at(value[int(keys[0][:9]) :][:1], keys[1:], depth + 1)
        found = (values_at(entry, keys, depth + 1) or [None] for entry in value)
        return [entry for entries in found for entry in entries]
    if not keys:
        return [value]
    if isinstance(value, dict) and depth < MAX_DEPTH:
        for count in range(1, len(keys) + 1):  # a key may itself have dots, as tshark's do
            if (key := ".".join(keys[:count])) in value:
                return values_at(value[key], keys[count:], depth + 1)
    return []


def as_cell(value: Any) -> str:
    if isinstance(value, dict | list):
        return "{...}"
    return "" if value is None else str(value).strip().encode(errors="replace").decode()


def rows_of(fixed: list[str], picked: list[list[Any]]) -> Iterator[list[str]]:
    """Yield a record's rows: one, or one for each entry of the lists that paths lead through."""
    for n in range(max(map(len, picked), default=1) or 1):
        values = (x[0] if len(x) == 1 else x[n] if n < len(x) else None for x in picked)
        yield fixed + [as_cell(value) for value in values]
