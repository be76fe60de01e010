"""The axes and the variables of stored results, each declared once.

Study checking, planning, segments, the cube, filters, exports and the report all follow from these
two tables. Each of the model's `USER_KEYS` and `PARAMETERS` is an axis. p and r are `inf` in a cell
that they do not describe, such as one with a `channel`. Each of the solvers' `MEASURES` is a
variable, and so is any new `Variable` with a `measure`.

This module needs NumPy alone, so that a run does not wait for xarray.
"""

import json
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.model.channels.fading import PHYSICAL, QUANTITIES, shown_quantity
from ...kernels.model.channels.on_off import PARAMETERS
from ...kernels.model.channels.sources import parse_source
from ...kernels.model.delay import listed_laws, parse_delay
from ...kernels.model.limits import MAX_USERS
from ...kernels.model.objective import parse_cost, parse_discount, parse_objective
from ...kernels.model.parsing import is_infinite, parse_count, parse_horizon, parse_probability
from ...kernels.model.users.keys import USER_KEYS, UserKey
from ...kernels.model.users.mix import Mix, parse_mix
from ...kernels.model.users.traffic import parse_traffic
from ...kernels.policies.catalog import POLICIES, get_policy
from ...kernels.solvers.measures import MEASURES, QUANTILE, USER_CLASS, Measure
from ...kernels.solvers.request import METHODS, STATUSES
from .sweeps import swept

if TYPE_CHECKING:
    from ...kernels.solvers.grid import GridResult

USER = "user"


@dataclass(frozen=True)
class Axis:
    """A dimension of the cube. `parse` reads one value as a user writes it.

    A study may leave out an axis that has a `default`, and results show it only once they have
    another value. A value reaches the solvers through `Group`, under the axis's name.

    An axis of numbers is sorted by value, and is stored in its `unit`. It is `whole` if its numbers
    are whole or `inf`.

    An axis of `dtype` object holds labels. A label stands for what `parse` returns, which results
    know by `key_of`. `coordinate` names the coordinate that has each label's key. `order` gives a
    sort key for a label and its key; without it the default comes first, and the rest by label.
    `default` is a label too, and stands for `default_spec`, or else for itself.
    """

    name: str
    description: str
    dtype: type
    parse: Callable[[object, str], Any]
    default: Any = None
    whole: bool = False
    unit: str = ""
    coordinate: str = ""
    order: Callable[[str, str], Any] | None = None
    default_spec: Any = None

    @property
    def labelled(self) -> bool:
        return self.dtype is object

    @cached_property
    def default_meaning(self) -> Any:
        """What the default stands for: a number stands for itself."""
        if not self.labelled or self.default is None:
            return self.default
        return self.parse(self.default_spec or self.default, self.name)

    @cached_property
    def default_key(self) -> Any:
        """What stored results hold for the default."""
        return key_of(self.default_meaning) if self.labelled else self.default

    def sort_key(self, label: str, key: str) -> Any:
        return self.order(label, key) if self.order else (key != self.default_key, label)


def key_of(meaning: Any) -> str:
    """Return the text by which results know what a label stands for: its `key`, or its JSON."""
    return str(meaning.key) if hasattr(meaning, "key") else json.dumps(meaning)


@dataclass(frozen=True)
class Variable:
    """What is known of each cell.

    `measure` takes it from the kernels' result, by point and horizon, to be stored as `dtype`.
    Without `measure`, the store derives it when it is read. `fill` stands where a cell has none.
    With `words`, the stored numbers are places in that list, and readers see the words. An
    `optional` variable is shown only if some cell has a value other than `fill`. `along` names a
    further dimension. A `flag` is true or false, as 1 or 0 if it can also be missing. A table for
    reading leaves out a `detail`.
    """

    name: str
    description: str
    dtype: type = np.float64
    fill: Any = math.nan
    measure: "Callable[[GridResult], NDArray[Any] | None] | None" = None
    words: tuple[str, ...] = ()
    optional: bool = False
    along: str | None = None
    flag: bool = False
    detail: bool = False

    def differs(self, values: NDArray[Any]) -> NDArray[np.bool_]:
        """Mark the values that are not `fill`."""
        return ~np.isnan(values) if self.fill != self.fill else np.asarray(values != self.fill)


def _parse_users(value: object, field: str) -> int:
    return parse_count(value, field, 1, MAX_USERS)


def _of_users(key: UserKey) -> Axis:
    """Return the axis of a user's key. Among numbers, the absence of a limit is `inf`."""
    if key.coordinate:
        label = own_label(key.default)
        axis = Axis(key.name, key.description, object, key.parse, label, coordinate=key.coordinate)
        return replace(axis, **_OF_LABELS.get(key.name, {}))

    def parse(value: object, field: str) -> float:
        number = key.parse(value, field)
        return math.inf if number is None else float(number)

    default = math.inf if key.default is None else float(key.default)
    return Axis(key.name, key.description, np.float64, parse, default, whole=key.whole)


