"""A downlink in plain Python, for schedulers and learners that cannot be compiled."""

import bisect
import operator
import random
from collections.abc import Sequence
from typing import NamedTuple, SupportsIndex

import numpy as np

from ..errors import InputError
from ..model.delay import SlotLaw
from ..model.downlink import Downlink
from ..model.parsing import show

LOST = -1

Feedback = tuple[int, int, bool]  # the user, the slot of sending, and whether it got through


class Outcome(NamedTuple):
    """What became of a packet, and the feedback that arrived at the end of its slot."""

    delivered: bool
    chance: float  # of that, given the channel's earlier states
    delay: int  # of its own feedback, or LOST
    arrivals: Sequence[Feedback]


class LinkSimulator:
    """A channel is drawn only when it is served, so a slot costs the same for any N."""

    def __init__(self, link: Downlink) -> None:
        self._link, self._steady = link, link.steady
        self._start = link.start or self._steady
        tables = {law: _cumulative(law) for law in set(link.delay.phases)}
        self._delays = [tables[law] for law in link.delay.phases]
        self.reset(random.Random(0))

    def reset(self, source: random.Random) -> None:
        """Go back to slot 0, and draw from `source`."""
        self.slot, self._draw = 0, source.random
        self._seen: dict[int, tuple[int, float]] = {}  # each channel's last slot and state
        self._due: dict[int, list[Feedback]] = {}

    def send(self, user: int) -> Outcome:
        """Serve a user, which ends the slot."""
        link, slot, draw, steady = self._link, self.slot, self._draw, self._steady[user]
        last, state = self._seen.get(user) or (0, self._start[user])
        on = steady + (state - steady) * (link.p[user] - link.r[user]) ** (slot - last)
        state = draw() < on
        self._seen[user] = slot, state
        if_on, if_off = link.success_on[user], link.success_off[user]
        delivered = draw() < (if_on if state else if_off)
        delays = self._delays[slot % len(self._delays)]
        delay = bisect.bisect_right(delays, draw())
        if delay == len(delays):
            delay = LOST
        else:
            self._due.setdefault(slot + delay, []).append((user, slot, delivered))
        self.slot += 1
        return Outcome(delivered, if_off + (if_on - if_off) * on, delay, self._due.pop(slot, ()))


def _cumulative(law: SlotLaw) -> list[float]:
    sums: list[float] = np.cumsum(law.arrival_and_tail(law.reach)[0]).tolist()
    return sums if law.loss else [*sums[:-1], 1.0]


def parse_user(choice: SupportsIndex, N: int, what: str) -> int:
    """Read the user that a scheduler or a learner has chosen."""
    try:
        user = operator.index(choice)
    except TypeError:
        user = -1
    if not 0 <= user < N or choice is True or choice is False:
        raise InputError(f"{what} must be a user, an integer from 0 to {N - 1}, not {show(choice)}")
    return user
