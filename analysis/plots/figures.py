"""Figures for a paper. Each function draws on the axes `ax`, or on a new figure, and returns them.

Keyword arguments such as `N=4` or `delay="late"` select from the cube. A figure's title says what
it shows. The user's matplotlib settings apply, but labels are always plain text.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.errors import InputError
from ...kernels.model.parsing import show, suggest
from ..results.cells import Cells, describe
from ..results.datasets import selected_cells
from ..results.findings import telling_setting, trusted
from ..results.losses import choose_metric
from ..results.metrics import policy_and_reference
from ..results.schema import AXES, FADING_AXES, LABEL_AXES
from ..results.selection import find_label
from .canvas import PLAIN, Choice, add_legend, axes_for, label_axes
from .grids import on_grid
from .style import MAP_AXES, THROUGHPUT_TITLE, WIDE, axis_title, policy_styles

_MAX_MARKERS = 30
_MAX_VECTOR_CELLS = 10_000
_UNSETTLED: dict[str, Any] = {
    "label": "had not settled",
    "ls": "none",
    "marker": "X",
    "mfc": "white",
    "mec": "black",
    "ms": 8,
    "zorder": 5,
}


def plot_loss(
    cube: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: str | None = None,
    policy: str = "greedy",
    **where: Choice,
) -> Axes:
    """Draw a heat map of a policy's loss over (p, r): the worst over the axes not selected.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them.
        ax: The axes to draw on. By default a new figure is made.
        metric: `pct_subopt`, `pct_genie` or `pct_feedback`; by default the first that fits.
        policy: The policy's label.
        **where: Values that select from the cube, such as `N=4` or `delay="late"`.

    Returns:
        The axes. Their title states the selection, the width of the intervals, and whether they
        rest on simulations. A cross marks a point at which a simulation had not settled; its loss
        is left out.

    >>> from matplotlib.figure import Figure
    >>> from arqcube.pipeline import open_cube
    >>> ax = plot_loss(open_cube("results/quickstart"), Figure().add_subplot(), N=4, horizon=7)
    >>> ax.get_title()
    'N=4, horizon=7; worst over delay'
    """
    cells, selected = selected_cells(cube, where)
    known = [str(label) for label in cells.axes["policy"]]
    policy, reference = policy_and_reference(choose_metric(metric, cells.policies), policy, known)
    found = cells.comparison.loss(policy, reference)
    if not (shown := selected & trusted(found)).any():
        raise InputError(
            f"no selected setting has settled results of both {policy} and {reference}"
        )
    settings = np.flatnonzero(shown)
    point, points = cells.numbered(MAP_AXES, settings)
    worst, example = np.full(points, -np.inf), np.empty(points, dtype=np.int64)
    np.maximum.at(worst, point, found.loss[settings])
    example[point] = settings
    p, r = (cells.along(axis, example) for axis in MAP_AXES)

    ax = axes_for(ax)
    colours = {"cmap": "viridis", "vmin": min(worst.min(), 0), "vmax": max(worst.max(), 0) or 1}
    ax.figure.colorbar(_paint(ax, p, r, worst, colours), ax=ax).set_label(
        f"loss of {policy} to {reference} (%)", **PLAIN
    )
    notes = _selection_notes(cells, shown)
    if width := float((found.upper - found.lower)[shown].max()):
        notes.append(f"intervals up to ±{width / 2:.2g}")
    if found.rests_on_simulation[shown].any():
        notes.append("rests on simulations")
    if len(unsettled := np.flatnonzero(selected & ~found.settled)):
        ax.plot(*(cells.along(axis, unsettled) for axis in MAP_AXES), **_UNSETTLED)
        notes.append(f"crosses: {_UNSETTLED['label']}")
    return label_axes(ax, axis_title(MAP_AXES[0]), axis_title(MAP_AXES[1]), "; ".join(notes))


def _paint(ax: Axes, p: Floats, r: Floats, values: Floats, colours: dict[str, Any]) -> Any:
    """Draw the points of a grid as cells and the others as dots; return what holds the colours."""
    options = {**colours, "rasterized": len(values) > _MAX_VECTOR_CELLS}
    celled, painted = on_grid(p, r), []
    if celled.any():
        (ps, column), (rs, row) = (np.unique(x[celled], return_inverse=True) for x in (p, r))
        grid = np.full((len(rs), len(ps)), np.nan)
        grid[row, column] = values[celled]
        for axis, ticks in ((ax.xaxis, ps), (ax.yaxis, rs)):
            if len(ticks) <= 5:
                axis.set_ticks(ticks)
        painted.append(ax.pcolormesh(_edges(ps), _edges(rs), grid, **options))
    if len(dots := np.flatnonzero(~celled)):
        if celled.any():
            dots = dots[np.argsort(values[dots], kind="stable")]  # the highest on top
        look = {"s": np.clip(20_000 / len(values), 2, 30), "linewidths": 0.5 * celled.any()}
        return ax.scatter(p[dots], r[dots], c=values[dots], edgecolors="#555555", **look, **options)
    return painted[0]


def _edges(centres: Floats) -> Floats:
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.01])
    inner = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[centres[0] - half[0]], inner, [centres[-1] + half[-1]]])


def _selection_notes(cells: Cells, shown: Mask) -> list[str]:
    example = cells.setting(int(shown.argmax()))
    others = [axis for axis in cells.setting_axes if axis not in MAP_AXES]
    varied = [axis for axis in others if np.ptp(cells.index[axis][shown])]
    fixed = describe({axis: example[axis] for axis in others if axis not in varied})
    return list(filter(None, [fixed, f"worst over {', '.join(varied)}" if varied else ""]))


def plot_throughput(
    cube: xr.Dataset,
    ax: Axes | None = None,
    *,
    against: str = "N",
    policy: str | Sequence[str] | None = None,
    **where: Choice,
) -> Axes:
    """Draw each policy's throughput, with its interval, against one axis.

    Args:
        cube: Results from `open_cube` or `open_table`, or a slice of them.
        ax: The axes to draw on. By default a new figure is made.
        against: Any axis of the cube but the policy, such as `N`, `delay` or `success_on`.
        policy: The label of one policy, or of several. By default all are drawn.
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
    cells, selected = selected_cells(cube, where)
    policies, known_policies = chosen_policies(cells, policy)
    selected &= np.any([cells.done(name) for name in policies], axis=0)
    if not selected.any():
        raise InputError(f"no selected setting has results of policy {show(policy)}")
    settings, title = longest_curve(cells, selected, against)

    ax = axes_for(ax)
    x = place_values(ax, against, cells.along(against)[settings])
    # The long run is no neighbour of the longest horizon, so no line joins them.
    joined = cells.along(against)[settings] != math.inf
    styles, lines, crosses = policy_styles(known_policies), {}, {}
    for name in policies:
        y, lower, upper = (values[settings] for values in cells.column(name)[:3])
        settled = cells.column(name).settled[settings]
        if not (known := ~np.isnan(y)).any():
            continue
        proven = ~cells.column(name).simulated[settings]
        y = np.where(proven & (upper - lower > WIDE * upper), lower, y)
        colour, dash, marker = styles[name]
        look: dict[str, Any] = {"color": colour, "marker": marker, "fillstyle": "none"}
        line, apart = known & joined, known & ~joined
        every = math.ceil(len(x) / _MAX_MARKERS)
        (lines[name],) = ax.plot(x[line], y[line], ls=dash, markevery=every, label=name, **look)
        if apart.any():
            ax.plot(x[apart], y[apart], ls="none", **look)
        if (wide := upper > lower).any():
            error = np.abs([y - lower, upper - y])[:, wide]
            ax.errorbar(x[wide], y[wide], error, fmt="none", ecolor=colour, capsize=3 / every)
        if not settled.all():
            crosses[_UNSETTLED["label"]] = ax.plot(x[~settled], y[~settled], **_UNSETTLED)[0]
    add_legend(ax, lines | crosses)
    ax.grid(alpha=0.25)
    return label_axes(ax, axis_title(against), THROUGHPUT_TITLE, title)


