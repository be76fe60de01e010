"""Where a class of users gets its channel: from what it states, and for the rest from the grid.

A class is on the grid's `channel`, unless it states its own, or something that only two states
have, such as `p` or `margin`. Physical quantities are text with their unit. A Rayleigh channel
takes those that it leaves out from the class, and then from the grid.
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

from ...errors import InputError
from ..limits import MAX_STATES
from ..parsing import check_keys, parse_count
from .chain import MarkovChannel, on_off_parameters, parse_channel
from .fading import PHYSICAL, check_given, fading_channel, quantity_text
from .on_off import Channels
from .rayleigh import DEFAULT_STATES, RAYLEIGH_KEYS, parse_mcs

TWO_STATE_KEYS = (*Channels._fields, "margin")
_MOTION = ("speed", "carrier")


@dataclass(frozen=True)
class Rayleigh:
    """The arguments of `MarkovChannel.rayleigh`, of which some quantities may be left open."""

    quantities: tuple[tuple[str, str], ...]
    states: int
    ladder: tuple[tuple[float, float], ...]

    @property
    def spec(self) -> dict[str, Any]:
        mcs = [{"rate": rate, "snr": f"{snr!r}dB"} for rate, snr in self.ladder]
        return {"rayleigh": dict(self.quantities) | {"states": self.states, "mcs": mcs}}

    @cached_property
    def key(self) -> str:
        return json.dumps(self.spec)

    @property
    def label(self) -> str:
        """Its name in a study that gives it none."""
        shown = [text for _, text in self.quantities]
        shown += [f"{self.states} states"] * (self.states != DEFAULT_STATES)
        return " ".join(["rayleigh", *shown])


def parse_source(spec: object, field: str = "channel") -> MarkovChannel | Rayleigh | None:
    """Read a study's channel: tables, `{rayleigh: {...}}`, or None or "on_off" for p and r."""
    if isinstance(spec, Rayleigh):
        return spec
    if isinstance(spec, str) and spec.strip().lower() == "on_off":
        return None
    alone = isinstance(spec, Mapping) and list(spec) == ["rayleigh"]
    given = spec["rayleigh"] if alone else None  # type: ignore[index]
    if not isinstance(given, Mapping):
        return parse_channel(spec, field)
    field = f"{field}.rayleigh"
    check_keys(given, RAYLEIGH_KEYS, field)
    quantities = {x: quantity_text(x, given[x], f"{field}.{x}") for x in PHYSICAL if x in given}
    states = parse_count(given.get("states", DEFAULT_STATES), f"{field}.states", 2, MAX_STATES)
    ladder = zip(*(x.tolist() for x in parse_mcs(given.get("mcs"), f"{field}.mcs")), strict=True)
    if quantities.keys() >= set(_needed(quantities, (), "snr")):
        parse_channel(spec, field.removesuffix(".rayleigh"))  # a mistake is named where it stands
    return Rayleigh(tuple(quantities.items()), states, tuple(ladder))


class Source(NamedTuple):
    """A class's chain, or else the parameters of two states that do not come from the grid."""

    chain: MarkovChannel | None
    parameters: Mapping[str, float]


def _chosen(own: Mapping[str, Any], of_grid: object) -> Any:
    if "channel" in own:
        return own["channel"]
    return of_grid if own.keys().isdisjoint(TWO_STATE_KEYS) else None


def _needed(nearest: Collection[str], others: Collection[str], level: str) -> tuple[str, ...]:
    """The nearest statement decides between a Doppler shift, and a speed with a carrier."""
    moves = any(name in nearest for name in _MOTION)
    by_doppler = "doppler" in nearest or ("doppler" in others and not moves)
    return (*(["doppler"] if by_doppler else _MOTION), "slot", level)


def _quantities(own: Mapping[str, Any], channel: object, grid: Collection[str]) -> tuple[str, ...]:
    """Return the physical quantities that describe a class's channel."""
    if isinstance(channel, Rayleigh):
        fixed = dict(channel.quantities)
        nearest = own if fixed.keys().isdisjoint((*_MOTION, "doppler")) else fixed
        return _needed(nearest, grid, "snr")
    if channel is None and not own.keys().isdisjoint(PHYSICAL.keys() - {"snr"}):
        return _needed(own, grid, "margin")
    return ()


def axes_read(own: Mapping[str, Any], of_grid: object, grid: Collection[str]) -> set[str]:
    """Return the axes of the channel that a class takes from a grid with some quantities.

    Raises:
        InputError: If the class states what its channel cannot use, or a quantity is missing.
    """
    channel = _chosen(own, of_grid)
    needed = _quantities(own, channel, grid)
    fixed = dict(channel.quantities) if isinstance(channel, Rayleigh) else {}
    usable = {*needed, *(() if channel else Channels._fields)} - fixed.keys()
    usable -= {"p", "r"} if needed else set()
    for name in (*PHYSICAL, *Channels._fields):
        if name in own and name not in usable:
            takes = ", ".join(sorted(usable)) or "nothing more"
            raise InputError(f"{name} has no effect on its channel, which takes {takes}")
    if needed:
        check_given({x for x in needed if x in own or x in fixed or x in grid}, needed[-1])
    on_grid = "channel" not in own and own.keys().isdisjoint(TWO_STATE_KEYS)
    return usable - own.keys() | ({"channel"} if on_grid else set())


def class_source(own: Mapping[str, Any], grid: Mapping[str, Any]) -> Source:
    """Return a class's channel, where the grid has a `channel` and some quantities."""
    axes_read(own, grid.get("channel"), grid)
    channel = _chosen(own, grid.get("channel"))
    fixed = dict(channel.quantities) if isinstance(channel, Rayleigh) else {}
    known = {**grid, **own, **fixed}
    quantities = tuple((name, known[name]) for name in _quantities(own, channel, grid))
    if channel is None:
        stated = {name: own[name] for name in Channels._fields if name in own}
        return Source(None, stated | (_two_states(quantities) if quantities else {}))
    chain = _chain(channel, quantities) if isinstance(channel, Rayleigh) else channel
    folded = on_off_parameters(chain)
    return Source(None, folded) if folded else Source(chain, {})


@lru_cache(maxsize=1024)
def _two_states(quantities: tuple[tuple[str, str], ...]) -> dict[str, float]:
    found = fading_channel(**dict(quantities))
    return {"p": found.p, "r": found.r}


@lru_cache(maxsize=256)
def _chain(channel: Rayleigh, quantities: tuple[tuple[str, str], ...]) -> MarkovChannel:
    return MarkovChannel.rayleigh(**channel.spec["rayleigh"] | dict(quantities))
