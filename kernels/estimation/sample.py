"""A subject's runs of one length, pooled into a fixed number of rows so that memory stays small."""

import math
from typing import Any

import numpy as np

from ..arrays import Floats
from ..compile.rows import row_type
from ..model.objective import total_weight
from ..simulation.tally import BINS, EARNED, ClassSums, Span, Tally, bin_edges, blank_tally
from .cell import Cell
from .subject import Subject

_MOST_ROWS, _FEWEST_ROWS = 512, 32
_GROUPS = 32  # of the latencies' histograms
_ENTRIES = 1 << 21  # of all rows, and of one batch
_BATCH_SECONDS = 0.05  # short enough for Ctrl-C and a time limit to be heard
_COLUMNS = {name: place for place, name in enumerate(row_type(ClassSums).names or ())}


class Sample:
    """Run n adds to row n modulo the number of rows, so two samples' rows can be paired.

    Attributes:
        runs: How many have been made.
        spent: Their slots, with those in which packets were followed.
        longest: By class, the largest latency.
        most_awaiting: By class, the most sendings of one user that awaited feedback.
    """

    def __init__(self, cell: Cell, subject: Subject, span: Span) -> None:
        self.cell, self.subject, self.span = cell, subject, span
        self.runs, self.spent = 0, 0.0
        self._users, self._classes = cell.problem.N * cell.keeps_users, len(cell.sizes)
        self._entries = 2 * self._users + self._classes * len(_COLUMNS)
        self._rows = min(max(_ENTRIES // self._entries, _FEWEST_ROWS), _MOST_ROWS)
        self._sums: dict[str, Floats] = {}
        self._latencies = np.zeros((_GROUPS, self._classes, 0))
        self._groups_filled = 0
        self.longest, self.most_awaiting = np.zeros((2, self._classes))

    def batch_size(self, wanted: int) -> int:
        """Return how many of `wanted` further runs to make in one call."""
        subject = self.subject
        in_time = int(_BATCH_SECONDS / subject.slot_seconds / self.span.slots)
        batch = max(min(in_time, _ENTRIES // 4 // self._entries), 1)
        if self.cell.has_queues and self._groups() < _GROUPS:  # so that every group gets its part
            batch = min(batch, max((self.runs + wanted) * self._groups() // _GROUPS, 1))
        return min(math.ceil(batch / subject.lanes) * subject.lanes, wanted)

    def _groups(self) -> int:
        return min(max(_ENTRIES // (self._classes * BINS), 1), _GROUPS)

    def add(self, seed: np.uint64, runs: int) -> None:
        groups = min(self._groups(), runs) * self.cell.has_queues
        sizes = {"users": self._users, "classes": self._classes, "groups": groups}
        span = self.span._replace(warm_up=0) if self.span.joined and self.runs else self.span
        tally = blank_tally(self.subject.source, span, runs, **sizes)
        self.subject.source.run(seed, tally)
        for name, values in self._kept(tally).items():
            if name not in self._sums:
                self._sums[name] = np.zeros((self._rows, *values.shape[1:]))
            _deal(self._sums[name], values, self.runs)
        if groups:
            self._add_latencies(tally)
        if self.cell.problem.windows:
            awaiting = tally.classes["most_awaiting"].max(axis=0)
            self.most_awaiting = np.maximum(self.most_awaiting, awaiting)
        self.runs += runs
        self.spent += float(tally.whole["slots"].sum()) if span.follow else span.slots_of(runs)

    def _kept(self, tally: Tally) -> dict[str, Floats]:
        """Return, by run, the sums that an estimate can need."""
        kept = {"runs": tally.runs}
        if self._users:
            kept["users"] = tally.users[..., EARNED]
        if self.span.jitter and self.subject.halves:
            kept |= {"first_half": tally.first_half, "flight_growth": tally.whole["flight_growth"]}
            if self._users:
                kept["users_first_half"] = tally.users_first_half[..., EARNED]
        if self.subject.halves:  # the paper's simulators keep the rewards alone
            classes: Any = tally.classes
            kept["classes"] = classes.view(np.float64).reshape(*classes.shape, -1)
            kept["observed"] = tally.whole["observed"]
        if self.cell.has_queues:
            first, last = (tally.classes[x] for x in ("first_backlog", "last_backlog"))
            kept["end_squares"] = (first**2 + last**2) / 2
            first, last = first.sum(axis=1), last.sum(axis=1)
            kept["ends"] = np.column_stack([last - first, last**2 - first**2])
        return kept

    def _add_latencies(self, tally: Tally) -> None:
        self.longest = np.maximum(self.longest, tally.classes["longest"].max(axis=0))
        bins = min(int(np.searchsorted(bin_edges(), self.longest.max(), side="right")), BINS)
        if more := bins - self._latencies.shape[-1]:
            self._latencies = np.pad(self._latencies, ((0, 0), (0, 0), (0, more)))
        _deal(self._latencies, tally.latencies[..., :bins], self._groups_filled)
        self._groups_filled += len(tally.latencies)

    def __contains__(self, name: str) -> bool:
        return name in self._sums

    def __getitem__(self, name: str) -> Floats:
        """Return a sum by row: one of `_kept`, or by class too a column of `ClassSums`."""
        if name in _COLUMNS:
            return self._sums["classes"][: self.runs, :, _COLUMNS[name]]
        return self._sums[name][: self.runs]

    @property
    def latencies(self) -> Floats:
        """By group, class and bin, up to the last bin that has a packet."""
        return self._latencies[: self._groups_filled]

    @property
    def counts(self) -> Floats:
        """The runs in each row."""
        whole, rest = divmod(self.runs, self._rows)
        return whole + 1.0 * (np.arange(min(self.runs, self._rows)) < rest)

    @property
    def run_weight(self) -> float:
        """The counted slots of one run, each as it is discounted."""
        return total_weight(self.span.counted, self.cell.problem.discount)

    @property
    def counted(self) -> float:
        """The same for all runs."""
        return self.runs * self.run_weight


def _deal(rows: Floats, values: Floats, dealt: int) -> None:
    """Add values to the rows in turn, going on after `dealt` earlier ones."""
    first = dealt % len(rows)
    head = min(len(rows) - first, len(values))
    rows[first : first + head] += values[:head]
    rounds, rest = divmod(len(values) - head, len(rows))
    if rounds:
        rows += values[head : len(values) - rest].reshape(rounds, *rows.shape).sum(axis=0)
    rows[:rest] += values[len(values) - rest :]
