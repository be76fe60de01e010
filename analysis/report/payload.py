"""The numbers behind the report's charts, packed for the browser."""

import base64
import warnings
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.errors import InputError, ToleranceWarning
from ...kernels.solvers.request import METHODS
from ..capacity.regions import capacity_region, layers
from ..plots.style import AXIS_TITLES, REGION_STYLES, THROUGHPUT_TITLE, link_title, policy_styles
from ..results.cells import Cells, Mask
from ..results.findings import METRICS
from ..results.layout import SETTING_AXES, number_rows

MAX_CELLS = 2_000_000
_MAX_REGIONS = 4
_REGION_TOLERANCE = 1e-3
_REGION_STATES = 20_000


def _pack(values: NDArray[Any], dtype: str) -> dict[str, str]:
    """Deflate an array, byte plane by byte plane: like bytes then lie together."""
    array = np.ascontiguousarray(values, dtype=f"<{dtype}")
    planes = array.view(np.uint8).reshape(len(array), array.itemsize).T.tobytes()
    return {"type": dtype, "data": base64.b64encode(zlib.compress(planes, 1)).decode()}


def thin(cells: Cells, focus: int) -> tuple[Mask, str | None]:
    """Return the settings that fit in a page, which include `focus`, and what was left out."""
    keep = np.ones(cells.size, dtype=bool)
    strides = dict.fromkeys(SETTING_AXES, 1)
    while keep.sum() * len(cells.policies) > MAX_CELLS:
        axis = max(strides, key=lambda axis: len(cells.axes[axis]) / strides[axis])
        strides[axis] *= 2
        keep &= (cells.index[axis] - cells.index[axis][focus]) % strides[axis] == 0
    if keep.all():
        return keep, None
    kept = " and ".join(f"one value of {a} in {step}" for a, step in strides.items() if step > 1)
    return keep, f"The charts keep {kept}, to stay quick. The findings and checks use every cell."


def chart_data(cells: Cells, keep: Mask, focus: int) -> dict[str, Any]:
    """Return the axes, and each policy's results, for the kept settings."""
    axes, styles = {}, policy_styles(cells.policies)
    for axis in SETTING_AXES:
        used, index = np.unique(cells.index[axis][keep], return_inverse=True)
        values = cells.axes[axis][used]
        axes[axis] = {
            "title": AXIS_TITLES[axis],
            "values": values.tolist() if axis == "delay" else _pack(values, "f8"),
            "index": _pack(index, "u4"),
        }
    policies = []
    for name in cells.policies:
        throughput, lower, upper, method = (x[keep] for x in cells.column(name))
        policies.append(
            {
                "name": name,
                **styles[name]._asdict(),
                "throughput": _pack(throughput, "f8"),
                "below": _pack(throughput - lower, "f4"),
                "above": _pack(upper - throughput, "f4"),
                "method": _pack(method, "u1"),
            }
        )
    return {
        "axes": axes,
        "policies": policies,
        "focus": int(keep[:focus].sum()),
        "methods": METHODS,
        "metrics": {name: metric._asdict() for name, metric in METRICS.items()},
        "throughputTitle": THROUGHPUT_TITLE,
    }


def region_data(cells: Cells, focus: int) -> tuple[list[dict[str, Any]], list[str]]:
    """Return two-user regions at the (p, r) of `focus`, one for each delay, and any omissions."""
    same = np.all([cells.index[axis] == cells.index[axis][focus] for axis in "pr"], axis=0)
    settings = np.array([focus, *np.flatnonzero(same)])
    delay = number_rows([cells.index["delay"][settings]], len(settings))
    settings = settings[np.unique(delay, return_index=True)[1]]
    regions, left_out = [], []
    if len(settings) > _MAX_REGIONS:
        left_out.append(f"Capacity regions are drawn for {_MAX_REGIONS} of {len(settings)} delays.")
    for setting in sorted(settings[:_MAX_REGIONS], key=lambda s: cells.index["delay"][s]):
        try:
            regions.append(_region(cells, int(setting)))
        except InputError as error:
            left_out.append(f"No capacity region: {error}.")
    return regions, list(dict.fromkeys(left_out))


def _region(cells: Cells, setting: int) -> dict[str, Any]:
    link = cells.link(setting, 2)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ToleranceWarning)  # the page gives the gap
        found = capacity_region(link, tolerance=_REGION_TOLERANCE, max_states=_REGION_STATES)
    return {
        "delay": cells.setting(setting)["delay"],
        "caption": f"{link_title(link)}; gap {found.gap:.2g}",
        "layers": [
            {
                "label": label,
                "filled": name in ("inner", "outer"),
                "corners": polytope.vertices.round(6).tolist(),
                **REGION_STYLES[name]._asdict(),
            }
            for name, (label, polytope) in layers(link, found).items()
        ],
    }
