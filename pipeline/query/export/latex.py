"""A LaTeX table that needs no package, and fits the page.

A `tabular` cannot break across pages, so a long table is a series of them. A wide table is scaled
down, and one that would then be too small to read is split into panels, each with the axes.
"""

import textwrap
import warnings
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from ....analysis.results.cells import unit_of
from ....analysis.results.declared import declared_words, title_of
from ....analysis.results.digits import Printed
from ....analysis.results.schema import AXES
from ..fields import LOSS_SYMBOLS
from ..tables import MARK, Entry, Table, TableColumn, make_table
from .latex_text import latex_lines, unknown_characters
from .source import Source

MAX_ROWS = 10_000

_PAGE_LINES = 40
_PANEL_CHARACTERS = 105  # an article's line holds about 70, so digits are scaled to 6.5 points
_LABEL_CHARACTERS = 24
_HEAD_CHARACTERS = 10  # a heading's line may be this long, however narrow its columns are
_PARTS = {"error": "half-width", "lower": "lower end", "upper": "upper end"}
_DIGIT_EMS, _POINT_EMS = 0.5, 0.278

# Scales box 0 down to the line, with graphicx if it is loaded and else with pdfTeX's own commands.
_OPENING = r"""\begingroup\setlength{\tabcolsep}{4pt}%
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
    """Neighbours with one `title` stand under it together, each with its own `head`."""

    alignment: str
    title: str
    head: _Cell
    cells: list[_Cell]

    @property
    def width(self) -> int:
        word = 0 if self.head.width else max(map(len, self.title.split()))
        return 1 + max(word, *(cell.width for cell in (self.head, *self.cells)))


def write_latex(source: Source, path: Path) -> None:
    frame = source.whole(MAX_ROWS, "a LaTeX table")
    table = make_table({str(name): x.to_numpy() for name, x in frame.items()}, source.layout)
    axes = [_column(x) for x in table.columns if x.name in AXES]
    results = [_column(x) for x in table.columns if x.name not in AXES]
    tables = (_tabular(panel, rows) for panel in _panels(axes, results) for rows in _pages(panel))
    text = _OPENING + _caption(table) + "\\par\\medskip\n".join(tables) + "\\endgroup\n"
    path.write_bytes(text.encode())
    labels = [*map(str, table.fixed.values()), *table.notes]
    for column in table.columns:
        labels += [column.field.owner, column.across, *map(str, column.entries * column.is_text)]
    if unknown := sorted(unknown_characters("".join(labels))):
        warnings.warn(
            f"LaTeX has no letter for {' '.join(unknown[:10])} without a package, so the table "
            f"gives such characters by number, as [U+{ord(unknown[0]):04X}]",
            stacklevel=1,
        )


def _caption(table: Table) -> str:
    """Return a paragraph, since a caption of LaTeX's own would need a float around the table."""
    fixed = ", ".join(
        f"{_title(axis)}~=~"
        + (_running(x) if isinstance(x, str) else _number(Printed(f"{x:.15g}")).code)
        + _running(unit_of(axis, x))
        for axis, x in table.fixed.items()
    )
    if not (phrases := list(filter(None, [fixed, *map(_running, table.notes)]))):
        return ""
    return f"{{\\noindent\\small\\raggedright {'; '.join(phrases)}.\\par}}\\nobreak\\smallskip\n"


def _running(text: str) -> str:
    """Return text for a paragraph, in which even a long word can break."""
    words = (latex_lines(word, _LABEL_CHARACTERS) for word in text.split())
    return " ".join(r"\allowbreak{}".join(line for line, _ in lines) for lines in words)


def _title(text: str) -> str:
    return f"${text}$" if text in AXES and len(text) == 1 else _running(text)


def _column(column: TableColumn) -> _Column:
    _, result, owner, part = column.field
    title = LOSS_SYMBOLS.get(result, result.replace("_", " "))
    if result in AXES and AXES[result].unit:
        title = f"{title} ({AXES[result].unit})"
    elif declared_words(result):
        title = title_of(result)
    head = _text(", ".join(filter(None, [owner, column.across, _PARTS.get(part)])))
    errors = (x.error for x in column.entries if isinstance(x, Printed) and not x.power)
    room = max(map(_ems, errors), default=0)
    known = [_entry(entry, room) for entry in column.entries]
    cells = [
        known[place]._replace(code=rf"{known[place].code}\rlap{{{MARK}}}") if mark else known[place]
        for place, mark in zip(column.places.tolist(), column.marked.tolist(), strict=True)
    ]
    return _Column("l" if column.is_text else "r", title, head, cells)


