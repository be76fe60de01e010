"""Events from LoRaWAN servers: The Things Stack and its version 2, ChirpStack 3 and 4, and Helium.

An uplink's frame counter is its slot and its device is the user, or with `--user-column gateway`
each gateway is. The counter starts afresh when a device joins again.
"""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ....kernels.arrays import Ints, Mask
from ....kernels.errors import InputError
from ..layouts.counters import rows_of_each, steps_within
from ..records import Record, as_cell, each_record, has_records, rows_of, split_path, values_at
from ..sheets.cells import Texts, as_texts, matches, parse_times
from ..sheets.grid import Grid, grid_of
from ..sheets.ledger import UnclearError
from ..sheets.names import Role, role_of
from ..sheets.options import Options
from ..sheets.sheet import Column, Sheet, listing
from ..source import Format, Reading, Source

_SIGNS = re.compile(
    r'"(end_device_ids|deviceInfo|dev_?eui|deviceName|hardware_serial|dev_id|hotspots?)"', re.I
)
_COUNTERS = ("fCnt", "fcnt", "f_cnt", "counter", "frame_up", "fcnt_up")
_ENVELOPES = ("result", "data", "payload", "message", "msg", "body", "event")
_NOT_UPLINK = re.compile(
    r"(?i)join|down|^(tx_?)?ack|status|error|^log|location|drop|integration|misc"
)
_RADIO = ("rxInfo", "hotspots", "hotspot", "metadata", "fPort", "port", "data", "object", "adr")
_GATEWAY_KEYS = ("gateway_ids.gateway_id", "gatewayId", "gatewayID", "gtw_id", "name", "id", "mac")
_LEVEL_KEYS = {"rssi": ("rssi", "channel_rssi"), "snr": ("snr", "loRaSNR")}
_FIELDS = ("f_cnt", "identity", "device", "session", "time", "certain")


class _Uplink(NamedTuple):
    """The first fields are `_FIELDS`. An uplink is `certain` if no other event looks like it."""

    f_cnt: Any
    identity: Any
    device: Any
    session: Any
    time: Any
    certain: bool
    receptions: Any


def read(source: Source, options: Options) -> Reading | None:
    counter = split_path(options.slot_column or "f_cnt")[-1:]
    if not (has_records(source.head) and _SIGNS.search(source.head)):
        return None
    if set(counter).isdisjoint(_COUNTERS) or options.kind == "table":
        return None
    who = None if options.user_column in (None, "none", "device") else options.user_column
    if options.names_outcomes and options.outcome_column is None:
        reason = "has LoRaWAN uplinks: say with --outcome-column what the threshold applies to"
        raise UnclearError(f"{source.name} {reason}", *({"outcome_column": x} for x in _LEVEL_KEYS))
    outcome = None if options.outcome_column == "none" else options.outcome_column
    paths = [path for path in (who, outcome) if path]
    others: list[int] = []
    grid = grid_of(_rows(source, options, paths, others))
    if not len(grid):
        if options.slot_column or not re.search("end_device_ids|deviceInfo|devEUI", source.head):
            return None
        raise InputError(
            f"{source.name} has LoRaWAN events, but no uplink. To read another counter, give its "
            "dotted path with --slot-column"
        )
    certain = Column("", grid.column(_FIELDS.index("certain"))).among("True")
    keys = set(re.findall(r'"(\w+)" *:', source.head[:5000]))
    if not certain.any() and any(role_of(key) in (Role.OUTCOME, Role.CHECK) for key in keys):
        return None  # a user's own records of what was sent
    if certain.any() and not certain.all():
        others, grid = others + grid.lines[~certain].tolist(), grid[certain]
    sheet = _sheet(grid, source.name, who, outcome)
    if others:
        sheet.notes.append(f"events that are not uplinks are left out: {len(others):,}")
    users = [who] if who else []
    if not who or (
        sheet.columns[2].role == Role.RECEIVER and len(sheet.columns[1].labels.names) > 1
    ):
        users.insert(0, "device")
    if options.user_column == "none" or (users == ["device"] and sheet.columns[1].among("").all()):
        users = ["none"]
    return sheet, replace(
        options,
        kind="log",
        slot_column="f_cnt",
        user_column=",".join(users),
        outcome_column=outcome or "none",
        restarts=True,
    )


def _first(record: Record, *keys: str) -> Any:
    for key in keys:
        if value := record.get(key):
            return value
    return None


def _object(value: Any) -> Record:
    return value if isinstance(value, dict) else {}


def _uplink(event: Record, outer: Record) -> _Uplink | None:
    """Return the uplink that an event is. Protocol buffers leave out a counter of 0."""
    if isinstance(message := event.get("uplink_message"), dict):
        ids = _object(event.get("end_device_ids"))
        return (
            None
            if event.get("simulated")
            else _Uplink(
                message.get("f_cnt", 0),
                _first(ids, "device_id", "dev_eui"),
                _first(ids, "device_id", "dev_eui"),
                message.get("session_key_id") or ids.get("dev_addr"),
                event.get("received_at") or message.get("received_at"),
                True,
                message.get("rx_metadata"),
            )
        )
    counter = next((key for key in _COUNTERS if key in event), None)
    if not (counter or ("deviceInfo" in event and "rxInfo" in event)):
        return None
    # ChirpStack 3 gives its other events a frame counter too.
    if (
        "rxInfo" not in event and _first(event, "error", "gatewayID", "txInfo")
    ) or "acknowledged" in event:
        return None
    device = outer | event | _object(event.get("deviceInfo"))
    metadata = _object(event.get("metadata"))
    identity = _first(device, "devEui", "devEUI", "dev_eui", "hardware_serial", "device_id")
    name = _first(device, "deviceName", "device_name", "dev_id", "name")
    receptions = _first(event, "rxInfo", "hotspots", "hotspot") or metadata.get("gateways")
    return _Uplink(
        event[counter] if counter else 0,
        identity or name,
        name or identity,
        _first(event, "devAddr", "devaddr"),
        _first(device, "time", "publishedAt", "reported_at", "_timestamp") or metadata.get("time"),
        any(key in event for key in _RADIO),
        receptions,
    )


