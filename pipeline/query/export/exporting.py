"""Choosing the format of an export, and the rows that go into it."""

import json
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import pandas as pd

from ....kernels.errors import InputError
from ....kernels.files import replacing
from ....kernels.model.parsing import suggest
from ...execution.mapping import Mapper
from ...store.disk.folder import CUBE, RUNS, SEGMENTS, Folder
from ..layout import Layout
from ..rows import Query
from ..sorting import Columns, count_rows
from .columnar import write_csv, write_parquet
from .latex import write_latex
from .matlab import write_mat
from .netcdf import write_netcdf
from .source import Source

_WRITERS: dict[str, Callable[[Source, Path], None]] = {
    ".csv": write_csv,
    ".parquet": write_parquet,
    ".nc": write_netcdf,
    ".mat": write_mat,
    ".tex": write_latex,
}
_ALIASES = {".pq": ".parquet", ".nc4": ".nc", ".netcdf": ".nc"}
_PIVOTING = (write_csv, write_parquet, write_latex)


def export_results(
    store: str | os.PathLike[str],
    path: str | os.PathLike[str],
    filters: Iterable[str] = (),
    *,
    sort: str | None = None,
    limit: int | None = None,
    mapper: Mapper | None = None,
    layout: Layout | None = None,
) -> int:
    """Write the cells that a `Query` gives to a file, and return how many there are.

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
    for inner in (CUBE, SEGMENTS, RUNS):
        if target.is_relative_to(folder.path.resolve() / inner):
            raise InputError(f"file {os.fspath(path)} is inside the store's own {inner}")
    asked = layout or Layout()
    if asked.pivot and write not in _PIVOTING:
        raise InputError("pivot makes a table: write it as .csv, .parquet or .tex")
    query, written = Query(store, filters, sort, None if asked.pivot else limit, mapper), 0
    shape = asked.over(query, limit)
    notes: set[str] = set()

    def found() -> Iterator[Columns]:
        nonlocal written
        written = 0
        for rows in filter(count_rows, query.columns()):
            written += count_rows(rows)
            yield rows
        if not written or limit == 0:
            raise InputError("no stored cell passes all the filters, so nothing was written")

    def parts() -> Iterator[pd.DataFrame]:
        shown = found() if write is write_latex else shape.data(found(), notes)
        return (pd.DataFrame(rows, copy=False) for rows in shown)

    laws = zip(query.axes["delay"], map(json.loads, query.axes["delay_law"]), strict=True)
    context = {"delay_laws": json.dumps(dict(laws))}
    context |= {name: str(query.attrs[name]) for name in ("start", "offsets", "seed")}
    with replacing(path) as draft:
        ranked = sort is not None or limit is not None
        write(Source(parts, query.axes, ranked, context, shape), draft)
    for text in sorted(notes):
        warnings.warn(text, stacklevel=1)
    return written
