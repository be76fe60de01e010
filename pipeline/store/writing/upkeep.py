"""What every writer does under the lock: complete the last change, and bring all up to date.

The invariant of a store is this. After any command, and after any kill, all of arqcube's readers
see the same cells. `cube.zarr` has those cells too or is absent, except that it lacks those of a
run which has not ended. A command that refuses its input has changed nothing.
"""

import contextlib
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ....kernels.arrays import Floats
from ....kernels.errors import InputError
from ....kernels.files import DRAFT_SUFFIX, sync_folder
from ..cube import building
from ..disk.folder import DAMAGED, DROPPED, MERGED, RUNS, SEGMENTS, Folder, writing_to
from ..disk.last_drop import LastDrop, is_erased, place_of_dropped
from ..disk.locks import Lock, locked
from ..disk.retired import retire, retired_among
from ..reading.census import KEPT_ROWS, Census
from ..reading.contents import Contents
from ..reading.snapshot import Snapshot, take_snapshot
from . import compaction
from .records import now, write_manifest, write_record

Say = Callable[[str], None]

_ABANDONED_SECONDS = 3600


def refuse_read_only(folder: Folder) -> None:
    if not folder.writable:
        raise InputError(f"store {folder.name} is not a folder that can be written to")


def refuse_damage(snapshot: Snapshot) -> None:
    for name, fault in snapshot.damaged.items():
        raise InputError(
            f"segment {name} of store {snapshot.folder.name} is damaged ({fault}). Run its study "
            "again to mend that store first"
        )


@contextlib.contextmanager
def changing(folder: Folder, patience: float | None = None) -> Iterator[Lock]:
    """Hold the lock of a store in which no drop is left half done."""
    with writing_to(folder), locked(folder.path, patience) as lock:
        settle(folder, lock)
        yield lock


def settle(folder: Folder, lock: Lock) -> None:
    """Carry out on the disk a drop that has taken effect. Each step can be repeated."""
    drop = LastDrop.read(folder)
    if drop is None or not drop.retired:
        return
    snapshot = take_snapshot(folder)
    write_manifest(folder, lock, snapshot.manifest)
    record = folder.read_json(f"{RUNS}/{drop.record}")
    if isinstance(record, dict) and not record.get("finished"):
        ending = {"finished": now(), "manifest": snapshot.manifest.to_data()}
        write_record(folder, drop.record, record | ending)
    compaction.write_index(snapshot, lock)
    retire(folder, lock, drop.retired)
    replace(drop, retired=[], freed={}).commit(folder, lock)


def is_tidy(snapshot: Snapshot) -> bool:
    """Whether the index and the cube were made from just what the store holds."""
    return snapshot.indexed and building.current_notes(snapshot, p=np.empty(0)) is not None


def tidy(snapshot: Snapshot, lock: Lock, say: Say, p: Floats | None = None) -> list[str]:
    """Bring the index, the cube and the counts up to date, and return notes for the user.

    The cube's chunks for some values of `p`, by default all, are checked for damage.
    """
    folder = snapshot.folder
    write_manifest(folder, lock, snapshot.manifest)
    remove_leftovers(snapshot, lock)
    with contextlib.suppress(OSError):  # the disk may have room for the cube alone
        compaction.compact(snapshot, lock, final=True)
    notes = None
    while notes is None:
        if not snapshot.indexed:
            compaction.write_index(snapshot, lock)
        shutil.rmtree(folder.path / MERGED, ignore_errors=True)
        try:
            notes = building.rebuild(snapshot, lock, p, say)
        except building.SegmentsDamaged:
            snapshot.indexed = False
    if snapshot.rows > KEPT_ROWS:
        census = Census(Contents(snapshot))
        if sum(census.count()):
            census.keep()
    return [_set_aside(folder, *damage) for damage in snapshot.damaged.items()] + notes


def tidy_up(folder: Folder, lock: Lock, say: Say) -> None:
    for note in tidy(take_snapshot(folder), lock, say):
        say(note)


def bring_up_to_date(folder: Folder, say: Say) -> None:
    """Do what a command has put off, or has left undone when it was killed."""
    with changing(folder) as lock:
        tidy_up(folder, lock, say)


def _set_aside(folder: Folder, name: str, fault: str) -> str:
    place, moved = folder.path / DAMAGED, ""
    if (folder.path / SEGMENTS / name).exists():
        place.mkdir(exist_ok=True)
        (folder.path / SEGMENTS / name).replace(place / name)
        moved = f" and was moved to {place}"
    return (
        f"Segment {name} is damaged ({fault}){moved}. "
        "Its cells are computed again by any study that asks for them."
    )


def remove_leftovers(snapshot: Snapshot, lock: Lock) -> None:
    """Remove the files that no longer count."""
    folder = snapshot.folder
    if retired := retired_among(folder, set(folder.segment_names()) - snapshot.segments.keys()):
        for name in retired:
            (folder.path / SEGMENTS / name).unlink(missing_ok=True)
        sync_folder(folder.path / SEGMENTS)
    remove_earlier_drops(folder, lock)
    _remove_abandoned(folder)


def remove_earlier_drops(folder: Folder, lock: Lock) -> None:
    """Remove the rows of every drop but the one that can be undone."""
    drop = LastDrop.read(folder)
    if drop is None and not is_erased(folder):
        return  # a damaged file is no reason to lose rows
    for place in (folder.path / DROPPED).glob("*"):
        if drop is None or place != place_of_dropped(folder, drop.record):
            lock.confirm()
            shutil.rmtree(place, ignore_errors=True)
    with contextlib.suppress(OSError):
        (folder.path / DROPPED).rmdir()


def _remove_abandoned(folder: Folder) -> None:
    """Remove old drafts, and merged segments that no reader is likely to want."""
    places = (folder.path, folder.path / SEGMENTS, folder.path / RUNS)
    drafts = [draft for place in places for draft in place.glob(f"*{DRAFT_SUFFIX}")]
    for path in (*drafts, *(folder.path / MERGED).glob("*.npz")):
        with contextlib.suppress(FileNotFoundError):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                building.remove(path)
