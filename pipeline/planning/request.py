"""The cells that a study asks for, a batch of neighbouring points at a time."""

import math
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from ...analysis.results.groups import make_group
from ...analysis.results.schema import AXES, CHANNEL_AXES, key_of
from ...kernels.arrays import Ints, Mask
from ..store.disk.manifest import Manifest
from ..store.rows.points import Point, PointRange, Points, cut_ranges, make_points, take
from ..store.rows.space import GroupKey, Space, distinct, locate, union
from ..study.definition import Block, Study
from .pieces import Piece, rectangles

BATCH_CELLS = 2_000_000


def manifest_of(study: Study) -> Manifest:
    """Return what a study needs of a store's manifest."""

    def listed(values: tuple[float, ...] | None) -> list[float] | None:
        return None if values is None else [float(value) for value in values]

    offsets = {"p": listed(study.offsets_p), "r": listed(study.offsets_r)}
    fixed = {
        "start": listed(study.start),
        "offsets": offsets if any(offsets.values()) else None,
        "seed": study.settings.seed,
    }
    return Manifest(
        fixed,
        {axis: _keys(axis, known) for axis, known in study.meanings.items() if axis != "policy"},
        {label: [study.policies[label].key] for block in study.blocks for label in block.policy},
    )


def _keys(axis: str, meanings: Mapping[str, Any]) -> dict[str, str]:
    """An axis that a study leaves at its default needs no entry."""
    keys = {label: key_of(meaning) for label, meaning in meanings.items()}
    return {} if keys == {AXES[axis].default: AXES[axis].default_key} else keys


def batches(study: Study) -> list[PointRange]:
    """Cut a study's points into ranges whose cells fit in memory."""
    if sum(block.cells for block in study.blocks) <= BATCH_CELLS:
        return [PointRange()]
    marks: list[tuple[Point, int]] = []
    for block in study.blocks:
        per_point = block.cells // block.points
        step = max(BATCH_CELLS // (8 * len(study.blocks) * per_point), 1)
        starts = np.arange(0, block.points, step)
        cells = np.diff(starts, append=block.points) * per_point
        marks += zip(_points(block, starts).tolist(), cells.tolist(), strict=True)
    return [points for points, _ in cut_ranges(marks, BATCH_CELLS)]


class Request:
    """A study's cells in a range of points. `cells` numbers the distinct ones in `space`.

    `labelled` counts them as the cube shows them: two labels for one law make two cells of one.
    """

    def __init__(self, study: Study, points: PointRange | None = None) -> None:
        self.study, self.range = study, points or PointRange()
        spaces = (_space(block, self.range) for block in study.blocks)
        blocks = [space for space in spaces if space.size]
        by_label = union(blocks)
        cells = distinct(np.concatenate([_all_cells(block, by_label) for block in blocks]))
        known = {(x, k): key_of(y) for x, some in study.meanings.items() for k, y in some.items()}
        keys = tuple(
            GroupKey(
                *(known.get(pair, pair[1]) for pair in zip(GroupKey._fields, group, strict=True))
            )
            for group in by_label.groups
        )
        self._labels = dict(zip(keys[::-1], by_label.groups[::-1], strict=True))
        self.labelled = len(cells)
        self.space = Space(tuple(sorted(self._labels)), by_label.points, by_label.horizons)
        by_content = Space(keys, by_label.points, by_label.horizons)
        self.cells: Ints = distinct(by_content.translate(cells, self.space))

    def restrict(self, kept: Mask) -> None:
        """Ask for only some of the cells."""
        self.cells = self.cells[kept]
        self.labelled = len(self.cells)

    def pieces(self, cells: Ints) -> Iterator[Piece]:
        """Cover some of the cells, given in order, with as few pieces as their shape allows."""
        space, study = self.space, self.study
        size = len(space.points) * len(space.horizons)
        edges = np.searchsorted(cells, np.arange(len(space.groups) + 1) * size)
        for index in np.flatnonzero(np.diff(edges)):
            key = space.groups[index]
            labels = self._labels[key]._asdict()
            values = labels | {axis: known[labels[axis]] for axis, known in study.meanings.items()}
            named = (
                make_group(values, study.start, study.offsets_p, study.offsets_r),
                key,
                self._labels[key],
            )
            if edges[index + 1] - edges[index] == size:
                yield Piece(*named, space.points, space.horizons)
                continue
            _, point, horizon = space.split(cells[edges[index] : edges[index + 1]])
            for rows, columns in rectangles(point, horizon):
                yield Piece(*named, take(space.points, rows), space.horizons[columns])


def _points(block: Block, places: Ints) -> Points:
    """Return some of a block's points, by their places in its order."""
    shape = [len(values) for values in block.channels]
    at = [places] * len(shape) if block.paired else np.unravel_index(places, shape)
    return make_points(
        {x: getattr(block.channels, x)[i] for x, i in zip(CHANNEL_AXES, at, strict=True)}
    )


def _points_before(block: Block, point: Point) -> int:
    """Count the points of a crossed block that come before a point, without listing them."""
    count, shape = 0, [len(values) for values in block.channels]
    for axis, (values, value) in enumerate(zip(block.channels, point, strict=True)):
        at = int(np.searchsorted(values, value))
        count += at * math.prod(shape[axis + 1 :])
        if at == len(values) or values[at] != value:
            break
    return count


def _space(block: Block, within: PointRange) -> Space:
    """Return a block's space in a range, with labels standing in for the keys."""
    if block.paired:
        points = make_points(block.channels._asdict())
        points = points[within.among(points)]
    else:
        points = _points(block, np.arange(*(_points_before(block, end) for end in within)))
    groups = tuple(
        GroupKey(*group) for group in product(*map(block.axes.__getitem__, GroupKey._fields))
    )
    return Space(groups, points, np.array(block.horizon, dtype=np.float64))


def _all_cells(block: Space, whole: Space) -> Ints:
    group = np.array(sorted(whole.group_positions[group] for group in block.groups))
    point, horizon = locate(block.points, whole.points), locate(block.horizons, whole.horizons)
    return whole.join(group[:, None, None], point[:, None], horizon).ravel()
