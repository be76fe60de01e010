"""Stored results as rows, with the loss metrics beside the values. They come a part at a time."""

import contextlib
import re
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.cells import Cells, Table
from ...analysis.results.declared import ENDS, OBJECTIVE, words_of
from ...analysis.results.groups import class_names
from ...analysis.results.losses import FAIR_METRIC, PCT_FAIR, POLICY_METRICS, Loss
from ...analysis.results.readings import aims_of
from ...analysis.results.schema import AXES, LABEL_AXES, USER, VARIABLES, axes_of
from ...analysis.results.selection import select_values
from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.errors import InputError
from ...kernels.model.parsing import parse_count, show
from ...kernels.solvers.measures import AIMS, USER_CLASS
from ..execution.mapping import Mapper
from ..notation import match_key, split_arguments
from ..store.disk.folder import Location
from .filters import parse_filters, passes
from .parts import StoreParts
from .sorting import KEYS, Columns, count_rows, first_rows, joined, merge, take

if TYPE_CHECKING:
    import pandas as pd

_FEW_ROWS = 10_000
_AHEAD = 4  # parts on a cluster at a time, where each may send back more than a few rows
_BEST = "best"
# Each column of a metric: the metric, and the field of its `Loss`.
_LOSSES = {name: (name, "loss") for name in POLICY_METRICS} | {
    f"{name}_{end}": (name, end) for name in POLICY_METRICS for end in ENDS
}
_ALWAYS = tuple(name for name, variable in VARIABLES.items() if not variable.optional)
_MEASURED = tuple(name for name, x in VARIABLES.items() if x.optional and x.measure and not x.along)
_BY_CLASS = tuple(name for name, x in VARIABLES.items() if x.along == USER_CLASS)
_FAIR = {PCT_FAIR: "loss"} | {f"{PCT_FAIR}_{end}": end for end in ENDS}
SIMULATED, SHARPENED = "rests_on_simulation", "sharpened_by"
NOT_SHARPENED = "none"  # readers of CSV would take a column of blanks for numbers
_SEARCHABLE = (*AXES, *_ALWAYS, *_LOSSES, *_MEASURED, *_FAIR, SIMULATED)


def _searchable(axes: Mapping[str, Any]) -> tuple[str, ...]:
    """A variable of each class has a column for each, such as `class_throughput_far`."""
    classes = class_names(axes.get("mix_classes", [AXES["mix"].default_key]))
    return (*_SEARCHABLE, *(f"{name}_{each}" for name in _BY_CLASS for each in classes))


def numeric_column(name: str) -> str:
    """Return a column of results as it is spelt. One of a class is checked when it is read."""
    if str(name).startswith(_BY_CLASS):
        return name
    numbers = ("value", "throughput", *ENDS, *_LOSSES, *_MEASURED, *_FAIR)
    return match_key(str(name).replace("%", "pct_"), numbers, "by")


def matcher(
    filters: Iterable[str], axes: Mapping[str, Any]
) -> tuple[dict[str, Any], Callable[[Table], Mask]]:
    """Return the values that filters keep on the axes, and what marks their rows in a table."""
    request = _Request(parse_filters(filters, axes, _searchable(axes)), [], None, {})

    def matches(table: Table) -> Mask:
        marked = np.zeros(len(table), dtype=bool)
        marked[request.passing(_PartColumns(Cells(table)), len(table))] = True
        return marked

    return {axis: x for axis, x in request.wanted.items() if axis in AXES}, matches


