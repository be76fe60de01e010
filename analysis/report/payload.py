"""The numbers behind the report's charts, packed for the browser."""

import base64
import contextlib
import json
import math
import zlib
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.solvers.measures import LESS, USER_CLASS
from ...kernels.solvers.request import METHODS
from ..plots.style import LOG_SPAN, VAGUE, axis_title, class_style, policy_styles
from ..results.captions import (
    class_notes,
    genie_note,
    is_no_bound,
    mix_of,
    own_values,
    policy_label,
)
from ..results.cells import MAP_AXES, Cells, Parts, Setting
from ..results.declared import THROUGHPUT, bound_of, class_twin, is_by_class, title_of, words_of
from ..results.digits import WIDE
from ..results.losses import METRICS, OPTIMAL, POLICY_METRICS, USUAL_POLICY, traits
from ..results.readings import is_finite, read, unstable
from ..results.schema import AXES, CHANNEL_AXES, FADING_AXES, LABEL_AXES
from ..results.sweeps import swept
from .regions import Link, links_at, regions_of
from .survey import Survey

MAX_CELLS = 2_000_000
_MOST_CLASSES = 8  # whose results the charts offer

Axes = Mapping[str, NDArray[Any]]


class _Wanted(NamedTuple):
    """The policies, and the measures beside the throughput, that the charts show."""

    policies: list[str]
    measures: list[str]
    classes: list[str]
    focus: Setting


class _Charted(NamedTuple):
    """The kept settings of a part. `arrays` go by their path in the page's data."""

    settings: int
    arrays: dict[tuple[str, ...], NDArray[Any]]
    links: list[Link]


