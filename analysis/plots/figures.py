"""Figures for a paper. Each function draws on the axes `ax`, or on a new figure, and returns them.

Keyword arguments such as `N=4` or `delay="late"` select from the cube. A figure's title says what
it shows. The user's matplotlib settings apply, but labels are always plain text.
"""

import math
import os
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter
from numpy.typing import ArrayLike, NDArray

from ...kernels.arrays import Floats
from ...kernels.errors import InputError
from ...kernels.model.downlink import Downlink
from ...kernels.model.parsing import show, suggest
from ..capacity.links import require_listable
from ..capacity.polytope import Polytope, parse_rates
from ..capacity.regions import CapacityRegion, capacity_region, layers
from ..files import replacing
from ..output import check_output
from ..results.cells import Cells, Mask, describe
from ..results.findings import METRICS, losses, telling_setting
from ..results.layout import SETTING_AXES, find_label, number_rows
from .style import AXIS_TITLES, REGION_STYLES, THROUGHPUT_TITLE, link_title, policy_styles

_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_SIZE = (4.8, 3.6)  # inches
_MIN_FILL = 0.25  # of the (p, r) grid; fewer points are drawn one by one
_MAX_MARKERS = 30
_MAX_VECTOR_CELLS = 10_000


def plot_loss(
    cube: xr.Dataset,
    ax: Axes | None = None,
    *,
    metric: str | None = None,
    policy: str = "greedy",
    **where: object,
) -> Axes:
    """Draw a heat map of a policy's loss over (p, r): the worst over the axes not selected.

    `metric` is `pct_subopt`, `pct_genie` or `pct_feedback`; by default the first that fits.
    """
    cells = Cells(cube)
    found = losses(cells, policy, metric)
    shown = cells.matching(where) & np.isfinite(found.loss)
    reference = METRICS[found.metric].reference
    if not shown.any():
        raise InputError(f"no selected setting has results of both {found.policy} and {reference}")
    point = number_rows((cells.index[axis][shown] for axis in "pr"), int(shown.sum()))
    worst = np.full(point.max() + 1, -np.inf)
    np.maximum.at(worst, point, found.loss[shown])
    first = np.unique(point, return_index=True)[1]
    p, r = (cells.along(axis)[shown][first] for axis in "pr")

    ax = _axes(ax)
    colours = {"cmap": "viridis", "vmin": min(worst.min(), 0), "vmax": max(worst.max(), 0) or 1}
    ax.figure.colorbar(_paint(ax, p, r, worst, colours), ax=ax).set_label(
        f"loss of {found.policy} to {reference} (%)", **_PLAIN
    )
    title = _slice_title(cells, shown)
    if width := float((found.upper - found.lower)[shown].max()):
        title += f"; intervals up to ±{width / 2:.2g}"
    return _label(ax, AXIS_TITLES["p"], AXIS_TITLES["r"], title)


def _paint(ax: Axes, p: Floats, r: Floats, values: Floats, colours: dict[str, Any]) -> Any:
    (ps, column), (rs, row) = (np.unique(x, return_inverse=True) for x in (p, r))
    options = {**colours, "rasterized": len(values) > _MAX_VECTOR_CELLS}
    if len(values) <= _MIN_FILL * len(ps) * len(rs):
        size = np.clip(20_000 / len(values), 2, 40)
        return ax.scatter(p, r, c=values, s=size, linewidths=0, **options)
    grid = np.full((len(rs), len(ps)), np.nan)
    grid[row, column] = values
    for axis, ticks in ((ax.xaxis, ps), (ax.yaxis, rs)):
        if len(ticks) <= 5:
            axis.set_ticks(ticks)
    return ax.pcolormesh(_edges(ps), _edges(rs), grid, **options)


def _edges(centres: Floats) -> Floats:
    half = np.diff(centres) / 2 if len(centres) > 1 else np.array([0.01])
    inner = (centres[:-1] + centres[1:]) / 2
    return np.concatenate([[centres[0] - half[0]], inner, [centres[-1] + half[-1]]])


def _slice_title(cells: Cells, shown: Mask) -> str:
    example = cells.setting(int(shown.argmax()))
    varied = [axis for axis in SETTING_AXES[2:] if np.ptp(cells.index[axis][shown])]
    fixed = describe({axis: example[axis] for axis in SETTING_AXES[2:] if axis not in varied})
    return "; ".join(filter(None, [fixed, f"worst over {', '.join(varied)}" if varied else ""]))


def plot_throughput(
    cube: xr.Dataset,
    ax: Axes | None = None,
    *,
    against: str = "N",
    policy: str | Sequence[str] | None = None,
    **where: object,
) -> Axes:
    """Draw each policy's throughput, with its interval, against N, delay, horizon, p or r.

    Axes that are not selected are fixed where greedy loses most.
    """
    if against not in SETTING_AXES:
        raise InputError(
            f"against must be one of {', '.join(SETTING_AXES)}, not {show(against)}."
            f"{suggest(against, SETTING_AXES)}"
        )
    cells = Cells(cube)
    wanted = [policy] if isinstance(policy, str) else cells.policies if policy is None else policy
    policies = [find_label("policy", label, cells.policies) for label in wanted]
    others = [axis for axis in SETTING_AXES if axis != against]
    selected = cells.matching(where) & np.any([cells.done(name) for name in policies], axis=0)
    if not selected.any():
        raise InputError(f"no selected setting has results of policy {show(policy)}")
    curve = number_rows((cells.index[axis] for axis in others), cells.size)
    length = np.bincount(curve, selected)[curve]
    centre = telling_setting(cells, selected & (length == length.max()))
    settings = np.flatnonzero(selected & (curve == curve[centre]))
    settings = settings[np.argsort(cells.index[against][settings])]

    ax = _axes(ax)
    x = _place(ax, against, cells.along(against)[settings])
    # The long run is no neighbour of the longest horizon, so no line joins them.
    joined = cells.along(against)[settings] != math.inf
    styles, lines = policy_styles(cells.policies), {}
    for name in policies:
        y, lower, upper = (values[settings] for values in cells.column(name)[:3])
        if not (known := ~np.isnan(y)).any():
            continue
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
    _legend(ax, lines)
    ax.grid(alpha=0.25)
    fixed = cells.setting(centre)
    title = describe({axis: fixed[axis] for axis in others})
    return _label(ax, AXIS_TITLES[against], THROUGHPUT_TITLE, title)


