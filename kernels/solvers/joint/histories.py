"""What a station can know of each user, as an arm whose table is free of the channel's chances.

A state holds the marks that feedback and reports have left, by age, and what is still in flight.
A mark that shows the channel's state outdates all older ones. States are made when the joint graph
first needs them.

A record is a run of marks in the order of their slots: its parent, the slots since then, and one
more mark. One pass over the records filters them all, and the chance of a move is the chance of its
arrivals times the ratio of two records' likelihoods.
"""

import math
from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...model.delay import DelayLaw

# What a mark or a thing in flight says. Within one slot they are filtered in this order.
REPORT, NACK, ACK, UNANSWERED = range(4)
OUTDATED = 4  # a packet in flight that can tell nothing new, and only fills the window
NO_PARENT = START = -1
REST = 0  # an action. Serving at rate number a is a + 1


class Detail(IntEnum):
    """How much of a user's past its state tells apart."""

    BELIEF = 0  # feedback is dropped once it cannot come within the horizon
    FLIGHT = 1  # it stays in flight for as long as it may come, for a score to count
    WHOLE = 2  # also the slot, and every packet since one surely got through, for the ages


class Mark(NamedTuple):
    """`which` is the number of a packet's rate, or of the state that a report shows."""

    age: int
    kind: int
    which: int = 0


Marks = tuple[Mark, ...]  # the oldest first


class ClassShape(NamedTuple):
    """All that a class's table depends on. It reports in the slots of `report_phase`."""

    delay: DelayLaw
    noisy: bool
    steady: bool  # whether it starts in the steady state
    states: int = 2
    rates: int = 1
    window: float = math.inf
    timeout: float = math.inf
    report_period: int | None = None
    report_phase: int = 0

    @property
    def period(self) -> int:
        return math.lcm(self.delay.period, self.report_period or 1)

    def holds(self, sent: Mark) -> bool:
        """Whether something in flight takes a place in a window."""
        return self.window < math.inf and sent.kind != REPORT and sent.age <= self.timeout


class History(NamedTuple):
    user_class: int
    phase: int
    slot: int  # 0 where it no longer matters
    marks: Marks
    flight: Marks


class Moves(NamedTuple):
    """The moves of a state under an action are `begin[state, action]` up to `end[...]`."""

    begin: Ints
    end: Ints
    target: Ints


class Records(NamedTuple):
    """One without a parent is the START, or a mark that shows the state."""

    user_class: Ints
    parent: Ints
    gap: Ints
    kind: Ints
    which: Ints


class Tables(NamedTuple):
    """How beliefs and the chances of moves follow from the channels."""

    records: Records
    record: Ints  # by state: that of its marks
    since: Ints  # by state: how many slots ago that record ends
    arrival: Floats  # by move: the chance that just its feedback arrives
    after: Ints  # by move: the record with that feedback
    before: Ints  # and the record without


class News(NamedTuple):
    """What a ranking reads of a state."""

    mark: Mark  # the newest that was heard, or the START
    record: int  # of all that was heard
    in_flight: list[int]  # the ages of newer packets whose feedback may still come


class _Ending(NamedTuple):
    """One way for a slot to end. `chance` is that of the timing alone."""

    chance: float
    arrived: Marks
    waiting: Marks


