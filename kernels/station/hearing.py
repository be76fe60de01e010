"""What feedback and reports do to a station. They may come late, in any order, or never."""

from ..arrays import Index
from ..compile.jit import inline
from . import filter
from .calendar import NONE, Calendar
from .chain_filter import note
from .choice import touch
from .flight import overtake
from .olla import olla_hears, olla_hears_report
from .sending import free_window
from .state import Packet, Radio, Station
from .view import refresh_factor


@inline
def _tell_radio(radio: Radio | None, packet: Packet, slot: int) -> None:
    if radio is None or radio.blind:
        return
    if radio.olla.used:
        olla_hears(radio.olla, packet.user, packet.answer)
    else:
        note(radio.known, packet.user, slot, packet.rate, packet.answer, packet.waited, NONE)


@inline
def _report_to_radio(radio: Radio | None, user: int, slot: int, state: int) -> None:
    if radio is None or radio.blind:
        return
    if radio.olla.used:
        olla_hears_report(radio.olla, radio.known.chains, user, slot, state)
    else:
        note(radio.known, user, slot, NONE, NONE, 0, state)


@inline
def _overtake(
    calendar: Calendar | None, station: Station, user: int, number: int, before: int
) -> None:
    if calendar is not None and station.needs.counts and station.heard[Index(user)] > before:
        overtake(station, user, number, before)


@inline
def hear_evidence(
    station: Station, user: int, slot: int, answer: int, state: int, number: int
) -> None:
    """Tell the two-state filter of an answer or a state. Older packets lead back from `number`."""
    before = station.heard[Index(user)]
    if station.needs.filters:
        filter.update(station.history, station, user, slot, answer, state)
    elif slot > before:
        bit = max(answer, state)
        filter.hear_state(station, user, slot, min(bit, 1))
    _overtake(station.calendar, station, user, number, before)
    touch(station, user)


@inline
def hear(station: Station, packet: Packet, ack: int) -> None:
    """Take in the first answer to a packet."""
    user, slot, packet.answer = packet.user, packet.number >> station.shift, ack
    record = station.users[Index(user)]
    record.last_ack = max(record.last_ack, slot if ack else NONE)
    if station.needs.averages:
        step = station.factors.rate_step / station.clock.rate_scale
        record.rate_sum += ack * packet.load * step
        refresh_factor(station, user)
    free_window(station, packet)
    if station.needs.listens:
        _tell_radio(station.radio, packet, slot)
        hear_evidence(station, user, slot, ack, NONE, packet.number)


@inline
def hear_report(station: Station, user: int, slot: int, state: int) -> None:
    """Take in the state that a user's channel had in a slot."""
    _report_to_radio(station.radio, user, slot, state)
    hear_evidence(station, user, slot, NONE, state, station.users[Index(user)].last_packet)
