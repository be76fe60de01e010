"""Filters on stored results, such as `p=0.9`, `N=3,4` and `p=0.5:0.8`."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.errors import InputError
from ...kernels.model.delay import parse_delay
from ...kernels.model.parsing import parse_horizon, parse_number, show, suggest
from ...kernels.solvers.request import METHODS, STATUSES
from ..notation import match_key, read_value, split_arguments

_WORDS = {"method": METHODS[1:], "status": STATUSES[1:]}
_LISTED = 12


class Span(NamedTuple):
    """The numbers from `low` to `high`, both included."""

    low: float
    high: float


def parse_filters(
    filters: Iterable[str], axes: Mapping[str, Any], columns: Sequence[str]
) -> dict[str, list[Any]]:
    """Return the values that each filtered axis keeps, or each other column's words or spans.

    Filters on one key add up, which is what a shell makes of `N={3,4}`.
    """
    wanted: dict[str, list[Any]] = {}
    for typed, text in split_arguments([filters] if isinstance(filters, str) else filters):
        if not text:
            raise InputError(f"filter {show(typed)} must look like p=0.9, N=3,4 or p=0.5:0.8")
        key = match_key(typed.removeprefix("grid."), columns, "a filter")
        found: list[Any]
        if key in _WORDS:
            found = [_label(key, word, _WORDS[key]) for word in _pieces(text)]
        elif key in ("delay", "policy"):
            found = _labels(key, text, axes)
        elif key in axes:
            found = [x for span in _spans(key, text) for x in _on_axis(key, span, axes[key])]
        else:
            found = _spans(key, text)
        wanted[key] = list(dict.fromkeys([*wanted.get(key, []), *found]))
    return wanted


def passes(values: NDArray[Any], wanted: list[Any]) -> NDArray[np.bool_]:
    """Return which values are among the wanted words, or inside a wanted span."""
    kept = np.zeros(len(values), dtype=bool)
    for one in wanted:
        kept |= (
            (values >= one.low) & (values <= one.high) if isinstance(one, Span) else values == one
        )
    return kept


def _pieces(text: str) -> list[str]:
    inner = text[1:-1] if text.startswith("[") and text.endswith("]") else text
    return [piece.strip().strip("'\"") for piece in re.split(r"[,;](?![^\[{]*[\]}])", inner)]


def _spans(key: str, text: str) -> list[Span]:
    if key in ("p", "r") and re.search(r"(?<![\d.])0,\d+(?![\d.])", text):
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
            ends = (_number(key, low or "-1e308"), _number(key, high) if high else math.inf)
            spans.append(Span(*sorted(ends)))
        else:
            spans.append(Span(_number(key, piece), _number(key, piece)))
    return spans


def _number(key: str, text: str) -> float:
    return parse_horizon(text, key) if "inf" in text.lower() else parse_number(text, key)


def _on_axis(key: str, span: Span, axis: NDArray[Any]) -> list[Any]:
    inside: list[Any] = axis[passes(axis, [span])].tolist()
    if inside:
        return inside
    nearest = [*np.sort(axis[axis < span.low])[-1:], *np.sort(axis[axis > span.high])[:1]]
    asked = f"{span.low:.15g}" if span.low == span.high else f"{span.low:.15g}:{span.high:.15g}"
    named = " and ".join(f"{value:.15g}" for value in nearest)
    near = (
        f"the nearest {'are' if len(nearest) > 1 else 'is'} {named}" if nearest else "it is empty"
    )
    raise InputError(f"{key}={asked.replace('-1e+308', '')} is not in the store; {near}")


def _labels(key: str, text: str, axes: Mapping[str, Any]) -> list[str]:
    """A label may hold commas or brackets, so the whole text is tried before its pieces."""
    known = [str(label) for label in axes[key]]

    def find(word: str) -> list[str]:
        named = _namesakes(word, known)
        return named or (_with_law(word, known, axes) if key == "delay" else [])

    # [0,1] is a law. Were it split, it would select two other laws without a word.
    whole = key == "delay" and re.fullmatch(r"\[[\d\s.,/]*\]|\{.*\}", text)
    words = [text] if whole or find(text) else _pieces(text)
    return [label for word in words for label in find(word) or [_label(key, word, known)]]


def _with_law(text: str, labels: list[str], axes: Mapping[str, Any]) -> list[str]:
    try:
        law = parse_delay(read_value(text, "delay")) if not re.match(r"\d+,", text) else None
    except InputError:
        return []
    keys = axes.get("delay_law", ())
    return [label for label, key in zip(labels, keys, strict=False) if law and key == law.key]


def _namesakes(word: str, known: Sequence[str]) -> list[str]:
    def loose(text: str) -> str:
        return re.sub("[- ]", "_", text.lower())

    return [word] if word in known else [label for label in known if loose(label) == loose(word)]


def _label(key: str, word: str, known: Sequence[str]) -> str:
    if named := _namesakes(word, known):
        return named[0]
    listed = ", ".join(known[:_LISTED]) + (", ..." if len(known) > _LISTED else "")
    raise InputError(f"{key}={word} is not in the store, which has {listed}.{suggest(word, known)}")
