"""How much one policy loses against another, for a cube, a table or a slice of either."""

from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from ...kernels.errors import InputError
from ...kernels.model.objective import OBJECTIVES
from ...kernels.solvers.request import METHODS, Method
from .cells import Cells
from .datasets import DatasetParts, DatasetTable, factorized, labels, require_results, stale_methods
from .declared import OBJECTIVE, THROUGHPUT, interval_parts
from .findings import WorstLoss, worse, worst_in
from .groups import MODEL_AXES, supported
from .losses import (
    FAIR_METRIC,
    METRICS,
    OPTIMAL,
    PCT_FAIR,
    POLICY_METRICS,
    Column,
    Comparison,
    Loss,
    choose_metric,
    fair_loss,
    merit,
    supported_by,
    traits,
)
from .selection import find_label

_FIELDS = dict(
    zip((*Loss._fields, "sharpened_by"), (float, float, float, bool, bool, object), strict=True)
)


def pct_subopt(cube: xr.Dataset, policy: str | None = "greedy") -> xr.DataArray:
    """Return a policy's loss to the optimum: 100 (optimal - policy) / optimal.

    The optimum is at least any policy that a station can follow. So where it is known only within
    an interval, the best such policy in `cube` raises the lower end. To have all of them count,
    choose the policy here, and not by selecting from the cube. Under `objective="aoi"` less is
    better, and the loss is 100 (policy - optimal) / optimal, of the ages.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them, that include `optimal`.
            A lazy cube gives a lazy loss.
        policy: The policy's label, or None for every policy.

    Returns:
        The loss in percent, over the other dimensions. It is NaN where a result is missing, the
        optimum earns nothing, or packets arrive at queues. Its coordinates are `lower` and `upper`,
        the least and the most loss that the intervals allow; `sharpened_by`, the policy that raised
        the optimum's lower end, or ""; `rests_on_simulation`, true where the interval is not
        proven; and `settled`, if some simulation in the cube had not settled.

    >>> cube = xr.Dataset(
    ...     {
    ...         "throughput": ("policy", [0.6, 0.45, 0.6]),
    ...         "lower": ("policy", [0.4, 0.45, 0.6]),
    ...         "upper": ("policy", [0.8, 0.45, 0.6]),
    ...     },
    ...     {"policy": ["optimal", "greedy", "mine"]},
    ... )
    >>> loss = pct_subopt(cube)
    >>> round(loss.lower.item(), 2), round(loss.upper.item(), 2), loss.sharpened_by.item()
    (25.0, 43.75, 'mine')
    """
    return _metric(cube, "pct_subopt", policy)


def pct_genie(cube: xr.Dataset, policy: str | None = "greedy") -> xr.DataArray:
    """Return a policy's loss to the genie: 100 (genie - policy) / genie.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them, that include `genie`.
            A lazy cube gives a lazy loss.
        policy: The policy's label, or None for every policy.

    Returns:
        The loss in percent, with the coordinates that `pct_subopt` describes.

    >>> cube = xr.Dataset({"throughput": ("policy", [0.5, 0.625])}, {"policy": ["greedy", "genie"]})
    >>> pct_genie(cube).item()
    20.0
    """
    return _metric(cube, "pct_genie", policy)


def pct_feedback(cube: xr.Dataset) -> xr.DataArray:
    """Return the price of hearing from one user per slot: 100 (genie - optimal) / genie.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them, that include `optimal`
            and `genie`. A lazy cube gives a lazy loss.

    Returns:
        The loss in percent, with the coordinates that `pct_subopt` describes. The optimum is
        sharpened as it is there.

    >>> policies = {"policy": ["optimal", "genie"]}
    >>> cube = xr.Dataset({"throughput": ("policy", [0.375, 0.5])}, policies)
    >>> pct_feedback(cube).item()
    25.0
    """
    return _metric(cube, "pct_feedback", OPTIMAL)


