"""The downlink: N users on ON/OFF Markov channels, heard through delayed feedback."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .delay import DelayLaw, parse_delay
from .errors import InputError
from .limits import MAX_USERS
from .numbers import Floats, as_list, parse_count, parse_number, parse_probability, show


def turnover(p: ArrayLike, r: ArrayLike) -> Floats:
    """Return 1 - (p - r). Rounding 1 - p to its decimal keeps this accurate for slow channels."""
    gap: Floats = np.round(1 - np.asarray(p, dtype=np.float64), 15) + np.asarray(r)
    return gap


def steady_state(p: ArrayLike, r: ArrayLike) -> Floats:
    """Return p_s = r / (1 - p + r), or 0 for the frozen channel p = 1, r = 0.

    Either way, k slots turn a belief x into p_s + (x - p_s)(p - r)^k.
    """
    gap = turnover(p, r)
    steady: Floats = np.asarray(r) / np.where(gap > 0, gap, 1.0)
    return steady


def _per_user(value: object, field: str, N: int) -> tuple[float, ...]:
    entries = as_list(value)
    if entries is None:
        return (parse_probability(value, field),) * N
    if len(entries) != N:
        raise InputError(f"{field} must have one entry for each of N={N} users, not {show(value)}")
    return tuple(parse_probability(x, f"{field}[{user}]") for user, x in enumerate(entries))


def parse_weights(weights: object, N: int) -> tuple[float, ...] | None:
    """Read one non-negative weight for each user, or None."""
    if weights is None:
        return None
    entries = as_list(weights)
    if entries is None or len(entries) != N:
        raise InputError(
            f"weights must have one entry for each of N={N} users, not {show(weights)}"
        )
    parsed = tuple(parse_number(x, f"weights[{user}]") for user, x in enumerate(entries))
    if min(parsed) < 0 or max(parsed) == 0:
        raise InputError(f"weights must be non-negative and not all zero, not {show(weights)}")
    return parsed


@dataclass(frozen=True, init=False, repr=False)
class Downlink:
    """A base station and its users.

    `p` is P(ON | ON) and `r` is P(ON | OFF): each a number, or one for each user. `N` may be left
    out when a list gives it. `delay` is a delay law in any of its forms. `start` holds the initial
    beliefs, by default the steady state.

    >>> Downlink(p=0.9, r=0.1, N=2, delay=[0, 1]).steady
    (0.5, 0.5)
    """

    p: tuple[float, ...]
    r: tuple[float, ...]
    N: int
    delay: DelayLaw
    start: tuple[float, ...] | None

    def __init__(
        self, p: object, r: object, N: object = None, delay: object = 0, start: object = None
    ) -> None:
        if isinstance(start, str) and start.strip().lower() == "steady":
            start = None
        p, r, start = (x if (listed := as_list(x)) is None else listed for x in (p, r, start))
        if N is None:
            N = next((len(x) for x in (p, r, start) if isinstance(x, list)), None)
        if N is None:
            raise InputError("N is missing: give the number of users, or one p for each")
        users = parse_count(N, "N", 1, MAX_USERS)
        fields = {
            "p": _per_user(p, "p", users),
            "r": _per_user(r, "r", users),
            "N": users,
            "delay": parse_delay(delay),
            "start": None if start is None else _per_user(start, "start", users),
        }
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        if start is None and (1, 0) in zip(self.p, self.r, strict=True):
            raise InputError("p=1 with r=0 has no steady state: give the initial beliefs as start")

    def __repr__(self) -> str:
        p, r = (self.p[0], self.r[0]) if self.identical else (self.p, self.r)
        return f"Downlink(p={p}, r={r}, N={self.N}, delay={self.delay.key}, start={self.start})"

    @property
    def identical(self) -> bool:
        """Whether all users have the same p and the same r."""
        return len(set(self.p)) == len(set(self.r)) == 1

    @property
    def steady(self) -> tuple[float, ...]:
        """Each user's long-run share of ON slots. A frozen channel keeps its `start`."""
        frozen = turnover(self.p, self.r) == 0
        return tuple(np.where(frozen, self.start or 0.0, steady_state(self.p, self.r)).tolist())
