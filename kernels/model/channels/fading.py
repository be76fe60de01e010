"""From speed, carrier, slot and fade margin to the p and r of a Rayleigh channel.

The gain is a complex Gaussian process whose correlation over a time t is rho = J0(2 pi f t), where
f is the Doppler shift. A slot is ON if its power is at least 1/F of the mean, where F is the
margin. With theta^2 = 2 / (F (1 - rho^2)) and Marcum's Q (Zorzi, Rao and Milstein, 1995),

    P(OFF after t | ON) = Q(theta, rho theta) - Q(rho theta, theta),    P(ON) = exp(-1 / F).

That is exact for any t. The two-state chain takes it for one slot, and is only an approximation for
several.
"""

import math
import re
import unicodedata
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ...errors import InputError
from ..parsing import canonical, parse_count, show

LIGHT_SPEED = 299_792_458.0  # m/s
POOR_GUIDE = 0.05  # the error in the chain's memory from which it is called a poor guide

_SLOW = 1e7  # theta^2 above which the rate of level crossings is right to seven digits
_DIGITS = 9  # kept of 1 - p and of r, so that a store's labels do not depend on SciPy's version
_LONGEST_DELAY = 10**9


class Quantity(NamedTuple):
    """A physical input: each unit's size in the first one, and its range in that unit.

    Results hold it in the unit `shown`.
    """

    units: dict[str, float]
    low: float
    high: float
    example: str
    shown: str
    description: str


_HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
_SPEEDS = {"m/s": 1.0, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "km/s": 1e3}
_SPEEDS |= {"mph": 0.44704, "kn": 1852 / 3600}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}
QUANTITIES = {  # of two states
    "speed": Quantity(_SPEEDS, 1e-6, 1e6, "30km/h", "km/h", "speed"),
    "carrier": Quantity(_HERTZ, 1.0, 1e15, "2GHz", "GHz", "carrier frequency"),
    "doppler": Quantity(_HERTZ, 1e-6, 1e9, "60Hz", "Hz", "largest Doppler shift"),
    "slot": Quantity(_SECONDS, 1e-9, 1e6, "1ms", "ms", "slot length"),
    "margin": Quantity({"dB": 1.0}, -20.0, 60.0, "5dB", "dB", "fade margin"),
}
PHYSICAL = QUANTITIES | {"snr": Quantity({"dB": 1.0}, -100.0, 100.0, "10dB", "dB", "mean SNR")}
_WRITTEN = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(.*)")


def parse_quantity(name: str, value: object, field: str | None = None) -> float:
    """Read text such as `30km/h` as the quantity `name`, in m/s, Hz, s or dB."""
    units, low, high, example, *_ = PHYSICAL[name]
    field = field or name
    text = unicodedata.normalize("NFKC", str(value)).replace("\u2212", "-").replace("\u03bc", "u")
    found = _WRITTEN.fullmatch(text.strip())
    if not found or re.fullmatch(r"[-+]?[1-9]\d*,\d{3}", found[1]):  # 2,400 may be 2.4 or 2400
        raise InputError(
            f"{field} must be a number and a unit, as in {example}, with a point for decimals and "
            f"no other mark, not {show(value)}"
        )
    # Letter case is free, but mHz is not MHz.
    size = {unit.lower(): size for unit, size in units.items()}.get(found[2].lower())
    if size is None or found[2] == "mHz":
        problem = f"has the unknown unit {found[2]!r}" if found[2] else "needs a unit"
        raise InputError(
            f"{field}={text.strip()} {problem}: use {', '.join(units)}, as in {example}"
        )
    number = float(canonical(float(found[1].replace(",", ".")) * size))
    if not low <= number <= high:
        raise InputError(
            f"{field} must be from {low:g} to {high:g} {next(iter(units))}, not {show(value)}"
        )
    return number


def shown_quantity(name: str, value: object, field: str | None = None) -> float:
    """Read a quantity as a number of the unit in which results hold it."""
    quantity = PHYSICAL[name]
    return float(f"{parse_quantity(name, value, field) / quantity.units[quantity.shown]:.13g}")


def quantity_text(name: str, value: object, field: str | None = None) -> str:
    """Return a text that is equal for equal quantities.

    >>> quantity_text("slot", "500 us")
    '0.5ms'
    """
    return f"{shown_quantity(name, value, field):.13g}{PHYSICAL[name].shown}"


def check_given(names: set[str], level: str = "margin") -> None:
    """Refuse a set of quantities that does not describe one channel. `level` names its power."""
    if "doppler" in names and (both := sorted(names & {"speed", "carrier"})):
        raise InputError(f"give doppler, or speed and carrier, not doppler and {both[0]}")
    needed = ["slot", level] if "doppler" in names else ["speed", "carrier", "slot", level]
    if missing := [name for name in needed if name not in names]:
        examples = " ".join(f"{name}={PHYSICAL[name].example}" for name in missing)
        other = ". doppler may stand for speed and carrier" * (missing[0] in ("speed", "carrier"))
        raise InputError(f"{', '.join(missing)} must be given, as in {examples}{other}")


def doppler_shift(speed: ArrayLike, carrier: ArrayLike) -> Floats:
    """Return the largest Doppler shift in Hz, for a speed in m/s and a carrier in Hz."""
    shift: Floats = np.multiply(speed, carrier) / LIGHT_SPEED
    return shift


