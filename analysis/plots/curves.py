"""Drawing a chart's curves, with their intervals, and marks for what has no trustworthy value."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from matplotlib.transforms import ScaledTranslation, blended_transform_factory
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Mask
from ...kernels.solvers.measures import LESS, QUANTILE
from ..results.captions import UNSETTLED, UNSTABLE, policy_label
from ..results.declared import words_of
from ..results.digits import WIDE
from ..results.schema import AXES, VARIABLES
from .canvas import PLAIN, UNSETTLED_CROSS, label_axes
from .series import Chart, Series
from .style import LOG_SPAN, axis_title

_MAX_MARKERS = 30
_NONE_SEEN = "none seen: at most this"
_MARKS: dict[str, dict[str, Any]] = {
    UNSTABLE: {"ls": "none", "marker": "^", "ms": 7, "zorder": 5},
    UNSETTLED: UNSETTLED_CROSS,
    _NONE_SEEN: {"ls": "none", "marker": 7, "ms": 8},
}
_TOP = 0.96  # of the height: where cells without a value are marked
_STEP_INCHES = 0.07  # between marks of different curves at one place


def draw_chart(ax: Axes, chart: Chart, log: bool | None = None) -> dict[str, Any]:
    """Draw and label a chart, and return the handles of its legend."""
    if chart.against == QUANTILE:
        return _draw_tails(ax, chart)
    places = dict(zip(chart.values.tolist(), _place_values(ax, chart), strict=True))
    positive = any(
        (np.isfinite(x.reading.upper) & (x.reading.upper > 0)).any() for x in chart.series
    )
    if positive and (_spans_decades(chart) if log is None else log):
        ax.set_yscale("log")
    if any(x.unstable.any() or not x.reading.settled.all() for x in chart.series):
        ax.set_ymargin(2 * (1 - _TOP) + 0.02)  # room for their marks
    # Labels are categories, which no line joins unless they have an order.
    apart = chart.values.dtype == object and chart.against not in AXES.keys() - {"policy"}
    handles: dict[str, Any] = {}
    marks: dict[str, Any] = {}
    for number, series in enumerate(chart.series):
        shift = number - (len(chart.series) - 1) / 2
        if series.flat:
            handles[series.label] = _draw_level(ax, series, shift, marks)
            continue
        x = np.array([places[value] for value in series.x.tolist()])
        x += shift * 0.6 / len(chart.series) * apart
        joined = (series.x != math.inf) & (not apart)
        handles[series.label] = _draw_curve(ax, series, x, joined, shift * (not apart), marks)
    for bound in chart.bounds:
        look: dict[str, Any] = {"color": bound.style.colour, "ls": bound.style.dash, "zorder": 1}
        y = bound.reading.value
        if ax.get_yscale() == "log" and not (y > 0).any():
            continue
        if bound.flat:
            handles[bound.label] = ax.axhline(y[0], **look)
        else:
            x = np.array([places[value] for value in bound.x.tolist()])
            (handles[bound.label],) = ax.plot(x, y, marker="_", **look)
    if ax.get_yscale() == "log":
        _logarithmic(ax, "y", np.array(ax.get_ylim()))
    elif all(np.nan_to_num(x.reading.lower).min() >= 0 for x in chart.series):
        for line in ax.lines:  # no margin reaches below 0, and the axes can still grow
            line.sticky_edges.y.append(0)
        ax.autoscale_view()
    if not any(np.isfinite(x.reading.value).any() for x in chart.series):
        ax.set_yticks([])
    ax.grid(alpha=0.25)
    against = "class" if chart.against == "user_class" else axis_title(chart.against)
    label_axes(ax, against, chart.result_title, chart.title)
    return {label: handle for label, handle in handles.items() if label} | marks


def _spans_decades(chart: Chart) -> bool:
    """Return whether the values are costs that differ so much that a linear axis hides some."""
    if chart.result not in VARIABLES or words_of(chart.result).better != LESS:
        return False
    sizes = np.concatenate(
        [np.where(x.reading.value, x.reading.value, x.reading.upper) for x in chart.series]
    )
    sizes = sizes[np.isfinite(sizes)]
    return bool(len(sizes) and sizes.min() > 0 and sizes.max() > LOG_SPAN * sizes.min())


def _logarithmic(ax: Axes, which: str, values: Floats) -> None:
    """Make an axis logarithmic, with every tick written in full."""
    ax.set(**{f"{which}scale": "log"})
    axis, sizes = getattr(ax, f"{which}axis"), values[np.isfinite(values) & (values > 0)]
    span = sizes.max() / sizes.min() if len(sizes) else 1
    if span < 5:
        axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if span < 1000 else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))
    axis.set_minor_formatter(NullFormatter())


def _drawn_values(series: Series) -> Floats:
    """The middle of a wide proven interval estimates nothing, so a curve follows its lower end."""
    value, lower, upper, simulated, _ = series.reading
    with np.errstate(invalid="ignore"):
        wide = ~simulated & ~(upper - lower <= WIDE * np.minimum(np.abs(upper), 1e300))
    return np.where(wide & np.isfinite(lower), lower, value)


def _draw_curve(
    ax: Axes, series: Series, x: Floats, joined: Mask, shift: float, marks: dict[str, Any]
) -> Line2D:
    y, (_, lower, upper, _, settled) = _drawn_values(series), series.reading
    colour, dash, marker = series.style
    unseen = (y == 0) & (ax.get_yscale() == "log")
    known = np.isfinite(y) & ~unseen
    look: dict[str, Any] = {"color": colour, "marker": marker, "fillstyle": "none"}
    every = math.ceil(len(x) / _MAX_MARKERS)
    # A line breaks at a cell that is unstable or has not settled, and passes one that is missing.
    gaps = ~known & (series.unstable | ~settled | unseen)
    inside = np.maximum.accumulate(known) & np.maximum.accumulate(known[::-1])[::-1]
    line = (known | (gaps & inside)) & joined
    ys = np.where(known, y, np.nan)[line]
    dash = dash if joined.any() else "none"
    (handle,) = ax.plot(x[line], ys, ls=dash, markevery=every, label=series.label, **look)
    if (known & ~joined).any():
        ax.plot(x[known & ~joined], y[known & ~joined], ls="none", **look)
    if (wide := known & (upper > lower)).any():
        error = np.abs([y[wide] - lower[wide], np.where(np.isinf(upper), y, upper)[wide] - y[wide]])
        ax.errorbar(x[wide], y[wide], error, fmt="none", ecolor=colour, capsize=3 / every)
    _mark(ax, marks, _NONE_SEEN, colour, x[unseen], upper[unseen])
    _mark(ax, marks, UNSETTLED, colour, x[known & ~settled], y[known & ~settled])
    _mark_above(ax, marks, series, x, known, shift)
    return handle


def _draw_level(ax: Axes, series: Series, shift: float, marks: dict[str, Any]) -> Line2D:
    """Draw a policy that does not depend on x as a line across, with its interval as a band."""
    colour, dash, _ = series.style
    (y,), (lower,), (upper,) = _drawn_values(series), *series.reading[1:3]
    if not (math.isfinite(y) and series.reading.settled[0]):
        _mark_above(ax, marks, series, np.array([0.5]), np.array([False]), shift, ax.transAxes)
        return Line2D([], [], color=colour, ls=dash)
    if lower < upper < math.inf:
        ax.axhspan(lower, upper, color=colour, alpha=0.12, lw=0)
    return ax.axhline(y, color=colour, ls=dash, label=series.label)


def _mark_above(
    ax: Axes,
    marks: dict[str, Any],
    series: Series,
    x: Floats,
    known: Mask,
    shift: float,
    across: Any = None,
) -> None:
    """Mark along the top the unstable cells, and the unsettled ones that have no value."""
    beside = ScaledTranslation(shift * _STEP_INCHES, 0, ax.figure.dpi_scale_trans)
    top = blended_transform_factory(across or ax.transData, ax.transAxes) + beside
    unsettled = ~known & ~series.reading.settled & ~series.unstable
    for name, marked in ((UNSTABLE, series.unstable), (UNSETTLED, unsettled)):
        _mark(ax, marks, name, series.style.colour, x[marked], np.full(marked.sum(), _TOP), top)
        if marked.any() and across is None:
            ax.update_datalim(np.column_stack([x[marked], x[marked]]), updatey=False)
            ax.autoscale_view(scaley=False)


def _mark(
    ax: Axes, marks: dict[str, Any], name: str, colour: str, x: Floats, y: Floats, where: Any = None
) -> None:
    if len(x):
        look: dict[str, Any] = _MARKS[name] | {
            "color": colour,
            "mec": colour,
            "label": name,
            "clip_on": False,
        }
        scales = where is None
        ax.plot(x, y, transform=where or ax.transData, scalex=scales, scaley=scales, **look)
        marks[name] = Line2D([], [], color="black", **_MARKS[name])


def _draw_tails(ax: Axes, chart: Chart) -> dict[str, Any]:
    """Draw each quantile at its latency, and at the share of the packets that wait longer."""
    handles: dict[str, Any] = {}
    for series in chart.series:
        (value, lower, upper, _, settled), (colour, dash, marker) = series.reading, series.style
        longer, known = 1 - series.x.astype(float), np.isfinite(value)
        label = series.label + (
            f": {UNSTABLE}" if series.unstable.any() else f": {UNSETTLED}" * (not settled.all())
        )
        (handles[label],) = ax.plot(
            value[known], longer[known], color=colour, ls=dash, marker=marker, fillstyle="none"
        )
        if (wide := known & (upper > lower) & np.isfinite(upper)).any():
            error = [value[wide] - lower[wide], upper[wide] - value[wide]]
            ax.errorbar(value[wide], longer[wide], xerr=error, fmt="none", ecolor=colour, capsize=2)
    _logarithmic(ax, "y", np.array([1e-4, 1]))
    ax.grid(alpha=0.25)
    label_axes(ax, "latency (slots)", "share of packets that wait longer", chart.title)
    return handles


def _place_values(ax: Axes, chart: Chart) -> Floats:
    """Set up the x axis, and return where the chart's values go on it."""
    values: NDArray[Any] = chart.values
    if values.dtype == object:
        x = np.arange(len(values), dtype=float)
        labels = [
            policy_label(x, chart.no_bound) if chart.against == "policy" else x for x in values
        ]
        slanted: dict[str, Any] = (
            {"rotation": 30, "ha": "right"} if sum(map(len, labels)) > 40 else {}
        )
        ax.set_xticks(x, labels, **slanted, **PLAIN)
        return x
    x, whole = values.astype(float), chart.against in AXES and AXES[chart.against].whole
    finite = x[x < math.inf]
    first, last = (finite[0], finite[-1]) if len(finite) else (1, 1)
    if wide := first > 0 and last > LOG_SPAN * first and np.median(finite) < last / 4:
        _logarithmic(ax, "x", finite)
    elif whole:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    else:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    if len(finite) < len(x):
        # The long run, or no limit, gets a place just past the largest number.
        step = max(whole, (last - first) / 5 or abs(last) or 1)
        x[-1] = last * (last / first) ** 0.2 if wide else last + step
        ticks = finite[:: math.ceil(len(finite) / 6) or 1]
        ax.set_xticks([*ticks, x[-1]], [*(f"{tick:.10g}" for tick in ticks), "∞"], **PLAIN)
    return x
