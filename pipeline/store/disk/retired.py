"""`retired.json`: every segment that a drop or a compaction has replaced.

A segment that the index lacks counts, since a run may just have saved it. But `aws s3 sync` and
`rsync` delete nothing unless told to, so a copy of a store also keeps replaced segments, with cells
that have been dropped since. This list tells the two apart.
"""

import json
from collections.abc import Iterable

from ....kernels.files import write_atomically
from .folder import RETIRED, Folder
from .locks import Lock


def _stem(name: str) -> str:
    """A segment's time and random part identify it, in half the room of its name."""
    return name.rpartition("-")[0]


def _stems(folder: Folder) -> set[str]:
    data = folder.read_json(RETIRED, optional=True)
    return set(map(str, data)) if isinstance(data, list) else set()


def retired_among(folder: Folder, names: Iterable[str]) -> set[str]:
    listed = list(names)
    stems = _stems(folder) if listed else set()
    return {name for name in listed if _stem(name) in stems}


def retire(folder: Folder, lock: Lock, names: Iterable[str]) -> None:
    """Call once the segments have left the index, and before their files go."""
    stems = sorted(_stems(folder).union(map(_stem, names)))
    lock.confirm()
    write_atomically(folder.path / RETIRED, json.dumps(stems).encode())
