"""Any result of some cells with its interval, and what those cells are about."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.solvers.measures import AIMS
from .cells import Cells
from .declared import LATENCY, OBJECTIVE, THROUGHPUT, interval

# A cell that has not settled may lack its aim, but it has these.
_SIGNS_OF_AIM = {LATENCY: ("offered", "stable"), "missed": ("missed_bound",)}


class Reading(NamedTuple):
    """One policy's result by setting, with its interval: NaN where it has none."""

    value: Floats
    lower: Floats
    upper: Floats
    simulated: Mask
    settled: Mask


def read(cells: Cells, name: str, policy: str, place: int | None = None) -> Reading:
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


def unstable(cells: Cells, policy: str, user_class: int | None = None) -> Mask:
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


def _any_policy_has(cells: Cells, name: str) -> Mask:
    found = np.zeros(cells.size, dtype=bool)
    if name in cells.table.variables:
        found[cells.setting_of_row[~np.isnan(cells.values(name))]] = True
    return found


def is_finite(cells: Cells, name: str) -> Mask:
    """Mark the settings with a finite value on an axis, or with a result of some policy."""
    return np.isfinite(cells.along(name)) if name in cells.index else _any_policy_has(cells, name)


def setting_aims(cells: Cells) -> dict[str, Mask]:
    """Return each aim that some finished settings have, and those settings."""
    objectives = cells.along(OBJECTIVE) if OBJECTIVE in cells.index else None
    aims = aims_of(lambda name: _any_policy_has(cells, name), objectives)
    marked = {aim: cells.finished & (aims == place) for place, aim in enumerate(AIMS)}
    return {aim: settings for aim, settings in marked.items() if settings.any()}


def has_arrivals(cells: Cells) -> Mask:
    """Mark the settings in which packets arrive at queues."""
    signs = [is_finite(cells, name) for name in ("arrival", LATENCY, *_SIGNS_OF_AIM[LATENCY])]
    return np.asarray(np.any(signs, axis=0))
