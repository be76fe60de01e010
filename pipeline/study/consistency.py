"""The mistakes that show only when a study's axes are put together."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

from ...analysis.results.groups import MODEL_AXES, make_group
from ...analysis.results.schema import AXES, CHANNEL_AXES
from ...kernels.errors import InputError
from ...kernels.model.users.mix import CLASS_KEYS
from ...kernels.solvers.registry import check_request
from ...kernels.solvers.request import Group, Settings
from ...kernels.solvers.solver import Question
from .. import mistakes
from .definition import Block

Meanings = Mapping[str, Mapping[str, Any]]


def check_block(block: Block, meanings: Meanings, settings: Settings) -> None:
    """Note the axes that can have no effect, and the cells that no method can evaluate."""
    mixes = [meanings["mix"][label] for label in block.axes["mix"]]
    for axis in (name for name in CLASS_KEYS if name in AXES):
        values = set(block.values(axis).tolist() if axis in CHANNEL_AXES else block.axes[axis])
        if len(values) > 1 and not any(mix.uses(axis) for mix in mixes):
            message = f"grid.{axis} has several values, but every class states its own {axis}"
            mistakes.note(InputError(f"{message}: give it one value, or leave it out of a class"))
    stated = any(x.states("arrival") for mix in mixes for x in mix.classes)
    for axis in ("traffic", "buffer", "timeout") if block.axes["arrival"] == (math.inf,) else ():
        if block.axes[axis] != (AXES[axis].default,) and not stated:
            mistakes.note(InputError(f"grid.{axis} needs arrival: without it, queues are full"))
    noises = block.noisy if block.points else (False,)
    with mistakes.noting():
        for group, horizon, noisy in product(_groups(block, meanings), block.horizon[-1:], noises):
            if not group.fault:
                with mistakes.noting():
                    check_request(
                        Question(group.policy, horizon, group.N, noisy, group.features), settings
                    )


def _groups(block: Block, meanings: Meanings) -> Iterator[Group]:
    """Yield the groups at the ends of the numeric axes, which have all the features of any."""
    names, choices = (*MODEL_AXES, "policy"), []
    for axis in names:
        values = block.axes[axis]
        ends = dict.fromkeys((*values[:1], *values[-1:]))
        choices.append([meanings[axis][x] for x in values] if axis in meanings else list(ends))
    for chosen in product(*choices):
        yield make_group(dict(zip(names, chosen, strict=True)))
