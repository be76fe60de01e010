"""A cube's folder while it is being written."""

import math
import os
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from ....kernels.files import sync_file, sync_folder
from .checksums import fingerprint

_SYNC_THREADS = 8


class Draft:
    """`files` has each file's fingerprint, and `originals` a sound file for each fingerprint.

    `encoded` has the fingerprint of the file that some numbers were encoded to.
    """

    def __init__(self, root: Path) -> None:
        self._root, self._prefix = root, f"{root}/"
        self.files: dict[str, str] = {}
        self.originals: dict[str, str] = {}
        self.encoded: dict[object, str] = {}
        self._written: list[Path] = []
        root.mkdir()

    def write(self, name: str, content: bytes) -> str:
        path = self._root / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content)
        self._written.append(path)
        self.files[name] = fingerprint(content)
        self.originals[self.files[name]] = self._prefix + name
        return self.files[name]

    def repeat(self, name: str, known: str) -> None:
        """Add a file with a known fingerprint, as a hard link if possible."""
        try:
            os.link(self.originals[known], self._prefix + name)
        except OSError:  # the disk has no links, or the file has too many, or is another user's
            self.write(name, Path(self.originals[known]).read_bytes())
        self.files[name] = known

    def date_changes(self, old_root: Path, old_files: Mapping[str, str]) -> None:
        """Give the present time to each link whose name had another content or a later time.

        Tools such as `aws s3 sync` skip a file of the same size that is no newer than their copy,
        and a hard link keeps the time at which its content was first written under any name.
        """
        written, touched = set(map(os.fspath, self._written)), set()
        for name, content in self.files.items():
            if (path := self._prefix + name) in written:
                continue
            link = os.stat(path)  # noqa: PTH116 (pathlib would double the time)
            if link.st_ino and link.st_ino in touched:
                continue
            if old_files.get(name) == content and _time(f"{old_root}/{name}") <= link.st_mtime_ns:
                continue
            try:
                os.utime(path)
                touched.add(link.st_ino)
            except OSError:  # the file is another user's
                data = Path(path).read_bytes()
                Path(path).unlink()
                self.write(name, data)

    def sync(self) -> None:
        # A disk commits the syncs that wait at one time together.
        with ThreadPoolExecutor(_SYNC_THREADS) as pool:
            list(pool.map(sync_file, self._written))
            list(pool.map(sync_folder, {path.parent for path in self._written}))


def _time(path: str) -> float:
    try:
        return os.stat(path).st_mtime_ns  # noqa: PTH116
    except OSError:
        return math.inf
