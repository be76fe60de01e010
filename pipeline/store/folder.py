"""A store's folder: finding it, reading a consistent view of it, and locking it."""

import contextlib
import json
import os
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

from ...kernels.errors import InputError
from . import segments
from .durable import DRAFT_SUFFIX
from .manifest import Manifest
from .results import Results, concatenate

MANIFEST = "arqcube.json"
LOCK = "arqcube.lock"
SEGMENTS = "segments"
RUNS = "runs"
DAMAGED = "damaged"
CUBE = "cube.zarr"

Location = str | os.PathLike[str]

# What a folder can hold and still count as empty.
_LITTER = {LOCK, ".DS_Store", "Thumbs.db", "desktop.ini", "lost+found", ".gitkeep"}


@dataclass(frozen=True)
class Snapshot:
    """A store at one moment. `damaged` says what is wrong with each segment that was left out."""

    manifest: Manifest
    runs: dict[str, dict[str, Any]]
    segments: frozenset[str]
    damaged: dict[str, str]
    results: Results


class Folder:
    """A store, or the place for one. Reading takes no lock and writes nothing."""

    def __init__(self, location: Location) -> None:
        if not isinstance(location, str | os.PathLike) or not os.fspath(location):
            raise InputError(f"store must be the path of a folder, not {location!r}")
        path = Path(os.path.expanduser(location))  # noqa: PTH111 (pathlib raises on ~unknown)
        if path.name == CUBE and (path.parent / MANIFEST).exists():
            path = path.parent
        self.path = path
        self._root: Path | zipfile.Path = _inside_archive(path) or path

    def _names(self, folder: str = "") -> list[str]:
        place = self._root / folder if folder else self._root
        try:
            return sorted(entry.name for entry in place.iterdir())
        except (FileNotFoundError, NotADirectoryError):
            return []
        except OSError as error:
            raise InputError(f"store {self.path} cannot be read: {error.strerror}") from error

    def _json(self, name: str) -> object:
        try:
            return json.loads((self._root / name).read_bytes())
        except (FileNotFoundError, KeyError, ValueError, zipfile.BadZipFile, zlib.error):
            return None
        except OSError as error:
            raise InputError(f"store {self.path}: cannot read {name}: {error.strerror}") from error

    def runs(self) -> dict[str, dict[str, Any]]:
        """Return the records of the runs, oldest first."""
        names = [name for name in self._names(RUNS) if name.endswith(".json")]
        records = {name: self._json(f"{RUNS}/{name}") for name in names}
        return {name: record for name, record in records.items() if isinstance(record, dict)}

    def manifest_file(self) -> Manifest | None:
        return Manifest.from_data(self._json(MANIFEST), self.path)

    def manifest(self) -> Manifest | None:
        """Return the manifest, or None where a store can be made. Refuse any other place."""
        if isinstance(self._root, Path) and os.path.isfile(self.path):  # noqa: PTH113
            raise InputError(f"store {self.path} is a file, not an arqcube store")
        names = [n for n in self._names() if n not in _LITTER and not n.endswith(DRAFT_SUFFIX)]
        if not names:
            return None
        if manifest := self.manifest_file():
            return manifest
        for record in reversed(self.runs().values()):
            if manifest := Manifest.from_data(record.get("manifest"), self.path):
                return manifest
        if MANIFEST in names:
            raise InputError(f"store {self.path}: {MANIFEST} is damaged, or is not arqcube's")
        stores = [name for name in names[:100] if MANIFEST in self._names_quietly(name)]
        raise InputError(
            f"store {self.path} is not an arqcube store, and it is not empty (it holds "
            f"{names[0]})." + (f" Did you mean {self.path / stores[0]}?" if stores else "")
        )

    def _names_quietly(self, folder: str) -> list[str]:
        try:
            return self._names(folder)
        except (InputError, ValueError):
            return []

    def existing_manifest(self) -> Manifest:
        manifest = self.manifest()
        if manifest is None:
            raise InputError(f"store {self.path} does not exist, or is empty: run a study first")
        return manifest

    def segment_names(self) -> list[str]:
        return [name for name in self._names(SEGMENTS) if segments.NAME.fullmatch(name)]

    def read_segment(self, name: str, manifest: Manifest) -> Results:
        try:
            content = (self._root / SEGMENTS / name).read_bytes()
        except FileNotFoundError:
            raise
        except PermissionError as error:
            raise InputError(f"store {self.path}: no permission to read {name}") from error
        except (OSError, zipfile.BadZipFile, zlib.error) as error:
            raise segments.DamagedSegment(f"it cannot be read: {error}") from error
        return segments.decode(name, content, manifest.fixed)

    def snapshot(self, earlier: Snapshot | None = None) -> Snapshot:
        """Read the store. What an `earlier` snapshot holds is not read again."""
        manifest = self.existing_manifest()
        parts = [earlier.results] if earlier else []
        read = set(earlier.segments) if earlier else set()
        seen, damaged = set(read), {}
        # Compaction adds a segment before it removes any, so listing again finds what moved.
        while unseen := sorted((listed := set(self.segment_names())) - seen):
            for name in unseen:
                try:
                    parts.append(self.read_segment(name, manifest))
                    read.add(name)
                except FileNotFoundError:
                    pass
                except segments.DamagedSegment as error:
                    damaged[name] = str(error)
            seen.update(unseen)
        results = parts[0] if earlier and len(parts) == 1 else concatenate(parts)
        # Labels are written before their results, so they are read after them.
        manifest = self.existing_manifest()
        return Snapshot(manifest, self.runs(), frozenset(read & listed), damaged, results)

    @property
    def writable(self) -> bool:
        """Whether the folder, or the nearest one above it that exists, takes new files."""
        place = self.path.absolute()
        nearest = next(p for p in (place, *place.parents) if os.path.lexists(p))
        return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)

    @contextlib.contextmanager
    def locked(self, *, wait: bool = True) -> Iterator[None]:
        """Hold the writers' lock, which dies with its process. Not waiting raises an OSError."""
        from filelock import FileLock

        # Opened for all, so that a second user can lock a store whose folder they may write.
        lock = self.path / LOCK
        with contextlib.suppress(OSError):
            lock.touch(exist_ok=False)
            lock.chmod(0o666)
        with FileLock(lock, timeout=-1 if wait else 0):
            yield


def _inside_archive(path: Path) -> zipfile.Path | None:
    """Return the one store in a zip file, if that is what `path` is."""
    if not zipfile.is_zipfile(path):
        return None
    names = map(PurePosixPath, zipfile.ZipFile(path).namelist())
    roots = [name.parent for name in names if name.name == MANIFEST]
    if len(roots) != 1:
        return None
    return zipfile.Path(path, at=f"{roots[0]}/" if roots[0].name else "")
