"""Delay laws cut down to a short window, so that the station gains by the cut or loses by it.

A station can hold feedback back, or ignore it. So a law under which feedback comes sooner gives an
upper bound, and one under which it comes later gives a lower bound.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..model.delay import DelayLaw
from ..model.users.user import User
from .holds import longest_hold

_LONGEST_HOLD = 64
_MOST_PHASES = 24  # a longer period gives way to its best or its worst phase at each age


class Timing(NamedTuple):
    """A law that ends at the age `window`. Feedback that has not come by then never does.

    With a `stride`, one step of a model is that many slots, in which the station serves one user
    and heeds the first packet's feedback alone.
    """

    hazards: tuple[tuple[float, ...], ...]  # by the phase of the slot sent in, and by age
    stride: int = 1

    @property
    def window(self) -> int:
        return len(self.hazards[0]) - 1

    @property
    def punctual(self) -> bool:
        """Whether feedback comes at the end of the window or not at all."""
        return not any(any(phase[:-1]) for phase in self.hazards)


@functools.lru_cache(maxsize=256)
def sooner(law: DelayLaw, window: int) -> Timing:
    """Return the law under which all later feedback comes at the end of the window."""
    missing = still_missing(law, window + 1)
    missing[:, -1] = [phase.loss for phase in law.phases]
    return _timing(missing if law.period <= _MOST_PHASES else missing.min(axis=0, keepdims=True))


def later(law: DelayLaw, window: int, *, stride: int = 1, punctual: bool = False) -> Timing:
    """Return the law that loses all later feedback. If `punctual`, earlier feedback must wait."""
    missing = still_missing(law, (window + 1) * stride)[:, stride - 1 :: stride]
    if punctual:
        missing[:, :-1] = 1
    if law.period > _MOST_PHASES:
        return _timing(missing.max(axis=0, keepdims=True), stride)
    steps = np.arange(law.period // math.gcd(law.period, stride))
    return _timing(missing[steps * stride % law.period], stride)


@functools.lru_cache(maxsize=256)
def soonest_delay(law: DelayLaw) -> int:
    """Return the shortest delay that can occur, or the law's reach if nothing ever arrives."""
    return int(np.argmax(np.append(law.arrival(law.reach).any(axis=0), True)))


def holding(user: User) -> Timing | None:
    """Return a timing from below under which a packet is awaited for as long as it may be held.

    An arm gives up a packet that is lost, or that newer feedback has overtaken. Where either can
    happen, all feedback therefore waits for the longest hold. There is no such timing if that hold
    is very long, or if the feedback of some slot never comes within it.
    """
    if longest_hold(user) > _LONGEST_HOLD:
        return None
    law, window = user.delay, int(longest_hold(user)) - 1
    is_always_answered = window == law.reach - 1 and not any(x.loss for x in law.phases)
    if user.window == 1 and is_always_answered and law.period <= _MOST_PHASES:
        return later(law, window)
    timing = later(law, window, punctual=True)
    return timing if all(phase[-1] for phase in timing.hazards) else None


def still_missing(law: DelayLaw, ages: int) -> Floats:
    """Return P(D > a), by phase and age, with an exact 1 before the first arrival."""
    lost = np.array([[phase.loss] for phase in law.phases])
    begun = np.cumsum(law.arrival(ages), axis=1) > 0
    return np.where(begun, np.minimum(law.pending(ages) + lost, 1), 1.0)


def _timing(missing: Floats, stride: int = 1) -> Timing:
    before = np.hstack([np.ones((len(missing), 1)), missing[:, :-1]])
    hazards = 1 - np.divide(missing, before, out=np.ones_like(missing), where=before > 0)
    phases = tuple(map(tuple, hazards.tolist()))
    return Timing(phases[:1] if len(set(phases)) == 1 else phases, stride)
