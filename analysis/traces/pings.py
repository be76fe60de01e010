"""What ping comes down to on every system: runs of requests to a host, and their replies."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Ints
from ...kernels.errors import InputError
from .sheets.cells import as_texts
from .sheets.names import Role
from .sheets.options import Options
from .sheets.sheet import Column, Sheet


class Run(NamedTuple):
    """One call of ping: its first line, the range that was sent, and each reply and its line."""

    host: str
    line: int
    first: int
    last: int
    replies: Ints
    lines: Ints


def is_table(head: str) -> bool:
    """Whether text is a table with a header, whose cells only quote ping."""
    lines = [line for line in head[:20_000].split("\n")[:40] if line.strip()]
    for top, names in enumerate(lines[:10]):
        rows = lines[top + 1 :]
        for mark in () if re.search(r"[=#:]|\d\d", names) else ",;\t":
            cells = names.count(mark)
            if cells and sum(row.count(mark) >= cells for row in rows) > 0.8 * len(rows):
                return True
    return False


def as_reading(runs: list[Run], source: str, options: Options) -> tuple[Sheet, Options]:
    """Return a log with a row for each reply, and for each run's first and last request."""
    if options.names_outcomes or options.slot_column:
        raise InputError(
            f"{source} is ping's output, in which a reply is a success and there are no columns: "
            "leave out --on, --threshold, --outcome-column and --slot-column"
        )
    if not runs:
        raise InputError(f"{source} is ping's output, but has no line for any request")
    # A script that calls ping again and again for one request makes one series.
    single = all(run.first == run.last for run in runs)
    hosts: dict[str, int] = {}
    parts, calls, name = [], [0] * len(runs), "0"
    for run in runs:
        name = run.host or name
        host = hosts.setdefault(name, len(hosts))
        numbers = np.r_[run.first, run.replies, run.last]
        if single:
            numbers += calls[host] - run.first
            calls[host] += 1
        lines = np.r_[run.line, run.lines, run.lines.max(initial=run.line)]
        replied, starts = np.ones(len(numbers), np.int8), np.zeros(len(numbers), bool)
        replied[[0, -1]], starts[0] = 0, not single
        parts.append((numbers, np.full(len(numbers), host), replied, lines, starts))
    numbers, users, replied, lines, starts = map(np.concatenate, zip(*parts, strict=True))
    columns = [
        Column("request", as_texts(numbers), known_role=Role.SEQUENCE),
        Column("host", as_texts(list(hosts)).take(users), known_role=Role.SENDER),
        Column("reply", as_texts(["0", "1"]).take(replied), known_role=Role.OUTCOME),
    ]
    return Sheet(source, columns, lines, run_starts=starts), replace(
        options,
        kind="log",
        slot_column="request",
        user_column=options.user_column or "host",
        outcome_column="reply",
        restarts=True,
    )
