"""What a simulated station knows: its packets, their feedback, and the beliefs that follow.

A user's belief is brought up to date only when it is looked at. On a noisy channel every bit
counts, so feedback that has been overtaken sends the filter through the later packets again.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compile.jit import inline
from ...model.channel import posterior
from ...model.problem import Problem
from ...model.user_classes import classify_users
from ...policies.policy import Policy
from ...policies.ranking import (
    LIMIT,
    OFFSET,
    SUCCESS_OFF,
    SUCCESS_ON,
    Index,
    Ranking,
    believed_problem,
    flight_flag,
    make_ranking,
    set_origin,
)
from .draws import LOST, delay_table, ring_size

UNOBSERVED = NONE = -1

# Columns of the ring of packets. FATE is the slot at whose end a packet arrives or is given up.
# PREVIOUS and NEXT are the slots of the same user's packets.
USER, BIT, FATE, SAME_FATE, PREVIOUS, NEXT, FIRST_OF_SLOT = range(7)

_DIGIT_BITS = 5
_DIGIT = 1 << _DIGIT_BITS
_posterior = inline(posterior)


class Station(NamedTuple):
    spread: bool
    filtering: bool  # whether each user has a kind of its own, whose origin is a filter's belief
    counting: bool  # whether a score reads `in_flight`
    patterned: bool  # whether an index table does
    powers: Floats  # of each channel's p - r: the first 32, and then every 32nd
    channel: Ints
    first_kind: Ints
    ack_kind: Ints
    heard: Ints  # the newest slot that each user has been heard from
    last_served: Ints
    delays: Ints
    patience: Ints  # by phase, the age at which lost feedback is given up, or NONE
    packets: Ints
    priors: Floats  # by packet, the belief about its slot from the feedback of older packets


def make_station(problem: Problem, policy: Policy, hears_states: bool) -> tuple[Station, Ranking]:
    """Return a station and its ranking. One that `hears_states` has nothing to filter."""
    law, ring = problem.delay, ring_size(problem.delay)
    believed = believed_problem(problem, policy)
    filtering = believed.noisy and not hears_states
    user_classes = classify_users(believed, distinct=filtering)
    ranking, kinds = make_ranking(problem, user_classes, policy), np.array(user_classes.user_kinds)
    memory = np.broadcast_to(problem.p[0] - problem.r[0], problem.N)
    memories, channel = np.unique(memory, return_inverse=True)
    digits = np.arange(_DIGIT)
    powers = memories[:, None] ** np.append(digits, _DIGIT * digits)
    powers[np.abs(powers) < 1e-30] = 0
    heard, last_served = np.empty((2, problem.N), dtype=np.int64)
    station = Station(
        policy.spread,
        filtering,
        policy.needs_in_flight and not ranking.indices.phases,
        policy.needs_in_flight and ranking.indices.phases > 0,
        powers,
        channel.astype(np.int64),
        kinds,
        2 * np.array(user_classes.classes)[kinds],
        heard,
        last_served,
        delay_table(law),
        np.array([NONE if phase.geometric else phase.reach - 1 for phase in law.phases]),
        np.empty((ring, FIRST_OF_SLOT + 1), dtype=np.int64),
        np.empty(ring),
    )
    return station, ranking


@inline
def reset_station(station: Station, ranking: Ranking, slots: int) -> None:
    for user in range(len(station.heard)):
        ranking.kind[user], ranking.in_flight[user] = station.first_kind[user], 0
        station.heard[user] = station.last_served[user] = NONE
    for slot in range(min(slots, len(station.packets))):
        station.packets[slot, FIRST_OF_SLOT] = NONE


@inline
def memory_after(station: Station, user: int, slots: int) -> float:
    """Return (p - r)^slots."""
    powers = station.powers[Index(station.channel[Index(user)])]
    if slots < _DIGIT * _DIGIT:
        low, high = Index(slots & _DIGIT - 1), Index(_DIGIT + (slots >> _DIGIT_BITS))
        return float(powers[low] * powers[high])
    return float(powers[1] ** float(slots)) if powers[2 * _DIGIT - 1] else 0.0


@inline
def ring_row(station: Station, slot: int) -> Any:
    return Index(slot & len(station.packets) - 1)


@inline
def update_belief(station: Station, ranking: Ranking, user: int, slot: int) -> None:
    """Give the ranking a user's age and excess in a slot."""
    age = ranking.age[Index(user)] = slot - max(station.heard[Index(user)], 0)
    offset = ranking.traits[Index(ranking.kind[Index(user)]), OFFSET]
    ranking.excess[Index(user)] = offset * memory_after(station, user, age)


