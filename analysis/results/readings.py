"""Any result with its interval, its words and its better direction, as they are declared.

Tables, findings, figures and the report read results through this module, so that none of them
lists measures by name.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.solvers.measures import AIMS, MEASURES, MORE, USER_CLASS, Words
from .schema import VARIABLES

if TYPE_CHECKING:
    from .cells import Cells

THROUGHPUT, LATENCY, OBJECTIVE = "throughput", "latency", "objective"
CLASS_PREFIX = "class_"
ENDS = ("lower", "upper")

# The rewards are net of any cost, so they alone can be negative.
_REWARDS = {
    THROUGHPUT: Words("throughput", "packets per slot", MORE, aims=(THROUGHPUT,)),
    "value": Words("total reward", "packets", MORE, aims=(THROUGHPUT,)),
}
# A cell that has not settled may lack its aim, but it has these.
_SIGNS_OF_AIM = {LATENCY: ("offered", "stable"), "missed": ("missed_bound",)}

Getter = Callable[[str], NDArray[Any] | None]  # a variable by its name, or None if it is not stored


class Reading(NamedTuple):
    """One policy's result by setting, with its interval: NaN where it has none."""

    value: Floats
    lower: Floats
    upper: Floats
    simulated: Mask
    settled: Mask


def words_of(name: str) -> Words:
    """Return how a result is presented. One of each class has the words of the cell's.

    >>> words_of("class_latency").title
    'mean latency'
    """
    return declared_words(name) or Words(VARIABLES[name].description)


def declared_words(name: str) -> Words | None:
    """Return a result's words, or None for one that only tables of data show."""
    measures = (MEASURES.get(x) for x in (name, name.removeprefix(CLASS_PREFIX)))
    return _REWARDS.get(name) or next((x.words for x in measures if x and x.words), None)


def title_of(name: str) -> str:
    """Return a result's words with its unit, as on a figure's axis.

    >>> title_of("aoi")
    'mean age (slots)'
    """
    words = words_of(name)
    return f"{words.title} ({words.unit})" if words.unit else words.title


def is_by_class(name: str) -> bool:
    return name in VARIABLES and VARIABLES[name].along == USER_CLASS


def class_twin(name: str) -> str | None:
    """Return the name of a result by class, if there is one.

    >>> class_twin("latency"), class_twin("class_latency"), class_twin("jain")
    ('class_latency', 'class_latency', None)
    """
    return next((x for x in (name, CLASS_PREFIX + name) if is_by_class(x)), None)


def bound_of(name: str) -> str | None:
    """Return the result that no policy can do better than, by class for one that is by class."""
    bound = words_of(name).bound or None
    return class_twin(bound) if bound and is_by_class(name) else bound


def interval_parts(name: str) -> dict[str, str]:
    """Return the variables that hold a result's interval, by their part in it.

    >>> interval_parts("throughput"), interval_parts("latency")
    ({'lower': 'lower', 'upper': 'upper'}, {'error': 'latency_error'})
    """
    if name == THROUGHPUT:
        return {end: end for end in ENDS}
    parts = {part: f"{name}_{part}" for part in (*ENDS, "error")}
    return {part: variable for part, variable in parts.items() if variable in VARIABLES}


def interval(name: str, value: Floats, get: Getter) -> tuple[Floats, Floats]:
    """Return the ends of a result's interval, within the values that the result can have."""
    if name == "value" and (rate := get(THROUGHPUT)) is not None:
        slots = np.divide(value, rate, out=np.full(value.shape, np.nan), where=rate != 0)
        lower, upper = (end * slots for end in interval(THROUGHPUT, rate, get))
        return _or_else(lower, value), _or_else(upper, value)
    parts = {part: get(variable) for part, variable in interval_parts(name).items()}
    error = _or_else(parts.get("error"), np.zeros(value.shape))
    error = np.where(np.isfinite(value), error, 0)
    lower, upper = (
        _or_else(parts.get("lower"), value - error),
        _or_else(parts.get("upper"), value + error),
    )
    if name in _REWARDS:
        return lower, upper
    least = np.where(value < 0, -math.inf, 0)
    return np.maximum(lower, least), np.minimum(upper, np.fmax(words_of(name).most, value))


def _or_else(given: Floats | None, otherwise: Floats) -> Floats:
    return otherwise if given is None else np.where(np.isnan(given), otherwise, given)


def read(cells: "Cells", name: str, policy: str, place: int | None = None) -> Reading:
    """Return a policy's result: the cell's, or that at a `place` along its further dimension."""
    column = cells.column(policy)
    if name == THROUGHPUT:
        return Reading(*column)

    def get(variable: str) -> NDArray[Any] | None:
        if variable not in cells.table.variables:
            return None
        values = cells.variable(variable, policy)
        return values if place is None else values[:, place]

    if (value := get(name)) is None:
        value = np.full(cells.size, np.nan)
    return Reading(value, *interval(name, value, get), column.simulated, column.settled)


def unstable(cells: "Cells", policy: str, user_class: int | None = None) -> Mask:
    """Mark the settings in which a policy lets queues grow for ever: any, or those of a class."""
    if user_class is None:
        return np.asarray(cells.variable("stable", policy) == 0)
    return np.asarray(cells.variable("class_stable", policy)[:, user_class] == 0)


def aims_of(has: Callable[[str], Mask], objectives: NDArray[Any] | None) -> Ints:
    """Return what some cells are about, as places in `AIMS`.

    `has` marks the cells that have a result, and `objectives` has the labels on that axis.
    """
    aims = np.full(len(has(THROUGHPUT)), AIMS.index(THROUGHPUT))
    for aim, signs in _SIGNS_OF_AIM.items():
        present = np.any([has(name) for name in (aim, *signs)], axis=0)
        aims[present] = np.minimum(aims[present], AIMS.index(aim))
    if objectives is not None:
        for aim in set(AIMS) - {THROUGHPUT}:
            aims[objectives == aim] = AIMS.index(aim)
    return aims


def _any_policy_has(cells: "Cells", name: str) -> Mask:
    found = np.zeros(cells.size, dtype=bool)
    if name in cells.table.variables:
        found[cells.setting_of_row[~np.isnan(cells.values(name))]] = True
    return found


def is_finite(cells: "Cells", name: str) -> Mask:
    """Mark the settings with a finite value on an axis, or with a result of some policy."""
    return np.isfinite(cells.along(name)) if name in cells.index else _any_policy_has(cells, name)


def setting_aims(cells: "Cells") -> dict[str, Mask]:
    """Return each aim that some finished settings have, and those settings."""
    objectives = cells.along(OBJECTIVE) if OBJECTIVE in cells.index else None
    aims = aims_of(lambda name: _any_policy_has(cells, name), objectives)
    marked = {aim: cells.finished & (aims == place) for place, aim in enumerate(AIMS)}
    return {aim: settings for aim, settings in marked.items() if settings.any()}


def has_arrivals(cells: "Cells") -> Mask:
    """Mark the settings in which packets arrive at queues."""
    signs = [is_finite(cells, name) for name in ("arrival", LATENCY, *_SIGNS_OF_AIM[LATENCY])]
    return np.asarray(np.any(signs, axis=0))
