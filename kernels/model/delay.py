"""Delay laws: how they are written, and the probabilities that the solvers need.

Feedback from slot k with delay d can be used from slot k + d + 1.
"""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import groupby
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from .limits import MAX_DELAY, MAX_PERIOD
from .parsing import as_list, parse_count, parse_number, parse_probability, show, suggest

NEGLIGIBLE = 1e-18
_SUM_SLACK = 1e-3
_PER_USER = "per_user"


@dataclass(frozen=True)
class SlotLaw:
    """The delay of one slot's feedback: a finite `pmf` or a `geometric` law, lost at `loss`."""

    pmf: tuple[float, ...] = ()
    geometric: float = 0.0
    loss: float = 0.0

    @property
    def reach(self) -> int:
        """How many ages it takes for all but a negligible share of the arrivals."""
        if self.geometric:
            return math.ceil(math.log(NEGLIGIBLE) / math.log1p(-self.geometric))
        return len(self.pmf)

    def arrival_and_tail(self, ages: int) -> tuple[Floats, Floats]:
        """Return P(D = a) and P(a <= D < infinity) for the first `ages` ages."""
        if self.geometric:
            tail = (1 - self.geometric) ** np.arange(ages)
            arrival = self.geometric * tail
        else:
            arrival = np.zeros(max(ages, len(self.pmf)))
            arrival[: len(self.pmf)] = np.array(self.pmf) / math.fsum(self.pmf)
            tail = np.cumsum(arrival[::-1])[::-1]
        return (1 - self.loss) * arrival[:ages], (1 - self.loss) * tail[:ages]

    @property
    def spec(self) -> Any:
        form: dict[str, Any] = (
            {"geometric": self.geometric} if self.geometric else {"pmf": list(self.pmf)}
        )
        if self.loss:
            return {**form, "loss": self.loss}
        if self.geometric:
            return form
        return len(self.pmf) - 1 if self.pmf[-1] == 1 else list(self.pmf)

    @property
    def label(self) -> str:
        support = [age for age, chance in enumerate(self.pmf) if chance]
        if self.geometric:
            text = f"geometric {self.geometric:.15g}"
        elif len(support) == 1:
            text = str(support[0])
        elif len(set(self.pmf[support[0] :])) == 1:
            text = f"uniform {support[0]}..{support[-1]}"
        else:
            text = f"[{' '.join(map(_short, self.pmf))}]"
        return f"{text} loss {self.loss:.15g}" if self.loss else text


def _short(chance: float) -> str:
    decimal, fraction = f"{chance:.15g}", Fraction(chance).limit_denominator(1000)
    return str(fraction) if len(decimal) > 10 and abs(fraction - chance) < 1e-14 else decimal


