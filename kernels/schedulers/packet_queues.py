"""The users' queues in plain Python: arrivals, packets in flight, and what each one waited."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..model.users.traffic import Queue

_BLOCK_ENTRIES, _BLOCK_SLOTS = 1 << 14, 256  # of arrivals that are drawn at a time
_READY, _RELEASED = -1, -2


@dataclass(slots=True, eq=False)
class _Packet:
    user: int
    arrived: int
    first_sent: int = -1
    delivered: bool = False
    sent: int = _READY  # the slot of its latest transmission while that is in flight


class Totals(NamedTuple):
    """Counts of packets, and the sum of the latencies of those delivered."""

    offered: int
    dropped: int
    delivered: int
    latency: int


class PacketQueues:
    """The queues at the start of a slot, after its arrivals.

    A NACK or a timeout makes a packet ready again, unless it has been sent again since. An ACK,
    however late, releases it.

    Attributes:
        ready: By user, the packets that can be sent now.
        held: By user, those and the packets in flight.
        latencies: How many packets were delivered with each latency.
    """

    def __init__(self, queues: Sequence[Queue]) -> None:
        self._queues = queues
        forms = np.array([queue.traffic.form for queue in queues])
        self._poisson, self._bursts = forms == "poisson", forms == "burst"
        self._rates = np.array([queue.arrival for queue in queues])
        self._sizes = np.array([queue.traffic.size for queue in queues])
        self._block = max(min(_BLOCK_ENTRIES // len(queues), _BLOCK_SLOTS), 1)

    def reset(self, seed: int) -> None:
        N, self._source = len(self._queues), np.random.default_rng(seed)
        self.ready, self.held, self.latencies = [0] * N, [0] * N, Counter[int]()
        self._waiting: list[deque[_Packet]] = [deque() for _ in range(N)]  # oldest first
        self._returning: dict[int, list[tuple[_Packet, int, bool]]] = {}
        self._arriving: dict[int, list[tuple[int, int]]] = {}
        self._slot, self._offered, self._dropped, self._delivered, self._latency = -1, 0, 0, 0, 0
        self._newest = 0, 0  # of the present slot's arrivals, those offered and those dropped
        self.next_slot()

    @property
    def totals(self) -> Totals:
        """The sums over the slots that have ended."""
        return Totals(self._offered, self._dropped, self._delivered, self._latency)

    def oldest(self) -> list[int]:
        """Return how many slots ago each user's oldest ready packet arrived, or 0 without one."""
        return [self._slot - line[0].arrived if line else 0 for line in self._waiting]

    def send(self, user: int, got_through: bool, delay: int | None) -> bool:
        """Send a user's oldest ready packet, and return whether this delivers it first.

        `delay` is None where its feedback is lost.
        """
        packet, slot = self._waiting[user].popleft(), self._slot
        self.ready[user] -= 1
        if earns := got_through and not packet.delivered:
            latency = slot - packet.arrived + 1
            self.latencies[latency] += 1
            self._delivered, self._latency = self._delivered + 1, self._latency + latency
        packet.first_sent = slot if packet.first_sent < 0 else packet.first_sent
        packet.sent, packet.delivered = slot, packet.delivered or got_through
        if delay is not None:
            self._returning.setdefault(slot + delay, []).append((packet, slot, got_through))
        timeout = self._queues[user].timeout
        if timeout is not None and (delay is None or delay > timeout):
            self._returning.setdefault(slot + timeout, []).append((packet, slot, False))
        return earns

    def _answer(self, packet: _Packet, sent: int, ack: bool) -> None:
        user, line = packet.user, self._waiting[packet.user]
        if ack and packet.sent != _RELEASED:
            if packet.sent == _READY:
                line.remove(packet)
            packet.sent = _RELEASED
            self.held[user] -= 1
        elif not ack and packet.sent == sent:
            newer = (n for n, x in enumerate(line) if not 0 <= x.first_sent < packet.first_sent)
            line.insert(next(newer, len(line)), packet)
            packet.sent = _READY
        self.ready[user] = len(line)

    def next_slot(self) -> None:
        """Take the feedback and the timeouts that end this slot, then the next slot's arrivals."""
        for answer in self._returning.pop(self._slot, ()):
            self._answer(*answer)
        self._offered += self._newest[0]
        self._dropped += self._newest[1]
        self._slot += 1
        if self._slot % self._block == 0:
            counts = self._draw_arrivals(np.arange(self._slot, self._slot + self._block))
            rows, users = np.nonzero(counts)
            for row, *batch in np.column_stack([rows, users, counts[rows, users]]).tolist():
                self._arriving.setdefault(self._slot + row, []).append((batch[0], batch[1]))
        offered = dropped = 0
        for user, count in self._arriving.pop(self._slot, ()):
            buffer = self._queues[user].buffer
            kept = count if buffer is None else min(count, buffer - self.held[user])
            self._waiting[user].extend(_Packet(user, self._slot) for _ in range(kept))
            self.ready[user] += kept
            self.held[user] += kept
            offered, dropped = offered + count, dropped + count - kept
        self._newest = offered, dropped

    def _draw_arrivals(self, slots: Ints) -> Ints:
        """Return the packets by slot and user. Bernoulli traffic is periodic with a period of 1."""
        rates, sizes = self._rates, self._sizes
        draws = self._source.random((len(slots), len(rates)))
        its_turn = (slots[:, None] - np.arange(len(rates))) % sizes == 0
        periodic = np.floor(rates * sizes + draws).astype(np.int64) * its_turn
        counts: Ints = np.where(self._bursts, (draws < rates / sizes) * sizes, periodic)
        if self._poisson.any():
            shape = len(slots), int(self._poisson.sum())
            counts[:, self._poisson] = self._source.poisson(rates[self._poisson], shape)
        return counts
