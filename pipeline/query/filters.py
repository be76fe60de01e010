"""Filters on stored results, such as `p=0.9`, `N=3,4` and `p=0.5:0.8`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.schema import AXES, CHANNEL_AXES, LABEL_AXES, VARIABLES
from ...analysis.results.selection import (
    axis_values,
    find_label,
    labels_meant,
    numbers_between,
    read_number,
)
from ...kernels.errors import InputError
from ...kernels.model.parsing import show
from ..notation import match_key, read_value, split_arguments

_WORDS = {name: variable.words[1:] for name, variable in VARIABLES.items() if variable.words}
_TRUTHS = {"true": True, "false": False, "yes": True, "no": False, "1": True, "0": False}


class Span(NamedTuple):
    """The numbers from `low` to `high`, both included. If `excluded`, a value must lie outside."""

    low: float
    high: float
    excluded: bool = False


def parse_filters(
    filters: Iterable[str], axes: Mapping[str, Any], columns: Sequence[str]
) -> dict[str, list[Any]]:
    """Return the values that each filtered axis keeps, or each other column's words or spans.

    Filters on one key add up, which is what a shell makes of `N={3,4}`. A filter with `!=`
    takes its values away from those.
    """
    wanted: dict[str, list[Any]] = {}
    unwanted: dict[str, list[Any]] = {}
    for typed, text in split_arguments([filters] if isinstance(filters, str) else filters):
        if not text:
            raise InputError(f"filter {show(typed)} must look like p=0.9, N=3,4 or p=0.5:0.8")
        key = match_key(typed.removeprefix("grid.").removesuffix("!").strip(), columns, "a filter")
        found: list[Any]
        if key in _WORDS:
            found = [find_label(key, word, _WORDS[key]) for word in _pieces(text)]
        elif _is_true_or_false(key):
            found = [_truth(key, word) for word in _pieces(text)]
        elif key in LABEL_AXES:
            found = _labels(key, text, axes)
        elif key in AXES:
            values = axis_values(key, axes)
            found = [
                x
                for span in _spans(key, text)
                for x in numbers_between(key, span.low, span.high, values)
            ]
        else:
            found = _spans(key, text)
        filled = unwanted if typed.endswith("!") else wanted
        filled[key] = list(dict.fromkeys([*filled.get(key, []), *found]))
    for key, found in unwanted.items():
        if key in AXES or key in _WORDS:
            every = axis_values(key, axes).tolist() if key in AXES else ["", *_WORDS[key]]
            wanted[key] = [x for x in wanted.get(key, every) if x not in found]
        else:
            spans = (x if isinstance(x, Span) else Span(x, x) for x in found)
            wanted[key] = [*wanted.get(key, []), *(x._replace(excluded=True) for x in spans)]
    return wanted


def passes(values: NDArray[Any], wanted: list[Any]) -> NDArray[np.bool_]:
    """Return which values are among the wanted words, or inside a wanted span."""
    excluded = [isinstance(one, Span) and one.excluded for one in wanted]
    kept, barred = np.full((2, len(values)), [[bool(wanted) and all(excluded)], [False]])
    for one, bars in zip(wanted, excluded, strict=True):
        inside = (
            (values >= one.low) & (values <= one.high) if isinstance(one, Span) else values == one
        )
        (barred if bars else kept)[inside] = True
    return np.asarray(kept & ~barred)


def _pieces(text: str) -> list[str]:
    inner = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return [piece.strip().strip("'\"") for piece in re.split(r"[,;](?![^\[{]*[\]}])", inner)]


def _spans(key: str, text: str) -> list[Span]:
    if key in CHANNEL_AXES and re.search(r"(?<![\d.])0,\d+(?![\d.])", text):
        if text == "0,1":
            raise InputError(f"{key}=0,1 is ambiguous: write 0.1, or 0.0,1.0")
        if text.replace(" ", "") != "[0,1]":
            text = re.sub(r"(?<![\d.])0,(\d+)(?![\d.])", r"0.\1", text)
    spans = []
    for piece in (word for words in _pieces(text) for word in words.split() or [""]):
        low, colon, high = piece.partition(":")
        if ":" in high:
            raise InputError(f"{key}={text} has a step; a filter takes LOW:HIGH")
        if colon:
            ends = (read_number(low, key) if low else -math.inf, read_number(high or "inf", key))
            spans.append(Span(min(ends), max(ends)))
        else:
            spans.append(Span(read_number(piece, key), read_number(piece, key)))
    return spans


def _is_true_or_false(key: str) -> bool:
    return VARIABLES[key].flag if key in VARIABLES else key == "rests_on_simulation"


def _truth(key: str, word: str) -> bool:
    if word.lower() not in _TRUTHS:
        raise InputError(f"{key} must be true or false, not {show(word)}")
    return _TRUTHS[word.lower()]


def _labels(key: str, text: str, axes: Mapping[str, Any]) -> list[str]:
    """A label may hold commas or brackets, so the whole text is tried before its pieces."""
    known = [str(label) for label in axis_values(key, axes)]

    def find(word: str) -> list[str]:
        if named := labels_meant(key, word, {key: known}):
            return named
        if key != "delay" or re.match(r"\d+,", word):
            return []
        try:
            return labels_meant(key, read_value(word, key), axes)
        except InputError:
            return []

    # [0,1] is a law. Were it split, it would select two other laws without a word.
    whole = key == "delay" and re.fullmatch(r"\[[\d\s.,/]*\]|\{.*\}", text)
    words = [text] if whole or find(text) else _pieces(text)
    return [label for word in words for label in find(word) or [find_label(key, word, known)]]
