"""A compiled station, driven and read from Python."""

import functools
import math
import struct
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from ..compile.packed import Packed, bind
from ..compile.rows import Table
from ..errors import InputError
from ..model.downlink import Downlink
from ..model.objective import THROUGHPUT, Objective
from ..model.parsing import show
from ..model.problem import Problem, as_problem, scaled_problem
from ..policies.catalog import POLICIES
from ..policies.filtering import aged, plain_belief
from ..policies.policy import Policy
from ..policies.ranking.worths import LIMIT, MEMORY
from ..policies.scores import failed_score
from ..station.building import make_station
from ..station.calendar import NONE
from ..station.history import Entry, History
from ..station.state import Packet
from . import steps
from .steps import BAD_OFFER, CHOOSE, NOT_SENT, OFFER, SEND, Desk

UNHEARD = NOBODY = NONE

_GRACE = 10_000  # slots for which feedback is taken after the delay law has given up on it
_SPARE_STATIONS = 2

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Setting:
    """All that a station is built from."""

    link: Downlink
    policy: Policy
    weights: tuple[float, ...] | None = None
    discount: float = 1.0
    cost: float = 0.0
    objective: Objective = THROUGHPUT

    def problem(self) -> Problem:
        """Equal weights are left out where they change no choice, which allows more shortcuts."""
        given = self.link, self.weights, self.discount, self.cost, self.objective
        counts = "weight" in self.policy.reads or self.policy.rest_below > -math.inf
        return as_problem(*given) if counts else scaled_problem(*given)[0]


class _Handle:
    """A station with its kernels. Making one takes a millisecond, so they are used again."""

    def __init__(self, setting: Setting, grace: int) -> None:
        link, policy = setting.link, setting.policy.under(setting.link.delay)
        if policy.optimises:  # it falls back on greedy
            policy = POLICIES["greedy"]
        self.station = make_station(setting.problem(), policy, grace=grace)
        arrays = np.ones(link.N, np.int64), np.zeros(link.N, np.int64), np.zeros(link.K, np.int64)
        self.desk = Desk(self.station, *arrays)
        self.packed, self.counts = Packed(self.desk), struct.Struct(f"{link.N}q")
        self.chosen, self.rates = self.station.chosen.data, self.desk.rates.data
        self.restart = bind(steps.restart, self.packed)
        self.decide = bind(steps.decide, self.packed, numbers=2)
        self.hear = bind(steps.take_feedback, self.packed, numbers=3)


@functools.lru_cache(maxsize=8)
def _spare_stations(setting: Setting, grace: int) -> list[_Handle]:
    return []


