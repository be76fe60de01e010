"""One run's writes to a store.

Segments are added without a lock, under unique names. The lock guards what is replaced or removed:
the manifest, the index, merged segments and the cube.
"""

import contextlib
import json
import platform
import shutil
import time
from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from ....kernels.arrays import Floats
from ....kernels.errors import InputError
from ....kernels.files import DRAFT_SUFFIX, sync_folder, write_atomically
from ....kernels.solvers.registry import KERNEL_VERSIONS
from ..cube import building
from ..disk.activity import Heartbeat
from ..disk.files import MANIFEST
from ..disk.folder import DAMAGED, MERGED, RUNS, SEGMENTS, Folder, writing_to
from ..disk.locks import Lock, locked
from ..disk.manifest import FORMAT_VERSION, Manifest
from ..reading.census import KEPT_ROWS, Census
from ..reading.contents import Contents
from ..reading.snapshot import Snapshot, take_snapshot
from ..rows.index import Summary
from ..rows.results import Results, concatenate
from ..rows.segments import unique_name
from . import compaction
from .drops import settle

FLUSH_SECONDS = 2.0
FLUSH_CELLS = 2_000_000

_ABANDONED_SECONDS = 3600
_PACKAGES = ("arqcube", "numpy", "numba", "dask", "distributed", "xarray", "zarr")


