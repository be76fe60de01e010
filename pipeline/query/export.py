"""Stored results as files for other tools, chosen by the file's ending."""

import json
import math
import os
import re
from collections.abc import Callable, Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...analysis.files import replacing
from ...kernels.errors import InputError
from ...kernels.model.parsing import suggest
from ..store.folder import CUBE, RUNS, SEGMENTS, Folder
from ..store.layout import DESCRIPTIONS
from ..study import AXES
from .rows import select, telling_columns

Context = dict[str, str]

MAX_LATEX_ROWS = 10_000
MAX_MAT_ROWS = 5_000_000
_SMALL_CUBE = 1_000_000
_LEAST_FILL = 0.25
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


def export_results(
    store: str | os.PathLike[str],
    path: str | os.PathLike[str],
    filters: Iterable[str] = (),
    *,
    sort: str | None = None,
    limit: int | None = None,
) -> int:
    """Write the cells that `select` gives to a file, and return how many there are.

    The ending chooses the format: `.csv`, `.parquet`, `.nc`, `.mat` or `.tex`. The file appears
    whole or not at all.
    """
    target, folder = Path(os.path.realpath(os.path.expanduser(path))), Folder(store)  # noqa: PTH111
    ending = Path(path).suffix.lower()
    if (write := _WRITERS.get(_ALIASES.get(ending, ending))) is None:
        raise InputError(
            f"file {os.fspath(path)} must end in one of {', '.join(_WRITERS)}."
            f"{suggest(ending, _WRITERS)}"
        )
    frame = select(store, filters, sort, limit)
    for inner in (CUBE, SEGMENTS, RUNS):
        if target.is_relative_to(folder.path.resolve() / inner):
            raise InputError(f"file {os.fspath(path)} is inside the store's own {inner}")
    if frame.empty:
        raise InputError("no stored cell passes all the filters, so nothing was written")
    frame.attrs = {"ranked": sort is not None or limit is not None}
    manifest = folder.existing_manifest()
    laws = {label: json.loads(manifest.delays[label]) for label in frame["delay"].unique()}
    context = {"delay_laws": laws, **manifest.fixed}
    with replacing(path) as draft:
        write(frame, {name: json.dumps(value) for name, value in context.items()}, draft)
    return len(frame)


def _is_text(column: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(column)


def _relabelled(column: pd.Series, change: Callable[[str], str]) -> pd.Series:
    return column.map({label: change(label) for label in column.unique()})


def _write_csv(frame: pd.DataFrame, context: Context, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.csv

    def guarded(label: str) -> str:
        return f"'{label}" if label.startswith(_FORMULA) else label

    texts = {name: _relabelled(frame[name], guarded) for name in frame if _is_text(frame[name])}
    table = pa.Table.from_pandas(frame.assign(**texts), preserve_index=False)
    with path.open("wb") as file:
        file.write(f"{','.join(frame.columns)}\n".encode())
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))


def _write_parquet(frame: pd.DataFrame, context: Context, path: Path) -> None:
    frame.attrs = dict(context)
    with path.open("wb") as file:
        frame.to_parquet(file, index=False)


def _write_netcdf(frame: pd.DataFrame, context: Context, path: Path) -> None:
    """Write a cube, or a table along `cell` where the rows are ranked or scattered."""
    import xarray as xr

    arrays = {
        name: frame[name].to_numpy(object if _is_text(frame[name]) else None) for name in frame
    }
    codes, axes = zip(
        *(pd.factorize(arrays[axis], sort=not _is_text(frame[axis])) for axis in AXES), strict=True
    )
    shape = tuple(map(len, axes))
    if frame.attrs["ranked"] or math.prod(shape) > max(_SMALL_CUBE, len(frame) / _LEAST_FILL):
        data = xr.Dataset({name: ("cell", x) for name, x in arrays.items()}).set_coords(AXES)
    else:
        data = xr.Dataset(coords=dict(zip(AXES, axes, strict=True)))
        for name in frame.columns.drop(list(AXES)):
            blank = "not_requested" if name == "status" else "" if _is_text(frame[name]) else np.nan
            cube = np.full(shape, blank, dtype=arrays[name].dtype)
            cube[codes] = arrays[name]
            data[name] = AXES, cube
    for name in DESCRIPTIONS.keys() & data.variables.keys():
        data[name].attrs["long_name"] = DESCRIPTIONS[str(name)]
    # HDF5 can crash the process when a disk fills, so it writes through a Python file.
    with path.open("wb+") as file:
        data.assign_attrs(context).to_netcdf(file, engine="h5netcdf")


def _write_mat(frame: pd.DataFrame, context: Context, path: Path) -> None:
    from scipy.io import savemat

    _check_rows(frame, MAX_MAT_ROWS, "a .mat file")
    # Counts become doubles too, as MATLAB rounds whatever is computed from an integer.
    columns = {
        name: frame[name].to_numpy(object if _is_text(frame[name]) else np.float64)
        for name in frame
    }
    with path.open("wb") as file:
        savemat(file, columns | context, oned_as="column", do_compression=True)


def _check_rows(frame: pd.DataFrame, most: int, what: str) -> None:
    if len(frame) > most:
        raise InputError(
            f"{len(frame):,} rows are too many for {what}, which takes {most:,}: "
            "add filters or a limit, or write .parquet"
        )


_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\textasciigrave{}",
    }
)
_LATEX_HEADS = {"p": "$p$", "r": "$r$", "N": "$N$"}


def _latex_text(text: str) -> str:
    escaped = " ".join(text.split()).translate(_LATEX_ESCAPES)
    return re.sub(r"([-'])(?=\1)", r"\1{}", escaped)  # no ligatures


def _latex_cell(name: str, value: Any) -> str:
    if isinstance(value, str):
        return _latex_text(value)
    if not math.isfinite(value):
        return "--" if math.isnan(value) else r"$\infty$" if value > 0 else r"$-\infty$"
    if name in AXES:
        return np.format_float_positional(value, trim="-")
    # An interval is rounded outward, so that it still holds.
    rounding = {"lower": ROUND_FLOOR, "upper": ROUND_CEILING}.get(name.rpartition("_")[2])
    places = Decimal("0.0001" if name.startswith("pct_") else "0.000001")
    number = Decimal(f"{value:.12f}").quantize(places, rounding or ROUND_HALF_EVEN)
    return f"${number}$" if number < 0 else str(abs(number))


def _write_latex(frame: pd.DataFrame, context: Context, path: Path) -> None:
    _check_rows(frame, MAX_LATEX_ROWS, "a LaTeX table")
    names = telling_columns(frame)
    heads = [
        _LATEX_HEADS.get(x, _latex_text(x.replace("pct_", "%").replace("_", " "))) for x in names
    ]
    rows = zip(*(frame[name].tolist() for name in names), strict=True)
    alignment = "".join("l" if _is_text(frame[name]) else "r" for name in names)
    lines = [
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        " & ".join(heads) + r" \\",
        r"\hline",
        *(" & ".join(map(_latex_cell, names, row)) + r" \\" for row in rows),
        r"\hline",
        r"\end{tabular}",
    ]
    path.write_bytes("".join(f"{line}\n" for line in lines).encode())


_WRITERS: dict[str, Callable[[pd.DataFrame, Context, Path], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
    ".nc": _write_netcdf,
    ".mat": _write_mat,
    ".tex": _write_latex,
}
_ALIASES = {".pq": ".parquet", ".nc4": ".nc", ".netcdf": ".nc"}