def _ems(number: str) -> float:
    return sum(_POINT_EMS if character == "." else _DIGIT_EMS for character in number)


def _entry(entry: Entry, room: float) -> _Cell:
    if isinstance(entry, Printed):
        return _number(entry, room)
    if isinstance(entry, bool):
        return _text("yes" if entry else "no")
    return _Cell("--", 2) if entry is None else _text(entry)


def _text(text: str) -> _Cell:
    lines, widths = zip(*latex_lines(text, _LABEL_CHARACTERS), strict=True)
    if len(lines) == 1:
        return _Cell(lines[0], widths[0])
    stacked = "".join(rf"\hbox{{\strut {line}}}" for line in lines)
    return _Cell(rf"\vtop{{{stacked}}}", max(widths), len(lines))


def _number(number: Printed, room: float = 0) -> _Cell:
    """With `room` for a half-width, in ems, the signs of a column stand under one another."""
    width = len(str(number)) + 2 * bool(number.error or number.upper)
    code = number._replace(power=0).spelt(r"\pm", r"\mbox{ to }").replace("inf", r"\infty")
    if number.power:
        factor = f"({code})" if number.error or number.upper else code
        return _Cell(rf"${factor}\times10^{{{number.power}}}$", width + 3)
    if number.error and (spare := room - _ems(number.error)) > 0:
        return _Cell(rf"${code}$\kern{spare:.3f}em", width)
    return _Cell(code if code.replace(".", "").isdigit() else f"${code}$", width)


def _panels(axes: list[_Column], results: list[_Column]) -> Iterator[list[_Column]]:
    room = max(_PANEL_CHARACTERS - sum(axis.width for axis in axes), _PANEL_CHARACTERS // 3)
    panel: list[_Column] = []
    for _, same in groupby(results, lambda column: column.title):
        group = list(same)
        if panel and _width(panel + group) > room >= _width(group):  # it stays together
            yield axes + panel
            panel = []
        for column in group:
            if panel and _width([*panel, column]) > room:
                yield axes + panel
                panel = []
            panel.append(column)
    yield axes + panel


def _width(columns: list[_Column]) -> int:
    return sum(column.width for column in columns)


def _pages(panel: list[_Column]) -> Iterator[range]:
    first = used = 0
    for row, cells in enumerate(zip(*(column.cells for column in panel), strict=True)):
        lines = max(cell.lines for cell in cells)
        if used and used + lines > _PAGE_LINES:
            yield range(first, row)
            first, used = row, 0
        used += lines
    yield range(first, len(panel[0].cells))


def _heading(panel: list[_Column]) -> list[str]:
    """Return a row of titles and a row of the columns' own heads, or one row if none has any."""
    over, rules = [], []
    under: list[str] = []
    for title, same in groupby(panel, lambda column: column.title):
        group = list(same)
        lines = textwrap.wrap(title, max(_width(group), _HEAD_CHARACTERS), break_long_words=False)
        shared = any(column.head.width for column in group)
        side = "c" if shared else group[0].alignment
        stacked = _title(lines[0])
        if len(lines) > 1:
            stacked = rf"\shortstack[{side}]{{\strut " + r"\\{}".join(map(_title, lines)) + "}"
        if shared:
            rules.append(rf"\cline{{{len(under) + 1}-{len(under) + len(group)}}}")
        over.append((len(group), stacked if shared else ""))
        under += [column.head.code if shared else stacked for column in group]
    rows = [" & ".join(under) + r" \\"]
    if rules:
        spans = (rf"\multicolumn{{{count}}}{{c}}{{{text}}}" for count, text in over)
        rows[:0] = [" & ".join(spans) + r" \\", "".join(rules)]
    return rows


def _tabular(panel: list[_Column], rows: range) -> str:
    alignment = "".join(column.alignment for column in panel)
    lines = [
        r"\setbox0=\hbox{%",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\hline",
        *_heading(panel),
        r"\hline",
        *(" & ".join(column.cells[row].code for column in panel) + r" \\" for row in rows),
        r"\hline",
        r"\end{tabular}}\arqcubefit",
    ]
    return "".join(f"{line}\n" for line in lines)