def own_label(meaning: object) -> str | None:
    """Return the label under which a value needs no other, if it has one."""
    if isinstance(meaning, str | bool):
        return meaning if isinstance(meaning, str) else json.dumps(meaning)
    return getattr(meaning, "label", None)


def _physical(name: str) -> Axis:
    """Return an axis of Rayleigh fading. It is `inf` for a cell that was not described by it."""

    def parse(value: object, field: str) -> float:
        return math.inf if is_infinite(value) else shown_quantity(name, value, field)

    meaning, unit = PHYSICAL[name].description, PHYSICAL[name].shown
    return Axis(name, f"{meaning} in {unit}", np.float64, parse, math.inf, unit=unit)


def _by_loss_and_mean(label: str, key: str) -> tuple[float, float, str]:
    law = parse_delay(json.loads(key))
    phases = [phase for own in listed_laws(law) or [law] for phase in own.phases]
    means = [
        1 / phase.geometric - 1 if phase.geometric else sum(d * x for d, x in enumerate(phase.pmf))
        for phase in phases
    ]
    loss = sum(phase.loss for phase in phases)
    return round(loss / len(phases), 9), round(sum(means) / len(phases), 9), label


def _built_in_first(label: str, _: str) -> tuple[Any, ...]:
    base, values = swept(label)
    return [*POLICIES, base].index(base), base, list(values.items()), label


def _by_form_and_size(label: str, key: str) -> tuple[bool, str, int, str]:
    traffic = parse_traffic(json.loads(key))
    return isinstance(traffic.spec, dict), traffic.form, traffic.size, label


def _measured(measure: Measure) -> Variable:
    return Variable(
        measure.name,
        measure.description,
        measure=lambda found: found.measures.get(measure.name),
        optional=True,
        along=measure.along,
        flag=measure.flag,
        detail=measure.detail,
    )


_OF_LABELS: dict[str, dict[str, Any]] = {
    "traffic": {"order": _by_form_and_size},
    "channel": {"parse": parse_source, "default": "on_off"},
}
_AXES = (
    *(Axis(x.name, x.description, np.float64, parse_probability, x.default) for x in PARAMETERS),
    Axis("N", "number of users", np.int64, _parse_users, whole=True),
    Axis("K", "users served in each slot", np.int64, _parse_users, 1, whole=True),
    Axis(
        "delay", "delay law", object, parse_delay, coordinate="delay_law", order=_by_loss_and_mean
    ),
    Axis(
        "mix",
        "classes of users",
        object,
        parse_mix,
        "one_class",
        coordinate="mix_classes",
        default_spec=Mix(),
    ),
    *map(_of_users, USER_KEYS.values()),
    Axis("discount", "discount per slot", np.float64, parse_discount, 1.0),
    Axis("cost", "cost of each packet sent", np.float64, parse_cost, 0.0),
    Axis(
        "objective",
        "objective",
        object,
        lambda value, field: parse_objective(value, field).name,
        "throughput",
        coordinate="objective_name",
    ),
    *map(_physical, PHYSICAL),
    Axis("policy", "policy", object, lambda name, _: get_policy(name), order=_built_in_first),
    Axis("horizon", "horizon in slots", np.float64, parse_horizon, whole=True),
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
        flag=True,
    ),
    Variable("user_throughput", "each user's reward per slot", optional=True, along=USER),
    Variable("user_error", "95% half-width of user_throughput", optional=True),
    *map(_measured, MEASURES.values()),
)

AXES = {axis.name: axis for axis in _AXES}
VARIABLES = {variable.name: variable for variable in _VARIABLES}

CHANNEL_AXES = tuple(parameter.name for parameter in PARAMETERS)
GROUP_AXES = tuple(name for name in AXES if name not in (*CHANNEL_AXES, "horizon"))
FADING_AXES = tuple(QUANTITIES)  # they can stand for p and r
LABEL_AXES = tuple(name for name, axis in AXES.items() if axis.labelled)
REQUIRED_AXES = tuple(name for name, axis in AXES.items() if axis.default is None)

# Each coordinate that has the keys of an axis's labels, and that axis.
KEY_COORDINATES = {axis.coordinate: name for name, axis in AXES.items() if axis.coordinate}
FURTHER_DIMENSIONS = {USER: "user", USER_CLASS: "class of users", QUANTILE: "quantile"}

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
    if name in KEY_COORDINATES:
        return f"{AXES[KEY_COORDINATES[name]].description}, as JSON"
    declared = AXES.get(name) or VARIABLES.get(name)
    return declared.description if declared else FURTHER_DIMENSIONS[name]
