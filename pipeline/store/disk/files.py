"""Reading a store's files from a folder or a zip file."""

import os
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from ....kernels.errors import InputError
from ...errors import RunError

MANIFEST = "arqcube.json"


class UnreadableFile(Exception):
    """The file is there, but the disk or the archive cannot give its bytes."""


class LocalFiles:
    """The files below a folder, or below a folder in a zip file."""

    def __init__(self, root: Path | zipfile.Path, store: str) -> None:
        self._root, self._store = root, store

    def read(self, name: str) -> bytes:
        """Return a file's content, or raise `FileNotFoundError`."""
        try:
            return (self._root / name).read_bytes()
        except (FileNotFoundError, NotADirectoryError, KeyError):
            raise FileNotFoundError(name) from None
        except PermissionError as error:
            raise InputError(f"store {self._store}: no permission to read {name}") from error
        except RunError:
            raise
        except (OSError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise UnreadableFile(f"it cannot be read: {error}") from error

    def names(self, folder: str = "") -> list[str]:
        try:
            return sorted(x.name for x in (self._root / folder if folder else self._root).iterdir())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return []
        except OSError as error:
            raise InputError(f"store {self._store} cannot be read: {error.strerror}") from error


def whole_url(location: str) -> str:
    """Return a URL with the slashes that `Path` takes out."""
    return re.sub(
        r"^((?:\w+::)*(\w[\w+]*)):[/\\](?![/\\])",
        lambda found: found[1] + (":///" if found[2] == "file" else "://"),
        location,
    ).replace(os.sep, "/")


def inside_archive(archive: zipfile.ZipFile, store: str) -> LocalFiles | None:
    """Return the files of the one store in a zip file."""
    roots = [x.parent for x in map(PurePosixPath, archive.namelist()) if x.name == MANIFEST]
    if len(roots) != 1:
        return None
    return LocalFiles(zipfile.Path(archive, at=f"{roots[0]}/" if roots[0].name else ""), store)