def pct_fair(cube: xr.Dataset, policy: str | None = "whittle_fair") -> xr.DataArray:
    """Return a policy's loss to the fair bound: 100 (fair_bound - geometric_mean) / fair_bound.

    The bound may lie above what any policy can reach, so the loss to the fairest policy is at most
    this large.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them, that have `fair_bound`.
            A lazy cube gives a lazy loss.
        policy: The policy's label, or None for every policy.

    Returns:
        The loss in percent, over the other dimensions. It is NaN where a cell has no bound, and
        under a discount or with arrivals. Its coordinates `lower` and `upper` are the ends of its
        95% interval.

    >>> results = {"throughput": [0.9], "geometric_mean": [0.375], "fair_bound": [0.5]}
    >>> cube = xr.Dataset({k: ("policy", x) for k, x in results.items()}, {"policy": ["greedy"]})
    >>> pct_fair(cube, "greedy").item()
    25.0
    """
    require_results(cube, ["policy"])
    names = FAIR_METRIC.reference, "geometric_mean"
    if missing := [name for name in names if name not in cube]:
        raise InputError(
            f"cube has no {missing[0]}: only simulated cells with unlike users or a fair policy do"
        )
    label = "each policy"
    if policy is not None:
        policies = labels(cube["policy"].values).ravel()
        label = find_label(f"{PCT_FAIR}: policy", policy, list(pd.unique(policies)), "the cube")
        own = np.flatnonzero(policies == label)
        rows = dict.fromkeys(cube["policy"].dims, own[0] if "policy" in cube.dims else own)
        cube = cube.isel(rows).drop_vars("policy")
    bound, mean = (cube[name] for name in names)
    loss, lower, upper = xr.apply_ufunc(
        fair_loss,
        bound.where(_covered(cube, FAIR_METRIC.supports)),
        mean,
        cube.get("geometric_mean_error", 0.0),
        output_core_dims=[[]] * 3,
        dask="parallelized",
        output_dtypes=[float] * 3,
        keep_attrs=False,
    )
    loss.name, loss.encoding = PCT_FAIR, {}
    loss.attrs = {"long_name": f"loss of {label} to the fair bound", "units": "%"}
    found: xr.DataArray = loss.assign_coords(lower=lower.variable, upper=upper.variable)
    return found


def _covered(cube: xr.Dataset, features: tuple[str, ...]) -> xr.Variable:
    """Mark the cells whose group needs no more than some features, along the groups' dimensions."""
    # The labels' keys are a few texts, and are read here even from a lazy cube.
    lazy = {name: x.variable for name, x in cube.coords.items() if x.chunks is not None}
    cube = cube.assign_coords({k: x.compute(scheduler="synchronous") for k, x in lazy.items()})
    axes, places = factorized(cube)
    names = [axis for axis in MODEL_AXES if axis in places]
    spread = xr.broadcast(*(xr.DataArray(places[x], dims=cube[x].dims) for x in names))
    found = supported(features, axes, {x: y.values for x, y in zip(names, spread, strict=True)})
    return xr.Variable(spread[0].dims if found.ndim else (), found)


def worst_loss(
    cube: xr.Dataset, policy: str = "greedy", *, metric: str | None = None
) -> WorstLoss | None:
    """Return where a policy surely loses most: the setting whose loss has the highest lower end.

    Simulations that had not settled are left out. A large cube is read a part at a time.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them.
        policy: The policy's label.
        metric: `pct_subopt`, `pct_genie` or `pct_feedback`. The default is `pct_subopt`, or
            `pct_genie` for results without the optimum.

    Returns:
        A named tuple of `metric`, `policy`, `loss`, `lower`, `upper` and the coordinates `where`,
        which also has `rests_on_simulation` and `sharpened_by`. None if no setting has both
        results.

    >>> cube = xr.Dataset(
    ...     {"throughput": (("N", "policy"), [[0.5, 0.5], [0.625, 0.5]])},
    ...     dict(p=0.9, r=0.1, N=[2, 3], delay="1", policy=["optimal", "greedy"], horizon=9),
    ... )
    >>> print(worst_loss(cube))
    greedy loses 20% to optimal at p=0.9, r=0.1, N=3, delay=1, horizon=9
    """
    parts = DatasetParts(cube)
    known = [str(label) for label in parts.axes["policy"]]
    fitting = [name for name, x in POLICY_METRICS.items() if x.reference in known and not metric]
    for name in fitting or [choose_metric(metric, known)]:
        in_part = partial(_worst_of_part, name, *policy_and_reference(name, policy, known))
        if worst := reduce(worse, parts.map(in_part, "Comparing"), None):
            return worst
    return None


def _worst_of_part(metric: str, policy: str, reference: str, cells: Cells) -> WorstLoss | None:
    return worst_in(cells, policy, metric, cells.comparison.loss(policy, reference), cells.finished)


def policy_and_reference(metric: str, policy: str, known: list[str]) -> tuple[str, str]:
    """Return the labels of the two policies that a metric compares."""
    wanted = METRICS[metric].policy or policy, METRICS[metric].reference
    own, reference = (find_label(f"{metric}: policy", x, known, "the cube") for x in wanted)
    return own, reference


def _metric(cube: xr.Dataset, name: str, policy: str | None) -> xr.DataArray:
    require_results(cube, ["policy"])
    known = [str(label) for label in pd.unique(labels(cube["policy"].values).ravel())]
    own, reference = policy_and_reference(
        name, METRICS[name].reference if policy is None else policy, known
    )
    chosen = None if policy is None else own
    if cube["policy"].ndim == 0:
        cube = cube.expand_dims("policy")
    along = _along_policies if "policy" in cube.dims else _along_rows
    like, (values, *others) = along(cube, known, chosen, reference)

    # A new DataArray would copy each label of a table's coordinates.
    loss = like.copy(deep=False, data=values.data)
    loss.name, loss.encoding = name, {}
    loss.attrs = {"long_name": f"loss of {chosen or 'each policy'} to {reference}", "units": "%"}
    coordinates = dict(zip(list(_FIELDS)[1:], others, strict=True))
    if "settled" not in cube:
        del coordinates["settled"]
    return loss.assign_coords(coordinates)