def rayleigh_chain(doppler: ArrayLike, slot: ArrayLike, margin: ArrayLike) -> tuple[Floats, Floats]:
    """Return p and r for a Doppler shift in Hz, a slot in s and a margin in dB, which broadcast."""
    from scipy.special import j0
    from scipy.stats import ncx2

    angle = 2 * math.pi * np.multiply(doppler, slot)
    level = 10.0 ** (-np.asarray(margin, dtype=np.float64) / 10)  # 1 / F
    # 1 - J0^2 cancels at small angles, where its series does not.
    fresh = np.where(angle < 1e-2, angle**2 / 2 * (1 - 3 * angle**2 / 16), 1 - j0(angle) ** 2)
    square = np.minimum(2 * level / fresh, _SLOW)
    # Q(a, b) is the upper tail, from b^2, of a noncentral chi-squared law with noncentrality a^2.
    fall = ncx2.cdf(square, 2, (1 - fresh) * square) - ncx2.cdf((1 - fresh) * square, 2, square)
    fall = np.where(square < _SLOW, fall, np.sqrt(level * fresh / math.pi))
    rounded = np.vectorize(lambda x: float(f"{x:.{_DIGITS}g}"), otypes=[np.float64])
    return canonical(1 - rounded(fall)), rounded(fall / np.expm1(level))


@dataclass(frozen=True)
class FadingChannel:
    """A Rayleigh channel and its two-state chain, as `fading_channel` returns it.

    Attributes:
        p: P(ON | ON) from one slot to the next.
        r: P(ON | OFF) from one slot to the next.
        doppler: The largest Doppler shift, in Hz.
        slot: The length of a slot, in seconds.
        margin: The mean power over the least power that gets a packet through, in dB.

    >>> fading_channel(doppler="60Hz", slot="1ms", margin="5dB").doppler
    60.0
    """

    p: float
    r: float
    doppler: float
    slot: float
    margin: float

    @property
    def loss_rate(self) -> float:
        """The share of slots that are OFF."""
        return -math.expm1(-(10 ** (-self.margin / 10)))

    @property
    def mean_burst(self) -> float:
        """The mean number of OFF slots in a row."""
        return 1 / self.r

    def memory(self, delay: int) -> tuple[float, float]:
        """Compare what late feedback tells in the chain with what it tells under fading.

        Args:
            delay: The feedback's delay in slots. It is first used `delay + 1` slots later.

        Returns:
            How much likelier ON then is after an ACK than after a NACK: in the chain, and in the
            Rayleigh channel. The two agree at delay 0.

        >>> channel = fading_channel(doppler="10Hz", slot="1ms", margin="10dB")
        >>> [round(x, 2) for x in channel.memory(10)]
        [0.38, 0.25]
        """
        chain, fading = self._memories(np.array(parse_count(delay, "delay", 0, _LONGEST_DELAY)))
        return float(chain), float(fading)

    @property
    def first_poor_delay(self) -> int | None:
        """The least delay at which the two values of `memory` differ by over 0.05, or None."""

        def poor(delays: Floats) -> Floats:
            chain, fading = self._memories(delays)
            found: Floats = delays[np.abs(chain - fading) > POOR_GUIDE]
            return found

        # After 20 Doppler periods the fading has no memory left. Each pass narrows the search.
        low, high = 1.0, 20 / (self.doppler * self.slot) + 2
        while True:
            delays = np.unique(np.rint(np.geomspace(low, high, 400)))
            if not len(found := poor(delays)):
                return None
            low, high = delays[delays < found[0]].max(initial=0), found[0]
            if high - low <= 1:
                return int(high)

    def _memories(self, delays: Floats) -> tuple[Floats, Floats]:
        p, r = rayleigh_chain(self.doppler, self.slot * (delays + 1), self.margin)
        return (self.p - self.r) ** (delays + 1), p - r


def fading_channel(
    *,
    speed: str | None = None,
    carrier: str | None = None,
    doppler: str | None = None,
    slot: str | None = None,
    margin: str | None = None,
) -> FadingChannel:
    """Find the two-state chain of a Rayleigh channel. Each argument is text with its unit.

    Args:
        speed: The terminal's speed, in m/s, km/h, km/s, mph or kn.
        carrier: The carrier frequency, in Hz, kHz, MHz, GHz or THz.
        doppler: The largest Doppler shift, in place of `speed` and `carrier`.
        slot: The length of a slot, in min, s, ms, us or ns.
        margin: The mean power over the least power that gets a packet through, in dB.

    Returns:
        The channel. Its `p` and `r` go into a `Downlink`, and `first_poor_delay` says from which
        delay on the chain is a poor guide.

    >>> channel = fading_channel(speed="30km/h", carrier="2GHz", slot="1ms", margin="5dB")
    >>> round(channel.p, 3), round(channel.r, 3), round(channel.doppler, 1)
    (0.922, 0.209, 55.6)
    """
    written = dict(zip(QUANTITIES, (speed, carrier, doppler, slot, margin), strict=True))
    given = {name: parse_quantity(name, x) for name, x in written.items() if x is not None}
    check_given(set(given))
    shift = given.get("doppler") or float(doppler_shift(given["speed"], given["carrier"]))
    p, r = rayleigh_chain(shift, given["slot"], given["margin"])
    return FadingChannel(float(p), float(r), shift, given["slot"], given["margin"])
