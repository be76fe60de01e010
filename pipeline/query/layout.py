"""Which columns of a query's rows are shown, to how many digits, and with which axis across."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.captions import UNSETTLED, genie_note, no_bound_reasons
from ...analysis.results.cells import MAP_AXES, describe, number_rows, plain
from ...analysis.results.declared import OBJECTIVE, THROUGHPUT, declared_words, is_by_class
from ...analysis.results.digits import places_for, rounded
from ...analysis.results.groups import class_names
from ...analysis.results.losses import GENIE, POLICY_METRICS
from ...analysis.results.readings import aims_of
from ...analysis.results.schema import AXES, VARIABLES, axes_of
from ...kernels.arrays import Ints, Mask
from ...kernels.errors import InputError
from ...kernels.model.parsing import parse_count, show, suggest
from ...kernels.solvers.measures import AIMS
from ..notation import match_key
from .fields import LOSS_SYMBOLS, Field, field_of, interval_columns, with_interval
from .rows import NOT_SHARPENED, SHARPENED, SIMULATED, Query
from .sorting import Columns, count_rows, joined, take

MOST_PIVOTED = 1_000_000  # cells, which must all be in memory
_MOST_ACROSS = 500  # values of the pivot's axis
_DIRECTIONS = {"value": 0, "lower": -1, "upper": 1, "error": 1}  # of rounding


class Pivot(NamedTuple):
    """`source` has, for each new row and each of the `labels` across, its cell's row, or -1."""

    axes: list[str]
    labels: list[str]
    source: Ints

    @property
    def first(self) -> Ints:
        """Some cell of each row."""
        return np.asarray(self.source.max(axis=1, initial=-1))