def chart_data(
    parts: Parts, axes: Axes, survey: Survey, focus: Setting
) -> tuple[dict[str, Any], list[str]]:
    """Return the page's data, and notes on what is left out."""
    policies, classes = [str(label) for label in axes["policy"]], survey.classes[:_MOST_CLASSES]
    bounds = [x for x in map(bound_of, survey.shown) if x and x in survey.measured]
    wanted = _Wanted(policies, survey.shown + bounds, classes * (len(classes) > 1), focus)
    arrays_of_cell = sum(len(classes) if is_by_class(x) else 1 for x in wanted.measures)
    strides, charted = dict.fromkeys(focus, 1), None
    cells = survey.settings * len(policies) * (1 + arrays_of_cell // 3)
    while charted is None:
        kept = _thin(axes, strides, focus, cells)
        charted = _gather(parts, kept, wanted)
        cells *= 4  # scattered cases can thin out more slowly than a grid
    arrays = {path: np.concatenate([x.arrays[path] for x in charted]) for path in charted[0].arrays}
    regions, notes = regions_of([link for part in charted for link in part.links], focus)
    del charted
    if thinned := [f"one value of {axis} in {step}" for axis, step in strides.items() if step > 1]:
        kept_text = f"The charts keep {' and '.join(thinned)}, to stay quick."
        notes.insert(0, f"{kept_text} The findings and checks use every cell.")

    if len(survey.classes) > _MOST_CLASSES:
        notes.append(f"The charts show {_MOST_CLASSES} of {len(survey.classes)} classes.")

    data: dict[str, Any] = {"axes": {}, "results": {}}
    present = {}
    at_focus = np.ones(len(arrays["sharpenedBy",]), dtype=bool)
    for axis, values in kept.items():
        places = arrays.pop(("axes", axis))
        at_focus &= (values == focus[axis])[places]
        used = np.bincount(places, minlength=len(values)) > 0
        present[axis] = values[used]
        data["axes"][axis] = {
            "unit": AXES[axis].unit,
            "decides": axis in (*FADING_AXES, "channel"),  # p and r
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
    # The page opens on the first.
    offered = sorted([THROUGHPUT, *survey.shown], key=lambda name: name != survey.outlook.aim)
    measures = {metric.reference: name for name, metric in POLICY_METRICS.items()}
    return data | {
        "axisNames": list(kept),
        "mapAxes": MAP_AXES,
        "policies": [
            {
                "name": name,
                "followable": traits(name).followable,
                "unbounding": policy_label(name, survey.outlook.no_bound),
                "family": swept(name)[0],
                "parameters": swept(name)[1],
            }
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
        "shown": [_described(name, offered, bounds) for name in offered],
        "classes": [
            {"name": name} | class_style(place)._asdict()
            for place, name in enumerate(wanted.classes)
        ],
        "mixes": [_mix(parts, label, present["N"]) for label in present.get("mix", ())],
        "genieNote": genie_note(survey.outlook.no_bound) if survey.outlook.no_bound else "",
        "wide": WIDE,
        "vague": VAGUE,
        "logSpan": LOG_SPAN,
        "regions": regions,
    }, notes


def _described(name: str, offered: list[str], bounds: list[str]) -> dict[str, Any]:
    words = words_of(name)
    return {
        "name": name,
        "heading": words.title[0].upper() + words.title[1:],
        "title": title_of(name),
        "byClass": is_by_class(name),
        "twin": class_twin(name) if class_twin(name) in offered else None,
        "bound": bound_of(name) if bound_of(name) in bounds else None,
        "isCost": words.better == LESS,
    }


def _mix(parts: Parts, label: str, users: NDArray[Any]) -> dict[str, Any]:
    """Return a mix's classes, each with what it has of its own and its size at each N."""
    mix = mix_of(parts.axes, label)
    sizes = zip(*(mix.counts(int(count)) for count in users), strict=True)
    return {
        "notes": class_notes(mix),
        "classes": [
            {"name": x.name, "own": list(own_values(x).items()), "users": list(size)}
            for x, size in zip(mix.classes, sizes, strict=True)
        ],
    }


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


def _gather(parts: Parts, kept: Axes, wanted: _Wanted) -> list[_Charted] | None:
    """Return the kept settings of each part that has some, or None if they are far too many."""
    charted, settings = [], 0
    some = parts.narrowed({axis: kept[axis] for axis in kept if axis in CHANNEL_AXES})
    with contextlib.closing(some.map(partial(_chart_part, kept, wanted), "Drawing")) as found:
        for part in found:
            charted += [part] if part.settings else []
            if (settings := settings + part.settings) > max(
                1.5 * MAX_CELLS / len(wanted.policies), 1
            ):
                return None
    return charted


def _chart_part(kept: Axes, wanted: _Wanted, cells: Cells) -> _Charted:
    keep, policies = np.flatnonzero(cells.having(kept)), wanted.policies
    if not len(keep):
        return _Charted(0, {}, [])
    arrays: dict[tuple[str, ...], NDArray[Any]] = {}
    for axis, values in kept.items():
        order = np.argsort(values)
        places = order[np.searchsorted(values[order], cells.axes[axis]).clip(max=len(order) - 1)]
        arrays["axes", axis] = places.astype(np.uint32)[cells.index[axis][keep]]
    # The page knows a class's results as `name@0`, by the class's place among those it shows.
    classes = [str(name) for name in cells.coordinates.get(USER_CLASS, ())]
    owners = {f"@{place}": classes.index(name) for place, name in enumerate(wanted.classes)}
    arrays["noBound",] = is_no_bound(lambda name: is_finite(cells, name))[keep]
    for place, policy in enumerate(policies):
        own, column = ("results", str(place)), cells.column(policy)
        measures = {THROUGHPUT: [x[keep] for x in column]}
        for name, metric in POLICY_METRICS.items():
            if metric.reference in policies:
                measures[name] = [x[keep] for x in cells.comparison.loss(policy, metric.reference)]
        for name in wanted.measures:
            for suffix, at in owners.items() if is_by_class(name) else [("", None)]:
                measures[name + suffix] = [x[keep] for x in read(cells, name, policy, at)]
        if wanted.measures:
            for suffix, at in {"": None, **owners}.items():
                arrays[*own, f"unstable{suffix}"] = unstable(cells, policy, at)[keep]
            arrays[*own, "loadBound"] = cells.variable("load_bound", policy)[keep].astype("f4")
        for name, (value, lower, upper, simulated, settled) in measures.items():
            # A loss is shown to fewer digits than a throughput.
            arrays[*own, name, "value"] = value if name == THROUGHPUT else value.astype("f4")
            finite = np.where(np.isfinite(value), value, np.nan)
            for side, width in (("below", finite - lower), ("above", upper - finite)):
                arrays[*own, name, side] = np.where(np.isnan(width), 0, width).astype("f4")
            arrays[*own, name, "simulated"], arrays[*own, name, "settled"] = simulated, settled
        arrays[*own, "method"] = cells.variable("method", policy)[keep]
    place_of = {"": 0} | {policy: place + 1 for place, policy in enumerate(policies)}
    sources = np.array([place_of[x] for x in (*cells.policies, "")], dtype=np.uint32)
    arrays["sharpenedBy",] = sources[cells.comparison.sharpener[keep]]
    return _Charted(len(keep), arrays, links_at(cells, wanted.focus))
