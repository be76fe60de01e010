"""The cube's files, as the zarr library writes them.

Zarr writes into memory, and the caller puts the bytes on the disk, because zarr never syncs a file
and keeps no checksums. The group is in Zarr format 2, whose strings and consolidated metadata are
standard, so that xarray opens it without a warning.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from numpy.typing import NDArray
from zarr.storage import MemoryStore

from ....analysis.results.schema import KEY_COORDINATES, VARIABLES, description
from ..reading.shown import as_shown, cube_coordinates, dims_of
from .layout import Box, CubeLayout


class Encoder:
    """`labels` holds the files of the metadata and the coordinates."""

    def __init__(self, layout: CubeLayout) -> None:
        self._files: dict[str, Any] = {}
        self._store = MemoryStore(self._files)
        keys = " ".join(name for name in KEY_COORDINATES if name in layout.contents.axes)
        attrs = layout.contents.attrs | {"coordinates": keys}
        self._group = zarr.create_group(self._store, zarr_format=2, attributes=attrs)
        coordinates = cube_coordinates(layout.contents.axes | layout.extras.coordinates)
        for name, (dims, values) in coordinates.items():
            array = self._create(name, dims, values.shape, (max(len(values), 1),), values.dtype)
            if len(values):
                array[:] = values
        self._arrays = {
            name: self._create(
                name,
                dims_of(name, layout.dims),
                layout.shape_of(name),
                layout.shape_of(name, layout.chunks),
                layout.type_of(name),
            )
            for name in layout.variables
        }
        zarr.consolidate_metadata(self._store, zarr_format=2)
        self.labels = {name: self._files[name].to_bytes() for name in sorted(self._files)}

    def _create(
        self,
        name: str,
        dims: tuple[str, ...],
        shape: tuple[int, ...],
        chunks: tuple[int, ...],
        dtype: np.dtype[Any],
    ) -> Any:
        return self._group.create_array(
            name,
            shape=shape,
            chunks=chunks,
            dtype=str if dtype.kind == "O" else dtype,
            compressors=Blosc(cname="lz4", clevel=5),
            fill_value=np.nan if dtype.kind == "f" and name in VARIABLES else None,
            attributes={"_ARRAY_DIMENSIONS": list(dims), "long_name": description(name)},
            config={"write_empty_chunks": True},
        )

    def chunks(self, name: str, chunks: Iterable[tuple[Box, NDArray[Any]]]) -> dict[str, bytes]:
        """Return the files of some chunks along p, given with codes for a variable's words."""
        # Zarr takes half the time for neighbours that it gets together.
        runs: list[list[tuple[Box, NDArray[Any]]]] = []
        for box, values in sorted(chunks, key=lambda chunk: chunk[0][0].start):
            if not runs or runs[-1][-1][0][0].stop != box[0].start:
                runs.append([])
            runs[-1].append((box, values))
        for run in runs:
            first, last = run[0][0], run[-1][0]
            joined = as_shown(name, np.concatenate([values for _, values in run]))
            self._arrays[name][(slice(first[0].start, last[0].stop), *first[1:])] = joined
        written = self._files.keys() - self.labels.keys()
        return {file: self._files.pop(file).to_bytes() for file in written}
