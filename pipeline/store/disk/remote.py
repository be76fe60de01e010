"""Reading a store's files at a URL. A fault of the network is never taken for damage.

A request that may succeed later is repeated, and then raises `RunError`. Only an answer that says
so counts as a missing file.
"""

import contextlib
import io
import re
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from email.utils import parsedate_to_datetime
from pathlib import PurePosixPath
from typing import IO, Any, TypeVar
from urllib.parse import unquote, urlsplit

from ....kernels.errors import InputError
from ....kernels.notices import working
from ...errors import RunError

Answer = TypeVar("Answer")

ATTEMPTS = 5
FIRST_WAIT_SECONDS = 0.5  # it doubles with each attempt
LONGEST_WAIT_SECONDS = 120.0  # that a server may ask for

_EXTRAS = {"s3": "s3", "s3a": "s3", "http": "http", "https": "http"}
_CONNECT_SECONDS = 30
_SILENCE_SECONDS = 60
_BLOCK_BYTES = 1 << 18
_ZIP_SIGNATURE = b"PK\x03\x04"
_MISSING = (404, 410)
_BUSY = (408, 425, 429)  # and every status from 500 on, except `_UNSUPPORTED`
_UNSUPPORTED = (501, 505)
_BOTO_NETWORK_ERRORS = ("EndpointConnectionError", "ConnectTimeoutError", "HTTPClientError")


class Refused(InputError):
    """The server has answered, and would answer the same again."""


class _SizeUnknown(RunError):
    """The server gives ranges of a file, but not its size. A zip file is read from its end."""


class _Interrupted(Exception):
    """Another attempt may succeed. `wait` is the seconds that the server has asked for."""

    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


def _is_busy(status: int) -> bool:
    return status in _BUSY or (status >= 500 and status not in _UNSUPPORTED)


def _may_pass(error: BaseException | None) -> bool:
    """s3fs raises a plain `OSError`, whose cause has the server's answer."""
    if error is None:
        return False
    if isinstance(error, _Interrupted | ConnectionError | TimeoutError):
        return True
    if any(kind.__name__ in _BOTO_NETWORK_ERRORS for kind in type(error).__mro__):
        return True
    if isinstance(answer := getattr(error, "response", None), dict):
        return _is_busy(answer.get("ResponseMetadata", {}).get("HTTPStatusCode", 0))
    return _may_pass(error.__cause__)


def without_secrets(text: str) -> str:
    """Return a text without the passwords and query strings of its URLs."""
    text = re.sub(r"(://[^/:@\s]*):[^/@\s]*@", r"\1@", text)
    return re.sub(r"(://[^?\s]*)\?[^\s'\"]*", r"\1", text)


def open_url(url: str, store: str) -> "RemoteFiles":
    """Return the files below a URL. `store` names it in messages."""
    web = url.lower().startswith(("http:", "https:"))
    return WebFiles(url, store) if web else RemoteFiles(url, store)