class Histories:
    """The states and moves of some classes over a horizon."""

    def __init__(self, shapes: Sequence[ClassShape], horizon: int, detail: Detail) -> None:
        self.shapes, self.horizon, self.detail = shapes, horizon, detail
        self.actions = 1 + max(shape.rates for shape in shapes)
        laws = dict.fromkeys(shape.delay for shape in shapes)
        self._hazards = {law: law.hazard(horizon).tolist() for law in laws}
        self._waits = {law: _waits(law, horizon, detail) for law in laws}
        self.states: list[History] = []
        self.numbers: dict[History, int] = {}
        self.open_rates: list[int] = []  # by state: none where the window is full
        self._records: dict[tuple[int, int, int, int, int], int] = {}
        self._ends: list[tuple[int, int]] = []  # by state: its record, and the slots since
        self._spans: list[tuple[int, int]] = []  # by state and action
        self._targets: list[int] = []
        self._arrivals: list[float] = []
        self._ratios: list[tuple[int, int]] = []
        self.first = [self._number(History(c, 0, 0, (), ())) for c in range(len(shapes))]

    @property
    def size(self) -> int:
        return len(self._targets)

    def moves(self) -> Moves:
        begin, end = _columns(self._spans, 2).reshape(2, -1, self.actions)
        return Moves(begin, end, np.array(self._targets, dtype=np.int64))

    def tables(self) -> Tables:
        (record, since), (after, before) = _columns(self._ends, 2), _columns(self._ratios, 2)
        records = Records(*_columns(list(self._records), len(Records._fields)))
        return Tables(records, record, since, np.array(self._arrivals, np.float64), after, before)

    def leaves_mark(self, shape: ClassShape, slot: int) -> bool:
        """Whether a packet sent in a slot can make a difference before the last choice."""
        if self.detail > Detail.BELIEF or shape.window < math.inf:
            return True
        by_phase = self._hazards[shape.delay]
        return any(by_phase[slot % len(by_phase)][: max(self.horizon - 1 - slot, 0)])

    def _may_come(self, history: History, sent: Mark) -> bool:
        """Whether feedback or a report that is missing is followed further."""
        waits = self._waits[self.shapes[history.user_class].delay]
        return waits[(history.phase - sent.age) % len(waits)][sent.age - 1]

    def expand(self, state: int, action: int, most: float) -> bool:
        """List the moves of a state under an action. Returns False beyond `most` moves in all."""
        place = state * self.actions + action
        if self._spans[place][1]:
            return True
        history, begin = self.states[state], len(self._targets)
        shape, before = self.shapes[history.user_class], self._ends[state][0]
        marks, flight, anchored = history.marks, history.flight, self._is_anchored(history)
        if action != REST:
            flight += (Mark(0, UNANSWERED, action - 1),)
            marks += flight[-1:] * (self.detail == Detail.WHOLE)
        if shape.report_period and history.phase % shape.report_period == shape.report_phase:
            flight += (Mark(0, REPORT),)  # last, so that it is settled before its slot's packet
        for chance, arrived, waiting in self._endings(history, flight, False):
            known = _with_arrivals(marks, arrived)
            after = self._record(history, known, anchored)[0] if arrived else before
            later = self.history(
                history.user_class, history.phase + 1, history.slot + 1, *_older(known, waiting)
            )
            self._targets.append(self._number(later))
            self._arrivals.append(chance)
            self._ratios.append((after, before))
            if self.size > most:
                return False
        self._spans[place] = begin, len(self._targets)
        return True

    def _endings(self, history: History, flight: Marks, outdated: bool) -> Iterator[_Ending]:
        """Settle what is in flight from the newest back, since that can outdate the rest."""
        if not flight:
            yield _Ending(1.0, (), ())
            return
        shape, sent = self.shapes[history.user_class], flight[-1]
        if outdated or sent.kind == OUTDATED:
            if not shape.holds(sent):
                yield from self._endings(history, flight[:-1], outdated)
                return
            sent = Mark(sent.age, OUTDATED)
        by_phase = self._hazards[shape.delay]
        hazard = by_phase[(history.phase - sent.age) % len(by_phase)][sent.age]
        for news in _news(shape, sent) if hazard else ():
            outdates = outdated or any(self._outdates(shape, mark) for mark in news)
            for chance, arrived, waiting in self._endings(history, flight[:-1], outdates):
                yield _Ending(chance * hazard, arrived + news, waiting)
        if hazard < 1:
            for chance, arrived, waiting in self._endings(history, flight[:-1], outdated):
                yield _Ending(chance * (1 - hazard), arrived, (*waiting, sent))

    def _outdates(self, shape: ClassShape, mark: Mark) -> bool:
        """Whether a mark says all that the marks of its slot and of earlier ones could."""
        if self.detail == Detail.WHOLE:
            return mark.kind == ACK and not shape.noisy
        return mark.kind == REPORT or not shape.noisy

    def _is_anchored(self, history: History) -> bool:
        """Whether the oldest mark shows the state, so that the start no longer matters."""
        shape = self.shapes[history.user_class]
        return bool(history.marks) and self._outdates(shape, history.marks[0])

    def history(
        self, user_class: int, phase: int, slot: int, marks: Marks, flight: Marks
    ) -> History:
        """Return a user's state, without what cannot matter."""
        shape = self.shapes[user_class]
        anchors = [mark for mark in marks if self._outdates(shape, mark)]
        if anchors:
            anchor = min(anchors)
            marks = (anchor, *(mark for mark in marks if mark.age < anchor.age))
        timeless = self.detail < Detail.WHOLE and (shape.steady or anchors)
        history = History(user_class, phase % shape.period, 0 if timeless else slot, marks, ())
        kept = []
        for sent in flight:
            is_news = sent.kind != OUTDATED and not (anchors and sent.age >= marks[0].age)
            if is_news and self._may_come(history, sent):
                kept.append(sent)
            elif shape.holds(sent):
                kept.append(Mark(sent.age, OUTDATED))
        return history._replace(flight=tuple(kept))

    def _number(self, history: History) -> int:
        number = self.numbers.setdefault(history, len(self.states))
        if number == len(self.states):
            shape = self.shapes[history.user_class]
            self.states.append(history)
            self._ends.append(self._record(history, history.marks, self._is_anchored(history)))
            self._spans += [(0, 0)] * self.actions
            is_full = sum(map(shape.holds, history.flight)) >= shape.window
            self.open_rates.append(0 if is_full else shape.rates)
        return number

    def newest_news(self, state: int) -> News:
        """This can add records, so `tables` must be taken after it."""
        history = self.states[state]
        heard = tuple(mark for mark in history.marks if mark.kind != UNANSWERED)
        record, since = self._record(history, heard, self._is_anchored(history))
        newer = (x for x in history.flight if x.kind == UNANSWERED and (x.age < since or not heard))
        return News(heard[-1] if heard else Mark(since, START), record, [x.age for x in newer])

    def _record(self, history: History, marks: Marks, anchored: bool) -> tuple[int, int]:
        """Return the record of some marks, and how many slots ago it ends."""
        records, user_class = self._records, history.user_class
        since, *root = marks[0] if anchored else (history.slot, START, 0)
        record = records.setdefault((user_class, NO_PARENT, 0, root[0], root[1]), len(records))
        for age, kind, which in marks[anchored:]:
            key = user_class, record, max(since - age, 0), kind, which
            record, since = records.setdefault(key, len(records)), age
        return record, since


