"""What a station knows: whom it has served, and what it has heard."""

import bisect
import functools
import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..errors import InputError
from ..model.delay import DelayLaw
from ..model.downlink import Downlink
from ..policies.factors import fair_window, first_rate
from ..policies.filtering import aged, observed, plain_belief

UNHEARD = NOBODY = -1

_GRACE = 10_000  # slots for which feedback is taken after the delay law has given up on it

Arrays = Mapping[str, NDArray[Any]]


class Heard(NamedTuple):
    """A packet's feedback, and the chance that its channel was ON, given the feedback up to it."""

    slot: int
    ack: bool
    belief: float


class Offer(NamedTuple):
    """What a slot's choice may depend on beside the records. The lists go by user."""

    seed: int
    ready: list[int] | None = None
    oldest: list[int] | None = None
    indices: Floats | None = None  # those of a learner


class Records:
    """The records at the start of a slot. With `filters`, all feedback counts, not only the newest.

    Only then are `belief_before` and `packet` of use.

    Feedback is in flight while it is newer than its user's newest and the delay law lets it come.
    Packets more than `oldest` slots old are not listed as in flight, since the policy ignores them.

    Attributes:
        waiting: By user, the rising slots of its feedback in flight. Users with none are left out.
        beliefs: Each user's belief about its newest heard slot, as `filtering.py` holds it.
        rates: With `fair`, the moving average of each user's ACKs.
        turn: The user after the last one served.
    """

    def __init__(self, link: Downlink, *, filters: bool, oldest: float, fair: bool = False) -> None:
        self.link, self.filters, self.slot = link, filters, 0
        self._steady = link.steady
        self._start = link.start or self._steady
        frozen = np.subtract(link.p, link.r) == 1
        self._limits: list[float] = np.where(frozen, 0.0, self._steady).tolist()
        self.rates, self.turn = np.full(link.N * fair, first_rate(link.N, link.K)), 0
        self._rate_step, self.last_served = 1 / fair_window(link.N, link.K), [NOBODY] * link.N
        self._acked: dict[int, set[int]] = {}  # by slot, the users whose ACK `rates` has counted

        @functools.cache
        def longest(law: DelayLaw) -> list[float]:
            return [min(math.inf if x.geometric else x.reach - 1, oldest) for x in law.phases]

        # By user and phase, the oldest age in flight.
        shared = link.delay.shared
        self._longest = [longest(link.delay)] * link.N if shared else [*map(longest, link.delays)]
        # Each user's newest bit, its slot, and the belief about that slot.
        self.acks, self.slots = [UNHEARD] * link.N, [0] * link.N
        self.beliefs = list(self._start)
        self.order = list(range(link.N))  # served least recently first
        self.waiting: dict[int, list[int]] = {}
        self._served: deque[tuple[int, ...]] = deque(maxlen=link.delay.reach + _GRACE)
        self._expiring: dict[float, list[tuple[int, int]]] = {}  # by the last slot in flight
        self._heard: dict[int, list[Heard]] = {}

    def ages(self) -> list[int]:
        """Return how many slots ago each user's newest heard packet was sent; else the slot."""
        return [self.slot - sent for sent in self.slots]

    def in_flight(self) -> list[Sequence[int]]:
        """Return the ages of each user's feedback in flight."""
        ages: list[Sequence[int]] = [()] * self.link.N
        for user, slots in self.waiting.items():
            ages[user] = [self.slot - sent for sent in slots]
        return ages

    def chances(self) -> Floats:
        """Return each user's chance of success in the present slot."""
        link, steady = self.link, np.array(self._limits)
        beliefs = list(map(plain_belief, self.beliefs, self._limits))
        on = steady + (beliefs - steady) * np.subtract(link.p, link.r) ** self.ages()
        chances: Floats = link.success_off + np.subtract(link.success_on, link.success_off) * on
        return chances.clip(0, 1)

    def send(self, users: Sequence[int]) -> None:
        """Record the packets of the present slot, which ends it."""
        self._served.append(tuple(users))
        self.turn = users[-1] + 1 if users else self.turn
        if len(self.rates):
            self.rates *= 1 - self._rate_step
            self._acked.pop(self.slot - len(self._served), None)
        for user in sorted(users):
            self.last_served[user] = self.slot
            self._await(user, self.slot)
            if self.order[-1] != user:
                self.order.remove(user)
                self.order.append(user)
        for user, sent in self._expiring.pop(self.slot, ()):
            slots = self.waiting.get(user, [])
            place = bisect.bisect_left(slots, sent)
            if slots[place : place + 1] == [sent]:
                self._stop_waiting(user, place, place + 1)
        self.slot += 1

    def _await(self, user: int, sent: int) -> None:
        by_phase = self._longest[user]
        longest = by_phase[sent % len(by_phase)]
        if longest and sent + longest >= self.slot:
            self.waiting.setdefault(user, []).append(sent)
            if longest < math.inf:
                self._expiring.setdefault(sent + longest, []).append((user, sent))

    def _stop_waiting(self, user: int, first: int, end: int) -> None:
        del self.waiting[user][first:end]
        if not self.waiting[user]:
            del self.waiting[user]

    def hear(self, user: int, slot: int, ack: bool) -> bool:
        """Record feedback, and return whether it told anything new."""
        if not 0 <= slot < self.slot:
            sent = f"slots 0 to {self.slot - 1}" if self.slot else "no slot"
            raise InputError(
                f"no packet was sent in slot {slot}: each call of choose() or choose_users() is "
                f"one slot, counted from 0, and they have been called for {sent}"
            )
        if self.slot - slot > len(self._served):
            return False
        if user not in (served := self._served[slot - self.slot]):
            whom = " and ".join(f"user {each}" for each in served) or "no user"
            what = f"packets of slot {slot} were" if served[1:] else f"packet of slot {slot} was"
            raise InputError(f"the {what} sent to {whom}, not {user}")
        newest = self.acks[user] == UNHEARD or slot > self.slots[user]
        if self.filters and not self._filter(user, slot, ack):
            return False
        counts = bool(ack and len(self.rates)) and user not in self._acked.setdefault(slot, set())
        if counts:
            self._acked[slot].add(user)
            self.rates[user] += self._rate_step
        if newest:
            self.acks[user], self.slots[user] = int(ack), slot
            if user in self.waiting:
                self._stop_waiting(user, 0, bisect.bisect_right(self.waiting[user], slot))
            if not self.filters:
                self.beliefs[user] = float(ack)
        return newest or self.filters or counts

    def _filter(self, user: int, slot: int, ack: bool) -> bool:
        """Put feedback in its place, and filter again from there. A duplicate changes nothing."""
        heard = self._heard.setdefault(user, [])
        place = bisect.bisect_left(heard, (slot,))
        if place < len(heard) and heard[place].slot == slot:
            return False
        heard.insert(place, Heard(slot, ack, 0.0))
        successes = self.link.success_on[user], self.link.success_off[user]
        for index, (sent, bit, _) in enumerate(heard[place:], place):
            belief = observed(self._held_before(user, sent), self._limits[user], bit, *successes)
            heard[index] = Heard(sent, bit, belief)
        self.beliefs[user] = belief
        # Of the packets that are too old for more feedback, the newest sums up the others.
        while len(heard) > 1 and self.slot - heard[1].slot > len(self._served):
            del heard[0]
        return True

    def belief_before(self, user: int, slot: int) -> float:
        """Return the belief about a recent slot, from the feedback of earlier ones."""
        return plain_belief(self._held_before(user, slot), self._limits[user])

    def _held_before(self, user: int, slot: int) -> float:
        heard, memory = self._heard.get(user, []), self.link.p[user] - self.link.r[user]
        place = bisect.bisect_left(heard, (slot,))
        last, _, belief = heard[place - 1] if place else (0, False, self._start[user])
        return aged(belief, self._limits[user], memory, memory ** (slot - last), slot - last)

    def bits(self, user: int) -> dict[int, int]:
        """Return a user's recent bits by their rising slots."""
        return {each.slot: int(each.ack) for each in self._heard.get(user, [])}

    def sent_ages(self, user: int) -> list[int]:
        """Return the rising ages of the recent packets to a user."""
        return [age for age, some in enumerate(reversed(self._served), 1) if user in some]

    def packet(self, slot: int) -> tuple[int, bool | None]:
        """Return the one user served in a recent slot, and its feedback if that has come."""
        (user,) = self._served[slot - self.slot]
        heard = self._heard.get(user, [])
        place = bisect.bisect_left(heard, (slot,))
        return user, heard[place].ack if place < len(heard) and heard[place].slot == slot else None

    def arrays(self) -> Arrays:
        """Return the records as plain data, which `restore` reads."""
        padding = (NOBODY,) * self.link.K
        heard = [(user, *each) for user, some in self._heard.items() for each in some]
        waiting = [(user, sent) for user, slots in self.waiting.items() for sent in slots]
        served = [user for some in self._served for user in (*some, *padding[len(some) :])]
        return {
            "slot": np.array(self.slot),
            "users": np.array([self.acks, self.slots, self.order]),
            "beliefs": np.array(self.beliefs),
            "rates": self.rates,
            "acked": np.array([(x, u) for x, some in self._acked.items() for u in some], np.int64),
            "last_served": np.array([*self.last_served, self.turn]),
            "served": np.array(served, np.int64),
            "waiting": np.array(waiting, np.int64).reshape(-1, 2),
            "heard": np.array([each[:3] for each in heard], np.int64).reshape(-1, 3),
            "heard_beliefs": np.array([each[3] for each in heard], np.float64),
        }

    def restore(self, arrays: Arrays) -> None:
        """Fill blank records. Raises `ValueError` for data that does not fit the link."""
        self.slot, self.beliefs = int(arrays["slot"]), arrays["beliefs"].astype(float).tolist()
        self.acks, self.slots, self.order = arrays["users"].astype(int).tolist()
        served = arrays["served"].reshape(-1, self.link.K).tolist()
        self._served.extend(tuple(user for user in some if user != NOBODY) for some in served)
        if "last_served" in arrays:
            *self.last_served, self.turn = arrays["last_served"].astype(int).tolist()
            self.rates[:] = arrays["rates"]
            for slot, user in arrays["acked"].reshape(-1, 2).tolist():
                self._acked.setdefault(slot, set()).add(user)
        else:  # a file of release 0.2, in which one user was served in every slot
            self.turn = self.slot
        for user, sent in arrays["waiting"].tolist():
            self._await(user, sent)
        pairs = zip(arrays["heard"].tolist(), arrays["heard_beliefs"].tolist(), strict=True)
        for (user, sent, ack), belief in pairs:
            self._heard.setdefault(user, []).append(Heard(sent, bool(ack), belief))
        users = list(range(self.link.N))
        if not (
            sorted(self.order) == users
            and len(self.beliefs) == len(users)
            and all(-math.inf < belief <= 1 for belief in self.beliefs)
            and len(self.last_served) == len(users)
            and bool((self.rates >= 0).all())
            and all(0 <= sent <= self.slot for sent in self.slots)
            and set(self.acks) <= {UNHEARD, 0, 1}
            and set(self.waiting).union(self._heard, *self._served) <= set(users)
        ):
            raise ValueError("its records do not fit its link")
