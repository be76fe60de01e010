"""The feedback that one user has in flight, and what a slot does to it. No belief enters here.

A window lists the slots from the oldest whose feedback is awaited up to the last, with a mark for
each. Slots that leave the window are summed up in the belief about its oldest slot, the anchor.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask
from .arm import REST, SERVE
from .cuts import Timing

BLANK, AWAITED, NACK, ACK = range(4)
PADDING = -1

Marks = tuple[int, ...]  # the oldest slot first
_PATTERN_BITS = 62


class Feedback(NamedTuple):
    """How an arm hears.

    If `newest_only`, feedback makes the arm drop all older feedback. On a clean channel that
    loses nothing. With a `block`, time is cut into blocks of that many slots, and a packet in one
    of them brings feedback on the others too, which the real station does not get.

    While `processes` packets of at most the age `timeout` are awaited, serving is resting.
    """

    timing: Timing
    newest_only: bool
    block: int = 1
    processes: float = math.inf
    timeout: int | None = None

    def is_full(self, marks: Marks) -> bool:
        return marks[-(self.timeout or len(marks)) :].count(AWAITED) >= self.processes

    @property
    def period(self) -> int:
        return math.lcm(len(self.timing.hazards), self.block)

    @property
    def rough_outcomes(self) -> float:
        """About how many outcomes `list_windows` finds."""
        ages = sum(map(any, zip(*self.timing.hazards, strict=True)))
        window, uncertain = self.timing.window, max(ages - 1, 0)
        patterns: float = 2.0 ** min((window + self.block - 1) / self.block, 500)
        if self.processes < window <= (self.timeout or window):
            patterns = sum(math.comb(window, sent) for sent in range(int(self.processes) + 1))
        if not self.newest_only:
            return 4 * self.period * patterns * 3.0 ** min(uncertain, 100)
        return 3 * self.period * patterns * (1 + uncertain * (1 + (self.block > 1)) / 2)


class Windows(NamedTuple):
    """All windows, the longest first, and their outcomes by window and action.

    An outcome's chance is that of its timing. The chance of the bits in it depends on the belief.
    """

    marks: Ints  # by window and slot, padded
    phase: Ints
    pattern: Ints
    full: Mask  # whether the user cannot be served
    row: Ints  # by outcome: twice the window, plus the action
    chance: Floats
    target: Ints
    leaving: Ints  # a row of `departures`
    departures: Ints  # the marks of slots that leave a window together, padded

    @property
    def empty(self) -> int:
        """The window of slot 0."""
        return len(self.phase) - 1


@functools.lru_cache(maxsize=16)
def list_windows(feedback: Feedback, most: float) -> Windows | None:
    """Return all windows, or None if their outcomes exceed `most`."""
    found: dict[tuple[int, Marks], int] = {(0, ()): 0}
    queue: list[tuple[int, Marks]] = [(0, ())]
    departures: dict[Marks, int] = {}
    outcomes, period = [], feedback.period
    for number, (phase, marks) in enumerate(queue):
        for action in (REST, SERVE):
            for chance, gone, kept in _outcomes(feedback, phase, marks, action):
                target = found.setdefault(((phase + 1) % period, kept), len(found))
                if target == len(queue):
                    queue.append(((phase + 1) % period, kept))
                leaving = departures.setdefault(gone, len(departures))
                outcomes.append((number, action, target, leaving, chance))
                if len(outcomes) > most:
                    return None
    order = sorted(found, key=lambda window: (len(window[1]), *window), reverse=True)
    place = np.argsort([found[window] for window in order])
    table = np.array(outcomes).reshape(-1, 5)
    source, actions, targets, leavings = table[:, :4].T.astype(np.int64)
    rows = 2 * place[source] + actions
    by_row = np.argsort(rows, kind="stable")
    return Windows(
        _padded([marks for _, marks in order]),
        np.array([phase for phase, _ in order]),
        np.array([_pattern(marks) for _, marks in order]),
        np.array([feedback.is_full(marks) for _, marks in order]),
        rows[by_row],
        table[by_row, 4],
        place[targets[by_row]],
        leavings[by_row],
        _padded(list(departures)),
    )


def _outcomes(
    feedback: Feedback, phase: int, marks: Marks, action: int
) -> Iterator[tuple[float, Marks, Marks]]:
    """Yield the chance of each outcome, the marks that leave the window, and those that stay."""
    hazards, begun = feedback.timing.hazards, phase % feedback.block
    is_sent = action == SERVE and not feedback.is_full(marks)
    marks = (*marks, BLANK)
    block = marks[-1 - begun :]
    if is_sent or any(block):
        marks = marks[: -len(block)] + tuple(mark or AWAITED for mark in block)
    silent, due = list(marks), []
    for age, mark in enumerate(reversed(marks)):
        if mark == AWAITED:
            ahead = hazards[(phase - age) % len(hazards)][age:]
            silent[-1 - age] = AWAITED if any(ahead[1:]) else BLANK
            due += [(len(marks) - 1 - age, ahead[0])] if ahead and ahead[0] else []
    held = (phase + 1) % feedback.block  # these slots may yet be marked
    arrivals = _newest_arrival if feedback.newest_only else _all_arrivals
    for chance, gone, after in arrivals(silent, due):
        while gone < len(after) - held and after[gone] != AWAITED:
            gone += 1
        yield chance, tuple(after[:gone]), tuple(after[gone:])


def _newest_arrival(
    silent: list[int], due: list[tuple[int, float]]
) -> Iterator[tuple[float, int, list[int]]]:
    """Yield a chance, how many slots must leave the window, and the marks. `due` runs backward."""
    quiet = 1.0
    for place, hazard in due:
        for bit in (NACK, ACK) if quiet else ():
            yield quiet * hazard, place + 1, [BLANK] * place + [bit] + silent[place + 1 :]
        quiet *= 1 - hazard
    if quiet:
        yield quiet, 0, silent


def _all_arrivals(
    silent: list[int], due: list[tuple[int, float]]
) -> Iterator[tuple[float, int, list[int]]]:
    options = [
        [(NACK, hazard), (ACK, hazard)] + [(silent[place], 1 - hazard)] * (hazard < 1)
        for place, hazard in due
    ]
    for chosen in itertools.product(*options):
        after = silent.copy()
        for (place, _), (mark, _) in zip(due, chosen, strict=True):
            after[place] = mark
        yield math.prod(chance for _, chance in chosen), 0, after


def _pattern(marks: Marks) -> int:
    newest = marks[::-1][:_PATTERN_BITS]
    return sum(1 << bit for bit, mark in enumerate(newest) if mark == AWAITED)


def _padded(rows: list[Marks]) -> Ints:
    width = max(map(len, rows), default=0)
    padded = [row + (PADDING,) * (width - len(row)) for row in rows]
    return np.array(padded, dtype=np.int64).reshape(len(rows), width)
