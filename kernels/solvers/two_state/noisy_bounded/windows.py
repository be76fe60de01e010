"""The discrete part of a model's state: who was served in the last few slots, and what was heard.

The rest of the state is each tracked user's belief about the window's oldest slot. In each step the
station serves a user, feedback arrives, and the oldest slot leaves the window and enters its
owner's belief. None of this depends on the channels' parameters.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from ....arms.cuts import Timing
from ....arrays import Floats, Ints

MISSING, NACK, ACK, BEFORE_START = range(4)
NOBODY = -1

Key = TypeVar("Key")
Entries = tuple[tuple[int, int], ...]  # the owner and the status of each slot, oldest first


class WindowSpec(NamedTuple):
    """All that a model's windows depend on.

    Attributes:
        timing: When feedback arrives.
        tracked: The users whose beliefs are followed. Each has an axis of the model's arrays.
        alike: Whether they are interchangeable, so that windows are the same up to renaming.
        pooled: Whether the station may swap a tracked user for one from a pool.
        places: For a tour of unlike users, who take turns on one axis, their number; else 1.
        finite: Whether the short windows of the first slots are needed.
    """

    timing: Timing
    tracked: int
    alike: bool = False
    pooled: bool = False
    places: int = 1
    finite: bool = False

    @property
    def rough_counts(self) -> tuple[float, float]:
        """A guess at the number of full windows, and of outcomes per move. It costs no search."""
        hazards, tracked, size = np.array(self.timing.hazards), self.tracked, self.timing.window
        if size > 100:
            return math.inf, 1.0
        heard, missing = np.cumsum(hazards, axis=1) > 0, np.cumprod(1 - hazards, axis=1) > 0
        statuses = (2 * heard + missing).mean(axis=0)[:-1]
        forks = 1 + (2 * (hazards > 0) - (hazards == 1)).mean(axis=0)[:-1] / [1, *statuses][:-1]
        if self.pooled and tracked == 1:
            windows = float(max(size, 1))
        else:
            windows = float(np.prod((tracked + self.pooled / 2) * statuses))
            windows /= math.perm(tracked, min(size, tracked)) if self.alike else 1
        return windows * self.places * len(hazards), float(forks.prod())


Layout = WindowSpec


class _Window(NamedTuple):
    phase: int
    place: int
    entries: Entries


class Moves(NamedTuple):
    """What the station can do, by move. A window's moves begin at its `first`."""

    first: Ints
    axis: Ints  # of the user served
    swaps: Ints  # 1 if the user on that axis is first replaced from the pool
    next_place: Ints
    served_record: Ints
    leaving_axis: Ints  # the owner of the slot that leaves the window
    leaving_odds: Floats  # how much its being missing, a NACK and an ACK count
    renaming: Ints


class Outcomes(NamedTuple):
    """What can follow a move, by outcome. A move's outcomes begin at its `first`."""

    first: Ints
    landing: Ints
    chance: Floats  # that of the delays alone


class Windows(NamedTuple):
    """Windows, the moves that the station has in each, and the outcomes of each move.

    A landing is a window that an outcome leads to. Landings of the same number as a full window are
    that window with the beliefs advanced by a step; later ones belong to the first slots, in which
    the window is still filling up. A record is one user's part of a window.
    """

    full: int  # the full windows come first
    start: int
    place: Ints
    record: Ints  # by window and axis
    moves: Moves
    outcomes: Outcomes
    landing_window: Ints
    records: Ints  # the status of each slot
    renamings: Ints  # for each axis after a move, the axis that it was before


class _Move(NamedTuple):
    axis: int
    swaps: bool
    record: tuple[int, ...]
    leaving_axis: int
    leaving_odds: tuple[float, ...]
    renaming: tuple[int, ...]
    outcomes: list[tuple[float, _Window]]


@functools.lru_cache(maxsize=128)
def explore(spec: WindowSpec) -> Windows:
    """Return the windows that a spec's moves can lead to."""
    return _as_arrays(spec, *_search(spec))


def window_entries(spec: WindowSpec) -> list[tuple[int, Entries]]:
    """Return the phase and the entries of each window, in the order of `explore`."""
    return [(window.phase, window.entries) for window in _search(spec)[0]]


def _search(spec: WindowSpec) -> tuple[dict[_Window, list[_Move]], int]:
    """Return the moves of each window, the full windows first, and the number of the first one."""
    size, first = spec.timing.window, _Window(0, 0, ())
    for _ in range(0 if spec.finite else size):
        first = next(_moves(spec, first)).outcomes[0][1]
    queue = [first]
    moves: dict[_Window, list[_Move]] = {}
    for window in queue:
        if window not in moves:
            moves[window] = list(_moves(spec, window))
            queue.extend(later for move in moves[window] for _, later in move.outcomes)
    order = sorted(moves, key=lambda window: len(window.entries) < size)
    return {window: moves[window] for window in order}, order.index(first)


