"""What all figures share: new axes, plain labels, and saving."""

import os
import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from ...kernels.errors import InputError
from ...kernels.files import replacing
from ...kernels.model.parsing import show
from ..output import check_output

Choice = ArrayLike | slice | Mapping[str, Any]  # some values of an axis

UNSETTLED_CROSS: dict[str, Any] = {
    "ls": "none",
    "marker": "X",
    "mfc": "white",
    "mec": "black",
    "ms": 8,
    "zorder": 5,
}
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_SIZE = (4.8, 3.6)  # inches
_HANDLE_INCHES, _LETTER_INCHES = 0.5, 0.06  # of a legend's entry, and of each letter in it
_WITH_LABELS = 1.2  # the width of axes with their labels, over that without
_GAP_INCHES, _TITLE_INCHES = 0.15, 0.5  # around a legend, and of the next row's title
_OURS = "arqcube"  # the label of a figure that we made, and so may resize


def axes_for(ax: Axes | None, users: int = 0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return add_axes(plt.figure(layout="constrained"), users)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib axes, not {show(ax)}")
    return ax


def add_axes(figure: Figure, users: int) -> Axes:
    figure.set_label(_OURS)
    figure.set_size_inches({2: (4.2, 4.2), 3: (4.8, 4.8)}.get(users, _SIZE))
    return figure.add_subplot(projection="3d" if users == 3 else None)


def label_axes(ax: Axes, x: str, y: str, title: str) -> Axes:
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    ax.set_title(textwrap.fill(title, 56), fontsize="medium", **PLAIN)
    return ax


def add_legend(ax: Axes, handles: dict[str, Any]) -> None:
    """Put a legend below the axes, where it can cover nothing. Label the axes first."""
    figure = ax.figure
    # The labels go in afterwards, since a legend drops one that starts with an underscore.
    labels = ["label"] * len(handles)
    width = _WITH_LABELS * ax.get_position().width * figure.bbox.width / figure.dpi
    columns = max(1, int(width / (_HANDLE_INCHES + _LETTER_INCHES * max(map(len, handles)))))
    below = None if ax.name == "3d" else ax.xaxis.get_tightbbox()
    depth = (ax.bbox.y0 - below.y0) / figure.dpi if below else 0.1
    legend = ax.legend(
        list(handles.values()),
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -depth, figure.dpi_scale_trans),
        ncols=columns,
        fontsize="small",
        frameon=False,
        columnspacing=1.2,
        handlelength=2.6,
    )
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=label, **PLAIN)
    _make_room(ax, legend.get_window_extent().height / figure.dpi, depth)


def _make_room(ax: Axes, legend: float, labels: float) -> None:
    """Make room below the axes for a `legend` under their `labels`, both so many inches high."""
    figure: Any = ax.figure.figure
    if figure.get_label() == _OURS:
        figure.set_figheight(figure.get_figheight() + legend)
    elif figure.get_layout_engine() is None and (place := ax.get_subplotspec()):
        height, gaps = figure.get_figheight(), figure.subplotpars
        needed = legend + labels + _GAP_INCHES
        if place.is_last_row():
            figure.subplots_adjust(bottom=max(gaps.bottom, min(needed / height, gaps.top / 2)))
        else:
            rows = (needed + _TITLE_INCHES) / (ax.get_position().height * height)
            figure.subplots_adjust(hspace=max(gaps.hspace, min(rows, 1)))


def save_figure(figure: Figure | Axes, file: str | os.PathLike[str], *, dpi: float = 300) -> None:
    """Write a figure as PDF, SVG or PNG, with the TrueType fonts that publishers ask for.

    Args:
        figure: A matplotlib figure, or any axes of it.
        file: Where to write. Its ending chooses the format, and it appears whole or not at all.
        dpi: The dots per inch of a PNG, and of large heat maps in the other formats.

    Returns:
        None.

    >>> figure = Figure()
    >>> lines = figure.add_subplot().plot([2, 3], [0.59, 0.62])
    >>> save_figure(figure, "throughput.svg")
    """
    path = check_output(file, (".pdf", ".svg", ".png"))
    whole: Any = figure if isinstance(figure, Figure) else figure.figure.figure
    with mpl.rc_context({"pdf.fonttype": 42}), replacing(path) as partial:
        whole.savefig(partial, dpi=dpi, bbox_inches="tight")
