"""What a policy takes the link to be, where that is not what it is."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from .channel import PARAMETERS, make_channels
from .delay import DelayLaw, parse_delay
from .downlink import Downlink
from .parsing import as_list, parse_probability, show, suggest
from .problem import Problem

_CHANNEL = tuple(parameter.name for parameter in PARAMETERS)
_KEYS = (*_CHANNEL, "delay", "start")


@dataclass(frozen=True)
class Assumption:
    """Values that stand in for the true ones. Whatever is not in `stated` is known rightly.

    A channel's parameter or `start` is one number, or a tuple with one for each user.
    """

    stated: tuple[tuple[str, Any], ...]

    @property
    def spec(self) -> dict[str, Any]:
        """The assumption as plain data, which `parse_assumption` reads back."""
        return {
            key: x.spec if isinstance(x, DelayLaw) else list(x) if isinstance(x, tuple) else x
            for key, x in self.stated
        }

    @property
    def key(self) -> str:
        return json.dumps(self.spec)

    def check(self, N: int) -> None:
        """Refuse lists that do not suit a cell of N users."""
        for key, value in self.stated:
            if isinstance(value, DelayLaw):
                value.for_users(N, "assumed.delay")
            elif isinstance(value, tuple) and len(value) != N:
                raise InputError(
                    f"assumed.{key} must have one entry for each of N={N} users, not {len(value)}"
                )

    def apply(self, problem: Problem) -> Problem:
        """Return the problem as the policy takes it to be."""
        self.check(problem.N)
        stated = dict(self.stated)
        arrays = (
            np.tile(stated[name], (problem.points, 1)) if name in stated else true
            for name, true in problem.channels._asdict().items()
        )
        channels = make_channels(*arrays)
        if all((x == x[:, :1]).all() for x in channels):
            channels = channels.at((slice(None), slice(1)))
        start = stated.get("start", problem.start)
        start = (start,) * problem.N if isinstance(start, float) else start
        if (channels.success_on < channels.success_off).any():
            raise InputError("the assumed success_on must be at least success_off")
        if start is None and ((channels.p == 1) & (channels.r == 0)).any():
            raise InputError("the assumed p=1 with r=0 has no steady state: give assumed.start")
        delay = stated.get("delay", problem.delay).for_users(problem.N)
        return replace(problem, channels=channels, delay=delay, start=start)


def parse_assumption(spec: object, field: str = "assumed") -> Assumption:
    """Read a `Downlink`, or a mapping such as `{p: 0.99, delay: 2}`."""
    if isinstance(spec, Assumption):
        return spec
    if isinstance(spec, Downlink):
        users = 0 if spec.identical else slice(None)
        channel = {name: getattr(spec, name)[users] for name in _CHANNEL}
        spec = channel | {"delay": spec.delay, "start": spec.start}
    if not isinstance(spec, Mapping) or not spec:
        raise InputError(
            f"{field} must be a Downlink, or a mapping such as {{p: 0.99, r: 0.01}}, "
            f"not {show(spec)}"
        )
    for key in spec:
        if key not in _KEYS:
            raise InputError(
                f"{field} has the unknown key {show(key)}; it takes {', '.join(_KEYS)}."
                f"{suggest(key, _KEYS)}"
            )
    return Assumption(tuple((k, _value(k, spec[k], f"{field}.{k}")) for k in _KEYS if k in spec))


def _value(key: str, value: object, field: str) -> Any:
    if key == "delay":
        return parse_delay(value, field)
    if key == "start" and (value is None or (isinstance(value, str) and value == "steady")):
        return None
    entries = as_list(value)
    if entries is None:
        return parse_probability(value, field)
    return tuple(parse_probability(x, f"{field}[{user}]") for user, x in enumerate(entries))
