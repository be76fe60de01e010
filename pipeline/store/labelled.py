"""From stored rows, which go by content, to the cells that users see, which go by label."""

import json
import math
from collections.abc import Callable, Mapping
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.schema import REQUIRED_AXES as AXES
from ...kernels.arrays import Floats, Ints
from ...kernels.errors import InputError
from ...kernels.model.delay import parse_delay
from ...kernels.model.parsing import as_list, parse_number, suggest
from ...kernels.policies.catalog import POLICIES
from .folder import Snapshot
from .manifest import FORMAT_VERSION
from .merge import best_rows
from .space import Mask, distinct, ranges

MAX_CUBE_CELLS = 30_000_000
SMALL_CUBE_CELLS = 4_000_000
MIN_CUBE_FILL = 0.02


class Labelled:
    """The result that counts for each cell, under each label that its law and its policy have.

    `rows` points into `results`, and `index` gives the same cells' positions on `axes`.
    """

    def __init__(self, snapshot: Snapshot, where: Mapping[str, Any] | None = None) -> None:
        self.snapshot = snapshot
        where = _checked(where or {})
        results, space = snapshot.results, snapshot.results.space
        labels = _group_labels(snapshot, where)
        wanted = (
            np.array([bool(group) for group in labels], dtype=bool),
            _matches(space.points.real, "p", where) & _matches(space.points.imag, "r", where),
            _matches(space.horizons, "horizon", where),
        )
        if not all(mask.all() for mask in wanted):
            group, point, horizon = space.split(results.cell)
            results = results.take(wanted[0][group] & wanted[1][point] & wanted[2][horizon])
        self.results, self.rows = results, best_rows(results)

        # Rows are sorted by group, so each label of a group takes one run of them.
        size = len(space.points) * len(space.horizons)
        edges = np.searchsorted(results.cell[self.rows], np.arange(len(labels) + 1) * size)
        present = [g for g in range(len(labels)) if edges[g + 1] > edges[g]]
        runs = [(g, space.groups[g].N, *pair) for g in present for pair in labels[g]]
        group = np.array([run[0] for run in runs], dtype=np.int64)
        lengths = np.diff(edges)[group]
        if len(runs) > len(present):
            self.rows = self.rows[ranges(edges[group], lengths)]

        self.axes: dict[str, NDArray[Any]] = {}
        self.index: dict[str, NDArray[np.int32]] = {}
        _, point, horizon = space.split(results.cell[self.rows])
        self._add_numbers("p", space.points.real, point)
        self._add_numbers("r", space.points.imag, point)
        self._add_runs("N", [run[1] for run in runs], lengths, int)
        self._add_runs("delay", [run[2] for run in runs], lengths, self._delay_order)
        self._add_runs("policy", [run[3] for run in runs], lengths, _policy_order)
        self._add_numbers("horizon", space.horizons, horizon)
        if np.isfinite(self.axes["horizon"]).all():
            self.axes["horizon"] = self.axes["horizon"].astype(np.int64)
        self.shape = tuple(len(self.axes[name]) for name in AXES)

    def _add_numbers(self, name: str, values: Floats, at: Ints) -> None:
        used = np.zeros(len(values), dtype=bool)
        used[at] = True
        self.axes[name] = distinct(values[used])
        self.index[name] = np.searchsorted(self.axes[name], values).astype(np.int32)[at]

    def _add_runs(
        self, name: str, runs: list[Any], lengths: Ints, order: Callable[[Any], Any]
    ) -> None:
        position = {value: index for index, value in enumerate(sorted(set(runs), key=order))}
        self.axes[name] = np.array(list(position), dtype=np.int64 if name == "N" else object)
        self.index[name] = np.array([position[run] for run in runs], np.int32).repeat(lengths)

    def _delay_order(self, label: str) -> tuple[float, float, str]:
        phases = parse_delay(json.loads(self.snapshot.manifest.delays[label])).phases
        means = [
            1 / law.geometric - 1 if law.geometric else sum(d * x for d, x in enumerate(law.pmf))
            for law in phases
        ]
        loss = sum(law.loss for law in phases)
        return round(loss / len(phases), 9), round(sum(means) / len(phases), 9), label

    @property
    def coordinates(self) -> dict[str, NDArray[Any]]:
        laws = [self.snapshot.manifest.delays[label] for label in self.axes["delay"]]
        return {name: self.axes[name] for name in AXES} | {"delay_law": np.array(laws, object)}

    @property
    def stale(self) -> int:
        """How many of the cells come from a kernel that has changed since."""
        return int(self.results.by_recipe(lambda recipe: recipe.stale)[self.rows].sum())

    @property
    def cube_refusal(self) -> str | None:
        """Why no dense cube can be built, if so."""
        size, cells = math.prod(self.shape), len(self.rows)
        if size > SMALL_CUBE_CELLS and cells < MIN_CUBE_FILL * size:
            return f"too sparse: {cells:,} results would take a dense cube of {size:,} cells"
        if size > MAX_CUBE_CELLS:
            return f"too large: it would have {size:,} cells, and the limit is {MAX_CUBE_CELLS:,}"
        return None

    @property
    def attrs(self) -> dict[str, Any]:
        fixed = self.snapshot.manifest.fixed
        runs = [
            {key: value for key, value in record.items() if key != "manifest"}
            for record in self.snapshot.runs.values()
        ]
        return {
            "format_version": FORMAT_VERSION,
            "start": json.dumps(fixed["start"]),
            "offsets": json.dumps(fixed["offsets"]),
            "seed": fixed["seed"],
            "runs": json.dumps(runs),
        }


