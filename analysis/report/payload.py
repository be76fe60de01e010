"""The numbers behind the report's charts, packed for the browser."""

import base64
import contextlib
import json
import math
import warnings
import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.errors import InputError, ToleranceWarning
from ...kernels.model.downlink import Downlink
from ...kernels.solvers.measures import USER_CLASS
from ...kernels.solvers.request import METHODS
from ..capacity.regions import capacity_region, layers
from ..plots.style import (
    MAP_AXES,
    MEASURE_TITLES,
    REGION_STYLES,
    THROUGHPUT_TITLE,
    VAGUE,
    WIDE,
    axis_title,
    link_title,
    policy_styles,
)
from ..results.cells import Cells, Parts, Setting
from ..results.losses import METRICS, OPTIMAL, POLICY_METRICS, USUAL_POLICY, traits
from ..results.schema import CHANNEL_AXES, LABEL_AXES

MAX_CELLS = 2_000_000
_MAX_REGIONS = 4
_REGION_TOLERANCE = 1e-3
_REGION_STATES = 20_000

Axes = Mapping[str, NDArray[Any]]
Shown = tuple[str, str]  # a measure, and the name of a class or ""


class _Charted(NamedTuple):
    """The kept settings of a part. `arrays` go by their path in the page's data."""

    settings: int
    arrays: dict[tuple[str, ...], NDArray[Any]]
    links: list[tuple[str, Downlink | str]]  # by delay at the focus: two users, or why not


