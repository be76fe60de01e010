"""Cubes and tables put together in memory, for tests of the analysis."""

import json

import numpy as np
import xarray as xr

from arqcube.kernels.delay import parse_delay

AXES = ("p", "r", "N", "delay", "policy", "horizon")


def blank_cube(*, p, r, N, delay, policy, horizon, start=None, offsets=None):
    """A cube in which no cell is requested. `delay` maps labels to laws."""
    coords = dict(zip(AXES, (p, r, N, list(delay), policy, horizon), strict=True))
    shape = [len(values) for values in coords.values()]
    variables = {key: np.full(shape, np.nan) for key in ("throughput", "lower", "upper")}
    variables["method"] = np.full(shape, "", dtype=object)
    variables["status"] = np.full(shape, "not_requested", dtype=object)
    coords["delay_law"] = ("delay", [parse_delay(law).key for law in delay.values()])
    attrs = {"start": json.dumps(start), "offsets": json.dumps(offsets), "runs": "[]", "seed": 0}
    return xr.Dataset({key: (AXES, array) for key, array in variables.items()}, coords, attrs)


def put(cube, throughput, half_width=0.0, method="exact", **where):
    """Write results into the cells that `where` selects."""
    ends = {"lower": throughput - half_width, "upper": throughput + half_width}
    for key, x in {"throughput": throughput, **ends, "method": method, "status": "done"}.items():
        cube[key].loc[where] = x


def as_table(cube):
    table = cube.stack(cell=AXES).reset_index("cell").transpose("cell", ...)
    return table.isel(cell=table["status"].values != "not_requested")
