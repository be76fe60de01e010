"""What the declarations say of any result: its words, its better direction and its interval.

Tables, findings, figures and the report ask here, so that none of them lists measures by name.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Floats
from ...kernels.solvers.measures import MEASURES, MORE, USER_CLASS, Words
from .schema import VARIABLES

THROUGHPUT, LATENCY, OBJECTIVE = "throughput", "latency", "objective"
CLASS_PREFIX = "class_"
ENDS = ("lower", "upper")

# The rewards are net of any cost, so they alone can be negative.
_REWARDS = {
    THROUGHPUT: Words("throughput", "packets per slot", MORE, aims=(THROUGHPUT,)),
    "value": Words("total reward", "packets", MORE, aims=(THROUGHPUT,)),
}

Getter = Callable[[str], NDArray[Any] | None]  # a variable by its name, or None if it is not stored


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
