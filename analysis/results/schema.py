"""The axes and the variables of stored results, each declared once.

Study checking, planning, segments, the cube, filters, exports and the report all follow from these
two tables. A new parameter of the channel in `PARAMETERS` is a new axis, and a new `Variable` with
a `measure` is stored for every cell that is computed from then on.

This module needs NumPy alone, so that a run does not wait for xarray.
"""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.model.channel import PARAMETERS
from ...kernels.model.delay import parse_delay
from ...kernels.model.limits import MAX_USERS
from ...kernels.model.parsing import parse_count, parse_horizon, parse_probability
from ...kernels.policies.catalog import POLICIES
from ...kernels.solvers.request import METHODS, STATUSES

if TYPE_CHECKING:
    from ...kernels.solvers.grid import GridResult


@dataclass(frozen=True)
class Axis:
    """A dimension of the cube.

    An axis of numbers has `parse`, which reads one value, and is sorted by value. An axis of labels
    has `order`, which gives a sort key for a label and the key of what it stands for. A study may
    leave out an axis that has a `default`, and results show it only once they have another value.
    """

    name: str
    description: str
    dtype: type
    parse: Callable[[object, str], float] | None = None
    order: Callable[[str, str], Any] | None = None
    default: float | None = None


@dataclass(frozen=True)
class Variable:
    """What is known of each cell.

    `measure` takes it from the kernels' result, by point and horizon, to be stored as `dtype`.
    Without `measure`, the store derives it when it is read. `fill` stands where a cell has none.
    With `words`, the stored numbers are places in that list, and readers see the words. An
    `optional` variable is shown only if some cell has a value other than `fill`.
    """

    name: str
    description: str
    dtype: type = np.float64
    fill: Any = math.nan
    measure: "Callable[[GridResult], NDArray[Any]] | None" = None
    words: tuple[str, ...] = ()
    optional: bool = False
    per_user: bool = False

    def differs(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the values that are not `fill`."""
        return ~np.isnan(values) if self.fill != self.fill else np.asarray(values != self.fill)


def _parse_users(value: object, field: str) -> int:
    return parse_count(value, field, 1, MAX_USERS)


def _by_loss_and_mean(label: str, law: str) -> tuple[float, float, str]:
    phases = parse_delay(json.loads(law)).phases
    means = [
        1 / phase.geometric - 1 if phase.geometric else sum(d * x for d, x in enumerate(phase.pmf))
        for phase in phases
    ]
    loss = sum(phase.loss for phase in phases)
    return round(loss / len(phases), 9), round(sum(means) / len(phases), 9), label


def _built_in_first(label: str, _: str) -> tuple[int, str]:
    return [*POLICIES, label].index(label), label


_AXES = (
    *(
        Axis(x.name, x.description, np.float64, parse_probability, default=x.default)
        for x in PARAMETERS
    ),
    Axis("N", "number of users", np.int64, _parse_users),
    Axis("delay", "delay law", object, order=_by_loss_and_mean),
    Axis("policy", "policy", object, order=_built_in_first),
    Axis("horizon", "horizon in slots", np.float64, parse_horizon),
)

_VARIABLES = (
    Variable("value", "expected total reward"),
    Variable("throughput", "expected reward per slot", measure=lambda found: found.throughput),
    Variable("lower", "lower end of the throughput's interval", measure=lambda found: found.lower),
    Variable("upper", "upper end of the throughput's interval", measure=lambda found: found.upper),
    Variable("method", "how the throughput was found", np.uint8, 0, lambda x: x.method, METHODS),
    Variable("status", "what became of the cell", np.uint8, 0, lambda x: x.status, STATUSES),
    Variable("reason", "why the cell failed", object, "", optional=True),
    Variable(
        "settled",
        "false where a simulation of the long run was still drifting when it ended",
        np.bool_,
        True,
        measure=lambda found: found.settled,
        optional=True,
    ),
    Variable("user_throughput", "each user's reward per slot", optional=True, per_user=True),
    Variable("user_error", "95% half-width of user_throughput", optional=True),
)

AXES = {axis.name: axis for axis in _AXES}
VARIABLES = {variable.name: variable for variable in _VARIABLES}

CHANNEL_AXES = tuple(parameter.name for parameter in PARAMETERS)
LABEL_AXES = tuple(name for name, axis in AXES.items() if axis.parse is None)
REQUIRED_AXES = tuple(name for name, axis in AXES.items() if axis.default is None)

# Coordinates that lie along another dimension, or along none of the axes.
OTHER_COORDINATES = {"delay_law": "delay law, as JSON", "user": "user"}

_SHOWN_TOGETHER = {"success_on", "success_off"}


def axes_of(names: Collection[Any]) -> tuple[str, ...]:
    """Return the axes among some names, such as a dataset's coordinates, in the cube's order.

    >>> axes_of({"N", "delay_law", "r", "p"})
    ('p', 'r', 'N')
    """
    return tuple(name for name in AXES if name in names)


def shown_axes(varied: Collection[str]) -> tuple[str, ...]:
    """Return the dimensions of results in which the `varied` axes depart from their defaults.

    >>> shown_axes([])
    ('p', 'r', 'N', 'delay', 'policy', 'horizon')
    >>> shown_axes(["success_on"])[:4]
    ('p', 'r', 'success_on', 'success_off')
    """
    partners = _SHOWN_TOGETHER if _SHOWN_TOGETHER & set(varied) else ()
    return axes_of({*REQUIRED_AXES, *varied, *partners})


def description(name: str) -> str:
    """Return what an axis, a coordinate or a variable means.

    >>> description("N")
    'number of users'
    """
    declared = AXES.get(name) or VARIABLES.get(name)
    return declared.description if declared else OTHER_COORDINATES[name]
