"""Any policy but the optimum, on any channels or on a measured trace. A slot costs O(N)."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...compile.jit import inline, kernel
from ...model.channel import steady_state
from ...model.problem import Problem
from ...model.user_classes import classify_users
from ...policies.policy import Policy, Rule
from ...policies.ranking import MEMORY, OFFSET, SCORE_FAILED, Ranking, best_user, make_ranking
from ...policies.scores import failed_score
from .draws import LOST, delay_table, draw_delay, random_word, ring_size, uniform
from .tally import OBSERVED, Tally, add_slot

UNOBSERVED = -1

_RANKING, _GENIE, _RANDOM = int(Rule.RANKING), int(Rule.GENIE), int(Rule.RANDOM)
_NONE = -1
_TINY = 1e-100  # smaller excesses become 0, since subnormal numbers are slow

# Columns of the ring of packets. FATE is the slot at whose end a packet arrives or is given up.
_USER, _BIT, _FATE, _SAME_FATE, _PREVIOUS, _FIRST_OF_SLOT = range(6)


class _Channels(NamedTuple):
    measured: bool
    states: NDArray[np.int8]  # the trace, or the genie's ring of all users' states
    steady: Floats
    memory: Floats
    weight: Floats
    first_excess: Floats
    excess: Floats  # each user's chance of being ON given its last draw, less the steady state


class _Station(NamedTuple):
    rule: int
    spread: bool
    counting: bool  # whether a score reads `in_flight`
    first_kind: Ints
    ack_kind: Ints
    order: Ints  # in which ties are settled
    heard: Ints  # the newest slot that each user has been heard from
    last_served: Ints
    delays: Ints
    patience: Ints  # by phase, the age at which lost feedback is given up, or _NONE
    packets: Ints


class GeneralSimulator:
    def __init__(self, problem: Problem, policy: Policy, trace: NDArray[np.int8] | None = None):
        N, law, user_classes = problem.N, problem.delay, classify_users(problem)
        p, r = (np.broadcast_to(x[0], N) for x in (problem.p, problem.r))
        steady, ring = steady_state(p, r), ring_size(law)
        states = np.zeros((ring if policy.rule == Rule.GENIE else 1, N), dtype=np.int8)
        self._policy = policy
        self._ranking = make_ranking(problem, user_classes, policy)
        self._channels = _Channels(
            trace is not None,
            states if trace is None else trace,
            steady,
            p - r,
            problem.user_weights,
            np.array(problem.start or steady) - steady,
            np.empty(N),
        )
        kinds = np.array(user_classes.user_kinds)
        order, heard, last_served = np.empty((3, N), dtype=np.int64)
        self._station = _Station(
            int(policy.rule),
            policy.spread,
            policy.needs_in_flight,
            kinds,
            2 * np.array(user_classes.classes)[kinds],
            order,
            heard,
            last_served,
            delay_table(law),
            np.array([_NONE if phase.geometric else phase.reach - 1 for phase in law.phases]),
            np.empty((ring, _FIRST_OF_SLOT + 1), dtype=np.int64),
        )

    def run(self, seed: np.uint64, tally: Tally) -> None:
        if not _run(self._channels, self._station, self._ranking, seed, tally):
            raise failed_score(self._policy)


@inline
def _reset(channels: _Channels, station: _Station, ranking: Ranking, slots: int) -> None:
    for user in range(len(station.order)):
        channels.excess[user] = channels.first_excess[user]
        ranking.kind[user] = station.first_kind[user]
        ranking.excess[user] = ranking.traits[station.first_kind[user], OFFSET]
        ranking.age[user] = ranking.in_flight[user] = 0
        station.order[user] = user
        station.heard[user] = station.last_served[user] = _NONE
    for slot in range(min(slots, len(station.packets))):
        station.packets[slot, _FIRST_OF_SLOT] = _NONE


@inline
def _choose(station: _Station, ranking: Ranking, slot: int, word: Any) -> int:
    order = station.order
    if station.rule not in (_RANKING, _GENIE):
        return int(uniform(word) * len(order)) if station.rule == _RANDOM else slot % len(order)
    place = best_user(ranking, order)
    if place == SCORE_FAILED:
        return SCORE_FAILED
    user = order[place]
    if station.spread:
        for later in range(place + 1, len(order)):
            order[later - 1] = order[later]
        order[-1] = user
    return int(user)


@inline
def _draw(channels: _Channels, user: int, word: Any) -> int:
    bit = int(uniform(word) < channels.steady[user] + channels.excess[user])
    channels.excess[user] = bit - channels.steady[user]
    return bit


@inline
def _send(station: _Station, ranking: Ranking, slot: int, user: int, bit: int, delay: int) -> None:
    """Record a packet, and list it under the slot of its fate."""
    mask, phase = len(station.packets) - 1, slot % len(station.delays)
    packet = station.packets[slot & mask]
    if delay == LOST or bit == UNOBSERVED:
        delay, bit = station.patience[phase], UNOBSERVED
    packet[_USER], packet[_BIT], packet[_PREVIOUS] = user, bit, station.last_served[user]
    packet[_FATE] = _NONE if delay == _NONE else slot + delay
    if delay != _NONE:
        fateful = station.packets[(slot + delay) & mask]
        packet[_SAME_FATE], fateful[_FIRST_OF_SLOT] = fateful[_FIRST_OF_SLOT], slot
    station.last_served[user] = slot
    ranking.in_flight[user] += 1


@inline
def _hear(station: _Station, ranking: Ranking, user: int, bit: int, sent: int, slot: int) -> None:
    if bit == UNOBSERVED or sent <= station.heard[user]:
        return
    kind = station.ack_kind[user] + 1 - bit
    station.heard[user], ranking.kind[user], ranking.age[user] = sent, kind, slot - sent
    kept = ranking.traits[kind, MEMORY] ** float(slot - sent) if slot > sent else 1.0
    ranking.excess[user] = ranking.traits[kind, OFFSET] * kept


@inline
def _recount(station: _Station, ranking: Ranking, packet: Ints, sent: int, slot: int) -> None:
    """Update `in_flight` for a packet that meets its fate. Newer packets meet theirs first."""
    user = packet[_USER]
    if sent < station.heard[user]:
        return
    if packet[_BIT] == UNOBSERVED:
        ranking.in_flight[user] -= 1
        return
    ranking.in_flight[user], newer = 0, station.last_served[user]
    while newer > sent:
        other = station.packets[newer & (len(station.packets) - 1)]
        ranking.in_flight[user] += other[_FATE] == _NONE or other[_FATE] > slot
        newer = other[_PREVIOUS]


@inline
def _end_slot(channels: _Channels, station: _Station, ranking: Ranking, slot: int) -> None:
    mask = len(station.packets) - 1
    sent = station.packets[slot & mask, _FIRST_OF_SLOT]
    station.packets[slot & mask, _FIRST_OF_SLOT] = _NONE
    while sent != _NONE:
        packet = station.packets[sent & mask]
        if station.counting:
            _recount(station, ranking, packet, sent, slot)
        if station.rule != _GENIE:
            _hear(station, ranking, packet[_USER], packet[_BIT], sent, slot)
        elif packet[_BIT] != UNOBSERVED:
            for user in range(len(station.order)):
                bit = channels.states[sent % len(channels.states), user]
                _hear(station, ranking, user, int(bit), sent, slot)
        sent = packet[_SAME_FATE]
    for user in range(len(station.order)):
        known = ranking.excess[user] * channels.memory[user]
        hidden = channels.excess[user] * channels.memory[user]
        ranking.excess[user] = known if abs(known) > _TINY else 0.0
        channels.excess[user] = hidden if abs(hidden) > _TINY else 0.0
        ranking.age[user] += 1


@kernel
def _run(channels: _Channels, station: _Station, ranking: Ranking, seed: Any, tally: Tally) -> bool:
    """Slots draw the same words as in `greedy_queue.py`; further draws run down from zero."""
    N, spare = len(station.order), 0
    for run in range(len(tally.runs)):
        _reset(channels, station, ranking, tally.slots)
        for slot in range(tally.slots):
            user = _choose(station, ranking, slot, random_word(seed, spare))
            if user == SCORE_FAILED:
                return False
            word, spare = random_word(seed, 1 + run * tally.slots + slot), spare - 1
            chance = channels.steady[user] + channels.excess[user]
            if channels.measured:
                bit = int(channels.states[slot, user])
            elif station.rule == _GENIE:
                states = channels.states[slot % len(channels.states)]
                for each in range(N):
                    states[each] = _draw(channels, each, random_word(seed, spare - each))
                bit, spare = int(states[user]), spare - N
            else:
                bit = _draw(channels, user, word)
            delay = draw_delay(station.delays, slot % len(station.delays), word)
            _send(station, ranking, slot, user, bit, delay)
            _end_slot(channels, station, ranking, slot)
            if slot >= tally.warm_up and bit != UNOBSERVED:
                add_slot(tally.runs[run], channels.weight[user], bit, chance, delay)
                tally.runs[run, OBSERVED] += 1
                if len(tally.users):
                    add_slot(tally.users[run, user], 1.0, bit, chance, delay)
    return True
