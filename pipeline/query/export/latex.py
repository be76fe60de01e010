"""A LaTeX table that needs no package, and fits the page.

A `tabular` cannot break across pages, so a long table is a series of them. A wide table is scaled
down, and one that would then be too small to read is split into panels, each with the axes.
"""

import math
import warnings
from collections.abc import Iterator
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..rows import telling_columns
from .latex_text import latex_lines, unknown_characters
from .source import Source, is_text

MAX_ROWS = 10_000

_PAGE_LINES = 40
_PANEL_CHARACTERS = 105  # an article's line holds about 70, so digits are scaled to 6.5 points
_LABEL_CHARACTERS = 24

# Scales box 0 down to the line, with graphicx if it is loaded and else with pdfTeX's own commands.
_OPENING = r"""\begingroup\setlength{\tabcolsep}{3pt}%
\def\arqcubefit{\noindent\ifdim\wd0>\linewidth
  \ifdefined\resizebox\resizebox{\linewidth}{!}{\box0}%
  \else\ifnum0\ifdefined\pdfsetmatrix\the\pdfoutput\fi>0
    \edef\arqcubescale{\csname strip@pt\endcsname\dimexpr1pt*\linewidth/\wd0\relax}%
    \hbox to\linewidth{\vrule width0pt height\arqcubescale\ht0 depth\arqcubescale\dp0
      \ht0=0pt \dp0=0pt \wd0=0pt
      \pdfsave\pdfsetmatrix{\arqcubescale\space0 0 \arqcubescale}\box0\pdfrestore\hss}%
  \else\box0 \fi\fi
\else\box0 \fi}%
"""


class _Cell(NamedTuple):
    code: str
    width: int
    lines: int = 1


class _Column(NamedTuple):
    alignment: str
    head: _Cell
    cells: list[_Cell]

    @property
    def width(self) -> int:
        return 1 + max(cell.width for cell in (self.head, *self.cells))


def write_latex(source: Source, path: Path) -> None:
    frame = source.whole(MAX_ROWS, "a LaTeX table")
    names = telling_columns(frame)
    columns = {name: _column(name, frame[name], name in source.axes) for name in names}
    axes = [columns.pop(name) for name in names if name in source.axes]
    tables = (
        _tabular(panel, rows)
        for panel in _panels(axes, list(columns.values()))
        for rows in _pages(panel)
    )
    text = _OPENING + "\\par\\medskip\n".join(tables) + "\\endgroup\n"
    path.write_bytes(text.encode())
    labels = (label for name in names if is_text(frame[name]) for label in frame[name].unique())
    if unknown := sorted(unknown_characters("".join(labels))):
        warnings.warn(
            f"LaTeX has no letter for {' '.join(unknown[:10])} without a package, so the table "
            f"gives such characters by number, as [U+{ord(unknown[0]):04X}]",
            stacklevel=1,
        )


def _column(name: str, values: pd.Series, is_axis: bool) -> _Column:
    head = name.replace("pct_", "%").replace("_", " ")
    title = _Cell(f"${name}$", 1) if len(name) == 1 else _text(head)
    if is_text(values) or pd.api.types.is_bool_dtype(values):
        known = {label: _text(str(label)) for label in values.unique()}
        return _Column("l", title, [known[label] for label in values.tolist()])
    return _Column("r", title, [_number(name, value, is_axis) for value in values.tolist()])


def _text(text: str) -> _Cell:
    lines, widths = zip(*latex_lines(text, _LABEL_CHARACTERS), strict=True)
    if len(lines) == 1:
        return _Cell(lines[0], widths[0])
    stacked = "".join(rf"\hbox{{\strut {line}}}" for line in lines)
    return _Cell(rf"\vtop{{{stacked}}}", max(widths), len(lines))


def _number(name: str, value: float, is_axis: bool) -> _Cell:
    if not math.isfinite(value):
        return _Cell("--" if math.isnan(value) else r"$\infty$" if value > 0 else r"$-\infty$", 3)
    if is_axis:
        text = np.format_float_positional(value, trim="-")
        return _Cell(text, len(text))
    # An interval is rounded outward, so that it still holds.
    rounding = {"lower": ROUND_FLOOR, "upper": ROUND_CEILING}.get(name.rpartition("_")[2])
    places = Decimal("0.0001" if name.startswith("pct_") else "0.000001")
    number = Decimal(f"{value:.12f}").quantize(places, rounding or ROUND_HALF_EVEN)
    return _Cell(f"${number}$" if number < 0 else str(abs(number)), len(str(number)))


def _panels(axes: list[_Column], results: list[_Column]) -> Iterator[list[_Column]]:
    room = max(_PANEL_CHARACTERS - sum(axis.width for axis in axes), _PANEL_CHARACTERS // 3)
    panel: list[_Column] = []
    used = 0
    for column in results:
        if panel and used + column.width > room:
            yield axes + panel
            panel, used = [], 0
        panel.append(column)
        used += column.width
    yield axes + panel


def _pages(panel: list[_Column]) -> Iterator[range]:
    first = used = 0
    for row, cells in enumerate(zip(*(column.cells for column in panel), strict=True)):
        lines = max(cell.lines for cell in cells)
        if used and used + lines > _PAGE_LINES:
            yield range(first, row)
            first, used = row, 0
        used += lines
    yield range(first, len(panel[0].cells))


def _tabular(panel: list[_Column], rows: range) -> str:
    alignment = "".join(column.alignment for column in panel)
    lines = [
        r"\setbox0=\hbox{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        " & ".join(column.head.code for column in panel) + r" \\",
        r"\hline",
        *(" & ".join(column.cells[row].code for column in panel) + r" \\" for row in rows),
        r"\hline",
        r"\end{tabular}}\arqcubefit",
    ]
    return "".join(f"{line}\n" for line in lines)
