"""Which values of an axis a user means. Python, the command line and figures all ask here."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.errors import InputError
from ...kernels.model.parsing import as_list, parse_horizon, parse_number, show, suggest
from .schema import AXES, LABEL_AXES, key_of

_LISTED = 40


def select_values(
    where: Mapping[str, Any] | None, axes: Mapping[str, Any], owner: str = "the store"
) -> dict[str, list[Any]]:
    """Return the values that `where` keeps of each axis that it names.

    Args:
        where: For some axes, one value, a `slice` that includes both ends, or a list of these.
        axes: The values that there are, by axis. With `delay_law`, a delay may be given by its law,
            and likewise on other axes of labels. An axis that has a default may be left out.
        owner: What holds the results, for messages.

    Raises:
        InputError: If an axis or a single value is not there. A slice may be empty.

    >>> axes = {"p": [0.5, 0.7, 0.9], "policy": ["greedy", "genie"]}
    >>> select_values({"p": slice(0.6, None), "policy": "Greedy"}, axes)
    {'p': [0.7, 0.9], 'policy': ['greedy']}
    """
    if not isinstance(where, Mapping | None):
        raise InputError(f"where must be a mapping such as {{'p': 0.9}}, not {show(where)}")
    kept = {}
    for axis, choice in (where or {}).items():
        if axis not in AXES:
            raise InputError(
                f"where has the unknown axis {axis!r}; the axes are {', '.join(AXES)}."
                f"{suggest(axis, AXES)}"
            )
        listed = _listed(choice)
        there = set(axis_values(axis, axes).tolist()) if len(listed) > 1 else set()
        found: list[Any] = []
        for one in listed:
            plain = isinstance(one, float | np.integer) or type(one) is int
            found += [one] if plain and one in there else _matches(axis, one, axes, owner)
        kept[axis] = list(dict.fromkeys(found))
    return kept


def _listed(choice: object) -> list[object]:
    if isinstance(choice, set | frozenset):
        return list(choice)
    if hasattr(choice, "dims"):  # a coordinate of xarray's
        choice = np.asarray(choice).tolist()
    entries = None if isinstance(choice, str) else as_list(choice)
    return [choice] if entries is None else entries


def _matches(axis: str, choice: object, axes: Mapping[str, Any], owner: str) -> list[Any]:
    if isinstance(choice, slice) and (axis in LABEL_AXES or choice.step is not None):
        raise InputError(f"where[{axis!r}] cannot be {choice}: list the values")
    if axis in LABEL_AXES:
        found = labels_meant(axis, choice, axes)
        return found or [find_label(axis, choice, [str(x) for x in axis_values(axis, axes)], owner)]
    values = axis_values(axis, axes)
    if not isinstance(choice, slice):
        number = read_number(choice, axis)
        return numbers_between(axis, number, number, values, owner)
    low = -math.inf if choice.start is None else read_number(choice.start, axis)
    high = math.inf if choice.stop is None else read_number(choice.stop, axis)
    return list(values[(min(low, high) <= values) & (values <= max(low, high))].tolist())


def axis_values(axis: str, axes: Mapping[str, Any]) -> NDArray[Any]:
    """Return an axis's values, which for one that the results do not show is its default."""
    return np.asarray(axes[axis] if axis in axes else [AXES[axis].default])


def read_number(value: object, field: str) -> float:
    """Read a number, which may be `inf`. On an axis with a unit, it may be given in any unit."""
    if field in AXES and AXES[field].unit and re.search(r"\d\s*[^\W\d]\D*$", str(value)):
        return float(AXES[field].parse(value, field))
    endless = re.fullmatch(r"[+.]?inf(inity)?|∞", str(value).strip().lower())
    return parse_horizon(str(value), field) if endless else parse_number(value, field)


def numbers_between(
    axis: str, low: float, high: float, values: NDArray[Any], owner: str = "the store"
) -> list[Any]:
    """Return the values from `low` to `high`. If there are none, refuse and name the nearest."""
    inside: list[Any] = values[(low <= values) & (values <= high)].tolist()
    if inside:
        return inside
    nearest = [*np.sort(values[values < low])[-1:], *np.sort(values[values > high])[:1]]
    asked = f"{low:.15g}" if low == high else f"{low:.15g}:{high:.15g}".removeprefix("-inf")
    named = " and ".join(f"{value:.15g}" for value in nearest)
    verb = "are" if len(nearest) > 1 else "is"
    near = f"the nearest {verb} {named}" if nearest else "it is empty"
    raise InputError(f"{axis}={asked} is not in {owner}; {near}")


def labels_meant(axis: str, choice: object, axes: Mapping[str, Any]) -> list[str]:
    """Return the labels that are spelt like `choice`, or else those that stand for it."""
    known, declared = [str(label) for label in axis_values(axis, axes)], AXES[axis]
    if (named := _namesakes(str(choice), known)) or not declared.coordinate:
        return named
    try:
        meant = declared.default_meaning if choice == declared.default else None
        meant = key_of(meant or declared.parse(choice, axis))
    except (InputError, ValueError):
        return []
    keys = axes.get(declared.coordinate, ()) if axis in axes else [declared.default_key]
    return [label for label, key in zip(known, keys, strict=False) if key == meant]


def _namesakes(word: str, known: Sequence[str]) -> list[str]:
    def loose(text: str) -> str:
        return re.sub("[- ]", "_", text.strip().lower())

    return [word] if word in known else [label for label in known if loose(label) == loose(word)]


def find_label(field: str, label: object, known: Sequence[str], owner: str = "the store") -> str:
    """Return the one known label that a user means, in any letter case.

    >>> find_label("policy", "Round-Robin", ["greedy", "round_robin"])
    'round_robin'
    """
    named = _namesakes(str(label), known)
    if len(named) == 1:
        return named[0]
    if named:
        raise InputError(f"{field}={label} is ambiguous: write {' or '.join(named)}")
    listed = ", ".join(known[:_LISTED]) + (", ..." if len(known) > _LISTED else "")
    raise InputError(
        f"{field}={label} is not in {owner}, which has {listed or 'none'}.{suggest(label, known)}"
    )
