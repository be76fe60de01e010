"""What must be said beside results: what the classes are, and what the genie is not."""

from collections.abc import Mapping
from typing import Any

from ...kernels.model.users.mix import Mix, MixClass
from .groups import meaning_of
from .losses import GENIE
from .schema import AXES

GENIE_NOTE = f"with arrivals the {GENIE} is no bound: it knows the channels, but ignores the queues"
UNSETTLED, UNSTABLE = "had not settled", "unstable"


def policy_label(policy: str, arrivals: bool) -> str:
    """Return a policy's name for a legend."""
    return f"{policy} (no bound)" if arrivals and policy == GENIE else policy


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
