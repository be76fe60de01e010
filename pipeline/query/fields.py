"""What each column of a query's rows is: which result, of whom, and which part of it."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...analysis.results.declared import ENDS, interval, interval_parts
from ...analysis.results.losses import FAIR_METRIC, PCT_FAIR, POLICY_METRICS
from ...analysis.results.schema import USER, VARIABLES
from ...kernels.arrays import Floats

LOSS_SYMBOLS = {name: x.symbol for name, x in (POLICY_METRICS | {PCT_FAIR: FAIR_METRIC}).items()}

# Each variable that holds a part of an interval: the result, and the part.
_PARTS = {
    variable: (name, part) for name in VARIABLES for part, variable in interval_parts(name).items()
} | {f"{name}_{end}": (name, end) for name in LOSS_SYMBOLS for end in ENDS}
# How the columns of a variable with a further dimension begin, the longest first.
_STEMS = {
    (USER if VARIABLES[name].along == USER else name) + "_": name
    for name in sorted(VARIABLES, key=len, reverse=True)
    if VARIABLES[name].along
}


class Field(NamedTuple):
    """`owner` is a class, a user or a quantile. `part` is value, error, lower or upper."""

    variable: str
    result: str
    owner: str = ""
    part: str = "value"


def field_of(column: str, classes: Collection[str] = ()) -> Field:
    """Return what a column is. Knowing the `classes` helps where one has a name such as `p99`.

    >>> field_of("class_latency_error_far")[1:], field_of("lower")[1:]
    (('class_latency', 'far', 'error'), ('throughput', '', 'lower'))
    """
    variable, owner = column, ""
    if column not in VARIABLES or VARIABLES[column].along:
        splits = [
            (x, column.removeprefix(stem)) for stem, x in _STEMS.items() if column.startswith(stem)
        ]
        variable, owner = min(splits, key=lambda x: x[1] not in classes, default=(column, ""))
    result, part = _PARTS.get(variable, (variable, "value"))
    return Field(variable, result, owner, part)


def column_of(variable: str, owner: str) -> str:
    if not owner:
        return variable
    return f"{USER if VARIABLES[variable].along == USER else variable}_{owner}"


def interval_columns(field: Field, rows: Mapping[str, Any]) -> list[str]:
    """Return the columns among some rows that hold the interval of a result."""
    variables = (x for x, (result, _) in _PARTS.items() if result == field.result)
    return [x for x in (column_of(x, field.owner) for x in variables) if x in rows]


def with_interval(field: Field, rows: Mapping[str, NDArray[Any]]) -> tuple[Floats, Floats, Floats]:
    """Return the result that a field is part of, and the ends of its interval."""

    def get(variable: str) -> NDArray[Any] | None:
        return rows.get(column_of(variable, field.owner))

    value = get(field.result)
    if value is None:  # a half-width of a result that no cell has
        value = np.full(len(rows[column_of(field.variable, field.owner)]), np.nan)
    if field.result in LOSS_SYMBOLS:
        lower, upper = (rows.get(f"{field.result}_{end}", value) for end in ENDS)
        return value, lower, upper
    if field.result not in VARIABLES:
        return value, value, value
    return value, *interval(field.result, value, get)
