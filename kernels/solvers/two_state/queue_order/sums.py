"""What the runs of the paper's queue add up.

Each served channel is drawn with a known chance of being ON. The sum of the surprises, bit -
chance, has mean zero and moves with the reward. So has their sum weighted by the feedback's delay,
since a surprise lasts until it is heard of. These two are the controls.
"""

from typing import NamedTuple

from ....arrays import Floats, Ints
from ....compile.jit import inline
from ....simulation.controls import LATE_NOISE, NOISE
from ....simulation.tally import EARNED, Tally

CONTROLS = LATE_NOISE


class Sums(NamedTuple):
    """The part of a `Tally` that these runs fill."""

    warm_up: int
    slots: int
    runs: Floats
    users: Floats


def sums_of(tally: Tally) -> Sums:
    return Sums(tally.span.warm_up, tally.span.slots, tally.runs, tally.users)


@inline
def write_run(tally: Sums, run: int, earned: float, expected: float, late_noise: float) -> None:
    sums = tally.runs[run]
    sums[EARNED], sums[NOISE], sums[LATE_NOISE] = earned, earned - expected, late_noise


def unsort_users(tally: Tally, order: Ints) -> None:
    """Give each user its own column, where a kernel has numbered them by their place in `order`."""
    if tally.users.size:
        by_place = tally.users[:, : len(order)].copy()
        tally.users[:] = 0
        tally.users[:, order] = by_place