class Query:
    """The cells that pass filters such as `N=3,4` and `p=0.5:0.8`, a row each.

    `sort` lists columns, with a minus before those that descend; rows without a value come last.
    The key `best` puts first the rows that do best by their aim, whether that is more or less.
    A metric is NaN where the store lacks the optimum, or the genie, for the same setting.
    `where` narrows it as in `open_table`. A `mapper` may read on a cluster.
    Bad arguments are refused at once, and nothing is read yet.
    """

    def __init__(
        self,
        store: Location,
        filters: Iterable[str] = (),
        sort: str | None = None,
        limit: int | None = None,
        mapper: Mapper | None = None,
        where: Mapping[str, Any] | None = None,
    ) -> None:
        limit = None if limit is None else parse_count(limit, "limit", 0, 2**62)
        parts = StoreParts(store, mapper)
        self.axes, self.attrs = parts.axes, parts.attrs
        columns, where = _searchable(self.axes), select_values(where, self.axes)
        pairs = split_arguments([filters] if isinstance(filters, str) else filters)
        order, typed = (
            _parse_sort(sort, (*columns, _BEST)),
            [f"{x}={text or ''}" for x, text in pairs],
        )
        wanted = parse_filters(filters, self.axes, columns)
        self.filters = [re.sub(r"^grid\.", "", text) for text in typed]
        for axis, values in where.items():
            wanted[axis] = [x for x in values if x in wanted.get(axis, values)]
        self._wanted = dict(wanted)
        self.mentioned = (*wanted, *(name for name, _ in order))
        # Every policy is read, as a reference or because it may sharpen the optimum.
        where = {axis: wanted.pop(axis) for axis in AXES if axis in wanted and axis != "policy"}
        self._parts = parts.selected(where)
        words = {axis: sorted(self.axes[axis]) for axis in LABEL_AXES if axis in self.axes}
        self._request = _Request(wanted, order, limit, words)
        # How many rows have passed the filters, and whether that is all. Without a sort, reading
        # stops once they outnumber the limit.
        self.matched, self.complete = 0, False

    def kept(self, axis: str) -> NDArray[Any]:
        """Return the values on an axis that the filters keep."""
        return np.array(self._wanted.get(axis, self.axes[axis]), AXES[axis].dtype)

    def frame(self) -> "pd.DataFrame":
        """Return all the rows at once."""
        return _frame(joined(list(self.columns())))

    def columns(self) -> Generator[Columns, None, None]:
        """Yield the rows in order, in parts with the same columns. There is at least one part."""
        limit, self.matched = self._request.limit, 0
        with contextlib.closing(self._found()) as found:
            for rows in merge(found, limit) if self._request.order else found:
                rows.pop(KEYS, None)
                yield take(rows, slice(limit))
                if limit is not None:
                    limit = max(limit - count_rows(rows), 0)
                    if not limit and self.matched > (self._request.limit or 0):
                        return

    def _found(self) -> Generator[Columns, None, None]:
        few = self._request.limit is not None and self._request.limit <= _FEW_ROWS
        results = self._parts.map(self._request.rows, "Reading", ahead=None if few else _AHEAD)
        with contextlib.closing(results):
            for read, (rows, matched) in enumerate(results, 1):
                self.matched += matched
                self.complete = read == len(self._parts.parts)
                yield rows


def select(
    store: Location, filters: Iterable[str] = (), sort: str | None = None, limit: int | None = None
) -> "pd.DataFrame":
    """Return all rows of a `Query` at once."""
    return Query(store, filters, sort, limit).frame()