@dataclass(frozen=True, repr=False)
class DelayLaw:
    """The law of the feedback's delay, as `Downlink.delay` holds it.

    `Downlink` makes one from a number, a list or a mapping, and also takes one as its `delay`.

    Args:
        phases: The law of each slot in turn. Slot k follows `phases[k % period]`, and only a
            `per_slot` law has more than one.

    >>> from arqcube.kernels import Downlink
    >>> law = Downlink(0.9, 0.1, N=2, delay={"uniform": [1, 2], "loss": 0.1}).delay
    >>> law.label, law.spec
    ('uniform 1..2 loss 0.1', {'pmf': [0.0, 0.5, 0.5], 'loss': 0.1})
    """

    phases: tuple[SlotLaw, ...]

    def __repr__(self) -> str:
        return f"DelayLaw({self.key})"

    @property
    def shared(self) -> bool:
        """Whether all users have the same law."""
        return True

    def of(self, user: int) -> "DelayLaw":
        """Return the law of the user with the number `user`."""
        return self

    def for_users(self, N: int, field: str = "delay") -> "DelayLaw":
        """Return the simplest form for `N` users. Another length is an error in `field`."""
        return self

    @property
    def period(self) -> int:
        """After how many slots the law repeats."""
        return len(self.phases)

    @property
    def spec(self) -> Any:
        """The law as plain data, which `parse_delay` reads back."""
        specs = [phase.spec for phase in self.phases]
        return specs[0] if self.period == 1 else {"per_slot": specs}

    @cached_property
    def key(self) -> str:
        """A text that is equal for equal laws, however they were written."""
        return json.dumps(self.spec)

    @property
    def label(self) -> str:
        """The law's name in tables and figures."""
        return " then ".join(phase.label for phase in self.phases)

    @property
    def fixed(self) -> int | None:
        """The delay, if it is always the same and nothing is lost."""
        spec = self.spec
        return spec if isinstance(spec, int) else None

    @property
    def reach(self) -> int:
        """How many ages it takes for all but a negligible share of the arrivals."""
        return max(phase.reach for phase in self.phases)

    @property
    def silent(self) -> bool:
        """Whether no feedback ever arrives."""
        return all(phase.loss == 1 for phase in self.phases)

    def _table(self, ages: int) -> tuple[Floats, Floats, Floats]:
        arrival, tail = zip(*(phase.arrival_and_tail(ages) for phase in self.phases), strict=True)
        return np.array(arrival), np.array(tail), np.array([[law.loss] for law in self.phases])

    def arrival(self, ages: int) -> Floats:
        """Return P(D = a) by phase and age, for the first `ages` ages."""
        return self._table(ages)[0]

    def pending(self, ages: int) -> Floats:
        """Return P(a < D < infinity) by phase and age, for the first `ages` ages."""
        return self._table(ages + 1)[1][:, 1:]

    def hazard(self, ages: int, *, deliver_at_cut: bool = False, hurry: bool = False) -> Floats:
        """Return P(D = a | D >= a) by phase and age, for the first `ages` ages.

        With `deliver_at_cut`, whatever would arrive after the last age arrives at the last age.
        `hurry` is another name for it.
        """
        arrival, tail, loss = self._table(ages)
        if deliver_at_cut or hurry:
            arrival[:, -1] = tail[:, -1]
        waiting = tail + loss
        hazard: Floats = np.divide(arrival, waiting, out=np.zeros_like(tail), where=waiting > 0)
        return hazard

    def lags(self, most: float = math.inf) -> tuple[Floats, Floats]:
        """Return how old the newest feedback at hand is, by the phase of the present slot.

        The first array is the paper's P(L = l): the newest feedback is from l + 1 slots ago. The
        second is the chance of having none from the last l slots. Both stop at `most` lags, or
        where the rest is negligible.
        """
        count = int(min(most, 16))
        while True:
            _, tail, loss = self._table(count + 1)
            lag = np.arange(count)
            sent = (np.arange(self.period)[:, None] - 1 - lag) % self.period
            missing = np.minimum(tail + loss, 1.0)[sent, lag + 1]
            unheard = np.cumprod(np.hstack([np.ones((self.period, 1)), missing]), axis=1)
            over = np.flatnonzero(unheard.max(axis=0) < NEGLIGIBLE)
            if over.size or count >= most or self.silent:
                count = int(over[0]) if over.size else count
                return (unheard[:, :-1] - unheard[:, 1:])[:, :count], unheard[:, :count]
            count = int(min(most, 4 * count))

    def lag_pmf(self) -> Floats:
        """Return the long-run P(L = l), which sums to 1 unless no feedback ever arrives."""
        pmf: Floats = self.lags()[0].mean(axis=0)
        return pmf


def listed_laws(law: object) -> tuple[DelayLaw, ...]:
    """Return each user's law where they are listed, and nothing for anything else."""
    return law.users if isinstance(law, PerUserDelay) else ()


class PerUserDelay(DelayLaw):
    """A law for each user. It has no probabilities of its own: ask `of(user)` for them."""

    users: tuple[DelayLaw, ...]

    def __init__(self, users: tuple[DelayLaw, ...]) -> None:
        object.__setattr__(self, "users", users)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PerUserDelay) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)

    @property
    def phases(self) -> tuple[SlotLaw, ...]:
        raise InputError(f"one delay law for all users is needed here, not {show(self.label)}")

    @property
    def shared(self) -> bool:
        return False

    def of(self, user: int) -> DelayLaw:
        return self.users[user]

    def for_users(self, N: int, field: str = "delay") -> DelayLaw:
        if len(self.users) != N:
            raise InputError(
                f"{field}.per_user must have one law for each of N={N} users, not {len(self.users)}"
            )
        return self.users[0] if len(set(self.users)) == 1 else self

    @property
    def period(self) -> int:
        return math.lcm(*(law.period for law in self.users))

    @property
    def spec(self) -> Any:
        return {"per_user": [law.spec for law in self.users]}

    @property
    def label(self) -> str:
        runs = ((len(list(run)), law.label) for law, run in groupby(self.users))
        return "per user " + "; ".join(f"{n} x {label}" if n > 1 else label for n, label in runs)

    @property
    def reach(self) -> int:
        return max(law.reach for law in self.users)

    @property
    def silent(self) -> bool:
        return all(law.silent for law in self.users)


def parse_delay(spec: object, field: str = "delay") -> DelayLaw:
    """Read a delay law in any of its forms.

    >>> parse_delay({"uniform": [0, 2]}) == parse_delay("[1/3 1/3 1/3]")
    True
    """
    if isinstance(spec, DelayLaw):
        return spec
    if not isinstance(spec, Mapping):
        phases = _fixed(spec, field) if as_list(spec) is None else _pmf(spec, field)
        return _law(phases, 0.0, field)
    form, value, loss = _parse_mapping(spec, field)
    if form != _PER_USER:
        return _law(LAW_FORMS[form](value, f"{field}.{form}"), loss, field)
    entries = as_list(value)
    if not entries:
        raise InputError(f"{field}.{form} must list one law for each user, not {show(value)}")
    laws = [parse_delay(entry, f"{field}.{form}[{user}]") for user, entry in enumerate(entries)]
    if not all(law.shared for law in laws):
        raise InputError(f"{field}.{form} cannot hold another {form} law")
    return PerUserDelay(tuple(_law(list(law.phases), loss, field) for law in laws))