class RemoteFiles:
    """The files below a URL of any protocol that fsspec knows."""

    def __init__(self, url: str, store: str) -> None:
        self._url, self._store = url, store
        self._protocol = url.partition(":")[0].lower()
        self._connect()

    def _options(self) -> dict[str, Any]:
        return {}

    def _connect(self, **options: Any) -> None:
        import fsspec

        try:
            options |= self._options()
            self._system, root = fsspec.url_to_fs(self._url, use_listings_cache=False, **options)
        except ImportError as error:
            extra = _EXTRAS.get(self._protocol)
            advice = f"pip install 'arqcube[{extra}]'" if extra else str(error)
            raise InputError(f"store {self._store} needs one more package: {advice}") from error
        except ValueError as error:
            raise InputError(f"store {self._store} cannot be opened: {error}") from error
        self._root = root.rstrip("/")

    def _persistently(self, request: Callable[[], Answer]) -> Answer:
        attempt = 0
        while True:
            attempt += 1
            try:
                return request()
            except (FileNotFoundError, InputError, RunError):
                raise
            except Exception as error:
                cause = without_secrets(str(error)) or type(error).__name__
                if isinstance(error, PermissionError):
                    raise Refused(f"store {self._store} refuses access: {cause}") from error
                wait = max(FIRST_WAIT_SECONDS * 2 ** (attempt - 1), getattr(error, "wait", 0.0))
                fault = f"store {self._store} cannot be read: {cause}"
                if not _may_pass(error):
                    raise RunError(fault) from error
                if wait > LONGEST_WAIT_SECONDS:
                    raise RunError(f"{fault}. Its server asks to wait {wait:,.0f} s.") from error
                if attempt == ATTEMPTS:
                    raise RunError(f"{fault}, after {attempt} attempts") from error
            with contextlib.suppress(OSError, ValueError):
                print(f"The {fault}. Trying again in {wait:.3g} s.", file=sys.stderr, flush=True)
            time.sleep(wait)

    def _call(self, method: str, path: str, **options: Any) -> Any:
        def request() -> Any:
            try:
                return getattr(self._system, method)(path, **options)
            except Exception as error:
                if type(error).__name__ != "NoCredentialsError":
                    raise
            self._connect(anon=True)  # a published bucket needs no account
            return getattr(self._system, method)(path, **options)

        return self._persistently(request)

    def read(self, name: str) -> bytes:
        """Return a file's content, or raise `FileNotFoundError`."""
        return bytes(self._call("cat_file", f"{self._root}/{name}"))

    def names(self, folder: str = "") -> list[str]:
        """Return no names where the server does not list its folders."""
        try:
            paths = self._call("ls", f"{self._root}/{folder}".rstrip("/") + "/", detail=False)
        except (FileNotFoundError, Refused):
            return []
        return sorted({PurePosixPath(path).name for path in paths})

    def archive(self) -> zipfile.ZipFile | None:
        """Open the URL itself if it is a zip file. If possible, only what is read is fetched."""
        named = self._url.partition("?")[0].lower().endswith(".zip")
        try:
            file = self._open_whole(named)
        except FileNotFoundError:
            if named:
                raise InputError(f"store {self._store} does not exist") from None
            return None
        try:
            return zipfile.ZipFile(file) if file else None
        except zipfile.BadZipFile as error:
            if isinstance(error.__context__, RunError):  # zipfile hides any OSError
                raise error.__context__ from None
            raise InputError(f"store {self._store} is not a whole zip file") from None

    def _open_whole(self, named: bool) -> IO[bytes] | None:
        if not named or (found := self._call("info", self._root))["type"] == "directory":
            return None
        return self._by_ranges(
            found["size"],
            lambda start, end: self._call("cat_file", self._root, start=start, end=end),
        )

    def _by_ranges(self, size: int, fetch: Callable[[int, int], bytes]) -> IO[bytes]:
        def whole_range(start: int, end: int) -> bytes:
            with contextlib.suppress(FileNotFoundError):
                if len(content := fetch(start, end)) == end - start:
                    return content
            raise self._changed()

        return io.BufferedReader(_Ranges(size, whole_range), _BLOCK_BYTES)

    def _changed(self) -> RunError:
        return RunError(f"store {self._store} changed on its server while it was read: try again")


