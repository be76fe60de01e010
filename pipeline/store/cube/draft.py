"""A cube's folder while it is being written."""

import os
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

    def sync(self) -> None:
        # A disk commits the syncs that wait at one time together.
        with ThreadPoolExecutor(_SYNC_THREADS) as pool:
            list(pool.map(sync_file, self._written))
            list(pool.map(sync_folder, {path.parent for path in self._written}))
