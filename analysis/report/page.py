"""What the report says, and how it is put together.

A first pass over the parts gathers the findings and the checks from every cell. A second takes the
settings that the charts show.
"""

import json
import os
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlencode

import jinja2
import numpy as np
from plotly.offline import get_plotlyjs

from ...kernels.files import replacing
from ...kernels.model.delay import parse_delay
from ...kernels.model.objective import OBJECTIVES
from ...kernels.solvers.request import METHODS
from ..checks.checking import CheckTotals, PartChecks, check_part
from ..output import check_output
from ..plots.style import VAGUE
from ..results.captions import class_notes, mix_of
from ..results.cells import MAP_AXES, Cells, Parts, Setting, describe, plain, setting_axes
from ..results.declared import THROUGHPUT
from ..results.findings import WorstLoss
from ..results.losses import METRICS, POLICY_METRICS, REFERENCE_TITLES
from ..results.ranking import gap_text
from ..results.schema import LABEL_AXES, axes_of
from .payload import Axes, chart_data
from .survey import Survey, survey_part

if TYPE_CHECKING:
    import xarray as xr

ENDINGS = (".html", ".htm")

_SHOWN_VIOLATIONS = 5  # of each check
_SHOWN_RUNS = 20
_SHOWN_VALUES = 8
_SHOWN_CONFIG = 20_000  # characters
_UNFINISHED = {
    "undefined": "Undefined cells, such as those with no steady state, or with K above N",
    "too_large": "Cells too large for the method asked for",
    "failed": "Cells that failed, which the next run tries again",
}


def write_report(
    cube: "xr.Dataset", file: str | os.PathLike[str], *, title: str = "arqcube results"
) -> Path:
    """Write an HTML page with findings, charts, capacity regions and checks.

    The page opens offline and needs no other file.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them. A large cube is read a
            part at a time.
        file: Where to write. It ends in `.html`, and appears whole or not at all.
        title: The page's heading.

    Returns:
        The path of the page.

    >>> from arqcube.pipeline import open_cube
    >>> cube = open_cube("results/quickstart").sel(N=4, delay="late")
    >>> write_report(cube, "four users.html", title="Four users").name
    'four users.html'
    """
    from ..results.datasets import DatasetParts

    path = check_output(file, ENDINGS)
    return report_parts(DatasetParts(cube), path, title)


def _read_part(cells: Cells) -> tuple[Survey, PartChecks]:
    return survey_part(cells), check_part(cells, _SHOWN_VIOLATIONS)


def report_parts(parts: Parts, path: Path, title: str) -> Path:
    """Write the page about results that come in parts."""
    survey, totals = Survey(), CheckTotals(_SHOWN_VIOLATIONS)
    for surveyed, checked in parts.map(_read_part, "Reading"):
        survey.add(surveyed)
        totals.add(checked)
    checks = totals.report(parts)
    axes = {
        axis: parts.axes[axis][np.isin(parts.axes[axis], survey.used.get(axis, []))]
        for axis in axes_of(parts.axes)
    }
    data, left_out = None, _left_out(survey, axes)
    if survey.focus is not None:
        data, notes = chart_data(parts, axes, survey, survey.focus)
        left_out += notes
    pairs = [(policy, metric) for metric in POLICY_METRICS for policy in axes["policy"]]
    recovered = next(
        (metric for _, metric in pairs if any(metric in x[1:] for x in survey.recoveries)), None
    )
    runs = json.loads(parts.attrs.get("runs", "[]"))
    page = _template().generate(
        title=title,
        survey=survey,
        summaries={pair: survey.summaries[pair] for pair in pairs if pair in survey.summaries},
        recoveries={
            policy: survey.recoveries[policy, metric]
            for policy, metric in pairs
            if metric == recovered and (policy, metric) in survey.recoveries
        },
        findings=survey.outlook.findings(),
        ranking=survey.outlook.ranking,
        varied=[axis for axis, values in axes.items() if len(values) > 1],
        has_maps=any(np.isfinite(axes[axis]).sum() > 1 for axis in MAP_AXES),
        offered=[THROUGHPUT, *survey.shown],
        version=metadata.version("arqcube"),
        metrics=METRICS,
        titles=REFERENCE_TITLES,
        checks=checks,
        violations=checks.violations,
        methods={method: survey.words[method] for method in METHODS[1:]},
        facts=_facts(parts, axes),
        runs=[_run(record) for record in runs[::-1][:_SHOWN_RUNS]],
        run_count=len(runs),
        left_out=left_out,
        data=data,
        plotly=get_plotlyjs() if data else "",
    )
    with (
        replacing(path) as draft,
        draft.open("w", encoding="utf-8", errors="backslashreplace") as out,
    ):
        out.writelines(page)
    return path


