"""What a store holds, as far as possible from the summaries of its segments alone."""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from ...analysis.results.schema import AXES, CHANNEL_AXES, LABEL_AXES, shown_axes
from ...kernels.arrays import Floats
from .cell_table import CellTable, Extras, Selection, as_coordinates
from .rows.index import NUMBER_AXES, Summary, summarise
from .rows.region import Region
from .rows.space import GroupKey, members
from .snapshot import Snapshot

PART_CELLS = 1_000_000


class Contents:
    """`axes` has the values on the dimensions `dims`, and `delay_law`.

    `cells` is an upper bound: a cell that was computed twice counts twice.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, manifest = snapshot, snapshot.manifest
        meanings = {
            "delay": manifest.delays,
            "policy": {label: history[-1] for label, history in manifest.policies.items()},
        }
        named = defaultdict(list)
        for axis, by_label in meanings.items():
            for label, key in by_label.items():
                named[axis, key].append(label)
        rows: dict[GroupKey, int] = defaultdict(int)
        for summary in snapshot.segments.values():
            for group, count in zip(summary.groups, summary.rows, strict=True):
                rows[group] += count
        # The results of a policy's earlier source have no label.
        self._labels = {
            group: pairs
            for group in rows
            if (pairs := list(product(named["delay", group.delay], named["policy", group.policy])))
        }
        self.cells = sum(rows[group] * len(pairs) for group, pairs in self._labels.items())

        values = self._number_axes()
        values["N"] = np.unique(np.array([group.N for group in self._labels], dtype=np.int64))
        self._order = {}
        for at, axis in enumerate(LABEL_AXES):
            order, labels = AXES[axis].order, {x[at] for y in self._labels.values() for x in y}
            assert order is not None
            keys = {label: order(label, meanings[axis][label]) for label in labels}
            self._order[axis] = sorted(labels, key=keys.__getitem__)
            values[axis] = np.array(self._order[axis], dtype=object)
        self.dims = shown_axes([x for x in CHANNEL_AXES if (values[x] != AXES[x].default).any()])
        self.axes = as_coordinates({axis: values[axis] for axis in self.dims}, manifest.delays)

    @property
    def attrs(self) -> dict[str, Any]:
        """`optional_axes` lets a check notice a slice from which such an axis was dropped."""
        fixed = self.snapshot.manifest.fixed
        runs = [
            {key: value for key, value in record.items() if key != "manifest"}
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

    def _number_axes(self) -> dict[str, Any]:
        """A segment with unlabelled groups is read, if it has a value that no other one has."""
        segments, labelled = dict(self.snapshot.segments), frozenset(self._labels)
        mixed = {name: x for name, x in segments.items() if not labelled.issuperset(x.groups)}
        values = _joined(x.values for name, x in segments.items() if name not in mixed)
        for name, summary in mixed.items():
            new = not all(members(summary.values[x], values[x]).all() for x in NUMBER_AXES)
            if new and (results := self.snapshot.read(Region(groups=labelled), [name])):
                values = _joined([values, summarise(results).values])
        return values

    def select(self, values: Mapping[str, Iterable[Any]]) -> Selection:
        """Return the cells that have one of the given values on each of the given axes."""
        N, delays, policies = (set(values.get(x, self.axes[x].tolist())) for x in GroupKey._fields)
        labels = {
            group: kept
            for group, pairs in self._labels.items()
            if group.N in N and (kept := [x for x in pairs if x[0] in delays and x[1] in policies])
        }
        region = Region(
            {x: np.unique(np.array(values[x], float)) for x in NUMBER_AXES if x in values},
            frozenset(labels),
        )
        return Selection(region, labels, self.dims, self._order, self.snapshot.manifest.delays)

    def summaries(self, selection: Selection) -> dict[str, Summary]:
        return {x: self.snapshot.segments[x] for x in self.snapshot.meeting(selection.region)}

    def find_extras(self, selection: Selection, *, stale: bool = False) -> tuple[Extras, int]:
        """Return the optional variables that some cell has, and if asked, some stale cells' count.

        A row may have lost to a later one, so summaries only say where to look. The search ends as
        soon as all that they promise has been found.
        """
        summaries = self.summaries(selection)
        promised = {
            name: {*summary.optional, *["stale"] * (stale and bool(summary.stale))}
            for name, summary in summaries.items()
        }
        found: set[str] = set()
        count = 0
        if any(promised.values()):
            for region, names, _ in self.snapshot.divide(selection.region, PART_CELLS):
                if any(promised[name] - found for name in names):
                    results = self.snapshot.read(region, names)
                    cells = CellTable(results, replace(selection, region=region), ordered=False)
                    count += cells.stale
                    found |= {*cells.extras.names, *["stale"] * bool(count)}
        wanted = {group.N for group in selection.labels} if "user_throughput" in found else set()
        users = max(wanted.intersection(N for x in summaries.values() for N in x.users), default=0)
        return Extras(frozenset(found - {"stale"}), users), count


def _joined(some: Iterable[Mapping[str, Floats]]) -> dict[str, Floats]:
    listed = list(some)
    return {
        axis: np.unique(np.concatenate([[], *{id(x[axis]): x[axis] for x in listed}.values()]))
        for axis in NUMBER_AXES
    }
