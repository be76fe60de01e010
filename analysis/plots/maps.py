"""A heat map of a policy's loss over (p, r)."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from ...kernels.arrays import Floats, Mask
from ...kernels.errors import InputError
from ..results.captions import UNSETTLED, genie_note, no_bound_reasons
from ..results.cells import MAP_AXES, Cells, describe
from ..results.datasets import selected_cells
from ..results.findings import trusted
from ..results.losses import GENIE, choose_metric, surely_shown
from ..results.metrics import policy_and_reference
from ..results.readings import is_finite
from .canvas import PLAIN, UNSETTLED_CROSS, Choice, axes_for, label_axes
from .grids import on_grid
from .style import axis_title

_MAX_VECTOR_CELLS = 10_000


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
        is left out. A simulated loss whose interval includes 0 has the colour of 0.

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
    selected &= np.isfinite(cells.along(MAP_AXES[0]))
    if not selected.any():
        raise InputError("p and r describe no selected cell: draw the loss with plot_measure")
    if not (shown := selected & trusted(found)).any():
        raise InputError(
            f"no selected setting has settled results of both {policy} and {reference}"
        )
    settings = np.flatnonzero(shown)
    point, points = cells.numbered(MAP_AXES, settings)
    worst, example = np.full(points, -np.inf), np.empty(points, dtype=np.int64)
    np.maximum.at(worst, point, surely_shown(found)[settings])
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
    if (surely_shown(found) != found.loss)[shown].any():
        notes.append("0 where a simulated interval includes 0")
    if reference == GENIE and (why := no_bound_reasons(lambda x: is_finite(cells, x)[shown])):
        notes.append(genie_note(why))
    if found.rests_on_simulation[shown].any():
        notes.append("rests on simulations")
    if len(unsettled := np.flatnonzero(selected & ~found.settled)):
        ax.plot(*(cells.along(axis, unsettled) for axis in MAP_AXES), **UNSETTLED_CROSS)
        notes.append(f"crosses: {UNSETTLED}")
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
