"""`drop.json`: the file that commits a drop, and says how to undo it.

A drop writes the rows that stay as new segments, and the others into `dropped/`. It takes effect at
one moment, when this file names the old segments and the labels that go: from then on readers pass
them over. Any writer then removes them, and takes them off the file.
"""

import json
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from ....kernels.files import write_atomically
from ..rows.segments import NAME
from .folder import DROPPED, LAST_DROP, Folder
from .locks import Lock


@dataclass(frozen=True)
class LastDrop:
    """`record` names the drop's record, and `saved` the segments of the dropped rows.

    `labels` is the manifest before the drop, and `emptied` has the values that left each axis.
    `retired` segments and `freed` labels are those that a writer has yet to remove.
    """

    record: str
    filters: list[str]
    cells: int
    emptied: dict[str, list[Any]]
    labels: dict[str, Any]
    retired: list[str]
    saved: list[str]
    freed: dict[str, list[str]] = field(default_factory=dict)

    @classmethod
    def read(cls, folder: Folder) -> Self | None:
        """Return None if there is no drop to undo, or if its file is damaged."""
        try:
            drop = cls(**folder.read_json(LAST_DROP, optional=True))
            names = all(map(NAME.fullmatch, [*drop.retired, *drop.saved]))
            return drop if names and re.fullmatch(r"[\w-]+\.json", drop.record) else None
        except TypeError:
            return None

    def commit(self, folder: Folder, lock: Lock) -> None:
        data = {key: value for key, value in asdict(self).items() if value or key != "freed"}
        _write(folder, lock, data)


def erase(folder: Folder, lock: Lock) -> None:
    """Say that there is no drop to undo. Were the file deleted, a synced copy would keep it."""
    _write(folder, lock, {})


def is_erased(folder: Folder) -> bool:
    """Tell a store without a drop to undo from one whose file is damaged."""
    return not (folder.path / LAST_DROP).exists() or folder.read_json(LAST_DROP) == {}


def _write(folder: Folder, lock: Lock, data: dict[str, Any]) -> None:
    lock.confirm()
    write_atomically(folder.path / LAST_DROP, json.dumps(data).encode())


def place_of_dropped(folder: Folder, record: str) -> Path:
    return folder.path / DROPPED / record.removesuffix(".json")
