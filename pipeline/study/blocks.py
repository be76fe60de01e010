"""From a grid and its cases to blocks of cells."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...kernels.errors import InputError
from ...kernels.model.delay import DelayLaw
from ...kernels.model.parsing import show, suggest
from ..notation import match_keys
from .axes import add_labelled, delay_axis, numeric_axis, one_delay
from .definition import AXES, Block
from .policies import PolicyReader

MAX_CELLS = 50_000_000

Axes = dict[str, tuple[Any, ...]]


class GridReader:
    """Reads axes, and keeps what their labels stand for."""

    def __init__(self, folders: tuple[Path, ...]) -> None:
        self.delays: dict[str, DelayLaw] = {}
        self.policy_reader = PolicyReader(folders)

    def grid(self, grid: dict[str, Any]) -> Axes:
        return {axis: self._axis(axis, spec, f"grid.{axis}") for axis, spec in grid.items()}

    def cases(self, cases: object) -> list[Axes]:
        if not isinstance(cases, list) or not cases:
            raise InputError(
                f"cases must be a list such as [{{p: 0.9, r: 0.1}}], not {show(cases)}"
            )
        return [self._case(case, f"cases[{index}]") for index, case in enumerate(cases)]

    def _case(self, case: object, field: str) -> Axes:
        return {
            axis: (self._case_delay if axis == "delay" else self._axis)(
                axis, spec, f"{field}.{axis}"
            )
            for axis, spec in match_keys(case, AXES, field).items()
        }

    def _axis(self, axis: str, spec: object, field: str) -> tuple[Any, ...]:
        if axis == "policy":
            return self.policy_reader.axis(spec, field)
        if axis == "delay":
            return self._record(delay_axis(spec, field), field)
        return numeric_axis(axis, spec, field)

    def _case_delay(self, axis: str, spec: object, field: str) -> tuple[str, ...]:
        """A case fixes its delay, so there a flat list is one law."""
        entries: list[Any] = spec if isinstance(spec, list) and spec else [spec]
        if all(isinstance(entry, str) and entry[:1].isalpha() for entry in entries):
            for label in entries:
                if label not in self.delays:
                    raise InputError(
                        f"{field} names {label!r}, which is not a label of grid.delay."
                        f"{suggest(label, self.delays)}"
                    )
            return tuple(dict.fromkeys(entries))
        if isinstance(spec, list) and any(isinstance(entry, list | dict) for entry in spec):
            return self._axis(axis, spec, field)
        return self._record(one_delay(spec, field), field)

    def _record(self, laws: dict[str, DelayLaw], field: str) -> tuple[str, ...]:
        for label, law in laws.items():
            add_labelled(self.delays, label, law, field)
        return tuple(laws)


def build_blocks(grid: Axes, cases: list[Axes]) -> tuple[Block, ...]:
    """Cross each case with the grid. Cases that differ in (p, r) alone share a block."""
    alike: dict[tuple[Any, ...], list[Axes]] = {}
    cells = 0
    for index, case in enumerate(cases or [{}]):
        axes = grid | case
        if missing := [axis for axis in AXES if axis not in axes]:
            also = f", and cases[{index}] does not give it" if cases else ""
            raise InputError(f"grid.{missing[0]} is missing{also}")
        cells += math.prod(map(len, axes.values()))
        alike.setdefault(tuple(axes[axis] for axis in AXES[2:]), []).append(axes)
    if cells > MAX_CELLS:
        raise InputError(
            f"grid has {cells:,} cells; the limit for one study is {MAX_CELLS:,}. "
            "Use coarser axes, or split the study"
        )
    return tuple(Block(*_points(members), *others) for others, members in alike.items())


def _points(members: list[Axes]) -> tuple[Any, Any, bool]:
    if len(members) == 1:
        return np.array(members[0]["p"]), np.array(members[0]["r"]), False
    p = np.concatenate([np.repeat(axes["p"], len(axes["r"])) for axes in members])
    r = np.concatenate([np.tile(axes["r"], len(axes["p"])) for axes in members])
    points = np.unique(p + 1j * r)  # complex numbers sort by p, then r
    return points.real.copy(), points.imag.copy(), True