def _template() -> jinja2.Template:
    def source(name: str) -> str:
        return (files(__package__) / name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(source), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.globals |= {
        "source": source,
        "address": _address,
        "gap_text": gap_text,
        "map_of": _map_of,
        "percentages": _percentages,
    }
    environment.filters |= {"describe": describe, "count": "{:,}".format, "pct": _percent}
    environment.filters["unbroken"] = lambda text: text.replace(" ± ", "\xa0±\xa0")
    return environment.get_template("page.html")


def _percent(number: float) -> str:
    return f"{float(f'{number:.3g}') + 0.0:g}%"


def _percentages(value: float, lower: float, upper: float) -> tuple[str, str]:
    """Return a percentage and its interval as text. A wide interval stands alone.

    >>> _percentages(20, 19.5, 20.5), _percentages(38, 33.3, 42.9)
    (('20%', '(19.5% to 20.5%)'), ('33.3% to 42.9%', ''))
    """
    interval = f"{_percent(lower)} to {_percent(upper)}"
    if upper - lower > max(VAGUE * abs(value), 1):
        return interval, ""
    return _percent(value), "" if _percent(lower) == _percent(upper) else f"({interval})"


def _address(section: str, policy: str, where: Setting, result: str = "") -> str:
    """Return the address of a view, as address.js reads it."""
    view = {"policy": policy} | where | ({"result": result} if result else {})
    return f"#{section}?{urlencode(view, errors='backslashreplace')}"


def _map_of(worst: WorstLoss) -> str:
    """Return the map that shows a loss. The optimum's loss to the genie has a map of its own."""
    compared = METRICS[worst.metric].reference, worst.policy
    return next((x for x, metric in METRICS.items() if metric[1:3] == compared), worst.metric)


def _left_out(survey: Survey, axes: Axes) -> list[str]:
    notes = [f"{why}: {survey.words[x]:,}." for x, why in _UNFINISHED.items() if survey.words[x]]
    if not survey.results:
        return [*notes, "There are no finished cells, so there is nothing to draw."]
    if survey.unsettled:
        notes.append(
            f"Simulations that had not settled: {survey.unsettled:,}. The charts mark them, and "
            "the findings and the theorems leave them out. The filter settled=false of "
            "arqcube query lists them."
        )
    queues = sum(survey.outlook.aims.get(x, 0) for x in OBJECTIVES) == 0 or (
        "arrival" in axes and np.isfinite(axes["arrival"]).all()
    )
    for metric in () if queues else METRICS.values():
        needed = [metric.reference, *filter(None, [metric.policy])]
        if missing := [policy for policy in needed if policy not in axes["policy"]]:
            notes.append(
                f"No {metric.symbol}: add {' and '.join(missing)} to the study's policies."
            )
    if single := [x for x in setting_axes(axes) if x not in MAP_AXES and len(axes[x]) == 1]:
        notes.append(f"No curve against {' or '.join(single)}: the results have only one value.")
    return notes


def _facts(parts: Parts, axes: Axes) -> dict[str, str]:
    facts = {}
    for axis, values in axes.items():
        if axis in MAP_AXES and np.isinf(values).all():
            continue
        if len(values) > _SHOWN_VALUES and axis not in LABEL_AXES:
            first, last = (plain(axis, value) for value in values[[0, -1]])
            facts[axis] = f"{len(values):,} values from {first} to {last}"
        else:
            facts[axis] = ", ".join(str(plain(axis, value)) for value in values)
    if "delay_law" in parts.axes:
        keys = dict(zip(parts.axes["delay"], parts.axes["delay_law"], strict=True))
        laws = ((x, parse_delay(json.loads(keys[x])).label) for x in axes["delay"])
        facts["delay"] = "; ".join(a if a == b else f"{a} = {b}" for a, b in laws)
    for label in axes.get("mix", ()):
        if notes := class_notes(mix_of(parts.axes, label)):
            facts[f"classes of {label}"] = "; ".join(notes)
    attrs, unset = parts.attrs, {"start": "steady state", "offsets": "none"}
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
