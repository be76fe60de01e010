"""A mix: named classes of users, each with a share of N and whatever it states of its own."""

import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from ...errors import InputError
from ..channels.fading import PHYSICAL, quantity_text
from ..channels.on_off import PARAMETERS
from ..channels.sources import parse_source
from ..delay import DelayLaw, parse_delay
from ..parsing import as_fraction, parse_number, parse_positive, parse_probability, show, suggest
from .keys import USER_KEYS


def _weight(value: object, field: str) -> float:
    number = parse_number(value, field)
    if number < 0:
        raise InputError(f"{field} cannot be negative: {show(value)}")
    return number


def _one_law(value: object, field: str) -> DelayLaw:
    law = parse_delay(value, field)
    if not law.shared:
        raise InputError(f"{field} must be one law for the whole class, not per_user")
    return law


CLASS_KEYS: dict[str, Callable[[object, str], Any]] = {
    "share": parse_positive,
    **{parameter.name: parse_probability for parameter in PARAMETERS},
    "delay": _one_law,
    "weight": _weight,
    **{name: key.parse for name, key in USER_KEYS.items()},
    "channel": parse_source,
    **{name: partial(quantity_text, name) for name in PHYSICAL},
}


@dataclass(frozen=True)
class MixClass:
    """A class. `stated` holds its own values, by the names in `CLASS_KEYS`."""

    name: str
    share: float = 1.0
    stated: tuple[tuple[str, Any], ...] = ()

    def get(self, key: str, otherwise: Any = None) -> Any:
        """Return the class's own value, or else the one that the grid gives it."""
        return dict(self.stated).get(key, otherwise)

    def states(self, key: str) -> bool:
        return key in dict(self.stated)


@dataclass(frozen=True)
class Mix:
    """Classes in their order. The default is one class that states nothing."""

    classes: tuple[MixClass, ...] = (MixClass("all"),)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(x.name for x in self.classes)

    @property
    def spec(self) -> dict[str, dict[str, Any]]:
        """The mix as plain data, which `parse_mix` reads back. The order of the classes counts."""
        return {
            x.name: {"share": x.share} | {k: getattr(v, "spec", v) for k, v in x.stated}
            for x in self.classes
        }

    @cached_property
    def key(self) -> str:
        """A text that is equal for equal mixes, however their values were written."""
        return json.dumps(self.spec)

    def uses(self, axis: str) -> bool:
        """Return whether some class takes its value of an axis, such as "p", from the grid."""
        return not all(x.states(axis) for x in self.classes)

    def counts(self, N: int) -> tuple[int, ...]:
        """Divide N by the shares, by largest remainder. Equal remainders favour the earlier class.

        >>> parse_mix({"near": {"share": 3}, "far": {"share": 1}}).counts(6)
        (5, 1)
        """
        shares = [as_fraction(x.share) for x in self.classes]
        quotas = [N * share / sum(shares) for share in shares]
        by_remainder = sorted(range(len(quotas)), key=lambda i: -(quotas[i] % 1))
        extra = set(by_remainder[: N - sum(map(int, quotas))])
        return tuple(int(quota) + (i in extra) for i, quota in enumerate(quotas))


def parse_mix(spec: object, field: str = "mix") -> Mix:
    """Read a mapping from each class's name to its share and its own values."""
    if isinstance(spec, Mix):
        return spec
    if not isinstance(spec, Mapping) or not spec:
        raise InputError(
            f"{field} must name its classes, as in {{near: {{share: 3}}, far: {{share: 1, "
            f"delay: 20}}}}, not {show(spec)}"
        )
    mix = Mix(tuple(_parse_class(str(name), x, f"{field}.{name}") for name, x in spec.items()))
    if len(set(mix.names)) < len(mix.names):
        raise InputError(f"{field} names a class twice: {show(mix.names)}")
    if not any(x.get("weight", 1) for x in mix.classes):
        raise InputError(f"{field} gives every class the weight 0")
    for x in mix.classes:
        if x.get("success_on", 1) < x.get("success_off", 0):
            raise InputError(f"{field}.{x.name}: success_on must be at least success_off")
    return mix


def _parse_class(name: str, spec: object, field: str) -> MixClass:
    spec = {} if spec is None else spec
    if not isinstance(spec, Mapping):
        raise InputError(f"{field} must be a class such as {{share: 1, p: 0.9}}, not {show(spec)}")
    given = {str(key).lower(): value for key, value in spec.items()}
    if len(given) < len(spec):
        raise InputError(f"{field} gives a key twice: {show(list(spec))}")
    for key in given:
        if key not in CLASS_KEYS:
            raise InputError(
                f"{field} has the unknown key {key!r}; a class takes {', '.join(CLASS_KEYS)}."
                f"{suggest(key, CLASS_KEYS)}"
            )
    read = {k: parse(given[k], f"{field}.{k}") for k, parse in CLASS_KEYS.items() if k in given}
    if read.get("weight") == 1:
        del read["weight"]
    return MixClass(name, read.pop("share", 1.0), tuple(read.items()))
