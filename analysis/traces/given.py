"""The options of `read_trace` as users give them, checked."""

import re
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from ...kernels.errors import InputError
from ...kernels.model.parsing import parse_count, parse_number, show, suggest
from .sheets.options import MARKS, NAMES, Options


def parse_options(given: dict[str, Any]) -> Options:
    kinds = {field.name: field.metadata["metavar"] for field in fields(Options)}
    if unknown := [name for name in given if name not in kinds]:
        raise TypeError(f"a trace has no option {unknown[0]!r}.{suggest(unknown[0], kinds)}")
    options = Options(**{x: _parse(x, kinds[x], given[x]) for x in given if given[x] is not None})
    check_together(options)
    return options


def check_together(options: Options) -> None:
    if options.on and options.threshold is not None:
        raise InputError("--on and --threshold both say what success is: give one of them")
    if options.lower_is_better and options.threshold is None:
        raise InputError("--lower-is-better needs --threshold, the highest level that is ON")


def _parse(name: str, metavar: str | None, value: Any) -> Any:
    text = str(value)
    if metavar is None:
        if name == "header" and value not in (True, False):
            raise InputError(f"header must be True or False, not {show(value)}")
        return bool(value)
    if metavar == NAMES:
        several = isinstance(value, Iterable) and not isinstance(value, str)
        return tuple(map(str, value)) if several else (text,)
    if name in ("separator", "decimal"):
        mark = MARKS.get(text.lower(), text.replace("\\t", "\t"))
        if len(mark) != 1 or mark in '"\n' or (name == "decimal" and mark not in ".,"):
            raise InputError(f"{name} must be a mark such as , or comma, not {show(value)}")
        return mark
    if "|" in metavar:
        return parse_choice(value, name, ("auto", *metavar.split("|")))
    if name == "threshold":
        return parse_number(text.replace("\u2212", "-").replace(",", "."), name)
    if name == "wrap":
        if (size := parse_count(value, name, 0, 2**53)) in (1, 2):
            raise InputError(f"wrap must be 0, or the size of the counter such as 256, not {size}")
        return size
    if name == "time_format" and re.search("%[^aAbBdfHIjmMpSyYzZ]|%$", text.replace("%%", "")):
        raise InputError(f"time_format must have codes such as %H:%M:%S, not {show(value)}")
    if metavar == "NAME":
        return "none" if text.strip().casefold() == "none" else text.strip()
    return text


def parse_choice(value: object, field: str, choices: tuple[str, ...]) -> str:
    if (word := str(value).strip().lower().replace("_", "-")) not in choices:
        raise InputError(
            f"{field} must be one of {', '.join(choices)}, not {show(value)}."
            f"{suggest(value, choices)}"
        )
    return word
