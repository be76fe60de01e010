"""Counting a store's cells by status and method, a range of points at a time.

A cell with several results counts once, so counting needs the rows. `census.json` keeps the counts
of a large store. Each range's are stamped with all that they depend on, and count only while that
stamp is right.
"""

import contextlib
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....kernels.files import write_atomically
from ....kernels.solvers.request import METHODS, STATUSES
from ..disk.folder import CENSUS
from ..rows.merge import best_rows
from ..rows.points import RECORD, PointRange
from ..rows.region import Region
from ..rows.segments import json_checksum
from . import contents as parts
from .contents import Contents

KEPT_ROWS = 2_000_000  # a smaller store is counted whenever it is asked about


class _Range(NamedTuple):
    points: PointRange
    stamp: str
    counts: dict[str, int] | None
    rows: int = 0  # about so many, where they are not counted yet


class Census:
    """The keys of `counts` are `status NAME`, `method NAME`, `imprecise`, `unsettled`, `stale`."""

    def __init__(self, contents: Contents) -> None:
        self._snapshot, selection = contents.snapshot, contents.select({})
        self._region = selection.region
        # A row shows as one cell for each label that it has.
        self._copies = {group: len(labels) for group, labels in selection.labels.items()}
        self._stamps = {
            name: json_checksum([name, x.stale, [self._copies.get(y, 0) for y in x.groups]])
            for name, x in self._snapshot.segments.items()
        }
        self._ranges = [fresh for kept in self._kept() for fresh in self._checked(kept)]

    def _kept(self) -> list[_Range]:
        data = self._snapshot.folder.read_json(CENSUS, optional=True)
        ranges = data.get("ranges") if isinstance(data, dict) else None
        if not ranges or data.get("checksum") != json_checksum([RECORD.names, ranges]):
            return [_Range(PointRange(), "", None)]
        return [
            _Range(PointRange(*(tuple(map(float, end)) for end in ends)), stamp, counts)
            for ends, stamp, counts in ranges
        ]

    def _stamp(self, names: list[str]) -> str:
        return json_checksum(sorted(self._stamps[name] for name in names))

    def _checked(self, kept: _Range) -> Iterator[_Range]:
        """Yield a range that is still right, or else its parts, which are to be counted."""
        region = Region(range=kept.points)
        if kept.stamp == self._stamp(self._snapshot.meeting(region)):
            yield kept
            return
        for part, _, rows in self._snapshot.divide(region, parts.PART_CELLS):
            first, stop = max(part.range[0], kept.points[0]), min(part.range[1], kept.points[1])
            if first < stop:
                points = PointRange(first, stop)
                stamp = self._stamp(self._snapshot.meeting(Region(range=points)))
                yield _Range(points, stamp, None, rows)

    @property
    def uncounted(self) -> int:
        """About how many rows `count` has to read."""
        return sum(x.rows for x in self._ranges if x.counts is None)

    @property
    def counts(self) -> Counter[str]:
        return sum((Counter(x.counts) for x in self._ranges), Counter())

    def count(self) -> Iterator[int]:
        """Count what is not counted yet, and yield about how many rows each step has read."""
        for at, one in enumerate(self._ranges):
            if one.counts is None:
                self._ranges[at] = one._replace(counts=self._count(one.points))
                yield one.rows

    def _count(self, points: PointRange) -> dict[str, int]:
        rows = self._snapshot.read(replace(self._region, range=points))
        space, best = rows.space, best_rows(rows)
        copies = np.array([self._copies[group] for group in space.groups], dtype=np.int64)
        if len(best) < len(rows) or (copies != 1).any():
            rows = rows.take(best.repeat(copies[space.split(rows.cell[best])[0]]))
        marks = {
            **{f"status {word}": rows.status == code for code, word in enumerate(STATUSES)},
            **{f"method {word}": rows.method == code for code, word in enumerate(METHODS) if word},
            "imprecise": rows.imprecise,
            "unsettled": ~rows.column("settled"),
            "stale": rows.stale,
        }
        return {key: count for key, x in marks.items() if (count := int(np.count_nonzero(x)))}

    def keep(self) -> None:
        """Save complete counts if the disk takes them. That needs no lock."""
        if self._snapshot.damaged or not self._snapshot.folder.writable:
            return
        ranges = [
            [[list(map(repr, end)) for end in x.points], x.stamp, x.counts] for x in self._ranges
        ]
        data = {"checksum": json_checksum([RECORD.names, ranges]), "ranges": ranges}
        with contextlib.suppress(OSError):
            write_atomically(self._snapshot.folder.path / CENSUS, json.dumps(data).encode())