def _place(ax: Axes, axis: str, values: NDArray[Any]) -> Floats:
    """Set up the x axis, and return where the values go on it."""
    if axis == "delay":
        x = np.arange(len(values), dtype=float)
        slanted: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(map(len, values)) > 40 else {}
        )
        ax.set_xticks(x, list(values), **slanted, **_PLAIN)
        return x
    x = values.astype(float)
    if axis in ("p", "r"):
        return x
    finite = x[x < math.inf]
    first, last = (finite[0], finite[-1]) if len(finite) else (1, 1)
    if wide := last > 50 * first and np.median(finite) < last / 4:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(ScalarFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if len(finite) < len(x):
        x[-1] = last * (last / first) ** 0.2 if wide else last + max(1, (last - first) / 5)
        ticks = finite[:: math.ceil(len(finite) / 6) or 1]
        ax.set_xticks([*ticks, x[-1]], [*(f"{tick:.0f}" for tick in ticks), "∞"], **_PLAIN)
    return x


def plot_region(
    region: CapacityRegion | Downlink | xr.Dataset,
    ax: Axes | None = None,
    *,
    rates: ArrayLike | None = None,
    **where: object,
) -> Axes:
    """Draw a capacity region with the paper's bounds and the genie's region, and mark `rates`.

    A `Downlink` gets the bounds in closed form alone. A cube gets the region of the first two users
    of one setting. Three users need 3D axes.
    """
    if isinstance(region, xr.Dataset):
        cells = Cells(region)
        setting = telling_setting(cells, cells.matching(where))
        region = capacity_region(cells.link(setting, 2), tolerance=1e-3)
    elif where:
        raise InputError(f"{describe(where)} can only select from a cube")
    link, found = (region.link, region) if isinstance(region, CapacityRegion) else (region, None)
    nested = layers(link, found)
    require_listable(link.N, "a drawing", fewest=2)
    point = None if rates is None else parse_rates(rates, link.N)
    ax = _axes(ax, users=link.N)
    if (ax.name == "3d") != (link.N == 3):
        raise InputError(f"ax must be {link.N}D for N={link.N}: see matplotlib's projection='3d'")

    reach = max(link.steady) or 1.0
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
        _legend(ax, handles, loc="lower left", frameon=True, framealpha=0.9, edgecolor="none")
    else:
        _tilt(ax)
        _legend(ax, handles, loc="upper center", bbox_to_anchor=(0.5, -0.02), ncols=2)
    return _label(ax, "rate of user 0", "rate of user 1", link_title(link))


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


def _axes(ax: Axes | None, users: int = 0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return _add_axes(plt.figure(layout="constrained"), users)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib axes, not {show(ax)}")
    return ax


def _add_axes(figure: Figure, users: int) -> Axes:
    figure.set_size_inches({2: (4.2, 4.2), 3: (4.8, 5.2)}.get(users, _SIZE))
    return figure.add_subplot(projection="3d" if users == 3 else None)


def _label(ax: Axes, x: str, y: str, title: str) -> Axes:
    ax.set_xlabel(x, **_PLAIN)
    ax.set_ylabel(y, **_PLAIN)
    ax.set_title(textwrap.fill(title, 56), fontsize="medium", **_PLAIN)
    return ax


def _legend(ax: Axes, handles: dict[str, Any], **options: Any) -> None:
    # The labels go in afterwards, since a legend drops one that starts with an underscore.
    options = {"fontsize": "small", "frameon": False, **options}
    legend = ax.legend(list(handles.values()), ["label"] * len(handles), **options)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=label, **_PLAIN)


def save_figure(figure: Figure | Axes, file: str | os.PathLike[str], *, dpi: float = 300) -> None:
    """Write a figure as PDF, SVG or PNG, with the TrueType fonts that publishers ask for."""
    path = check_output(file, (".pdf", ".svg", ".png"))
    whole: Any = figure if isinstance(figure, Figure) else figure.figure.figure
    with mpl.rc_context({"pdf.fonttype": 42}), replacing(path) as partial:
        whole.savefig(partial, dpi=dpi, bbox_inches="tight")


def save_region(
    region: CapacityRegion | Downlink, file: str | os.PathLike[str], rates: ArrayLike | None = None
) -> None:
    """Draw a region straight into a file, with no window and no pyplot."""
    link = region if isinstance(region, Downlink) else region.link
    ax = _add_axes(Figure(layout="constrained"), link.N)
    save_figure(plot_region(region, ax, rates=rates), file)
