"""The downlink: N users on ON/OFF Markov channels, heard through delayed feedback."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .channel import PARAMETERS, steady_state, turnover
from .delay import DelayLaw, listed_laws, parse_delay
from .features import Feature, Features, present
from .limits import MAX_USERS
from .parsing import as_list, parse_count, parse_number, parse_probability, show
from .traffic import QUEUE_PARSERS, Queue, Traffic

PerUser = ArrayLike
DelaySpec = DelayLaw | ArrayLike | Mapping[str, Any]
TrafficSpec = Traffic | str | Mapping[str, int]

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


def _parse_queues(given: dict[str, object], delay: DelayLaw, N: int) -> tuple[Queue, ...] | None:
    """Read `arrival` and what goes with it. None stands for full queues."""
    given = given | {"arrival": math.inf if given["arrival"] is None else given["arrival"]}
    columns = (_per_user(given[name], name, N, parse) for name, parse in QUEUE_PARSERS.items())
    queues = tuple(map(Queue._make, zip(*columns, strict=True)))
    if all(queue.arrival == math.inf for queue in queues):
        for name, default in Queue._field_defaults.items():
            if any(getattr(queue, name) != default for queue in queues):
                raise InputError(f"{name} needs arrival: without it, every queue is always full")
        return None
    for queue, law in dict.fromkeys(zip(queues, map(delay.of, range(N)), strict=True)):
        if queue.arrival == math.inf:
            raise InputError("arrival must be finite for every user, or left out for full queues")
        if fault := queue.fault(law):
            raise InputError(fault)
    return queues


def cell_features(noisy: bool, K: int, delay: DelayLaw, queues: bool) -> Features:
    """Return what a cell needs of a solver."""
    return present(
        {
            Feature.NOISE: noisy,
            Feature.SEVERAL_SERVED: K > 1,
            Feature.OWN_DELAYS: not delay.shared,
            Feature.QUEUES: queues,
        }
    )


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


@dataclass(frozen=True, init=False, repr=False)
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
        K: int = 1,
        arrival: PerUser | None = None,
        traffic: TrafficSpec | Sequence[TrafficSpec] = "bernoulli",
        buffer: int | Sequence[int | None] | None = None,
        timeout: int | Sequence[int | None] | None = None,
    ) -> None:
        given: dict[str, object] = {parameter.name: parameter.default for parameter in PARAMETERS}
        given |= {"p": p, "r": r, "success_on": success_on, "success_off": success_off}
        if start is not None and not (isinstance(start, str) and start.strip().lower() == "steady"):
            given["start"] = start
        entries = {k: x if (listed := as_list(x)) is None else listed for k, x in given.items()}
        law = parse_delay(delay)
        if N is None:
            lists = (*entries.values(), as_list(arrival), list(listed_laws(law)) or None)
            N = next((len(x) for x in lists if isinstance(x, list)), None)
        if N is None:
            raise InputError("N is missing: give the number of users, or one p for each")
        users = parse_count(N, "N", 1, MAX_USERS)
        fields: dict[str, Any] = {"N": users, "start": None}
        fields |= {name: _per_user(value, name, users) for name, value in entries.items()}
        fields |= {"delay": law.for_users(users), "K": _parse_served(K, users)}
        of_queues: dict[str, object] = dict(
            zip(Queue._fields, (arrival, traffic, buffer, timeout), strict=True)
        )
        queues = _parse_queues(of_queues, law, users)
        columns = zip(*(queues or [Queue(math.inf)] * users), strict=True)
        fields |= dict(zip(Queue._fields, columns, strict=True))
        for name, value in (fields if queues else fields | {"arrival": None}).items():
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
        further = "".join(f", {name}={value!r}" for name, value in self.keywords.items())
        return (
            f"Downlink(p={shown['p']}, r={shown['r']}, N={self.N}, delay={self.delay.key}, "
            f"start={self.start}{noise}{further})"
        )

    @property
    def keywords(self) -> dict[str, Any]:
        """`K` and the traffic as plain data for `Downlink`, without what is at its default."""
        found: dict[str, Any] = {"K": self.K} if self.K > 1 else {}
        for name in Queue._fields if self.arrival else ():
            values = getattr(self, name)
            if set(values) != {Queue._field_defaults.get(name)}:
                plain = [x.spec if isinstance(x, Traffic) else x for x in values]
                found[name] = plain[0] if len(set(values)) == 1 else plain
        return found

    @property
    def delays(self) -> tuple[DelayLaw, ...]:
        """Each user's delay law."""
        return tuple(map(self.delay.of, range(self.N)))

    @property
    def queues(self) -> tuple[Queue, ...] | None:
        """Each user's traffic, or None where the queues are always full."""
        if self.arrival is None:
            return None
        return tuple(map(Queue, self.arrival, self.traffic, self.buffer, self.timeout))

    @property
    def features(self) -> Features:
        """What the link needs of a solver beyond the paper's cell."""
        return cell_features(self.noisy, self.K, self.delay, self.arrival is not None)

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