def chosen_policies(
    cells: Cells, policy: str | Sequence[str] | None
) -> tuple[list[str], list[str]]:
    """Return the labels that are asked for, by default all with results, and all that there are."""
    known = [str(label) for label in cells.axes["policy"]]
    wanted = [policy] if isinstance(policy, str) else cells.policies if policy is None else policy
    return [find_label("policy", label, known, "the cube") for label in wanted], known


def longest_curve(cells: Cells, selected: Mask, against: str) -> tuple[Ints, str]:
    """Return selected settings that differ on one axis alone, in its order, and their title."""
    if against not in cells.setting_axes:
        raise InputError(
            f"against must be one of {', '.join(cells.setting_axes)}, not {show(against)}."
            f"{suggest(against, cells.setting_axes)}"
        )
    others = [axis for axis in cells.setting_axes if axis != against]
    if against in FADING_AXES:  # p and r change with it
        others = [axis for axis in others if axis not in MAP_AXES]
    curve = cells.numbered(others)[0]
    length = np.bincount(curve, selected)[curve]
    centre = telling_setting(cells, selected & (length == length.max()))
    settings, fixed = np.flatnonzero(selected & (curve == curve[centre])), cells.setting(centre)
    title = describe({axis: fixed[axis] for axis in others})
    return settings[np.argsort(cells.index[against][settings])], title


def place_values(ax: Axes, axis: str, values: NDArray[Any]) -> Floats:
    """Set up the x axis, and return where the values go on it."""
    if axis in LABEL_AXES:
        x = np.arange(len(values), dtype=float)
        slanted: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(map(len, values)) > 40 else {}
        )
        ax.set_xticks(x, list(values), **slanted, **PLAIN)
        return x
    x = values.astype(float)
    if not AXES[axis].whole and np.isfinite(x).all():
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
        return x
    finite = x[x < math.inf]
    first, last = (finite[0], finite[-1]) if len(finite) else (1, 1)
    if wide := last > 50 * first and np.median(finite) < last / 4:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(ScalarFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(finite) < len(x):
        x[-1] = (
            last * (last / first) ** 0.2
            if wide
            else last + max(AXES[axis].whole, (last - first) / 5 or last)
        )
        ticks = finite[:: math.ceil(len(finite) / 6) or 1]
        ax.set_xticks([*ticks, x[-1]], [*(f"{tick:.10g}" for tick in ticks), "∞"], **PLAIN)
    return x
