"""The output of ping on Linux, BusyBox and macOS. A request is a slot, and a host is a user.

Requests are numbered, so a missing number is a loss. The header gives the first number, and the
summary the last.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....kernels.arrays import Ints, Mask
from ....kernels.errors import InputError
from ..layouts.counters import distinct, find_strays, split_runs
from ..pings import Run, as_reading, is_table
from ..sheets.cells import extract, is_filled, matches, parse_numbers
from ..sheets.options import Options
from ..sheets.sheet import Column, Labels
from ..source import Format, Reading, Source

_WRAP = 1 << 16
_NEAR = 1000  # requests

_NUMBERED = re.compile(r"(?m)^[^#\n]*?(icmp_[sr]eq[= ]\d|bytes from \S+ seq=\d)")
# In any language, a reply has the request's number, then the TTL, and then a time.
_TRANSLATED = re.compile(r"(?m)^[^#\n]*?: ([^\s=]+)=\d+(?: \S+=\d+)? (?i:ttl)=\d+ \S+=\d")
_REQUEST = (
    r"(?:icmp_[sr]eq[= ]|[:,] KEY=)(?P<number>\d+)"
    r"(?P<reply>\.?(?: \S+=\d+)? (?i:ttl|hlim|time)=)?"
)
_HOST = r"(?P<host>[^ (]+?)\)?[:, ]+[^\s=]+=\d"
_TITLE = re.compile(r"--- .* ---\s*$")  # above the summary, in any language
_TOTALS = re.compile(r"^\D*(\d{1,18})\D+(\d{1,18})( packets)?")
_HEADER = re.compile(r"\bPING6?(?:\(.*--> | (?=.*(?:\(|data)))([^\s(]+?):?(?:[\s(]|$)")
_OWN = re.compile(r"^\s*$|PING|---|%|min/avg")
_FROM_ZERO = re.compile(r"\): \d+ |PING6\(")  # Linux alone counts from 1
_SUMMARY = re.compile(
    r"(\d{1,18}) ?(?:packets transmitted|Pakete \S+|paquets transmis|paquetes transmitidos|пакетов "
    r"передано|pacchetti trasmessi|pacotes transmitidos|个包)\W+(?:已接收 )?(\d{1,18})( packets)?"
)


class _Call(NamedTuple):
    """The lines of one call of ping. `numbers`, `replied` and `lines` are of its numbered lines."""

    header: re.Match[str] | None
    summary: re.Match[str] | None
    begin: int
    end: int
    numbers: Ints
    replied: Mask
    lines: Ints


def read(source: Source, options: Options) -> Reading | None:
    silent = _HEADER.search(source.head[:2000]) and _SUMMARY.search(source.head[:2000])
    translated = _TRANSLATED.search(source.head[:20_000])
    numbered = translated or ("eq" in source.head and _NUMBERED.search(source.head))
    if not (silent or numbered) or is_table(source.head):
        return None
    key = re.escape(translated[1]) if translated else "seq"
    runs = [run for call in _calls(source, key) for run in _runs(call, source, options)]
    return as_reading(runs, source.name, options)


def _calls(source: Source, key: str) -> Iterator[_Call]:
    found = extract(source.lines, _REQUEST.replace("KEY", key))
    numbered = is_filled(found["number"]) & ~matches(source.lines, r"^\s*#")
    lines = np.flatnonzero(numbered) + 1
    parsed = parse_numbers(found["number"].filter(numbered), whole=True)
    numbers = np.nan_to_num(parsed, nan=2**53).astype(np.int64)
    replied = (is_filled(found["reply"]) & ~matches(source.lines, "BAD CHECKSUM"))[numbered]
    others = np.flatnonzero(~numbered)
    texts = source.lines.take(others).to_pylist()
    if foreign := sum(not _OWN.search(text[:300]) for text in texts):
        source.ledger.notes.append(f"lines without a request's number are left out: {foreign:,}")
    header, begin, titled = None, 1, False
    for end, text in zip([*(others + 1).tolist(), len(numbered) + 1], [*texts, None], strict=True):
        summary, next_header = (x.search(text[:300]) if text else None for x in (_SUMMARY, _HEADER))
        summary = summary or (_TOTALS.search(text[:300]) if titled and text else None)
        titled = bool(text and _TITLE.search(text[:300]))
        if summary or next_header or text is None:
            own = slice(*np.searchsorted(lines, [begin, end]))
            yield _Call(header, summary, begin, end, numbers[own], replied[own], lines[own])
            header, begin = next_header, end


def _runs(call: _Call, source: Source, options: Options) -> Iterator[Run]:
    """Yield a call's run, or one for each host if several were pinged side by side."""
    if not len(call.numbers) and not (call.summary and int(call.summary[1])):
        return
    if call.numbers[call.replied].max(initial=0) < _WRAP:
        call = call._replace(numbers=_unwrapped(call.numbers % _WRAP))
    replies, lines = call.numbers[call.replied], call.lines[call.replied]
    # Without a number that comes twice there is one run, to one host, however late its replies.
    if alone := len(distinct(replies)) >= 0.98 * len(replies) and not len(find_strays(replies)):
        order = np.argsort(call.numbers, kind="stable")
        call = _Call(*call[:4], call.numbers[order], call.replied[order], call.lines[order])
        replies, lines = call.numbers[call.replied], call.lines[call.replied]
    hosts = set(_hosts(source, lines[:2000]).names) | set(_hosts(source, lines[::997]).names)
    if len(hosts - {""}) > 1 and not (alone and call.header and len(distinct(replies)) > 20):
        names, codes = _hosts(source, lines)
        for n, name in enumerate(names):
            own = replies[codes == n]
            yield Run(name, call.begin, own[:50].min(), own[-50:].max(), own, lines[codes == n])
        return
    if call.summary and int(call.summary[2]) > 1.01 * (seen := len(distinct(replies))) + 1:
        if not (options.skip_bad_lines and seen):
            raise InputError(
                f"{source.name}, line {call.end}: the summary counts {int(call.summary[2]):,} "
                f"replies, but only {seen:,} have a line. Run ping without -q and -f. To read the "
                "lines that there are, give --skip-bad-lines"
            )
        source.ledger.notes.append(
            f"line {call.end}: the summary counts more replies than have a line"
        )
        call = call._replace(header=None, summary=None)
    elif call.summary and call.header and alone and seen > 1.01 * int(call.summary[2]) + 1:
        raise InputError(
            f"{source.name}, line {call.end}: the summary counts {int(call.summary[2]):,} replies, "
            f"but {seen:,} have a line. To say which lines count, give --pattern with (?P<seq>...)"
        )
    host = call.header[1] if call.header else max(hosts, default="")
    yield Run(host, call.begin, *_range_sent(call), replies, lines)


