"""Cells as integers, so that sets of cells are arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Ints

# A point is p + ir: NumPy sorts and searches complex numbers by p, and then by r.
Points = NDArray[np.complex128]
Mask = NDArray[np.bool_]

ABSENT = -1


class GroupKey(NamedTuple):
    """A group by its content: `DelayLaw.key` and `Policy.key`, never their labels."""

    N: int
    delay: str
    policy: str


@dataclass(frozen=True)
class Space:
    """Numbers the cells of groups x points x horizons, in that order."""

    groups: tuple[GroupKey, ...]
    points: Points
    horizons: Floats

    @cached_property
    def group_positions(self) -> dict[GroupKey, int]:
        return {group: index for index, group in enumerate(self.groups)}

    def join(self, group: Ints, point: Ints, horizon: Ints) -> Ints:
        """Return the numbers of cells from their positions on the three axes."""
        return (group * len(self.points) + point) * len(self.horizons) + horizon

    def split(self, cells: Ints) -> tuple[Ints, Ints, Ints]:
        """Return the positions of cells on the three axes."""
        row = cells // max(len(self.horizons), 1)
        group = row // max(len(self.points), 1)
        return group, row - group * len(self.points), cells - row * len(self.horizons)

    def translate(self, cells: Ints, target: "Space") -> Ints:
        """Return the numbers that cells have in a sorted space, or `ABSENT`."""
        position = target.group_positions
        maps = (
            np.array([position.get(group, ABSENT) for group in self.groups], dtype=np.int64),
            locate(self.points, target.points),
            locate(self.horizons, target.horizons),
        )
        if len(self.groups) * len(self.points) * len(self.horizons) <= 2 * len(cells) and all(
            (m != ABSENT).all() for m in maps
        ):
            # In a full space, translating every cell there is costs less than dividing.
            return target.join(maps[0][:, None, None], maps[1][:, None], maps[2]).ravel()[cells]
        group, point, horizon = (m[at] for m, at in zip(maps, self.split(cells), strict=True))
        translated = target.join(group, point, horizon)
        if any((m == ABSENT).any() for m in maps):
            translated[(group == ABSENT) | (point == ABSENT) | (horizon == ABSENT)] = ABSENT
        return translated


def union(spaces: Sequence[Space]) -> Space:
    """Return the sorted space that holds the cells of all."""
    return Space(
        tuple(sorted({group for space in spaces for group in space.groups})),
        distinct(np.concatenate([np.empty(0, complex), *(space.points for space in spaces)])),
        distinct(np.concatenate([np.empty(0), *(space.horizons for space in spaces)])),
    )


def firsts(ordered: NDArray[Any]) -> Mask:
    """Mark the first of each run of equal values."""
    first = np.ones(len(ordered), dtype=bool)
    first[1:] = ordered[1:] != ordered[:-1]
    return first


def distinct(values: NDArray[Any]) -> NDArray[Any]:
    """Return `np.unique(values)`, in linear time where they are a few sorted runs."""
    ordered = np.sort(values, kind="stable")
    return ordered[firsts(ordered)]


def locate(values: NDArray[Any], axis: NDArray[Any]) -> Ints:
    """Return where values lie on a sorted axis, or `ABSENT`."""
    if len(axis) == 0:
        return np.full(len(values), ABSENT)
    position = np.minimum(np.searchsorted(axis, values), len(axis) - 1)
    return np.where(axis[position] == values, position, ABSENT)


def ranges(starts: Ints, lengths: Ints) -> Ints:
    """Return the ranges with these starts and lengths, end to end."""
    offsets = starts - (np.cumsum(lengths) - lengths)
    joined: Ints = np.repeat(offsets, lengths) + np.arange(lengths.sum())
    return joined
