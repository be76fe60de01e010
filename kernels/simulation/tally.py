"""What runs add up. Every source of runs fills a `Tally`, and the estimator reads nothing else.

A run discards a warm-up, and then counts some slots. Rewards, sendings and ages are those of the
counted slots. A packet counts if it arrives in them, and the run goes on until each such packet is
delivered or lost, so that long waits are not cut short.

A *control* is a sum with mean zero that moves with the results. Which ones a source keeps is its
own affair (`controls.py`).
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Floats
from ..compile.rows import Table, table

EARNED = 0  # the column of `Tally.runs` and `Tally.users` that comes before the controls
EXACT_BITS = 7  # of a latency, in the histogram
BINS = 40 << EXACT_BITS - 1


class Span(NamedTuple):
    """The slots of a run.

    The warm-up is shortened by two random numbers of slots below `jitter`, so that no cycle of a
    policy is always cut at the same place. `follow` is the most slots after the counted ones for
    which packets are followed. A finite horizon has `counted` alone.

    Of `joined` runs only the first has a warm-up, and each other goes on where the last has ended.
    In a tally without a warm-up, the first goes on from the source's last tally.
    """

    warm_up: int
    counted: int
    jitter: int = 0
    follow: int = 0
    joined: bool = False

    @property
    def slots(self) -> int:
        """The slots of one more run, but for those that follow."""
        return self.counted + (0 if self.joined else self.warm_up)

    def slots_of(self, runs: int) -> int:
        """Return the same for the first runs."""
        return runs * self.slots + self.warm_up * self.joined


class RunSums:
    """A run as a whole."""

    slots: float  # all that were simulated
    observed: float  # the counted slots that a trace says something about; else all of them
    flight_growth: float  # of the feedback that a score counts as in flight


class ClassSums:
    """A class in a run. Nothing is weighted by the users' weights."""

    # The sendings of the counted slots. Each is discounted as its slot is.
    sends: float
    successes: float  # those that got through and delivered something new
    rates: float  # the sum of the rates chosen
    first_sends: float  # those with no packet that had been sent before; all, with full queues
    first_failures: float
    most_awaiting: float  # in any slot, the most sendings of one user that awaited feedback
    # The packets that arrived in the counted slots. Each ends in one of the next six.
    offered: float
    dropped: float  # it found the buffer full
    delivered: float
    expired: float
    given_up: float  # after `attempts`
    replaced: float  # by a newer one, under `keep: newest`
    unfinished: float  # it was still waiting when the run ended
    latency: float  # the sum over those delivered, `transit` included
    longest: float  # the largest latency
    lost_wait: float  # the slots spent in the backlog by those expired, given up or replaced
    judged: float  # those offered whose deadline is within the counted slots and `follow`
    in_time: float  # those judged that met it; the others are missed
    untimed: float  # drops from a buffer too large to time. With any, latencies are wrong
    # The backlog: packets that have arrived, and are neither delivered nor lost.
    first_backlog: float
    last_backlog: float
    area: float  # its sum over the counted slots, after their arrivals
    deliveries: float  # packets of any age that left it by delivery in the counted slots
    losses: float  # and in any other way
    # The age of information, where that is the objective.
    age: float  # its sum over the users and the ends of the counted slots
    early_age: float  # the part of that sum from the first half of those slots
    peaks: float  # deliveries that lowered it
    peak_age: float  # the sum of the ages just before them


class Tally(NamedTuple):
    """The sums of some runs."""

    span: Span
    runs: Floats  # by run: the weighted, discounted reward net of the cost, and then the controls
    users: Floats  # by run and user: the same without weight and cost; it may have no rows
    first_half: Floats  # `runs` and `users` halfway through the counted slots
    users_first_half: Floats
    whole: Table[RunSums]  # by run
    classes: Table[ClassSums]  # by run and class
    latencies: Floats  # by group, class and bin. Run n adds to the group n modulo their number


class Source(Protocol):
    """Whatever makes runs."""

    @property
    def controls(self) -> int:
        """How many controls it adds up."""

    @property
    def user_controls(self) -> int:
        """How many of the first of them it also adds up by user."""

    def run(self, seed: np.uint64, tally: Tally) -> None:
        """Make a run for each row of a blank tally."""


def blank_tally(
    source: Source, span: Span, runs: int, *, users: int = 0, classes: int = 1, groups: int = 0
) -> Tally:
    """Return room for some runs. Without `users` or `groups`, those sums are not kept."""
    total = np.zeros((2, runs, 1 + source.controls))
    by_user = np.zeros((2, runs * (users > 0), users, 1 + source.user_controls))
    sums = table(RunSums, runs), table(ClassSums, (runs, classes))
    latencies = np.zeros((groups, classes, BINS))
    return Tally(span, total[0], by_user[0], total[1], by_user[1], *sums, latencies)


def bin_edges() -> Floats:
    """Return the least latency of each bin of the histogram, and of the one after the last."""
    octave, step = np.divmod(np.arange(BINS + 1), 1 << EXACT_BITS - 1)
    edges: Floats = np.where(octave, (step + (1 << EXACT_BITS - 1)) * 2.0 ** (octave - 1), step)
    return edges
