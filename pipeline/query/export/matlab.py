"""A level 5 MAT-file, with a column vector for each column.

SciPy writes the numbers. Columns of text are encoded here, because SciPy takes a Python call for
each entry, and writes UTF-8 with a length in characters, which Octave cuts short.
"""

import json
import struct
import zlib
from pathlib import Path
from typing import BinaryIO

import numpy as np
import pandas as pd
from scipy.io import savemat

from ....kernels.errors import InputError
from .names import matlab_name, variable_names, warn_of_renamed
from .source import Source, is_text

MAX_ROWS = 5_000_000

_INT8, _INT32, _UINT32, _MATRIX, _COMPRESSED, _UTF16, _UTF32 = 1, 5, 6, 14, 15, 17, 18
_CELL_CLASS, _CHAR_CLASS = 1, 4
_MAX_BYTES = 2**31 - 1  # of one variable
_BLOCK_ROWS = 1 << 16
_ORIGINALS = "column_names"


def write_mat(source: Source, path: Path) -> None:
    frame = source.whole(MAX_ROWS, "a .mat file")
    names = variable_names(frame.columns, matlab_name, [*source.context, _ORIGINALS])
    originals = {name: column for column, name in names.items() if name != column}
    context = source.context | ({_ORIGINALS: json.dumps(originals)} if originals else {})
    with path.open("wb") as file:
        savemat(file, context, do_compression=True)
        for name, column in frame.rename(columns=names).items():
            if is_text(column):
                _write_texts(file, name, column)
            else:
                # Counts become doubles too: MATLAB rounds whatever is computed from an integer.
                numbers = {name: column.to_numpy(np.float64)}
                savemat(file, numbers, oned_as="column", do_compression=True)
    warn_of_renamed(names, f"the variable {_ORIGINALS}")


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _array_head(array_class: int, rows: int, columns: int, name: str = "") -> bytes:
    flags, shape = struct.pack("=II", array_class, 0), struct.pack("=ii", rows, columns)
    return _element(_UINT32, flags) + _element(_INT32, shape) + _element(_INT8, name.encode())


def _text(label: str) -> bytes:
    points = np.array([ord(character) for character in label], dtype=np.uint32)
    wide = points.max(initial=0) > 0xFFFF  # readers disagree on the length of a surrogate pair
    data = _element(_UTF32 if wide else _UTF16, points.astype("u4" if wide else "u2").tobytes())
    return _element(_MATRIX, _array_head(_CHAR_CLASS, int(bool(label)), len(label)) + data)


def _write_texts(file: BinaryIO, name: str, column: pd.Series) -> None:
    codes, labels = pd.factorize(column.astype(object).fillna(""))
    cells = np.array([_text(label) for label in labels], dtype=object)
    head = _array_head(_CELL_CLASS, len(codes), 1, name)
    size = len(head) + int(np.bincount(codes) @ [len(cell) for cell in cells])
    if size > _MAX_BYTES:
        raise InputError(f"the column {name} is too large for a .mat file: write .parquet")
    packer = zlib.compressobj(1)
    packed = [packer.compress(struct.pack("=II", _MATRIX, size) + head)]
    for first in range(0, len(codes), _BLOCK_ROWS):
        packed.append(packer.compress(b"".join(cells[codes[first : first + _BLOCK_ROWS]])))
    data = b"".join([*packed, packer.flush()])
    file.write(struct.pack("=II", _COMPRESSED, len(data)) + data)
