"""A user's queue: how its packets arrive, how many can wait, and when one is sent again."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...errors import InputError
from ..delay import DelayLaw
from ..limits import MAX_BURST, MAX_HORIZON
from ..parsing import is_infinite, parse_count, parse_number, show, suggest

KEEPS = ("all", "newest")

_PLAIN_FORMS = ("bernoulli", "poisson")
_SIZED_FORMS = {"burst": MAX_BURST, "period": MAX_HORIZON}  # with the largest size of each


@dataclass(frozen=True)
class Traffic:
    """How packets arrive, at a mean of `arrival` in each slot.

    bernoulli  One packet with chance `arrival`.
    poisson    A Poisson number of packets.
    burst      `size` packets together, with chance `arrival / size`.
    period     A batch every `size` slots: for user u in the slots u, u + size, ... modulo `size`.
               It has the whole part of `arrival * size` packets, and one more with the chance
               that is left.
    """

    form: str = "bernoulli"
    size: int = 1

    @property
    def spec(self) -> Any:
        """The traffic as plain data, which `parse_traffic` reads back."""
        return {self.form: self.size} if self.form in _SIZED_FORMS else self.form

    @property
    def key(self) -> str:
        return json.dumps(self.spec)

    @property
    def label(self) -> str:
        return f"{self.form} {self.size}" if self.form in _SIZED_FORMS else self.form

    @property
    def highest_rate(self) -> float:
        """The largest `arrival` that this form can have."""
        return float(self.size if self.form in ("bernoulli", "burst") else MAX_BURST)


class Queue(NamedTuple):
    """One user's traffic.

    `buffer` limits its packets, those in flight included; arrivals beyond it are dropped. A packet
    whose feedback has not come within a delay of `timeout` is ready again, as after a NACK of that
    delay. A packet is missed unless its latency, which includes `transit`, is at most `deadline`.
    With `expire`, a ready packet that can no longer meet the deadline is discarded. A packet is
    given up after `attempts` NACKs or timeouts. None is no limit. With `keep` "newest", an arrival
    replaces the packets that wait.
    """

    arrival: float
    traffic: Traffic = Traffic()
    buffer: int | None = None
    timeout: int | None = None
    deadline: int | None = None
    expire: bool = False
    attempts: int | None = None
    transit: int = 0
    keep: str = "all"

    @property
    def may_grow(self) -> bool:
        """Whether nothing limits its backlog."""
        return self.buffer is None and not self.expire and self.keep == "all"

    @property
    def lossless(self) -> bool:
        """Whether each packet waits until it is delivered."""
        return self.may_grow and self.attempts is None

    def fault(self, delay: DelayLaw) -> str:
        """Return why this queue has no meaning under a user's delay law, or ""."""
        if self.arrival > self.traffic.highest_rate:
            advice = ": use traffic 'poisson' for more" * (self.traffic.form != "poisson")
            return (
                f"arrival must be at most {self.traffic.highest_rate:g} for {self.traffic.label} "
                f"traffic, not {self.arrival:g}{advice}"
            )
        if self.timeout is None and any(phase.loss for phase in delay.phases):
            return (
                f"under the delay law {delay.label} feedback can be lost, and its packet would "
                "wait for ever: give a timeout, the slots after which a packet is sent again"
            )
        return ""


def parse_traffic(spec: object, field: str = "traffic") -> Traffic:
    """Read `bernoulli`, `poisson`, `{burst: B}` or `{period: T}`.

    >>> parse_traffic({"burst": 4}).label
    'burst 4'
    """
    if isinstance(spec, Traffic):
        return spec
    word: object = spec
    if isinstance(spec, str) and spec.strip().lower() in _PLAIN_FORMS:
        return Traffic(spec.strip().lower())
    if isinstance(spec, Mapping) and len(spec) == 1:
        ((word, size),) = spec.items()
        if (form := str(word).lower()) in _SIZED_FORMS:
            return Traffic(form, parse_count(size, f"{field}.{form}", 1, _SIZED_FORMS[form]))
    raise InputError(
        f"{field} must be bernoulli, poisson, {{burst: B}} or {{period: T}}, not {show(spec)}."
        f"{suggest(word, {*_PLAIN_FORMS, *_SIZED_FORMS} - {str(word)})}"
    )


def parse_arrival(value: object, field: str = "arrival") -> float:
    """Read a rate in packets per slot. `inf` stands for a queue that is always full."""
    if value is None or is_infinite(value):
        return math.inf
    rate = parse_number(value, field)
    if rate < 0:
        raise InputError(f"{field} is packets per slot, and cannot be negative: {show(value)}")
    return rate
