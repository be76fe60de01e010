"""The slow and rare events that the model allows, known before the first slot.

Arrays are by point and user, with a single column where the users are alike. The sizes are those
of a queue that is served whenever it can be. They set warm-ups and allowances, where a factor of
two does no harm, and never an estimate itself.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask
from ..model.channels.chain import MarkovChannel
from ..model.channels.on_off import Channels, make_channels
from ..model.delay import DelayLaw, listed_laws
from ..model.problem import Problem
from ..model.users.traffic import Queue
from .risks import Risks, make_risks

# E[cost^2] / E[cost]^2 of a cost that is fixed, a geometric time, or the square of one.
FIXED, GEOMETRIC, SQUARED = 1.0, 2.0, 6.0

OUTAGE, BATCH, RETRY, MEETING = range(4)  # the kinds of `Holdups`

_HEAVY_LOAD = 0.9  # beyond it, only the runs can say how long a backlog takes to drain
_TINY = 1e-300


class Outages(NamedTuple):
    """The spells in which a user's channel is bad."""

    rate: Floats  # per slot
    slots: Floats  # of one
    depth: Floats  # the share of the service that is lost meanwhile
    service: Floats  # packets per slot, in the long run, for a user that is always served
    best: Floats  # and outside the outages


class Holdups(NamedTuple):
    """The events that make packets wait.

    The last axis is: an outage, a batch, late feedback, and a batch that finds another waiting.
    """

    rate: Floats  # per slot
    packets: Floats  # that one event holds up
    wait: Floats  # of each of them
    drain: Floats  # the slots that sending them takes

    @property
    def slots(self) -> Floats:
        """How long one event lasts, or 0 if there are none."""
        return np.where(self.rate > 0, np.maximum(self.wait, self.drain), 0)

    @property
    def to_waits(self) -> Risks:
        """The risks to the sum of the latencies. Half of the batches count for those that meet."""
        dispersions = SQUARED, FIXED, GEOMETRIC, GEOMETRIC
        risks = make_risks(self.rate, self.packets * self.wait, dispersions)
        return risks._replace(rate=self.rate[..., [OUTAGE, BATCH, RETRY, BATCH]] * (1, 0.5, 1, 0.5))

    @property
    def to_counts(self) -> Risks:
        """The risks to a count of packets, such as of those that are late."""
        return make_risks(self.rate, self.packets, (GEOMETRIC, FIXED, FIXED, FIXED))

    def to_others(self, K: int) -> Risks:
        """Return the risks to the mean latency of other users, while a backlog takes a server."""
        return make_risks(self.rate, self.drain**2 / (2 * K * K), (SQUARED, FIXED, FIXED, FIXED))


def outages(problem: Problem) -> Outages:
    channels, top_rate = on_off_channels(problem)
    leaving = np.round(1 - channels.p, 15)
    depth = channels.contrast / np.maximum(channels.success_on, _TINY)
    slots = np.where(channels.r > 0, 1 / np.maximum(channels.r, _TINY), 0)
    service, best = top_rate * channels.success(channels.steady), top_rate * channels.success_on
    return Outages(channels.steady * leaving * (depth > 0), slots, depth, service, best)


def holdups(problem: Problem) -> Holdups:
    assert problem.queues is not None
    users = range(1 if problem.alike else problem.N)
    windows = problem.windows or (None,) * problem.N
    traffic = (_traffic(problem.queues[x], problem.delay.of(x), windows[x]) for x in users)
    arrival, batch, room, retry, late, most_sends = np.array(list(traffic)).T
    outage = outages(problem)
    service = np.maximum(outage.service * most_sends, 1e-9)
    crowd = (arrival / np.maximum(outage.best, 1e-9)).mean(axis=1, keepdims=True) * problem.N
    busy = np.minimum(np.maximum(arrival / service, crowd / problem.K), 1)
    stretch = 1 / (1 - np.minimum(busy, _HEAVY_LOAD))

    # An outage matters only if it meets a packet.
    meets = np.minimum(arrival / service + arrival / batch * outage.slots, 1)
    held = arrival * outage.slots * stretch * outage.depth / np.maximum(meets, _TINY)
    failing = 1 - outage.service / np.maximum(on_off_channels(problem)[1], _TINY)
    blocking = most_sends < 1  # then late feedback stops the user, whether or not its packet failed
    batches, kept = arrival / batch, np.minimum(batch, room)
    own_wait = (kept + 1) / (2 * service)
    kinds = (
        (outage.rate * meets, np.clip(held, 1, room), outage.slots),
        (batches, kept, own_wait),
        (arrival * late * np.maximum(failing, blocking), 1 + arrival * retry * blocking, retry),
        (batches * busy, kept, np.minimum(own_wait * stretch, room / service)),
    )
    rates, sizes, waits = (
        np.stack([np.broadcast_to(x, stretch.shape) for x in column], axis=-1)
        for column in zip(*kinds, strict=True)
    )
    deliverable = (outage.service > 0)[..., None]
    return Holdups(rates * deliverable, sizes, waits, sizes / service[..., None])


