"""A median of more numbers than fit in memory, right to three significant digits.

The numbers are counted in bins, one for each value that three digits can show. A bin also keeps
its least and its greatest number, for a median that lies between two bins.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Floats, Ints

_LARGEST = 1e12  # stands for the end of an interval that has none


@cache
def _edges() -> Floats:
    positive = np.outer(10.0 ** np.arange(-20, 14), np.arange(100.5, 1000)).ravel()
    return np.concatenate([[-np.inf], -positive[::-1], positive, [np.inf]])


class Histogram(NamedTuple):
    """The bins that hold some number, in order."""

    bins: Ints
    counts: Ints
    least: Floats
    greatest: Floats

    @classmethod
    def of(cls, values: Floats) -> "Histogram":
        """Count finite numbers."""
        ordered = np.sort(values)
        starts = np.searchsorted(ordered, _edges())
        bins = np.flatnonzero(np.diff(starts))
        first, end = starts[bins], starts[bins + 1]
        return cls(bins, end - first, ordered[first], ordered[end - 1])

    def joined(self, other: "Histogram") -> "Histogram":
        order = np.argsort(np.append(self.bins, other.bins), kind="stable")
        bins, counts, least, greatest = (
            np.append(*x)[order] for x in zip(self, other, strict=True)
        )
        first = np.flatnonzero(np.diff(bins, prepend=-1))
        return Histogram(
            bins[first],
            np.add.reduceat(counts, first),
            np.minimum.reduceat(least, first),
            np.maximum.reduceat(greatest, first),
        )

    @property
    def size(self) -> int:
        return int(self.counts.sum())

    @property
    def median(self) -> float:
        """The median of at least one number.

        >>> Histogram.of(np.array([1.0, 8.0])).joined(Histogram.of(np.array([2.0, 3.0]))).median
        2.5
        """
        middle = [(self.size - 1) // 2, self.size // 2]
        below, above = np.searchsorted(self.counts.cumsum(), middle, side="right")
        return float(self.greatest[below] + self.least[above]) / 2


class Spread(NamedTuple):
    """Numbers with intervals. Their median lies between the medians of their ends."""

    values: Histogram
    lower: Histogram
    upper: Histogram

    @classmethod
    def of(cls, values: Floats, lower: Floats, upper: Floats) -> "Spread":
        counted = Histogram.of(values)
        ends = (
            counted if np.array_equal(end, values) else Histogram.of(end.clip(-_LARGEST, _LARGEST))
            for end in (np.fmin(lower, values), np.fmax(upper, values))
        )
        return cls(counted, *ends)

    def joined(self, other: "Spread") -> "Spread":
        return Spread._make(mine.joined(theirs) for mine, theirs in zip(self, other, strict=True))

    @property
    def size(self) -> int:
        return self.values.size

    @property
    def median(self) -> tuple[float, ...]:
        """The median, and the ends of its interval."""
        return tuple(histogram.median for histogram in self)
