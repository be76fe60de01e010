"""What a station knows as plain arrays, which do not depend on how it is laid out in memory.

slot         The next slot.
users        By user: its newest bit or -1, that bit's slot, and the users from the one served
             least recently.
last_served  By user, and then the user whose turn it is.
served       The K users of each recent slot, with -1 for nobody.
waiting      Rows of user and slot: the feedback in flight.
rates        By user, the mean rate, if the policy keeps it.
acked        Rows of slot and user: the ACKs that those have counted.
heard        On a noisy link, rows of user, slot and bit, and in `heard_beliefs` the filter's belief
             after each. A user's first row may stand for all earlier ones.

These are all that the earliest files have. The rest is optional: the `_PACKET_COLUMNS` for each
entry of `served`, and what windows, reports, chains, ages and OLLA need.
"""

from typing import Any

import numpy as np

from ...arrays import Floats, Ints
from ...station.calendar import NONE
from ...station.history import History
from ...station.state import Station
from ..records import NOBODY, UNHEARD, Arrays, Records

_PACKET_COLUMNS = ("answer", "rate", "load", "waited")
_ENTRY_COLUMNS = ("user", "slot", "answer", "state", "rate", "waited")
_LOOP_COLUMNS = ("snr", "reported", "offset")


def _rows(station: Station, first: int, end: int) -> Ints:
    """Return the ring's rows by slot and lane."""
    numbers = np.arange(first, end)[:, None] << station.shift | np.arange(len(station.chosen))
    rows: Ints = numbers & len(station.packets) - 1
    return rows


def station_data(records: Records) -> Arrays:
    station, first = records.station, max(records.slot - records.station.memory, 0)
    rows, clock = _rows(station, first, records.slot), station.clock
    served = station.packets["user"][rows]
    packets = {x: np.where(served == NOBODY, 0, station.packets[x][rows]) for x in _PACKET_COLUMNS}
    slots, lanes = np.nonzero((packets["answer"] == 1) & station.needs.averages)
    flights = enumerate(records.in_flight())
    waiting = [(user, records.slot - age) for user, ages in flights for age in reversed(ages)]
    rate_sums = station.users["rate_sum"][: len(station.users) * station.needs.averages].copy()
    data = {
        "slot": np.array(records.slot),
        "users": np.array(
            [records.acks, records.slots, station.last_served.argsort(kind="stable")]
        ),
        "last_served": np.append(station.last_served, clock.turn),
        "served": served.ravel(),
        "waiting": np.array(waiting, np.int64).reshape(-1, 2),
        "rates": rate_sums * clock.rate_scale,
        "rate_sums": np.append(rate_sums, clock.rate_scale),
        "acked": np.column_stack([first + slots, served[slots, lanes]]),
        "last_ack": station.users["last_ack"].copy(),
        "in_flight": station.ranking.inputs["in_flight"].copy(),
    }
    data |= {f"packet_{name}": values.ravel() for name, values in packets.items()}
    assert station.history is not None
    entries, values = _history_data(station.history)
    data |= {"heard": entries[:, :3], "heard_states": entries[:, 3], "heard_beliefs": values[:, 0]}
    data["closed"] = station.history.threads["closed"].copy()
    if radio := station.radio:
        entries, values = _history_data(radio.known.history)
        data |= {"chain_entries": entries, "chain_values": values, "flights": radio.flights.copy()}
        data["chain_closed"] = radio.known.history.threads["closed"].copy()
        data |= {f"olla_{name}": radio.olla.loops[name].copy() for name in _LOOP_COLUMNS}
    return data


def _history_data(history: History) -> tuple[Ints, Floats]:
    """Return the entries that count, by user and slot, with a base wherever it stands for any."""
    N, closed = len(history.threads), history.threads["closed"]
    used = N + min(int(history.usage.made), len(history.entries) - N)
    entries = np.column_stack([history.entries[name][:used] for name in _ENTRY_COLUMNS])
    entries[:N, 0], entries[:N, 2:] = np.arange(N), NONE
    entries[:, 5] *= entries[:, 4] != NONE
    counts = np.append(closed != NONE, entries[N:, 1] > closed[entries[N:, 0]])
    order = np.flatnonzero(counts)[np.lexsort(entries[counts, 1::-1].T)]
    return entries[order], history.values[order]


def restore_station(records: Records, data: Arrays) -> None:
    """Fill blank records. Raises `ValueError` for data that does not fit the link."""
    station, N, slot = records.station, records.link.N, int(data["slot"])
    acks, slots, order = data["users"].astype(np.int64)
    served = data["served"].astype(np.int64).reshape(-1, records.link.K)[-station.memory :]
    _require(sorted(order) == list(range(N)) and len(served) == min(slot, station.memory))
    _require(
        _within(served, NOBODY, N) and _within(acks, UNHEARD, 2) and _within(slots, 0, slot + 1)
    )
    first = records.slot = station.clock.slot = slot - len(served)
    rates = data.get("packet_rate", np.zeros(served.size, np.int64)).reshape(served.shape)
    _require(_within(rates, 0, _rate_counts(station)[served]))
    for users, their_rates in zip(served.tolist(), rates.tolist(), strict=True):
        records.send([user for user in users if user != NOBODY], their_rates)
    station.heard[:], station.bit[:] = np.where(acks == UNHEARD, NONE, slots), acks.clip(0)
    _restore_packets(station, data, served, first)
    _restore_users(station, data, order, first)
    _restore_beliefs(station, data, first)
    records.resume()
    if station.needs.counts:  # under a geometric law, some are older than `served`
        counts = np.bincount(data["waiting"][:, 0], minlength=N)
        station.ranking.inputs["in_flight"] = data.get("in_flight", counts)
    if station.radio:
        _require(_within(data["flights"], 0, slot + 1))
        station.radio.flights[:] = data["flights"]