def _frame(rows: Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(rows, copy=False)


@dataclass(frozen=True)
class _Request:
    """What is asked of each part. `words` has the store's labels in alphabetical order."""

    wanted: dict[str, list[Any]]
    order: list[tuple[str, bool]]
    limit: int | None
    words: dict[str, list[str]]

    def passing(self, part: "_PartColumns", count: int) -> Ints:
        rows = np.arange(count)
        for name in sorted(self.wanted, key=lambda name: name != "policy"):
            if coded := part.coded(name, rows):
                rows = rows[passes(coded[0], self.wanted[name])[coded[1]]]
            else:
                rows = rows[passes(part.column(name, rows), self.wanted[name])]
        return rows

    def rows(self, cells: Cells) -> tuple[Columns, int]:
        """Return a part's first rows, and how many pass the filters."""
        part = _PartColumns(cells)
        rows = self.passing(part, len(cells.table))
        matched, found = len(rows), {}
        if self.order:
            keys = np.column_stack([self._key(part, rows, *by) for by in self.order])
            first = first_rows(keys, self.limit)
            rows, found[KEYS] = rows[first], keys[first]
        return part.all(rows[: self.limit]) | found, matched

    def _key(self, part: "_PartColumns", rows: Ints, name: str, descending: bool) -> Floats:
        coded = part.coded(name, rows)
        if name == _BEST:
            values = part.shortfall(rows)
        elif coded and coded[0].dtype == object:
            ranks = {x: i for i, x in enumerate(self.words.get(name) or sorted(coded[0]))}
            values = np.array([ranks[word] for word in coded[0]], dtype=float)[coded[1]]
        else:
            values = part.column(name, rows).astype(float)
        key: Floats = np.nan_to_num(-values if descending else values, nan=np.inf)
        return key


class _PartColumns:
    """The columns of some rows of a part. A loss is computed only for the policies among them."""

    def __init__(self, cells: Cells) -> None:
        self._cells, self._table = cells, cells.table
        self._losses: dict[tuple[str, str], Loss] = {}

    def coded(self, name: str, rows: Ints) -> tuple[NDArray[Any], NDArray[Any]] | None:
        """Return the few values of an axis or of a variable with words, and each row's place."""
        if name in self._table.index:
            return self._table.axes[name], self._table.index[name][rows]
        if name in VARIABLES and VARIABLES[name].words:
            return np.array(VARIABLES[name].words, dtype=object), self._cells.values(name)[rows]
        return None

    def column(self, name: str, rows: Ints) -> NDArray[Any]:
        if coded := self.coded(name, rows):
            return np.asarray(coded[0][coded[1]])
        if name in self._table.variables:
            return self._cells.values(name)[rows]
        if name in AXES or name in VARIABLES:
            return np.full(len(rows), AXES[name].default if name in AXES else VARIABLES[name].fill)
        if name in _LOSSES or name in _FAIR or name == SIMULATED:
            return self._metrics([name], rows)[name]
        for variable in set(_BY_CLASS).intersection(self._table.variables):
            if name in (split := self._split(variable, rows)):
                return split[name]
        return np.full(len(rows), np.nan)

    def shortfall(self, rows: Ints) -> Floats:
        """Return each row's result by its aim, with the sign that makes less better."""
        objectives = self.column(OBJECTIVE, rows) if OBJECTIVE in self._table.index else None
        aims = aims_of(lambda name: ~np.isnan(self.column(name, rows)), objectives)
        signed = [-words_of(aim).better * self.column(aim, rows) for aim in AIMS]
        return np.asarray(np.choose(aims, signed))

    def _split(self, name: str, rows: Ints) -> Columns:
        """Return a variable along a further dimension as a column for each of its values."""
        along = VARIABLES[name].along or ""
        stem = name.removesuffix("_throughput") if along == USER else name
        columns = zip(
            self._table.coordinates[along].tolist(), self.column(name, rows).T, strict=True
        )
        return {f"{stem}_{each}": x for each, x in columns}

    def all(self, rows: Ints) -> Columns:
        found = {name: self.column(name, rows) for name in (*axes_of(self._table.index), *_ALWAYS)}
        metrics = self._metrics([*_LOSSES, SHARPENED, SIMULATED], rows)
        found |= {name: metrics.pop(name) for name in _LOSSES}
        optional = [x for x in VARIABLES if x in self._table.variables and x not in _ALWAYS]
        for name in sorted(optional, key=lambda name: bool(VARIABLES[name].along)):
            found |= (
                self._split(name, rows)
                if VARIABLES[name].along
                else {name: self.column(name, rows)}
            )
        if FAIR_METRIC.reference in optional:
            found |= self._metrics(list(_FAIR), rows)
        return found | metrics

    def _metrics(self, names: list[str], rows: Ints) -> Columns:
        blanks = {SHARPENED: np.array(NOT_SHARPENED, dtype=object), SIMULATED: False}
        found = {name: np.full(len(rows), blanks.get(name, np.nan)) for name in names}
        places = self._table.index["policy"][rows]
        for place, policy in enumerate(self._table.axes["policy"]):
            if policy in self._cells.places and len(own := np.flatnonzero(places == place)):
                settings = self._cells.setting_of_row[rows[own]]
                for name, values in found.items():
                    values[own] = self._metric(name, policy, settings)
        return found

    def _metric(self, name: str, policy: str, settings: Ints) -> Any:
        if name == SIMULATED:
            flags = [self._loss(policy, x).rests_on_simulation[settings] for x in POLICY_METRICS]
            return np.any(flags, axis=0)
        if name == SHARPENED:
            return self._cells.comparison.sharpened_by(settings, NOT_SHARPENED)
        if name in _FAIR:
            return getattr(self._cells.fair_loss(policy), _FAIR[name])[settings]
        metric, field = _LOSSES[name]
        return getattr(self._loss(policy, metric), field)[settings]

    def _loss(self, policy: str, metric: str) -> Loss:
        if (policy, metric) not in self._losses:
            reference = POLICY_METRICS[metric].reference
            self._losses[policy, metric] = self._cells.comparison.loss(policy, reference)
        return self._losses[policy, metric]


def _parse_sort(sort: str | None, columns: Sequence[str]) -> list[tuple[str, bool]]:
    order = []
    for piece in sort.split(",") if sort else ():
        found = re.fullmatch(r"\s*([-+]?)(%?\w[^:]*?)(?::(asc|desc))?\s*", piece)
        if not found:
            raise InputError(f"sort must name columns, as in -pct_subopt,N, not {show(sort)}")
        name = match_key(found[2].replace("%", "pct_"), columns, "sort")
        order.append((name, found[1] == "-" or found[3] == "desc"))
    return order
