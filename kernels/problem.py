"""What the kernels are asked, and what they answer."""

import math
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .delay import DelayLaw
from .errors import InputError
from .limits import MAX_USERS
from .numbers import Floats, parse_count, parse_number, parse_probability, show, suggest
from .policies import Policy, Rule

DEFAULT_TOLERANCE = 1e-4
DEFAULT_MAX_STATES = 16_000_000
DEFAULT_MAX_SLOTS = 1_000_000_000

# Raise a kernel's version whenever its numbers change: stored results then go stale.
KERNEL_VERSIONS = {"closed_form": 1, "exact": 1, "bounded": 1, "simulated": 1}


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


def kernel_name(policy: Policy, method: Method) -> str:
    """Return the key in `KERNEL_VERSIONS` of the kernel that gives a policy's results."""
    if method in (Method.BOUNDED, Method.SIMULATED):
        return METHODS[method]
    return "closed_form" if policy.closed_form else "exact"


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


def fallback_method(policy: Policy) -> Method:
    """Return the method for a policy's cells that cannot be solved exactly."""
    return Method.BOUNDED if policy.rule == Rule.OPTIMAL else Method.SIMULATED


def check_request(policy: Policy, horizon: float, settings: Settings) -> None:
    """Refuse a method, named outright, that cannot serve a policy and a horizon."""
    fallback = METHODS[fallback_method(policy)]
    if settings.method not in ("auto", "exact", fallback):
        raise InputError(
            f"method {settings.method!r} cannot evaluate policy {policy.name!r}: "
            f"use auto, exact or {fallback}"
        )
    if settings.method == "exact" and horizon == math.inf and not policy.closed_form:
        raise InputError(
            f"method 'exact' cannot evaluate policy {policy.name!r} at horizon inf: "
            f"use auto or {fallback}"
        )


@dataclass(frozen=True)
class Group:
    """What the cells of a grid have in common when only p, r and the horizon vary."""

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


@dataclass(frozen=True)
class Problem:
    """Downlinks that differ in p and r alone.

    `p` and `r` have a row for each point, and a column for each user, or one column where the
    channels are identical. `weights` is None where all are 1.
    """

    p: Floats
    r: Floats
    N: int
    delay: DelayLaw
    start: tuple[float, ...] | None = None
    weights: tuple[float, ...] | None = None

    @property
    def points(self) -> int:
        return len(self.p)

    @property
    def alike(self) -> bool:
        """Whether users differ in nothing but their `start`."""
        return self.p.shape[1] == 1 and self.weights is None

    @property
    def user_weights(self) -> Floats:
        return np.ones(self.N) if self.weights is None else np.array(self.weights)

    def at(self, points: slice | list[int] | NDArray[np.int64] | NDArray[np.bool_]) -> Self:
        """Return the problem for some of the points."""
        return replace(self, p=self.p[points], r=self.r[points])


class Estimate(NamedTuple):
    """A throughput inside its interval."""

    throughput: float
    lower: float
    upper: float
    user_throughput: Floats | None = None
    user_error: float | None = None


def queue_sign(problem: Problem, policy: Policy) -> NDArray[np.int64]:
    """Return 1 or -1, the sign of p - r, where a policy's order needs no beliefs; else 0.

    For identical channels with p > r that order is the paper's queue. With p < r the same queue
    turns over every slot, as long as no belief is 0 or 1, which would make ties. The Whittle index
    rises with the belief, so it gives the same order.
    """
    p, r = problem.p[:, 0], problem.r[:, 0]
    if not problem.alike or policy.rule != Rule.RANKING or policy.custom:
        return np.zeros(problem.points, dtype=np.int64)
    uncertain = (p > 0) & (r < 1) & {0, 1}.isdisjoint(problem.start or ())
    return np.where(p >= r, 1, np.where(uncertain, -1, 0))