def _require(holds: object) -> None:
    if not holds:
        raise ValueError("its records do not fit its link")


def _within(values: Any, low: Any, end: Any) -> bool:
    return bool(((values >= low) & (values < end)).all())


def _rate_counts(station: Station) -> Ints:
    if station.radio is None:
        return np.ones(len(station.users), np.int64)
    return station.radio.known.chains.rate_counts[station.radio.known.chains.of_user]


def _restore_packets(station: Station, data: Arrays, served: Ints, first: int) -> None:
    rows = _rows(station, first, first + len(served))
    if "packet_answer" in data:
        _require(_within(data["packet_answer"], NONE, 2))
        for name in _PACKET_COLUMNS:
            station.packets[name][rows] = data[f"packet_{name}"].reshape(rows.shape)
        return
    # An earlier file has only the answers that had counted for something.
    answers = [(user, slot, 1) for slot, user in data.get("acked", np.zeros(0)).reshape(-1, 2)]
    answers += zip(range(len(station.users)), station.heard, station.bit, strict=True)
    for user, slot, bit in [*answers, *data["heard"]]:
        if slot >= first:
            station.packets["answer"][rows[slot - first, served[slot - first] == user]] = bit


def _restore_users(station: Station, data: Arrays, order: Ints, first: int) -> None:
    if "last_served" in data:
        station.last_served[:], station.clock.turn = (
            data["last_served"][:-1],
            data["last_served"][-1],
        )
        _require(_within(station.last_served, NONE - len(order), station.clock.slot))
        _require(0 <= station.clock.turn <= max(len(order), station.clock.slot))
    elif first:  # one user was served in every slot, and only their order is known of the earlier
        earlier = order[station.last_served[order] == NONE]
        station.last_served[earlier] = first - len(earlier) + np.arange(len(earlier))
    station.users["last_ack"] = data.get("last_ack", NONE)
    if station.needs.averages:
        sums = data.get("rate_sums", np.append(data["rates"], 1.0))
        _require((sums >= 0).all() and sums[-1] > 0)
        station.users["rate_sum"], station.clock.rate_scale = sums[:-1], sums[-1]


def _restore_beliefs(station: Station, data: Arrays, first: int) -> None:
    N = len(station.users)
    if station.history and station.needs.filters:
        entries = np.full((len(data["heard"]), len(_ENTRY_COLUMNS)), NONE)
        entries[:, :3], entries[:, 3] = data["heard"], data.get("heard_states", NONE)
        _require(_within(entries[:, 0], 0, N) and _within(entries[:, 3], NONE, 2))
        closed, too_old = np.full(N, NONE), entries[entries[:, 1] < first]
        np.maximum.at(closed, too_old[:, 0], too_old[:, 1])
        _require((data["heard_beliefs"] <= 1).all())
        _restore_history(
            station.history, entries, data["heard_beliefs"][:, None], data.get("closed", closed)
        )
    if radio := station.radio:
        entries, chains = data["chain_entries"], radio.known.chains
        _require(_within(entries[:, 0], 0, N))
        _require(_within(entries[:, 3], NONE, chains.states[chains.of_user[entries[:, 0]]]))
        _require(_within(entries[:, 4], NONE, _rate_counts(station)[entries[:, 0]]))
        _restore_history(radio.known.history, entries, data["chain_values"], data["chain_closed"])
        radio.known.predicted[:] = NONE
        for name in _LOOP_COLUMNS:
            radio.olla.loops[name] = data[f"olla_{name}"]


def _restore_history(history: History, entries: Ints, values: Floats, closed: Ints) -> None:
    N, table = len(history.threads), history.entries
    _require(
        np.isfinite(values).all() and _within(entries[:, 1], 0, 2**62) and closed.shape == (N,)
    )
    history.values[:N], table["slot"][:N], table["newer"][:N] = history.first_values, 0, NONE
    bases, kept = entries[:, 1] == closed[entries[:, 0]], entries[:, 1] > closed[entries[:, 0]]
    history.values[entries[bases, 0]] = values[bases]
    table["slot"][entries[bases, 0]] = entries[bases, 1]
    order = np.flatnonzero(kept)[entries[kept, 1].argsort(kind="stable")]
    places, newest = N + np.arange(len(order)), list(range(N))
    _require(len(order) <= len(table) - N)
    for column, name in enumerate(_ENTRY_COLUMNS):
        table[name][places] = entries[order, column]
    history.values[places], history.usage.made = values[order], len(order)
    older, newer = table["older"], table["newer"]
    for place, user in zip(places.tolist(), entries[order, 0].tolist(), strict=True):
        older[place], newer[place], newer[newest[user]] = newest[user], NONE, place
        newest[user] = place
    history.threads["newest"], history.threads["closed"] = newest, closed