def _law(phases: list[SlotLaw], loss: float, field: str) -> DelayLaw:
    phases = [_with_loss(phase, loss, field) for phase in phases]
    period = next(n for n in range(1, len(phases) + 1) if phases == phases[:n] * (len(phases) // n))
    return DelayLaw(tuple(phases[:period]))


def _parse_mapping(spec: Mapping[Any, Any], field: str) -> tuple[str, object, float]:
    """Return the law's form, what is given for it, and the loss."""
    entries = {str(key).lower(): value for key, value in spec.items()}
    for key in entries:
        if key not in FORM_NAMES and key != "loss":
            raise InputError(
                f"{field} has the unknown key {key!r}; a law takes one of {', '.join(FORM_NAMES)}, "
                f"and loss.{suggest(key, [*FORM_NAMES, 'loss'])}"
            )
    forms = [key for key in entries if key in FORM_NAMES]
    if len(forms) != 1 or len(entries) != len(spec):
        raise InputError(f"{field} needs exactly one of {', '.join(FORM_NAMES)}, not {show(spec)}")
    loss = parse_probability(entries.get("loss", 0), f"{field}.loss")
    return forms[0], entries[forms[0]], loss


def _with_loss(law: SlotLaw, loss: float, field: str) -> SlotLaw:
    loss = parse_number(loss + (1 - loss) * law.loss, field)
    if loss == 1:
        return SlotLaw((1.0,), loss=1.0)
    if loss > 1 - 1 / MAX_DELAY:
        raise InputError(f"{field}.loss must be 1 or at most {1 - 1 / MAX_DELAY}, not {loss}")
    return SlotLaw(law.pmf, law.geometric, loss)


def _fixed(spec: object, field: str) -> list[SlotLaw]:
    try:
        parse_number(spec, field)
    except InputError:
        raise InputError(
            f"{field} must be a number of slots, a list of probabilities or a mapping such as "
            f"{{uniform: [1, 3]}}, not {show(spec)}"
        ) from None
    return [SlotLaw((0.0,) * parse_count(spec, field, 0, MAX_DELAY) + (1.0,))]


def _pmf(spec: object, field: str) -> list[SlotLaw]:
    entries = as_list(spec)
    if not entries:
        raise InputError(f"{field} must list P(D=0), P(D=1), ..., not {show(spec)}")
    if len(entries) > MAX_DELAY + 1:
        raise InputError(f"{field} has {len(entries):,} entries; delays end at {MAX_DELAY:,}")
    pmf = [parse_number(entry, f"{field}[{age}]") for age, entry in enumerate(entries)]
    total = math.fsum(pmf)
    if min(pmf) < 0:
        raise InputError(f"{field} holds the negative probability {min(pmf)}")
    if abs(total - 1) > _SUM_SLACK + 1e-12:
        raise InputError(
            f"{field} lists P(D=0), P(D=1), ... and must sum to 1, "
            f"but {show(entries)} sums to {total:.6g}"
        )
    # A sum that is off by rounding alone is left as it is, so that `spec` reads back unchanged.
    if abs(total - 1) > 1e-13:
        pmf = [parse_number(chance / total, field) for chance in pmf]
    while pmf[-1] == 0:
        pmf.pop()
    return [SlotLaw(tuple(pmf))]


def _uniform(spec: object, field: str) -> list[SlotLaw]:
    ends = [parse_count(end, field, 0, MAX_DELAY) for end in as_list(spec) or []]
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"{field} must be [shortest, longest], not {show(spec)}")
    count = ends[1] - ends[0] + 1
    return _pmf([0.0] * ends[0] + [1 / count] * count, field)


def _geometric(spec: object, field: str) -> list[SlotLaw]:
    q = parse_number(spec, field)
    if not 1 / MAX_DELAY <= q <= 1:
        raise InputError(f"{field} must lie in [{1 / MAX_DELAY}, 1], not {show(spec)}")
    return [SlotLaw((1.0,)) if q == 1 else SlotLaw(geometric=q)]


def _per_slot(spec: object, field: str) -> list[SlotLaw]:
    entries = as_list(spec)
    if not entries or len(entries) > MAX_PERIOD:
        raise InputError(f"{field} must list 1 to {MAX_PERIOD:,} laws, not {show(spec)}")
    laws = [parse_delay(entry, f"{field}[{slot}]") for slot, entry in enumerate(entries)]
    if any(law.period > 1 or not law.shared for law in laws):
        raise InputError(f"{field} cannot hold another per_slot law, or a per_user law")
    return [law.phases[0] for law in laws]


LAW_FORMS: dict[str, Callable[[object, str], list[SlotLaw]]] = {
    "pmf": _pmf,
    "uniform": _uniform,
    "geometric": _geometric,
    "per_slot": _per_slot,
}
FORM_NAMES = (*LAW_FORMS, _PER_USER)
