"""Any log of lines, read with the user's regular expression."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ....kernels.errors import InputError
from ....kernels.model.parsing import show
from ..sheets.cells import extract, matches
from ..sheets.options import Options
from ..sheets.sheet import Column, Sheet
from ..source import Format, Reading, Source

_GROUPS = {"outcome": "outcome", "seq": "seq", "sequence": "seq", "slot": "slot", "user": "user"}
# An escape, a character class, or the opening of a group that captures.
_TOKEN = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\((?:\?P?<(?=\w)|(?!\?))")


def read(source: Source, options: Options) -> Reading | None:
    if options.pattern is None:
        return None
    # RE2 takes a time that is linear in the line, whatever the pattern. Its groups must be named.
    opening = {"(": "(?:", "(?<": "(?P<"}
    pattern = _TOKEN.sub(lambda found: opening.get(found[0], found[0]), options.pattern)
    try:
        kept = matches(source.lines, pattern)
        groups = extract(source.lines.filter(kept), pattern)
    except pa.ArrowInvalid as error:
        raise InputError(f"--pattern {show(options.pattern)} cannot be used: {error}") from None
    cells = {_GROUPS.get(name.lower(), name): texts for name, texts in groups.items()}
    if (
        cells.keys() - _GROUPS.keys()
        or not cells.keys() & {"outcome", "seq"}
        or {"seq", "slot"} <= cells.keys()
    ):
        raise InputError(
            "--pattern needs a group (?P<outcome>...) or (?P<seq>...), and may have (?P<user>...) "
            f"and, without seq, (?P<slot>...). It has {', '.join(groups) or 'no named group'}"
        )
    if not kept.any():
        raise InputError(f"no line of {source.name} matches --pattern {show(options.pattern)}")
    sheet = Sheet(source.name, [Column(*pair) for pair in cells.items()], np.flatnonzero(kept) + 1)
    others = np.count_nonzero(~kept & matches(source.lines, r"\S"))
    sheet.notes.append(f"lines that do not match the pattern are left out: {others:,}")
    clock, user, outcome = (
        next((name for name in names if name in cells), "none")
        for names in (("seq", "slot"), ("user",), ("outcome",))
    )
    kind = options.kind if options.kind != "auto" else "log" if clock == "seq" else "table"
    return sheet, replace(
        options, kind=kind, slot_column=clock, user_column=user, outcome_column=outcome
    )


FORMAT = Format("lines that match the pattern", read, place=0)
