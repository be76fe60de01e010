"""A user's feedback in flight: that which may still come, and is newer than the last heard."""

from ..arrays import Index
from ..compile.jit import inline
from ..policies.ranking.worths import WORD_AGES, flight_flag, pattern_of_ages
from .calendar import NONE
from .state import Packet, Radio, Station, ring_row

BLOCK = 32  # slots

_WORD = (1 << WORD_AGES) - 1


@inline
def ages_of_sendings(station: Station, user: int) -> int:
    """Return a word whose bit a says that a user was served a slots ago."""
    record = station.users[Index(user)]
    gap = min(station.clock.slot - (record.last_packet >> station.shift), WORD_AGES)
    return int(record.sendings << gap & _WORD)


@inline
def flight_pattern(station: Station, user: int) -> int:
    """Return the pattern by which an index table is read."""
    ranking = station.ranking
    if ranking.indices.flags.shape[1] > WORD_AGES or station.users[Index(user)].phases > 1:
        return _pattern_of_packets(station, user)
    unheard = min(station.clock.slot - station.heard[Index(user)], WORD_AGES)
    return pattern_of_ages(ranking, user, ages_of_sendings(station, user) & (1 << unheard) - 1)


@inline
def _pattern_of_packets(station: Station, user: int) -> int:
    """Go through a user's packets: they are too old for a word, or not all awaited equally long."""
    ranking, slot = station.ranking, station.clock.slot
    pattern, number = 0, station.users[Index(user)].last_packet
    overtaken = max(station.heard[Index(user)], slot - ranking.indices.flags.shape[1])
    while number >> station.shift > overtaken:
        packet, age = station.packets[ring_row(station, number)], slot - (number >> station.shift)
        pending = int(Index(packet.awaited) >= Index(slot))  # as an unsigned number, NONE is never
        flag = flight_flag(ranking, user, age) * pending
        pattern, number = pattern | flag, packet.previous
        if age > BLOCK and flag and flag == flight_flag(ranking, user, age + BLOCK):
            number = packet.skip  # the rest of this block could only set the same flag
    return pattern


@inline
def _count_rate(radio: Radio | None, packet: Packet, change: int) -> None:
    if radio is not None:
        radio.flights[packet.user, packet.rate] += change


@inline
def _forget_rates(radio: Radio | None, user: int) -> None:
    if radio is not None:
        for rate in range(radio.flights.shape[1]):
            radio.flights[user, rate] = 0


@inline
def count_packet(station: Station, packet: Packet, counted: bool) -> None:
    """Let a packet count as in flight, or no longer."""
    change, packet.counted = int(counted) - int(packet.counted), counted
    station.ranking.inputs[Index(packet.user)].in_flight += change
    _count_rate(station.radio, packet, change)


@inline
def clear_count(station: Station, user: int) -> None:
    station.ranking.inputs[user].in_flight = 0
    _forget_rates(station.radio, user)


@inline
def overtake(station: Station, user: int, number: int, heard_before: int) -> None:
    """Stop counting the packets up to the newest heard slot. The search starts at `number`."""
    forgotten, heard = station.clock.slot - station.memory, station.heard[user]
    while number >> station.shift > max(heard_before, forgotten):
        packet = station.packets[ring_row(station, number)]
        if number >> station.shift <= heard:
            count_packet(station, packet, False)
        number = packet.previous
    if number == NONE or number >> station.shift <= heard_before:
        return
    # Some have left the ring, as feedback that is lost under a geometric law does.
    clear_count(station, user)
    number = station.users[user].last_packet
    while number >> station.shift > heard:
        packet = station.packets[ring_row(station, number)]
        counted, packet.counted, number = packet.counted, False, packet.previous
        count_packet(station, packet, counted)
