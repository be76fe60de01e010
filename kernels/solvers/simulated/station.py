"""What a simulated station knows: its packets, their feedback, and the beliefs that follow.

A user's belief is brought up to date only when it is looked at. On a noisy channel every bit
counts, so feedback that has been overtaken sends the filter through the later packets again.

A packet's number is its slot, shifted up, plus its place among the slot's K packets. An event is a
packet's number, shifted up by 2, plus what happens to it.
"""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compile.jit import inline
from ...model.problem import Problem
from ...model.users.user_classes import classify_users
from ...policies.filtering import aged, observed
from ...policies.policy import Policy
from ...policies.ranking import (
    LIMIT,
    MEMORY,
    OFFSET,
    SUCCESS_OFF,
    SUCCESS_ON,
    Index,
    Ranking,
    believed_problem,
    filter_limit,
    flight_flag,
    make_ranking,
    set_origin,
)
from .draws import LOST, Laws, Powers, law_row, memory_after, memory_powers, stack_laws
from .effort import packet_ring

UNOBSERVED = NONE = -1

# What can happen to a packet at the end of a slot. These columns hold the slot's next event.
FEEDBACK, GIVEN_UP, TIMEOUT = range(3)
# DUE is the slot at whose end the feedback arrives, and AWAITED the last in which it counts as in
# flight. Either is NONE for never. PREVIOUS and NEXT are the same user's packets, and SKIP is its
# newest one in an earlier block of slots.
USER, BIT, DUE, AWAITED, PREVIOUS, NEXT, SKIP = range(3, 10)

_BLOCK = 32
_aged, _observed = inline(aged), inline(observed)


class Station(NamedTuple):
    spread: bool
    filtering: bool  # whether each user has an origin of its own, which holds a filter's belief
    counting: bool  # whether a score reads `in_flight`
    patterned: bool  # whether an index table does
    shift: int
    powers: Powers
    laws: Laws  # as the policy takes them to be
    first_origin: Ints
    ack_origin: Ints
    heard: Ints  # the newest slot that each user has been heard from
    bit: Ints  # and what was heard
    belief: Floats  # and the filter's belief about it
    last_served: Ints
    last_packet: Ints
    packets: Ints  # a ring
    first_event: Ints  # a ring over the slots; newer packets' events come first
    priors: Floats  # by packet, the belief about its slot from the feedback of older packets


def make_station(problem: Problem, policy: Policy, hears_states: bool) -> tuple[Station, Ranking]:
    """Return a station and its ranking. One that `hears_states` has nothing to filter."""
    believed, (slots, shift) = believed_problem(problem, policy), packet_ring(problem, policy)
    filtering = believed.noisy and not hears_states
    user_classes = classify_users(believed, distinct=filtering)
    ranking, origins = (
        make_ranking(problem, user_classes, policy),
        np.array(user_classes.first_origins),
    )
    heard, bit, last_served, last_packet = np.zeros((4, problem.N), dtype=np.int64)
    station = Station(
        policy.spread,
        filtering,
        policy.needs_in_flight and policy.score is not None and not ranking.indices.phases,
        policy.needs_in_flight and ranking.indices.flags.shape[1] > 1,
        shift,
        memory_powers(believed),
        stack_laws(believed),
        origins,
        2 * np.array(user_classes.classes)[origins],
        heard,
        bit,
        np.empty(problem.N),
        last_served,
        last_packet,
        np.empty((slots << shift, SKIP + 1), dtype=np.int64),
        np.empty(slots, dtype=np.int64),
        np.empty(slots << shift),
    )
    return station, ranking


@inline
def reset_station(station: Station, ranking: Ranking, slots: int) -> None:
    for user in range(len(station.heard)):
        ranking.origin[user], ranking.in_flight[user] = station.first_origin[user], 0
        station.heard[user] = station.last_served[user] = station.last_packet[user] = NONE
        traits = ranking.traits[station.first_origin[user]]
        station.belief[user] = min(max(traits[LIMIT] + traits[OFFSET], 0.0), 1.0)
    for slot in range(min(slots, len(station.first_event))):
        station.first_event[slot] = NONE


@inline
def ring_row(station: Station, packet: int) -> Any:
    return Index(packet & len(station.packets) - 1)


@inline
def update_belief(station: Station, ranking: Ranking, user: int, slot: int) -> None:
    """Give the ranking a user's age and excess in a slot."""
    age = ranking.age[Index(user)] = slot - max(station.heard[Index(user)], 0)
    offset = ranking.traits[Index(ranking.origin[Index(user)]), OFFSET]
    ranking.excess[Index(user)] = offset * memory_after(station.powers, user, age)


@inline
def belief_in(station: Station, ranking: Ranking, user: int, slot: int) -> float:
    """Return a user's belief in a slot that is no older than its newest feedback."""
    update_belief(station, ranking, user, slot)
    limit = ranking.traits[Index(ranking.origin[Index(user)]), LIMIT]
    return float(limit + ranking.excess[Index(user)])


