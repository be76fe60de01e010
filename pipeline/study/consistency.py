"""The mistakes that show only when a study's axes are put together."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ...analysis.results.groups import MODEL_AXES, make_group
from ...analysis.results.schema import AXES, CHANNEL_AXES
from ...kernels.errors import InputError
from ...kernels.model.channels.on_off import Channels
from ...kernels.model.features import Feature
from ...kernels.model.users.keys import USER_KEYS, unmet_need
from ...kernels.model.users.mix import CLASS_KEYS, Mix
from ...kernels.solvers.registry import check_request
from ...kernels.solvers.request import Group, Settings
from ...kernels.solvers.solver import Question
from .. import mistakes
from .channels import Meanings
from .definition import Block

# A study whose cells are all undefined is refused, unless they have no feature but these.
_STORED_IF_UNDEFINED = {
    *(Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.QUEUES, Feature.DISCOUNT),
    *(Feature.OPTIMAL, Feature.RANKING, Feature.GENIE, Feature.RANDOM, Feature.ROUND_ROBIN),
    *(Feature.FAIR_SHARING, Feature.QUEUE_SCORE, Feature.LEARNING, Feature.ASSUMED),
}


def check_blocks(blocks: Sequence[Block], meanings: Meanings, settings: Settings) -> None:
    """Note the keys that can have no effect, and the cells that no method can evaluate."""
    groups: list[Group] = []
    for block in blocks:
        _check_effects(block, meanings)
        with mistakes.noting():
            groups += (own := list(_groups(block, meanings)))
            _check_methods(block, own, settings)
    if groups and not mistakes.count() and all(group.fault for group in groups):
        for group in groups:
            features = group.features | group.policy.features
            if "channel" in dict(group.stated) or not features <= _STORED_IF_UNDEFINED:
                mistakes.note(InputError(f"grid has no cell with a meaning: {group.fault}"))
                return


def _check_effects(block: Block, meanings: Meanings) -> None:
    mixes = {label: meanings["mix"][label] for label in block.axes["mix"]}
    for axis in (name for name in CLASS_KEYS if name in AXES):
        values = set(block.values(axis).tolist() if axis in CHANNEL_AXES else block.axes[axis])
        if len(values) > 1 and not any(mix.uses(axis) for mix in mixes.values()):
            message = f"grid.{axis} has several values, but every class states its own {axis}"
            mistakes.note(InputError(f"{message}: give it one value, or leave it out of a class"))
    of_grid = [name for name in USER_KEYS if set(block.axes[name]) - {AXES[name].default}]
    of_classes = {label: _stated_keys(label, mix) for label, mix in mixes.items()}
    anywhere = [*of_grid, *(name for stated in of_classes.values() for name in stated)]
    for name in of_grid:
        if fault := unmet_need(name, anywhere):
            mistakes.note(InputError(f"grid.{fault}"))
    for stated in of_classes.values():
        for name, field in stated.items():
            if fault := unmet_need(name, [*of_grid, *stated]):
                mistakes.note(InputError(f"{field}.{fault}"))


def _stated_keys(label: str, mix: Mix) -> dict[str, str]:
    """Return the keys that a mix's classes set, each with the field of a class that does."""
    return {
        name: f"grid.mix.{label}.{each.name}"
        for each in mix.classes
        for name, value in each.stated
        if name in USER_KEYS and value != USER_KEYS[name].default
    }


def _check_methods(block: Block, groups: Sequence[Group], settings: Settings) -> None:
    noises = block.noisy if block.points else (False,)
    of_points = {name for name, at in _corners(block).features.items() if at.any()}
    for group, horizon, noisy in product(groups, block.horizon[-1:], noises):
        if not group.fault:
            features = group.features | (of_points - {Feature.NOISE})
            noise = noisy or Feature.NOISE in features
            with mistakes.noting():
                check_request(Question(group.policy, horizon, group.N, noise, features), settings)


def _corners(block: Block) -> Channels:
    """Return the least and the largest value of each parameter of the channel."""
    return block.channels.each(lambda x: np.array([x.min(), x.max()] if len(x) else [np.nan] * 2))


def _groups(block: Block, meanings: Meanings) -> Iterator[Group]:
    """Yield the groups at the ends of the numeric axes, which have all the features of any."""
    names, choices = (*MODEL_AXES, "policy"), []
    for axis in names:
        values = block.axes[axis]
        ends = dict.fromkeys((*values[:1], *values[-1:]))
        choices.append([meanings[axis][x] for x in values] if axis in meanings else list(ends))
    for chosen in product(*choices):
        yield make_group(dict(zip(names, chosen, strict=True)))
