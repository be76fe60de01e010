"""What must be said beside results: what the classes are, and what the genie is not."""

from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any

import numpy as np

from ...kernels.arrays import Mask
from ...kernels.model.users.mix import Mix, MixClass
from .cells import describe
from .groups import meaning_of
from .losses import GENIE
from .schema import AXES, CHANNEL_AXES, FADING_AXES, REQUIRED_AXES

UNSETTLED, UNSTABLE = "had not settled", "unstable"

# What keeps the genie from being a bound, by the axes and the results that are finite then.
_NO_BOUND = {
    "arrivals": ("arrival", "offered"),
    "a window": ("window", "window_used"),
    "ages": ("aoi",),
}


def no_bound_reasons(is_finite: Callable[[str], Mask]) -> set[str]:
    """Return why the genie is no bound in some cells. `is_finite` tests an axis or a result."""
    return {why for why, signs in _NO_BOUND.items() if any(is_finite(x).any() for x in signs)}


def is_no_bound(is_finite: Callable[[str], Mask]) -> Mask:
    """Mark the cells in which the genie is no bound."""
    return reduce(np.logical_or, (is_finite(x) for signs in _NO_BOUND.values() for x in signs))


def genie_note(reasons: Collection[str]) -> str:
    where = " or ".join(why for why in _NO_BOUND if why in reasons)
    return f"with {where} the {GENIE} is no bound: it knows the channels, but plans nothing"


def policy_label(policy: str, no_bound: Collection[str]) -> str:
    """Return a policy's name for a legend."""
    return f"{policy} (no bound)" if no_bound and policy == GENIE else policy


def mix_of(axes: Mapping[str, Any], label: object) -> Mix:
    """Return the classes that a label on the axis `mix` stands for."""
    keys = dict(zip(axes.get("mix", ()), axes.get(AXES["mix"].coordinate, ()), strict=False))
    mix: Mix = meaning_of("mix", keys[label]) if label in keys else AXES["mix"].default_meaning
    return mix


def own_values(user_class: MixClass) -> dict[str, str]:
    """Return what a class states of its own, as text."""
    return {key: _brief(value) for key, value in user_class.stated}


def _brief(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    return str(getattr(value, "label", value))


def class_notes(mix: Mix) -> list[str]:
    """Return a phrase for each class to which the grid's values do not all apply.

    >>> from arqcube.kernels.model.users.mix import parse_mix
    >>> class_notes(parse_mix({"near": {}, "far": {"r": 0.05, "delay": 8}}))
    ['far has r=0.05, delay=8']
    """
    return [
        f"{x.name} has {', '.join(f'{key}={text}' for key, text in own_values(x).items())}"
        for x in mix.classes
        if x.stated
    ]


def region_notes(where: Mapping[str, Any]) -> list[str]:
    """Return what a region of two users does not take from its cell, if there is anything.

    >>> region_notes({"p": 0.9, "N": 8, "K": 2, "buffer": float("inf")})
    ['drawn for 2 users with full queues and K=1, not for K=2']
    """
    taken = (*REQUIRED_AXES, *CHANNEL_AXES, *FADING_AXES, "mix")
    left = {axis: x for axis, x in where.items() if axis not in taken and x != AXES[axis].default}
    return [f"drawn for 2 users with full queues and K=1, not for {describe(left)}"] if left else []
