"""What a station knows: whom it has served, and what it has heard."""

import bisect
import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import InputError
from ..model.channel import posterior
from ..model.downlink import Downlink

UNHEARD = -1

_GRACE = 10_000  # slots for which feedback is taken after the delay law has given up on it

Arrays = Mapping[str, NDArray[Any]]


class Heard(NamedTuple):
    """A packet's feedback, and the chance that its channel was ON, given the feedback up to it."""

    slot: int
    ack: bool
    belief: float


class Records:
    """The records at the start of a slot. With `filters`, all feedback counts, not only the newest.

    Only then are `belief_before` and `packet` of use.

    Feedback is in flight while it is newer than its user's newest and the delay law lets it come.
    Packets more than `oldest` slots old are not listed as in flight, since the policy ignores them.
    """

    def __init__(self, link: Downlink, *, filters: bool, oldest: float) -> None:
        self.link, self.filters, self.slot = link, filters, 0
        self._steady = link.steady
        self._start = link.start or self._steady
        self._longest = [
            min(math.inf if law.geometric else law.reach - 1, oldest) for law in link.delay.phases
        ]
        # Each user's newest bit, its slot, and the belief about that slot.
        self.acks, self.slots = [UNHEARD] * link.N, [0] * link.N
        self.beliefs = list(self._start)
        self.order = list(range(link.N))  # served least recently first
        self._served: deque[int] = deque(maxlen=link.delay.reach + _GRACE)
        self._waiting: dict[int, list[int]] = {}
        self._heard: dict[int, list[Heard]] = {}

    def ages(self) -> list[int]:
        """Return how many slots ago each user's newest heard packet was sent; else the slot."""
        return [self.slot - sent for sent in self.slots]

    def in_flight(self) -> list[Sequence[int]]:
        """Return the ages of each user's feedback in flight."""
        ages: list[Sequence[int]] = [()] * self.link.N
        now, longest, period = self.slot, self._longest, len(self._longest)
        for user, slots in list(self._waiting.items()):
            slots[:] = [sent for sent in slots if now - sent <= longest[sent % period]]
            if slots:
                ages[user] = [now - sent for sent in slots]
            else:
                del self._waiting[user]
        return ages

    def chances(self) -> Floats:
        """Return each user's chance of success in the present slot."""
        link, steady = self.link, np.array(self._steady)
        on = steady + (self.beliefs - steady) * np.subtract(link.p, link.r) ** self.ages()
        chances: Floats = link.success_off + np.subtract(link.success_on, link.success_off) * on
        return chances.clip(0, 1)

    def send(self, user: int) -> None:
        """Record the packet of the present slot, which ends it."""
        self._served.append(user)
        if self._longest[self.slot % len(self._longest)]:
            self._waiting.setdefault(user, []).append(self.slot)
        if self.order[-1] != user:
            self.order.remove(user)
            self.order.append(user)
        self.slot += 1

    def hear(self, user: int, slot: int, ack: bool) -> bool:
        """Record feedback, and return whether it told anything new."""
        if not 0 <= slot < self.slot:
            sent = f"slots 0 to {self.slot - 1}" if self.slot else "no slot"
            raise InputError(
                f"no packet was sent in slot {slot}: each call of choose() is one slot, counted "
                f"from 0, and it has been called for {sent}"
            )
        if self.slot - slot > len(self._served):
            return False
        if (served := self._served[slot - self.slot]) != user:
            raise InputError(f"the packet of slot {slot} was sent to user {served}, not {user}")
        newest = self.acks[user] == UNHEARD or slot > self.slots[user]
        if self.filters and not self._filter(user, slot, ack):
            return False
        if newest:
            self.acks[user], self.slots[user] = int(ack), slot
            if waiting := self._waiting.get(user):
                del waiting[: bisect.bisect_right(waiting, slot)]
            if not self.filters:
                self.beliefs[user] = float(ack)
        return newest or self.filters

    def _filter(self, user: int, slot: int, ack: bool) -> bool:
        """Put feedback in its place, and filter again from there. A duplicate changes nothing."""
        heard = self._heard.setdefault(user, [])
        place = bisect.bisect_left(heard, (slot,))
        if place < len(heard) and heard[place].slot == slot:
            return False
        heard.insert(place, Heard(slot, ack, 0.0))
        successes = self.link.success_on[user], self.link.success_off[user]
        for index, (sent, bit, _) in enumerate(heard[place:], place):
            belief = posterior(self.belief_before(user, sent), bit, *successes)
            heard[index] = Heard(sent, bit, belief)
        self.beliefs[user] = belief
        # Of the packets that are too old for more feedback, the newest sums up the others.
        while len(heard) > 1 and self.slot - heard[1].slot > len(self._served):
            del heard[0]
        return True

    def belief_before(self, user: int, slot: int) -> float:
        """Return the belief about a recent slot, from the feedback of earlier ones."""
        heard, link, steady = self._heard.get(user, []), self.link, self._steady[user]
        place = bisect.bisect_left(heard, (slot,))
        last, _, belief = heard[place - 1] if place else (0, False, self._start[user])
        belief = steady + (belief - steady) * (link.p[user] - link.r[user]) ** (slot - last)
        return min(max(belief, 0.0), 1.0)

    def packet(self, slot: int) -> tuple[int, bool | None]:
        """Return who was served in a recent slot, and its feedback if that has come."""
        heard = self._heard.get(user := self._served[slot - self.slot], [])
        place = bisect.bisect_left(heard, (slot,))
        return user, heard[place].ack if place < len(heard) and heard[place].slot == slot else None

    def arrays(self) -> Arrays:
        """Return the records as plain data, which `restore` reads."""
        heard = [(user, *each) for user, some in self._heard.items() for each in some]
        waiting = [(user, sent) for user, slots in self._waiting.items() for sent in slots]
        return {
            "slot": np.array(self.slot),
            "users": np.array([self.acks, self.slots, self.order]),
            "beliefs": np.array(self.beliefs),
            "served": np.array(self._served, np.int64),
            "waiting": np.array(waiting, np.int64).reshape(-1, 2),
            "heard": np.array([each[:3] for each in heard], np.int64).reshape(-1, 3),
            "heard_beliefs": np.array([each[3] for each in heard], np.float64),
        }

    def restore(self, arrays: Arrays) -> None:
        """Fill blank records. Raises `ValueError` for data that does not fit the link."""
        self.slot, self.beliefs = int(arrays["slot"]), arrays["beliefs"].astype(float).tolist()
        self.acks, self.slots, self.order = arrays["users"].astype(int).tolist()
        self._served.extend(arrays["served"].tolist())
        for user, sent in arrays["waiting"].tolist():
            self._waiting.setdefault(user, []).append(sent)
        pairs = zip(arrays["heard"].tolist(), arrays["heard_beliefs"].tolist(), strict=True)
        for (user, sent, ack), belief in pairs:
            self._heard.setdefault(user, []).append(Heard(sent, bool(ack), belief))
        users = list(range(self.link.N))
        if not (
            sorted(self.order) == users
            and len(self.beliefs) == len(users)
            and all(0 <= belief <= 1 for belief in self.beliefs)
            and all(0 <= sent <= self.slot for sent in self.slots)
            and set(self.acks) <= {UNHEARD, 0, 1}
            and {*self._served, *self._waiting, *self._heard} <= set(users)
        ):
            raise ValueError("its records do not fit its link")
