"""Compiled kernels on disk. This is built on numba's internals, so `jit.py` can do without it."""

import contextlib
import functools
import gc
import hashlib
import pickle
import re
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core import caching, serialize, sigutils

from . import shipped
from .claims import claiming
from .events import Event, happening

_DIGEST_BYTES = 32
_VERSIONS = f"{numba.__version__} {llvmlite.__version__} {sys.implementation.cache_tag}"
_RELATIVE_IMPORT = re.compile(r"from (\.+)([\w.]*) import (\([^)]*\)|.*)")


@functools.cache
def _source(file: Path) -> tuple[bytes, list[Path]]:
    """Return a module's digest, and the files of the modules that it imports relatively."""
    text, files = file.read_bytes(), []
    for dots, module, names in _RELATIVE_IMPORT.findall(text.decode()):
        base = file.parents[len(dots) - 1].joinpath(*module.split("."))
        if (plain := Path(f"{base}.py")).is_file():
            files.append(plain)
        else:
            inside = (base / f"{name}.py" for name in ("__init__", *re.findall(r"\w+", names)))
            files.extend(filter(Path.is_file, inside))
    return hashlib.sha256(text).digest(), files


@functools.cache
def _stamp(file: Path) -> bytes:
    """Return a digest of all the code that a kernel in a file can call."""
    files = [file]
    for known in files:
        files.extend(x for x in dict.fromkeys(_source(known)[1]) if x not in files)
    return hashlib.sha256(_VERSIONS.encode() + b"".join(_source(x)[0] for x in files)).digest()


class _Nowhere:
    """Stands in for a cache folder where none can be written to, so that shipped code loads."""

    def __init__(self, file: str) -> None:
        self._folder = Path(file).parent / "__pycache__"

    @classmethod
    def from_function(cls, function: Any, file: str) -> "_Nowhere":
        return cls(file)

    def get_cache_path(self) -> str:
        return str(self._folder)

    def ensure_cache_path(self) -> None:
        raise PermissionError(self._folder)

    def get_source_stamp(self) -> None:
        """The files have a stamp of our own."""

    def get_disambiguator(self) -> str:
        return ""


class _Results(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _Nowhere)


def _with_room_for_frames(compile: Callable[[Any], Any], signature: Any) -> Any:
    """CPython keeps frames in blocks of 16 kB, and maps a new one for each call across an edge.

    Where the compiler's inner loops happen to lie on an edge, that takes a fifth of its time. This
    frame claims just over half of a block of 1 MB, and leaves the rest to the frames below it.
    """
    return compile(signature)


_with_room_for_frames.__code__ = _with_room_for_frames.__code__.replace(co_stacksize=1 << 16)


class Cache(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache, but safe against edits to callees, racing workers and full disks."""

    _impl_class = _Results

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CacheFiles(Path(self.cache_path), function)
        self._function = function

    def compile_once(self, compiled: Any, compile: Callable[[Any], Any], signature: Any) -> Any:
        """Call `compile`, after any other process that is compiling the same has finished."""
        types = tuple(sigutils.normalize_signature(signature)[0])
        if types in compiled.overloads:
            return compile(signature)
        during = functools.partial(happening, function=self._function, types=types)
        with during(Event.NEEDED), contextlib.ExitStack() as stack:
            key = None
            with contextlib.suppress(Exception):  # numba's internals differ
                key = self._index_key(signature, compiled.targetctx.codegen())
            if key is not None and not self._cache_file.holds(key):
                shipped.explain_compiling()
                claim = self._cache_file.claim(key)
                stack.enter_context(claiming(claim, lambda: during(Event.WAITING)))
                if not self._cache_file.holds(key):
                    stack.enter_context(during(Event.COMPILING))
                    if gc.isenabled():  # searching the compiler's many objects takes a fifth
                        stack.callback(gc.enable)
                        gc.disable()
            return _with_room_for_frames(compile, signature)

    def holds(self, compiled: Any, types: tuple[Any, ...]) -> bool:
        """Whether the disk has a kernel for arguments of these types."""
        return bool(self._cache_file.holds(self._index_key(types, compiled.targetctx.codegen())))

    def holds_any(self) -> bool:
        """Whether the disk has this kernel for some signature, from today's sources."""
        return bool(self._cache_file.holds_any())

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # whatever went wrong, compiling again is right
            return super().load_overload(signature, context)

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, data)


class _CacheFiles:
    """One checksummed file for each signature, stamped with the sources that it depends on.

    The files of this processor come first, and then those that the wheel has brought.
    """

    def __init__(self, folder: Path, function: Any) -> None:
        self._stem = folder / f"{Path(function.__code__.co_filename).stem}.{function.__name__}"
        self._module = function.__module__
        self._stamp = _stamp(Path(function.__code__.co_filename))

    def _path(self, key: Any) -> Path:
        """A name holds no path, so it is the same wherever the package is installed."""
        signature, processor = key[:2]
        content = repr((self._module, signature, processor, _VERSIONS))
        return Path(f"{self._stem}.{hashlib.sha256(content.encode()).hexdigest()[:16]}.nbc")

    def _find(self, key: Any) -> bytes | None:
        payload = self._payload(self._path(key))
        if payload is None and (target := shipped.usable_target()):
            name = self._path((key[0], (target.triple, target.processor, target.features))).name
            return self._payload(shipped.FOLDER / name)
        return payload

    def _checksum(self, payload: bytes) -> bytes:
        return hashlib.sha256(self._stamp + payload).digest()

    def _payload(self, path: Path) -> bytes | None:
        try:
            content = path.read_bytes()
        except OSError:
            return None
        checksum, payload = content[:_DIGEST_BYTES], content[_DIGEST_BYTES:]
        return payload if checksum == self._checksum(payload) else None

    def holds(self, key: Any) -> bool:
        return self._find(key) is not None

    def holds_any(self) -> bool:
        folders = [self._stem.parent, *([shipped.FOLDER] if shipped.usable_target() else [])]
        paths = (path for folder in folders for path in folder.glob(f"{self._stem.name}.*.nbc"))
        return any(map(self._payload, paths))

    def claim(self, key: Any) -> Path:
        return self._path(key).with_suffix(".claim")

    def load(self, key: Any) -> Any:
        payload = self._find(key)
        return None if payload is None else pickle.loads(payload)

    def save(self, key: Any, data: Any) -> None:
        payload, draft = serialize.dumps(data), Path(f"{self._stem}.{uuid.uuid4().hex}.tmp")
        try:
            draft.write_bytes(self._checksum(payload) + payload)
            draft.replace(self._path(key))
        finally:
            draft.unlink(missing_ok=True)

    def flush(self) -> None:
        for path in self._stem.parent.glob(f"{self._stem.name}.*.nbc"):
            path.unlink(missing_ok=True)
