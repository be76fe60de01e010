"""Bisection for the largest load that passes, where a trial may also be undecided.

It takes it that more load never helps, and bisects twice: for the highest load that passes, and for
the lowest that fails. Loads near the top cost most to simulate, so none is tried before it must be.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

from .targets import Verdict

_LEAST_LOAD = 1e-3  # of the top: a target that is missed here is given up


class Bracket(NamedTuple):
    """The largest load lies from `passed`, which is 0 if none did, to `most`."""

    passed: float
    most: float


def narrow(
    verdict: Callable[[float], Verdict], top: float, step: float | None, *, top_may_pass: bool
) -> Iterator[Bracket]:
    """Yield the bracket after each trial. `step` is a share of the load; None for whole loads."""
    whole = step is None
    passed, failed, undecided = 0.0, top + whole, list[float]()

    def between(low: float, high: float) -> float | None:
        if step is None:
            return (low + high) // 2 if high - low > 1 else None
        return (low + high) / 2 if high - low > step * high and high > _LEAST_LOAD * top else None

    while True:
        unsure = [load for load in undecided if passed < load < failed]
        load = between(passed, min(unsure, default=failed))
        if load is None and unsure:
            load = between(max(unsure), failed)
        if load is None and top_may_pass and not whole and failed == top and not unsure:
            load, top_may_pass = top, False
        if load is None:
            return
        if (found := verdict(load)) is None:
            undecided.append(load)
        passed, failed = (load, failed) if found else (passed, failed if found is None else load)
        yield Bracket(passed, failed - whole)


def largest_whole(holds: Callable[[int], bool], guess: float, limit: int) -> int:
    """Return the largest number up to `limit` at which something holds, or 0, from a guess."""
    low, high, stride = 0, limit + 1, 1
    number = int(min(max(guess, 1), limit)) if math.isfinite(guess) else limit
    while high - low > 1:
        if holds(number):
            low, number = number, number + stride
        else:
            high, number = number, number - stride
        stride *= 2
        if not low < number < high:
            number = (low + high) // 2
    return low
