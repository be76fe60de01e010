"""Figures of capacity regions."""

import os
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...kernels.errors import InputError
from ...kernels.model.downlink import Downlink
from ..capacity.classes import ClassRegion
from ..capacity.links import rates_alone, require_listable
from ..capacity.polytope import Polytope, parse_rates
from ..capacity.regions import CapacityRegion, capacity_region, layers
from ..results.captions import region_notes
from ..results.cells import describe
from ..results.datasets import selected_cells
from ..results.findings import telling_setting
from .canvas import Choice, add_axes, add_legend, axes_for, label_axes, save_figure
from .style import REGION_STYLES, link_title


def plot_region(
    region: CapacityRegion | ClassRegion | Downlink | xr.Dataset,
    ax: Axes | None = None,
    *,
    rates: ArrayLike | None = None,
    **where: Choice,
) -> Axes:
    """Draw a capacity region with the paper's bounds and the genie's region, and mark `rates`.

    Args:
        region: What `capacity_region` or `class_region` returns; or a `Downlink` of two or three
            users, which gets the bounds in closed form alone; or a cube, which gets the region of
            the first two users where greedy loses most. Noisy channels get the bounds alone.
            The title names any axis of the cube, such as K, that the region does not take.
        ax: The axes to draw on, which for three users are 3D. By default a new figure is made.
        rates: A rate for each user, to mark with a star.
        **where: Values that select from a cube, such as `p=0.9`.

    Returns:
        The axes.

    >>> ax = plot_region(Downlink(p=0.8, r=0.2, N=2, delay=1), Figure().add_subplot())
    >>> ax.get_title()
    'p=0.8, r=0.2, delay=1'
    """
    notes: list[str] = []
    if isinstance(region, xr.Dataset):
        cells, selected = selected_cells(region, where)
        setting = telling_setting(cells, selected)
        pair, notes = cells.link(setting, 2), region_notes(cells.setting(setting))
        region = pair if pair.noisy else capacity_region(pair, tolerance=1e-3)
    elif where:
        raise InputError(f"{describe(where)} can only select from a cube")
    if isinstance(region, ClassRegion):
        return _plot_classes(region, axes_for(ax, users=2), rates)
    link, found = (region.link, region) if isinstance(region, CapacityRegion) else (region, None)
    nested = layers(link, found)
    require_listable(link.N, "a drawing", fewest=2)
    point = None if rates is None else parse_rates(rates, link.N)
    ax = axes_for(ax, users=link.N)
    if (ax.name == "3d") != (link.N == 3):
        raise InputError(f"ax must be {link.N}D for N={link.N}: see matplotlib's projection='3d'")

    reach = float(rates_alone(link).max()) or 1.0
    if found is not None and (found.gap < 0.005 * reach or link.N == 3):
        del nested["outer"]  # it would hide the inner one
    draw = _draw_polygon if link.N == 2 else _draw_solid
    filled = ("outer", "inner") if found else ("paper_inner",)
    handles = {
        label: draw(ax, polytope, name, name in filled)
        for name, (label, polytope) in nested.items()
    }
    if point is not None:
        (handles["rates"],) = ax.plot(*point[:, None], "*", color="black", ms=9, zorder=20)
        reach = max(reach, point.max())
    ax.set(**{f"{axis}lim": (0, 1.05 * reach) for axis in "xyz"[: link.N]})
    if link.N == 2:
        ax.set_aspect("equal")
    else:
        _tilt(ax)
    label_axes(ax, "rate of user 0", "rate of user 1", "; ".join([link_title(link), *notes]))
    add_legend(ax, handles)
    return ax


def _plot_classes(region: ClassRegion, ax: Axes, rates: ArrayLike | None) -> Axes:
    handles = {
        "proven outer bound": _draw_polygon(ax, region.outer, "genie", False),
        "achieved by whittle_delay": _draw_polygon(ax, region.inner, "inner", True),
    }
    if rates is not None:
        (handles["rates"],) = ax.plot(*parse_rates(rates, 2)[:, None], "*", color="black", ms=9)
    ax.set(xlim=0, ylim=0)
    x, y = (f"rate of each of the {len(x)} users like user {x[0]}" for x in region.members)
    add_legend(label_axes(ax, x, y, f"N={region.link.N}, K={region.link.K}"), handles)
    return ax


def _draw_polygon(ax: Axes, polytope: Polytope, name: str, filled: bool) -> Any:
    colour, dash, _ = REGION_STYLES[name]
    (edge,) = ax.plot(*polytope.vertices[1:].T, color=colour, ls=dash, lw=1.3)
    return (
        (ax.fill(*polytope.vertices.T, color=colour, alpha=0.15, lw=0)[0], edge) if filled else edge
    )


def _draw_solid(ax: Any, polytope: Polytope, name: str, filled: bool) -> Any:
    from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

    colour, dash, _ = REGION_STYLES[name]
    faces = polytope.faces()
    if filled and faces:
        tint = mpl.colors.to_rgba(colour, 0.2)
        # matplotlib would pad the smaller faces with whatever is in memory, and warn of overflow.
        corners = np.arange(max(map(len, faces)))
        padded = [face.take(corners, axis=0, mode="clip") for face in faces]
        surface = Poly3DCollection(padded, facecolor=tint, edgecolor=tint, lw=0.4)
        ax.add_collection(surface, autolim=False)
        return mpl.patches.Patch(facecolor=tint, edgecolor=colour)
    # Two faces share each edge, and drawing it twice would fill the gaps between its dashes.
    sides = (zip(f.tolist(), np.roll(f, 1, axis=0).tolist(), strict=True) for f in faces)
    edges = sorted({tuple(sorted(map(tuple, edge))) for side in sides for edge in side})
    width = 1.1 if len(edges) < 50 else 0.6
    ax.add_collection(Line3DCollection(edges, color=colour, ls=dash, lw=width), autolim=False)
    return mpl.lines.Line2D([], [], color=colour, ls=dash)


def _tilt(ax: Any) -> None:
    ax.view_init(elev=22, azim=35)
    ax.set_box_aspect((1, 1, 1), zoom=0.88)
    ax.set_zlabel("rate of user 2")
    ax.locator_params(nbins=4)
    ax.grid(False)


def save_region(
    region: CapacityRegion | ClassRegion | Downlink,
    file: str | os.PathLike[str],
    rates: ArrayLike | None = None,
) -> None:
    """Draw a region straight into a file, with no window and no pyplot."""
    link = region if isinstance(region, Downlink) else region.link
    ax = add_axes(Figure(layout="constrained"), 2 if isinstance(region, ClassRegion) else link.N)
    save_figure(plot_region(region, ax, rates=rates), file)