def _policy_order(label: str) -> tuple[int, str]:
    return [*POLICIES, label].index(label), label


def _group_labels(snapshot: Snapshot, where: Mapping[str, Any]) -> list[list[tuple[str, str]]]:
    """Return the pairs of a delay label and a policy label under which each group is wanted."""
    manifest, groups = snapshot.manifest, snapshot.results.space.groups
    keys = {
        "delay": manifest.delays,
        "policy": {label: history[-1] for label, history in manifest.policies.items()},
    }
    labels: dict[tuple[str, str], list[str]] = {}
    for axis, by_label in keys.items():
        wanted = by_label if axis not in where else [str(x) for x in _listed(where[axis])]
        for label, key in by_label.items():
            if axis not in where or label in wanted:
                labels.setdefault((axis, key), []).append(label)
    users = _matches(np.array([group.N for group in groups], dtype=float), "N", where)
    return [
        list(product(labels.get(("delay", delay), []), labels.get(("policy", policy), [])))
        if wanted
        else []
        for (_, delay, policy), wanted in zip(groups, users, strict=True)
    ]


def _checked(where: Mapping[str, Any]) -> Mapping[str, Any]:
    for axis, choice in where.items():
        if axis not in AXES:
            raise InputError(
                f"where has the unknown axis {axis!r}; the axes are {', '.join(AXES)}."
                f"{suggest(axis, AXES)}"
            )
        if isinstance(choice, slice) and (axis in ("delay", "policy") or choice.step is not None):
            raise InputError(f"where[{axis!r}] cannot be {choice}: list the values")
    return where


def _listed(choice: object) -> list[object]:
    if isinstance(choice, set | frozenset):
        return list(choice)
    entries = None if isinstance(choice, str) else as_list(choice)
    return [choice] if entries is None else entries


def _matches(values: Floats, axis: str, where: Mapping[str, Any]) -> Mask:
    if axis not in where:
        return np.ones(len(values), dtype=bool)

    def number(value: object) -> float:
        endless = str(value).strip().lower() == "inf"
        return math.inf if endless else parse_number(value, axis)

    choice = where[axis]
    if isinstance(choice, slice):
        low = -math.inf if choice.start is None else number(choice.start)
        high = math.inf if choice.stop is None else number(choice.stop)
        return (low <= values) & (values <= high)
    return np.isin(values, [number(value) for value in _listed(choice)])
