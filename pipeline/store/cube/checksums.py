"""`cube.json`: what the cube was built from, and the size and checksum of each of its files.

Zarr reads a missing chunk as NaN without a word, so our readers and writers go by this list.
"""

import contextlib
import json
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

from ....analysis.results.schema import VARIABLES
from ..disk.folder import CUBE, Folder
from ..reading.snapshot import Snapshot
from ..rows.segments import checksum, json_checksum

CHECKSUMS = "cube.json"


def fingerprint(content: bytes) -> str:
    return f"{len(content)}:{checksum(content)}"


def source_of(snapshot: Snapshot, *, as_written: bool = False) -> str:
    """Return a checksum of all that a cube is built from, which is the same in every format.

    Stale results give way to others, so they count too, unless taken `as_written`.
    """
    stale = not as_written and any(summary.stale for summary in snapshot.segments.values())
    segments = sorted(snapshot.segments)
    return json_checksum([snapshot.manifest.to_data(), segments, snapshot.runs, stale])


@dataclass(frozen=True)
class Checksums:
    """`files` has each file's `fingerprint`, or in format 1 its bare checksum.

    `chunks` finds a chunk's key by a checksum of all that the chunk was built from.
    """

    source: str
    files: Mapping[str, str]
    notes: Sequence[str]
    chunks: Mapping[str, str]

    def encode(self) -> bytes:
        return json.dumps({**vars(self), "checksum": json_checksum(vars(self))}).encode()

    @classmethod
    def read(cls, folder: Folder) -> Self | None:
        """Return the list, or None if it is missing or damaged."""
        data = folder.read_json(CHECKSUMS, optional=True)
        if not isinstance(data, dict):
            return None
        if data.keys() == {"source", "files", "notes"} and isinstance(data["files"], dict):
            return cls(**data, chunks={})
        return cls(**data) if data.pop("checksum", None) == json_checksum(data) else None

    def matches(self, name: str, content: bytes) -> bool:
        return str(self.files.get(name)).rpartition(":")[2] == checksum(content)


class Inspector:
    """Tells which files of a cube on a local disk are intact, without reading all of them.

    A file is read if that is asked for, if it is not a chunk, or if it has been written to since
    the list was. Otherwise its size must do.
    """

    def __init__(self, folder: Folder, checksums: Checksums, cube: str = CUBE) -> None:
        self._root, self._checksums = os.fspath(folder.path / cube), checksums
        self._listed_at = 0
        with contextlib.suppress(OSError):
            self._listed_at = (folder.path / CHECKSUMS).stat().st_mtime_ns
        self._read: set[tuple[int, str]] = set()

    def path(self, name: str) -> str:
        return f"{self._root}/{name}"

    def is_intact(self, name: str, *, read: bool = False) -> bool:
        expected = self._checksums.files.get(name, "")
        try:
            status = os.stat(self.path(name))  # noqa: PTH116 (pathlib would double the time)
            unchanged = status.st_mtime_ns <= self._listed_at
            if unchanged and not read and _is_chunk(name):
                if expected.startswith(f"{status.st_size}:"):
                    return True
            elif status.st_ino and (status.st_ino, expected) in self._read:
                return True
            with open(self.path(name), "rb") as file:  # noqa: PTH123
                intact = self._checksums.matches(name, file.read())
        except OSError:
            return False
        if intact:
            self._read.add((status.st_ino, expected))
        return intact

    def has_its_labels(self) -> bool:
        """Whether the metadata and the coordinates are those that the list was made for."""
        return all(self.is_intact(name) for name in self._checksums.files if not _is_chunk(name))

    def is_whole(self, read: Collection[str] | None) -> bool:
        """Check every file, and read the chunks with some places along p, or with None all."""
        return all(
            self.is_intact(name, read=read is None or name.partition("/")[2].split(".")[0] in read)
            for name in self._checksums.files
        )


def _is_chunk(name: str) -> bool:
    variable, _, file = name.partition("/")
    return variable in VARIABLES and not file.startswith(".")
