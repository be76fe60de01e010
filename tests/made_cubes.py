"""Cubes and tables put together in memory, for tests of the analysis."""

import json
from itertools import product

import numpy as np
import xarray as xr

from arqcube.analysis.results.schema import CHANNEL_AXES, axes_of
from arqcube.kernels.model.channels.on_off import make_channels
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.request import METHODS, STATUSES, Group, Settings


def blank_cube(*, delay, start=None, offsets=None, **axes):
    """A cube in which no cell is requested. `delay` maps labels to laws."""
    axes["delay"] = list(delay)
    dims = axes_of(axes)
    coords = {axis: axes[axis] for axis in dims}
    shape = [len(values) for values in coords.values()]
    variables = {key: np.full(shape, np.nan) for key in ("throughput", "lower", "upper")}
    variables["method"] = np.full(shape, "", dtype=object)
    variables["status"] = np.full(shape, "not_requested", dtype=object)
    coords["delay_law"] = ("delay", [parse_delay(law).key for law in delay.values()])
    attrs = {"start": json.dumps(start), "offsets": json.dumps(offsets), "runs": "[]", "seed": 0}
    return xr.Dataset({key: (dims, array) for key, array in variables.items()}, coords, attrs)


def put(cube, throughput, half_width=0.0, method="exact", **where):
    """Write results into the cells that `where` selects."""
    ends = {"lower": throughput - half_width, "upper": throughput + half_width}
    for key, x in {"throughput": throughput, **ends, "method": method, "status": "done"}.items():
        cube[key].loc[where] = x
    if "value" in cube:
        cube["value"].loc[where] = (cube["throughput"] * cube["horizon"]).loc[where]


def unsettle(cube, **where):
    """Mark the cells that `where` selects as simulations that had not settled."""
    if "settled" not in cube:
        cube["settled"] = xr.ones_like(cube["throughput"], dtype=bool)
    cube["settled"].loc[where] = False


def solved_cube(*, settings=None, **study):
    """A cube with the kernels' results in every cell, made without a cluster or a store."""
    from arqcube.kernels.solvers.grid import evaluate_grid

    cube, offsets = blank_cube(**study), study.get("offsets") or {}
    names = [axis for axis in CHANNEL_AXES if axis in study]
    grids = np.meshgrid(*(cube[axis] for axis in names), indexing="ij")
    points = make_channels(**{axis: grid.ravel() for axis, grid in zip(names, grids, strict=True)})
    for N, delay, policy in product(study["N"], study["delay"], study["policy"]):
        model = study.get("start"), offsets.get("p"), offsets.get("r")
        group = Group(N, parse_delay(study["delay"][delay]), POLICIES[policy], *model)
        result = evaluate_grid(
            group, points, study["horizon"], settings or Settings(tolerance=5e-3)
        )
        found = {key: getattr(result, key) for key in ("throughput", "lower", "upper")}
        found["method"] = np.array(METHODS, dtype=object)[result.method]
        found["status"] = np.array(STATUSES, dtype=object)[result.status]
        for key, values in found.items():
            shape = *grids[0].shape, -1
            cube[key].loc[{"N": N, "delay": delay, "policy": policy}] = values.reshape(shape)
    cube["value"] = (cube["throughput"] * cube["horizon"]).where(np.isfinite(cube["horizon"]))
    return cube


def as_table(cube):
    table = cube.stack(cell=axes_of(cube.dims)).reset_index("cell").transpose("cell", ...)
    return table.isel(cell=table["status"].values != "not_requested")
