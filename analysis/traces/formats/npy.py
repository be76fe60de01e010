"""NumPy's .npy files. An array of objects is a pickle, which could run code, and is refused."""

import io
from tokenize import TokenError

import numpy as np
import pyarrow.compute as pc

from ....kernels.errors import InputError
from ..sheets.cells import Texts, as_texts
from ..sheets.options import Options
from ..sheets.sheet import Column, Sheet
from ..sheets.transposing import MAX_COLUMNS, rows_are_users, sheet_of_series
from ..source import Format, Reading, Source
from ..trace import OFF, ON, UNOBSERVED


def read(source: Source, options: Options) -> Reading | None:
    if not source.data.startswith(np.lib.format.MAGIC_PREFIX):
        return None
    try:
        array = np.load(io.BytesIO(source.data), allow_pickle=False)
    except (ValueError, EOFError, MemoryError, OverflowError, SyntaxError, TokenError) as error:
        reason = "it holds Python objects. Save numbers" if "pickle" in str(error) else error
        raise InputError(f"{source.name} cannot be read: {reason}") from None
    array = np.atleast_1d(array.squeeze()) if array.ndim > 2 else array
    fields = [array[name] for name in array.dtype.names] if array.dtype.names else [array]
    if (
        not array.size
        or array.dtype.itemsize == 0
        or not all(
            x.dtype.kind in "biufUS" and 1 <= x.ndim <= (1 if array.dtype.names else 2)
            for x in fields
        )
    ):
        raise InputError(
            f"{source.name} must hold a table of numbers, not {array.dtype} in shape {array.shape}"
        )
    # `Trace.states` marks an unobserved slot with -1. Without any 0, -1 may rather mean a loss.
    marked = array.dtype.kind in "if" and (array == OFF).any()
    marked = bool(marked and (np.isin(array, (ON, OFF, UNOBSERVED)) | np.isnan(array)).all())
    if array.dtype.names:
        named = zip(array.dtype.names, fields, strict=True)
        columns = [Column(name, _texts(field, marked)) for name, field in named]
    else:
        table = array.reshape(len(array), -1)
        transposed = rows_are_users(len(table), table.shape[1], source.name, options)
        series = table if transposed else table.T
        if len(series) > MAX_COLUMNS:
            raise InputError(f"{source.name} has over {MAX_COLUMNS:,} users: check --kind")
        if transposed:
            return sheet_of_series([_texts(x, marked) for x in series], None, source.name), options
        columns = [Column(f"column {n}", _texts(x, marked), False) for n, x in enumerate(series, 1)]
    return Sheet(source.name, columns, np.arange(len(array)) + 1, unit="row"), options


def _texts(values: np.ndarray, marked: bool) -> Texts:
    native = {"b": np.int8, "f": np.float64, "S": str}.get(values.dtype.kind)
    texts = as_texts(values.astype(native or values.dtype.newbyteorder("=")))
    return pc.if_else(pc.equal(texts, "-1"), "", texts) if marked else texts


FORMAT = Format("a NumPy array", read, place=0)
