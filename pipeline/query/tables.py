"""A query's rows as a table for a reader, which the terminal and LaTeX each set in their way.

Axes with one value go into the caption. A result shows its interval in its own column, unless the
table has columns for that interval.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.captions import UNSETTLED, UNSTABLE, class_notes, mix_of
from ...analysis.results.cells import plain, telling
from ...analysis.results.declared import is_by_class
from ...analysis.results.digits import MOST_DECIMALS, Printed, plainly, printed
from ...analysis.results.schema import AXES, VARIABLES, axes_of
from ...kernels.solvers.measures import MEASURES
from .fields import LOSS_SYMBOLS, Field, column_of, interval_columns, with_interval
from .layout import Layout, cautions
from .sorting import Columns, count_rows

MARK = "*"
_LOSS_DECIMALS = 4

Entry = Printed | str | bool | None  # None is a missing value


class TableColumn(NamedTuple):
    """A column's `name`, what it is, and its label `across` a pivot.

    `entries` are the distinct ones, and `places` says which of them each row has. `marked` rows
    had not settled.
    """

    name: str
    field: Field
    entries: list[Entry]
    places: NDArray[Any]
    marked: NDArray[np.bool_]
    across: str = ""

    @property
    def is_text(self) -> bool:
        if self.name in AXES:
            return AXES[self.name].labelled
        kinds = {type(x) for x in self.entries if x not in (None, UNSTABLE)}
        return kinds == {str}


class Table(NamedTuple):
    """`fixed` has the axes with one value, and `notes` are phrases for the caption."""

    columns: list[TableColumn]
    fixed: dict[str, Any]
    notes: list[str]


def make_table(rows: Columns, layout: Layout) -> Table:
    """Return the table of some rows."""
    names = layout.results(rows)
    pivot = layout.pivoted(rows) if layout.pivot else None
    axes = pivot.axes if pivot else list(axes_of(rows))
    single = [x for x in axes if count_rows(rows) and (rows[x] == rows[x][0]).all()]
    # A row says whose result it is, even if all rows say the same.
    fixed = {x: plain(x, rows[x][0]) for x in single if x not in (*names, "policy")}
    names = [x for x in axes if x not in (*fixed, *names)] + [
        x for x in names if x not in AXES or x in axes
    ]
    marked = np.zeros(count_rows(rows), dtype=bool)
    if "settled" in rows and "settled" not in names:
        marked = ~rows["settled"]
    columns = []
    for name in names:
        own = marked & (name not in AXES and rows[name].dtype.kind == "f")
        column = TableColumn(name, layout.field(name), *_entries(name, rows, names, layout), own)
        if pivot is None:
            columns.append(column)
        elif name in AXES:
            columns.append(_picked(column, pivot.first))
        else:
            across = zip(pivot.labels, pivot.source.T, strict=True)
            columns += [_picked(column, source)._replace(across=label) for label, source in across]
    notes = [*_mix_notes(rows, layout), *cautions(rows)]
    if {"throughput", "value"}.intersection(names) and np.any(rows.get("cost", 0)):
        notes.append("rewards are net of the cost of the packets sent")
    if any(column.marked.any() for column in columns):
        notes.append(f"{MARK} {UNSETTLED}")
    return Table(columns, telling(fixed), notes)


def _mix_notes(rows: Columns, layout: Layout) -> list[str]:
    labels = list(dict.fromkeys(rows["mix"].tolist())) if "mix" in rows else []
    return [
        f"in {label}, {note}" if len(labels) > 1 else note
        for label in labels
        for note in class_notes(mix_of(layout.axes, label))
    ]


def _picked(column: TableColumn, source: NDArray[Any]) -> TableColumn:
    """Return some rows of a column, and a missing value for the row -1."""
    return column._replace(
        entries=[*column.entries, None],
        places=np.append(column.places, len(column.entries))[source],
        marked=np.append(column.marked, False)[source],
    )


def _entries(
    name: str, rows: Columns, names: list[str], layout: Layout
) -> tuple[list[Entry], NDArray[Any]]:
    """Return a column's distinct entries, and each row's place among them."""
    values, field = rows[name], layout.field(name)
    is_flag = field.variable in VARIABLES and VARIABLES[field.variable].flag
    if values.dtype.kind == "f" and name not in AXES and not is_flag:
        apart = set(interval_columns(field, rows)).intersection(names)
        wanted = layout.intervals or not is_by_class(field.result)
        return _numbers(field, "all" if wanted and not apart else field.part, rows, layout.digits)
    if values.dtype == object:
        place: dict[Any, int] = {}
        places = np.array([place.setdefault(x, len(place)) for x in values.tolist()], dtype=int)
        return [str(x) for x in place], places
    distinct, places = np.unique(values, return_inverse=True)
    if name in AXES:
        return [Printed(f"{x:.15g}") for x in distinct.tolist()], places
    return [None if x != x else bool(x) for x in distinct.tolist()], places


def _numbers(
    field: Field, part: str, rows: Columns, digits: int | None
) -> tuple[list[Entry], NDArray[Any]]:
    value, lower, upper = with_interval(field, rows)
    own = rows[column_of(field.variable, field.owner)]
    value = np.where(np.isnan(own), own, value)
    method = rows.get("method", np.full(len(value), ""))
    proven = ~rows["rests_on_simulation"] if field.result in LOSS_SYMBOLS else method == "bounded"
    stable = column_of("class_stable", field.owner) if is_by_class(field.result) else "stable"
    grows = rows[stable] == 0 if stable in rows else np.zeros(len(value), dtype=bool)
    # Whole numbers are common among the measures, and rewards are compared digit by digit.
    padded = field.result not in MEASURES

    def entry(value: float, lower: float, upper: float, proven: float, grows: float) -> Entry:
        if math.isnan(value):
            return None
        if math.isinf(value):
            return UNSTABLE if grows else Printed(str(value))
        if not upper > lower and not padded:
            return plainly(0.0 if part == "error" else value, digits)
        decimals = MOST_DECIMALS if padded and not _is_tiny(value) else None
        if field.result in LOSS_SYMBOLS:
            decimals = _LOSS_DECIMALS
        return printed(
            value, lower, upper, proven=bool(proven), digits=digits, decimals=decimals, part=part
        )

    cases = np.ascontiguousarray(np.column_stack([value, lower, upper, proven, grows]))
    # As bytes, since NaN differs from itself.
    keys = cases.view(f"V{cases.itemsize * cases.shape[1]}").ravel()
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    return [entry(*case) for case in cases[first].tolist()], places


def _is_tiny(reward: float) -> bool:
    """Return whether fixed decimals would hide a reward that is more than the noise of floats."""
    return 1e-10 < abs(reward) < 1e-4
