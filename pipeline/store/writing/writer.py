"""One run's writes to a store.

Segments are added without a lock, under unique names. The lock guards what is replaced or removed:
the manifest, the index, merged segments and the cube.
"""

import contextlib
import time
from collections.abc import Callable, Mapping
from typing import Any

from ....kernels.arrays import Floats
from ....kernels.files import sync_folder
from ..cube.building import withdraw
from ..cube.layout import SMALL_CUBE_CELLS
from ..disk.activity import Heartbeat
from ..disk.folder import CUBE, Folder, writing_to
from ..disk.locks import Lock
from ..disk.manifest import Manifest
from ..reading.history import Record
from ..reading.snapshot import Snapshot, take_snapshot
from ..rows.index import Summary
from ..rows.results import Results, concatenate
from . import compaction
from .records import now, opening, record_name, write_manifest, write_record
from .upkeep import Say, changing, refuse_read_only, remove_leftovers, tidy

FLUSH_SECONDS = 2.0
FLUSH_CELLS = 2_000_000

_CUBE_LATER = (
    f"{CUBE} is built when the last shard has finished in this store. Until then, open_cube and "
    "every command still see all results."
)


class Writer:
    """Takes a run's results and gets them to the disk. It writes nothing before `begin`.

    `asked` has the study's labels, and `seen` is the store as the run was planned against it.
    Without `tidies`, the caller brings the cube up to date, after further runs.
    """

    def __init__(
        self, folder: Folder, asked: Manifest, seen: Snapshot | None = None, *, tidies: bool = True
    ) -> None:
        refuse_read_only(folder)
        self._folder, self._asked, self._tidies = folder, asked, tidies
        self._known: dict[str, Summary] = dict(seen.segments) if seen else {}
        self._damaged = dict(seen.damaged) if seen else {}
        self._record: Record = {}
        self._record_name = ""
        self._heartbeat: Heartbeat | None = None
        self._waiting: list[Results] = []
        self._waiting_cells = self._unindexed = self.saved = 0
        self._flushed_at = time.monotonic()

    def begin(
        self, record: Mapping[str, Any], state: Callable[[], Mapping[str, Any]] = dict
    ) -> None:
        """Make the store if need be, and enter the study's labels and the run's record.

        Until `close`, others are told what `state` returns, and which labels a drop must leave.
        """
        folder = self._folder
        with writing_to(folder):
            if not folder.path.exists():
                folder.path.mkdir(parents=True, exist_ok=True)
                sync_folder(folder.path.parent)
        with changing(folder) as lock:
            # Read again under the lock: another run may have entered labels since the plan.
            manifest = (folder.manifest() or self._asked).extended(self._asked, folder.name)
            write_manifest(folder, lock, manifest)
            self._record_name = record_name()
            self._write_record({**record, **opening(manifest)})
            self._heartbeat = Heartbeat(folder.path, self._record_name, state, self._asked)
        self._flushed_at = time.monotonic()

    def close(self) -> None:
        if self._heartbeat:
            self._heartbeat.stop()

    @property
    def begun(self) -> bool:
        return bool(self._record)

    def _write_record(self, entries: Record) -> None:
        write_record(self._folder, self._record_name, self._record | entries)
        self._record |= entries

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
            with contextlib.suppress(OSError), changing(self._folder, 0) as lock:
                self._unindexed = 0
                snapshot = self._snapshot()
                remove_leftovers(snapshot, lock)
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
            written = dict(compaction.write_segments(self._folder, self._asked, results))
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
        say: Say = lambda _: None,
        patience: float | None = None,
        is_last: Callable[[Snapshot], bool] = lambda _: True,
    ) -> list[str]:
        """Flush, tidy the store and bring the cube up to date. Return notes for the user.

        `counts` go into the record of a run that is complete. The cube's chunks for the study's
        values of `p` are checked for damage. `patience` limits the wait for another writer.
        `is_last` says that no other shard of the study is still to come.
        """
        folder = self._folder
        self._save()
        with changing(folder, patience) as lock:
            notes = self._enter_freed_labels(lock)
            if self.begun and counts:
                self._write_record({"finished": now(), **counts})
            snapshot = self._snapshot()
            # A shard keeps a cube up to date only where that costs little.
            has_small_cube = (folder.path / CUBE).exists() and snapshot.rows <= SMALL_CUBE_CELLS
            if self._tidies and (has_small_cube or is_last(snapshot)):
                return notes + tidy(snapshot, lock, say, p)
            remove_leftovers(snapshot, lock)
            compaction.write_index(snapshot, lock)
            if self._tidies:
                withdraw(folder, lock)
                notes.append(_CUBE_LATER)
            return notes

    def _enter_freed_labels(self, lock: Lock) -> list[str]:
        """A drop frees the labels of a run that it takes for dead, such as a suspended one."""
        stored = self._folder.existing_manifest()
        if not self.saved:
            write_manifest(self._folder, lock, stored)
            return []
        known = stored.labels | {"policy": stored.policies}
        write_manifest(self._folder, lock, stored.extended(self._asked.without(known), ""))
        return [
            f"The {axis} {label!r} was dropped and given another meaning during this run, so its "
            "results are not shown. They are kept: run the study again with another label."
            for axis, label in self._asked.contradicted_by(stored)
        ]