def _moves(spec: WindowSpec, window: _Window) -> Iterator[_Move]:
    for axis in range(spec.tracked):
        yield _move(spec, window, axis, swaps=False)
    for axis in range(spec.tracked * spec.pooled):
        # A bit heard inside the window bears on states that the pool would no longer follow.
        if any(who == axis and bit != MISSING for who, bit in window.entries):
            continue
        entries = tuple((NOBODY if who == axis else who, bit) for who, bit in window.entries)
        place = (window.place + 1) % spec.places
        yield _move(spec, _Window(window.phase, place, entries), axis, swaps=True)


def _move(spec: WindowSpec, window: _Window, axis: int, *, swaps: bool) -> _Move:
    hazards, entries = spec.timing.hazards, (*window.entries, (axis, MISSING))
    arrivals = []
    for age, (owner, status) in zip(reversed(range(len(entries))), entries, strict=True):
        waiting = status == MISSING and owner != NOBODY
        hazard = hazards[(window.phase - age) % len(hazards)][age] if waiting else 0.0
        odds = [0.0, hazard, hazard]
        odds[status] = 1 - hazard
        arrivals.append((owner, tuple(odds)))
    leaving = arrivals.pop(0) if len(entries) > spec.timing.window else (NOBODY, (1.0, 0.0, 0.0))
    served = [owner for owner, _ in arrivals if owner != NOBODY] * spec.alike
    renaming = tuple(dict.fromkeys([*served, *range(spec.tracked)]))
    names = {NOBODY: NOBODY} | {old: new for new, old in enumerate(renaming)}
    options = (
        [(chance, (names[owner], status)) for status, chance in enumerate(odds) if chance]
        for owner, odds in arrivals
    )
    phase = (window.phase + 1) % len(hazards)
    outcomes = [
        (
            math.prod(x for x, _ in statuses),
            _Window(phase, window.place, tuple(x for _, x in statuses)),
        )
        for statuses in itertools.product(*options)
    ]
    return _Move(axis, swaps, _record(spec, window, axis), *leaving, renaming, outcomes)


def _record(spec: WindowSpec, window: _Window, axis: int) -> tuple[int, ...]:
    statuses = tuple(status if owner == axis else MISSING for owner, status in window.entries)
    return (BEFORE_START,) * (spec.timing.window - len(statuses)) + statuses


def _number(numbers: dict[Key, int], key: Key) -> int:
    return numbers.setdefault(key, len(numbers))


def _as_arrays(spec: WindowSpec, by_window: dict[_Window, list[_Move]], start: int) -> Windows:
    size, numbers = spec.timing.window, {window: i for i, window in enumerate(by_window)}
    full = sum(len(window.entries) == size for window in by_window)
    landings = {(window, True): window for window in range(full)}
    records: dict[tuple[int, ...], int] = {}
    renamings = {tuple(range(spec.tracked)): 0}
    moves = [move for some in by_window.values() for move in some]
    outcomes = [
        (_number(landings, (numbers[later], numbers[window] < full)), chance)
        for window, some in by_window.items()
        for move in some
        for chance, later in move.outcomes
    ]
    axes = range(spec.tracked)
    record = np.array(
        [[_number(records, _record(spec, x, axis)) for axis in axes] for x in numbers]
    )
    listed = Moves(
        first=np.cumsum([0, *map(len, by_window.values())]),
        axis=np.array([move.axis for move in moves]),
        swaps=np.array([int(move.swaps) for move in moves]),
        next_place=np.array([move.outcomes[0][1].place for move in moves]),
        served_record=np.array([_number(records, move.record) for move in moves]),
        leaving_axis=np.array([move.leaving_axis for move in moves]),
        leaving_odds=np.array([move.leaving_odds for move in moves]),
        renaming=np.array([_number(renamings, move.renaming) for move in moves]),
    )
    return Windows(
        full=full,
        start=start,
        place=np.array([window.place for window in by_window]),
        record=record,
        moves=listed,
        outcomes=Outcomes(
            first=np.cumsum([0, *(len(move.outcomes) for move in moves)]),
            landing=np.array([landing for landing, _ in outcomes]),
            chance=np.array([chance for _, chance in outcomes], dtype=np.float64),
        ),
        landing_window=np.array([window for window, _ in landings]),
        records=np.array(list(records), dtype=np.int64).reshape(len(records), size),
        renamings=np.array(list(renamings)),
    )
