"""The last drop: the file that commits it, and the rows with which it can be undone.

A drop writes the rows that stay as new segments, and the others into `dropped/`. It takes effect at
one moment, when `drop.json` names the old segments as retired: from then on readers pass them over.
Any writer then removes them.
"""

import contextlib
import json
import re
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from ....kernels.files import sync_folder, write_atomically
from ..disk.folder import DROPPED, LAST_DROP, SEGMENTS, Folder
from ..disk.locks import Lock
from ..reading.snapshot import take_snapshot
from ..rows.segments import NAME
from .compaction import write_index


@dataclass(frozen=True)
class LastDrop:
    """`record` names the drop's record, and `saved` the segments of the dropped rows.

    `labels` is the manifest before the drop, and `emptied` has the values that left each axis.
    """

    record: str
    filters: list[str]
    cells: int
    emptied: dict[str, list[Any]]
    labels: dict[str, Any]
    retired: list[str]
    saved: list[str]

    @classmethod
    def read(cls, folder: Folder) -> Self | None:
        """Return None if there is no drop to undo, or if its file is damaged."""
        try:
            drop = cls(**folder.read_json(LAST_DROP))
            names = all(map(NAME.fullmatch, [*drop.retired, *drop.saved]))
            return drop if names and re.fullmatch(r"[\w-]+\.json", drop.record) else None
        except TypeError:
            return None

    def commit(self, folder: Folder, lock: Lock) -> None:
        lock.confirm()
        write_atomically(folder.path / LAST_DROP, json.dumps(asdict(self)).encode())


def place_of_dropped(folder: Folder, record: str) -> Path:
    return folder.path / DROPPED / record.removesuffix(".json")


def settle(folder: Folder, lock: Lock) -> None:
    """Remove the retired segments, and the rows of every drop but the last."""
    drop = LastDrop.read(folder)
    retired = [folder.path / SEGMENTS / name for name in (drop.retired if drop else ())]
    if any(path.exists() for path in retired):
        write_index(take_snapshot(folder), lock)
        for path in retired:
            path.unlink(missing_ok=True)
        sync_folder(folder.path / SEGMENTS)
    if drop or not (folder.path / LAST_DROP).exists():  # a damaged file is no reason to lose rows
        for place in (folder.path / DROPPED).glob("*"):
            if not drop or place != place_of_dropped(folder, drop.record):
                lock.confirm()
                shutil.rmtree(place, ignore_errors=True)
        with contextlib.suppress(OSError):
            (folder.path / DROPPED).rmdir()


def forget(folder: Folder, lock: Lock) -> None:
    """Give up the means to undo the last drop."""
    settle(folder, lock)
    lock.confirm()
    (folder.path / LAST_DROP).unlink(missing_ok=True)
    sync_folder(folder.path)
    settle(folder, lock)
