"""What a store holds, as far as possible from the summaries of its segments alone."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ....analysis.results.schema import AXES, GROUP_AXES, LABEL_AXES, REQUIRED_AXES, shown_axes
from ....kernels.arrays import Floats
from ....kernels.solvers.registry import SOLVERS, is_stale
from ....kernels.solvers.request import METHODS
from ..rows.index import NUMBER_AXES, Summary, summarise
from ..rows.region import Region
from ..rows.space import GroupKey, members
from .cell_table import CellTable, Selection
from .history import BOOKKEEPING
from .shown import Extras, as_coordinates, on_axis
from .snapshot import Snapshot

PART_CELLS = 1_000_000


class Contents:
    """`axes` has the values on the dimensions `dims`, and their labels' keys, such as `delay_law`.

    `labels` has for each stored group the groups of labels under which it is shown. `cells` is an
    upper bound: a cell that was computed twice counts twice. `values` has every axis, whether
    shown or not. Segments that are not `readable` are known by their summaries alone.
    """

    def __init__(self, snapshot: Snapshot, readable: bool = True) -> None:
        self.snapshot, meanings = snapshot, snapshot.manifest.meanings
        named = defaultdict(list)
        for axis, by_label in meanings.items():
            for label, key in by_label.items():
                named[axis, key].append(label)
        rows: dict[GroupKey, int] = defaultdict(int)
        for summary in snapshot.segments.values():
            for group, count in zip(summary.groups, summary.rows, strict=True):
                rows[group] += count
        self.labels: dict[GroupKey, list[GroupKey]] = {}
        for group in rows:
            # The results of a policy's earlier source have no label.
            for labels in product(*(named[axis, getattr(group, axis)] for axis in LABEL_AXES)):
                shown = group._replace(**dict(zip(LABEL_AXES, labels, strict=True)))
                self.labels.setdefault(group, []).append(shown)
        self.cells = sum(rows[group] * len(shown) for group, shown in self.labels.items())

        values, self._meanings, self._order = self._number_axes(readable), meanings, {}
        for axis in GROUP_AXES:
            used = {getattr(x, axis) for shown in self.labels.values() for x in shown}
            if axis in LABEL_AXES:
                ranks = {x: AXES[axis].sort_key(x, meanings[axis][x]) for x in used}
                self._order[axis] = sorted(used, key=ranks.__getitem__)
            values[axis] = on_axis(axis, self._order.get(axis) or sorted(used))
        self.values = values
        optional = (axis for axis in AXES if axis not in REQUIRED_AXES)
        self.dims = shown_axes([x for x in optional if (values[x] != AXES[x].default).any()])
        self.axes = as_coordinates({axis: values[axis] for axis in self.dims}, meanings)

    @property
    def attrs(self) -> dict[str, Any]:
        """`optional_axes` lets a check notice a slice from which such an axis was dropped."""
        fixed = self.snapshot.manifest.fixed
        runs = [
            {key: value for key, value in record.items() if key not in BOOKKEEPING}
            for record in self.snapshot.runs.values()
        ]
        optional = [axis for axis in self.dims if AXES[axis].default is not None]
        return {
            "format_version": self.snapshot.manifest.format_version,
            "start": json.dumps(fixed["start"]),
            "offsets": json.dumps(fixed["offsets"]),
            "seed": fixed["seed"],
            "runs": json.dumps(runs),
        } | ({"optional_axes": json.dumps(optional)} if optional else {})

    def _number_axes(self, readable: bool) -> dict[str, Any]:
        """A segment with unlabelled groups is read, if it has a value that no other one has."""
        segments, labelled = dict(self.snapshot.segments), frozenset(self.labels)
        mixed = {name: x for name, x in segments.items() if not labelled.issuperset(x.groups)}
        mixed = mixed if readable else {}
        values = _joined(x.values for name, x in segments.items() if name not in mixed)
        for name, summary in mixed.items():
            new = not all(members(summary.values[x], values[x]).all() for x in NUMBER_AXES)
            if new and (results := self.snapshot.read(Region(groups=labelled), [name])):
                values = _joined([values, summarise(results).values])
        return values

    def select(self, values: Mapping[str, Iterable[Any]]) -> Selection:
        """Return the cells that have one of the given values on each of the given axes."""
        wanted = {axis: set(values[axis]) for axis in GROUP_AXES if axis in values}
        labels = {
            group: kept
            for group, shown in self.labels.items()
            if (kept := [x for x in shown if all(getattr(x, a) in wanted[a] for a in wanted)])
        }
        region = Region(
            {x: np.unique(np.array(values[x], float)) for x in NUMBER_AXES if x in values},
            frozenset(labels),
        )
        return Selection(region, labels, self.dims, self._order, self._meanings)

    def summaries(self, selection: Selection) -> dict[str, Summary]:
        return {x: self.snapshot.segments[x] for x in self.snapshot.meeting(selection.region)}

    def find_extras(self, selection: Selection, *, stale: bool = False) -> tuple[Extras, int]:
        """Return the optional variables that some cell has, and if asked, some stale cells' count.

        A row may have lost to a later one, so summaries only say where to look. The search ends as
        soon as all that they promise has been found. In the parts that it then skips, whatever a
        summary says may be stale counts as such in the extras.
        """
        summaries = self.summaries(selection)
        promised = {
            name: {*summary.optional, *["stale"] * (stale and bool(summary.stale))}
            for name, summary in summaries.items()
        }
        found: set[str] = set()
        count, methods = 0, set[tuple[str, str]]()
        if any(promised.values()):
            for region, names, _ in self.snapshot.divide(selection.region, PART_CELLS):
                if any(promised[name] - found for name in names):
                    results = self.snapshot.read(region, names)
                    cells = CellTable(results, replace(selection, region=region), ordered=False)
                    count += cells.stale
                    found |= {*cells.extras.names, *["stale"] * bool(count)}
                    methods |= cells.extras.stale if stale else set()
                elif count:
                    methods.update(*(_maybe_stale(summaries[x], selection) for x in names))
        wanted = {group.N for group in selection.labels} if "user_throughput" in found else set()
        users = max(wanted.intersection(N for x in summaries.values() for N in x.users), default=0)
        optional = frozenset(found - {"stale"})
        return Extras(optional, users, selection.classes, frozenset(methods)), count


def _maybe_stale(summary: Summary, selection: Selection) -> set[tuple[str, str]]:
    """Return each policy's label and method of which a segment may have a stale result."""
    methods = {solver.name: METHODS[solver.method] for solver in SOLVERS}
    return {
        (labelled.policy, methods[name])
        for group, (name, version) in product(summary.groups, summary.kernels)
        if is_stale(name, version, group.policy)
        for labelled in selection.labels.get(group, ())
    }


def _joined(some: Iterable[Mapping[str, Floats]]) -> dict[str, Floats]:
    listed = list(some)
    return {
        axis: np.unique(np.concatenate([[], *{id(x[axis]): x[axis] for x in listed}.values()]))
        for axis in NUMBER_AXES
    }