class Writer:
    """Takes a run's results and gets them to the disk. It writes nothing before `begin`.

    `asked` has the study's labels, and `seen` is the store as the run was planned against it.
    """

    def __init__(self, folder: Folder, asked: Manifest, seen: Snapshot | None = None) -> None:
        if not folder.writable:
            raise InputError(f"store {folder.name} is not a folder that can be written to")
        self._folder, self._manifest = folder, asked
        self._known: dict[str, Summary] = dict(seen.segments) if seen else {}
        self._damaged = dict(seen.damaged) if seen else {}
        self._record: dict[str, Any] = {}
        self._record_name = ""
        self._waiting: list[Results] = []
        self._waiting_cells = self._unindexed = self.saved = 0
        self._flushed_at = time.monotonic()

    def begin(self, record: Mapping[str, Any]) -> None:
        """Make the store if need be, and enter the study's labels and the run's record."""
        folder = self._folder
        with writing_to(folder):
            if not folder.path.exists():
                folder.path.mkdir(parents=True, exist_ok=True)
                sync_folder(folder.path.parent)
            with locked(folder.path) as lock:
                # Read again under the lock: another run may have entered labels since the plan.
                stored = folder.manifest() or self._manifest
                self._manifest = stored.extended(self._manifest, folder.name)
                self.write_manifest(self._manifest, lock)
                self._record_name = f"{unique_name()}.json"
                self._write_record(
                    **record,
                    started=_now(),
                    finished=None,
                    versions=_versions(),
                    kernel_versions=dict(KERNEL_VERSIONS),
                    manifest=self._manifest.to_data(),
                )
        self._flushed_at = time.monotonic()

    @property
    def begun(self) -> bool:
        return bool(self._record)

    def write_manifest(self, manifest: Manifest, lock: Lock) -> None:
        """This is all that turns a store of an earlier format into one of the present format."""
        stored = self._folder.manifest_file()
        if stored != manifest or stored.format_version != FORMAT_VERSION:
            lock.confirm()
            current = Manifest(manifest.fixed, manifest.labels, manifest.policies)
            write_atomically(self._folder.path / MANIFEST, as_json(current.to_data()))

    def _write_record(self, **entries: Any) -> None:
        path = self._folder.path / RUNS / self._record_name
        write_atomically(path, as_json(self._record | entries))
        self._record |= entries

    def record(self, name: str, **entries: Any) -> None:
        """Write the record of a change that is made at once, under the lock."""
        record = entries | {"started": _now(), "finished": _now()}
        write_atomically(self._folder.path / RUNS / name, as_json(record))

    def heartbeat(self, state: Callable[[], Mapping[str, Any]]) -> Heartbeat:
        """Start telling others how far the run has come."""
        return Heartbeat(self._folder.path, self._record_name, state)

    def knows(self, name: str, summary: Summary) -> None:
        """Take note of a segment that the caller has written."""
        self._known[name] = summary

    def add(self, results: Results) -> None:
        self._waiting.append(results)
        self._waiting_cells += len(results)

    def flush_if_due(self) -> None:
        late = time.monotonic() - self._flushed_at >= FLUSH_SECONDS
        if late or self._waiting_cells >= FLUSH_CELLS:
            self.flush()

    def flush(self) -> None:
        self._save()
        if self._unindexed >= compaction.MAX_SMALL_SEGMENTS:
            # Housekeeping must not hold up a run, nor end it.
            with contextlib.suppress(OSError), locked(self._folder.path, 0) as lock:
                self._unindexed = 0
                _remove_abandoned(self._folder)
                snapshot = self._snapshot()
                compaction.compact(snapshot, lock, final=False)
                if not snapshot.indexed:
                    compaction.write_index(snapshot, lock)
                self._known, self._damaged = snapshot.segments, snapshot.damaged
            self._flushed_at = time.monotonic()

    def _save(self) -> None:
        if not self._waiting:
            return
        results = concatenate(self._waiting)
        with writing_to(self._folder):
            written = dict(compaction.write_segments(self._folder, self._manifest, results))
        self._waiting, self._waiting_cells = [], 0
        self._known |= written
        self._unindexed += len(written)
        self.saved += len(results)
        self._flushed_at = time.monotonic()

    def _snapshot(self) -> Snapshot:
        snapshot = take_snapshot(self._folder, self._known)
        for name in self._damaged.keys() & snapshot.segments.keys():
            del snapshot.segments[name]
            snapshot.damaged[name], snapshot.indexed = self._damaged[name], False
        return snapshot

    def finish(
        self,
        counts: Mapping[str, int] | None = None,
        p: Floats | None = None,
        say: Callable[[str], None] = lambda _: None,
        patience: float | None = None,
        builds: Callable[[Snapshot], bool] = lambda _: True,
    ) -> list[str]:
        """Flush, tidy the store and bring the cube up to date. Return notes for the user.

        `counts` go into the record of a run that is complete. The cube's chunks for the study's
        values of `p` are checked for damage. `patience` limits the wait for another writer. The
        cube is left as it is unless `builds` says otherwise.
        """
        folder = self._folder
        self._save()
        with writing_to(folder), locked(folder.path, patience) as lock:
            self.write_manifest(folder.existing_manifest(), lock)
            if self.begun and counts:
                self._write_record(finished=_now(), **counts)
            _remove_abandoned(folder)
            settle(folder, lock)
            snapshot = self._snapshot()
            if not builds(snapshot):
                compaction.write_index(snapshot, lock)
                return []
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
            if sum(sum(x.rows) for x in snapshot.segments.values()) > KEPT_ROWS:
                census = Census(Contents(snapshot))
                if sum(census.count()):
                    census.keep()
            return [_set_aside(folder, *damage) for damage in snapshot.damaged.items()] + notes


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


def _remove_abandoned(folder: Folder) -> None:
    """Remove old drafts, and merged segments that no reader is likely to want."""
    places = (folder.path, folder.path / SEGMENTS, folder.path / RUNS)
    drafts = [draft for place in places for draft in place.glob(f"*{DRAFT_SUFFIX}")]
    for path in (*drafts, *(folder.path / MERGED).glob("*.npz")):
        with contextlib.suppress(FileNotFoundError):
            if time.time() - path.stat().st_mtime > _ABANDONED_SECONDS:
                path.unlink()


def as_json(data: dict[str, Any]) -> bytes:
    return json.dumps(data, indent=1).encode() + b"\n"


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