def chart_data(
    parts: Parts, axes: Axes, settings: int, focus: Setting, shown: list[Shown]
) -> tuple[dict[str, Any], list[str]]:
    """Return the page's data for results with so many `settings`, and notes on what is left out."""
    policies = [str(label) for label in axes["policy"]]
    strides, charted = dict.fromkeys(focus, 1), None
    cells = settings * len(policies) * (1 + len(shown) // 3)
    while charted is None:
        kept = _thin(axes, strides, focus, cells)
        charted = _gather(parts, kept, policies, focus, shown)
        cells *= 4  # scattered cases can thin out more slowly than a grid
    arrays = {path: np.concatenate([x.arrays[path] for x in charted]) for path in charted[0].arrays}
    regions, notes = _regions([link for part in charted for link in part.links], focus)
    del charted
    if thinned := [f"one value of {axis} in {step}" for axis, step in strides.items() if step > 1]:
        kept_text = f"The charts keep {' and '.join(thinned)}, to stay quick."
        notes.insert(0, f"{kept_text} The findings and checks use every cell.")

    data: dict[str, Any] = {"axes": {}, "results": {}}
    at_focus = np.ones(len(arrays["sharpenedBy",]), dtype=bool)
    for axis, values in kept.items():
        places = arrays.pop(("axes", axis))
        at_focus &= (values == focus[axis])[places]
        used = np.bincount(places, minlength=len(values)) > 0
        data["axes"][axis] = {
            "title": axis_title(axis),
            "labels": axis in LABEL_AXES,
            "values": values[used].tolist()
            if axis in LABEL_AXES
            else _pack(values[used].astype(float)),
            "index": _pack((np.cumsum(used) - 1).astype(np.uint32)[places]),
        }
    for (*folders, name), values in arrays.items():
        owner = data
        for folder in folders:
            owner = owner.setdefault(folder, {})
        owner[name] = _pack(values)
    styles, results = policy_styles(policies), data.pop("results")
    can_lose = sorted(
        policies, key=lambda x: (x != USUAL_POLICY, not traits(x).followable, x == OPTIMAL)
    )
    offered = [{"name": "throughput", "heading": "Throughput", "title": THROUGHPUT_TITLE}]
    offered += [_described(*each) for each in shown]
    measures = {metric.reference: name for name, metric in POLICY_METRICS.items()}
    return data | {
        "axisNames": list(kept),
        "mapAxes": MAP_AXES,
        "policies": [
            {"name": name, "followable": traits(name).followable}
            | styles[name]._asdict()
            | results[str(place)]
            for place, name in enumerate(policies)
        ],
        "optimum": OPTIMAL,
        "firstPolicy": can_lose[0],
        "focus": int(at_focus.argmax()),
        "methods": METHODS,
        "metrics": [
            {"name": name, "measure": measures[metric.reference], **metric._asdict()}
            for name, metric in METRICS.items()
            if {metric.reference, metric.policy} <= {*policies, None}
        ],
        # The page opens on the first. Stable queues all have the same throughput.
        "shown": sorted(offered, key=lambda result: result["name"] != "latency"),
        "wide": WIDE,
        "vague": VAGUE,
        "regions": regions,
    }, notes


def _name(measure: str, user_class: str) -> str:
    return f"{measure} of {user_class}" if user_class else measure


def _described(measure: str, user_class: str) -> dict[str, Any]:
    name, title = _name(measure, user_class), MEASURE_TITLES[measure]
    return {"name": name, "heading": name, "title": title, "endless": "latency" in measure}


def _of_class(cells: Cells, name: str, policy: str, user_class: str) -> NDArray[Any]:
    """Return a variable by setting: the cell's, or that of one class."""
    classes = list(cells.coordinates.get(USER_CLASS, ()))
    if name not in cells.table.variables or (user_class and user_class not in classes):
        return np.full(cells.size, np.nan)
    values = cells.variable(name, policy)
    return values[:, classes.index(user_class)] if user_class else values


def _pack(values: NDArray[Any]) -> dict[str, Any]:
    """Deflate an array, byte plane by byte plane: similar bytes then lie together."""
    code = f"{values.dtype.kind.replace('b', 'u')}{values.itemsize}"
    array = np.ascontiguousarray(values, dtype=f"<{code}")
    if (array == array[0]).all():
        return {"type": code, "all": json.dumps(array[0].item()), "length": len(array)}
    planes = array.view(np.uint8).reshape(len(array), array.itemsize).T.tobytes()
    return {"type": code, "data": base64.b64encode(zlib.compress(planes, 1)).decode()}


def _thin(axes: Axes, strides: dict[str, int], focus: Setting, cells: int) -> Axes:
    """Lengthen the `strides` until a grid of so many cells would fit; return the values kept."""
    while True:
        kept = {
            axis: axes[axis][int((axes[axis] == focus[axis]).argmax()) % step :: step]
            for axis, step in strides.items()
        }
        longest = max(kept, key=lambda axis: len(kept[axis]))
        share = math.prod(len(kept[axis]) / len(axes[axis]) for axis in kept)
        if cells * share <= MAX_CELLS or len(kept[longest]) == 1:
            return kept
        strides[longest] *= 2


def _gather(
    parts: Parts, kept: Axes, policies: list[str], focus: Setting, shown: list[Shown]
) -> list[_Charted] | None:
    """Return the kept settings of each part that has some, or None if they are far too many."""
    charted, settings = [], 0
    some = parts.narrowed({axis: kept[axis] for axis in kept if axis in CHANNEL_AXES})
    with contextlib.closing(
        some.map(partial(_chart_part, kept, policies, focus, shown), "Drawing")
    ) as found:
        for part in found:
            charted += [part] if part.settings else []
            if (settings := settings + part.settings) > max(1.5 * MAX_CELLS / len(policies), 1):
                return None
    return charted


def _chart_part(
    kept: Axes, policies: list[str], focus: Setting, shown: list[Shown], cells: Cells
) -> _Charted:
    keep = np.flatnonzero(cells.having(kept))
    if not len(keep):
        return _Charted(0, {}, [])
    arrays: dict[tuple[str, ...], NDArray[Any]] = {}
    for axis, values in kept.items():
        order = np.argsort(values)
        places = order[np.searchsorted(values[order], cells.axes[axis]).clip(max=len(order) - 1)]
        arrays["axes", axis] = places.astype(np.uint32)[cells.index[axis][keep]]
    for place, policy in enumerate(policies):
        own, column = ("results", str(place)), cells.column(policy)
        measures = {"throughput": [x[keep] for x in column]}
        for name, metric in POLICY_METRICS.items():
            if metric.reference in policies:
                measures[name] = [x[keep] for x in cells.comparison.loss(policy, metric.reference)]
        for each in shown:
            value, error = (
                _of_class(cells, x, policy, each[1])[keep] for x in (each[0], f"{each[0]}_error")
            )
            flags = np.ones(len(keep), dtype=bool), column.settled[keep]
            measures[_name(*each)] = [
                value,
                value - np.nan_to_num(error),
                value + np.nan_to_num(error),
                *flags,
            ]
        if ("latency", "") in shown:
            arrays[*own, "unstable"] = cells.variable("stable", policy)[keep] == 0
            arrays[*own, "loadBound"] = cells.variable("load_bound", policy)[keep].astype("f4")
        for name, (value, lower, upper, simulated, settled) in measures.items():
            # A loss is shown to fewer digits than a throughput.
            arrays[*own, name, "value"] = value if name == "throughput" else value.astype("f4")
            finite = np.where(np.isfinite(value), value, np.nan)
            for side, width in (("below", finite - lower), ("above", upper - finite)):
                arrays[*own, name, side] = np.where(np.isnan(width), 0, width).astype("f4")
            arrays[*own, name, "simulated"], arrays[*own, name, "settled"] = simulated, settled
        arrays[*own, "method"] = cells.variable("method", policy)[keep]
    place_of = {"": 0} | {policy: place + 1 for place, policy in enumerate(policies)}
    sources = np.array([place_of[x] for x in (*cells.policies, "")], dtype=np.uint32)
    arrays["sharpenedBy",] = sources[cells.comparison.sharpener[keep]]
    return _Charted(len(keep), arrays, _links(cells, focus))


def _links(cells: Cells, focus: Setting) -> list[tuple[str, Downlink | str]]:
    """Return two users at the channel of `focus`, for each delay."""
    here = cells.having({axis: [focus[axis]] for axis in CHANNEL_AXES if axis in focus})
    links: list[tuple[str, Downlink | str]] = []
    for first, *_ in cells.groups(np.flatnonzero(here), ["delay"]):
        delay = cells.setting(first)["delay"]
        try:
            links.append((delay, cells.link(first, 2)))
        except InputError as error:
            links.append((delay, str(error)))
    return links


def _regions(
    links: list[tuple[str, Downlink | str]], focus: Setting
) -> tuple[list[dict[str, Any]], list[str]]:
    regions, notes = [], []
    if len(links) > _MAX_REGIONS:
        notes.append(f"Capacity regions are drawn for {_MAX_REGIONS} of {len(links)} delays.")
        links = sorted(links, key=lambda link: link[0] != focus["delay"])
    for delay, link in links[:_MAX_REGIONS]:
        if isinstance(link, str):
            notes.append(f"No capacity region: {link}.")
            continue
        regions.append({"heading": f"Delay {delay}", **_region(link)})
        if link.noisy:
            notes.append(
                "The capacity regions show bounds alone: the true edge is found only for clean "
                "channels."
            )
    return regions, list(dict.fromkeys(notes))


def _region(link: Downlink) -> dict[str, Any]:
    found = None
    if not link.noisy:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ToleranceWarning)  # the page gives the gap
            found = capacity_region(link, tolerance=_REGION_TOLERANCE, max_states=_REGION_STATES)
    return {
        "caption": f"{link_title(link)}; {f'gap {found.gap:.2g}' if found else 'bounds alone'}",
        "titles": ["rate of user 0", "rate of user 1"],
        "layers": [
            {
                "label": label,
                "filled": name in (("inner", "outer") if found else ("paper_inner",)),
                "corners": polytope.vertices.round(6).tolist(),
                **REGION_STYLES[name]._asdict(),
            }
            for name, (label, polytope) in layers(link, found).items()
        ],
    }
