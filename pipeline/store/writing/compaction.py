"""Keeping the segments few, and each about neighbouring points, so that a question reads little."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from ....kernels.files import write_atomically
from ..disk.folder import INDEX, MERGED, SEGMENTS, Folder
from ..disk.locks import Lock
from ..disk.manifest import Manifest
from ..disk.retired import retire
from ..reading.snapshot import Snapshot
from ..rows import segments
from ..rows.index import Summary, point_weights, summarise
from ..rows.merge import without_repeats
from ..rows.points import RECORD, sort_keys
from ..rows.region import Region
from ..rows.results import Results
from ..rows.space import firsts

SEGMENT_ROWS = 250_000
MAX_SMALL_SEGMENTS = 32
MAX_OVERLAP = 10  # segments whose ranges may hold one point

_SEGMENTS_AT_ONCE = 8


def write_segments(
    folder: Folder, manifest: Manifest, results: Results, place: Path | None = None
) -> Iterator[tuple[str, Summary]]:
    """Write rows in a sorted space as segments of neighbouring points, and yield each."""
    if not len(results):
        return
    space = results.space
    weights = point_weights(results, space.split(results.cell)[1])
    size = -(-int(weights.sum()) // -(-int(weights.sum()) // SEGMENT_ROWS))
    share = (np.cumsum(weights) - weights) // size
    groups, horizons = np.ones(len(space.groups), bool), np.ones(len(space.horizons), bool)
    used = share[weights > 0]
    for at in used[firsts(used)]:
        part = results.within(groups, (share == at) & (weights > 0), horizons)
        name, content = segments.encode(part, manifest.fixed)
        write_atomically((place or folder.path / SEGMENTS) / name, content)
        yield name, summarise(part)


def write_index(snapshot: Snapshot, lock: Lock) -> None:
    lock.confirm()
    write_atomically(snapshot.folder.path / INDEX, snapshot.index.encode())
    snapshot.indexed = True


def compact(snapshot: Snapshot, lock: Lock, *, final: bool) -> None:
    """Merge small segments if there are many. At the end of a run, also sort those that overlap."""
    small = [name for name, x in snapshot.segments.items() if x.weight < 0.4 * SEGMENT_ROWS]
    crowded = final and len(small) > 1 and _overlapping(snapshot.segments)
    if len(small) >= MAX_SMALL_SEGMENTS or crowded:
        _merge(snapshot, lock, small)
    if final:
        # Format 1 wrote large segments that each spread over all points.
        large = [
            name
            for name, x in snapshot.segments.items()
            if x.weight - x.marks[-1][1] > 2 * SEGMENT_ROWS
        ]
        if chosen := {*large, *_overlapping(snapshot.segments)}:
            _merge(snapshot, lock, sorted(chosen))


def _overlapping(summaries: Mapping[str, Summary]) -> list[str]:
    """Return the segments whose range holds a point that too many ranges hold."""
    first = sort_keys(np.array([x.first for x in summaries.values()], RECORD))
    last = sort_keys(np.array([x.last for x in summaries.values()], RECORD))
    starts = np.sort(first)
    depth = np.searchsorted(starts, starts, "right") - np.searchsorted(np.sort(last), starts)
    crowded = starts[depth > MAX_OVERLAP]
    holds = np.searchsorted(crowded, first) < np.searchsorted(crowded, last, "right")
    return [name for name, chosen in zip(summaries, holds, strict=True) if chosen]


def _merge(snapshot: Snapshot, lock: Lock, names: list[str]) -> None:
    """The new segments are on the disk and in the index before any old one goes.

    The old ones wait in `merged/` until the run ends, for readers that are under way.
    """
    folder = snapshot.folder
    written: dict[str, Summary] = {}
    try:
        for region, some, _ in snapshot.divide(Region(), _SEGMENTS_AT_ONCE * SEGMENT_ROWS, names):
            rows = without_repeats(snapshot.read(region, some))
            for name, summary in write_segments(folder, snapshot.manifest, rows):
                written[name] = summary
    except BaseException:
        # Give a full disk its room back, unless another writer may have merged these in turn.
        with contextlib.suppress(OSError):
            lock.confirm()
            for name in written:
                (folder.path / SEGMENTS / name).unlink()
        raise
    merged = [name for name in names if snapshot.segments.pop(name, None)]
    snapshot.segments |= written
    snapshot.indexed = False
    write_index(snapshot, lock)
    retire(folder, lock, merged)
    (folder.path / MERGED).mkdir(exist_ok=True)
    for name in merged:
        with contextlib.suppress(FileNotFoundError):
            (folder.path / SEGMENTS / name).replace(folder.path / MERGED / name)
