"""Packet lists from Wireshark and tshark. The counter is the protocol's, never the frame number.

It is a field such as `rtp.seq`, or it is in the Info column of RTP, ICMP and 802.11 packets. Each
stream is a user with a counter of its own.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from ....kernels.arrays import Mask
from ..layouts.counters import distinct
from ..sheets.cells import Texts, as_mask, as_texts, extract, is_filled, matches
from ..sheets.names import Role, letters_of
from ..sheets.options import Options
from ..sheets.sheet import Column, Sheet, listing, quoted
from ..source import Format, Reading, Source

_SOURCES = "ipsrc ipv6src source wscolsource wscoldefsrc wlanta wlansa wpansrc16 wpansrc64 ethsrc"
_TARGETS = "ipdst ipv6dst destination wscoldestination wscoldefdst wlanra wlanda wpandst16 ethdst"
_FIELD = re.compile(
    r"(?i)(frame|_ws|ip|ipv6|eth|udp|tcp|rtp|icmp|icmpv6|wlan|wpan|esp|lorawan)\.[a-z]"
)
_JSON_PREFIX = "_source.layers."
_LEAST_PACKETS = 10  # in a stream, where others are longer

_Parts = dict[str, Texts]


class _Protocol(NamedTuple):
    """A protocol's counter: its field, its size, and the field that tells its streams apart."""

    field: str
    wrap: int | None
    stream: str = ""
    info: str = ""  # how the Info column shows them


class _Packets(NamedTuple):
    """A protocol's rows, what tells their streams apart and, for pings, which got a reply."""

    kept: Mask
    streams: list[Texts | None]
    answered: Mask | None = None


# From the top of the stack down, as a packet may have several.
_PROTOCOLS = (
    _Protocol(
        "rtp.seq", 1 << 16, "rtp.ssrc", r"(?:SSRC=(?P<stream>\w+), )?Seq=(?P<number>\d+), Time="
    ),
    _Protocol(
        "icmp.seq",
        1 << 16,
        "icmp.ident",
        r"Echo \(ping\) (?P<type>request|reply) +(?:id=(?P<stream>\w+),? )?seq=(?P<number>\d+)",
    ),
    _Protocol("icmpv6.echo.sequence_number", 1 << 16, "icmpv6.echo.identifier"),
    _Protocol("esp.sequence", 1 << 32, "esp.spi"),
    _Protocol("lorawan.fhdr.fcnt", 1 << 16, "lorawan.fhdr.devaddr"),
    _Protocol("wlan.seq", 1 << 12, "wlan.qos.tid", r"^(?P<type>[^,]*), SN=(?P<number>\d+), FN="),
    _Protocol("wpan.seq_no", 1 << 8),
)


def read(source: Source, options: Options) -> Reading | None:
    top = source.head[:5000]
    if not (_FIELD.search(top) or re.search(r"(?i)\binfo\b|protocol|skew", top)):
        return None
    return read_capture(source.table, options)


def _named(sheet: Sheet, names: str) -> Column | None:
    """Return the first column that has one of some names, in any spelling, and is not empty."""
    for name in names.split():
        for column in sheet.columns:
            spelled = letters_of(column.name.removeprefix(_JSON_PREFIX))
            if spelled == letters_of(name) and is_filled(column.cells).any():
                return column
    return None


