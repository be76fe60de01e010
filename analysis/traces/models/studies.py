"""Studies of the channels that were fitted to a trace."""

import math
from collections.abc import Callable, Sequence
from statistics import median_low
from typing import TYPE_CHECKING, Any

from ....kernels.errors import InputError
from .drift import Stretch
from .levels import LevelsFit
from .two_state import ChannelFit

if TYPE_CHECKING:
    from .noisy import NoisyChannelFit

_TOLERANCE = 2e-3  # for a memory of up to 100 slots
_LEVELS_TOLERANCE = 0.02  # of a throughput of up to the highest rate
_LEAST_CHANCE = 1e-6
_MOST_CLASSES = 16
PARAMETER_NAMES = ("p", "r", "success_on", "success_off")
_NO_RANGE = "no user was seen both ON and OFF, so there is no range to study"


def class_study(fits: Sequence[Any], pooled: Any) -> dict[str, Any]:
    """Return a study of the long run, with a class for each user or for each few like it."""
    names = [name for name in PARAMETER_NAMES if hasattr(pooled, name)]
    fitted = [fit for fit in fits if not math.isnan(fit.p + fit.r)]
    groups = [[fit] for fit in fitted]
    if len(fitted) > _MOST_CLASSES:
        fitted.sort(key=lambda fit: fit.r / max(1 - fit.p + fit.r, _LEAST_CHANCE))
        size = math.ceil(len(fitted) / _MOST_CLASSES * 2)
        groups = [fitted[first : first + size] for first in range(0, len(fitted), size)]

    def channel(fit: Any) -> dict[str, float]:
        return {
            x: _rounded(getattr(fit, x), round) if x in "pr" else round(getattr(fit, x), 3)
            for x in names
        }

    classes = {
        some[len(some) // 2].user: {"share": len(some)} | channel(some[len(some) // 2])
        for some in groups
    }
    grid = {
        name: channel(fitted[0] if math.isnan(pooled.p + pooled.r) else pooled)[name]
        for name in "pr"
    }
    return {
        "grid": {
            **grid,
            "mix": {"fitted": classes},
            "N": [len(fitted), 2 * len(fitted)],
            "delay": {"instant": 0, "two_slots": 2},
            "policy": ["whittle_delay", "whittle_fair", "greedy", "genie", "round_robin"],
            "horizon": "inf",
        },
        "tolerance": _TOLERANCE,
    }


def levels_study(fits: Sequence[LevelsFit]) -> dict[str, Any]:
    """Return a study of the long run, in which a cell's users all have one fitted chain."""
    return {
        "grid": {
            "channel": {fit.user: fit.channel.spec for fit in fits},
            "N": [4, 16],
            "delay": {"instant": 0} | {f"{x} slots": x for x in [fits[0].delay] if x},
            "policy": ["whittle_delay", "greedy", "olla", "genie", "round_robin"],
            "horizon": "inf",
        },
        "tolerance": _LEVELS_TOLERANCE,
    }


def two_state_study(fits: Sequence[ChannelFit | Stretch]) -> dict[str, Any]:
    """Return a study whose p and r span the intervals of some users, or stretches of time."""
    fitted = [fit for fit in fits if not math.isnan(fit.p + fit.r)]
    if not fitted:
        raise InputError(_NO_RANGE)
    return {
        "grid": {
            "p": _span(min(x.p_lower for x in fitted), max(x.p_upper for x in fitted)),
            "r": _span(min(x.r_lower for x in fitted), max(x.r_upper for x in fitted)),
            "N": [2, 3, 4],
            "delay": {"instant": 0, "one_slot": 1, "up_to_two": {"uniform": [0, 2]}},
            "policy": ["optimal", "greedy", "greedy_spread", "genie", "random"],
            "horizon": 7,
        }
    }


def _span(low: float, high: float) -> list[float]:
    """Return five to a dozen round values that reach from below `low` to above `high`."""
    step = next(
        digit * 10**power for power in range(9) for digit in (1, 2, 5)
        if digit * 10**power * 1e-9 >= (high - low) / 10
    )  # fmt: skip
    first, last = math.floor(low * 1e9 / step), math.ceil(high * 1e9 / step)
    return [n * step / 1e9 for n in range(first, last + 1)]


def noisy_study(fits: Sequence["NoisyChannelFit"]) -> dict[str, Any]:
    """Return a study of the long run, as a noisy channel's memory outlasts any exact horizon.

    p and r span the users' intervals, and the chances of success span their estimates.
    """
    fitted = [fit for fit in fits if not math.isnan(fit.p + fit.r)]
    if not fitted:
        raise InputError(_NO_RANGE)
    fitted = [fit for fit in fitted if not fit.unidentified] or fitted
    grid: dict[str, Any] = {name: _three_values(fitted, name) for name in "pr"}
    for name in ("success_on", "success_off"):
        values = [round(getattr(fit, name), 3) for fit in fitted]
        grid[name] = sorted({min(values), max(values)})
    grid["success_off"] = sorted({min(x, grid["success_on"][0]) for x in grid["success_off"]})
    grid |= {
        "N": [2, 3],
        "delay": {"instant": 0, "two_slots": 2},
        "policy": ["optimal", "whittle_delay", "greedy", "last_bit", "genie", "random"],
        "horizon": "inf",
    }
    # A simulation's length grows with the channel's memory, and falls with the squared tolerance.
    memory = 1 / (1 - grid["p"][-1] + grid["r"][0])
    tolerance = min(max(_TOLERANCE * math.sqrt(memory / 100), _TOLERANCE), 0.05)
    return {"grid": grid, "tolerance": float(f"{tolerance:.1g}")}


def _three_values(fits: Sequence["NoisyChannelFit"], name: str) -> list[float]:
    """Return the middle estimate, and the ends of the intervals that say something."""
    known = [fit for fit in fits if name not in fit.unidentified]
    values = [_rounded(median_low(getattr(fit, name) for fit in fits), round)]
    if known:
        values.append(_rounded(min(getattr(fit, f"{name}_lower") for fit in known), math.floor))
        values.append(_rounded(max(getattr(fit, f"{name}_upper") for fit in known), math.ceil))
    return sorted(set(values))


def _rounded(value: float, direction: Callable[[float], int]) -> float:
    """Keep three digits of the distance to 0 or 1, and stay off both, where a channel is frozen."""
    value = min(max(value, _LEAST_CHANCE), 1 - _LEAST_CHANCE)
    digits = 2 - math.floor(math.log10(min(value, 1 - value)))
    return round(direction(round(value * 10**digits, 6)) / 10.0**digits, digits)
