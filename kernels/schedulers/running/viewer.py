"""What a live world's station knows, as the observation of an environment."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Mask
from ...compile.jit import inline, kernel
from ...compile.packed import Packed, bind
from ...policies.ranking.worths import success_chance
from ...station import chain_filter, filter
from ...station.calendar import NONE
from ...station.state import NEVER, Radio, Station, ring_row
from .live_world import LiveWorld


class Viewer:
    """`refresh()` fills `numbers` with the rows of `Sight`, and `mask` by user and rate.

    `numbers` ends in `spare` entries that are the caller's.
    """

    def __init__(self, world: LiveWorld, ages: int, spare: int = 0) -> None:
        self._arguments, station = (world, ages, spare), world.simulator.cell.station
        states = int(station.radio.known.chains.states.max()) if station.radio else 1
        queued, windowed = len(world.oldest) > 0, bool((station.users["window"] != NEVER).any())
        N, width = len(station.users), states + ages + 2 * queued + windowed
        offered = np.arange(max(world.rate_counts)) < np.array(world.rate_counts)[:, None]
        self.numbers = np.zeros(N * width + spare, np.float32)
        mask = np.zeros(offered.shape, np.int8)
        rows = self.numbers[: N * width].reshape(N, width)
        sight = Sight(station, states, ages, queued, windowed, rows, offered, mask)
        self.mask, self.refresh = mask.ravel(), bind(_show, Packed(sight))

    def __reduce__(self) -> tuple[Any, ...]:
        return Viewer, self._arguments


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
def _show(sight: Sight) -> None:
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
