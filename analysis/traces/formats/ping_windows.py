"""The output of ping on Windows: one unnumbered line for each request, in the system's language.

A reply has a time in every language. A loss is a known phrase, or any other line if the summary's
count or the line's recurring shows it to be one.
"""

import re
from enum import IntEnum
from itertools import pairwise

import numpy as np

from ....kernels.arrays import Ints, Mask
from ....kernels.model.parsing import show
from ..pings import Run, as_reading, is_table
from ..sheets.ledger import BadLinesError
from ..sheets.options import Options
from ..sheets.sheet import Column, listing
from ..source import Format, Reading, Source

_TIME = re.compile(r"(?i)[=<] ?\d+ ?(?:ms|мс)")
_REPLY = re.compile(
    r"(?m)[=<] ?\d+ ?\S{1,4} TTL ?= ?\d|Reply from \S+: time[=<]\d"
    r"|:[\da-f]{0,4}:[\da-f]{1,4}(?:%\d+)?[^=<\n]{0,20}"
    r"[:\uff1a] ?[^\s=<]{1,30} ?[=<] ?\d+ ?(?:ms|мс)\s*$"
)
_LOSS = re.compile(
    r"(?i)request timed out|general failure|transmit failed|destination \w+ unreachable"
    r"|ttl expired|no resources\.|hardware error\.|needs to be fragmented"
    r"|berschreitung der anforderung|nicht erreichbar|allgemeiner fehler"
    r"|attente de la demande|impossible de joindre|faillance g"
    r"|tiempo de espera agotado|de destino inac|error general|esgotado o tempo limite|falha geral"
    r"|richiesta scaduta|non raggiungibile|time-out bij opdracht|limit czasu"
    r"|превышен интервал|недоступ|общий сбой|请求超时|无法访问目标|一般故障|要求等候逾時"
    r"|タイムアウトしました|到達できません|요청 시간이 만료|연결할 수 없습니다"
)
_HEADER = re.compile(r"(?i)(?=.*(?:ping|пакетами))(?=.*(?:^|\s)\d+ ?[^\d\s.:]).*:\s*$")
_SUMMARY = re.compile(r"= (\d{1,18})\D{3,}= \d+\D{3,}= \d+(?! ?ms| ?мс|\d)")
_ADDRESS = re.compile(
    r"\d+(?:\.\d+){3}|(?<![\w:])[\da-f]{0,4}(?::[\da-f]{0,4})*::?[\da-f]{1,4}(?=\]| \D)"
)
_ENGLISH = re.compile("Reply from|Request timed")
_RECURRING = 3


class _Line(IntEnum):
    BLANK = 0
    REPLY = 1
    LOSS = 2
    HEADER = 3
    SUMMARY = 4
    OTHER = 5


def read(source: Source, options: Options) -> Reading | None:
    data = re.sub(r"(?m)^#.*", "", source.head)
    pinged = _REPLY.search(data) or re.search(r"(?m)^Pinging \S.* of data:", data)
    if not pinged or is_table(data):
        return None
    output = _Output(source)
    marks = np.flatnonzero(np.isin(output.kinds, (_Line.HEADER, _Line.SUMMARY))).tolist()
    runs = [run for ends in pairwise([-1, *marks, len(output.kinds)]) if (run := output.run(*ends))]
    return as_reading(runs, source.name, options)


def _kind_of(line: str) -> _Line:
    if not line.strip() or line.lstrip().startswith(("#", "```", "//")):
        return _Line.BLANK
    times = len(_TIME.findall(line))
    if _REPLY.search(line) or (times == 1 and line.count(":") >= 3):
        return _Line.REPLY
    if _LOSS.search(line) or re.search(r"Reply from \S+: [A-Z]", line):
        return _Line.LOSS
    if _HEADER.match(line[:300]):
        return _Line.HEADER
    return _Line.SUMMARY if not times and _SUMMARY.search(line[:300]) else _Line.OTHER


class _Output:
    """The lines of a file, each distinct one of which is classified once."""

    def __init__(self, source: Source) -> None:
        self._ledger = source.ledger
        self._texts, self._codes = Column("line", source.lines).labels
        self.kinds = np.array([_kind_of(text) for text in self._texts], dtype=np.int8)[self._codes]

    def _text(self, row: int) -> str:
        return self._texts[int(self._codes[row])]

    def run(self, begin: int, end: int) -> Run | None:
        """Return the run between two headers or summaries, if there is one."""
        rows = np.arange(begin + 1, end)
        requests = rows[np.isin(self.kinds[rows], (_Line.REPLY, _Line.LOSS))]
        headed = begin >= 0 and self.kinds[begin] == _Line.HEADER
        summary = _SUMMARY.search(self._text(end)) if end < len(self.kinds) else None
        if not len(requests) and not (headed and summary):
            return None
        others = rows[self.kinds[rows] == _Line.OTHER]
        # The line above the summary is its title.
        inside = (begin if headed else requests[0]) < others
        inside &= others < (end - 1 if summary else requests[-1])
        missing = int(summary[1]) - len(requests) if summary and headed else None
        if missing == 0 or any(_ENGLISH.search(self._text(row)) for row in requests[:20]):
            if inside.any():
                lines = listing(others[inside] + 1)
                self._ledger.notes.append(f"lines that are not ping's are left out: {lines}")
        elif len(others):
            worded = (self.kinds[requests] == _Line.LOSS).any()
            requests = np.union1d(requests, self._losses(others, inside, missing, bool(worded)))
        if not len(requests):
            return None
        replies = np.flatnonzero(self.kinds[requests] == _Line.REPLY)
        named = self._text(begin if headed else requests[replies[0] if len(replies) else 0])
        host = re.search(r"Pinging (\S+)", named) or _ADDRESS.search(named)
        name = host[host.lastindex or 0] if host else ""
        return Run(name, requests[0] + 1, 0, len(requests) - 1, replies, requests[replies] + 1)

    def _losses(self, others: Ints, inside: Mask, missing: int | None, worded: bool) -> Ints:
        """Return the lines in an unknown language that are losses. Refuse those in doubt.

        `missing` is how many the summary says there are, and `worded` whether losses have a known
        phrase in this run.
        """
        codes = self._codes[others]
        lost = np.bincount(codes)[codes] >= _RECURRING
        if missing == inside.sum():
            lost = inside
        elif worded and missing != lost.sum():
            lost[:] = False
        if (doubtful := others[inside & ~lost]).size and missing != lost.sum():
            message = (
                f"{self._ledger.name}, line {doubtful[0] + 1}: {show(self._text(doubtful[0]))} may "
                "be a lost request or a remark. If it is garbled, give the console's --encoding"
            )
            self._ledger.skip(BadLinesError(message, doubtful + 1))
        if lost.any():
            words = listing([repr(self._texts[code]) for code in np.unique(codes[lost])], 3)
            self._ledger.notes.append(f"these lines are taken as losses: {words}")
        return others[lost]


FORMAT = Format("the output of ping on Windows", read, place=20)
