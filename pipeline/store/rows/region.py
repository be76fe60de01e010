"""A region is the part of a store that a question is about."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....analysis.results.schema import CHANNEL_AXES
from .points import PointRange, Points
from .results import Results
from .space import GroupKey, members


@dataclass(frozen=True)
class Region:
    """The cells that meet every condition. By default, all.

    `values` gives sorted values for some of the channel's axes and for `horizon`. `points`, if
    given, lists the sorted points.
    """

    values: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    groups: frozenset[GroupKey] | None = None
    range: PointRange = field(default_factory=PointRange)
    points: Points | None = None

    def of(self, results: Results) -> Results:
        """Return the rows that lie in the region."""
        space = results.space
        groups = [self.groups is None or group in self.groups for group in space.groups]
        points = np.zeros(len(space.points), dtype=bool)
        points[self.range.among(space.points)] = True
        for axis in self.values.keys() & set(CHANNEL_AXES):
            points &= members(space.points[axis], self.values[axis])
        if self.points is not None:
            points &= members(space.points, self.points)
        horizons = members(space.horizons, self.values.get("horizon", space.horizons))
        return results.within(np.array(groups, dtype=bool), points, horizons)
