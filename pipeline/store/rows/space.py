"""Cells as integers, so that sets of cells are arrays."""

from collections import namedtuple
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ....analysis.results.schema import AXES, GROUP_AXES, REQUIRED_AXES
from ....kernels.arrays import Floats, Ints, Mask
from ....kernels.errors import InputError
from .points import RECORD, Points, sort_keys, take

ABSENT = -1

_FAR_BELOW = -(2**61)  # a sum of up to three of these and any positions is negative


_REQUIRED = tuple(axis for axis in GROUP_AXES if axis in REQUIRED_AXES)
_DEFAULTS = {axis: AXES[axis].default_key for axis in GROUP_AXES if axis not in REQUIRED_AXES}
if TYPE_CHECKING:
    _Fields: Any
else:
    _Fields = namedtuple("_Fields", [*_REQUIRED, *_DEFAULTS], defaults=_DEFAULTS.values())


class GroupKey(_Fields):  # type: ignore[misc]
    """A value on each of `GROUP_AXES`: N, the delay and the policy, and then the optional axes.

    Stored results hold the keys of what labels stand for, such as `DelayLaw.key`. A group as users
    see it holds the labels in their place.
    """

    __slots__ = ()

    def optional(self) -> dict[str, Any]:
        """Return the values on the optional axes, apart from those at their defaults."""
        values = zip(_DEFAULTS, self[len(_REQUIRED) :], strict=True)
        return {x: value for x, value in values if value not in (_DEFAULTS[x], AXES[x].default)}


def encode_group(group: GroupKey) -> list[Any]:
    """Return a group as JSON data, which names an optional axis only where it is used."""
    optional = group.optional()
    return [*group[: len(_REQUIRED)], *[optional] * bool(optional)]


def decode_group(data: Sequence[Any]) -> GroupKey:
    optional = data[len(_REQUIRED)] if len(data) > len(_REQUIRED) else {}
    refuse_unknown_axes(optional)
    return GroupKey(*data[: len(_REQUIRED)], **optional)


def refuse_unknown_axes(names: Iterable[str]) -> None:
    if unknown := set(names).difference(AXES):
        raise InputError(f"the store has the axis {min(unknown)}, which needs a newer arqcube")


@dataclass(frozen=True)
class Space:
    """Numbers the cells of groups x points x horizons, in that order."""

    groups: tuple[GroupKey, ...]
    points: Points
    horizons: Floats

    @cached_property
    def group_positions(self) -> dict[GroupKey, int]:
        return {group: index for index, group in enumerate(self.groups)}

    @property
    def size(self) -> int:
        return len(self.groups) * len(self.points) * len(self.horizons)

    def join(self, group: Ints, point: Ints, horizon: Ints) -> Ints:
        """Return the numbers of cells from their positions on the three axes."""
        return (group * len(self.points) + point) * len(self.horizons) + horizon

    def split(self, cells: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the positions of cells on the three axes."""
        row = cells // len(self.horizons) if len(self.horizons) > 1 else cells
        group = row // max(len(self.points), 1)
        return group, row - group * len(self.points), cells - row * len(self.horizons)

    def look_up(self, cells: Ints, by_group: Ints, by_point: Ints, by_horizon: Ints) -> Ints:
        """Return the sum, for each cell, of three numbers: its group's, point's and horizon's."""
        total: Ints
        if self.size <= 2 * len(cells):
            # In a full space, summing for every cell there is costs less than dividing.
            total = (by_group[:, None, None] + by_point[:, None] + by_horizon).ravel()[cells]
        else:
            group, point, horizon = self.split(cells)
            total = by_group[group] + by_point[point] + by_horizon[horizon]
        return total

    def translate(self, cells: Ints, target: "Space") -> Ints:
        """Return the numbers that cells have in a sorted space, or `ABSENT`."""
        position = target.group_positions
        maps = (
            np.array([position.get(group, ABSENT) for group in self.groups], dtype=np.int64),
            locate(self.points, target.points),
            locate(self.horizons, target.horizons),
        )
        return self.renumber(cells, maps, target)

    def renumber(self, cells: Ints, maps: Sequence[Ints], target: "Space") -> Ints:
        """Translate cells, given where each group, point and horizon lies in the target."""
        strides = len(target.points) * len(target.horizons), len(target.horizons), 1
        terms = (
            np.where(at == ABSENT, _FAR_BELOW, at * stride)
            for at, stride in zip(maps, strides, strict=True)
        )
        translated = self.look_up(cells, *terms)
        return np.maximum(translated, ABSENT, out=translated)


def union(spaces: Sequence[Space]) -> Space:
    """Return the sorted space that holds the cells of all."""
    # The groups of a study mostly have the same points, which need sorting only once.
    points = b"".join(dict.fromkeys(space.points.tobytes() for space in spaces))
    return Space(
        tuple(sorted({group for space in spaces for group in space.groups})),
        distinct(np.frombuffer(points, RECORD)),
        distinct(np.concatenate([np.empty(0), *(space.horizons for space in spaces)])),
    )


def firsts(ordered: NDArray[Any]) -> Mask:
    """Mark the first of each run of equal values."""
    first = np.ones(len(ordered), dtype=bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return first


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """Return `np.unique(values)`, in linear time where they are a few sorted runs."""
    keys = sort_keys(values)
    if (keys[1:] > keys[:-1]).all():
        return values
    order = np.argsort(keys, kind="stable")
    return take(values, order[firsts(keys[order])])


def locate(values: NDArray[Any], axis: NDArray[Any]) -> Ints:
    """Return where values lie on a sorted axis, or `ABSENT`."""
    if len(axis) == 0:
        return np.full(len(values), ABSENT)
    if values.dtype == axis.dtype and len(values) == len(axis) and _same_bytes(values, axis):
        return np.arange(len(values))
    values, axis = sort_keys(values), sort_keys(axis)
    position = np.minimum(np.searchsorted(axis, values), len(axis) - 1)
    return np.where(axis[position] == values, position, ABSENT)


def _same_bytes(one: NDArray[Any], other: NDArray[Any]) -> bool:
    """For points, this is many times faster than comparing their fields."""
    return one.tobytes() == other.tobytes()


def members(values: NDArray[Any], axis: NDArray[Any]) -> Mask:
    """Mark the values that lie on a sorted axis."""
    found: Mask = locate(values, axis) != ABSENT
    return found


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return the ranges with these starts and lengths, end to end."""
    offsets = starts - (np.cumsum(lengths) - lengths)
    joined: Ints = np.repeat(offsets, lengths) + np.arange(lengths.sum())
    return joined
