"""The station's record of what it sends, and the end of a slot."""

from ..arrays import Index
from ..compile.jit import inline
from .calendar import NONE, Calendar, after, plan, take
from .chain_filter import note
from .choice import refresh_eligibility, touch
from .flight import BLOCK, ages_of_sendings, count_packet
from .search import reset_search
from .state import NEVER, Packet, Radio, Station, ring_row
from .view import refresh_factor

# An event is twice a packet's row, plus one of these.
_GIVEN_UP, _TIMED_OUT = range(2)
_LEAST_SCALE = 0.5


@inline
def _rate_value(radio: Radio | None, user: int, rate: int) -> float:
    if radio is None:
        return 1.0
    return float(radio.known.chains.rates[radio.known.chains.of_user[Index(user)], rate])


@inline
def _note_sending(radio: Radio | None, packet: Packet, slot: int) -> None:
    if radio is not None and radio.known.keeps_ages:
        note(radio.known, packet.user, slot, packet.rate, NONE, packet.waited, NONE)


@inline
def _await(calendar: Calendar | None, station: Station, packet: Packet) -> None:
    """Count a new packet as in flight and in its user's window, and plan the end of each."""
    if calendar is None:
        return
    record, event = station.users[Index(packet.user)], 2 * int(ring_row(station, packet.number))
    if station.needs.counts:
        count_packet(station, packet, True)
        if packet.awaited != NONE:
            plan(calendar, event + _GIVEN_UP, packet.awaited)
    if record.window != NEVER:
        packet.holds, record.awaiting = True, record.awaiting + 1
        refresh_eligibility(station, packet.user)
        if record.timeout != NONE:
            plan(calendar, event + _TIMED_OUT, station.clock.slot + record.timeout)


@inline
def send(station: Station, lane: int, user: int) -> Packet:
    """Record a packet to a user at its `rate`, as the slot's packet number `lane`."""
    slot, record = station.clock.slot, station.users[Index(user)]
    number = slot << station.shift | lane
    packet, before = station.packets[ring_row(station, number)], station.last_served[Index(user)]
    packet.number, packet.user, packet.rate, packet.answer = number, user, record.rate, NONE
    packet.load = packet.rate_value = _rate_value(station.radio, user, record.rate)
    packet.waited, row = 0, station.ranking.inputs[Index(user)]
    if row.queued:
        packet.waited, packet.load = slot - record.oldest, min(packet.load, row.queue)
    packet.previous = packet.skip = record.last_packet
    packet.counted = packet.holds = False
    if before // BLOCK == slot // BLOCK and record.last_packet != NONE:
        packet.skip = station.packets[ring_row(station, record.last_packet)].skip
    phase = record.first_phase + (slot % record.phases if record.phases > 1 else 0)
    patience = station.patience[Index(phase)]
    packet.awaited = NONE if patience == NONE else slot + patience
    record.sendings = ages_of_sendings(station, user) | 1
    record.last_packet = number
    station.last_served[Index(user)] = slot
    station.clock.turn = user + 1
    _note_sending(station.radio, packet, slot)
    _await(station.calendar, station, packet)
    if station.needs.spread or station.needs.patterns:
        touch(station, user)
    return packet


@inline
def free_window(station: Station, packet: Packet) -> None:
    if packet.holds:
        packet.holds = False
        station.users[Index(packet.user)].awaiting -= 1
        refresh_eligibility(station, packet.user)


@inline
def _stop_waiting(calendar: Calendar | None, station: Station) -> None:
    if calendar is None:
        return
    event = take(calendar, station.clock.slot)
    while event != NONE:
        packet = station.packets[Index(event >> 1)]
        if event & 1 == _TIMED_OUT:
            free_window(station, packet)
        else:
            count_packet(station, packet, False)
        event = after(calendar, event)


@inline
def _decay_rates(station: Station) -> None:
    clock = station.clock
    clock.rate_scale *= 1 - station.factors.rate_step
    if clock.rate_scale < _LEAST_SCALE:
        for user in range(len(station.users)):
            station.users[user].rate_sum *= clock.rate_scale
            refresh_factor(station, user)
        clock.rate_scale = 1.0
        reset_search(station.search, station)


@inline
def end_slot(station: Station) -> None:
    """Call this once the slot's packets are sent, and before its feedback is heard."""
    _stop_waiting(station.calendar, station)
    if station.needs.averages:
        _decay_rates(station)
    station.clock.slot += 1
