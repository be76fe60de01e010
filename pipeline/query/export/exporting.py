"""Choosing the format of an export, and the rows that go into it."""

import json
import os
from collections.abc import Callable, Iterable
from pathlib import Path

from ....analysis.files import replacing
from ....kernels.errors import InputError
from ....kernels.model.parsing import suggest
from ...store.folder import CUBE, RUNS, SEGMENTS, Folder
from ...store.readers import read_axes
from ..rows import select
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
    manifest = folder.existing_manifest()
    laws = {label: json.loads(manifest.delays[label]) for label in frame["delay"].unique()}
    context = {k: json.dumps(v) for k, v in {"delay_laws": laws, **manifest.fixed}.items()}
    ranked = sort is not None or limit is not None
    with replacing(path) as draft:
        write(Source(lambda: iter([frame]), read_axes(store), ranked, context), draft)
    return len(frame)
