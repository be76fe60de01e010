"""What a station can know of each user, as an arm whose table is free of p and r.

A state holds the bits heard, by age, and the ages of the feedback in flight. On a clean channel
only the newest bit is kept, and it outdates all older feedback. States are made when the joint
graph first needs them.

A record is a run of bits in the order in which they were sent: its parent, the slots since then,
and one more bit. One pass over the records filters them all, and the chance of a move is the chance
of its arrivals times the ratio of two records' likelihoods.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...model.delay import DelayLaw

# Columns of `Tables.records` and of `Tables.states`. A record without a parent has the bit START,
# or a bit that shows a clean channel's state.
CLASS, PARENT, GAP, BIT = range(4)
RECORD, AGE = range(2)
NO_PARENT = START = -1

Heard = tuple[tuple[int, int], ...]  # ages and bits, the oldest first


class ClassShape(NamedTuple):
    """All that a class's table depends on."""

    delay: DelayLaw
    noisy: bool
    steady: bool  # whether it starts in the steady state


class History(NamedTuple):
    user_class: int
    phase: int
    slot: int  # 0 where the start no longer matters
    heard: Heard
    flight: tuple[int, ...]  # ages, the newest first


class Moves(NamedTuple):
    """The moves of state s under rest are `begin[2s]` up to `end[2s]`; under serve, at 2s + 1."""

    begin: Ints
    end: Ints
    target: Ints


class Tables(NamedTuple):
    """How beliefs and the chances of moves follow from the channels."""

    records: Ints
    states: Ints
    arrival: Floats  # by move: the chance that just its feedback arrives
    ratio: Ints  # by move: the record with that feedback, and the record without


