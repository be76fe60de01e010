"""A request for cells: how to compute them, what they share, and what can become of them."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from operator import methodcaller
from typing import Any

import numpy as np

from ..arrays import Ints, Mask
from ..errors import InputError
from ..model.channels.fading import PHYSICAL
from ..model.channels.on_off import Channels, make_channels
from ..model.channels.sources import Source, class_source
from ..model.conflicts import conflict
from ..model.delay import DelayLaw, PerUserDelay
from ..model.downlink import START_OF_A_CHAIN
from ..model.features import Features
from ..model.limits import MAX_USERS
from ..model.objective import (
    THROUGHPUT,
    Objective,
    aim_features,
    parse_cost,
    parse_discount,
    parse_objective,
)
from ..model.parsing import (
    canonical,
    check_keys,
    parse_count,
    parse_number,
    parse_positive,
    parse_probability,
    show,
    suggest,
)
from ..model.problem import Problem
from ..model.users.keys import USER_KEYS, Columns, cell_features, problem_fields, users_fault
from ..model.users.mix import CLASS_KEYS, Mix, MixClass, parse_mix
from ..model.users.traffic import Queue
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

    `delay` and `stated` describe each class of `mix` that does not state its own. `stated` has
    values by the names in `CLASS_KEYS`, such as `arrival`, `window`, `channel` or `snr`.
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
    cost: float = 0.0
    objective: Objective = THROUGHPUT
    stated: tuple[tuple[str, Any], ...] = ()

    def __post_init__(self) -> None:
        for name, read in _GROUP_PARSERS.items():
            object.__setattr__(self, name, read(getattr(self, name), name))
        given = dict(self.stated)
        check_keys(given, (*USER_KEYS, *PHYSICAL), "the cell")
        object.__setattr__(
            self, "stated", tuple((k, CLASS_KEYS[k](x, k)) for k, x in given.items())
        )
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
    def _sources(self) -> dict[MixClass, Source] | InputError:
        """The channel of each class that has users, or why one of them has none."""
        sized = zip(self.mix.classes, self.class_sizes, strict=True)
        try:
            return {x: class_source(dict(x.stated), dict(self.stated)) for x, size in sized if size}
        except InputError as error:
            return error

    def source(self, of: MixClass) -> Source:
        """Return what a class has of its own channel."""
        known = {} if isinstance(self._sources, InputError) else self._sources
        return known.get(of, Source(None, {}))

    @cached_property
    def columns(self) -> Columns:
        """Each user's value of `arrival`, `channel`, and the other keys that anything states."""
        of_grid = dict(self.stated)
        named = {"arrival", *of_grid, *(name for x in self.mix.classes for name, _ in x.stated)}
        columns = {
            name: self.by_user(methodcaller("get", name, of_grid.get(name, key.default)))
            for name, key in USER_KEYS.items()
            if name in named
        }
        return columns | {"channel": self.by_user(lambda x: self.source(x).chain)}

    @cached_property
    def queues(self) -> tuple[Queue, ...] | None:
        """Each user's traffic, or None where all queues are full."""
        queues: tuple[Queue, ...] | None = problem_fields(self.columns).get("queues")
        return queues

    @cached_property
    def weights(self) -> tuple[float, ...] | None:
        weights = self.by_user(lambda x: x.get("weight", 1.0))
        return None if set(weights) == {1.0} else weights

    @cached_property
    def features(self) -> Features:
        """What the cells need of a solver, apart from noise, the horizon and the policy."""
        cell = cell_features(False, self.K, self.law, self.columns)
        return cell | aim_features(self.discount, self.cost, self.objective)

    @cached_property
    def fault(self) -> str:
        """Why the group's cells have no meaning at any point, or "". Such cells are undefined."""
        if self.K > self.N:
            return f"K={self.K} is more than N={self.N}"
        if self.weights and not any(self.weights):
            return "every user has the weight 0"
        if isinstance(self._sources, InputError):
            return str(self._sources)
        if any(self.columns["channel"]) and self.start is not None:
            return START_OF_A_CHAIN
        if any(self.columns["channel"]) and (self.offsets_p or self.offsets_r):
            return "offsets change p and r, which a channel of more states or rates does not have"
        if found := conflict(self.features | self.policy.features, self.policy.name):
            return found.reason
        if self.queues and any(queue.arrival == math.inf for queue in self.queues):
            return "arrival must be given for every class, or for none"
        return users_fault(self.columns, self.law) or self._policy_fault()

    def _policy_fault(self) -> str:
        """Whether a policy suits the channels depends on their kind, so any point will tell."""
        channels = _user_channels(self, make_channels([0.5], [0.5]))
        try:
            return self.policy.fault(self.problem(channels))
        except InputError as error:  # what it assumes does not fit
            return str(error) if any(self.columns["channel"]) else ""

    def problem(self, channels: Channels) -> Problem:
        """Return the group's cells where the users have some channels, by point."""
        return Problem(
            channels,
            self.N,
            self.law,
            self.start,
            self.weights,
            self.K,
            self.discount,
            class_sizes=self.class_sizes,
            cost=self.cost,
            objective=self.objective,
            **problem_fields(self.columns),
        )