def _news(shape: ClassShape, sent: Mark) -> list[Marks]:
    """Return each mark that an arrival can leave."""
    if sent.kind == REPORT:
        return [(Mark(sent.age, REPORT, state),) for state in range(shape.states)]
    if sent.kind == OUTDATED:
        return [()]
    return [(Mark(sent.age, bit, sent.which),) for bit in (ACK, NACK)]


def _with_arrivals(marks: Marks, arrived: Marks) -> Marks:
    if not arrived:
        return marks
    answered = {mark.age for mark in arrived if mark.kind != REPORT}
    kept = (x for x in marks if x.kind != UNANSWERED or x.age not in answered)
    return tuple(sorted((*kept, *arrived), key=lambda mark: (-mark.age, mark.kind)))


def _older(*lists: Marks) -> list[Marks]:
    return [tuple([Mark(age + 1, kind, which) for age, kind, which in some]) for some in lists]


def _columns(rows: Sequence[tuple[int, ...]], width: int) -> Ints:
    return np.array(rows, dtype=np.int64).reshape(-1, width).T.copy()


def _waits(law: DelayLaw, horizon: int, detail: Detail) -> list[list[bool]]:
    """Return, by the phase of sending and by age, whether missing feedback is followed further."""
    if detail > Detail.BELIEF:
        endless = np.array([[bool(phase.geometric)] for phase in law.phases])
        waits = (law.pending(horizon) > 0) | endless
    else:
        useful = (law.arrival(horizon) > 0) & (np.arange(horizon) < horizon - 1)
        waits = useful.sum(axis=1, keepdims=True) > useful.cumsum(axis=1)
    table: list[list[bool]] = waits.tolist()
    return table