class WebFiles(RemoteFiles):
    """The files on a web server. The URL's query string goes with every request, as it is.

    fsspec gives the session, with the user's settings. Its own requests hide the status.
    """

    def _options(self) -> dict[str, Any]:
        import fsspec
        from aiohttp import ClientTimeout

        timeout = ClientTimeout(sock_connect=_CONNECT_SECONDS, sock_read=_SILENCE_SECONDS)
        given = fsspec.config.conf.get(self._protocol, {}).get("client_kwargs", {})
        return {"client_kwargs": {"timeout": timeout, "trust_env": True} | given}

    def _get(self, below: str, receive: Callable[[Any], Any], span: str | None = None) -> Any:
        """Return what the coroutine `receive` makes of a successful response."""
        import aiohttp
        from fsspec.asyn import sync
        from yarl import URL

        root, mark, query = self._url.partition("?")
        try:
            url = URL(f"{URL(root + below)}{mark}{query.replace(' ', '%20')}", encoded=True)
        except ValueError as error:
            raise InputError(f"store {self._store} cannot be opened: {error}") from None
        options = dict(self._system.kwargs)
        if span:
            ranged = {"Range": f"bytes={span}", "Accept-Encoding": "identity"}
            options["headers"] = options.get("headers", {}) | ranged

        async def request() -> Any:
            try:
                async with (await self._system.set_session()).get(url, **options) as response:
                    self._check(response)
                    return await receive(response)
            except aiohttp.ClientSSLError:
                raise
            except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError) as error:
                raise _Interrupted(str(error) or type(error).__name__) from error
            except TimeoutError as error:
                raise _Interrupted("its server does not answer") from error

        return self._persistently(lambda: sync(self._system.loop, request))

    def _check(self, response: Any) -> None:
        status, answer = response.status, f"HTTP {response.status} {response.reason or ''}".strip()
        if status in _MISSING:
            raise FileNotFoundError(answer)
        if _is_busy(status):
            raise _Interrupted(answer, _seconds_to_wait(response.headers.get("Retry-After", "")))
        if status >= 300:
            raise Refused(f"store {self._store} refuses access: {answer}")

    def read(self, name: str) -> bytes:
        try:
            return bytes(self._get(f"/{name}", _body))
        except Refused:
            # Many servers hide dotfiles. Only the cube has any, and the segments can stand in.
            if PurePosixPath(name).name.startswith("."):
                raise FileNotFoundError(name) from None
            raise

    def names(self, folder: str = "") -> list[str]:
        try:
            page = self._get(f"/{folder}".rstrip("/") + "/", _body).decode(errors="replace")
        except (FileNotFoundError, Refused):
            return []
        here = unquote(f"{urlsplit(self._url).path}/{folder}".rstrip("/"))
        links = re.findall(r"""(?i)href=["']?(?:\w+://[^/]*)?([^"'?#\s>]+)""", page)
        paths = (PurePosixPath(here or "/", unquote(link)) for link in links)
        return sorted({x.name for x in paths if x.parent == PurePosixPath(here or "/")} - {".."})

    def _open_whole(self, named: bool) -> IO[bytes] | None:
        """Go by the first bytes, since a link to a download need not end in `.zip`."""

        async def first_bytes(response: Any) -> IO[bytes] | None:
            start = b""
            while len(start) < len(_ZIP_SIGNATURE) and (more := await response.content.readany()):
                start += more
            if not start.startswith(_ZIP_SIGNATURE):
                return None
            if response.status != 206:
                return await _download(start, response)
            size = response.headers.get("Content-Range", "").rpartition("/")[2]
            if not size.isdecimal():
                raise _SizeUnknown
            return self._by_ranges(int(size), lambda start, end: self._range(start, end, int(size)))

        file: IO[bytes] | None
        try:
            with working(f"downloading {self._store}"):
                try:
                    file = self._get("", first_bytes, f"0-{len(_ZIP_SIGNATURE) - 1}")
                except _SizeUnknown:
                    file = self._get("", lambda response: _download(b"", response))
        except Refused:
            if named:
                raise
            return None
        found: IO[bytes] | None = file
        return found

    def _range(self, start: int, end: int, size: int) -> bytes:
        async def receive(response: Any) -> bytes:
            content = await _body(response)
            if response.status != 206:
                content = content[start:end]
            elif not response.headers.get("Content-Range", "").endswith((f"/{size}", "/*")):
                raise self._changed()
            if len(content) < end - start:
                raise _Interrupted("an answer was cut short")
            return content

        return bytes(self._get("", receive, f"{start}-{end - 1}"))


async def _body(response: Any) -> bytes:
    return bytes(await response.read())


async def _download(start: bytes, response: Any) -> IO[bytes]:
    """Keep a zip file on the disk, for a server that gives no ranges."""
    with contextlib.ExitStack() as stack:
        file = stack.enter_context(tempfile.TemporaryFile())
        file.write(start)
        async for block in response.content.iter_chunked(_BLOCK_BYTES):
            file.write(block)
        stack.pop_all()
    return file


def _seconds_to_wait(header: str) -> float:
    """Read `Retry-After`, which is a number of seconds or a date."""
    if header.strip().isdecimal():
        return float(header)
    try:
        return parsedate_to_datetime(header).timestamp() - time.time()
    except ValueError:
        return 0.0


class _Ranges(io.RawIOBase):
    """A file whose bytes are fetched when they are read."""

    def __init__(self, size: int, fetch: Callable[[int, int], bytes]) -> None:
        self._size, self._fetch, self._at = size, fetch, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        place = offset + (0, self._at, self._size)[whence]
        if place < 0:
            raise OSError("a place before the start of the file")
        self._at = place
        return place

    def readall(self) -> bytes:
        return self.read(max(self._size - self._at, 0))

    def readinto(self, buffer: Any) -> int:
        count = max(min(len(buffer), self._size - self._at), 0)
        if count:
            buffer[:count] = self._fetch(self._at, self._at + count)
            self._at += count
        return count
