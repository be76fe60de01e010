"""Lines such as `RX seq=12 rssi=-80` or `seq: 12, rssi: -80`, as firmware prints them.

The keys are the columns. Lines without the counter, or else the outcome, are the firmware's other
messages.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from ..sheets.cells import extract, matches
from ..sheets.grid import comment_lines
from ..sheets.names import Role, role_of
from ..sheets.options import Options
from ..sheets.sheet import Column, Sheet
from ..source import Format, Reading, Source

_VALUE = r"[ \t]*[=:][ \t]*(?P<value>[-+]?[\w.:/-]*\w)"
_PAIR = re.compile(r"\b([A-Za-z]\w*)(?=[ \t]*[=:][ \t]*[-+]?[\w./-]+\b(?![ \t]*=|: ))")
# A word beside the pairs that tells one kind of line from another.
_EVENTS = "P[DU][SC]CH|[DU]L|[RT]X|sen[dt]|recv|received|time ?out|lost|failed"
_EVENT = rf"(?i)\b(?P<name>{_EVENTS})\b:?(?: [^=]|$)"
_MOST_KEYS = 30


def read(source: Source, options: Options) -> Reading | None:
    lines = [x[:500] for x in source.head.split("\n", 300)[:300] if x.strip() and x[0] != "#"]
    counts = Counter(key for line in lines for key in set(_PAIR.findall(line)))
    keys = sorted(key for key, count in counts.most_common(_MOST_KEYS) if count >= 3)
    clocks = [key for key in keys if role_of(key) in (Role.SEQUENCE, Role.SLOT)]
    clocks = [key for key in keys if key == options.slot_column] if options.slot_column else clocks
    clock = max(clocks, key=counts.__getitem__, default=None)
    if clock is None and options.slot_column in (None, "none"):  # then each outcome is a slot
        named = (key for key in keys if role_of(key) in (Role.CHECK, Role.OUTCOME))
        outcomes = [key for key in keys if key == options.outcome_column] or named
        clock = max(outcomes, key=counts.__getitem__, default=None)
        options = replace(
            options, slot_column="none", outcome_column=options.outcome_column or clock
        )
    # In a table, such pairs would be remarks beside the real columns.
    tabular = options.names_cells or any(map(_is_header, lines[:6]))
    if clock is None or 5 * counts[clock] < len(lines) or tabular:
        return None
    kept = matches(source.lines, rf"\b{clock}[ \t]*[=:]") & ~comment_lines(source.lines)
    data = source.lines.filter(kept)
    columns = [Column(key, extract(data, rf"\b{key}{_VALUE}")["value"]) for key in keys]
    if len((events := Column("event", extract(data, _EVENT)["name"])).labels.names) > 1:
        columns += [events] * ("event" not in keys)
    sheet = Sheet(source.name, columns, np.flatnonzero(kept) + 1)
    if others := np.count_nonzero(~kept & matches(source.lines, r"\S")):
        sheet.notes.append(f"lines without {clock!r} are left out: {others:,}")
    return sheet, options


def _is_header(line: str) -> bool:
    names = re.split("[,;\t]", line)
    return len(names) > 1 and not _PAIR.search(line) and any(map(role_of, names))


FORMAT = Format("lines of keys and values", read, place=80)