def _range_sent(call: _Call) -> tuple[int, int]:
    """Return the first and the last request, which only the header and summary tell if lost."""
    first = None
    if call.header:
        first = 0 if _FROM_ZERO.search(call.header.string) else 1
    elif call.summary:
        first = 0 if call.summary[3] else 1
    numbers = np.delete(call.numbers, find_strays(call.numbers))
    sent = int(call.summary[1]) if call.summary else None
    if not len(numbers):
        return 1, sent or 1
    cuts = split_runs(numbers, np.zeros(len(numbers), dtype=bool), None)[1]
    pieces = np.split(numbers, cuts)
    lowest, highest = int(pieces[0].min()), int(pieces[-1].max())
    # Where the start of a long run was cut out, its numbers are higher than it can have reached.
    if first is None or (highest > sent + 1 if sent else lowest > max(_NEAR, highest - lowest)):
        return lowest, highest
    first = min(first, lowest)
    return first, max(highest, first + (sent or 0) - 1)


def _hosts(source: Source, lines: Ints) -> Labels:
    return Column("host", extract(source.lines.take(lines - 1), _HOST)["host"]).labels


def _unwrapped(numbers: Ints) -> Ints:
    steps = np.diff(numbers)
    # A fall to the very start, from far below the top, is another call of ping.
    restart = (numbers[1:] <= 1) & (numbers[:-1] < _WRAP - _NEAR)
    laps = ((steps < -_WRAP // 2) & ~restart).astype(np.int64) - (steps > _WRAP - _NEAR)
    unwrapped: Ints = numbers + _WRAP * np.cumsum(np.append(0, laps))[: len(numbers)]
    return unwrapped


FORMAT = Format("the output of ping", read, place=20)