@functools.lru_cache(maxsize=1024)
def _traffic(queue: Queue, law: DelayLaw, window: int | None) -> tuple[float, ...]:
    """Return a user's arrival, batch and room, its slots to a retry and their chance, and sends.

    The retry is the typical one, E[slots^2] / E[slots], so that a rare timeout shows. Its chance
    keeps the mean. The last number is the share of the slots in which a window lets it be served.
    """
    form, size = queue.traffic.form, queue.traffic.size
    batch = size if form == "burst" else max(queue.arrival * size, 1)
    room = 1 if queue.keep == "newest" else queue.buffer or np.inf
    chances = law.arrival(law.reach + 1).mean(axis=0)
    slots = 1 + np.minimum(np.arange(len(chances)), queue.timeout or np.inf)
    lost, timed_out = max(1 - chances.sum(), 0), 1 + (queue.timeout or 0)
    mean, square = (float(chances @ slots**k + lost * timed_out**k) for k in (1, 2))
    most_sends = min(min(window or np.inf, queue.buffer or np.inf) / mean, 1)
    return queue.arrival, batch, room, square / mean, mean * mean / square, most_sends


def on_off_channels(problem: Problem) -> tuple[Channels, Floats]:
    """Return the channels with a stand-in for each chain, and each user's highest rate."""
    if problem.chains is None:
        return problem.channels, np.ones(1)
    chains = problem.chains[: 1 if problem.alike else problem.N]
    own = np.array([_two_states(x) if x else (np.nan,) * 4 + (1.0,) for x in chains]).T
    merged = (np.where(np.isnan(a), b, a) for a, b in zip(own[:4], problem.channels, strict=True))
    return make_channels(*merged), own[4]


@functools.lru_cache(maxsize=256)
def _two_states(chain: MarkovChannel) -> tuple[float, ...]:
    """Return p, r, success_on, success_off and a rate that stand in for a chain.

    The states are cut into bad and good where that shows the slowest change of what they earn.
    """
    earned = (chain.success * chain.rates).max(axis=1)
    rate, order = max(float(earned.max()), 1.0), np.argsort(earned)
    mean = float(chain.steady @ earned) / rate
    best, slowest = (0.5, 0.5, mean, mean), 0.0
    for cut in range(1, chain.states):
        bad, good = order[:cut], order[cut:]
        flow = float(chain.steady[bad] @ chain.transitions[np.ix_(bad, good)].sum(axis=1))
        if flow > 0:
            off, on = (float(chain.steady[x].sum()) for x in (bad, good))
            low, high = (np.average(earned[x], weights=chain.steady[x]) / rate for x in (bad, good))
            if (weight := (high - low) ** 2 * (off * on) ** 3 / flow**2) > slowest:
                best, slowest = (max(1 - flow / on, 0), min(flow / off, 1), high, low), weight
    return *best, rate


def never_forgets(problem: Problem) -> Mask:
    """Return, by point, whether some channel is frozen or periodic."""
    cycles = any(chain.memory > 1 - 1e-13 for chain in set(problem.chains or ()) if chain)
    lasting: Mask = (np.abs(problem.p - problem.r) == 1).any(axis=1) | cycles
    return lasting


def dwell_slots(problem: Problem) -> Floats:
    """Return, by point, the longest mean time for which a channel stays good, if it ever turns."""
    p = on_off_channels(problem)[0].p
    slots: Floats = np.where(p < 1, 1 / np.maximum(1 - p, 1e-15), 1).max(axis=1)
    return slots


@functools.lru_cache(maxsize=16)
def mean_lag(law: DelayLaw) -> float:
    """Return the mean age of the newest feedback at hand, for the user whose is oldest."""
    if not law.shared:
        return max(map(mean_lag, set(listed_laws(law))))
    lag_pmf = law.lag_pmf()
    return 1 + float((lag_pmf * np.arange(len(lag_pmf))).sum())


@functools.lru_cache(maxsize=16)
def delay_window(law: DelayLaw) -> range:
    """Return the delays from the shortest to the longest."""
    ages = np.flatnonzero(law.arrival(law.reach).any(axis=0))
    return range(ages[0], ages[-1] + 1) if len(ages) else range(1)
