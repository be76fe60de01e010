"""What a policy takes the link to be, where that is not what it is."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .channels.chain import MarkovChannel, on_off_parameters, parse_channel
from .channels.on_off import PARAMETERS, Channels, make_channels
from .delay import DelayLaw, parse_delay
from .downlink import START_OF_A_CHAIN, Downlink, link_arguments
from .parsing import as_list, check_keys, parse_probability, show
from .problem import Problem

_CHANNEL = tuple(parameter.name for parameter in PARAMETERS)
_KEYS = (*_CHANNEL, "delay", "start", "channel")


@dataclass(frozen=True)
class Assumption:
    """Values that stand in for the true ones. Whatever is not in `stated` is known rightly.

    A channel's parameter or `start` is one number, or a tuple with one for each user.
    """

    stated: tuple[tuple[str, Any], ...]

    @property
    def spec(self) -> dict[str, Any]:
        """The assumption as plain data, which `parse_assumption` reads back."""
        return {key: _plain(value) for key, value in self.stated}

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
        channels, chains = _with_chains(make_channels(*arrays), stated, problem)
        if len(set(chains or ())) < 2 and all(map(_same_for_all, channels)):
            channels = channels.at((slice(None), slice(1)))
        start = stated.get("start", problem.start)
        start = (start,) * problem.N if isinstance(start, float) else start
        if (channels.success_on < channels.success_off).any():
            raise InputError("the assumed success_on must be at least success_off")
        if start is None and ((channels.p == 1) & (channels.r == 0)).any():
            raise InputError("the assumed p=1 with r=0 has no steady state: give assumed.start")
        if start is not None and chains:
            raise InputError(f"assumed: {START_OF_A_CHAIN}")
        delay = stated.get("delay", problem.delay).for_users(problem.N)
        believed = replace(problem, channels=channels, delay=delay, start=start, chains=chains)
        if chains or problem.chains:
            _check_alike(believed, problem)
        return believed


def _plain(value: Any) -> Any:
    return list(map(_plain, value)) if isinstance(value, tuple) else getattr(value, "spec", value)


def _same_for_all(values: Floats) -> bool:
    return np.array_equal(values, np.broadcast_to(values[:, :1], values.shape), equal_nan=True)


def _with_chains(
    channels: Channels, stated: Mapping[str, Any], problem: Problem
) -> tuple[Channels, tuple[MarkovChannel | None, ...] | None]:
    """Give each user the chain that is assumed, else the p and r, else its true chain."""
    if "channel" not in stated and not problem.chains:
        return channels, None
    assumed = stated.get("channel")
    chains = list(assumed) if isinstance(assumed, tuple) else [assumed] * problem.N
    arrays = {
        name: np.broadcast_to(values, (problem.points, problem.N)).copy()
        for name, values in channels._asdict().items()
    }
    for user, true in enumerate(problem.chains or (None,) * problem.N):
        if chain := chains[user] or (true if stated.keys().isdisjoint(_CHANNEL) else None):
            folded = on_off_parameters(chain)
            chains[user] = None if folded else chain
            for name, values in arrays.items():
                values[:, user] = folded[name] if folded else np.nan
        elif true:
            for name, _, default, _ in (x for x in PARAMETERS if x.name not in stated):
                if default is None:
                    raise InputError(
                        f"assumed.{name} is missing: for a link with a channel, assume both p and "
                        "r, or another channel"
                    )
                arrays[name][:, user] = default
    return Channels(**arrays), tuple(chains) if any(chains) else None


def _check_alike(believed: Problem, true: Problem) -> None:
    """The station names a rate, and a report names a state: both sides must mean the same."""
    periods = true.report_periods or (None,) * true.N
    pairs = zip(believed.user_chains(), true.user_chains(), periods, strict=True)
    for assumed, real, period in set(pairs):
        other_states = period and assumed.states != real.states
        if other_states or not np.array_equal(assumed.rates, real.rates):
            raise InputError(
                f"the assumed channel has {assumed.label}, and the true one {real.label}: they "
                "must have the same rates, and with reports the same states"
            )


def parse_assumption(spec: object, field: str = "assumed") -> Assumption:
    """Read a `Downlink`, or a mapping such as `{p: 0.99, delay: 2}`."""
    if isinstance(spec, Assumption):
        return spec
    if isinstance(spec, Downlink):
        users = 0 if spec.identical else slice(None)
        channel = {name: getattr(spec, name)[users] for name in _CHANNEL}
        if any(spec.channel):
            # Where a user has a chain, its entries of p and r are never read.
            given = link_arguments(spec)
            channel = {x: np.nan_to_num(getattr(spec, x)) for x in _CHANNEL if x in given}
            channel["channel"] = spec.channel[users]
        spec = channel | {"delay": spec.delay, "start": spec.start}
    if not isinstance(spec, Mapping) or not spec:
        raise InputError(
            f"{field} must be a Downlink, or a mapping such as {{p: 0.99, r: 0.01}}, "
            f"not {show(spec)}"
        )
    check_keys(spec, _KEYS, field)
    one_for_all = spec.get("channel") is not None and as_list(spec["channel"]) is None
    if one_for_all and (both := [name for name in _CHANNEL if name in spec]):
        raise InputError(f"give {field}.channel or {field}.{both[0]}, not both")
    return Assumption(tuple((k, _value(k, spec[k], f"{field}.{k}")) for k in _KEYS if k in spec))


def _value(key: str, value: object, field: str) -> Any:
    if key == "delay":
        return parse_delay(value, field)
    if key == "start" and (value is None or (isinstance(value, str) and value == "steady")):
        return None
    parse = parse_channel if key == "channel" else parse_probability
    entries = as_list(value)
    if entries is None:
        return parse(value, field)
    return tuple(parse(x, f"{field}[{user}]") for user, x in enumerate(entries))