def read_capture(sheet: Sheet, options: Options) -> Reading | None:
    """Return the packets of one protocol, or None if the sheet is no packet list."""
    if _named(sheet, "skew") and (counter := _named(sheet, "sequence")) and options.kind == "auto":
        # The analysis of one RTP stream. Its Status marks the packet after a gap, not a loss.
        return sheet, replace(options, kind="log", slot_column=options.slot_column or counter.name)
    info = _named(sheet, "info wscolinfo")
    fields = any(_FIELD.match(x.name.removeprefix(_JSON_PREFIX)) for x in sheet.columns)
    listed = sum(bool(_named(sheet, name)) for name in ("no", "protocol", "source", "info")) >= 3
    if not (fields or listed or (info and _named(sheet, "no"))) or sheet.transposed:
        return None
    chosen = letters_of(options.slot_column or "")
    wanted = [x for x in _PROTOCOLS if not options.slot_column or letters_of(x.field) == chosen]
    found = {protocol: parts for protocol in wanted if (parts := _parts(sheet, protocol, info))}
    if not found:
        return _other_counter(sheet, options)
    protocol = _main_protocol(sheet, found)
    packets = _packets(sheet, protocol, found[protocol], info)
    if not packets.kept.any():
        return _other_counter(sheet, options)
    numbers = _first_of_several(found[protocol]["number"])
    added = [
        Column("stream", _streams(packets.streams, packets.kept), known_role=Role.SENDER),
        Column(protocol.field, numbers, known_role=Role.SEQUENCE),
    ]
    outcome = _named(sheet, "wlanfcsstatus wlanfcsgood wpanfcsok")
    if packets.answered is not None:
        outcome = Column("reply", as_texts(packets.answered.astype(np.int8)), True, Role.OUTCOME)
        added.append(outcome)
    others = [x for x in sheet.columns if x.name.casefold() not in (y.name for y in added)]
    sheet = replace(sheet, columns=added + others, wrap=protocol.wrap).keep(packets.kept)
    if left_out := np.count_nonzero(~packets.kept):
        sheet.notes.append(f"packets without {protocol.field} are left out: {left_out:,}")
    if not options.user_column and not options.users:
        sheet = _without_short_streams(sheet, sheet.columns[0])
    if not options.names_outcomes:
        options = replace(options, outcome_column=outcome.name if outcome else "none")
    return sheet, replace(
        options,
        kind="log" if options.kind == "auto" else options.kind,
        slot_column=protocol.field,
        user_column=options.user_column or "stream",
        counter="own" if options.counter == "auto" else options.counter,
    )


def _packets(sheet: Sheet, protocol: _Protocol, parts: _Parts, info: Column | None) -> _Packets:
    kept, stream, kind = is_filled(parts["number"]), parts.get("stream"), parts.get("type")
    source, target = (
        x.cells if (x := _named(sheet, ends)) else None for ends in (_SOURCES, _TARGETS)
    )
    if protocol.field.startswith("icmp"):
        if kind is not None:  # an error quotes the number of the request that caused it
            kept &= matches(kind, r"^(request|reply|0|8|128|129)$")
        replies = answered = _replies(sheet, parts, source, kept)
        if marked := _named(sheet, "icmprespin"):
            answered = answered | is_filled(marked.cells)
        elif info:
            answered = answered | matches(info.cells, r"\(reply in \d")
        if not answered[kept].any():  # captured at the far end, where a request is the success
            return _Packets(kept, [target, source, stream])
        if source is None or target is None:
            return _Packets(kept, [stream], answered)
        far, near = pc.if_else(replies, source, target), pc.if_else(replies, target, source)
        return _Packets(kept, [far, near, stream], answered)
    if protocol.field == "wlan.seq":
        # A station has a counter for the QoS data to each receiver, and one for all the rest.
        qos = np.zeros(len(kept), dtype=bool) if stream is None else is_filled(stream)
        if kind is not None:
            kept &= ~matches(kind, "(?i)null")  # these frames may have any number
            qos |= matches(kind, "QoS")
        return _Packets(
            kept, [source, None if target is None else pc.if_else(qos, target, ""), stream]
        )
    return _Packets(kept, [stream, source, target] if protocol.stream else [source])


def _parts(sheet: Sheet, protocol: _Protocol, info: Column | None) -> _Parts:
    """Return each packet's number, and its stream and type where the file has them."""
    parts = {}
    if info and protocol.info and matches(info.cells, protocol.info).any():
        parts = {
            x: cells
            for x, cells in extract(info.cells, protocol.info).items()
            if is_filled(cells).any()
        }
    family = protocol.field.partition(".")[0]
    for part, name in (
        ("number", protocol.field),
        ("stream", protocol.stream),
        ("type", f"{family}.type"),
    ):
        if column := _named(sheet, name):
            parts[part] = column.cells
    return parts if "number" in parts else {}


def _main_protocol(sheet: Sheet, found: dict[_Protocol, _Parts]) -> _Protocol:
    rows = {protocol: is_filled(parts["number"]) for protocol, parts in found.items()}
    most = max(map(np.count_nonzero, rows.values()))
    first, *rest = (x for x, has in rows.items() if 10 * np.count_nonzero(has) >= most)
    if rivals := [x for x in rest if not (rows[x] & rows[first]).any()]:
        fields = [x.field for x in (first, *rivals)]
        reason = f"the capture has several counters, {listing(fields)}"
        ways = ({"slot_column": field} for field in fields)
        raise sheet.error(int(rows[rivals[0]].argmax()), reason, *ways)
    return first


