"""One run's writes to a store.

Segments are added without a lock, under unique names. The lock guards what is replaced or removed:
the manifest, compacted segments and the cube.
"""

import contextlib
import json
import platform
import time
from datetime import UTC, datetime
from importlib import metadata
from typing import Any

from ...kernels.errors import InputError
from ...kernels.solvers.registry import KERNEL_VERSIONS
from ..study.definition import Study
from . import cube, segments
from .durable import DRAFT_SUFFIX, sync_folder, unique_name, write_atomically, writing_to
from .folder import DAMAGED, MANIFEST, RUNS, SEGMENTS, Folder, Snapshot
from .manifest import Manifest
from .merge import without_repeats
from .results import Results, concatenate

FLUSH_SECONDS = 2.0
FLUSH_CELLS = 2_000_000
SMALL_SEGMENT_BYTES = 4 << 20
MAX_SMALL_SEGMENTS = 32

_ABANDONED_SECONDS = 3600
_PACKAGES = ("arqcube", "numpy", "numba", "dask", "distributed", "xarray", "zarr")


class Writer:
    """Takes a run's results and gets them to the disk. It writes nothing before `begin`."""

    def __init__(self, folder: Folder, study: Study, snapshot: Snapshot | None) -> None:
        if not folder.writable:
            raise InputError(f"store {folder.path} is not a folder that can be written to")
        self._folder, self._study, self._snapshot = folder, study, snapshot
        self._manifest = Manifest.of(study)
        self._record: dict[str, Any] = {}
        self._record_name = ""
        self._waiting: list[Results] = []
        self._waiting_cells = self._flushes = self.saved = 0
        self._flushed_at = time.monotonic()

    def begin(self) -> None:
        """Make the store if need be, and enter the study's labels and the run's record."""
        folder, study = self._folder, self._study
        with writing_to(folder.path):
            if not folder.path.exists():
                folder.path.mkdir(parents=True, exist_ok=True)
                sync_folder(folder.path.parent)
            with folder.locked():
                # Read again under the lock: another run may have entered labels since the plan.
                self._manifest = (folder.manifest() or self._manifest).extended(study, folder.path)
                if self._manifest != folder.manifest_file():
                    write_atomically(folder.path / MANIFEST, _json(self._manifest.to_data()))
                self._record_name = f"{unique_name()}.json"
                self._write_record(
                    study=study.name,
                    started=_now(),
                    finished=None,
                    versions=_versions(),
                    kernel_versions=dict(KERNEL_VERSIONS),
                    config=study.config,
                    policy_sources={k: v.source for k, v in study.policies.items() if v.custom},
                    manifest=self._manifest.to_data(),
                )

    @property
    def begun(self) -> bool:
        return bool(self._record)

    def _write_record(self, **entries: Any) -> None:
        write_atomically(
            self._folder.path / RUNS / self._record_name, _json(self._record | entries)
        )
        self._record |= entries

    def add(self, results: Results) -> None:
        self._waiting.append(results)
        self._waiting_cells += len(results)

    def flush_if_due(self) -> None:
        late = time.monotonic() - self._flushed_at >= FLUSH_SECONDS
        if late or self._waiting_cells >= FLUSH_CELLS:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        results = concatenate(self._waiting)
        with writing_to(self._folder.path):
            _write_segment(self._folder, results, self._manifest)
        self._waiting, self._waiting_cells = [], 0
        self.saved += len(results)
        self._flushes += 1
        if self._flushes % MAX_SMALL_SEGMENTS == 0:
            # Housekeeping must not hold up a run, nor end it.
            with contextlib.suppress(OSError), self._folder.locked(wait=False):
                compact(self._folder, self._manifest)
        self._flushed_at = time.monotonic()

    def finish(self, **counts: int) -> list[str]:
        """Flush, tidy the store and bring the cube up to date. Return notes for the user."""
        folder = self._folder
        self.flush()
        with writing_to(folder.path), folder.locked():
            if self.begun and counts:
                self._write_record(finished=_now(), **counts)
            _remove_abandoned_drafts(folder)
            if compact(folder, self._manifest):
                self._snapshot = None
            snapshot, self._snapshot = folder.snapshot(self._snapshot), None
            notes = [_set_aside(folder, name, fault) for name, fault in snapshot.damaged.items()]
            return notes + cube.rebuild(folder, snapshot)


def compact(folder: Folder, manifest: Manifest) -> bool:
    """Merge the small segments if there are many, and say so. The caller holds the lock."""
    place = folder.path / SEGMENTS
    sizes = {name: (place / name).stat().st_size for name in folder.segment_names()}
    small = [name for name, size in sizes.items() if size < SMALL_SEGMENT_BYTES]
    if len(small) < MAX_SMALL_SEGMENTS:
        return False
    batch: dict[str, Results] = {}
    for name in small:
        with contextlib.suppress(segments.DamagedSegment):
            batch[name] = folder.read_segment(name, manifest)
        if name == small[-1] or sum(map(sizes.__getitem__, batch)) > 4 * SMALL_SEGMENT_BYTES:
            if batch:
                _write_segment(folder, without_repeats(concatenate([*batch.values()])), manifest)
            for merged in batch:
                (place / merged).unlink()
            batch = {}
    return True


def _write_segment(folder: Folder, results: Results, manifest: Manifest) -> None:
    name, content = segments.encode(results, manifest.fixed)
    write_atomically(folder.path / SEGMENTS / name, content)


def _set_aside(folder: Folder, name: str, fault: str) -> str:
    (folder.path / DAMAGED).mkdir(exist_ok=True)
    (folder.path / SEGMENTS / name).replace(folder.path / DAMAGED / name)
    return (
        f"Segment {name} is damaged ({fault}) and was moved to {folder.path / DAMAGED}. "
        "Its cells are computed again by any study that asks for them."
    )


def _remove_abandoned_drafts(folder: Folder) -> None:
    for place in (folder.path, folder.path / SEGMENTS, folder.path / RUNS):
        for draft in place.glob(f"*{DRAFT_SUFFIX}"):
            with contextlib.suppress(FileNotFoundError):
                if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                    draft.unlink()


def _json(data: dict[str, Any]) -> bytes:
    return json.dumps(data, indent=1).encode() + b"\n"


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