def _fields(comparison: Comparison, policy: str, reference: str) -> list[NDArray[Any]]:
    found = comparison.loss(policy, reference)
    if OPTIMAL in (policy, reference):
        return [*found, np.asarray(comparison.sharpened_by(), dtype=object)]
    return [*found, np.full(found.loss.shape, "", dtype=object)]


def _along_policies(
    cube: xr.Dataset, known: list[str], policy: str | None, reference: str
) -> tuple[xr.DataArray, list[xr.Variable]]:
    """Return an array with the loss's coordinates, and the loss's fields. Nothing is computed."""
    like = (
        cube["throughput"] if policy is None else cube["throughput"].sel(policy=policy, drop=True)
    )
    wanted = known if policy is None else [policy]
    if policy is not None and OPTIMAL not in (policy, reference):
        known = list(dict.fromkeys([policy, reference]))
        cube = cube.sel(policy=known)
    merits = (x for name in OBJECTIVES for x in (name, *interval_parts(name).values()))
    names = [name for name in (*merits, "method", "settled") if name in cube]
    given = [cube[name].variable for name in names]
    objectives = cube[OBJECTIVE].variable if OBJECTIVE in cube.coords else THROUGHPUT
    fields = xr.apply_ufunc(
        partial(_block_fields, names, known, wanted, reference, stale_methods(cube.attrs)),
        _covered(cube, supported_by(reference)),
        objectives,
        *(x if x.chunks is None else x.chunk({"policy": -1}) for x in given),
        input_core_dims=[[], [], *[["policy"]] * len(names)],
        output_core_dims=[["loser"]] * len(_FIELDS),
        dask="parallelized",
        keep_attrs=False,
        dask_gufunc_kwargs={
            "output_sizes": {"loser": len(wanted)},
            "meta": tuple(np.empty((0,) * given[0].ndim, dtype) for dtype in _FIELDS.values()),
        },
    )
    if policy is None:
        fields = [xr.Variable((*x.dims[:-1], "policy"), x.data, fastpath=True) for x in fields]
    else:
        fields = [x.isel(loser=0) for x in fields]
    return like, [x.transpose(*like.dims) for x in fields]


def _block_fields(
    names: list[str],
    known: list[str],
    wanted: list[str],
    reference: str,
    stale: dict[str, list[str]],
    applies: NDArray[np.bool_],
    objectives: NDArray[Any] | str,
    *arrays: NDArray[Any],
) -> tuple[NDArray[Any], ...]:
    """Return the fields of the `wanted` policies' losses. The arrays' last axis is the policy."""
    given = dict(zip(names, np.broadcast_arrays(*arrays), strict=True))

    def column(policy: str) -> Column:
        own = {name: values[..., known.index(policy)] for name, values in given.items()}
        throughput = own["throughput"]
        lower, upper = (own.get(end, throughput) for end in ("lower", "upper"))
        simulated = np.asarray((upper > lower) & (not traits(policy).optimises))
        if "method" in own:
            simulated = np.asarray(own["method"] == METHODS[Method.SIMULATED])
        settled = np.asarray(own.get("settled", np.ones_like(simulated)) != 0)
        return merit(
            Column(throughput, lower, upper, simulated, settled), np.asarray(objectives), own.get
        )

    def is_stale(policy: str) -> NDArray[np.bool_]:
        if policy in stale and "method" in given:
            return np.isin(given["method"][..., known.index(policy)], stale[policy])
        return np.array(policy in stale)

    comparison = Comparison(known, column, is_stale, lambda _: np.asarray(applies))
    by_policy = [_fields(comparison, policy, reference) for policy in wanted]
    return tuple(np.stack(field, axis=-1) for field in zip(*by_policy, strict=True))


def _along_rows(
    table: xr.Dataset, known: list[str], policy: str | None, reference: str
) -> tuple[xr.DataArray, list[xr.Variable]]:
    """Return the same for a table, whose rows are paired by their coordinates."""
    cells, like = Cells(DatasetTable(table)), table["throughput"]
    blanks = (np.nan, np.nan, np.nan, False, True, "")
    fields = [np.full(like.size, *blank) for blank in zip(blanks, _FIELDS.values(), strict=True)]
    for label, (rows, settings) in cells.places.items():
        if policy in (None, label):
            for field, found in zip(
                fields, _fields(cells.comparison, label, reference), strict=True
            ):
                field[rows] = found[settings]
    variables = [xr.Variable(like.dims, x.reshape(like.shape), fastpath=True) for x in fields]
    if policy is None:
        return like, variables
    own = {table["policy"].dims[0]: np.flatnonzero(labels(table["policy"].values) == policy)}
    return like.isel(own).drop_vars("policy"), [x.isel(own) for x in variables]
