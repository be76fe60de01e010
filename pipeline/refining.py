"""Adding points to a store where a result is largest, or where it changes fastest.

A slice is one value on each axis that is not refined. In the slice with the largest result, a
spline through the nearest points says where to look next. A new point must keep a distance from the
old ones, which shrinks and grows again, so that the search neither crawls nor stays coarse.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..analysis.results.cells import plain
from ..analysis.results.schema import AXES, CHANNEL_AXES, FADING_AXES, LABEL_AXES, axes_of, key_of
from ..kernels.arrays import Floats
from ..kernels.errors import InputError
from ..kernels.model.parsing import parse_count, show
from .display import facts_table, rows_table
from .errors import after_saving
from .execution.progress import Progress
from .execution.recorded import load_recorded, recorded_configs
from .query.rows import Query, numeric_column
from .runs import run_loaded
from .search_path import LibrariesFirst
from .store.disk.folder import Folder, Location, refuse_url
from .store.reading.snapshot import take_snapshot
from .store.writing.upkeep import bring_up_to_date
from .study.definition import Study
from .study.loading import describe_axes

if TYPE_CHECKING:
    import pandas as pd

_SMOOTH_AXES = (*CHANNEL_AXES, "arrival", "discount")
_TOWARDS = ("largest", "change", "both")
_TOP_ROWS, _SLICE_ROWS = 2000, 200_000
_NEIGHBOURS, _CANDIDATES, _DIGITS = 24, 2000, 4
_KEPT_DISTANCES = (0.3, 0.12, 0.04)  # of the reach of the search, in turn
_FIXED_KEYS = ("grid", "cases")


@dataclass(frozen=True)
class RefineSummary:
    """What `refine_store` did.

    Args:
        store: The store's folder.
        by: The column that guided it.
        points: The new points, each with its place on every axis and its result.
        computed: The cells that were computed for them.
        before: The largest result before.
        after: The largest result now.
        where: The cell that has it.

    >>> RefineSummary(Path("mine"), "pct_subopt", (), 0, 1.0, 1.0, {"p": 0.9}).after
    1.0
    """

    store: Path
    by: str
    points: tuple[dict[str, Any], ...]
    computed: int
    before: float
    after: float
    where: dict[str, Any]

    def _repr_html_(self) -> str:
        facts = {"before": self.before, "after": self.after, "where": self.where}
        return facts_table(f"Largest {self.by}", facts) + rows_table("New points", self.points)


def refine_store(
    store: Location,
    filters: Sequence[str] = (),
    *,
    by: str = "pct_subopt",
    points: int = 20,
    towards: str = "both",
    progress: bool | None = None,
) -> RefineSummary:
    """Add points inside a store's range, and compute them with its recorded settings.

    The axes p, r, success_on, success_off, arrival and discount are refined where the filters
    leave them several values. A new point gets every policy that its slice has.

    Args:
        store: The store's folder.
        filters: As for `arqcube query`. They choose the cells to go by, and so the range.
        by: Any column of numbers that `arqcube query` prints.
        points: How many points to add.
        towards: "largest", "change" for where neighbours differ most, or "both", which spends
            every fifth point on change.
        progress: False keeps progress off stderr.

    Returns:
        The new points, and the largest result before and after.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": [0.6, 0.9], "r": 0.1, "N": 2, "policy": "genie", "horizon": 4}
    >>> store = run_study({"grid": grid}, store="refined", progress=False).store
    >>> refine_store(store, by="throughput", points=1, towards="change").points[0]["p"]
    0.75
    """
    refuse_url(store)
    folder, by, count = Folder(store), numeric_column(by), parse_count(points, "points", 1, 10_000)
    if towards not in _TOWARDS:
        raise InputError(f"towards must be one of {', '.join(_TOWARDS)}, not {show(towards)}")
    shown = Progress(
        count, shown=progress is not False, unit="point", action="Refining at", delayed=True
    )
    added: list[dict[str, Any]] = []
    with LibrariesFirst(), shown, after_saving(lambda: bool(added)):
        search, computed = _Search(folder, filters, by), 0
        before, began = search.largest()[0], False
        try:
            for step in range(count):
                change = towards == "change" or (towards == "both" and step % 5 == 4)
                if (point := search.propose(step, change)) is None:
                    break
                study = search.study_of(point)
                began = True
                computed += run_loaded(study, folder, progress=False, cube=False).computed
                added.append(point)
                point[by] = search.result_at(point)
                shown.done += 1
                shown.update(shown.seconds * (count / shown.done - 1), 1)
        finally:
            if began and folder.writable:
                bring_up_to_date(folder, shown.say)
        return RefineSummary(folder.path, by, tuple(added), computed, before, *search.largest())


class _Search:
    def __init__(self, folder: Folder, filters: Sequence[str], by: str) -> None:
        self._folder, self._by, self._filters = folder, by, filters
        query = Query(folder.path, filters)
        self._names = axes_of(query.axes)
        values = {x: query.kept(x) for x in self._names if x in _SMOOTH_AXES}
        endless = [axis for axis, x in values.items() if np.isinf(x).any()]
        values = {axis: x[np.isfinite(x)] for axis, x in values.items()}
        if any(np.isfinite(query.kept(x)).all() for x in FADING_AXES if x in self._names):
            del values["p"], values["r"]  # they follow from the fading
        self._ranges = {axis: (x.min(), x.max()) for axis, x in values.items() if len(x) > 1}
        if not self._ranges:
            raise InputError(
                f"refine needs two or more values on one of the axes {', '.join(_SMOOTH_AXES)}"
            )
        # New points lie between the values that the filters name.
        self._filters = [
            x for x in query.filters if x.partition("=")[0].rstrip("!") not in self._ranges
        ]
        self._where: dict[str, Any] = {
            axis: [slice(*ends), math.inf] if axis in endless else slice(*ends)
            for axis, ends in self._ranges.items()
        }
        self._tried: set[tuple[Any, ...]] = set()
        self._studies: dict[int, Study] = {}
        snapshot = take_snapshot(folder)
        self._meanings = snapshot.manifest.meanings
        self._configs = [config for config, _ in recorded_configs(snapshot)]
        self.largest()

    def _rows(self, where: dict[str, Any], limit: int, filtered: bool = True) -> "pd.DataFrame":
        filters = self._filters if filtered else ()
        where = self._where | where
        return Query(self._folder.path, filters, f"-{self._by}", limit, where=where).frame()

    def _valued(self, where: dict[str, Any], limit: int) -> "pd.DataFrame":
        rows = self._rows(where, limit)
        return rows[np.isfinite(rows[self._by])] if self._by in rows else rows[:0]

    def _place(self, row: Any, axes: Sequence[str]) -> dict[str, Any]:
        return {axis: plain(axis, row[axis]) for axis in axes}

    def largest(self) -> tuple[float, dict[str, Any]]:
        rows = self._valued({}, _TOP_ROWS)
        if not len(rows):
            raise InputError(f"no cell that passes the filters has a finite {self._by}")
        return float(rows[self._by].iloc[0]), self._place(rows.iloc[0], self._names)

    def result_at(self, point: dict[str, Any]) -> float:
        rows = self._rows(point, 1, filtered=False)
        return float(rows[self._by].iloc[0]) if len(rows) and self._by in rows else math.nan

    def _fixed_axes(self, cell: Any) -> list[str]:
        """A full queue has no rate of arrival to vary, and with fading p and r follow from it."""
        fades = any(math.isfinite(cell[axis]) for axis in FADING_AXES if axis in self._names)
        free = {axis for axis in self._ranges if math.isfinite(cell[axis])}
        free -= {"p", "r"} if fades else set()
        return [axis for axis in self._names if axis not in free]

    def _slices(self) -> list[tuple[dict[str, Any], float]]:
        """Return the best slices that have an axis to refine, each with its largest result."""
        slices: dict[tuple[Any, ...], tuple[dict[str, Any], float]] = {}
        for cell in self._valued({}, _TOP_ROWS)[[*self._names, self._by]].to_dict("records"):
            fixed = self._place(cell, self._fixed_axes(cell))
            if len(fixed) < len(self._names):
                slices.setdefault(tuple(fixed.items()), (fixed, cell[self._by]))
        return list(slices.values())

    def propose(self, step: int, change: bool) -> dict[str, Any] | None:
        """Every third point goes to a slice that comes close to the best, if there is one."""
        slices = self._slices()
        if not slices:
            return None
        values = np.array([value for _, value in slices])
        close = int((values >= values[0] - 0.2 * abs(values[0])).sum())
        turn = step // 3 % (close - 1) + 1 if step % 3 == 2 and close > 1 else 0
        fixed = slices[turn][0]
        free = {axis: ends for axis, ends in self._ranges.items() if axis not in fixed}
        rows = self._valued(fixed | {x: slice(*ends) for x, ends in free.items()}, _SLICE_ROWS)
        axes, (low, high) = list(free), np.array(list(free.values())).T
        places, values = (rows[axes].to_numpy() - low) / (high - low), rows[self._by].to_numpy()
        digits = _DIGITS - np.floor(np.log10(high - low)).astype(int) - 1
        found = [] if change else _towards_largest(places, values, step)
        for place in (*found, *_towards_change(places, values)):
            point = tuple(map(round, (low + place * (high - low)).tolist(), digits.tolist()))
            point = tuple(np.clip(point, low, high).tolist())
            known = (rows[axes].to_numpy() == point).all(axis=1).any()
            if not known and (key := (*fixed.values(), *point)) not in self._tried:
                self._tried.add(key)
                whole = fixed | dict(zip(axes, point, strict=True))
                return {axis: whole[axis] for axis in self._names}
        return None

    def _present_specs(self, study: Study, axis: str) -> dict[str, Any]:
        """A label that was dropped may stand for something else by now."""
        return {
            label: study.specs[axis][label]
            for label, meaning in study.meanings[axis].items()
            if axis == "policy" or self._meanings[axis].get(label) == key_of(meaning)
        }

    def study_of(self, point: dict[str, Any]) -> Study:
        """Return the study of a point, with the settings of the newest run that had its labels."""
        others = {axis: point[axis] for axis in self._fixed_axes(point) if axis != "policy"}
        policies = set(self._rows(others, _SLICE_ROWS, filtered=False)["policy"])
        case = {axis: (value,) for axis, value in point.items()} | {
            "policy": tuple(sorted(policies))
        }
        if any(math.isfinite(point.get(axis, math.inf)) for axis in FADING_AXES):
            del case["p"], case["r"]
        # A p or r of inf does not describe the cell, and a study leaves it out.
        unset = {axis: (AXES[axis].default,) for axis in case} | dict.fromkeys("pr", (math.inf,))
        case = {axis: x for axis, x in case.items() if x != unset[axis]}
        specs: dict[str, dict[str, Any]] = {axis: {} for axis in LABEL_AXES}
        base = None
        for number, config in enumerate(self._configs):
            if number not in self._studies:
                self._studies[number] = load_recorded(config, (), self._folder.name)
            study = self._studies[number]
            base = base or (config if point["policy"] in study.policies else None)
            specs = {axis: self._present_specs(study, axis) | specs[axis] for axis in LABEL_AXES}
            if base and all(x in specs[axis] for axis in specs for x in case.get(axis, ())):
                settings = {key: x for key, x in base.items() if key not in _FIXED_KEYS}
                described = settings | {"grid": describe_axes(case, specs), "cluster": "none"}
                return load_recorded(described, (), self._folder.name)
        raise InputError(
            f"store {self._folder.name} has no record of the run that made these cells"
        )


def _towards_largest(places: Floats, values: Floats, step: int) -> list[Floats]:
    """Return the most promising place near the best of some points, which come best first."""
    from scipy.interpolate import RBFInterpolator
    from scipy.spatial import KDTree

    distances = np.linalg.norm(places - places[0], axis=1)
    near, dimensions = np.argsort(distances)[:_NEIGHBOURS], places.shape[1]
    if len(near) <= dimensions:
        return []
    reach = distances[near[min(3 * dimensions, len(near) - 1)]]
    draws = np.random.default_rng(len(places)).uniform(-1, 1, (_CANDIDATES, dimensions))
    candidates = (places[0] + reach * draws).clip(0, 1)
    apart = KDTree(places).query(candidates)[0] >= reach * _KEPT_DISTANCES[step % 3]
    try:
        spline = RBFInterpolator(places[near], values[near], kernel="cubic")
    except (ValueError, np.linalg.LinAlgError):  # the points lie on one line
        return []
    return (
        list(candidates[apart][np.argsort(-spline(candidates[apart]))[:1]]) if apart.any() else []
    )


def _towards_change(places: Floats, values: Floats) -> Floats:
    """Return the midpoints of neighbours, those whose results differ most first."""
    from scipy.spatial import KDTree

    if len(places) < 2:
        return places[:0]
    tree = KDTree(places)
    neighbours = tree.query(places, min(2 * places.shape[1] + 1, len(places)))[1][:, 1:]
    first, second = np.repeat(np.arange(len(places)), neighbours.shape[1]), neighbours.ravel()
    middles = (places[first] + places[second]) / 2
    room = tree.query(middles)[0] / np.linalg.norm(places[first] - places[second], axis=1)
    ranked: Floats = middles[np.argsort(-np.abs(values[first] - values[second]) * room)[:200]]
    return ranked
