"""Whether each class's queues have reached their long run, never will, or need longer runs.

Runs start with empty queues. A class has settled once none of these alarms rings:

- its backlog still grows or shrinks over the counted slots;
- the backlog's sum differs from that of its packets' waits, against Little's law;
- a packet was still waiting when its run ended;
- the warm-up is short beside the time for which the backlog remembers, or beside the long waits.

A class is unstable if its backlog is large, and grows at the same rate in runs four times as long.
That of a stable queue, or of one just at its limit, grows at most half as fast.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask
from .events import BATCH
from .packets import Packets
from .quantiles import QUANTILES
from .spans import SETTLING_TIMES

STRETCH = 4  # of runs that are too short

_LONG_WAITS = 2  # times the 99th percentile of the latency, in a warm-up
_LARGE_BACKLOG = 300  # packets for each user, or as many batches
_SAME_GROWTH = 0.8
_USUAL_TOLERANCE = 0.01  # each factor e below it takes one more memory of warm-up


class Verdict(NamedTuple):
    """By class. `growth` is in packets per slot, and 0 where chance explains it."""

    settled: Mask
    unstable: Mask
    growth: Floats
    memory: Floats  # the slots for which the backlog remembers
    swings: Floats  # the slots in which its mean becomes as sure as the backlog of one slot is
    warm_up: Floats  # that is needed


def judge(packets: Packets, shorter: Verdict | None, overloaded: bool) -> Verdict:
    """`shorter` is the verdict on runs a quarter as long, and `overloaded` a proof."""
    sample, cell = packets.sample, packets.cell
    change = packets.plain.ratio(sample["last_backlog"] - sample["first_backlog"], packets.slots)
    moving = change.beyond_chance(1e-12)
    growth = np.maximum(change.value, 0) * moving
    memory, swings = _memory(packets)
    memories = SETTLING_TIMES + max(math.log(_USUAL_TOLERANCE / cell.goal.latency_tolerance), 0)
    warm_up = np.maximum(memories * memory, _LONG_WAITS * _long_waits(packets))
    alarm = moving | _breaks_littles_law(packets) | sample["unfinished"].any(axis=0)
    warm_up = np.where(alarm, np.inf, warm_up)
    settled = warm_up <= sample.span.warm_up

    unstable = np.zeros_like(settled)
    if shorter is not None:
        batch = cell.class_sums(cell.holdups.packets[:, BATCH])
        large = sample["last_backlog"].sum(axis=0) / sample.runs > _LARGE_BACKLOG * np.sqrt(
            batch * cell.sizes
        )
        steady = (shorter.growth > 0) & (growth > _SAME_GROWTH * shorter.growth)
        unstable = cell.may_grow & steady & large
    if overloaded:  # some class that loses nothing is unstable, however settled it looks
        suspects = cell.lossless & (cell.arrivals > 0)
        if not (suspects & ~settled).any():
            settled = settled & ~suspects
        suspects &= ~settled
        if suspects.sum() == 1 and shorter is not None:
            unstable = unstable | (suspects & (growth > 0))
    return Verdict(settled, unstable, growth, memory, swings, warm_up)


def _memory(packets: Packets) -> tuple[Floats, Floats]:
    """Return the backlog's integrated autocorrelation time, and the slots of one swing.

    The variance of a mean over T slots is 2 memory / T times that of one slot. The latter is seen
    at the runs' two ends, which may all miss a rare backlog. So it is taken to be at least what
    independent users' batches and waits imply.
    """
    sample, cell = packets.sample, packets.cell
    backlog = packets.plain.ratio(sample["area"], packets.slots)
    ends = (sample["first_backlog"] + sample["last_backlog"]).sum(axis=0) / (2 * sample.runs)
    seen = sample["end_squares"].sum(axis=0) / sample.runs - ends**2
    sizes = np.maximum(cell.sizes, 1)
    batch = cell.class_sums(cell.holdups.packets[:, BATCH]) / sizes
    waits = np.array([tail.variance() if tail else 0.0 for tail in packets.tails])
    flow = sample["deliveries"].sum(axis=0) / sample.counted
    implied = backlog.value * (1 + 2 * batch) / 3 + flow**2 * waits / sizes
    variance = np.maximum(np.maximum(seen, implied), 1e-300)
    memory = backlog.variance * sample.counted / (2 * variance)
    return memory, 2 * memory * np.minimum(variance / np.maximum(backlog.value**2, 1e-300), 1)


def _long_waits(packets: Packets) -> Floats:
    place = QUANTILES.index(0.99)
    waits = np.array([tail.quantiles()[0][place] if tail else 0.0 for tail in packets.tails])
    return np.asarray(waits - packets.transit)


def _breaks_littles_law(packets: Packets) -> Mask:
    """In the long run, the backlog sums to what the packets that arrive meanwhile wait."""
    sample = packets.sample
    waited = sample["latency"] - packets.transit * sample["delivered"] + sample["lost_wait"]
    gap = packets.plain.ratio(sample["area"] - waited, packets.slots)
    return gap.beyond_chance(1e-9 * sample["area"].sum(axis=0) / sample.counted) & packets.timed
