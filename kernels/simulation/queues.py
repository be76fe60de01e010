"""The users' queues, in memory that does not grow with them.

A queue is a count. A packet's slot of arrival is found when it comes to the head, by drawing the
user's arrivals a second time. Where packets are dropped that does not work, so the slots are kept
in a ring as long as the buffer. From its first sending until it is released, a packet has an entry
in a pool.
"""

import numpy as np

from ..arrays import Index
from ..compile.jit import inline
from ..compile.rows import record, table
from ..model.problem import Problem
from ..station.calendar import NONE, after, plan, take
from ..station.choice import offer
from ..station.sizes import MOST_RING_ENTRIES, largest_load, pool_size
from ..station.state import NEVER, Packet, Station, ring_row
from .arrivals import make_arrivals, next_batch, reset_arrivals
from .controls import control_arrivals
from .ledger import (
    EXPIRED,
    GIVEN_UP,
    REPLACED,
    class_sums,
    count_arrivals,
    count_delivery,
    count_loss,
)
from .state import Pooled, Queue, Queues, Totals, World
from .tally import Tally

_WAITING, _RELEASED = -1, -2  # in place of the number of a sending


def make_queues(problem: Problem, sendings: int) -> Queues:
    queues = problem.queues or ()
    rows = table(
        Queue,
        problem.N,
        buffer=[queue.buffer or NEVER for queue in queues],
        attempts=[queue.attempts or NEVER for queue in queues],
        lifetime=[NEVER if x.deadline is None else x.deadline - x.transit for x in queues],
        transit=[queue.transit for queue in queues],
        expires=[queue.expire and queue.deadline is not None for queue in queues],
        keeps_newest=[queue.keep == "newest" for queue in queues],
    )
    rows["ring_size"] = np.where(rows["keeps_newest"], 1, rows["buffer"])
    room = np.where(rows["ring_size"] <= MOST_RING_ENTRIES // problem.N, rows["ring_size"], 0)
    rows["ring"] = np.where(room, room.cumsum() - room, NONE)
    return Queues(
        arrivals=make_arrivals(problem),
        rows=rows,
        arrived=np.empty(room.sum(), np.int64),
        pool=table(Pooled, pool_size(problem)),
        carried=np.empty((sendings, largest_load(problem), 2), np.int64),
        totals=record(Totals),
    )


@inline
def reset_queues(queues: Queues | None, station: Station, key: int, slots: int) -> None:
    if queues is None:
        return
    totals = queues.totals
    totals.free, totals.unused, totals.born, totals.expiry = NONE, 0, 0, NEVER
    totals.backlog = totals.expected = totals.steady_rate = 0.0
    reset_arrivals(queues.arrivals, key, slots)
    for user in range(len(queues.rows)):
        queue, traffic = queues.rows[user], queues.arrivals.traffic[user]
        queue.head = queue.new = queue.ready = queue.held = queue.backlog = 0
        queue.returned, queue.newest, queue.expiry = NONE, NONE, NEVER
        totals.steady_rate += traffic.rate * (traffic.period == 1)
        offer(station, user, 0, 0)


@inline
def _oldest_new(queues: Queues, user: int) -> int:
    """Return the slot of arrival of a user's oldest packet that has never been sent."""
    queue, unsent = queues.rows[Index(user)], queues.arrivals.unsent[Index(user)]
    if queue.ring != NONE:
        return int(queues.arrived[Index(queue.ring + queue.head)])
    while unsent.packets == 0:
        next_batch(queues.arrivals.traffic[Index(user)], unsent)
    return int(unsent.slot)


@inline
def _publish(queues: Queues, station: Station, user: int) -> None:
    """Tell the station what a user has ready."""
    queue, oldest = queues.rows[Index(user)], 0
    if queue.returned != NONE:
        oldest = queues.pool[Index(queue.returned)].arrived
    elif queue.new:
        oldest = _oldest_new(queues, user)
    offer(station, user, queue.ready, oldest)
    if queue.expires:
        queue.expiry = oldest + queue.lifetime if queue.ready else NEVER
        queues.totals.expiry = min(queues.totals.expiry, queue.expiry)


@inline
def _take_oldest(queues: Queues, user: int) -> int:
    """Take a user's oldest ready packet, and return its entry in the pool."""
    queue, totals = queues.rows[Index(user)], queues.totals
    entry, queue.ready = queue.returned, queue.ready - 1
    if entry != NONE:
        queue.returned = queues.pool[Index(entry)].link
        return entry
    entry = totals.free
    if entry == NONE:
        entry, totals.unused = totals.unused, totals.unused + 1
    else:
        totals.free = queues.pool[Index(entry)].link
    packet, totals.born = queues.pool[Index(entry)], totals.born + 1
    packet.arrived, packet.born = _oldest_new(queues, user), totals.born
    packet.failures, packet.through = 0, False
    queue.new -= 1
    queues.arrivals.unsent[Index(user)].packets -= 1
    queue.head = queue.head + 1 if queue.new and queue.head + 1 < queue.ring_size else 0
    return entry


@inline
def _release(queues: Queues, user: int, entry: int) -> None:
    packet = queues.pool[Index(entry)]
    packet.sent, packet.link, queues.totals.free = _RELEASED, queues.totals.free, entry
    queues.rows[Index(user)].held -= 1


@inline
def _discard(
    queues: Queues, world: World, tally: Tally, user: int, entry: int, gone: int, reason: int
) -> None:
    """One that got through, unknown to the station, is not lost."""
    packet = queues.pool[Index(entry)]
    if not packet.through:
        count_loss(queues, world, tally, user, packet.arrived, gone, reason)
    _release(queues, user, entry)


@inline
def _admit(queues: Queues, world: World, tally: Tally, user: int, size: int) -> None:
    """Add a batch to a queue, as far as there is room."""
    queue, slot, outdone = queues.rows[Index(user)], world.run.slot, 0
    if queue.keeps_newest and size:
        while queue.ready:
            _discard(queues, world, tally, user, _take_oldest(queues, user), slot, REPLACED)
        outdone = size - 1
    kept = min(size - outdone, queue.buffer - queue.held)
    count_arrivals(queues, world, tally, user, size, kept + outdone)
    for _ in range(outdone):
        count_loss(queues, world, tally, user, slot, slot, REPLACED)
    if queue.ring != NONE:
        for place in range(queue.head + queue.new, queue.head + queue.new + kept):
            queues.arrived[queue.ring + place % queue.ring_size] = slot
    elif kept < size:
        class_sums(world, tally, user).untimed += 1
    queue.new, queue.ready, queue.held = queue.new + kept, queue.ready + kept, queue.held + kept
    queue.newest = slot if kept else queue.newest


@inline
def _expire(queues: Queues, world: World, station: Station, tally: Tally) -> None:
    """Discard the ready packets that can no longer meet their deadline."""
    slot, soonest = world.run.slot, NEVER
    for user in range(len(queues.rows)):
        while queues.rows[user].expiry <= slot:
            _discard(queues, world, tally, user, _take_oldest(queues, user), slot, EXPIRED)
            _publish(queues, station, user)
        soonest = min(soonest, queues.rows[user].expiry)
    queues.totals.expiry = soonest


@inline
def arrive(queues: Queues | None, world: World, station: Station, tally: Tally) -> None:
    """Add a slot's arrivals, and discard what has expired."""
    if queues is None:
        return
    arrivals, slot, backlog = queues.arrivals, world.run.slot, queues.totals.backlog
    surprise, by_own_backlog = -queues.totals.steady_rate, -queues.totals.expected
    user = take(arrivals.wheel, slot)
    while user != NONE:
        traffic, batch = arrivals.traffic[Index(user)], arrivals.coming[Index(user)]
        following = after(arrivals.wheel, user)
        if batch.slot == slot:  # or else it is some turns of the wheel away
            beyond_mean = batch.packets - traffic.rate * traffic.period * (traffic.period > 1)
            surprise += beyond_mean
            by_own_backlog += beyond_mean * queues.rows[Index(user)].backlog
            _admit(queues, world, tally, user, batch.packets)
            _publish(queues, station, user)
            next_batch(traffic, batch)
        plan(arrivals.wheel, user, batch.slot)
        user = following
    control_arrivals(world, tally, surprise, backlog, by_own_backlog)
    if queues.totals.expiry <= slot:
        _expire(queues, world, station, tally)


@inline
def carry(
    queues: Queues, world: World, station: Station, tally: Tally, sent: Packet, through: bool
) -> tuple[int, int]:
    """Send a user's oldest ready packets.

    Returns how many are delivered for the first time, and the newest slot of arrival among them.
    """
    row, delivered, newest = ring_row(station, sent.number), 0, NONE
    world.sendings[row].packets = int(sent.load)
    for place in range(int(sent.load)):
        entry = _take_oldest(queues, sent.user)
        packet = queues.pool[Index(entry)]
        packet.sent = sent.number
        queues.carried[row, place, 0], queues.carried[row, place, 1] = entry, packet.born
        if through and not packet.through:
            packet.through, delivered, newest = True, delivered + 1, packet.arrived
            count_delivery(queues, world, tally, sent.user, packet.arrived)
    _publish(queues, station, sent.user)
    return delivered, newest


@inline
def _neighbours(queues: Queues, user: int, born: int) -> tuple[int, int]:
    """Return the last older packet among those to be sent again, and the one after it."""
    ahead, behind = NONE, queues.rows[Index(user)].returned
    while behind != NONE and queues.pool[Index(behind)].born < born:
        ahead, behind = behind, queues.pool[Index(behind)].link
    return ahead, behind


@inline
def _relink(queues: Queues, user: int, entry: int, waits: bool) -> None:
    """Put a packet among those to be sent again, in the order of age, or take it out."""
    queue, packet = queues.rows[Index(user)], queues.pool[Index(entry)]
    (ahead, behind), follower = _neighbours(queues, user, packet.born), packet.link
    if waits:
        packet.sent, packet.link, follower = _WAITING, behind, entry
    if ahead == NONE:
        queue.returned = follower
    else:
        queues.pool[Index(ahead)].link = follower
    queue.ready += 1 if waits else -1


@inline
def answer(
    queues: Queues | None, world: World, station: Station, tally: Tally, sent: Packet, bit: int
) -> None:
    """Take in a sending's ACK, its NACK or timeout, or `UNOBSERVED`, which is no attempt.

    An ACK, however late, releases a packet. Otherwise it is ready again, unless it was sent since.
    """
    if queues is None:
        return
    row, user, queue = ring_row(station, sent.number), sent.user, queues.rows[Index(sent.user)]
    ready = queue.ready
    for place in range(world.sendings[row].packets):
        entry = queues.carried[row, place, 0]
        packet = queues.pool[Index(entry)]
        if packet.born != queues.carried[row, place, 1] or packet.sent == _RELEASED:
            continue
        if bit == 1:
            if packet.sent == _WAITING:
                _relink(queues, user, entry, False)
            _release(queues, user, entry)
        elif packet.sent == sent.number:
            packet.failures += bit == 0
            spent = packet.failures >= queue.attempts
            if spent or (queue.keeps_newest and packet.arrived < queue.newest):
                reason = GIVEN_UP if spent else REPLACED
                _discard(queues, world, tally, user, entry, world.run.slot + 1, reason)
            else:
                _relink(queues, user, entry, True)
    if queue.ready != ready:
        _publish(queues, station, user)
