"""A request for cells: how to compute them, what they share, and what can become of them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Ints
from ..errors import InputError
from ..model.channels.on_off import Channels, make_channels
from ..model.conflicts import conflict
from ..model.delay import DelayLaw, PerUserDelay
from ..model.features import Features
from ..model.limits import MAX_USERS
from ..model.objective import THROUGHPUT, aim_features, parse_discount
from ..model.parsing import (
    canonical,
    parse_count,
    parse_number,
    parse_positive,
    parse_probability,
    show,
    suggest,
)
from ..model.problem import Problem
from ..model.users.keys import USER_KEYS, Columns, cell_features, problem_fields, users_fault
from ..model.users.mix import Mix, MixClass, parse_mix
from ..model.users.traffic import Queue, Traffic
from ..policies.policy import Policy

DEFAULT_TOLERANCE = 1e-4
DEFAULT_LATENCY_TOLERANCE = 0.01
DEFAULT_MISSED_TOLERANCE = 0.1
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
    latency_tolerance: float = DEFAULT_LATENCY_TOLERANCE
    missed_tolerance: float = DEFAULT_MISSED_TOLERANCE

    def __post_init__(self) -> None:
        method, choices = str(self.method).strip().lower(), ("auto", *METHODS[1:])
        if method not in choices:
            raise InputError(
                f"method must be one of {', '.join(choices)}, not {show(self.method)}."
                f"{suggest(method, choices)}"
            )
        if not isinstance(self.per_user, bool | np.bool_):
            raise InputError(f"per_user must be true or false, not {show(self.per_user)}")
        parsed = {
            "method": method,
            "tolerance": parse_positive(self.tolerance, "tolerance"),
            "latency_tolerance": parse_positive(self.latency_tolerance, "latency_tolerance"),
            "missed_tolerance": parse_positive(self.missed_tolerance, "missed_tolerance"),
            "seed": parse_count(self.seed, "seed", 0, 2**63 - 1),
            "max_states": parse_count(self.max_states, "max_states", 1, 400_000_000),
            "max_slots": parse_count(self.max_slots, "max_slots", 1, 10**15),
            "per_user": bool(self.per_user),
        }
        for name, value in parsed.items():
            object.__setattr__(self, name, value)


@dataclass(frozen=True)
class Group:
    """What the cells of a grid have in common when only the channel and the horizon vary.

    `delay` and the traffic describe each class of `mix` that does not state its own. An `arrival`
    of inf is a full queue. A `buffer` or a `timeout` of inf or None is no limit.
    """

    N: int
    delay: DelayLaw
    policy: Policy
    start: tuple[float, ...] | None = None
    offsets_p: tuple[float, ...] | None = None
    offsets_r: tuple[float, ...] | None = None
    K: int = 1
    discount: float = 1.0
    mix: Mix = Mix()  # noqa: RUF009
    arrival: float = math.inf
    traffic: Traffic = Traffic()  # noqa: RUF009
    buffer: float | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        for name, read in _GROUP_PARSERS.items():
            object.__setattr__(self, name, read(getattr(self, name), name))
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
        self.delay.for_users(self.N)
        if self.policy.assumed:
            self.policy.assumed.check(self.N)

    @cached_property
    def class_sizes(self) -> tuple[int, ...]:
        return self.mix.counts(self.N)

    def by_user(self, of_class: Callable[[MixClass], Any]) -> tuple[Any, ...]:
        """Return something of each user's class."""
        sized = zip(self.mix.classes, self.class_sizes, strict=True)
        return sum(((of_class(x),) * size for x, size in sized), ())

    @cached_property
    def law(self) -> DelayLaw:
        """The users' delay laws, with those that classes state."""
        if not any(x.states("delay") for x in self.mix.classes):
            return self.delay.for_users(self.N)
        own = enumerate(self.by_user(lambda x: x.get("delay")))
        return PerUserDelay(tuple(law or self.delay.of(user) for user, law in own)).for_users(
            self.N
        )

    @cached_property
    def columns(self) -> Columns:
        """For each key of `USER_KEYS`, each user's value."""

        def column(name: str) -> tuple[Any, ...]:
            of_grid = getattr(self, name, USER_KEYS[name].default)
            return self.by_user(lambda x: x.get(name, of_grid))

        return {name: column(name) for name in USER_KEYS}

    @cached_property
    def queues(self) -> tuple[Queue, ...] | None:
        """Each user's traffic, or None where all queues are full."""
        queues: tuple[Queue, ...] | None = problem_fields(self.columns).get("queues")
        return queues

    @cached_property
    def weights(self) -> tuple[float, ...] | None:
        weights = self.by_user(lambda x: x.get("weight", 1.0))
        return None if set(weights) == {1.0} else weights

    @property
    def features(self) -> Features:
        """What the cells need of a solver, apart from noise, the horizon and the policy."""
        cell = cell_features(False, self.K, self.law, self.columns)
        return cell | aim_features(self.discount, 0.0, THROUGHPUT)

    @cached_property
    def fault(self) -> str:
        """Why the group's cells have no meaning at any point, or "". Such cells are undefined."""
        if self.K > self.N:
            return f"K={self.K} is more than N={self.N}"
        if self.weights and not any(self.weights):
            return "every user has the weight 0"
        if found := conflict(self.features | self.policy.features, self.policy.name):
            return found.reason
        if self.queues and any(queue.arrival == math.inf for queue in self.queues):
            return "arrival must be given for every class, or for none"
        return users_fault(self.columns, self.law)


_GROUP_PARSERS: dict[str, Callable[[object, str], Any]] = {
    "N": lambda value, field: parse_count(value, field, 1, MAX_USERS),
    "K": lambda value, field: parse_count(value, field, 1, MAX_USERS),
    "discount": parse_discount,
    "mix": parse_mix,
    **{name: USER_KEYS[name].parse for name in ("arrival", "traffic", "buffer", "timeout")},
}


def _class_channels(group: Group, channels: Channels) -> Channels:
    """Give the classes their own parameters. Classes with equal channels keep a single column."""
    stated = group.by_user(lambda x: tuple(x.get(name, np.nan) for name in Channels._fields))
    own = np.array(stated[:1] if len(set(stated)) == 1 else stated).T
    if np.isnan(own).all():
        return channels
    return make_channels(*(np.where(np.isnan(a), b, a) for a, b in zip(own, channels, strict=True)))


def group_problems(group: Group, points: Channels) -> list[tuple[Problem, Ints]]:
    """Return the problem of the clean points and that of the noisy ones, each with its rows.

    Points that have no meaning are in neither.
    """
    if group.fault:
        return []
    channels = _class_channels(group, points.each(lambda values: values.reshape(-1, 1)))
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
    whole = Problem(
        channels,
        group.N,
        group.law,
        group.start,
        group.weights,
        group.K,
        group.discount,
        class_sizes=group.class_sizes,
        **problem_fields(group.columns),
    )
    parts = (np.flatnonzero(defined & some) for some in (~noisy, noisy))
    return [(whole if len(x) == len(p) else whole.at(x), x) for x in parts if len(x)]
