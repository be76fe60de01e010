"""What all figures share: new axes, plain labels, and saving."""

import os
import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from ...kernels.errors import InputError
from ...kernels.files import replacing
from ...kernels.model.parsing import show
from ..output import check_output

Choice = ArrayLike | slice | Mapping[str, Any]  # some values of an axis

PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_SIZE = (4.8, 3.6)  # inches


def axes_for(ax: Axes | None, users: int = 0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return add_axes(plt.figure(layout="constrained"), users)
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be matplotlib axes, not {show(ax)}")
    return ax


def add_axes(figure: Figure, users: int) -> Axes:
    figure.set_size_inches({2: (4.2, 4.2), 3: (4.8, 5.2)}.get(users, _SIZE))
    return figure.add_subplot(projection="3d" if users == 3 else None)


def label_axes(ax: Axes, x: str, y: str, title: str) -> Axes:
    ax.set_xlabel(x, **PLAIN)
    ax.set_ylabel(y, **PLAIN)
    ax.set_title(textwrap.fill(title, 56), fontsize="medium", **PLAIN)
    return ax


def add_legend(ax: Axes, handles: dict[str, Any], **options: Any) -> None:
    # The labels go in afterwards, since a legend drops one that starts with an underscore.
    options = {"fontsize": "small", "frameon": False, **options}
    legend = ax.legend(list(handles.values()), ["label"] * len(handles), **options)
    for text, label in zip(legend.get_texts(), handles, strict=True):
        text.set(text=label, **PLAIN)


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
