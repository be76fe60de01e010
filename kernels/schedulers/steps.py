"""The station's steps as kernels, for a caller in Python."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Ints, Mask
from ..compile.jit import branching_kernel, inline, kernel
from ..policies.ranking import success_chance
from ..station import chain_filter, filter
from ..station.building import reset_station
from ..station.calendar import NONE
from ..station.choice import choose, offer, refresh_eligibility
from ..station.flight import count_packet
from ..station.hearing import hear, hear_report
from ..station.history import History
from ..station.sending import end_slot, free_window, send
from ..station.state import NEVER, Radio, Station, ring_row
from ..station.view import chain_worth, refresh_factor

# What `decide` is to do: a sum of these.
OFFER, CHOOSE, SEND = 1, 2, 4
# What it returns in place of a count.
BAD_OFFER, SCORE_FAILED = -1, -2
# What `take_feedback` returns.
NOT_SENT, NO_NEWS, NEWS = -1, 0, 1


class Desk(NamedTuple):
    """A station, and the arrays through which Python talks to it."""

    station: Station
    ready: Ints  # by user
    oldest: Ints  # by user, the age of its oldest ready packet
    rates: Ints  # of the users in `chosen`; NONE leaves it to the station


@branching_kernel
def restart(desk: Desk) -> None:
    reset_station(desk.station, 0, NEVER)


@inline
def _take_offer(desk: Desk) -> bool:
    station = desk.station
    for user in range(len(desk.ready)):
        if desk.ready[user] < 0 or desk.oldest[user] < 0:
            return False
    for user in range(len(desk.ready)):
        station.users[user].oldest = arrived = station.clock.slot - desk.oldest[user]
        if desk.ready[user] != station.ranking.inputs[user].queue:
            offer(station, user, desk.ready[user], arrived)
    return True


@inline
def _send_chosen(desk: Desk, count: int) -> None:
    station = desk.station
    for lane in range(count):
        user = station.chosen[lane]
        if desk.rates[lane] != NONE:
            station.users[user].rate = desk.rates[lane]
        elif station.needs.on_chains:
            chain_worth(station.radio, station, user)
        desk.rates[lane] = send(station, lane, user).rate
    for lane in range(count, len(station.chosen)):
        station.packets[ring_row(station, station.clock.slot << station.shift | lane)].user = NONE
    end_slot(station)


@kernel
def decide(desk: Desk, what: int, count: int) -> int:
    """Take an offer, choose, and send, or do some of these. Return how many users are chosen."""
    station = desk.station
    if what & OFFER and not _take_offer(desk):
        return BAD_OFFER
    if what & CHOOSE:
        count = choose(station)
        if station.clock.failed:
            station.clock.failed = False
            return SCORE_FAILED
        for lane in range(count):
            desk.rates[lane] = station.users[station.chosen[lane]].rate
    if what & SEND:
        _send_chosen(desk, count)
    return count


@inline
def _counts_all_evidence(station: Station) -> bool:
    return station.needs.filters or station.radio is not None


@branching_kernel
def take_feedback(desk: Desk, user: int, slot: int, ack: int) -> int:
    """The slot must be one whose packets the station still has."""
    station = desk.station
    for lane in range(len(station.chosen)):
        packet = station.packets[ring_row(station, slot << station.shift | lane)]
        if packet.user != user:
            continue
        if packet.answer != NONE:
            return NO_NEWS
        news = slot > station.heard[user] or packet.holds or _counts_all_evidence(station)
        newest_ack = station.needs.reads_records and slot > station.users[user].last_ack
        hear(station, packet, ack)
        return int(news or (ack == 1 and (station.needs.averages or newest_ack)))
    return NOT_SENT


@branching_kernel
def take_report(desk: Desk, user: int, slot: int, state: int) -> int:
    news = slot > desk.station.heard[user] or _counts_all_evidence(desk.station)
    hear_report(desk.station, user, slot, state)
    return int(news)


@inline
def _adopt_belief(history: History | None, station: Station, user: int) -> None:
    if history is not None and station.needs.filters:
        filter.adopt_newest(history, station, user)


@branching_kernel
def resume(desk: Desk) -> None:
    """Bring all that follows from them in line with the records that Python has written."""
    station, first = desk.station, max(desk.station.clock.slot - desk.station.memory, 0)
    for number in range(first << station.shift, station.clock.slot << station.shift):
        packet = station.packets[ring_row(station, number)]
        if packet.number == number and packet.user != NONE:
            if packet.answer != NONE:
                free_window(station, packet)
            if number >> station.shift <= station.heard[packet.user]:
                count_packet(station, packet, False)
    for user in range(len(station.users)):
        if station.heard[user] != NONE:
            filter.hear_state(station, user, station.heard[user], station.bit[user])
            _adopt_belief(station.history, station, user)
        refresh_factor(station, user)
        refresh_eligibility(station, user)


class Sight(NamedTuple):
    """What a station knows, as numbers from 0 to 1. Each user has a row, in these parts."""

    station: Station
    states: int  # its chance of success, or on chains that of each state
    ages: int  # 1 for each age at which it has feedback in flight
    queued: bool  # Q / (1 + Q) for its packets ready, and the same for the age of the oldest
    windowed: bool  # the share of its window that is taken
    rows: NDArray[np.float32]
    offered: Mask  # by user and rate, whether its channel has that rate
    mask: NDArray[np.int8]  # and whether it can be served at it now


@inline
def _show_states(radio: Radio | None, sight: Sight, user: int) -> None:
    if radio is not None:
        chain_filter.predict(radio.known, user, sight.station.clock.slot)
        for state in range(sight.states):
            sight.rows[user, state] = min(radio.known.beliefs[user, state], 1.0)


@inline
def _show_flight(sight: Sight, user: int) -> None:
    station, slot = sight.station, sight.station.clock.slot
    for age in range(sight.ages):
        sight.rows[user, sight.states + age] = 0
    number, oldest = station.users[user].last_packet, slot - min(sight.ages, station.memory)
    while number >> station.shift > max(station.heard[user], oldest - 1):
        packet, age = station.packets[ring_row(station, number)], slot - (number >> station.shift)
        sight.rows[user, sight.states + age - 1] = packet.awaited == NONE or packet.awaited >= slot
        number = packet.previous


@kernel
def show_knowledge(sight: Sight) -> None:
    station = sight.station
    for user in range(len(station.users)):
        record, column = station.users[user], sight.states + sight.ages
        if station.needs.on_chains:
            _show_states(station.radio, sight, user)
        else:
            filter.predict(station, user)
            sight.rows[user, 0] = min(max(success_chance(station.ranking, user), 0.0), 1.0)
        _show_flight(sight, user)
        for rate in range(sight.mask.shape[1]):
            sight.mask[user, rate] = sight.offered[user, rate] and station.sendable[user] > 0
        if sight.queued:
            ready = station.ranking.inputs[user].queue
            waited = station.clock.slot - record.oldest if ready else 0
            sight.rows[user, column] = ready / (1 + ready)
            sight.rows[user, column + 1] = waited / (1 + waited)
        if sight.windowed:
            window = record.window if record.window != NEVER else math.inf
            sight.rows[user, sight.rows.shape[1] - 1] = record.awaiting / window
