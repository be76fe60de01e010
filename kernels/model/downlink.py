"""The downlink: N users on ON/OFF Markov channels, heard through delayed feedback."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .channel import PARAMETERS, steady_state, turnover
from .delay import DelayLaw, parse_delay
from .limits import MAX_USERS
from .parsing import as_list, parse_count, parse_number, parse_probability, show

PerUser = ArrayLike
DelaySpec = DelayLaw | ArrayLike | Mapping[str, Any]

_NAMES = tuple(parameter.name for parameter in PARAMETERS)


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

    A channel's parameter is one number, or a list with one for each user.

    Args:
        p: P(ON | ON), the chance that a channel stays ON for another slot.
        r: P(ON | OFF), the chance that it recovers.
        N: The number of users. It may be left out when a list gives it.
        delay: The law of the feedback's delay in slots: a fixed number, the list P(D=0), P(D=1),
            ..., or a mapping such as `{"uniform": [1, 3]}` or `{"geometric": 0.5, "loss": 0.1}`.
        start: The chance that each channel is ON in the first slot; by default the steady state.
        success_on: The chance that a packet gets through in the ON state.
        success_off: The same in the OFF state. It is at most `success_on`.

    >>> Downlink(p=0.9, r=0.1, N=2, delay=[0, 1]).steady
    (0.5, 0.5)
    """

    p: tuple[float, ...]
    r: tuple[float, ...]
    N: int
    delay: DelayLaw
    start: tuple[float, ...] | None
    success_on: tuple[float, ...]
    success_off: tuple[float, ...]

    def __init__(
        self,
        p: PerUser,
        r: PerUser,
        N: int | None = None,
        delay: DelaySpec = 0,
        start: PerUser | None = None,
        *,
        success_on: PerUser = 1.0,
        success_off: PerUser = 0.0,
    ) -> None:
        given: dict[str, object] = {parameter.name: parameter.default for parameter in PARAMETERS}
        given |= {"p": p, "r": r, "success_on": success_on, "success_off": success_off}
        if start is not None and not (isinstance(start, str) and start.strip().lower() == "steady"):
            given["start"] = start
        entries = {k: x if (listed := as_list(x)) is None else listed for k, x in given.items()}
        if N is None:
            N = next((len(x) for x in entries.values() if isinstance(x, list)), None)
        if N is None:
            raise InputError("N is missing: give the number of users, or one p for each")
        users = parse_count(N, "N", 1, MAX_USERS)
        fields: dict[str, Any] = {"N": users, "start": None}
        fields |= {name: _per_user(value, name, users) for name, value in entries.items()}
        for name, value in (fields | {"delay": parse_delay(delay)}).items():
            object.__setattr__(self, name, value)
        if self.start is None and (1, 0) in zip(self.p, self.r, strict=True):
            raise InputError("p=1 with r=0 has no steady state: give the initial beliefs as start")
        listed_noise = any(isinstance(entries[x], list) for x in ("success_on", "success_off"))
        for user, (on, off) in enumerate(zip(self.success_on, self.success_off, strict=True)):
            if on < off:
                whose = f" for user {user}" * listed_noise
                raise InputError(
                    f"success_on must be at least success_off, not {on} with {off}{whose}: "
                    "ON is the better of the two states"
                )

    def __repr__(self) -> str:
        shown = {x: getattr(self, x)[0 if self.identical else slice(None)] for x in _NAMES}
        optional = [x for x in PARAMETERS if x.default is not None]
        changed = any(set(getattr(self, x.name)) != {x.default} for x in optional)
        noise = "".join(f", {x.name}={shown[x.name]}" for x in optional) * changed
        return (
            f"Downlink(p={shown['p']}, r={shown['r']}, N={self.N}, delay={self.delay.key}, "
            f"start={self.start}{noise})"
        )

    @property
    def identical(self) -> bool:
        """Whether all users have the same channel."""
        return all(len(set(getattr(self, name))) == 1 for name in _NAMES)

    @property
    def noisy(self) -> bool:
        """Whether some user's feedback does not reveal its channel's state."""
        return min(self.success_on) < 1 or max(self.success_off) > 0

    @property
    def steady(self) -> tuple[float, ...]:
        """Each user's long-run share of ON slots. A frozen channel keeps its `start`."""
        frozen = turnover(self.p, self.r) == 0
        return tuple(np.where(frozen, self.start or 0.0, steady_state(self.p, self.r)).tolist())
