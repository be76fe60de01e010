"""What the report says, and how it is put together."""

import json
import os
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
import xarray as xr
from plotly.offline import get_plotlyjs

from ...kernels.solvers.request import Method
from ..checks.checking import check_cells
from ..files import replacing
from ..output import check_output
from ..results.cells import Cells, describe, plain
from ..results.findings import METRICS, WorstLoss, losses, telling_setting, worst_of
from ..results.layout import SETTING_AXES, labels
from .payload import chart_data, region_data, thin

_SHOWN_VIOLATIONS = 20
_SHOWN_RUNS = 20
_SHOWN_VALUES = 8
_SHOWN_CONFIG = 20_000  # characters
_UNFINISHED = {
    "undefined": "Undefined cells, with no steady state or with an offset that leaves [0, 1]",
    "too_large": "Cells too large for the method asked for",
    "failed": "Cells that failed, which the next run tries again",
}


class Summary(NamedTuple):
    """One policy's loss to one reference, over the `settings` that have both."""

    worst: WorstLoss
    median: float
    settings: int
    losing: int  # settings in which the whole interval of the loss is above 0


def write_report(
    cube: xr.Dataset, file: str | os.PathLike[str], *, title: str = "arqcube results"
) -> Path:
    """Write an HTML page about a cube or a table. It opens offline and needs no other file."""
    path = check_output(file, (".html", ".htm"))
    cells = Cells(cube)
    left_out = _left_out(cells)
    data = None
    if cells.size:
        focus = telling_setting(cells, np.ones(cells.size, dtype=bool))
        keep, thinned = thin(cells, focus)
        regions, no_regions = region_data(cells, focus)
        left_out += [*filter(None, [thinned]), *no_regions]
        data = chart_data(cells, keep, focus) | {"regions": regions}
    checks = check_cells(cells)
    runs = json.loads(cube.attrs.get("runs", "[]"))
    page = _template().render(
        title=title,
        cells=cells,
        summaries=_summaries(cells),
        metrics=METRICS,
        checks=checks,
        violations=checks.violations[:_SHOWN_VIOLATIONS],
        methods=_method_counts(cells),
        facts=_facts(cells),
        runs=[_run(record) for record in runs[::-1][:_SHOWN_RUNS]],
        run_count=len(runs),
        left_out=left_out,
        data=data,
        plotly=get_plotlyjs() if data else "",
    )
    with replacing(path) as partial:
        partial.write_text(page, encoding="utf-8", errors="backslashreplace")
    return path


def _template() -> jinja2.Template:
    def source(name: str) -> str:
        return (files(__package__) / name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(source), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.globals["source"] = source
    environment.filters |= {"describe": describe, "count": "{:,}".format, "pct": "{:.3g}%".format}
    return environment.get_template("page.html")


def _summaries(cells: Cells) -> dict[tuple[str, str], Summary]:
    """Return a summary for each policy and metric that the results support."""
    summaries = {}
    for policy in cells.policies:
        for metric in ("pct_subopt", "pct_genie"):
            reference = METRICS[metric].reference
            if reference not in cells.policies or policy in (reference, "genie"):
                continue
            found = losses(cells, policy, metric)
            if worst := worst_of(cells, found):
                known = np.isfinite(found.loss)
                median, losing = float(np.median(found.loss[known])), int((found.lower > 0).sum())
                summaries[policy, metric] = Summary(worst, median, int(known.sum()), losing)
    return summaries


def _method_counts(cells: Cells) -> dict[str, int]:
    counts = np.zeros(len(Method), dtype=int)
    for policy in cells.policies:
        counts += np.bincount(cells.column(policy).method.astype(int), minlength=len(Method))
    return {method.name.lower(): int(counts[method]) for method in Method if method}


def _left_out(cells: Cells) -> list[str]:
    notes = []
    if "status" in cells.data:
        counts = pd.Series(labels(cells.data["status"].values).ravel(), dtype=object).value_counts()
        notes += [f"{why}: {counts[s]:,}." for s, why in _UNFINISHED.items() if s in counts]
    if not cells.size:
        return [*notes, "There are no finished cells, so there is nothing to draw."]
    for metric in METRICS.values():
        needed = [metric.reference, *filter(None, [metric.policy])]
        if missing := [policy for policy in needed if policy not in cells.policies]:
            notes.append(
                f"No {metric.symbol}: add {' and '.join(missing)} to the study's policies."
            )
    if single := [axis for axis in SETTING_AXES[2:] if len(cells.axes[axis]) == 1]:
        notes.append(f"No curve against {' or '.join(single)}: the results have only one value.")
    return notes


def _facts(cells: Cells) -> dict[str, str]:
    facts = {}
    for axis, values in cells.axes.items():
        if len(values) > _SHOWN_VALUES and axis not in ("delay", "policy"):
            first, last = (plain(axis, value) for value in values[[0, -1]])
            facts[axis] = f"{len(values):,} values from {first} to {last}"
        else:
            facts[axis] = ", ".join(str(plain(axis, value)) for value in values)
    if cells.laws:
        laws = zip(cells.axes["delay"], (law.label for law in cells.laws), strict=True)
        facts["delay"] = "; ".join(a if a == b else f"{a} = {b}" for a, b in laws)
    attrs, unset = cells.data.attrs, {"start": "steady state", "offsets": "none"}
    for key in ("start", "offsets", "seed", "format_version"):
        if key in attrs:
            facts[key] = unset[key] if attrs[key] == "null" else str(attrs[key])
    return facts


def _run(record: dict[str, Any]) -> dict[str, str]:
    text = json.dumps(record, indent=2, ensure_ascii=False)
    versions = record.get("versions", {})
    heading = [record.get("started"), record.get("study"), f"arqcube {versions.get('arqcube', '')}"]
    return {
        "heading": " · ".join(str(part) for part in heading if part),
        "text": text if len(text) <= _SHOWN_CONFIG else text[:_SHOWN_CONFIG] + "\n...",
    }
