"""From values on the axes to the `Group` that solvers take, and to what its cells need."""

import dataclasses
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Mask
from ...kernels.model.delay import listed_laws, parse_delay
from ...kernels.policies.catalog import POLICIES
from ...kernels.solvers.request import Group
from .schema import AXES, FADING_AXES, GROUP_AXES

Numbers = tuple[float, ...] | None

_FIELDS = frozenset(field.name for field in dataclasses.fields(Group))
MODEL_AXES = tuple(axis for axis in GROUP_AXES if axis != "policy")


def make_group(
    values: Mapping[str, Any],
    start: Numbers = None,
    offsets_p: Numbers = None,
    offsets_r: Numbers = None,
) -> Group:
    """Return the group with some values on the axes, given as numbers and as labels' meanings."""
    fields: dict[str, Any] = {"policy": POLICIES["random"]}  # which every cell can follow
    fields |= {k: x for k, x in values.items() if k in _FIELDS}
    stated = (
        (axis, f"{x!r}{AXES[axis].unit}" if AXES[axis].unit else x)
        for axis, x in values.items()
        if axis in MODEL_AXES and axis not in _FIELDS and x != AXES[axis].default_meaning
    )
    return Group(
        **fields, stated=tuple(stated), start=start, offsets_p=offsets_p, offsets_r=offsets_r
    )


@lru_cache(maxsize=1024)
def meaning_of(axis: str, key: str) -> Any:
    """Return the delay law, the mix and so on that has a key."""
    return AXES[axis].parse(json.loads(key), axis)


def model_values(axes: Mapping[str, NDArray[Any]], places: Mapping[str, int]) -> dict[str, Any]:
    """Return the number, or the label's meaning, at a place on each of some axes."""
    return {
        axis: meaning_of(axis, axes[AXES[axis].coordinate][place])
        if AXES[axis].labelled
        else axes[axis][place].item()
        for axis, place in places.items()
    }


def has_its_keys(axes: Mapping[str, Any]) -> bool:
    """Return whether results still have the coordinates that say what their labels stand for."""
    return all(AXES[x].coordinate in axes for x in MODEL_AXES if x in axes and AXES[x].labelled)


def class_names(mixes: Iterable[str]) -> tuple[str, ...]:
    """Return the distinct names of the classes of some mixes, given by their keys, in order.

    >>> class_names(['{"near": {}, "far": {}}', '{"far": {}, "fast": {}}'])
    ('near', 'far', 'fast')
    """
    return tuple(dict.fromkeys(name for key in mixes for name in meaning_of("mix", key).names))


def supported(
    features: Sequence[str], axes: Mapping[str, NDArray[Any]], places: Mapping[str, NDArray[Any]]
) -> Mask:
    """Mark the cells whose group needs no more than some features.

    `places` has the cells' places on the `axes`, in arrays of one shape. Where results have lost
    their keys, the defaults stand in. The mask has no dimensions if it is the same for all cells.
    """
    known = [x for x in MODEL_AXES if x in places and AXES[x].coordinate in ("", *axes)]
    own_laws = not all(meaning_of("delay", key).shared for key in axes.get("delay_law", ()))
    if not own_laws and set(known) <= {"N", "delay", *FADING_AXES}:
        return np.ones((), dtype=bool)
    shape = [len(axes[axis]) for axis in known]
    distinct, which = np.unique(
        np.ravel_multi_index([places[axis] for axis in known], shape), return_inverse=True
    )

    def is_supported(number: int) -> bool:
        at = dict(zip(known, map(int, np.unravel_index(number, shape)), strict=True))
        values = {"N": 1, "delay": parse_delay(0)} | model_values(axes, at)
        # A cube has holes where a law for each user meets another N.
        values["N"] = len(listed_laws(values["delay"])) or values["N"]
        return make_group(values).features.issubset(features)

    found = np.array([is_supported(number) for number in distinct], dtype=bool)
    return np.ones((), dtype=bool) if found.all() else found[which].reshape(places[known[0]].shape)