def _other_counter(sheet: Sheet, options: Options) -> Reading | None:
    """Leave a capture to the reader of tables, if it has something better than frame numbers."""
    if options.slot_column or options.names_outcomes:
        return None
    usable = [
        column
        for column in sheet.columns
        if is_filled(column.cells).any()
        and not re.fullmatch(r"frame(number|no)|tcp\w*", letters_of(column.name))
        and (
            column.role in (Role.SEQUENCE, Role.SLOT, Role.OUTCOME)
            or re.search(r"(?i)\.seq", column.name)
        )
    ]
    protocols = _named(sheet, "protocol")
    if not usable or (protocols and matches(protocols.cells, "^TCP").mean() > 0.5):
        raise sheet.error(
            0,
            f"none of {quoted(sheet.columns)} counts the packets that were sent: the frame number "
            "counts those captured, and TCP counts bytes. Export a field such as rtp.seq, icmp.seq "
            "or wlan.seq, or name a counter with --slot-column",
        )
    counters = [x for x in usable if x.role not in (Role.SLOT, Role.OUTCOME)]
    if len(counters) != 1 or len(usable) > 1:
        return None
    sheet = sheet.keep(is_filled(counters[0].cells))
    if (sender := _named(sheet, _SOURCES)) and not options.user_column:
        options = replace(options, user_column=sender.name, counter="own")
    return sheet, replace(options, slot_column=counters[0].name)


def _first_of_several(cells: Texts) -> Texts:
    """Keep the first of `7/1792`, which is one number in both byte orders."""
    return pc.replace_substring_regex(cells, r"^(\d+)(/| \(0x).*", r"\1")


def _replies(sheet: Sheet, parts: _Parts, senders: Texts | None, kept: Mask) -> Mask:
    """Tell echo replies from requests."""
    if "type" in parts:
        return matches(parts["type"], "^(reply|0|129)$")
    if answers := _named(sheet, "icmprespto icmpresptime"):
        return is_filled(answers.cells)
    numbers = Column("", parts["number"].filter(kept)).labels.codes
    if len(distinct(numbers)) > 0.9 * len(numbers):
        return np.zeros(len(kept), dtype=bool)
    if senders is not None and len(Column("", senders.filter(kept)).labels.names) == 2:
        return as_mask(pc.not_equal(senders, senders[int(kept.argmax())]))
    raise sheet.error(
        int(kept.argmax()),
        "echo requests and replies share their numbers, and nothing here tells them apart. Export "
        "icmp.type too, or only the replies",
    )


def _streams(parts: list[Texts | None], kept: Mask) -> Texts:
    """Name each packet's stream by as few of its identifier, source and target as tell it apart."""
    columns = [Column("", part) for part in parts if part is not None]
    codes = np.zeros(len(kept), dtype=np.int64)
    names: list[Texts] = []
    for column in columns:
        finer = np.unique(
            codes * len(column.labels.names) + column.labels.codes, return_inverse=True
        )[1]
        if len(distinct(finer[kept])) > len(distinct(codes[kept])):
            codes, names = finer, [*names, column.cells]
    if not columns:
        return as_texts(["0"]).take(codes)
    if not names or not is_filled(names[0])[kept].all():
        names = [columns[0].cells, *(x for x in names if x is not columns[0].cells)]
    joined = pc.binary_join_element_wise(*names, as_texts([" "])[0])
    joined = pc.utf8_trim_whitespace(joined)
    return pc.if_else(is_filled(joined), joined, "unknown")


def _without_short_streams(sheet: Sheet, streams: Column) -> Sheet:
    sizes = np.bincount(streams.labels.codes)
    short = sizes < min(_LEAST_PACKETS, sizes.max() / 10)
    if not short.any():
        return sheet
    sheet = sheet.keep(~short[streams.labels.codes])
    sheet.notes.append(f"streams of under {_LEAST_PACKETS} packets are left out: {short.sum():,}")
    return sheet


FORMAT = Format("a packet capture", read, place=70)