@inline
def flight_pattern(station: Station, ranking: Ranking, user: int, slot: int) -> int:
    pattern, number = 0, station.last_packet[Index(user)]
    overtaken = max(station.heard[Index(user)], slot - ranking.indices.flags.shape[1])
    while number >> station.shift > overtaken:
        packet, sent = station.packets[ring_row(station, number)], number >> station.shift
        pending = int(Index(packet[AWAITED]) >= Index(slot))  # as an unsigned number, NONE is never
        flag = flight_flag(ranking, user, slot - sent) * pending
        pattern, number = pattern | flag, packet[PREVIOUS]
        if (
            slot - sent > _BLOCK
            and flag
            and flag == flight_flag(ranking, user, slot - sent + _BLOCK)
        ):
            number = packet[SKIP]
    return pattern


@inline
def plan_event(station: Station, number: int, event: int, slot: int) -> None:
    row = Index(slot & len(station.first_event) - 1)
    station.packets[ring_row(station, number), event] = station.first_event[row]
    station.first_event[row] = number << 2 | event


@inline
def send(station: Station, number: int, user: int, bit: int, delay: int) -> None:
    """Record a packet, and plan what will happen to it."""
    packet, slot = station.packets[ring_row(station, number)], number >> station.shift
    previous, before = station.last_packet[Index(user)], station.last_served[Index(user)]
    packet[USER], packet[BIT], packet[PREVIOUS], packet[SKIP] = user, bit, previous, previous
    if before // _BLOCK == slot // _BLOCK:
        packet[SKIP] = station.packets[ring_row(station, previous), SKIP]
    comes = delay != LOST and bit != UNOBSERVED
    packet[DUE] = packet[AWAITED] = slot + delay if comes else NONE
    if comes:
        plan_event(station, number, FEEDBACK, slot + delay)
    patience = station.laws.patience[law_row(station.laws, user, slot)]
    if patience != LOST and not (comes and delay <= patience):
        packet[AWAITED] = slot + patience
        if station.counting:
            plan_event(station, number, GIVEN_UP, slot + patience)
    if station.filtering and before > max(NONE, slot - len(station.first_event)):
        station.packets[ring_row(station, previous), NEXT] = number
    station.last_packet[Index(user)], station.last_served[Index(user)] = number, slot


@inline
def hear_state(station: Station, ranking: Ranking, user: int, state: int, sent: int) -> None:
    if sent > station.heard[Index(user)]:
        station.heard[Index(user)], station.bit[Index(user)] = sent, state
        ranking.origin[Index(user)] = station.ack_origin[Index(user)] + 1 - state


@inline
def age_belief(station: Station, ranking: Ranking, user: int, belief: float, slots: int) -> float:
    """This and the next two take beliefs as `policies/filtering.py` holds them."""
    traits, kept = ranking.traits[ranking.origin[user]], memory_after(station.powers, user, slots)
    return _aged(belief, filter_limit(traits), traits[MEMORY], kept, slots)


@inline
def observe(ranking: Ranking, user: int, belief: float, bit: int) -> float:
    traits = ranking.traits[ranking.origin[user]]
    limit = filter_limit(traits)
    return _observed(belief, limit, bit == 1, traits[SUCCESS_ON], traits[SUCCESS_OFF])


@inline
def hear_belief(station: Station, ranking: Ranking, user: int, belief: float, sent: int) -> None:
    station.heard[user], station.belief[user] = sent, belief
    ranking.origin[user] = station.ack_origin[user]
    set_origin(ranking, station.ack_origin[user], belief)


@inline
def filter_feedback(station: Station, ranking: Ranking, user: int, number: int, slot: int) -> None:
    """Take in a packet's bit. Of those that arrive in one slot, newer ones must come first."""
    shift, heard, older = station.shift, station.heard[user], number
    while older >> shift > max(heard, slot - len(station.first_event) + 1):
        row, since = ring_row(station, older), (older >> shift) - max(heard, 0)
        station.priors[row] = age_belief(station, ranking, user, station.belief[user], since)
        older = station.packets[row, PREVIOUS]
    newest, belief = max(number >> shift, heard), station.priors[ring_row(station, number)]
    while True:
        packet = station.packets[ring_row(station, number)]
        if packet[DUE] != NONE and packet[DUE] <= slot:
            belief = observe(ranking, user, belief, packet[BIT])
        if number >> shift == newest:
            break
        gap, number = (packet[NEXT] >> shift) - (number >> shift), packet[NEXT]
        belief = age_belief(station, ranking, user, belief, gap)
        station.priors[ring_row(station, number)] = belief
    hear_belief(station, ranking, user, belief, newest)


@inline
def recount(station: Station, ranking: Ranking, number: int, event: int, slot: int) -> None:
    """Update `in_flight` for feedback that arrives or is given up."""
    user = station.packets[ring_row(station, number), USER]
    if number >> station.shift < station.heard[user]:
        return
    if event == GIVEN_UP:
        ranking.in_flight[user] -= 1
        return
    ranking.in_flight[user], newer = 0, station.last_packet[user]
    while newer > number:
        other = station.packets[ring_row(station, newer)]
        ranking.in_flight[user] += other[AWAITED] == NONE or other[AWAITED] > slot
        newer = other[PREVIOUS]
