"""A store at one moment: its labels and the summaries of its segments, but none of their rows."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from ....kernels.errors import InputError
from ..disk.folder import INDEX, Folder, StoreChanged
from ..disk.last_drop import LastDrop
from ..disk.manifest import Manifest
from ..disk.retired import retired_among
from ..rows.index import Index, Summary, summarise
from ..rows.points import cut_ranges
from ..rows.region import Region
from ..rows.results import Results, concatenate
from ..rows.segments import DamagedSegment

Answer = TypeVar("Answer")

_ATTEMPTS = 20


@dataclass
class Snapshot:
    """`damaged` says what is wrong with each segment that was left out. Reading can add to it.

    `indexed` says whether the store's index lists just these segments and runs. `unsettled` names
    the record of a drop that has taken effect, but that no writer has marked as finished yet.
    """

    folder: Folder
    manifest: Manifest
    segments: dict[str, Summary]
    run_names: list[str]
    damaged: dict[str, str]
    indexed: bool
    unsettled: str | None = None

    @property
    def rows(self) -> int:
        return sum(sum(summary.rows) for summary in self.segments.values())

    @property
    def index(self) -> Index:
        return Index(self.segments, self.run_names)

    @cached_property
    def runs(self) -> dict[str, dict[str, Any]]:
        """The records of the runs, oldest first."""
        records = self.folder.runs(self.run_names)
        if self.unsettled in records and not (drop := records[self.unsettled]).get("finished"):
            drop["finished"] = drop.get("started")
        return records

    def meeting(self, region: Region, among: Iterable[str] | None = None) -> list[str]:
        """Return the segments that may have rows in a region."""
        names = list(self.segments) if among is None else among
        return [x for x in names if (found := self.segments.get(x)) and found.meets(region)]

    def divide(
        self, region: Region, rows: int, among: Iterable[str] | None = None
    ) -> list[tuple[Region, list[str], int]]:
        """Cut a region by points into parts of about so many rows, each with its segments."""
        names = self.meeting(region, among)
        marks = (mark for name in names for mark in self.segments[name].marks)
        parts = [(replace(region, range=x), size) for x, size in cut_ranges(marks, rows)]
        return [(x, self.meeting(Region(range=x.range), names), size) for x, size in parts]

    def read(self, region: Region, among: Iterable[str] | None = None) -> Results:
        names = self.meeting(region, among)
        results, damaged = read_segments(self.folder, self.manifest, names, region)
        self.damaged |= damaged
        for name in damaged:
            self.segments.pop(name, None)
        return results


def read_segments(
    folder: Folder, manifest: Manifest, names: Iterable[str], region: Region
) -> tuple[Results, dict[str, str]]:
    """Return the rows that some segments have in a region, and the faults of damaged ones."""
    parts, damaged = [], {}
    for name in names:
        try:
            parts.append(region.of(folder.read_segment(name, manifest)))
        except DamagedSegment as error:
            damaged[name] = str(error)
    return concatenate(parts), damaged


def take_snapshot(folder: Folder, known: Mapping[str, Summary] | None = None) -> Snapshot:
    """Look at a store. A segment is read only if it is neither in the index nor `known`."""
    for _ in range(_ATTEMPTS - 1):
        try:
            return _look(folder, known or {})
        except StoreChanged:
            continue
    return _look(folder, known or {})


def _look(folder: Folder, known: Mapping[str, Summary]) -> Snapshot:
    manifest = folder.existing_manifest()
    # Merged segments enter the index before their sources go, so the index is read second.
    listed = folder.segment_names()
    index = folder.index()
    if folder.url and index is None and not listed:
        raise InputError(
            f"store {folder.name} has no {INDEX}, and its server lists no segments. Download it, "
            "or ask its owner to `arqcube merge` it into a new store and to publish that."
        )
    drop = LastDrop.read(folder)
    unsettled = drop if drop and drop.retired else None
    indexed_names = set(index.segments if index else ())
    retired = retired_among(folder, set(listed) - indexed_names)
    retired.update(unsettled.retired if unsettled else ())
    if retired & {*listed, *indexed_names}:
        # What has replaced them may have come since the first look.
        listed, index = folder.segment_names(), folder.index()
    segments = {k: x for k, x in (index.segments if index else {}).items() if k not in retired}
    damaged = {}
    for name in listed:
        if name not in segments and name not in retired:
            try:
                segments[name] = known.get(name) or summarise(folder.read_segment(name, manifest))
            except DamagedSegment as error:
                damaged[name] = str(error)
    runs = folder.run_names() or list(index.runs if index else ())
    indexed = index is not None and (index.segments.keys(), index.runs) == (segments.keys(), runs)
    # Labels are written before their results, so they are read after them.
    manifest = folder.existing_manifest()
    if unsettled is None:
        return Snapshot(folder, manifest, segments, runs, damaged, indexed)
    manifest = replace(manifest.without(unsettled.freed), format_version=manifest.format_version)
    return Snapshot(folder, manifest, segments, runs, damaged, indexed, unsettled.record)


def read_consistently(folder: Folder, read: Callable[[Snapshot], Answer]) -> Answer:
    """Read from a snapshot, and start again if it turns out to be damaged or to have changed."""
    snapshot, changes = take_snapshot(folder), 0
    while True:
        damaged = len(snapshot.damaged)
        try:
            answer = read(snapshot)
        except StoreChanged:
            if (changes := changes + 1) == _ATTEMPTS:
                raise
            snapshot = take_snapshot(folder)
            continue
        if len(snapshot.damaged) == damaged:
            return answer