@inline
def flight_pattern(station: Station, ranking: Ranking, user: int, slot: int) -> int:
    pattern, sent = 0, station.last_served[Index(user)]
    overtaken = max(station.heard[Index(user)], slot - ranking.indices.flags.shape[1])
    while sent > overtaken:
        packet = station.packets[ring_row(station, sent)]
        pending = int(Index(packet[FATE]) >= Index(slot))  # as an unsigned number, NONE is never
        pattern |= flight_flag(ranking, user, slot - sent) * pending
        sent = packet[PREVIOUS]
    return pattern


@inline
def send(station: Station, slot: int, phase: int, user: int, bit: int, delay: int) -> None:
    """Record a packet, and list it under the slot of its fate."""
    packet, previous = station.packets[ring_row(station, slot)], station.last_served[Index(user)]
    if delay == LOST or bit == UNOBSERVED:
        delay, bit = station.patience[phase], UNOBSERVED
    packet[USER], packet[BIT], packet[PREVIOUS] = user, bit, previous
    packet[FATE] = NONE if delay == NONE else slot + delay
    if delay != NONE:
        fateful = station.packets[ring_row(station, slot + delay)]
        packet[SAME_FATE], fateful[FIRST_OF_SLOT] = fateful[FIRST_OF_SLOT], slot
    if station.filtering and previous > max(NONE, slot - len(station.packets)):
        station.packets[ring_row(station, previous), NEXT] = slot
    station.last_served[Index(user)] = slot


@inline
def hear_state(station: Station, ranking: Ranking, user: int, state: int, sent: int) -> None:
    if sent > station.heard[Index(user)]:
        station.heard[Index(user)] = sent
        ranking.kind[Index(user)] = station.ack_kind[Index(user)] + 1 - state


@inline
def belief_in(station: Station, ranking: Ranking, user: int, slot: int) -> float:
    """Return a user's belief in a slot that is no older than its newest feedback."""
    update_belief(station, ranking, user, slot)
    return float(ranking.traits[ranking.kind[user], LIMIT] + ranking.excess[user])


@inline
def observe(ranking: Ranking, user: int, belief: float, bit: int) -> float:
    traits = ranking.traits[ranking.kind[user]]
    return _posterior(min(max(belief, 0.0), 1.0), bit == 1, traits[SUCCESS_ON], traits[SUCCESS_OFF])


@inline
def hear_belief(station: Station, ranking: Ranking, user: int, belief: float, sent: int) -> None:
    station.heard[user], ranking.kind[user] = sent, station.ack_kind[user]
    set_origin(ranking, station.ack_kind[user], belief)


@inline
def filter_feedback(station: Station, ranking: Ranking, user: int, sent: int, slot: int) -> None:
    """Take in a packet's bit. Of those that arrive in one slot, newer ones must come first."""
    mask, older = len(station.packets) - 1, sent
    while older > max(station.heard[user], slot - mask):
        station.priors[older & mask] = belief_in(station, ranking, user, older)
        older = station.packets[ring_row(station, older), PREVIOUS]
    newest, limit = max(sent, station.heard[user]), ranking.traits[ranking.kind[user], LIMIT]
    while True:
        packet, belief = station.packets[ring_row(station, sent)], station.priors[sent & mask]
        if packet[BIT] != UNOBSERVED and packet[FATE] <= slot:
            belief = observe(ranking, user, belief, packet[BIT])
        if sent == newest:
            break
        kept, sent = memory_after(station, user, packet[NEXT] - sent), packet[NEXT]
        station.priors[sent & mask] = limit + (belief - limit) * kept
    hear_belief(station, ranking, user, belief, newest)


@inline
def recount(station: Station, ranking: Ranking, sent: int, slot: int) -> None:
    """Update `in_flight` for a packet that meets its fate. Newer packets meet theirs first."""
    packet = station.packets[ring_row(station, sent)]
    user = packet[USER]
    if sent < station.heard[user]:
        return
    if packet[BIT] == UNOBSERVED:
        ranking.in_flight[user] -= 1
        return
    ranking.in_flight[user], newer = 0, station.last_served[user]
    while newer > sent:
        other = station.packets[ring_row(station, newer)]
        ranking.in_flight[user] += other[FATE] == NONE or other[FATE] > slot
        newer = other[PREVIOUS]
