"""The downlink: N users on Markov channels, heard through delayed feedback."""

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .channels.chain import MarkovChannel, on_off_parameters
from .channels.on_off import PARAMETERS, steady_state, turnover
from .delay import DelayLaw, listed_laws, parse_delay
from .features import Features
from .limits import MAX_USERS
from .parsing import as_list, parse_count, parse_number, parse_probability, show
from .users.keys import (
    USER_KEYS,
    Columns,
    cell_features,
    in_use,
    problem_fields,
    unmet_need,
    users_fault,
)
from .users.traffic import Queue, Traffic

PerUser = ArrayLike
DelaySpec = DelayLaw | ArrayLike | Mapping[str, Any]
TrafficSpec = Traffic | str | Mapping[str, int]
ChannelSpec = MarkovChannel | Mapping[str, Any]
Limit = int | Sequence[int | None] | None

START_OF_A_CHAIN = (
    "start is the chance of ON, so it cannot be combined with a channel of more states or rates, "
    "which starts in its steady state"
)
_NAMES = tuple(parameter.name for parameter in PARAMETERS)


def _per_user(
    value: object, field: str, N: int, parse: Callable[[object, str], Any] = parse_probability
) -> tuple[Any, ...]:
    entries = as_list(value)
    if entries is None:
        return (parse(value, field),) * N
    if len(entries) != N:
        raise InputError(f"{field} must have one entry for each of N={N} users, not {show(value)}")
    return tuple(parse(x, f"{field}[{user}]") for user, x in enumerate(entries))


def _parse_parameters(
    given: Mapping[str, object], chains: tuple[MarkovChannel | None, ...]
) -> dict[str, tuple[Any, ...]]:
    """Return the columns of p, r, the chances of success, and the chains that need more."""
    folded = {chain: on_off_parameters(chain) for chain in set(chains) if chain}
    columns: dict[str, tuple[Any, ...]] = {}
    for parameter in PARAMETERS:
        name, value = parameter.name, given[parameter.name]
        if value is None and parameter.default is None and None in chains:
            raise InputError(f"{name} is missing: give p and r, or a channel")
        if not folded:
            columns[name] = _per_user(value, name, len(chains))
            continue
        column = list(_per_user(value, name, len(chains), lambda x, field: (x, field)))
        for user, ((entry, field), chain) in enumerate(zip(column, chains, strict=True)):
            if chain is None:
                column[user] = parse_probability(entry, field)
                continue
            for_the_others = None in chains and not isinstance(value, list)
            if entry not in (None, parameter.default) and not for_the_others:
                raise InputError(f"give channel or {field}, not both: a channel has its own tables")
            column[user] = (folded[chain] or {}).get(name, math.nan)
        columns[name] = tuple(column)
    return columns | {"channel": tuple(None if folded.get(x) else x for x in chains)}  # type: ignore[arg-type]


def _parse_keys(given: Mapping[str, object], N: int) -> dict[str, tuple[Any, ...]]:
    columns = {
        name: (key.default,) * N
        if given[name] is key.default
        else _per_user(given[name], name, N, key.parse)
        for name, key in USER_KEYS.items()
    }
    used = in_use(columns)
    for name in used:
        if fault := unmet_need(name, used):
            raise InputError(fault)
    return columns


def _plain(column: tuple[Any, ...]) -> Any:
    """Return a column as plain data: one value where all users agree."""
    plain = {x: getattr(x, "spec", x) for x in set(column)}
    return plain[column[0]] if len(plain) == 1 else [plain[x] for x in column]


