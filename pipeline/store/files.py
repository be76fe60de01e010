"""Reading a store's files from a folder, a zip file or a URL."""

import contextlib
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from ...kernels.errors import InputError
from ..errors import RunError

MANIFEST = "arqcube.json"

_EXTRAS = {"s3": "s3", "s3a": "s3", "http": "http", "https": "http"}
_CONNECT_SECONDS = 30
_SILENCE_SECONDS = 60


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
        except (OSError, zipfile.BadZipFile, zlib.error) as error:
            raise UnreadableFile(f"it cannot be read: {error}") from error

    def names(self, folder: str = "") -> list[str]:
        try:
            return sorted(x.name for x in (self._root / folder if folder else self._root).iterdir())
        except (FileNotFoundError, NotADirectoryError, ValueError):
            return []
        except OSError as error:
            raise InputError(f"store {self._store} cannot be read: {error.strerror}") from error


class RemoteFiles:
    """The files below a URL, through fsspec. A fault of the network is never taken for damage."""

    def __init__(self, url: str, store: str) -> None:
        self._url, self._store = url, store
        self.protocol = url.partition(":")[0].lower()
        self._connect()

    def _connect(self, **options: Any) -> None:
        import fsspec

        try:
            if self.protocol in ("http", "https"):
                from aiohttp import ClientTimeout

                timeout = ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENCE_SECONDS)
                given = fsspec.config.conf.get(self.protocol, {}).get("client_kwargs", {})
                options["client_kwargs"] = {"timeout": timeout, "trust_env": True} | given
            self._system, root = fsspec.url_to_fs(self._url, use_listings_cache=False, **options)
        except ImportError as error:
            extra = _EXTRAS.get(self.protocol)
            advice = f"pip install 'arqcube[{extra}]'" if extra else str(error)
            raise InputError(f"store {self._store} needs one more package: {advice}") from error
        except ValueError as error:
            raise InputError(f"store {self._store} cannot be opened: {error}") from error
        self._root = root.rstrip("/")

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise
        except Exception as error:
            cause = without_password(str(error)) or type(error).__name__
            if isinstance(error, PermissionError) or getattr(error, "status", 0) in (401, 403):
                raise InputError(f"store {self._store} refuses access: {cause}") from error
            raise RunError(f"store {self._store} cannot be read: {cause}") from error

    def _call(self, method: str, path: str, **options: Any) -> Any:
        with self._explained():
            try:
                return getattr(self._system, method)(path, **options)
            except Exception as error:
                if type(error).__name__ != "NoCredentialsError":
                    raise
            self._connect(anon=True)  # a published bucket needs no account
            return getattr(self._system, method)(path, **options)

    def read(self, name: str) -> bytes:
        return bytes(self._call("cat_file", f"{self._root}/{name}"))

    def names(self, folder: str = "") -> list[str]:
        """Return no names where the server does not list its folders."""
        try:
            paths = self._call("ls", f"{self._root}/{folder}".rstrip("/") + "/", detail=False)
        except (FileNotFoundError, InputError):
            return []
        return sorted({PurePosixPath(path).name for path in paths})

    def archive(self) -> zipfile.ZipFile:
        """Open the URL itself as a zip file, of which only the parts that are read are fetched."""
        try:
            self._call("info", self._root)
        except FileNotFoundError:
            raise InputError(f"store {self._store} does not exist") from None
        with self._explained():
            return zipfile.ZipFile(self._system.open(self._root, block_size=1 << 18))


def whole_url(location: str) -> str:
    """Return a URL with the slashes that `Path` takes out."""
    return re.sub(
        r"^((?:\w+::)*(\w[\w+]*)):[/\\](?![/\\])",
        lambda found: found[1] + (":///" if found[2] == "file" else "://"),
        location,
    ).replace(os.sep, "/")


def without_password(text: str) -> str:
    return re.sub(r"(://[^/:@\s]*):[^/@\s]*@", r"\1@", text)


def inside_archive(archive: zipfile.ZipFile, store: str) -> LocalFiles | None:
    """Return the files of the one store in a zip file."""
    roots = [x.parent for x in map(PurePosixPath, archive.namelist()) if x.name == MANIFEST]
    if len(roots) != 1:
        return None
    return LocalFiles(zipfile.Path(archive, at=f"{roots[0]}/" if roots[0].name else ""), store)
