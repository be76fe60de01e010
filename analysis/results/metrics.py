"""How much one policy loses against another, in percent.

Each metric takes a cube, a table or a slice of either. Its `lower` and `upper` coordinates hold
the least and the most loss that the two throughput intervals allow. It is NaN where either cell
has no result, and where the reference earns nothing.
"""

import numpy as np
import xarray as xr

from .layout import SETTING_AXES, find_label, labels, number_rows, policies_of, require_results
from .percent import pct_lost

_INTERVAL = ("throughput", "lower", "upper")


def pct_subopt(cube: xr.Dataset, policy: str | None = "greedy") -> xr.DataArray:
    """Return 100 (optimal - policy) / optimal. `policy=None` gives it for every policy."""
    return _loss(cube, policy, "optimal", "pct_subopt")


def pct_genie(cube: xr.Dataset, policy: str | None = "greedy") -> xr.DataArray:
    """Return 100 (genie - policy) / genie. `policy=None` gives it for every policy."""
    return _loss(cube, policy, "genie", "pct_genie")


def pct_feedback(cube: xr.Dataset) -> xr.DataArray:
    """Return 100 (genie - optimal) / genie: the price of hearing from one user a slot."""
    return _loss(cube, "optimal", "genie", "pct_feedback")


def _loss(cube: xr.Dataset, policy: str | None, reference: str, name: str) -> xr.DataArray:
    require_results(cube)
    known = policies_of(cube)
    reference = find_label(f"{name}: policy", reference, known)
    if policy is not None:
        policy = find_label(f"{name}: policy", policy, known)
    data = cube[[key for key in _INTERVAL if key in cube]]
    data = data.assign({key: data["throughput"] for key in _INTERVAL if key not in data})
    if data["policy"].ndim == 0:
        data = data.expand_dims("policy")
    pair = _pair_in_cube if "policy" in data.dims else _pair_in_table
    own, best = pair(data.compute(), policy, reference)

    names = xr.Variable((), policy) if policy else own["policy"].variable
    other = xr.Variable(names.dims, labels(names.values) != reference)

    def lost(best_end: str, own_end: str) -> xr.Variable:
        earned = own[own_end]
        against = best[best_end].broadcast_like(earned).transpose(*earned.dims)
        loss = xr.Variable(earned.dims, pct_lost(against.values, earned.values))
        # The reference loses nothing to itself, however wide its interval.
        return loss * other + 0.0 if best_end != own_end else loss

    # A new DataArray would copy each label of a table's coordinates.
    loss = own["throughput"].copy(deep=False, data=lost("throughput", "throughput").values)
    loss.name, loss.encoding = name, {}
    loss.attrs = {"long_name": f"loss of {policy or 'each policy'} to {reference}", "units": "%"}
    return loss.assign_coords(lower=lost("lower", "upper"), upper=lost("upper", "lower"))


def _pair_in_cube(
    cube: xr.Dataset, policy: str | None, reference: str
) -> tuple[xr.Dataset, xr.Dataset]:
    own = cube if policy is None else cube.sel(policy=policy, drop=True)
    return own, cube.sel(policy=reference, drop=True)


def _pair_in_table(
    table: xr.Dataset, policy: str | None, reference: str
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return a policy's rows, and beside each the reference's row for the same setting."""
    (cell,) = table["policy"].dims
    names = labels(table["policy"].values)
    varying = [table[axis].values for axis in SETTING_AXES if axis in table and table[axis].ndim]
    setting = number_rows(varying, len(names))
    rows = slice(None) if policy is None else np.flatnonzero(names == policy)
    is_reference = names == reference
    best = xr.Dataset()
    for key in _INTERVAL:
        by_setting = np.full(setting.max() + 1, np.nan)
        by_setting[setting[is_reference]] = table[key].values[is_reference]
        best[key] = (cell, by_setting[setting[rows]])
    own = table.isel({cell: rows})
    return own if policy is None else own.drop_vars("policy"), best
