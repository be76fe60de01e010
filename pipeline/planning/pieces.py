"""A piece is what one call of the kernels computes: points x horizons of one group."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.model.channels.on_off import Channels
from ...kernels.solvers.grid import Forecast, forecast
from ...kernels.solvers.request import Group, Settings, undefined_causes
from ..store.rows.points import Points, as_channels, take
from ..store.rows.space import GroupKey, Space, distinct, firsts


@dataclass(frozen=True)
class Piece:
    """`key` is the group as results hold it, and `labels` as users name it."""

    group: Group
    key: GroupKey
    labels: GroupKey
    points: Points
    horizons: Floats

    @property
    def cells(self) -> int:
        return len(self.points) * len(self.horizons)

    @property
    def space(self) -> Space:
        return Space((self.key,), self.points, self.horizons)

    @property
    def slots(self) -> tuple[float, ...]:
        """The horizons as the kernels take them: ints, and `inf`."""
        return tuple(h if h == np.inf else int(h) for h in self.horizons.tolist())

    @property
    def arguments(self) -> tuple[Group, Channels, tuple[float, ...]]:
        return self.group, as_channels(self.points), self.slots

    def forecast(self, settings: Settings, *, certain: bool = False) -> Forecast:
        return forecast(*self.arguments, settings, certain=certain)

    def undefined_causes(self) -> Counter[str]:
        """Count the cells that have no meaning, by cause."""
        by_point = undefined_causes(self.group, as_channels(self.points))
        return Counter({cause: count * len(self.horizons) for cause, count in by_point.items()})

    def at(self, points: slice | Ints | Mask) -> Self:
        some = self.points[points] if isinstance(points, slice) else take(self.points, points)
        return replace(self, points=some)

    def over(self, horizons: slice | Ints | Mask) -> Self:
        return replace(self, horizons=self.horizons[horizons])

    def split(self, parts: int) -> list[Self]:
        """Cut into at most `parts`: by points, or by horizons where there is one point."""
        by_points = len(self.points) > 1
        length = len(self.points) if by_points else len(self.horizons)
        cuts = np.array_split(np.arange(length), min(parts, length))
        return [self.at(cut) if by_points else self.over(cut) for cut in cuts]


def rectangles(point: Ints, horizon: Ints) -> list[tuple[Ints, Ints]]:
    """Cover distinct, sorted (point, horizon) pairs exactly, by sets of points x horizons."""
    first = firsts(point)
    points, horizons = point[first], distinct(horizon)
    if len(points) * len(horizons) == len(point):
        return [(points, horizons)]
    # Points that want equally many horizons form a matrix, whose equal rows belong together.
    starts = np.flatnonzero(first)
    counts = np.diff(starts, append=len(point))
    found = []
    for count in distinct(counts):
        members = counts == count
        wanted = horizon[starts[members, None] + np.arange(count)]
        order = np.lexsort(wanted.T)
        changes = np.flatnonzero((wanted[order[1:]] != wanted[order[:-1]]).any(axis=1)) + 1
        among = points[members]
        found += [(among[rows], wanted[rows[0]]) for rows in np.split(order, changes)]
    return found
