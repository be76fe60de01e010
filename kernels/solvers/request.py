"""A request for cells: how to compute them, what they share, and what can become of them."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ..arrays import Ints
from ..errors import InputError
from ..model.channel import Channels, make_channels
from ..model.delay import DelayLaw
from ..model.limits import MAX_USERS
from ..model.parsing import canonical, parse_count, parse_number, parse_probability, show, suggest
from ..model.problem import Problem
from ..policies.policy import Policy

DEFAULT_TOLERANCE = 1e-4
DEFAULT_MAX_STATES = 16_000_000
DEFAULT_MAX_SLOTS = 1_000_000_000


class Method(IntEnum):
    NONE = 0
    EXACT = 1
    BOUNDED = 2
    SIMULATED = 3


class Status(IntEnum):
    NOT_REQUESTED = 0
    DONE = 1
    UNDEFINED = 2
    TOO_LARGE = 3
    FAILED = 4


METHODS = ("", "exact", "bounded", "simulated")
STATUSES = tuple(status.name.lower() for status in Status)


@dataclass(frozen=True)
class Settings:
    """How to compute, and how hard to try."""

    method: str = "auto"
    tolerance: float = DEFAULT_TOLERANCE
    seed: int = 0
    max_states: int = DEFAULT_MAX_STATES
    max_slots: int = DEFAULT_MAX_SLOTS
    per_user: bool = False

    def __post_init__(self) -> None:
        method, choices = str(self.method).strip().lower(), ("auto", *METHODS[1:])
        if method not in choices:
            raise InputError(
                f"method must be one of {', '.join(choices)}, not {show(self.method)}."
                f"{suggest(method, choices)}"
            )
        tolerance = parse_number(self.tolerance, "tolerance")
        if tolerance <= 0:
            raise InputError(f"tolerance must be positive, not {show(self.tolerance)}")
        if not isinstance(self.per_user, bool | np.bool_):
            raise InputError(f"per_user must be true or false, not {show(self.per_user)}")
        parsed = {
            "method": method,
            "tolerance": tolerance,
            "seed": parse_count(self.seed, "seed", 0, 2**63 - 1),
            "max_states": parse_count(self.max_states, "max_states", 1, 400_000_000),
            "max_slots": parse_count(self.max_slots, "max_slots", 1, 10**15),
            "per_user": bool(self.per_user),
        }
        for name, value in parsed.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Group:
    """What the cells of a grid have in common when only the channel and the horizon vary."""

    N: int
    delay: DelayLaw
    policy: Policy
    start: tuple[float, ...] | None = None
    offsets_p: tuple[float, ...] | None = None
    offsets_r: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "N", parse_count(self.N, "N", 1, MAX_USERS))
        for name, parse in (
            ("start", parse_probability),
            ("offsets_p", parse_number),
            ("offsets_r", parse_number),
        ):
            entries, field = getattr(self, name), name.replace("_", ".")
            if entries is None:
                continue
            if len(entries) < self.N:
                raise InputError(f"{field} has {len(entries)} entries, too few for N={self.N}")
            object.__setattr__(self, name, tuple(parse(x, field) for x in entries[: self.N]))


def group_problems(group: Group, points: Channels) -> list[tuple[Problem, Ints]]:
    """Return the problem of the clean points and that of the noisy ones, each with its rows.

    Points that have no meaning are in neither.
    """
    channels = points.each(lambda values: values.reshape(-1, 1))
    if group.offsets_p or group.offsets_r:
        shifts = np.array([x or (0.0,) * group.N for x in (group.offsets_p, group.offsets_r)])
        shifts = shifts[:, :1] if (shifts == shifts[:, :1]).all() else shifts
        p, r = (
            canonical(np.round(x, 15)) for x in (channels.p + shifts[0], channels.r + shifts[1])
        )
        channels = make_channels(*channels._replace(p=p, r=r))
    p, r = channels.p, channels.r
    meaningful = (p >= 0) & (p <= 1) & (r >= 0) & (r <= 1)
    meaningful &= channels.success_on >= channels.success_off
    if group.start is None:
        meaningful &= (p < 1) | (r > 0)
    defined, noisy = meaningful.all(axis=1), channels.noisy.any(axis=1)
    whole = Problem(channels, group.N, group.delay, group.start)
    parts = (np.flatnonzero(defined & kind) for kind in (~noisy, noisy))
    return [(whole if len(x) == len(p) else whole.at(x), x) for x in parts if len(x)]