@dataclass(frozen=True)
class Layout:
    """What was asked for with `--columns`, `--pivot`, `--digits` and `--intervals`.

    `axes` has the store's values, and `varied` the axes of which the filters keep several.
    `mentioned` has the columns that filter or sort the rows, and `limit` a pivot's most rows.
    """

    columns: tuple[str, ...] = ()
    pivot: str = ""
    digits: int | None = None
    intervals: bool = False
    axes: dict[str, NDArray[Any]] = field(default_factory=dict)
    varied: tuple[str, ...] = ()
    mentioned: tuple[str, ...] = ()
    limit: int | None = None

    def over(self, query: Query, limit: int | None = None) -> "Layout":
        """Return the layout of a query's rows."""
        axes = axes_of(query.axes)
        if self.pivot and self.pivot not in axes:
            raise InputError(f"pivot must be an axis of the store: one of {', '.join(axes)}")
        varied = tuple(axis for axis in axes if len(query.kept(axis)) > 1)
        limit = None if limit is None else parse_count(limit, "limit", 0, 2**62)
        return replace(self, axes=query.axes, varied=varied, mentioned=query.mentioned, limit=limit)

    def field(self, column: str) -> Field:
        return field_of(column, class_names(self.axes.get(AXES["mix"].coordinate, ())))

    def named(self, rows: Columns, names: Sequence[str]) -> list[str]:
        """Return the columns that some names mean: a result by class means one for each class."""
        meant: dict[str, list[str]] = {}
        for column in rows:
            meant.setdefault(self.field(column).variable, []).append(column)
        meant |= {column: [column] for column in rows}
        by_lower = {name.lower(): name for name in meant}
        found = []
        for name in names:
            if (known := name if name in meant else by_lower.get(name.lower())) is None:
                raise InputError(_no_column(name, [x for x in meant if not self.field(x).owner]))
            found += meant[known]
        return list(dict.fromkeys(found))

    def results(self, rows: Columns) -> list[str]:
        """Return the columns that were asked for, or else those that the study is about."""
        if self.columns:
            return self.named(rows, self.columns)
        if self.pivot:
            return [aim for aim in row_aims(rows) if aim in rows] or [THROUGHPUT]
        return telling_columns(rows, self)

    def pivoted(self, rows: Columns) -> Pivot:
        """Return where each cell goes. Rows come in the order of their first cells."""
        there = set(rows[self.pivot].tolist())
        values = [x for x in self.axes[self.pivot].tolist() if x in there]
        if len(values) > _MOST_ACROSS:
            raise InputError(
                f"pivot {self.pivot} has {len(values):,} values, and a table takes {_MOST_ACROSS} "
                f"columns: add a filter on {self.pivot}"
            )
        place = {value: i for i, value in enumerate(values)}
        across = np.array([place[x] for x in rows[self.pivot].tolist()], dtype=np.int64)
        axes = [axis for axis in axes_of(rows) if axis != self.pivot]
        # An axis such as the speed decides p and r, which then cannot line its cells up.
        free = [axis for axis in axes if axis not in MAP_AXES]
        if self.pivot not in MAP_AXES and _row_numbers(rows, [*free, self.pivot])[1] == len(across):
            decides = bool(AXES[self.pivot].unit) or np.isinf(rows[MAP_AXES[0]]).any()
            lines_up = _row_numbers(rows, free)[1] < _row_numbers(rows, axes)[1]
            axes = free if decides and lines_up else axes
        down, count = _row_numbers(rows, axes)
        source = np.full((count, len(values)), -1)
        source[down, across] = np.arange(len(down))
        labels = [
            x if AXES[self.pivot].labelled else describe({self.pivot: plain(self.pivot, x)})
            for x in values
        ]
        return Pivot(axes, labels, source[: self.limit])

    def whole(self, parts: Iterable[Columns]) -> Columns:
        """Return all the rows, for a pivot."""
        held, count = [], 0
        for part in parts:
            held.append(part)
            if (count := count + count_rows(part)) > MOST_PIVOTED:
                raise InputError(f"pivot takes at most {MOST_PIVOTED:,} cells: add filters")
        return joined(held)

    def data(self, parts: Iterable[Columns], notes: set[str]) -> Iterator[Columns]:
        """Yield rows for a program to read. `notes` gains what they cannot say themselves."""
        for rows in [self.whole(parts)] if self.pivot else parts:
            names = self._data_columns(rows)
            notes.update(cautions(rows))
            if "settled" in rows and "settled" not in names and not rows["settled"].all():
                notes.add(f"some of these simulations {UNSETTLED}: the column settled says which")
            shown = {name: self._rounded(name, rows) for name in names}
            yield self._spread(shown, rows) if self.pivot else shown

    def _data_columns(self, rows: Columns) -> list[str]:
        if not (self.columns or self.pivot):
            return list(rows)
        names = self.results(rows)
        axes = self.varied if axes_of(names) else axes_of(rows)
        found = [axis for axis in axes if axis not in names]
        for name in names:
            found += [name, *(interval_columns(self.field(name), rows) if self.intervals else ())]
        return list(dict.fromkeys(found))

    def _rounded(self, name: str, rows: Columns) -> NDArray[Any]:
        if self.digits is None or name in AXES or rows[name].dtype.kind != "f":
            return rows[name]
        part = self.field(name).part
        whole = zip(rows[name].tolist(), *with_interval(self.field(name), rows), strict=True)
        return np.array(
            [
                rounded(x, places_for(value, lower, upper, self.digits), _DIRECTIONS[part])
                if np.isfinite(value)
                else x
                for x, value, lower, upper in whole
            ]
        )

    def _spread(self, shown: Columns, rows: Columns) -> Columns:
        pivot = self.pivoted(rows)
        found = take({axis: shown[axis] for axis in pivot.axes if axis in shown}, pivot.first)
        for name, values in shown.items():
            if name not in AXES:
                padded = np.append(values, "" if values.dtype == object else np.nan)
                padded = padded.astype(object if values.dtype == object else float)
                for label, source in zip(pivot.labels, pivot.source.T, strict=True):
                    found[f"{name}[{label}]"] = padded[source]
        return found


