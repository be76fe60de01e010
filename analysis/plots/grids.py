"""Which points of a map form a grid. The report's maps.js chooses in the same way.

The points that `refine` adds lie on short lines between the long ones of the study's grid. Drawn as
cells, they would cut the map into stripes that are mostly empty.
"""

from collections.abc import Callable

import numpy as np

from ...kernels.arrays import Floats, Ints, Mask

_MIN_FILL = 0.25  # of a grid's cells; fewer points are drawn one by one


def on_grid(x: Floats, y: Floats) -> Mask:
    """Mark the points to draw as cells of a grid. Scattered points have none.

    >>> on_grid(np.array([0, 0, 1, 1, 0.5]), np.array([0, 1, 0, 1, 0.9])).tolist()
    [True, True, True, True, False]
    """
    kept = np.ones(len(x), dtype=bool)
    for size in (_spans, _counts):
        a, b = x[kept], y[kept]
        kept[kept] = _on_large_lines(a, b, size) & _on_large_lines(b, a, size)
        if not kept.any():
            return kept
    cells = len(np.unique(x[kept])) * len(np.unique(y[kept]))
    return kept & bool(kept.sum() > _MIN_FILL * cells)


def _on_large_lines(at: Floats, along: Floats, size: Callable[[Ints, Floats], Floats]) -> Mask:
    """Mark the points on lines that are at least half as large as some line on either side."""
    line = np.unique(at, return_inverse=True)[1]
    sizes = size(line, along)
    before, after = np.maximum.accumulate(sizes), np.maximum.accumulate(sizes[::-1])[::-1]
    return np.asarray((2 * sizes >= np.minimum(before, after))[line])


def _spans(line: Ints, along: Floats) -> Floats:
    first, last = np.full(line.max() + 1, np.inf), np.full(line.max() + 1, -np.inf)
    np.minimum.at(first, line, along)
    np.maximum.at(last, line, along)
    return last - first


def _counts(line: Ints, along: Floats) -> Floats:
    return np.bincount(line).astype(float)
