"""The one cell that a study names, for a command that takes a single link."""

from typing import NamedTuple

from ..kernels.errors import InputError
from ..kernels.model.problem import Problem
from ..kernels.policies.policy import Policy
from ..kernels.solvers.request import group_problems, undefined_causes
from .planning.request import Request
from .store.rows.points import as_channels
from .study import Study
from .study.definition import AXES


class Cell(NamedTuple):
    problem: Problem
    policy: Policy
    classes: list[tuple[str, range]]  # the name and the users of each class that has any


def only_cell(study: Study) -> Cell:
    """Return a study's cell, whatever its horizons. A study of several is refused."""
    values = {x: {v for block in study.blocks for v in block.values(x).astype(str)} for x in AXES}
    if several := [axis for axis in AXES if axis != "horizon" and len(values[axis]) > 1]:
        value = str(study.blocks[0].values(several[0])[0]).removesuffix(".0")
        raise InputError(
            f"study {study.name!r} has more than one cell, since it has several values of "
            f"{', '.join(several)}: give each one value, as in grid.{several[0]}={value}"
        )
    request = Request(study)
    piece = next(iter(request.pieces(request.cells)))
    group, point = piece.group, as_channels(piece.points)
    if causes := undefined_causes(group, point):
        raise InputError(f"the cell of study {study.name!r} has no meaning: {next(iter(causes))}")
    classes, first = [], 0
    for name, size in zip(group.mix.names, group.class_sizes, strict=True):
        classes += [(name, range(first, first + size))] if size else []
        first += size
    return Cell(group_problems(group, point)[0][0], group.policy, classes)
