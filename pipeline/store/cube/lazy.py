"""The cube's variables as Dask arrays that are pinned to the store as it was opened.

They read the chunks of `cube.zarr`, and compare each with the checksum that it had then. Where the
cube is missing or behind, they read the segments, which never change.
"""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from typing import Any

import dask.array
import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.core.buffer.cpu import Buffer
from zarr.storage import MemoryStore

from ...errors import RunError
from ..disk.files import UnreadableFile
from ..disk.folder import CUBE, Folder
from ..reading.shown import as_shown
from .checksums import Checksums, source_of
from .layout import Box, CubeLayout

_FETCH_THREADS = 16


def lazy_variables(layout: CubeLayout) -> dict[str, Any]:
    snapshot = layout.contents.snapshot
    checksums, source = Checksums.read(snapshot.folder), source_of(snapshot)
    # Dask narrows a task to the slice that is wanted, but not always, and a download is costly.
    blocks = layout.chunks if snapshot.folder.url else layout.slab
    variables = {}
    for name in layout.variables:
        array: _Variable = _FromSegments(layout, name)
        if checksums and checksums.source == source and f"{name}/.zarray" in checksums.files:
            array = _FromChunks.opened(layout, name, checksums) or array
        variables[name] = dask.array.from_array(
            array,
            chunks=layout.shape_of(name, blocks),
            name=f"{name}-{source}-{type(array).__name__}-{hash(snapshot.folder.name):x}",
            meta=np.empty((0,) * array.ndim, array.dtype),
        )
    return variables


class _Variable:
    """What Dask needs of an array: NumPy's indexing, which here reads the box around the index."""

    def __init__(self, layout: CubeLayout, name: str) -> None:
        self.shape, self.dtype = layout.shape_of(name), layout.type_of(name)
        self.ndim, self._name = len(self.shape), name

    def __getitem__(self, key: tuple[Any, ...]) -> NDArray[Any]:
        box: list[slice] = []
        within: list[Any] = []
        for side in key:
            if side is None:
                within.append(None)
                continue
            at = np.arange(self.shape[len(box)])[side]
            if not at.size:
                return np.array(np.broadcast_to(np.empty((), self.dtype), self.shape)[key])
            box.append(slice(int(at.min()), int(at.max()) + 1))
            within.append(
                slice(None, None, side.step) if isinstance(side, slice) else at - at.min()
            )
        box += [slice(0, length) for length in self.shape[len(box) :]]
        return self._read(tuple(box))[(*within, ...)]

    def _read(self, box: Box) -> NDArray[Any]:
        raise NotImplementedError


class _FromChunks(_Variable):
    def __init__(self, layout: CubeLayout, name: str, checksums: Checksums) -> None:
        super().__init__(layout, name)
        self._folder: Folder = layout.contents.snapshot.folder
        own = {file: x for file, x in checksums.files.items() if file.startswith(f"{name}/")}
        self._checksums = Checksums(checksums.source, own, (), {})
        self._metadata = self._fetch(".zarray")

    @classmethod
    def opened(cls, layout: CubeLayout, name: str, checksums: Checksums) -> "_FromChunks | None":
        """Return None if the cube lacks the variable as a whole."""
        try:
            array = cls(layout, name, checksums)
        except RunError:
            return None
        return array if tuple(json.loads(array._metadata)["shape"]) == array.shape else None

    def _fetch(self, file: str) -> bytes:
        name = f"{self._name}/{file}"
        try:
            content = self._folder.read(f"{CUBE}/{name}", optional=file == ".zarray")
        except (FileNotFoundError, UnreadableFile):
            content = b""
        if self._checksums.matches(name, content):
            return content
        now = Checksums.read(self._folder)
        if now is None or now.source != self._checksums.source:
            raise RunError(
                f"the cube of store {self._folder.name} was replaced by a later run after it was "
                "opened: open it again"
            )
        raise RunError(
            f"chunk {name} of the cube of store {self._folder.name} is "
            f"{'damaged' if content else 'missing'}. No result is lost: open_table reads them all, "
            "and open_cube without lazy, or running the study again, mends the cube."
        )

    def _read(self, box: Box) -> NDArray[Any]:
        steps = json.loads(self._metadata)["chunks"]
        places = (
            range(side.start // step, math.ceil(side.stop / step))
            for side, step in zip(box, steps, strict=True)
        )
        keys = [".".join(map(str, place)) for place in product(*places)]
        with ThreadPoolExecutor(_FETCH_THREADS if self._folder.url else 1) as pool:
            files = dict(zip(keys, pool.map(self._fetch, keys), strict=True))
        files[".zarray"] = self._metadata
        store = MemoryStore({key: Buffer.from_bytes(x) for key, x in files.items()}, read_only=True)
        return np.asarray(zarr.open_array(store, mode="r", zarr_format=2)[box], dtype=self.dtype)


class _FromSegments(_Variable):
    def __init__(self, layout: CubeLayout, name: str) -> None:
        super().__init__(layout, name)
        self._layout, self._known = layout, set(layout.contents.snapshot.damaged)

    def _read(self, box: Box) -> NDArray[Any]:
        cube, snapshot = len(self._layout.dims), self._layout.contents.snapshot
        values = self._layout.read(box[:cube], only=[self._name])[self._name]
        for name in snapshot.damaged.keys() - self._known:
            raise RunError(
                f"segment {name} of store {snapshot.folder.name} is damaged "
                f"({snapshot.damaged[name]}): run the study again to recompute its cells"
            )
        return as_shown(self._name, values[..., box[cube]] if len(box) > cube else values)