def _find_uplink(record: Record, outer: Record, depth: int = 0) -> _Uplink | None:
    """Look for an uplink in a record, and in the envelopes that exports put around one."""
    for key in ("type", "event", "category", "sub_category"):
        if isinstance(kind := record.get(key), str) and _NOT_UPLINK.search(kind):
            return None
    if (uplink := _uplink(record, outer)) or depth == 2:
        return uplink
    for key in _ENVELOPES:
        inner = record.get(key)
        if isinstance(inner, dict) and (uplink := _find_uplink(inner, record, depth + 1)):
            return uplink
    return None


def _pick(record: Record, uplink: _Uplink, path: str) -> list[Any]:
    """Return the values of a path, or of `gateway`, `rssi` or `snr` for each reception."""
    keys = _GATEWAY_KEYS if path == "gateway" else _LEVEL_KEYS.get(path)
    # protobuf's JSON leaves out a field that is 0.
    absent = 0 if path.lower().endswith("snr") else None
    if keys is None:
        return [absent if x is None else x for x in values_at(record, split_path(path))]
    receptions = uplink.receptions if isinstance(uplink.receptions, list) else [uplink.receptions]
    found = ((x for key in keys for x in values_at(one, key.split("."))) for one in receptions)
    return [next(values, absent) for values in found]


def _rows(
    source: Source, options: Options, paths: list[str], others: list[int]
) -> Iterator[tuple[int, list[str]]]:
    for line, record in each_record(source, options.records):
        if (uplink := _find_uplink(record, {})) is None:
            others.append(line)
            continue
        fixed = [as_cell(value) for value in uplink[: len(_FIELDS)]]
        for row in rows_of(fixed, [_pick(record, uplink, path) for path in paths]):
            yield line, row


def _sheet(grid: Grid, source: str, who: str | None, outcome: str | None) -> Sheet:
    grid = grid[_in_order_of_time(grid)]
    counter, identity, device, session = (
        Column(x, grid.column(n)) for n, x in enumerate(_FIELDS[:4])
    )
    if len(grid) > 3 and counter.among("0").all():
        raise InputError(f"{source} has uplinks, but none has a frame counter: export f_cnt too")
    columns = [
        replace(counter, known_role=Role.SEQUENCE),
        Column("device", _device_names(identity, device), known_role=Role.SENDER),
    ]
    for n, path in enumerate(filter(None, (who, outcome)), len(_FIELDS)):
        hears = re.search("(?i)gateway|gtw|hotspot|rx_?(info|metadata)", path)
        role = Role.OUTCOME if path != who else Role.RECEIVER if hears else Role.SENDER
        columns.append(Column(path, grid.column(n), known_role=role))
        if columns[-1].among("").all():
            raise InputError(
                f"no uplink in {source} has {path!r}. Give a dotted path, or one of "
                f"{listing(['device', 'gateway', *_LEVEL_KEYS])}"
            )
    starts = _new_sessions(counter, identity, session)
    return Sheet(source, columns, grid.lines, wrap=1 << 16, run_starts=starts)


def _in_order_of_time(grid: Grid) -> Ints:
    """Return the rows oldest first. Consoles export the newest first, and clocks can be wrong."""
    times, rows = grid.column(_FIELDS.index("time")), np.arange(len(grid))
    orders = [rows, rows[::-1]]
    if matches(times, r"^\d{4}-\d\d-\d\dT|^\d+(\.\d+)?$").all():
        orders.append(np.argsort(parse_times(times), kind="stable"))
    numbers = np.nan_to_num(Column("", grid.column(0)).whole_numbers).astype(np.int64)
    devices = Column("", grid.column(1)).labels.codes
    return min(orders, key=lambda x: int((steps_within(numbers[x], devices[x]) < 0).sum()))


def _device_names(identity: Column, device: Column) -> Texts:
    """Name each device once, even if it was renamed, and tell apart two that share a name."""
    identities, codes = identity.labels
    names = [device.cell(row) for row in np.unique(codes, return_index=True)[1]]
    shared = {name for name, count in Counter(names).items() if count > 1}
    pairs = zip(names, identities, strict=True)
    return as_texts([f"{name} {eui}" if name in shared else name for name, eui in pairs]).take(
        codes
    )


def _new_sessions(counter: Column, identity: Column, session: Column) -> Mask:
    """Return the uplinks whose session differs from the last, unless the counter just goes on."""
    starts, known = np.zeros(len(counter.cells), dtype=bool), ~session.among("")
    for own in rows_of_each(identity.labels.codes):
        own = own[known[own]]
        steps = np.diff(counter.whole_numbers[own])
        starts[own[1:]] = (np.diff(session.labels.codes[own]) != 0) & ~((steps > 0) & (steps <= 16))
    return starts


FORMAT = Format("LoRaWAN uplinks", read, place=10)
