"""A point is a record of the channel's parameters. Points are ordered by p, then r, and so on."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....analysis.results.schema import AXES, CHANNEL_AXES
from ....kernels.model.channels.on_off import Channels

RECORD = np.dtype([(name, np.float64) for name in CHANNEL_AXES])

Points = NDArray[np.void]
Point = tuple[float, ...]


def make_points(columns: Mapping[str, ArrayLike]) -> Points:
    """Return points from their parameters. Those left out take their defaults."""
    points = np.empty(np.shape(columns["p"]), RECORD)
    for name in CHANNEL_AXES:
        points[name] = columns.get(name, AXES[name].default)
    return points


def as_channels(points: Points) -> Channels:
    return Channels(*(points[name].copy() for name in CHANNEL_AXES))


def sort_keys(values: NDArray[Any]) -> NDArray[Any]:
    """Return points as strings of bytes in the same order, and anything else as it is.

    NumPy compares records field by field, which is slow. Big-endian floats that are not negative
    compare as their bytes do.
    """
    if values.dtype != RECORD:
        return values
    return np.ascontiguousarray(values).view(np.float64).astype(">f8").view(f"S{RECORD.itemsize}")


def take(values: NDArray[Any], rows: NDArray[Any]) -> NDArray[Any]:
    """Return `values[rows]`, several times faster for points."""
    return values.compress(rows) if rows.dtype == bool else values.take(rows)


class PointRange(NamedTuple):
    """The points from `first` up to `stop`, which is left out. By default, all."""

    first: Point = (0.0,) * len(CHANNEL_AXES)
    stop: Point = (math.inf,) * len(CHANNEL_AXES)

    def among(self, points: Points) -> slice:
        """Return where the range lies among sorted points."""
        ends = np.searchsorted(sort_keys(points), sort_keys(np.array(list(self), RECORD)))
        return slice(*ends.tolist())


def cut_ranges(marks: Iterable[tuple[Point, int]], limit: int) -> list[tuple[PointRange, int]]:
    """Cut all points into ranges of about `limit` cells at most, and return each with its cells.

    A mark says that a short stretch of so many cells starts at a point. No point is ever divided.
    """
    sizes: Counter[Point] = Counter()
    for point, cells in marks:
        sizes[point] += cells
    ranges, first, held = [], PointRange().first, 0
    for point, cells in sorted(sizes.items()):
        if held and held + cells > limit:
            ranges.append((PointRange(first, point), held))
            first, held = point, 0
        held += cells
    return [*ranges, (PointRange(first), held)]