class Records:
    """What a station knows at the start of a slot: whom it has served, and what it has heard.

    Feedback is in flight while it is newer than its user's newest and the delay law lets it come.
    """

    def __init__(self, setting: Setting) -> None:
        self._spare = _spare_stations(setting, _GRACE)
        self.link = setting.link
        self._policy = setting.policy
        try:
            handle = self._spare.pop()
        except IndexError:
            handle = _Handle(setting, _GRACE)
        handle.restart()
        self._handle, self.station, self.slot = handle, handle.station, 0
        self._decide, self._hear, self._chosen = handle.decide, handle.hear, handle.chosen
        self._offered, self._count, self._memory = False, 0, handle.station.memory

    def __del__(self) -> None:
        if hasattr(self, "_handle") and len(self._spare) < _SPARE_STATIONS:
            self._spare.append(self._handle)

    def choose(
        self, ready: Any = None, oldest: Any = None, what: int = CHOOSE | SEND
    ) -> tuple[int, ...]:
        """Return the policy's choice. Without `SEND` in `what`, the slot does not end."""
        if ready is not None or oldest is not None or self._offered:
            self._write_counts(self._handle.desk.ready, ready, "ready", 1)
            self._write_counts(self._handle.desk.oldest, oldest, "oldest", 0)
            what, self._offered = what | OFFER, True
        count = self._decide(what, 0)
        if count < 0:
            if count != BAD_OFFER:
                raise failed_score(self._policy)
            negative = self._handle.desk.ready.min() < 0
            raise self._bad_counts(*(("ready", ready) if negative else ("oldest", oldest)))
        if what & SEND:
            self.slot, self._count = self.slot + 1, count
        return tuple(self._chosen[:count])

    def _write_counts(
        self, counts: NDArray[np.int64], given: Any, field: str, default: int
    ) -> None:
        if given is None:
            counts.fill(default)
        elif type(given) is np.ndarray and given.dtype == np.int64 and given.shape == counts.shape:
            counts[:] = given
        elif type(given) not in (list, tuple) and isinstance(given, Mapping):
            raise self._bad_counts(field, given)
        else:
            try:
                self._handle.counts.pack_into(counts.data, 0, *given)
            except (TypeError, struct.error):
                raise self._bad_counts(field, given) from None

    def _bad_counts(self, field: str, given: object) -> InputError:
        return InputError(
            f"{field} must list an integer of 0 or more for each of N={self.link.N} users, "
            f"not {show(given)}"
        )

    def send(self, users: Sequence[int], rates: Sequence[int] | None = None) -> None:
        """Record packets that were chosen elsewhere, which ends the slot."""
        for lane, user in enumerate(users):
            self._chosen[lane], self._handle.rates[lane] = user, rates[lane] if rates else NONE
        self.slot, self._count = self.slot + 1, self._decide(SEND, len(users))

    @property
    def rates(self) -> tuple[int, ...]:
        """Those of the last slot's packets."""
        return tuple(self._handle.rates[: self._count])

    def hear(self, user: int, slot: int, ack: bool) -> bool:
        """Record feedback, and return whether it told anything new."""
        if not 0 <= slot < self.slot:
            raise self._not_yet(f"no packet was sent in slot {slot}")
        if self.slot - slot > self._memory:
            return False
        news = self._hear(user, slot, ack)
        if news == NOT_SENT:
            served = [packet.user for packet in self._packets(slot)]
            whom = " and ".join(f"user {each}" for each in served) or "no user"
            what = f"packets of slot {slot} were" if served[1:] else f"packet of slot {slot} was"
            raise InputError(f"the {what} sent to {whom}, not {user}")
        return bool(news)

    def report(self, user: int, slot: int, state: int) -> bool:
        """Record a report, and return whether it may have told anything new."""
        if not 0 <= slot < self.slot:
            raise self._not_yet(f"slot {slot} has not been decided, so it has no report")
        return self.slot - slot <= self._memory and bool(self._report(user, slot, state))

    @functools.cached_property
    def _report(self) -> Any:
        return bind(steps.take_report, self._handle.packed, numbers=3)

    def _not_yet(self, what: str) -> InputError:
        sent = f"slots 0 to {self.slot - 1}" if self.slot else "no slot"
        return InputError(
            f"{what}: each call of choose() or choose_users() is one slot, counted from 0, and "
            f"they have been called for {sent}"
        )

    def resume(self) -> None:
        """Go on from records that have been written into the station."""
        bind(steps.resume, self._handle.packed)()

    # What the schedulers of the optimum read.

    @property
    def acks(self) -> list[int]:
        """Each user's newest bit, or `UNHEARD`."""
        heard, bits = self.station.heard.tolist(), self.station.bit.tolist()
        return [UNHEARD if slot == NONE else bit for slot, bit in zip(heard, bits, strict=True)]

    @property
    def slots(self) -> list[int]:
        """The slot of each user's newest bit, or 0."""
        return [max(slot, 0) for slot in self.station.heard.tolist()]

    @property
    def sendable(self) -> list[int]:
        """Each user's packets ready, or 0 while its window is full."""
        return list(self.station.sendable.tolist())

    def ages(self) -> list[int]:
        """Return how many slots ago each user's newest heard packet was sent; else the slot."""
        return [self.slot - sent for sent in self.slots]

    def _packets(self, slot: int) -> list[Packet]:
        station = self.station
        first = slot << station.shift & len(station.packets) - 1
        rows = (station.packets[first + lane] for lane in range(self.link.K))
        return [packet for packet in rows if packet.user != NOBODY]

    def _sent_to(self, user: int, first: float) -> Iterator[tuple[int, Packet]]:
        """Yield the ages and the packets of a user from a slot on, newest first."""
        station, first = self.station, max(first, self.slot - self._memory, 0)
        number = int(station.users[user].last_packet)
        while number >> station.shift >= first:
            packet = station.packets[number & len(station.packets) - 1]
            yield self.slot - (number >> station.shift), packet
            number = int(packet.previous)

    def in_flight(self, oldest: float = math.inf) -> list[list[int]]:
        """Return the ages of each user's feedback in flight, up to `oldest`."""
        found = []
        for user, heard in enumerate(self.station.heard.tolist()):
            sent = self._sent_to(user, max(heard + 1, self.slot - oldest))
            found.append([age for age, x in sent if x.awaited == NONE or x.awaited >= self.slot])
        return found

    def sent_ages(self, user: int) -> list[int]:
        """Return the rising ages of the recent packets to a user."""
        return [age for age, _ in self._sent_to(user, 0)]

    def packet(self, slot: int) -> tuple[int, bool | None]:
        """Return the one user served in a recent slot, and its feedback if that has come."""
        (packet,) = self._packets(slot)
        return int(packet.user), None if packet.answer == NONE else bool(packet.answer)

    def bits(self, user: int) -> dict[int, int]:
        """Return a user's recent bits by their rising slots."""
        answers = ((self.slot - age, int(packet.answer)) for age, packet in self._sent_to(user, 0))
        return {slot: bit for slot, bit in sorted(answers) if bit != NONE}

    def belief_before(self, user: int, slot: int) -> float:
        """Return the belief about a recent slot, from earlier feedback on a noisy link."""
        history: History | None = self.station.history
        assert history is not None
        entries: Table[Entry] = history.entries
        entry = history.threads[user].newest
        while entry != user and entries[entry].slot >= slot:
            entry = entries[entry].older
        traits = self.station.ranking.traits[self.station.users[user].ack_origin].tolist()
        memory, gap = traits[MEMORY], slot - int(entries[entry].slot)
        limit = 0.0 if memory == 1 else traits[LIMIT]
        return plain_belief(aged(history.values[entry, 0], limit, memory, memory**gap, gap), limit)

    def chances(self) -> Floats:
        """Return each user's chance of success in the present slot of a noisy link."""
        link, users = self.link, range(self.link.N)
        on = np.array([self.belief_before(user, self.slot) for user in users])
        chances: Floats = link.success_off + np.subtract(link.success_on, link.success_off) * on
        return chances
