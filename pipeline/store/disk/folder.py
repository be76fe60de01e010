"""A store's folder: finding it, and telling it from any other place."""

import contextlib
import json
import os
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ....kernels.errors import InputError
from ....kernels.files import DRAFT_SUFFIX, is_url
from ...errors import RunError
from ..rows import segments
from ..rows.index import Index, decode_index
from ..rows.results import Results
from .files import MANIFEST, LocalFiles, UnreadableFile, inside_archive, whole_url
from .manifest import Manifest
from .remote import Refused, RemoteFiles, open_url, without_secrets

LOCK = "arqcube.lock"
INDEX = "index.json"
SEGMENTS = "segments"
MERGED = "merged"
RUNS = "runs"
DAMAGED = "damaged"
CUBE = "cube.zarr"
ACTIVE = "active"
CENSUS = "census.json"
DROPPED = "dropped"
LAST_DROP = "drop.json"
RETIRED = "retired.json"

_DOWNLOADS = 4

Location = str | os.PathLike[str]

# What a folder can hold and still count as empty, beside locks and drafts.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini", "lost+found", ".gitkeep"}


class StoreChanged(RunError):
    """A later run has replaced files that a reader was counting on."""


class Folder:
    """A store, or the place for one. Reading takes no lock and writes nothing.

    `name` is for messages. `path` is where a store that is not a URL lies.
    """

    def __init__(self, location: Location) -> None:
        if not isinstance(location, str | os.PathLike) or not os.fspath(location):
            raise InputError(f"store must be the path of a folder, not {location!r}")
        self.url = is_url(location)
        self.files: LocalFiles | RemoteFiles
        if self.url:
            root, mark, query = whole_url(os.fspath(location)).partition("?")
            root = root.rstrip("/").removesuffix(f"/{CUBE}")
            self._location = root + mark + query.partition("#")[0]
            self.name, self.path = without_secrets(root), Path(os.devnull)
            self.files = open_url(self._location, self.name)
            if archive := self.files.archive():
                if not (inside := inside_archive(archive, self.name)):
                    raise InputError(f"store {self.name} must hold exactly one arqcube store")
                self.files = inside
            return
        path = Path(os.path.expanduser(location))  # noqa: PTH111 (pathlib raises on ~unknown)
        if path.name == CUBE and (path.parent / MANIFEST).exists():
            path = path.parent
        self.path, self.name, self._location = path, str(path), str(path.absolute())
        packed = zipfile.is_zipfile(path) and inside_archive(zipfile.ZipFile(path), self.name)
        self.files = packed or LocalFiles(path.absolute(), self.name)

    def __reduce__(self) -> tuple[type, tuple[str]]:
        """Another process has another working folder, and opens its own connections."""
        return Folder, (self._location,)

    @property
    def writable(self) -> bool:
        """Whether the folder, or the nearest one above it that exists, takes new files."""
        place = self.path.absolute()
        nearest = next(p for p in (place, *place.parents) if os.path.lexists(p))
        return not self.url and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)

    def read(self, name: str, *, optional: bool = False) -> bytes:
        """Return a file's content, or raise `FileNotFoundError`.

        A bucket that may not be listed refuses a file that it lacks. For an `optional` file that
        counts as its absence, unless the server lists it.
        """
        try:
            return self.files.read(name)
        except Refused:
            place, _, file = name.rpartition("/")
            if optional and file not in self.files.names(place):
                raise FileNotFoundError(name) from None
            raise

    def read_json(self, name: str, *, optional: bool = False) -> Any:
        """Return a file's data, or None if it is missing or damaged."""
        try:
            return json.loads(self.read(name, optional=optional))
        except InputError:
            raise
        except (FileNotFoundError, UnreadableFile, ValueError):
            return None

    def run_names(self) -> list[str]:
        return [name for name in self.files.names(RUNS) if name.endswith(".json")]

    def runs(self, names: Iterable[str]) -> dict[str, dict[str, Any]]:
        """Return those records of runs that can be read."""
        records = {name: self.read_json(f"{RUNS}/{name}") for name in names}
        return {name: record for name, record in records.items() if isinstance(record, dict)}

    def manifest_file(self) -> Manifest | None:
        return Manifest.from_data(self.read_json(MANIFEST), self.name)

    def manifest(self) -> Manifest | None:
        """Return the manifest, or None where a store can be made. Refuse any other place."""
        if manifest := self.manifest_file():
            return manifest
        names = [
            name
            for name in self.files.names()
            if name not in _LITTER and not name.startswith(LOCK) and not name.endswith(DRAFT_SUFFIX)
        ]
        if not names:
            if os.path.isfile(self.path):  # noqa: PTH113 (Path's raises on a long name)
                raise InputError(f"store {self.name} is a file, not an arqcube store")
            return None
        # Another run may have made the store just now.
        copies = (
            record.get("manifest") for record in reversed(self.runs(self.run_names()).values())
        )
        for data in (self.read_json(MANIFEST), *copies):
            if manifest := Manifest.from_data(data, self.name):
                return manifest
        if MANIFEST in names:
            raise InputError(f"store {self.name}: {MANIFEST} is damaged, or is not arqcube's")
        stores = [name for name in names[: 10 if self.url else 100] if self._is_store(name)]
        raise InputError(
            f"store {self.name} is not an arqcube store, and it is not empty (it holds "
            f"{names[0]})." + (f" Did you mean {self.name}/{stores[0]}?" if stores else "")
        )

    def _is_store(self, name: str) -> bool:
        try:
            return MANIFEST in self.files.names(name)
        except InputError:
            return False

    def existing_manifest(self) -> Manifest:
        manifest = self.manifest()
        if manifest is None:
            advice = f"it has no {MANIFEST}" if self.url else "run a study first"
            raise InputError(f"store {self.name} does not exist, or is empty: {advice}")
        return manifest

    def index(self) -> Index | None:
        try:
            return decode_index(self.read(INDEX, optional=True))
        except (FileNotFoundError, UnreadableFile):
            return None

    def segment_names(self) -> list[str]:
        return [name for name in self.files.names(SEGMENTS) if segments.NAME.fullmatch(name)]

    def _decode(self, path: str, name: str, manifest: Manifest) -> Results:
        """A download may be cut short without a sign, so damage must show twice alike."""
        before = None
        for _ in range(_DOWNLOADS):
            content = self.files.read(path)
            try:
                return segments.decode(name, content, manifest.fixed)
            except segments.DamagedSegment:
                if not self.url or content == before:
                    raise
            before = content
        raise RunError(f"store {self.name} cannot be read: {path} arrives different each time")

    def read_segment(self, name: str, manifest: Manifest) -> Results:
        """Return a segment's rows, or raise `DamagedSegment` or `StoreChanged`."""
        for place in (SEGMENTS, MERGED):
            try:
                return self._decode(f"{place}/{name}", name, manifest)
            except FileNotFoundError:
                continue
            except UnreadableFile as error:
                raise segments.DamagedSegment(str(error)) from error
        # A writer takes a segment out of the index before it removes the file.
        if (index := self.index()) and name in index.segments:
            raise segments.DamagedSegment("it is missing")
        raise StoreChanged(
            f"store {self.name} was rearranged by a later run while it was being read. Nothing "
            "is lost: open it again."
        )


def refuse_url(store: Location) -> None:
    """Refuse a URL as the place to write to, without contacting it."""
    if isinstance(store, str | os.PathLike) and is_url(store):
        url = without_secrets(whole_url(os.fspath(store)))
        raise InputError(
            f"store {url} is a URL, which can be read but not written to. Run into a local "
            "folder, and then copy that folder there, for example with `aws s3 sync` or `rsync`."
        )


@contextlib.contextmanager
def writing_to(folder: Folder) -> Iterator[None]:
    """Turn a failed write into a message that says where, why and what to do."""
    try:
        yield
    except RunError:
        raise
    except OSError as error:
        raise RunError(
            f"cannot write to the store {folder.name}: {error.strerror or error}. What was saved "
            "before is safe: mend this and run again to finish."
        ) from error
