"""Numbers printed with the digits that their intervals support.

A half-width has one significant digit, or two if the first is 1 or 2, and the value ends at the
same place. Intervals are rounded outward, so that the printed one holds the stored one.
"""

import math
from typing import NamedTuple

MOST_DECIMALS = 6
WIDE = 0.02  # of its size: beyond this, the middle of a proven interval estimates nothing

_SMALL = 1e-3  # numbers below this get a power of ten
_SLACK = 1e-6  # of the last place: less is the noise of floats, and rounds neither way
_LOPSIDED = 1.5  # the longer side of an interval over the shorter


class Printed(NamedTuple):
    """A `number` alone, or with a half-width `error`, or as the lower end with an `upper` one.

    All of them are multiplied by 10 to the `power`.
    """

    number: str
    error: str = ""
    upper: str = ""
    power: int = 0

    def __str__(self) -> str:
        return self.spelt("±", "..")

    @property
    def in_words(self) -> str:
        return self.spelt(" ± ", " to ")

    def spelt(self, plus_minus: str, to: str) -> str:
        tail = f"{plus_minus}{self.error}" if self.error else f"{to}{self.upper}" * bool(self.upper)
        if not self.power:
            return self.number + tail
        return f"({self.number}{tail})e{self.power}" if tail else f"{self.number}e{self.power}"


def magnitude(number: float) -> int:
    """Return the power of ten of a number's first digit."""
    return math.floor(math.log10(abs(number)) + 1e-12) if number else 0


def rounded(number: float, places: int, direction: int = 0) -> float:
    """Round to some decimal places: down, to the nearest, or up, by the sign of `direction`.

    >>> rounded(0.1234, 2, 1), rounded(0.3, 1, -1), rounded(1250.5, -2)
    (0.13, 0.3, 1300.0)
    """
    if not math.isfinite(number):
        return number
    if direction:
        steps = direction * math.ceil(direction * number * 10.0**places - _SLACK)
        number = steps / 10.0**places
    return round(number, places) + 0.0


def places_for(
    value: float, lower: float, upper: float, digits: int | None, decimals: int | None = None
) -> int:
    """Return the decimal places of a finite value: for so many `digits`, or by its interval."""
    half = max(upper - value, value - lower)
    size = max(abs(value), half if math.isfinite(half) else 0)
    if digits is not None:
        return digits - 1 - magnitude(abs(value) or size)
    most = MOST_DECIMALS + max(-1 - magnitude(size), 0) if decimals is None else decimals
    if not half > 0:
        return most
    if math.isinf(half):
        return min(2 - magnitude(value), most)
    first_digit = half / 10.0 ** magnitude(half)
    places = (first_digit < 3 - _SLACK) - magnitude(half)
    counted = value.is_integer() and half.is_integer()  # such as a quantile of the latency
    return min(places, 0 if counted else most)


def printed(
    value: float,
    lower: float,
    upper: float,
    *,
    proven: bool = False,
    digits: int | None = None,
    decimals: int | None = None,
    part: str = "all",
) -> Printed:
    """Return a finite value with its interval, or one `part`: value, error, lower or upper.

    With `decimals` it has at most so many, and no power of ten.

    >>> print(printed(21.498, 20.86, 22.136), printed(83.0, 81.0, 85.0), printed(0.5, 0.5, 0.5))
    21.5±0.7 83±2 0.500000
    >>> print(printed(1.04e-5, 0.8e-5, 1.28e-5), printed(0.0, 0.0, 3.1e-6))
    (1.04±0.24)e-5 (0..4)e-6
    >>> print(printed(0.5, 0.30449, 0.69551, proven=True))
    0.304..0.696
    """
    places = places_for(value, lower, upper, digits, decimals)
    size = max(abs(x) for x in (value, lower, upper) if math.isfinite(x))
    is_wide = proven and upper - lower > WIDE * size
    if is_wide and digits is None:  # proven ends are exact, however far apart
        places = max(
            places, min(2 - magnitude(size), MOST_DECIMALS if decimals is None else decimals)
        )
    power = magnitude(size) if 0 < size < _SMALL and decimals is None else 0

    def text(number: float, direction: int = 0) -> str:
        number = rounded(number, places, direction) / 10.0**power
        return "0" if power and not number else f"{number:.{max(places + power, 0)}f}"

    middle = rounded(value, places)
    if part != "all" or not upper > lower:
        half = max(upper - middle, middle - lower) if upper > lower else 0
        parts = {"lower": (lower, -1), "upper": (upper, 1), "error": (half, 1)}
        return Printed(text(*parts.get(part, (value, 0))), power=power)
    shorter, longer = sorted([upper - value, value - lower])
    if longer > _LOPSIDED * shorter or is_wide:
        return Printed(text(lower, -1), upper=text(upper, 1), power=power)
    return Printed(text(value), text(max(upper - middle, middle - lower), 1), power=power)


def plainly(number: float, digits: int | None = None) -> Printed:
    """Return a finite number that has no interval, without trailing zeros.

    >>> print(plainly(83.0), plainly(2 / 3), plainly(1.5e-7), plainly(1234.5, 2))
    83 0.666667 1.5e-7 1200
    """
    whole = printed(number, number, number, digits=digits or MOST_DECIMALS)
    return whole._replace(
        number=whole.number.rstrip("0").rstrip(".") if "." in whole.number else whole.number
    )
