"""The cells that a study asks for, as one sorted array."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ...kernels.arrays import Ints
from ...kernels.solvers.request import Group
from ..store.space import GroupKey, Points, Space, distinct, locate, union
from ..study.definition import Block, Study
from .pieces import Piece, rectangles


class Request:
    """`cells` numbers the distinct cells in `space`.

    `labelled` counts them as the cube shows them: two labels for one law make two cells of one.
    """

    def __init__(self, study: Study) -> None:
        self.study = study
        blocks = [_space(block) for block in study.blocks]
        by_label = union(blocks)
        cells = distinct(np.concatenate([_all_cells(block, by_label) for block in blocks]))
        keys = tuple(
            GroupKey(N, study.delays[delay].key, study.policies[policy].key)
            for N, delay, policy in by_label.groups
        )
        self._labels = dict(zip(keys[::-1], by_label.groups[::-1], strict=True))
        self.labelled = len(cells)
        self.space = Space(tuple(sorted(self._labels)), by_label.points, by_label.horizons)
        by_content = Space(keys, by_label.points, by_label.horizons)
        self.cells: Ints = distinct(by_content.translate(cells, self.space))

    def pieces(self, cells: Ints) -> Iterator[Piece]:
        """Cover some of the cells, given in order, with as few pieces as their shape allows."""
        space, study = self.space, self.study
        size = len(space.points) * len(space.horizons)
        edges = np.searchsorted(cells, np.arange(len(space.groups) + 1) * size)
        for index in np.flatnonzero(np.diff(edges)):
            N, delay, policy = self._labels[space.groups[index]]
            group = Group(
                N,
                study.delays[delay],
                study.policies[policy],
                study.start,
                study.offsets_p,
                study.offsets_r,
            )
            _, point, horizon = space.split(cells[edges[index] : edges[index + 1]])
            for points, horizons in rectangles(point, horizon):
                yield Piece(group, delay, policy, space.points[points], space.horizons[horizons])


def _space(block: Block) -> Space:
    """Return a block's space, with labels standing in for the keys."""
    points: Points = ((block.p if block.paired else block.p[:, None]) + 1j * block.r).ravel()
    groups = tuple(GroupKey(*group) for group in product(block.N, block.delay, block.policy))
    return Space(groups, points, np.array(block.horizon, dtype=np.float64))


def _all_cells(block: Space, whole: Space) -> Ints:
    group = np.array(sorted(whole.group_positions[group] for group in block.groups))
    point, horizon = locate(block.points, whole.points), locate(block.horizons, whole.horizons)
    return whole.join(group[:, None, None], point[:, None], horizon).ravel()
