"""Figures of the results beside the throughput: who gets what, and the latency."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogFormatter

from ...kernels.arrays import Floats, Ints
from ...kernels.errors import InputError
from ...kernels.model.parsing import show, suggest
from ...kernels.solvers.measures import MEASURES, QUANTILE, USER_CLASS
from ..results.cells import Cells, describe
from ..results.datasets import selected_cells
from .canvas import Choice, add_legend, axes_for, label_axes
from .figures import chosen_policies, longest_curve, place_values
from .style import axis_title, measure_title, policy_styles

_CLASS_DASHES = ("solid", "dashed", "dotted", "dashdot")


def plot_measure(
    cube: xr.Dataset,
    measure: str,
    ax: Axes | None = None,
    *,
    against: str = "N",
    policy: str | Sequence[str] | None = None,
    **where: Choice,
) -> Axes:
    """Draw a stored result, with its interval, against one axis, with a curve for each policy.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them.
        measure: Such as `min_rate`, `jain`, `geometric_mean` or `latency_p99`. One of each class,
            such as `class_throughput`, gets a curve for each class too.
        ax: The axes to draw on. By default a new figure is made.
        against: Any axis of the cube but the policy.
        policy: The label of one policy, or of several. By default all that have the result.
        **where: Values that select from the cube, such as `K=2`.

    Returns:
        The axes. An unstable cell has no latency, and so no point.

    >>> from matplotlib.figure import Figure
    >>> from arqcube.pipeline import open_cube, run_study
    >>> mix = {"two": {"near": {}, "far": {"r": 0.05}}}
    >>> grid = {"p": 0.9, "r": 0.2, "N": [2, 4], "mix": mix, "policy": "greedy", "horizon": "inf"}
    >>> study = {"grid": grid, "tolerance": 0.01, "cluster": "none"}
    >>> cube = open_cube(run_study(study, store="shared", progress=False).store)
    >>> plot_measure(cube, "jain", Figure().add_subplot()).get_xlabel()
    'users N'
    """
    return _curves(cube, measure, ax, against, policy, where)[0]


def _curves(
    cube: xr.Dataset, measure: str, ax: Axes | None, against: str, policy: Any, where: Any
) -> tuple[Axes, Cells, Ints, dict[str, Any]]:
    cells, selected = selected_cells(cube, where)
    stored = [x for x in MEASURES if x in cells.table.variables and MEASURES[x].along != QUANTILE]
    if measure not in stored:
        has = f"it has {', '.join(stored)}" if stored else "simulate unlike users, or give arrival"
        raise InputError(f"the cube has no {show(measure)}: {has}.{suggest(measure, stored)}")
    policies, known = chosen_policies(cells, policy)
    values = {x: cells.variable(measure, x).reshape(cells.size, -1) for x in policies}
    selected &= np.any([~np.isnan(x).all(axis=1) for x in values.values()], axis=0)
    if not selected.any():
        raise InputError(f"no selected setting has a value of {measure}")
    settings, title = longest_curve(cells, selected, against)
    ax, styles, lines = axes_for(ax), policy_styles(known), {}
    x, by_class = place_values(ax, against, cells.along(against)[settings]), MEASURES[measure].along
    for name, columns in values.items():
        errors = np.zeros_like(columns)
        if f"{measure}_error" in MEASURES:
            errors = cells.variable(f"{measure}_error", name).reshape(cells.size, -1)
        for place, (y, error) in enumerate(
            zip(columns[settings].T, errors[settings].T, strict=False)
        ):
            if (finite := np.isfinite(y)).any():
                colour, dash, marker = styles[name]
                label = f"{name}, {cells.coordinates[USER_CLASS][place]}" if by_class else name
                look: dict[str, Any] = {"color": colour, "marker": marker, "fillstyle": "none"}
                look["ls"] = _CLASS_DASHES[place % 4] if by_class else dash
                bars = np.nan_to_num(error[finite])
                bars = np.array([np.minimum(bars, np.abs(y[finite])), bars])  # none is negative
                lines[label] = ax.errorbar(x[finite], y[finite], bars, capsize=2, **look)[0]
    add_legend(ax, lines)
    ax.grid(alpha=0.25)
    return (
        label_axes(ax, axis_title(against), measure_title(measure), title),
        cells,
        settings,
        lines,
    )


def plot_latency(
    cube: xr.Dataset,
    ax: Axes | None = None,
    *,
    policy: str | Sequence[str] | None = None,
    **where: Choice,
) -> Axes:
    """Draw each policy's mean latency against the arrivals, and mark the proven limit.

    Args:
        cube: Results with several values of `arrival`, or a slice of them.
        ax: The axes to draw on. By default a new figure is made.
        policy: The label of one policy, or of several. By default all are drawn.
        **where: Values that select from the cube, such as `K=2`.

    Returns:
        The axes. A curve ends at its last stable load.

    >>> from matplotlib.figure import Figure
    >>> from arqcube.pipeline import open_cube, run_study
    >>> grid = {"p": 0.5, "r": 0.5, "N": 1, "arrival": [0.1, 0.2], "policy": "max_weight"}
    >>> study = {"grid": grid | {"horizon": "inf"}, "cluster": "none"}
    >>> cube = open_cube(run_study(study, store="loaded", progress=False).store)
    >>> plot_latency(cube, Figure().add_subplot()).get_yscale()
    'log'
    """
    ax, cells, settings, lines = _curves(cube, "latency", ax, "arrival", policy, where)
    bounds = np.fmin.reduce([cells.variable("load_bound", x)[settings] for x in cells.policies])
    if (limit := proven_limit(cells.along("arrival")[settings], bounds)) is not None:
        add_legend(ax, lines | {"proven limit": ax.axvline(limit, color="black", ls="dotted")})
    ax.set_yscale("log")
    ax.yaxis.set_major_formatter(LogFormatter())
    ax.yaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    return ax


def proven_limit(arrivals: Floats, bounds: Floats) -> float | None:
    """Return the arrival rate beyond which no policy is stable, if the loads agree on one.

    They do not where some class has a rate of its own.
    """
    limits = (arrivals * bounds)[np.isfinite(bounds) & np.isfinite(arrivals)]
    return float(limits.max()) if len(limits) and np.ptp(limits) < 0.01 * limits.max() else None


def plot_latency_distribution(
    cube: xr.Dataset,
    ax: Axes | None = None,
    *,
    policy: str | Sequence[str] | None = None,
    **where: Choice,
) -> Axes:
    """Draw the share of the packets that wait longer than each latency, for each policy.

    Args:
        cube: Results with arrivals, or a slice of them.
        ax: The axes to draw on. By default a new figure is made.
        policy: The label of one policy, or of several. By default all are drawn.
        **where: Values that select from the cube, such as `arrival=0.05`. Of the settings that are
            left, the last one in which most policies are stable is drawn.

    Returns:
        The axes.

    >>> from matplotlib.figure import Figure
    >>> from arqcube.pipeline import open_cube, run_study
    >>> grid = {"p": 0.5, "r": 0.5, "N": 1, "arrival": 0.2, "policy": "max_weight"}
    >>> study = {"grid": grid | {"horizon": "inf"}, "cluster": "none"}
    >>> cube = open_cube(run_study(study, store="spread", progress=False).store)
    >>> plot_latency_distribution(cube, Figure().add_subplot()).get_xlabel()
    'latency (slots)'
    """
    cells, selected = selected_cells(cube, where)
    policies, known = chosen_policies(cells, policy)
    quantiles = {x: cells.variable("latency_quantiles", x) for x in policies}
    stable = np.sum([np.isfinite(x).any(axis=1) for x in quantiles.values()], axis=0) * selected
    if not stable.any():
        raise InputError("no selected setting has a finite latency: give arrival, or a lower one")
    at = int(np.flatnonzero(stable == stable.max())[-1])
    ax, styles, lines = axes_for(ax), policy_styles(known), {}
    for name, values in quantiles.items():
        if values[at, -1] < math.inf:
            colour, dash, marker = styles[name]
            longer = 1 - cells.coordinates[QUANTILE]
            (lines[name],) = ax.plot(
                values[at], longer, color=colour, ls=dash, marker=marker, fillstyle="none"
            )
    ax.set_yscale("log")
    add_legend(ax, lines)
    ax.grid(alpha=0.25)
    return label_axes(
        ax, "latency (slots)", "share of packets that wait longer", describe(cells.setting(at))
    )