class Histories:
    """The states and moves of some classes over a horizon.

    With `counted`, feedback stays in flight for as long as it may come, for a score to count.
    Otherwise it is dropped once it cannot come within the horizon.
    """

    def __init__(self, shapes: Sequence[ClassShape], horizon: int, *, counted: bool) -> None:
        self.shapes, self.horizon, self.counted = shapes, horizon, counted
        laws = dict.fromkeys(shape.delay for shape in shapes)
        self._hazards = {law: law.hazard(horizon).tolist() for law in laws}
        self._waits = {law: _waits(law, horizon, counted) for law in laws}
        self.states: list[History] = []
        self.numbers: dict[History, int] = {}
        self._records: dict[tuple[int, int, int, int], int] = {}
        self._state_rows: list[tuple[int, int]] = []
        self._spans: list[int] = []  # for each state, `begin` and `end` under rest and under serve
        self._targets: list[int] = []
        self._arrivals: list[float] = []
        self._ratios: list[tuple[int, int]] = []
        self.first = [self._number(History(c, 0, 0, (), ())) for c in range(len(shapes))]

    @property
    def size(self) -> int:
        return len(self._targets)

    def moves(self) -> Moves:
        begin, end = np.array(self._spans, dtype=np.int64).reshape(-1, 2).T.copy()
        return Moves(begin, end, np.array(self._targets, dtype=np.int64))

    def tables(self) -> Tables:
        return Tables(
            np.array(list(self._records), dtype=np.int64),
            np.array(self._state_rows, dtype=np.int64),
            np.array(self._arrivals, dtype=np.float64),
            np.array(self._ratios, dtype=np.int64).reshape(-1, 2),
        )

    def in_time(self, slot: int) -> list[bool]:
        """Return for each class whether feedback from a slot can come before the last choice."""
        left = max(self.horizon - 1 - slot, 0)
        hazards = (self._hazards[shape.delay] for shape in self.shapes)
        return [any(by_phase[slot % len(by_phase)][:left]) for by_phase in hazards]

    def expand(self, state: int, serve: bool) -> None:
        """List the moves of a state under one action, unless they are listed already."""
        place = 4 * state + 2 * serve
        if self._spans[place + 1]:
            return
        history, begin = self.states[state], len(self._targets)
        shape, before = self.shapes[history.user_class], self._state_rows[state][RECORD]
        flight = (0,) * serve + history.flight
        for chance, arrived, waiting in self._outcomes(history, flight):
            if shape.noisy:
                heard = tuple(sorted(history.heard + arrived, reverse=True))
                after = self._record(history._replace(heard=heard))[RECORD]
            elif arrived:
                heard, ((age, bit),) = arrived, arrived
                gap = max(self._state_rows[state][AGE] - age, 0)
                after = self._child(history.user_class, before, gap, bit)
            else:
                heard, after = history.heard, before
            self._targets.append(self._number(self._aged(history, heard, waiting)))
            self._arrivals.append(chance)
            self._ratios.append((after, before))
        self._spans[place : place + 2] = begin, len(self._targets)

    def _outcomes(
        self, history: History, flight: tuple[int, ...]
    ) -> Iterator[tuple[float, Heard, tuple[int, ...]]]:
        """Yield each way for a slot to end: the arrivals' chance, their bits, and what waits on."""
        shape = self.shapes[history.user_class]
        by_phase = self._hazards[shape.delay]
        hazards = [by_phase[(history.phase - age) % len(by_phase)][age] for age in flight]
        if shape.noisy:
            options = [[(h, 1), (h, 0)] * (h > 0) + [(1 - h, -1)] * (h < 1) for h in hazards]
            for outcome in itertools.product(*options):
                chance, pairs = 1.0, list(zip(flight, (bit for _, bit in outcome), strict=True))
                for factor, _ in outcome:
                    chance *= factor
                arrived = tuple(pair for pair in pairs if pair[1] >= 0)
                yield chance, arrived, tuple(age for age, bit in pairs if bit < 0)
            return
        silent = 1.0
        for newer, (age, hazard) in enumerate(zip(flight, hazards, strict=True)):
            for bit in (1, 0) if silent * hazard else ():
                yield silent * hazard, ((age, bit),), flight[:newer]
            silent *= 1 - hazard
        if silent:
            yield silent, (), flight

    def _aged(self, history: History, heard: Heard, waiting: tuple[int, ...]) -> History:
        older = tuple((age + 1, bit) for age, bit in heard)
        flight = [age + 1 for age in waiting]
        phase = history.phase + 1
        return self.history(history.user_class, phase, history.slot + 1, older, flight)

    def history(
        self, user_class: int, phase: int, slot: int, heard: Heard, unheard: Sequence[int]
    ) -> History:
        """Return a user's state, without what cannot matter. `unheard` holds ages, newest first."""
        shape = self.shapes[user_class]
        waits = self._waits[shape.delay]
        if heard and not shape.noisy:
            heard, unheard = heard[-1:], [age for age in unheard if age < heard[-1][0]]
        flight = tuple(age for age in unheard if waits[(phase - age) % len(waits)][age - 1])
        timeless = shape.steady or (heard and not shape.noisy)
        return History(user_class, phase % len(waits), 0 if timeless else slot, heard, flight)

    def _number(self, history: History) -> int:
        number = self.numbers.setdefault(history, len(self.states))
        if number == len(self.states):
            self.states.append(history)
            self._state_rows.append(self._record(history))
            self._spans += (0, 0, 0, 0)
        return number

    def _record(self, history: History) -> tuple[int, int]:
        """Return the record of a state's bits, and how many slots ago it ends."""
        user_class, shape = history.user_class, self.shapes[history.user_class]
        if history.heard and not shape.noisy:
            age, bit = history.heard[-1]
            return self._child(user_class, NO_PARENT, 0, bit), age
        record, since = self._child(user_class, NO_PARENT, 0, START), history.slot
        for age, bit in history.heard:
            record, since = self._child(user_class, record, max(since - age, 0), bit), age
        return record, since

    def _child(self, user_class: int, parent: int, gap: int, bit: int) -> int:
        return self._records.setdefault((user_class, parent, gap, bit), len(self._records))


def _waits(law: DelayLaw, horizon: int, counted: bool) -> list[list[bool]]:
    """Return, by the phase of sending and by age, whether missing feedback is followed further."""
    if counted:
        endless = np.array([[bool(phase.geometric)] for phase in law.phases])
        waits = (law.pending(horizon) > 0) | endless
    else:
        useful = (law.arrival(horizon) > 0) & (np.arange(horizon) < horizon - 1)
        waits = useful.sum(axis=1, keepdims=True) > useful.cumsum(axis=1)
    table: list[list[bool]] = waits.tolist()
    return table
