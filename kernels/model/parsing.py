"""Numbers as users type them.

An input means its decimal, to 15 significant digits: `0.1 + 0.2` is 0.3.
"""

import difflib
import math
from collections.abc import Iterable, Sequence
from fractions import Fraction
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError
from .limits import MAX_HORIZON

_TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_INFINITE_WORDS = {"inf", ".inf", "+inf", "infinity", "∞"}


def canonical(values: ArrayLike) -> Floats:
    """Round to 15 significant digits, so that one decimal is always one float."""
    array = np.asarray(values, dtype=np.float64)
    distinct, position = np.unique(array, return_inverse=True)
    rounded = np.array([_round(x) for x in distinct.tolist()], dtype=np.float64)
    return rounded[position].reshape(array.shape)


def _round(number: float) -> float:
    return float(f"{number:.15g}") + 0.0  # adding zero turns -0.0 into 0.0


def as_fraction(number: float) -> Fraction:
    """Return the decimal that a float stands for."""
    return Fraction(f"{number:.15g}")


def parse_number(value: object, field: str) -> float:
    """Read a finite number, given as one or as text such as `3e-1` or `1/3`."""
    number = math.nan
    try:
        if isinstance(value, str) and "_" not in value:
            numerator, slash, denominator = value.partition("/")
            number = float(numerator) / (float(denominator) if slash else 1.0)
        elif isinstance(value, np.floating):
            number = float(str(value))  # a float32 0.9 means 0.9
        elif isinstance(value, np.ndarray) and value.ndim == 0:
            return parse_number(value[()], field)
        elif not isinstance(value, bool | np.bool_ | str | bytes):
            number = float(value)  # type: ignore[arg-type]
    except (ValueError, TypeError, ZeroDivisionError, OverflowError):
        pass
    if not math.isfinite(number):
        raise InputError(f"{field} must be a finite number, not {show(value)}")
    return _round(number)


def parse_positive(value: object, field: str) -> float:
    """Read a number above 0."""
    number = parse_number(value, field)
    if number <= 0:
        raise InputError(f"{field} must be positive, not {show(value)}")
    return number


def parse_probability(value: object, field: str) -> float:
    """Read a number in [0, 1]."""
    number = parse_number(value, field)
    if not 0 <= number <= 1:
        raise InputError(f"{field} must lie in [0, 1], not {show(value)}")
    return number


def parse_count(value: object, field: str, low: int, high: int) -> int:
    """Read a whole number from `low` to `high`."""
    number: float
    if (isinstance(value, int | np.integer) and not isinstance(value, bool)) or (
        isinstance(value, str) and value.strip().isdecimal()
    ):
        number = int(value)
    else:
        number = parse_number(value, field)
    if number != int(number) or not low <= number <= high:
        raise InputError(
            f"{field} must be a whole number from {low:,} to {high:,}, not {show(value)}"
        )
    return int(number)


def is_infinite(value: object) -> bool:
    """Return whether a value is infinity, as a number or a word."""
    if isinstance(value, str):
        return value.strip().lower() in _INFINITE_WORDS
    single = isinstance(value, Real | np.ndarray) and getattr(value, "ndim", 0) == 0
    return single and bool(value == math.inf)


def parse_limit(value: object, field: str, most: int) -> int | None:
    """Read a whole number from 1 to `most`. None or `inf` is no limit."""
    return None if value is None or is_infinite(value) else parse_count(value, field, 1, most)


def parse_flag(value: object, field: str) -> bool:
    """Read true or false."""
    word = str(value).strip().lower()
    if word not in _TRUTHS:
        raise InputError(f"{field} must be true or false, not {show(value)}")
    return _TRUTHS[word]


def parse_choice(value: object, field: str, choices: Sequence[str]) -> str:
    """Read one of some lower-case words."""
    word = str(value).strip().lower()
    if word not in choices:
        raise InputError(
            f"{field} must be one of {', '.join(choices)}, not {show(value)}."
            f"{suggest(word, choices)}"
        )
    return word


def check_keys(given: Iterable[object], known: Sequence[str], field: str) -> None:
    """Refuse a mapping's first key that is not known."""
    for key in given:
        if key not in known:
            raise InputError(
                f"{field} has the unknown key {show(key)}; it takes {', '.join(known)}."
                f"{suggest(key, known)}"
            )


def parse_horizon(value: object, field: str = "horizon") -> float:
    """Read a number of slots, as an int, or `inf` for the long run."""
    return math.inf if is_infinite(value) else parse_count(value, field, 1, MAX_HORIZON)


def as_list(value: object) -> list[object] | None:
    """Return the entries of a list, an array or text such as `[0.5 0.5]`; else None."""
    if value is None or isinstance(value, int | float):  # the usual case, and the quickest test
        return None
    if isinstance(value, str):
        text = value.strip()
        if not (text.startswith("[") and text.endswith("]")):
            return None
        return list(text[1:-1].replace(",", " ").replace(";", " ").split())
    if isinstance(value, bytes | set | frozenset) or hasattr(value, "keys"):
        return list(value.values) if hasattr(value, "to_numpy") else None  # type: ignore[attr-defined]
    if isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0:
        return list(value)
    return None


def show(value: object) -> str:
    """Quote a user's value in a message, briefly."""
    text = str(value) if isinstance(value, Real) else repr(value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return ` Did you mean ...?` for the choice nearest to a mistyped word, if one is near."""
    by_lower = {choice.lower(): choice for choice in choices}
    near = difflib.get_close_matches(str(word).lower(), by_lower, n=1)
    return f" Did you mean {by_lower[near[0]]!r}?" if near else ""
