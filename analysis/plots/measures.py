"""Curves for a paper. Each function draws on the axes `ax`, or on a new figure, and returns them.

Keyword arguments such as `N=4` or `delay="late"` select from the cube. A figure's title says what
it shows. The user's matplotlib settings apply, but labels are always plain text.
"""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...kernels.arrays import Floats
from ...kernels.solvers.measures import QUANTILE
from ..results.datasets import selected_cells
from ..results.declared import LATENCY, THROUGHPUT
from .canvas import Choice, add_legend, axes_for
from .curves import draw_chart
from .series import QUANTILES_OF_LATENCY, make_chart


def plot_measure(
    cube: xr.Dataset,
    measure: str,
    ax: Axes | None = None,
    *,
    against: str = "N",
    policy: str | Sequence[str] | None = None,
    user_class: str | Sequence[str] | None = None,
    log: bool | None = None,
    **where: Choice,
) -> Axes:
    """Draw any result, with its interval, against any axis, with a curve for each policy.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them.
        measure: Such as `throughput`, `latency_p99`, `missed`, `aoi` or `pct_subopt`. One of each
            class, such as `class_throughput`, gets a curve for each class too.
        ax: The axes to draw on. By default a new figure is made.
        against: Any axis of the cube, `user_class`, or a swept parameter of a policy. The policies
            without that parameter are level lines.
        policy: The label of one policy, or of several. By default all that have the result.
        user_class: The name of one class, or of several, to draw in place of the whole cell.
        log: Whether the result's axis is logarithmic. By default it is for a result such as
            `missed`, of which less is better, if its values differ by a factor of over 50.
        **where: Values that select from the cube, such as `K=2`. The title says where the other
            axes were fixed.

    Returns:
        The axes. A triangle at the top marks an unstable cell, and a cross a simulation that had
        not settled. Where a proven interval is wide, the curve follows its lower end.

    >>> from matplotlib.figure import Figure
    >>> from arqcube.pipeline import open_cube, run_study
    >>> mix = {"two": {"near": {}, "far": {"r": 0.05}}}
    >>> grid = {"p": 0.9, "r": 0.2, "N": [2, 4], "mix": mix, "policy": "greedy", "horizon": "inf"}
    >>> study = {"grid": grid, "tolerance": 0.01, "cluster": "none"}
    >>> cube = open_cube(run_study(study, store="shared", progress=False).store)
    >>> plot_measure(cube, "jain", Figure().add_subplot()).get_xlabel()
    'users N'
    """
    cells, selected = selected_cells(cube, where)
    chart = make_chart(cells, selected, measure, against, policy, user_class)
    ax = axes_for(ax)
    handles = draw_chart(ax, chart, log)
    if against == "arrival":
        bounds = [cells.variable("load_bound", x)[chart.settings] for x in cells.policies]
        limit = proven_limit(cells.along(against)[chart.settings], np.fmin.reduce(bounds))
        # A limit far beyond the loads would squeeze the curves into a corner.
        if limit is not None and (measure == LATENCY or limit < ax.get_xlim()[1]):
            handles["proven limit"] = ax.axvline(limit, color="black", ls="dotted")
    if handles:
        add_legend(ax, handles)
    return ax


def plot_throughput(
    cube: xr.Dataset,
    ax: Axes | None = None,
    *,
    against: str = "N",
    policy: str | Sequence[str] | None = None,
    user_class: str | Sequence[str] | None = None,
    **where: Choice,
) -> Axes:
    """Draw each policy's throughput, with its interval, against one axis.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them.
        ax: The axes to draw on. By default a new figure is made.
        against: An axis such as `N`, `delay` or `success_on`, as in `plot_measure`.
        policy: The label of one policy, or of several. By default all are drawn.
        user_class: The name of one class, or of several, whose users' rate is drawn instead.
        **where: Values that select from the cube, such as `p=0.9`. The axes that are not selected
            are fixed where greedy loses most.

    Returns:
        The axes. A cross marks a simulation that had not settled. Where a proven interval is wide,
        the curve follows its lower end.

    >>> from matplotlib.figure import Figure
    >>> from arqcube.pipeline import open_cube
    >>> cube, ax = open_cube("results/quickstart"), Figure().add_subplot()
    >>> plot_throughput(cube, ax, p=0.9, r=0.1, delay="late", horizon=7).get_xlabel()
    'users N'
    """
    return plot_measure(
        cube,
        THROUGHPUT,
        ax,
        against=against,
        policy=policy,
        user_class=user_class,
        log=False,
        **where,
    )


def plot_latency(
    cube: xr.Dataset,
    ax: Axes | None = None,
    *,
    against: str = "arrival",
    policy: str | Sequence[str] | None = None,
    user_class: str | Sequence[str] | None = None,
    **where: Choice,
) -> Axes:
    """Draw each policy's mean latency against the arrivals, and mark the proven limit.

    Args:
        cube: Results with arrivals, or a slice of them.
        ax: The axes to draw on. By default a new figure is made.
        against: An axis such as `arrival` or `N`, as in `plot_measure`.
        policy: The label of one policy, or of several. By default all are drawn.
        user_class: The name of one class, or of several, to draw in place of the whole cell.
        **where: Values that select from the cube, such as `K=2`.

    Returns:
        The axes. A curve ends at its last stable load, and triangles mark the loads beyond.

    >>> from matplotlib.figure import Figure
    >>> from arqcube.pipeline import open_cube, run_study
    >>> grid = {"p": 0.5, "r": 0.5, "N": 1, "arrival": [0.1, 0.2], "policy": "max_weight"}
    >>> study = {"grid": grid | {"horizon": "inf"}, "cluster": "none"}
    >>> cube = open_cube(run_study(study, store="loaded", progress=False).store)
    >>> plot_latency(cube, Figure().add_subplot()).get_yscale()
    'log'
    """
    return plot_measure(
        cube, LATENCY, ax, against=against, policy=policy, user_class=user_class, log=True, **where
    )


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
    user_class: str | Sequence[str] | None = None,
    **where: Choice,
) -> Axes:
    """Draw the share of the packets that wait longer than each latency, for each policy.

    Args:
        cube: Results with arrivals, or a slice of them.
        ax: The axes to draw on. By default a new figure is made.
        policy: The label of one policy, or of several. By default all are drawn.
        user_class: The name of one class, or of several, to draw in place of the whole cell.
        **where: Values that select from the cube, such as `arrival=0.05`. Of the settings that are
            left, the last one in which most policies are stable is drawn.

    Returns:
        The axes. A class has three points: its median, 99th and 99.9th percentiles.

    >>> from matplotlib.figure import Figure
    >>> from arqcube.pipeline import open_cube, run_study
    >>> grid = {"p": 0.5, "r": 0.5, "N": 1, "arrival": 0.2, "policy": "max_weight"}
    >>> study = {"grid": grid | {"horizon": "inf"}, "cluster": "none"}
    >>> cube = open_cube(run_study(study, store="spread", progress=False).store)
    >>> plot_latency_distribution(cube, Figure().add_subplot()).get_xlabel()
    'latency (slots)'
    """
    return plot_measure(
        cube,
        QUANTILES_OF_LATENCY,
        ax,
        against=QUANTILE,
        policy=policy,
        user_class=user_class,
        log=None,
        **where,
    )
