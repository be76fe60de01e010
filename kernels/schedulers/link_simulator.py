"""A downlink in plain Python, for schedulers and learners that cannot be compiled."""

import bisect
import functools
import operator
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..model.delay import DelayLaw, SlotLaw
from ..model.downlink import Downlink
from ..model.features import Feature, require
from ..model.parsing import show
from .packet_queues import PacketQueues
from .sample_paths import ChannelPath, random_word, uniforms

LOST = -1
CELL_FEATURES = frozenset(
    {Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.QUEUES}
)

Feedback = tuple[int, int, bool]  # the user, the slot of sending, and whether it got through


class Packet(NamedTuple):
    user: int
    got_through: bool
    earns: bool  # a packet that is delivered for the second time does not
    chance: float  # of getting through, given the channel's state when it was last served
    delay: int  # of its feedback, or LOST


class LinkSimulator:
    """The seed fixes the channels, noise, delays and arrivals, whoever is served.

    With full queues, a slot costs the same for any N.

    Attributes:
        queues: The packets at the present slot, after its arrivals. None stands for full queues.
    """

    def __init__(self, link: Downlink, seed: int = 0) -> None:
        require("the simulator of schedulers", link.features, CELL_FEATURES)
        self._link, self._steady = link, link.steady
        self._start = link.start or self._steady
        self._delays = list(map(functools.cache(_cumulative), link.delays))
        self.queues = None if link.queues is None else PacketQueues(link.queues)
        self.reset(seed)

    def reset(self, seed: int) -> None:
        """Go back to slot 0."""
        self.slot, self._key = 0, random_word(seed, 1)
        self._paths: dict[int, tuple[ChannelPath, int]] = {}  # with the key of the user's packets
        self._seen: dict[int, tuple[int, float]] = {}  # each channel's last served slot and state
        self._due: dict[int, list[Feedback]] = {}
        if self.queues:
            self.queues.reset(random_word(seed, 2))

    def send(self, users: Iterable[int]) -> tuple[list[Packet], Sequence[Feedback]]:
        """Serve some users, which ends the slot. Return their packets and the feedback now due."""
        packets, feedback = [self._transmit(user) for user in users], self._due.pop(self.slot, ())
        self.slot += 1
        if self.queues:
            self.queues.next_slot()
        return packets, feedback

    def _transmit(self, user: int) -> Packet:
        link, slot, steady = self._link, self.slot, self._steady[user]
        p, r, start = link.p[user], link.r[user], self._start[user]
        if user not in self._paths:
            path = ChannelPath(random_word(self._key, 2 * user), p, r, start)
            self._paths[user] = path, random_word(self._key, 2 * user + 1)
        path, key = self._paths[user]
        last, state = self._seen.get(user) or (0, start)
        on, state = steady + (state - steady) * (p - r) ** (slot - last), path.state(slot)
        self._seen[user] = slot, state
        if_on, if_off, phases = link.success_on[user], link.success_off[user], self._delays[user]
        (noise, lateness), delays = uniforms(key, slot), phases[slot % len(phases)]
        through, delay = noise < (if_on if state else if_off), bisect.bisect_right(delays, lateness)
        lost = delay == len(delays)
        if not lost:
            self._due.setdefault(slot + delay, []).append((user, slot, through))
        earns = self.queues.send(user, through, None if lost else delay) if self.queues else through
        return Packet(user, through, earns, if_off + (if_on - if_off) * on, LOST if lost else delay)


def _cumulative(law: DelayLaw) -> list[list[float]]:
    """Return P(D <= a) by phase and age."""

    @functools.cache
    def of_phase(phase: SlotLaw) -> list[float]:
        sums: list[float] = np.cumsum(phase.arrival_and_tail(phase.reach)[0]).tolist()
        return sums if phase.loss else [*sums[:-1], 1.0]

    return list(map(of_phase, law.phases))


def parse_user(choice: Any, N: int, what: str) -> int:
    """Read the user that a scheduler or a learner has chosen."""
    try:
        user = operator.index(choice)
    except TypeError:
        user = -1
    if not 0 <= user < N or choice is True or choice is False:
        raise InputError(f"{what} must be a user, an integer from 0 to {N - 1}, not {show(choice)}")
    return user


def parse_users(choice: Any, N: int, K: int, what: str) -> list[int]:
    """Read a list of at most K users."""
    try:
        listed = list(choice)
    except TypeError:
        raise InputError(f"{what} must list users, not {show(choice)}") from None
    if len(listed) > K:
        raise InputError(f"{what} must list at most K={K} users, not {show(choice)}")
    return [
        x if type(x) is int and 0 <= x < N else parse_user(x, N, f"each of {what}") for x in listed
    ]
