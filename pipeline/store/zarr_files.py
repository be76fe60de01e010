"""The files of a Zarr group in format 2, with one chunk a variable.

That format's strings and consolidated metadata are standard, so xarray opens it without a warning.
The zarr library is not used to write it: it never syncs a file, it copies every string, and merely
importing it costs as much as writing a million cells. A test compares these files with its own.
"""

import json
from collections.abc import Iterable, Iterator
from typing import Any

from numpy.typing import NDArray

from .layout import Variable


def group_files(
    variables: Iterable[Variable], attrs: dict[str, Any]
) -> Iterator[tuple[str, bytes]]:
    """Yield each file's name and content."""
    from numcodecs import Blosc

    compressor = Blosc(cname="lz4", clevel=5)
    metadata: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": attrs}
    for variable in variables:
        name, dims, data = variable
        text = data.dtype == object
        metadata[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": dims, **variable.attrs}
        metadata[f"{name}/.zarray"] = {
            "zarr_format": 2,
            "shape": data.shape,
            "chunks": [max(length, 1) for length in data.shape],
            "dtype": data.dtype.str,
            "fill_value": "NaN" if data.dtype == float and dims != (name,) else None,
            "order": "C",
            "filters": [{"id": "vlen-utf8"}] if text else None,
            "compressor": compressor.get_config(),
            "dimension_separator": ".",
        }
        if data.size:
            chunk = _encode_text(data.ravel()) if text else data
            yield f"{name}/{'.'.join('0' * data.ndim)}", compressor.encode(chunk)
    consolidated = {"zarr_consolidated_format": 1, "metadata": metadata}
    for name, content in {**metadata, ".zmetadata": consolidated}.items():
        yield name, json.dumps(content, indent=1).encode()


def _encode_text(words: NDArray[Any]) -> Any:
    """The encoding is the number of words, in four bytes, and then each word with its length."""
    from numcodecs import VLenUTF8

    if words.tolist().count(words[0]) < len(words):
        return VLenUTF8().encode(words)
    return len(words).to_bytes(4, "little") + bytes(VLenUTF8().encode(words[:1])[4:]) * len(words)
