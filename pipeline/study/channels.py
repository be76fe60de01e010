"""The axes that describe the channel: each cell keeps only those that some class reads.

An axis that does not describe a cell stands at `inf` there, or at its default. So a chain is not
computed again for each p and r, nor a table for each `snr`.
"""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from ...analysis.results.schema import AXES, CHANNEL_AXES, FADING_AXES
from ...kernels.errors import InputError
from ...kernels.model.channels import fading
from ...kernels.model.channels.sources import axes_read
from ...kernels.model.users.mix import Mix
from .. import mistakes

_MOST_FADING_POINTS = 2000
_UNSET = (math.inf,)

Axes = dict[str, tuple[Any, ...]]
Meanings = Mapping[str, Mapping[str, Any]]


def by_channel(axes: Axes, meanings: Meanings) -> Iterator[Axes]:
    """Split some axes into parts whose cells read the same ones, and give each part p and r."""
    given = [name for name in fading.PHYSICAL if axes[name] not in (_UNSET, ())]
    parts: dict[tuple[str, frozenset[str]], list[str]] = {}
    noted = mistakes.count()
    for channel, mix in product(axes["channel"], axes["mix"]):
        with mistakes.noting():
            read = _kept(axes, given, meanings["channel"][channel], meanings["mix"][mix], mix)
            parts.setdefault((channel, frozenset(read)), []).append(mix)
    if mistakes.count() > noted:
        return
    if not parts:  # an axis has a mistake, and the rest serves only to find further ones
        yield {"p": _UNSET, "r": _UNSET} | axes
        return
    with mistakes.noting():
        _refuse_idle(axes, given, {name for _, kept in parts for name in kept}, meanings)
    for (channel, kept), mixes in parts.items():
        idle = {x: _blank(x) for x in (*CHANNEL_AXES, *given, "channel") if x not in kept}
        part = axes | {"channel": (channel,), "mix": tuple(mixes)} | idle
        derived = "margin" in kept and "p" in kept and "p" not in axes and _describes(kept)
        yield from _with_fading(part) if derived else [part]


def _blank(axis: str) -> tuple[Any, ...]:
    return _UNSET if AXES[axis].default is None else (AXES[axis].default,)


def _describes(names: frozenset[str] | set[str]) -> bool:
    """Whether some quantities are all that p and r need."""
    return names >= {"slot", "margin"} and ("doppler" in names or names >= {"speed", "carrier"})


def _kept(axes: Axes, given: list[str], channel: object, mix: Mix, label: str) -> set[str]:
    """Return the axes of the channel that the cells of one mix on one channel keep."""
    kept: set[str] = set()
    for each in mix.classes:
        try:
            kept |= axes_read(dict(each.stated), channel, given)
        except InputError as error:
            owner = "grid.channel" if mix == Mix() else f"grid.mix.{label}.{each.name}"
            raise InputError(f"{owner}: {error}") from None
    of_fading = set(given).intersection(FADING_AXES)
    stated = axes.keys() & {"p", "r"}
    if of_fading and not stated and (kept & {"p", "r"} or (not channel and _describes(of_fading))):
        fading.check_given(of_fading)
        kept |= {"p", "r", *of_fading}
    # Without a chain, a single value that every class overrides is still the cell's coordinate.
    return kept if channel else kept | {x for x in CHANNEL_AXES if x in axes} | {"channel"}


def _refuse_idle(axes: Axes, given: list[str], kept: set[str], meanings: Meanings) -> None:
    for name in (*given, *CHANNEL_AXES, "channel"):
        if name in kept or axes.get(name, ()) in ((), _blank(name)):
            continue
        if name == "channel":
            raise InputError("grid.channel has no effect, since every class has its own channel")
        if name == "snr":
            raise InputError(
                "grid.snr has no effect: it is for a channel such as {rayleigh: {doppler: 2Hz, "
                "slot: 1ms}}, which states no snr of its own"
            )
        if any(meanings["channel"][label] for label in axes["channel"]):
            raise InputError(
                f"grid.{name} has no effect, since grid.channel describes the channel: leave it "
                "out, or add the entry on_off to grid.channel for the cells of p and r"
            )
        if stated := axes.keys() & {"p", "r"}:
            raise InputError(f"grid.{min(stated)} follows from {name}: give one or the other")
        raise InputError(f"grid.{name} has no effect, since no class takes it from the grid")


def _with_fading(axes: Axes) -> Iterator[Axes]:
    """Yield each point of the axes of Rayleigh fading, with its p and r."""
    names = [name for name in FADING_AXES if axes[name] not in (_UNSET, ())]
    points = []
    with mistakes.noting():
        if math.prod(len(axes[name]) for name in names) > _MOST_FADING_POINTS:
            raise InputError(f"grid has over {_MOST_FADING_POINTS:,} settings of the fading")
        if any(math.inf in axes[name] for name in names):
            raise InputError(f"grid.{names[0]} and the other axes of the fading must be finite")
        points = [dict(zip(names, x, strict=True)) for x in product(*map(axes.__getitem__, names))]
    for point in points:
        plain = {x: value * fading.QUANTITIES[x].units[AXES[x].unit] for x, value in point.items()}
        doppler = plain.get("doppler") or fading.doppler_shift(plain["speed"], plain["carrier"])
        p, r = map(float, fading.rayleigh_chain(doppler, plain["slot"], plain["margin"]))
        yield axes | {name: (value,) for name, value in (point | {"p": p, "r": r}).items()}