def _parse_served(K: object, N: int) -> int:
    try:
        return parse_count(K, "K", 1, N)
    except InputError:
        raise InputError(
            f"K, the users served in each slot, must be a whole number from 1 to N={N}, "
            f"not {show(K)}"
        ) from None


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


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Downlink:
    """A base station and its users.

    A parameter of the channel or of the traffic is one value, or a list with one for each user.

    Args:
        p: P(ON | ON), the chance that a channel stays ON for another slot.
        r: P(ON | OFF), the chance that it recovers.
        N: The number of users. It may be left out when a list gives it.
        delay: The law of the feedback's delay in slots: a fixed number, the list P(D=0), P(D=1),
            ..., or a mapping such as `{"uniform": [1, 3]}` or `{"geometric": 0.5, "loss": 0.1}`.
            `{"per_user": [1, 1, 8]}` gives each user its own law.
        start: The chance that each channel is ON in the first slot; by default the steady state.
        success_on: The chance that a packet gets through in the ON state.
        success_off: The same in the OFF state. It is at most `success_on`.
        K: How many different users are served in each slot.
        arrival: The mean number of packets that arrive for a user in each slot. Without it, every
            queue is always full.
        traffic: How they arrive: "bernoulli", "poisson", `{"burst": B}` or `{"period": T}`.
        buffer: The most packets that a user's queue holds; by default there is no limit.
        timeout: The delay after which a packet without feedback is sent again. It is needed where
            feedback can be lost.
        deadline: A packet is missed unless it is delivered with a latency of at most this.
        expire: Whether a ready packet that can no longer meet its deadline is discarded.
        attempts: A packet is given up after this many NACKs or timeouts.
        transit: Slots added to each latency, for the way to the user.
        keep: "all", or "newest" for a queue that holds only its newest packet.
        window: The HARQ processes: a user with this many packets awaiting feedback is not served.
        report_period: User u reports its channel's state in the slots u, u + report_period, ...
            modulo the period. A report is delayed as feedback is.
        channel: A `MarkovChannel` or a mapping of its tables, in place of `p`, `r`, `success_on`
            and `success_off`, which then read NaN. In a list, None is a user with `p` and `r`.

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
    K: int
    arrival: tuple[float, ...] | None
    traffic: tuple[Traffic, ...]
    buffer: tuple[int | None, ...]
    timeout: tuple[int | None, ...]
    deadline: tuple[int | None, ...]
    expire: tuple[bool, ...]
    attempts: tuple[int | None, ...]
    transit: tuple[int, ...]
    keep: tuple[str, ...]
    window: tuple[int | None, ...]
    report_period: tuple[int | None, ...]
    channel: tuple[MarkovChannel | None, ...]

    def __init__(
        self,
        p: PerUser | None = None,
        r: PerUser | None = None,
        N: int | None = None,
        delay: DelaySpec = 0,
        start: PerUser | None = None,
        *,
        success_on: PerUser = 1.0,
        success_off: PerUser = 0.0,
        K: int = 1,
        arrival: PerUser | None = None,
        traffic: TrafficSpec | Sequence[TrafficSpec] = "bernoulli",
        buffer: Limit = None,
        timeout: Limit = None,
        deadline: Limit = None,
        expire: bool | Sequence[bool] = False,
        attempts: Limit = None,
        transit: int | Sequence[int] = 0,
        keep: str | Sequence[str] = "all",
        window: Limit = None,
        report_period: Limit = None,
        channel: ChannelSpec | Sequence[ChannelSpec | None] | None = None,
    ) -> None:
        defaults: dict[str, object] = {x.name: x.default for x in PARAMETERS}
        defaults |= {name: key.default for name, key in USER_KEYS.items()}
        given = defaults | {name: x for name, x in locals().items() if name in defaults}
        if start is not None and not (isinstance(start, str) and start.strip().lower() == "steady"):
            given["start"] = start
        entries = {k: x if (listed := as_list(x)) is None else listed for k, x in given.items()}
        law = parse_delay(delay)
        if N is None:
            lists = (*entries.values(), list(listed_laws(law)) or None)
            N = next((len(x) for x in lists if isinstance(x, list)), None)
        if N is None:
            raise InputError("N is missing: give the number of users, or one p for each")
        users = parse_count(N, "N", 1, MAX_USERS)
        columns = _parse_keys(entries, users)
        fields: dict[str, Any] = columns | _parse_parameters(entries, columns["channel"])
        fields |= {"N": users, "delay": law.for_users(users), "K": _parse_served(K, users)}
        fields["start"] = _per_user(entries["start"], "start", users) if "start" in given else None
        if set(fields["arrival"]) == {math.inf}:
            fields["arrival"] = None
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        if fault := users_fault(self._columns, self.delay):
            raise InputError(fault)
        if self.start is not None and any(self.channel):
            raise InputError(START_OF_A_CHAIN)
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

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Downlink) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @cached_property
    def _key(self) -> str:
        return json.dumps(link_arguments(self))

    @property
    def _columns(self) -> Columns:
        return {name: getattr(self, name) or (math.inf,) * self.N for name in USER_KEYS}

    def __repr__(self) -> str:
        if any(self.channel):
            chains = self.channel[0] if self.identical else list(self.channel)
            arguments = link_arguments(self) | {"channel": chains}
            listed = (f"{name}={x!r}" for name, x in arguments.items() if x is not None)
            return f"Downlink({', '.join(listed)})"
        shown = {x: getattr(self, x)[0 if self.identical else slice(None)] for x in _NAMES}
        optional = [x for x in PARAMETERS if x.default is not None]
        changed = any(set(getattr(self, x.name)) != {x.default} for x in optional)
        noise = "".join(f", {x.name}={shown[x.name]}" for x in optional) * changed
        further = "".join(f", {name}={value!r}" for name, value in self.keywords.items())
        return (
            f"Downlink(p={shown['p']}, r={shown['r']}, N={self.N}, delay={self.delay.key}, "
            f"start={self.start}{noise}{further})"
        )

    @property
    def keywords(self) -> dict[str, Any]:
        """`K` and the keywords after it as plain data, without those at their default."""
        columns = self._columns
        found = {name: _plain(columns[name]) for name in in_use(columns)}
        return {"K": self.K} | found if self.K > 1 else found

    @property
    def delays(self) -> tuple[DelayLaw, ...]:
        """Each user's delay law."""
        return tuple(map(self.delay.of, range(self.N)))

    @property
    def queues(self) -> tuple[Queue, ...] | None:
        """Each user's traffic, or None where the queues are always full."""
        queues: tuple[Queue, ...] | None = problem_fields(self._columns).get("queues")
        return queues

    @property
    def features(self) -> Features:
        """What the link needs of a solver beyond the paper's cell."""
        return cell_features(self.noisy, self.K, self.delay, self._columns)

    @property
    def identical(self) -> bool:
        """Whether all users have the same channel."""
        names = ("channel",) if any(self.channel) else _NAMES
        return all(len(set(getattr(self, name))) == 1 for name in names)

    @property
    def noisy(self) -> bool:
        """Whether some user's feedback does not reveal its channel's state."""
        return any(self.channel) or min(self.success_on) < 1 or max(self.success_off) > 0

    @property
    def steady(self) -> tuple[float, ...]:
        """Each user's long-run share of ON slots. A frozen channel keeps its `start`.

        It is NaN for a user with a `channel`, which has its own `steady`.
        """
        frozen = turnover(self.p, self.r) == 0
        return tuple(np.where(frozen, self.start or 0.0, steady_state(self.p, self.r)).tolist())


def link_arguments(link: Downlink) -> dict[str, Any]:
    """Return plain data from which `Downlink` makes the link again."""
    parameters = {
        name: tuple(None if math.isnan(x) else x for x in getattr(link, name))
        for name in (() if all(link.channel) else _NAMES)
    }
    return parameters | {"N": link.N, "delay": link.delay.spec, "start": link.start} | link.keywords