_GROUP_PARSERS: dict[str, Callable[[object, str], Any]] = {
    "N": lambda value, field: parse_count(value, field, 1, MAX_USERS),
    "K": lambda value, field: parse_count(value, field, 1, MAX_USERS),
    "discount": parse_discount,
    "mix": parse_mix,
    "cost": parse_cost,
    "objective": parse_objective,
}


def _user_channels(group: Group, points: Channels) -> Channels:
    """Return the users' parameters by point. Users with equal channels keep a single column."""
    channels = points.each(lambda values: values.reshape(-1, 1))
    sized = zip(group.mix.classes, group.class_sizes, strict=True)
    sources = [group.source(x) for x, size in sized if size]
    if any(source.chain or source.parameters for source in sources):
        same = all(source == sources[0] for source in sources)
        sizes = [1] if same else list(filter(None, group.class_sizes))
        by_class = [_class_channels(source, channels) for source in sources[: len(sizes)]]
        arrays = zip(*by_class, strict=True)
        channels = Channels(*(np.repeat(np.hstack(x), sizes, axis=1) for x in arrays))
    if group.offsets_p or group.offsets_r:
        shifts = np.array([x or (0.0,) * group.N for x in (group.offsets_p, group.offsets_r)])
        shifts = shifts[:, :1] if (shifts == shifts[:, :1]).all() else shifts
        p, r = (
            canonical(np.round(x, 15)) for x in (channels.p + shifts[0], channels.r + shifts[1])
        )
        channels = make_channels(*channels._replace(p=p, r=r))
    return channels


def _class_channels(source: Source, of_grid: Channels) -> Channels:
    own = dict.fromkeys(Channels._fields, math.nan) if source.chain else source.parameters
    return of_grid._replace(**{name: np.full(of_grid.p.shape, x) for name, x in own.items()})


def _point_faults(group: Group, channels: Channels) -> dict[str, Mask]:
    """The NaN of a user with a chain fails none of these comparisons."""
    p, r = channels.p, channels.r
    faults = {
        "offsets take p or r out of [0, 1]": (p < 0) | (p > 1) | (r < 0) | (r > 1),
        "success_on is below success_off": channels.success_on < channels.success_off,
    }
    if group.start is None:
        faults["p=1 with r=0 has no steady state, and there is no start"] = (p == 1) & (r == 0)
    return {cause: np.asarray(by_user.any(axis=1)) for cause, by_user in faults.items()}


def undefined_causes(group: Group, points: Channels) -> Counter[str]:
    """Count the points that have no meaning, each under its first cause."""
    if group.fault:
        return Counter({group.fault: len(points.p)})
    counts, left = Counter[str](), np.ones(len(points.p), dtype=bool)
    for cause, at in _point_faults(group, _user_channels(group, points)).items():
        counts[cause] = int((at & left).sum())
        left &= ~at
    return +counts


def group_problems(group: Group, points: Channels) -> list[tuple[Problem, Ints]]:
    """Return a problem for each kind of point, such as the clean and the noisy, with its rows.

    Points that have no meaning are in none.
    """
    if group.fault:
        return []
    channels = _user_channels(group, points)
    kinds = [~np.logical_or.reduce(list(_point_faults(group, channels).values()))]
    for by_user in channels.features.values():
        has = by_user.any(axis=1)
        kinds = [kind & some for kind in kinds for some in (~has, has)]
    whole = group.problem(channels)
    parts = map(np.flatnonzero, kinds)
    return [(whole if len(x) == whole.points else whole.at(x), x) for x in parts if len(x)]
