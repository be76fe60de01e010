"""A new cube is built beside the old one, and swapped in by two renames.

Only the chunks whose segments or labels have changed are computed. The others are hard links to the
old cube's files, under the names that they have now, and so is any chunk that equals another.
"""

import contextlib
import json
import math
import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Collection
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ....analysis.results.schema import VARIABLES
from ....kernels.arrays import Floats
from ....kernels.files import DRAFT_SUFFIX, draft_beside, sync_folder, write_atomically
from ....kernels.solvers.measures import USER_CLASS
from ..disk.folder import CUBE, Folder
from ..disk.locks import Lock, locked
from ..disk.manifest import FORMAT_VERSION
from ..reading.contents import Contents
from ..reading.snapshot import Snapshot, take_snapshot
from ..rows.segments import checksum, json_checksum
from .checksums import CHECKSUMS, Checksums, Inspector, source_of
from .draft import Draft
from .layout import Box, CubeLayout, chunk_file, chunk_key

if TYPE_CHECKING:
    from .encoding import Encoder

NEW = "cube.new"
OLD = "cube.old"

_ANNOUNCED_CELLS = 10_000_000


class SegmentsDamaged(Exception):
    """Building came across a damaged segment, which the snapshot now names."""


def current_notes(
    snapshot: Snapshot, p: Floats | None = None, *, has_rivals: bool = True
) -> list[str] | None:
    """Return what was noted when the cube was built, or None if it must be built again.

    The chunks that hold some values of `p`, by default all, are compared with their checksums.
    Unless some cell `has_rivals`, that is several results, going stale changes nothing in a cube.
    """
    folder = snapshot.folder
    checksums = Checksums.read(folder)
    # The cube of an earlier format is left as it is until a run adds to the store.
    current = snapshot.manifest.format_version == FORMAT_VERSION
    sources = source_of(snapshot), source_of(snapshot, as_written=True)
    if (
        checksums is None
        or checksums.source
        not in sources[: 1 if checksums.chunks and current and has_rivals else 2]
    ):
        return None
    if not (folder.path / CHECKSUMS).is_file():  # a zip file is as it is
        return list(checksums.notes)
    if (folder.path / CUBE).is_dir() != bool(checksums.files):
        return None
    if any((folder.path / name).exists() for name in (NEW, OLD)):
        return None
    inspector, places = Inspector(folder, checksums), None
    if p is not None and checksums.chunks and inspector.has_its_labels():
        step = folder.read_json(f"{CUBE}/throughput/.zarray")["chunks"][0]
        places = set(map(str, np.unique(np.searchsorted(Contents(snapshot).axes["p"], p) // step)))
    return list(checksums.notes) if inspector.is_whole(places) else None


def mend(snapshot: Snapshot, *, has_rivals: bool) -> None:
    """For a reader: build the cube if it needs it, unless that would mean waiting or failing."""
    folder = snapshot.folder
    # With a damaged segment, the old cube may hold the only copy of some numbers.
    may_build = folder.writable and not snapshot.damaged
    if may_build and current_notes(snapshot, has_rivals=has_rivals) is None:
        with contextlib.suppress(OSError, SegmentsDamaged), locked(folder.path, 0) as lock:
            snapshot = take_snapshot(folder, snapshot.segments)
            if not snapshot.damaged:
                rebuild(snapshot, lock)


def rebuild(
    snapshot: Snapshot,
    lock: Lock,
    p: Floats | None = None,
    say: Callable[[str], None] = lambda _: None,
) -> list[str]:
    """Bring the cube up to date, and return notes on what was left out.

    Old chunks that hold some values of `p`, by default all, are read before they are trusted.
    """
    folder, damaged = snapshot.folder, len(snapshot.damaged)
    cube, new, old = (folder.path / name for name in (CUBE, NEW, OLD))
    _finish_swap(folder)
    for leftover in (new, *folder.path.glob(f"*{DRAFT_SUFFIX}.zarr")):
        remove(leftover)
    if os.path.lexists(cube):
        remove(old)
    layout, draft = CubeLayout(Contents(snapshot)), draft_beside(cube, ".zarr")
    notes = layout.notes
    files: dict[str, str] = {}
    chunks: dict[str, str] = {}
    try:
        if layout.refusal:
            reason = f"{CUBE} was skipped as {layout.refusal}."
            notes = [f"{reason} query, export and open_table have all results."]
        else:
            files, chunks = _build(layout, draft, p, say)
        if len(snapshot.damaged) > damaged:
            raise SegmentsDamaged
        lock.confirm()
        # The old list must never be taken for that of the new cube.
        remove(folder.path / CHECKSUMS)
        sync_folder(folder.path)
        if files:
            draft.rename(new)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    if os.path.lexists(cube):
        cube.rename(old)
    if files:
        new.rename(cube)
    sync_folder(folder.path)
    checksums = Checksums(source_of(snapshot), files, notes, chunks)
    write_atomically(folder.path / CHECKSUMS, checksums.encode())
    with contextlib.suppress(OSError):  # on NFS, a file that a reader has open stays for a while
        remove(old)
    return notes


def _build(
    layout: CubeLayout, root: Path, p: Floats | None, say: Callable[[str], None]
) -> tuple[dict[str, str], dict[str, str]]:
    """Write a cube, and return the `files` and `chunks` of its `Checksums`."""
    from .encoding import Encoder

    encoder, draft = Encoder(layout), Draft(root)
    for name, content in encoder.labels.items():
        draft.write(name, content)
    sources, segments = _chunk_sources(layout)
    changed = _link_unchanged(layout, draft, sources, p)
    if (cells := len(changed) * math.prod(layout.chunks)) >= _ANNOUNCED_CELLS:
        say(f"Writing {min(cells, math.prod(layout.shape)):,} cells to {CUBE}")

    slabs = defaultdict(list)
    for box in changed:
        slabs[chunk_key(box, layout.slab)].append(box)
    for boxes in slabs.values():
        names = {name for box in boxes for name in segments[chunk_key(box, layout.chunks)]}
        _write_slab(layout, encoder, draft, boxes, sorted(names))
    folder = layout.contents.snapshot.folder
    old = Checksums.read(folder)
    draft.date_changes(folder.path / _previous(folder), old.files if old else {})
    draft.sync()
    return draft.files, {source: key for key, source in sources.items()}


def _write_slab(
    layout: CubeLayout, encoder: "Encoder", draft: Draft, boxes: list[Box], segments: list[str]
) -> None:
    """Write chunks that differ in p alone. Those with the same numbers are encoded once."""
    start, rest = boxes[0][0].start, boxes[0][1:]
    slab = layout.read((slice(start, boxes[-1][0].stop), *rest), segments)
    sides = [slice(box[0].start - start, box[0].stop - start) for box in boxes]
    arrays = {id(values): values for values in slab.values()}
    contents = {at: [_content(values[side]) for side in sides] for at, values in arrays.items()}
    for name, values in slab.items():
        numbers = [(VARIABLES[name].words, content) for content in contents[id(values)]]
        files = [chunk_file(name, chunk_key(box, layout.chunks)) for box in boxes]
        new = {held: at for at, held in enumerate(numbers) if held not in draft.encoded}
        encoded = encoder.chunks(name, [(boxes[at], values[sides[at]]) for at in new.values()])
        for held, at in new.items():
            draft.encoded[held] = draft.write(files[at], encoded[files[at]])
        for file, held in zip(files, numbers, strict=True):
            if file not in draft.files:
                draft.repeat(file, draft.encoded[held])


def _content(values: NDArray[Any]) -> tuple[Any, ...]:
    data = json.dumps(values.ravel().tolist()).encode() if values.dtype == object else values
    return values.dtype, values.shape, checksum(data)


def _chunk_sources(layout: CubeLayout) -> tuple[dict[str, str], dict[str, list[str]]]:
    """Return by chunk a checksum of all that it is built from, and the segments among that."""
    axes, snapshot = layout.contents.axes, layout.contents.snapshot
    channel = layout.dims[: layout.channel_dims]
    others = ".0" * (len(layout.dims) - len(channel))
    segments, versions = defaultdict(list), {}
    for name in sorted(snapshot.meeting(layout.contents.select({}).region)):
        summary = snapshot.segments[name]
        versions[name] = f"{name} {summary.stale}"
        places = (
            np.unique(np.searchsorted(axes[axis], summary.values[axis]) // step).tolist()
            for axis, step in zip(channel, layout.chunks, strict=False)
        )
        for place in product(*places):
            segments[".".join(map(str, place)) + others].append(name)
    shared = json_checksum(
        [
            [layout.dims, layout.chunks, layout.variables, layout.extras.users],
            [values.tolist() for axis, values in axes.items() if axis not in channel],
            [snapshot.manifest.policies[label][-1] for label in axes["policy"]],
            *[layout.extras.classes] * (USER_CLASS in layout.extras.coordinates),
        ]
    )
    sources = {}
    for box in layout.boxes(layout.chunks):
        key = chunk_key(box, layout.chunks)
        points = [axes[axis][side].tobytes() for axis, side in zip(channel, box, strict=False)]
        text = f"{shared} {[*map(len, points)]} {[versions[name] for name in segments[key]]}"
        sources[key] = checksum(b"".join([text.encode(), *points]))
    return sources, segments


def _link_unchanged(
    layout: CubeLayout, draft: Draft, sources: dict[str, str], p: Floats | None
) -> list[Box]:
    """Take what can be had from the old cube, and return the boxes of the other chunks."""
    folder, boxes = layout.contents.snapshot.folder, list(layout.boxes(layout.chunks))
    old = Checksums.read(folder)
    if old is None or not (inspector := Inspector(folder, old, _previous(folder))).has_its_labels():
        return boxes
    read: Collection[int] = range(layout.shape[0])
    if p is not None:
        read = set((np.searchsorted(layout.contents.axes["p"], p) // layout.chunks[0]).tolist())

    def can_repeat(name: str, place: int) -> bool:
        if old.files.get(name) in draft.originals:
            return True
        if intact := inspector.is_intact(name, read=place in read):
            draft.originals[old.files[name]] = inspector.path(name)
        return intact

    changed = []
    for box in boxes:
        key, place = chunk_key(box, layout.chunks), box[0].start // layout.chunks[0]
        before = old.chunks.get(sources[key])
        if before and all(can_repeat(chunk_file(x, before), place) for x in layout.variables):
            for name in layout.variables:
                draft.repeat(chunk_file(name, key), old.files[chunk_file(name, before)])
        else:
            changed.append(box)
    return changed


def withdraw(folder: Folder, lock: Lock) -> None:
    """Move the cube aside before a change, so that a kill leaves no cube with the former cells.

    The next cube still takes its unchanged chunks from there.
    """
    _finish_swap(folder)
    if os.path.lexists(folder.path / CUBE):
        lock.confirm()
        remove(folder.path / NEW)
        remove(folder.path / OLD)
        (folder.path / CUBE).rename(folder.path / OLD)
        sync_folder(folder.path)


def _previous(folder: Folder) -> str:
    """Return the name of the cube that was built last."""
    return CUBE if os.path.lexists(folder.path / CUBE) else OLD


def finish_interrupted_swap(folder: Folder) -> None:
    """For a reader: put a new cube in place, unless that would mean waiting or failing."""
    if folder.writable and _swap_was_interrupted(folder):
        with contextlib.suppress(OSError), locked(folder.path, 0):
            _finish_swap(folder)


def _swap_was_interrupted(folder: Folder) -> bool:
    return [(folder.path / name).exists() for name in (CUBE, NEW, OLD)] == [False, True, True]


def _finish_swap(folder: Folder) -> None:
    """The new cube was complete before the old one moved."""
    if _swap_was_interrupted(folder):
        (folder.path / NEW).rename(folder.path / CUBE)
        remove(folder.path / OLD)


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
