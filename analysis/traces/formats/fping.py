"""The output of fping with -c, -l, -C or -D. A request is a slot, and a host is a user."""

import re

import numpy as np
import pyarrow.compute as pc

from ....kernels.errors import InputError
from ..layouts.counters import distinct, rows_of_each
from ..pings import Run, as_reading
from ..sheets.cells import extract, is_filled, parse_numbers
from ..sheets.options import Options
from ..sheets.sheet import Column
from ..source import Format, Reading, Source

_REQUEST = r"(?P<host>\S+) +: \[(?P<number>\d+)\], (?:(?P<reply>\d+ bytes)|timed out)"
_ANY_REQUEST = re.compile(rf"(?<!\S){_REQUEST}")  # a long word is tried once, from its start
_TOTALS = re.compile(r"(\S+) +: xmt/rcv/%loss = (\d{1,15})/(\d{1,15})/")
_TIMES = re.compile(r"(\S+) +:((?: (?:-|\d+\.\d+|\d{3,})){2,}+) *$")  # the list that -C ends with


def read(source: Source, options: Options) -> Reading | None:
    first = source.head.lstrip().partition("\n")[0]
    listed = _TIMES.match(first) and "." in first.partition(" :")[2]
    if not (listed or _ANY_REQUEST.search(source.head[:20_000]) or _TOTALS.match(first)):
        return None
    texts = pc.replace_substring_regex(source.lines, "[ \xa0]+", " ")
    found = extract(texts, _REQUEST)
    numbered = is_filled(found["number"])
    lines, replied = np.flatnonzero(numbered) + 1, is_filled(found["reply"])[numbered]
    numbers = np.nan_to_num(parse_numbers(found["number"].filter(numbered), whole=True)).astype(
        np.int64
    )
    hosts, codes = Column("host", found["host"].filter(numbered)).labels
    runs, last = {}, int(numbers.max(initial=0))
    for host, own in zip(hosts, rows_of_each(codes), strict=False):
        # Old versions print no line for a loss, so the other hosts show how far the run went.
        end = int(numbers[own].max()) if not replied.all() else last
        answered = own[replied[own]]
        runs[host] = Run(
            host,
            int(lines[own[0]]),
            int(numbers[own[0]]) * (numbers[0] > 1000),
            end,
            numbers[answered],
            lines[answered],
        )
    for row in np.flatnonzero(~numbered).tolist():
        text = texts[row].as_py()
        if times := _TIMES.match(text):
            replies = np.flatnonzero(np.array(cells := times[2].split()) != "-")
            runs[times[1]] = Run(
                times[1], row + 1, 0, len(cells) - 1, replies, 0 * replies + row + 1
            )
        elif totals := _TOTALS.match(text):
            run = runs.get(totals[1]) or Run(totals[1], row + 1, 0, 0, numbers[:0], lines[:0])
            if (seen := len(distinct(run.replies))) != int(totals[3]):
                raise InputError(
                    f"{source.name}, line {row + 1}: the summary counts {totals[3]} replies, but "
                    f"{seen:,} have a line. Keep one whole run in a file, without -q or with -C"
                )
            runs[totals[1]] = run._replace(last=max(int(totals[2]) - 1, 0))
    return as_reading(list(runs.values()), source.name, options)


FORMAT = Format("the output of fping", read, place=15)
