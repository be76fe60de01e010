"""From a grid and its cases to blocks of cells."""

import math
from collections.abc import Callable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from ...analysis.results.schema import AXES, CHANNEL_AXES, LABEL_AXES
from ...kernels.errors import InputError
from ...kernels.model.channels.on_off import Channels
from ...kernels.model.parsing import show, suggest
from .. import mistakes
from ..notation import match_keys
from .axes import add_labelled, delay_axis, labelled_axis, numeric_axis, one_delay
from .channels import Axes, Meanings, by_channel
from .definition import Block
from .policies import PolicyReader

MAX_CELLS = 1_000_000_000

_LISTED_POINTS = 1000  # a case with more stays a product of axes


class GridReader:
    """Reads axes. `meanings` keeps, by axis, what each label stands for."""

    def __init__(self, folders: tuple[Path, ...]) -> None:
        self.policy_reader = PolicyReader(folders)
        self.meanings: dict[str, dict[str, Any]] = {axis: {} for axis in LABEL_AXES}
        self.meanings["policy"] = self.policy_reader.policies
        for name, known in self.meanings.items():
            if AXES[name].default is not None:
                known[AXES[name].default] = AXES[name].default_meaning

    def grid(self, grid: dict[str, Any]) -> Axes:
        """Return the values of each axis, without those whose mistakes have been noted."""
        return self._axes(grid, "grid", self._axis)

    def cases(self, cases: object) -> list[Axes]:
        if not isinstance(cases, list) or not cases:
            message = f"cases must be a list such as [{{p: 0.9, r: 0.1}}], not {show(cases)}"
            mistakes.note(InputError(message))
            return [dict.fromkeys(AXES, ())]
        return [self._case(case, f"cases[{index}]") for index, case in enumerate(cases)]

    def _case(self, case: object, field: str) -> Axes:
        with mistakes.noting():
            return self._axes(match_keys(case, AXES, field), field, self._case_axis)
        return dict.fromkeys(AXES, ())

    def _axes(self, specs: dict[str, Any], field: str, read: Callable[..., Any]) -> Axes:
        axes: Axes = dict.fromkeys(specs, ())
        for axis, spec in specs.items():
            with mistakes.noting():
                axes[axis] = read(axis, spec, f"{field}.{axis}")
        return axes

    def _axis(self, axis: str, spec: object, field: str) -> tuple[Any, ...]:
        if axis == "policy":
            return self.policy_reader.axis(spec, field)
        if axis == "delay":
            return self._record(axis, delay_axis(spec, field), field)
        if AXES[axis].labelled:
            return self._record(axis, labelled_axis(axis, spec, field, self.meanings[axis]), field)
        return numeric_axis(axis, spec, field)

    def _case_axis(self, axis: str, spec: object, field: str) -> tuple[str, ...]:
        """A case fixes its delay, so there a flat list is one law."""
        if axis != "delay":
            return self._axis(axis, spec, field)
        entries: list[Any] = spec if isinstance(spec, list) and spec else [spec]
        if all(isinstance(entry, str) and entry[:1].isalpha() for entry in entries):
            for label in entries:
                if label not in self.meanings[axis]:
                    raise InputError(
                        f"{field} names {label!r}, which is not a label of grid.delay."
                        f"{suggest(label, self.meanings[axis])}"
                    )
            return tuple(dict.fromkeys(entries))
        if isinstance(spec, list) and any(isinstance(entry, list | dict) for entry in spec):
            return self._axis(axis, spec, field)
        return self._record(axis, one_delay(spec, field), field)

    def _record(self, axis: str, by_label: dict[str, Any], field: str) -> tuple[str, ...]:
        for label, meaning in by_label.items():
            add_labelled(self.meanings[axis], label, meaning, field)
        return tuple(by_label)


def build_blocks(grid: Axes, cases: list[Axes], meanings: Meanings) -> tuple[Block, ...]:
    """Cross each case with the grid. Small cases that differ in the channel alone share a block."""
    defaults = {name: (axis.default,) for name, axis in AXES.items() if axis.default is not None}
    others = [axis for axis in AXES if axis not in CHANNEL_AXES]
    alike: dict[tuple[Any, ...], list[Axes]] = {}
    missing: set[str] = set()
    cells = 0
    for index, case in enumerate(cases or [{}]):
        for axes in by_channel(defaults | grid | case, meanings):
            for axis in [axis for axis in AXES if axis not in axes and axis not in missing]:
                also = f", and cases[{index}] does not give it" if cases else ""
                mistakes.note(InputError(f"grid.{axis} is missing{also}"))
                missing.add(axis)
            if mistakes.count():  # the blocks serve only to find further mistakes
                axes.update({axis: axes.get(axis) or defaults.get(axis, ()) for axis in AXES})
            _check_noise(axes, f"cases[{index}]" if "success_off" in case else "grid")
            cells += math.prod(map(len, axes.values()))
            large = math.prod(len(axes[axis]) for axis in CHANNEL_AXES) > _LISTED_POINTS
            alike.setdefault((index if large else None, *map(axes.get, others)), []).append(axes)
    if cells > MAX_CELLS:
        limit = f"the limit for one study is {MAX_CELLS:,}. Use coarser axes, or split the study"
        mistakes.note(InputError(f"grid has {cells:,} cells; {limit}"))
    return tuple(
        Block(*_points(members), dict(zip(others, key[1:], strict=True)))
        for key, members in alike.items()
    )


def _check_noise(axes: Axes, field: str) -> None:
    """Some pairs of a crossed grid may have no meaning, but not all of them."""
    on, off = max(axes["success_on"]), min(axes["success_off"])
    if on < off:
        message = f"{field}.success_off must be at most success_on, {on:g}, not {off:g}"
        mistakes.note(InputError(message))


def _points(members: list[Axes]) -> tuple[Channels, bool]:
    if len(members) == 1:
        return Channels(*(np.array(members[0][axis]) for axis in CHANNEL_AXES)), False
    points = {point for axes in members for point in product(*map(axes.__getitem__, CHANNEL_AXES))}
    return Channels(*np.reshape(sorted(points), (-1, len(CHANNEL_AXES))).T.copy()), True
