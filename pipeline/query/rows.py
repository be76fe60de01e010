"""Stored results as rows, with the two loss metrics beside the values."""

import os
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...analysis.results.layout import policies_of
from ...analysis.results.metrics import pct_genie, pct_subopt
from ...kernels.errors import InputError
from ...kernels.model.parsing import parse_count, show
from ..notation import match_key
from ..store.readers import open_table, read_axes
from ..study import AXES
from .filters import parse_filters, passes

_METRICS = {"pct_subopt": (pct_subopt, "optimal"), "pct_genie": (pct_genie, "genie")}
_RESULTS = ("value", "throughput", "lower", "upper", "method", "status")
_ENDS = ("lower", "upper")
METRIC_ENDS = tuple(f"{metric}_{end}" for metric in _METRICS for end in _ENDS)
COLUMNS = (*AXES, *_RESULTS, *_METRICS, *METRIC_ENDS)

Columns = dict[str, NDArray[Any]]


def select(
    store: str | os.PathLike[str],
    filters: Iterable[str] = (),
    sort: str | None = None,
    limit: int | None = None,
) -> pd.DataFrame:
    """Return the cells that pass filters such as `N=3,4` and `p=0.5:0.8`, a row each.

    `sort` lists columns, with a minus before those that descend; rows without a value come last.
    A metric is NaN where the store lacks the optimum, or the genie, for the same setting.
    """
    order = _parse_sort(sort)
    if limit is not None:
        limit = parse_count(limit, "limit", 0, 2**62)
    axes = read_axes(store)
    wanted = parse_filters(filters, axes, COLUMNS)
    where = {axis: wanted.pop(axis) for axis in AXES if axis in wanted}
    if "policy" in where:
        wanted["policy"] = where["policy"]
        references = [reference for _, reference in _METRICS.values()]
        where["policy"] = list(dict.fromkeys([*where["policy"], *references]))
    table = open_table(store, where)
    columns = {name: table[name].values for name in (*AXES, *_RESULTS)} | _metrics(table)
    columns["horizon"] = columns["horizon"].astype(axes["horizon"].dtype, copy=False)

    kept = np.ones(table.sizes["cell"], dtype=bool)
    for name, values in wanted.items():
        kept &= passes(columns[name], values)
    rows = np.flatnonzero(kept)
    for name, descending in reversed(order):
        ranked = pd.Series(columns[name][rows]).sort_values(ascending=not descending, kind="stable")
        rows = rows[ranked.index.to_numpy()]
    rows = rows[:limit]

    if limit is not None or order or wanted:
        columns = {name: values[rows] for name, values in columns.items()}
    frame = pd.DataFrame(
        {name: columns[name] for name in COLUMNS} | _extras(table, rows), copy=False
    )
    frame.attrs["matched"] = int(kept.sum())
    return frame


def telling_columns(frame: pd.DataFrame) -> list[str]:
    """Return the columns worth a reader's time: not blank, and no repeat of a neighbour."""
    idle = {name for name in frame.columns[len(AXES) :] if frame[name].isna().all()}
    for end in ("lower", "upper", *METRIC_ENDS):
        middle = end.rpartition("_")[0] or "throughput"
        if frame[end].equals(frame[middle]):
            idle.add(end)
    if (frame["status"] == "done").all():
        idle |= {"status", "reason"}
    return [name for name in frame.columns if name not in idle]


def _parse_sort(sort: str | None) -> list[tuple[str, bool]]:
    order = []
    for piece in sort.split(",") if sort else ():
        found = re.fullmatch(r"\s*([-+]?)(%?\w+)(?::(asc|desc))?\s*", piece)
        if not found:
            raise InputError(f"sort must name columns, as in -pct_subopt,N, not {show(sort)}")
        name = match_key(found[2].replace("%", "pct_"), COLUMNS, "sort")
        order.append((name, found[1] == "-" or found[3] == "desc"))
    return order


def _metrics(table: xr.Dataset) -> Columns:
    columns, present = {}, policies_of(table)
    missing = np.broadcast_to(np.nan, table.sizes["cell"])
    for name, (metric, reference) in _METRICS.items():
        loss = metric(table, policy=None) if reference in present else None
        columns[name] = missing if loss is None else loss.values
        for end in _ENDS:
            columns[f"{name}_{end}"] = missing if loss is None else loss[end].values
    return columns


def _extras(table: xr.Dataset, rows: NDArray[Any]) -> Columns:
    """Return the columns that only some stores have."""
    extras = {name: table[name].values[rows] for name in ("reason", "user_error") if name in table}
    if "user_throughput" in table:
        by_user = table["user_throughput"].transpose("cell", "user").values[rows]
        extras |= {f"user_{user}": values for user, values in enumerate(by_user.T)}
    return extras
