"""The cube's files, as the zarr library writes them.

Zarr writes into memory, and the caller puts the bytes on the disk, because zarr never syncs a file
and keeps no checksums. The group is in Zarr format 2, whose strings and consolidated metadata are
standard, so that xarray opens it without a warning.
"""

from typing import Any

import numpy as np
import zarr
from numcodecs import Blosc
from numpy.typing import NDArray
from zarr.storage import MemoryStore

from ....analysis.results.schema import VARIABLES, description
from ..cell_table import cube_coordinates, dims_of
from .layout import Box, CubeLayout, chunk_file, chunk_key


class Encoder:
    def __init__(self, layout: CubeLayout) -> None:
        self._layout = layout
        self._files: dict[str, Any] = {}
        self._store = MemoryStore(self._files)
        attrs = layout.contents.attrs | {"coordinates": "delay_law"}
        self._group = zarr.create_group(self._store, zarr_format=2, attributes=attrs)
        coordinates = cube_coordinates(layout.contents.axes)
        if layout.extras.users:
            coordinates["user"] = ("user",), np.arange(layout.extras.users)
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

    def chunk(self, name: str, box: Box, values: NDArray[Any]) -> bytes:
        """Return the file of one chunk of a variable, given with codes for its words."""
        if words := VARIABLES[name].words:
            values = np.array(words, dtype=object)[values]
        self._arrays[name][box] = values
        file = self._files.pop(chunk_file(name, chunk_key(box, self._layout.chunks)))
        return bytes(file.to_bytes())
