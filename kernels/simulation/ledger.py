"""Adding up what becomes of the packets. A packet counts if it arrived in a counted slot."""

from ..arrays import Index
from ..compile.jit import inline
from ..station.state import NEVER
from .state import Queues, World
from .tally import BINS, EXACT_BITS, ClassSums, Tally

EXPIRED, GIVEN_UP, REPLACED = range(3)


@inline
def class_sums(world: World, tally: Tally, user: int) -> ClassSums:
    return tally.classes[Index(world.run.number), Index(world.channels[Index(user)].user_class)]  # type: ignore[index]


@inline
def latency_bin(latency: int) -> int:
    octave = 0
    while latency >> EXACT_BITS:
        latency, octave = latency >> 1, octave + 1
    return min((octave << EXACT_BITS - 1) + latency, BINS - 1)


@inline
def _change_backlog(
    queues: Queues, world: World, sums: ClassSums, user: int, packets: int, slot: int
) -> None:
    """Let a user's backlog be larger by some packets from a slot on."""
    traffic = queues.arrivals.traffic[Index(user)]
    queues.rows[Index(user)].backlog += packets
    queues.totals.backlog += packets
    queues.totals.expected += packets * traffic.rate * (traffic.period == 1)
    sums.area += packets * float(max(world.run.end - max(slot, world.run.first), 0))


@inline
def _is_judged(queues: Queues, world: World, tally: Tally, user: int, arrived: int) -> bool:
    """Whether a packet has a deadline, and the run may last long enough to see it."""
    lifetime = queues.rows[Index(user)].lifetime
    return lifetime != NEVER and arrived + lifetime <= world.run.end + tally.span.follow


@inline
def count_arrivals(
    queues: Queues, world: World, tally: Tally, user: int, size: int, kept: int
) -> None:
    run, sums = world.run, class_sums(world, tally, user)
    _change_backlog(queues, world, sums, user, kept, run.slot)
    if run.worth:
        sums.offered += size
        sums.dropped += size - kept
        sums.unfinished += kept
        sums.judged += size * _is_judged(queues, world, tally, user, run.slot)
        run.pending += kept


@inline
def count_delivery(queues: Queues, world: World, tally: Tally, user: int, arrived: int) -> None:
    run, queue, sums = world.run, queues.rows[Index(user)], class_sums(world, tally, user)
    _change_backlog(queues, world, sums, user, -1, run.slot + 1)
    sums.deliveries += run.worth
    if not run.first <= arrived < run.end:
        return
    waited = run.slot - arrived + 1
    latency, run.pending = waited + queue.transit, run.pending - 1
    sums.unfinished -= 1
    sums.delivered += 1
    sums.latency += latency
    sums.longest = max(sums.longest, latency)
    sums.in_time += waited <= queue.lifetime and _is_judged(queues, world, tally, user, arrived)
    if len(tally.latencies):
        user_class = Index(world.channels[Index(user)].user_class)
        tally.latencies[Index(run.group), user_class, Index(latency_bin(latency))] += 1


@inline
def count_loss(
    queues: Queues, world: World, tally: Tally, user: int, arrived: int, gone: int, reason: int
) -> None:
    """`gone` is the first slot in whose backlog the packet is not."""
    run, sums = world.run, class_sums(world, tally, user)
    _change_backlog(queues, world, sums, user, -1, gone)
    sums.losses += run.worth
    if run.first <= arrived < run.end:
        run.pending -= 1
        sums.unfinished -= 1
        sums.lost_wait += gone - arrived
        sums.expired += reason == EXPIRED
        sums.given_up += reason == GIVEN_UP
        sums.replaced += reason == REPLACED


@inline
def note_backlogs(queues: Queues | None, world: World, tally: Tally, last: bool) -> None:
    if queues is None:
        return
    for user in range(len(queues.rows)):
        sums, backlog = class_sums(world, tally, user), queues.rows[user].backlog
        sums.first_backlog += 0 if last else backlog
        sums.last_backlog += backlog if last else 0