def parse_layout(
    columns: str | None = None,
    pivot: str | None = None,
    digits: int | None = None,
    intervals: bool = False,
) -> Layout:
    """Read the options of `query` and `export`."""
    names = [] if columns is None else re.split(r"\s*,\s*", columns.strip().strip("[]"))
    if not all(names):
        raise InputError(f"columns must name results, as in latency,missed, not {show(columns)}")
    return Layout(
        tuple(re.sub("^%", "pct_", name) for name in names),
        "" if pivot is None else match_key(pivot, AXES, "pivot"),
        None if digits is None else parse_count(digits, "digits", 1, 15),
        intervals,
    )


def _no_column(name: str, there: list[str]) -> str:
    results = [x for x in there if x not in AXES and field_of(x).part == "value"]
    declared = name in VARIABLES or name in AXES
    hint = (
        "" if declared else suggest(name, [*there, *VARIABLES])
    ) or f" It has {', '.join(results)}."
    return f"columns: the store has no {show(name)}.{hint}"


def _row_numbers(rows: Columns, axes: list[str]) -> tuple[Ints, int]:
    """Number the distinct rows of some axes as they first appear."""
    codes = [np.unique(rows[axis], return_inverse=True) for axis in axes]
    numbers, count = number_rows(((x, len(values)) for values, x in codes), count_rows(rows))
    first = np.unique(numbers, return_index=True)[1]
    return np.argsort(np.argsort(first))[numbers], count


def _has(rows: Columns, name: str) -> Mask:
    return ~np.isnan(rows[name]) if name in rows else np.zeros(count_rows(rows), dtype=bool)


def row_aims(rows: Columns) -> list[str]:
    """Return what the finished cells among some rows are about."""
    aims = aims_of(lambda name: _has(rows, name), rows.get(OBJECTIVE))
    done = aims[rows["status"] == "done"] if "status" in rows else aims
    return [AIMS[place] for place in np.unique(done if len(done) else aims)]


def cautions(rows: Columns) -> list[str]:
    """Return what a reader of some rows must be told."""
    genie = rows["policy"] == GENIE if "policy" in rows else slice(0)
    reasons = no_bound_reasons(lambda name: np.isfinite(rows[name][genie] if name in rows else []))
    return [genie_note(reasons)] if reasons else []


def telling_columns(rows: Columns, layout: Layout) -> list[str]:
    """Return the results worth a reader's time: those about the study's aim that are not blank."""
    aims = set(row_aims(rows) or [THROUGHPUT])
    fields = {name: layout.field(name) for name in rows if name not in AXES}
    classes = {x.owner for x in fields.values() if is_by_class(x.variable)}

    def tells(name: str) -> bool:
        values, result = rows[name], fields[name].result
        if name in layout.mentioned or fields[name].part != "value":
            return name in layout.mentioned
        if ((values != values) | (values == _blank(name))).all():
            return False
        if name == "method":
            return THROUGHPUT in aims or not np.isin(values, ["", "simulated"]).all()
        if name == SIMULATED and THROUGHPUT not in aims:
            return False  # it also speaks of the loss to the genie, which is not shown
        if name == SIMULATED:
            sharpened = (rows[SHARPENED] != NOT_SHARPENED).any()
            return bool(sharpened or (values > (rows["method"] == "simulated")).any())
        if result in POLICY_METRICS and POLICY_METRICS[result].reference == GENIE:
            return THROUGHPUT in aims  # for another aim it is no bound
        if result in LOSS_SYMBOLS or result not in VARIABLES:
            return True
        if (words := declared_words(result)) is None:
            return not VARIABLES[result].detail
        if is_by_class(result):
            return len(classes) > 1 and not aims.isdisjoint(words.class_aims)
        is_absent_share = words.most == 1 and result not in aims and not (values > 0).any()
        return not (aims.isdisjoint(words.aims) or is_absent_share)

    first = aims - {THROUGHPUT}
    return sorted(filter(tells, fields), key=lambda name: (name not in first, name == "settled"))


def _blank(name: str) -> object:
    """Return the value of a column that says nothing if all rows have it."""
    usual = {"status": "done", SHARPENED: NOT_SHARPENED}
    return usual.get(name, VARIABLES[name].fill if name in VARIABLES else np.nan)
