"""The station's steps as kernels, for a caller in Python."""

from typing import NamedTuple

from ..arrays import Ints
from ..compile.jit import branching_kernel, inline, kernel
from ..station import filter
from ..station.building import reset_station
from ..station.calendar import NONE
from ..station.choice import choose, offer, refresh_eligibility
from ..station.flight import count_packet
from ..station.hearing import hear, hear_report
from ..station.history import History
from ..station.sending import end_slot, free_window, send
from ..station.state import NEVER, Station, ring_row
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
