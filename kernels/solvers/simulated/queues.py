"""The users' queues, in memory that does not grow with them.

A queue is a count. A packet's slot of arrival is needed only when it is first sent, and is then
found by drawing the user's arrivals a second time, from the same random words. Where a buffer drops
packets that does not work, so the slots are kept in a ring as long as the buffer. From its first
sending until its ACK a packet has an entry in a pool.

The control variates are the surprises of the arrivals and of the channels, plain and weighted by
the backlog, since the cost of one more packet is about linear in the backlog.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compile.jit import inline
from ...model.problem import Problem
from ...policies.ranking import OLDEST, READY, Index, Ranking
from .draws import random_word
from .effort import packet_window
from .station import NONE

# Columns of `Queues.sums`. AREA sums the backlog over the slots, and UNTIMED counts the drops that
# put the second drawing out of step.
OFFERED, DROPPED, DELIVERED, LATENCY, AREA, FIRST_BACKLOG, LAST_BACKLOG, UNTIMED = range(8)
CONTROLS = 9
EXACT_BITS = 7  # of a latency, in the histogram

# Columns of `Queues.traffic`. A batch may come every _PERIOD slots, and does with the chance whose
# complement has the logarithm _LOG_MISS. It has _WHOLE packets, and one more with chance _EXTRA.
_RATE, _PERIOD, _LOG_MISS, _WHOLE, _EXTRA, _POISSON = range(6)
# Columns of `Queues.users`. A cursor is the slot of a batch, its size, and the words drawn so far.
_COMING, _UNSENT = 0, 3
_SLOT, _SIZE, _WORDS = range(3)
_CLASS, _BUFFER, _TIMEOUT, _RING, _HEAD, _NEW, _HELD, _BACKLOG, _RETURNED = range(6, 15)
# Columns of `Queues.pool`. _SENT is the latest sending while that is in flight.
_ARRIVED, _THROUGH, _SENT, _LINK, _BORN = range(5)
_WAITING, _RELEASED = -1, -2
# Entries of `Queues.totals`. _EXPECTED is the sum of rate times backlog.
_ALL, _EXPECTED, _STEADY_RATE = range(3)

_NEVER = 1 << 62
_RING_ENTRIES = 1 << 25
_POISSON_STEP = 30.0


class Queues(NamedTuple):
    traffic: Floats
    users: Ints
    arrivals: Ints  # the rings of the users that have one
    pool: Ints
    free: Ints  # the first free entry of the pool, the first never used, and the run's seed
    carried: Ints  # by sending, in the station's ring: the entry, and when that was made
    totals: Floats
    histogram: Floats  # by class and `latency_bin`, over all runs
    sums: Floats  # by run and class
    controls: Floats  # by run


def make_queues(problem: Problem, sendings: int) -> Queues:
    """Return queues without room for the sums, which `for_runs` adds."""
    assert problem.queues is not None
    traffic, users = np.zeros((problem.N, _POISSON + 1)), np.zeros((problem.N, _RETURNED + 1), int)
    (users[:, _CLASS], classes), room = problem.reported_classes(), 0
    for user, (rate, form, buffer, timeout, *_) in enumerate(problem.queues):
        chance = {"period": 1.0, "poisson": -math.expm1(-rate)}.get(form.form, rate / form.size)
        period = form.size if form.form == "period" else 1
        size = divmod(rate * period, 1) if form.form == "period" else (form.size, 0)
        miss = math.log1p(-chance) if chance < 1 else -math.inf
        traffic[user] = rate, period, miss, *size, form.form == "poisson"
        ringed = buffer is not None and buffer <= _RING_ENTRIES // problem.N
        users[user, _BUFFER:_HEAD] = buffer or _NEVER, timeout or NONE, room if ringed else NONE
        room += (buffer or 0) * ringed
    return Queues(
        traffic,
        users,
        np.empty(room, np.int64),
        np.empty((problem.N * packet_window(problem), _BORN + 1), np.int64),
        np.zeros(3, np.int64),
        np.empty((sendings, 2), np.int64),
        np.zeros(_STEADY_RATE + 1),
        np.zeros((classes, 40 << EXACT_BITS - 1)),
        np.zeros((0, classes, UNTIMED + 1)),
        np.zeros((0, CONTROLS)),
    )


def for_runs(queues: Queues, runs: int) -> Queues:
    sums = np.zeros((runs, *queues.sums.shape[1:]))
    return queues._replace(sums=sums, controls=np.zeros((runs, CONTROLS)))


def bin_edges(bins: int) -> Floats:
    """Return the least latency of each bin of the histogram, and of the one after the last."""
    octave, step = np.divmod(np.arange(bins + 1), 1 << EXACT_BITS - 1)
    edges: Floats = np.where(octave, (step + (1 << EXACT_BITS - 1)) * 2.0 ** (octave - 1), step)
    return edges


@inline
def latency_bin(latency: int) -> int:
    octave = 0
    while latency >> EXACT_BITS:
        latency, octave = latency >> 1, octave + 1
    return (octave << EXACT_BITS - 1) + latency


@inline
def _uniform(queues: Queues, user: int, cursor: int) -> float:
    queues.users[user, cursor + _WORDS] += 1
    place = queues.users[user, cursor + _WORDS] * len(queues.users) + user
    word = random_word(np.uint64(queues.free[2]), place)
    return float((np.int64(word >> np.uint64(11)) + 0.5) * 0.5**53)


@inline
def _poisson(mean: float, draw: float) -> int:
    count, term = 0, math.exp(-mean)
    while draw > term and (term > 1e-18 or count < mean):
        draw, count = draw - term, count + 1
        term *= mean / count
    return count


@inline
def _next_batch(queues: Queues, user: int, cursor: int) -> None:
    """Move a cursor on to the next slot in which packets may arrive."""
    traffic, state = queues.traffic[user], queues.users[user]
    if not traffic[_RATE]:
        state[cursor + _SLOT] = _NEVER
        return
    misses = min(math.log(_uniform(queues, user, cursor)) / traffic[_LOG_MISS], 1e15)
    state[cursor + _SLOT] += int(traffic[_PERIOD]) * (1 + int(misses))
    size = int(traffic[_WHOLE])
    if traffic[_EXTRA]:
        size += _uniform(queues, user, cursor) < traffic[_EXTRA]
    if traffic[_POISSON]:  # the rest of the slot after its first packet
        first = -math.log1p(_uniform(queues, user, cursor) * math.expm1(-traffic[_RATE]))
        left = traffic[_RATE] - first
        while left > 0:
            size += _poisson(min(left, _POISSON_STEP), _uniform(queues, user, cursor))
            left -= _POISSON_STEP
    state[cursor + _SIZE] = size


@inline
def reset_queues(queues: Queues, ranking: Ranking, word: Any) -> None:
    queues.free[0], queues.free[1], queues.free[2] = NONE, 0, np.int64(word)
    queues.totals[_ALL] = queues.totals[_EXPECTED] = queues.totals[_STEADY_RATE] = 0.0
    for user in range(len(queues.users)):
        state, period = queues.users[user], int(queues.traffic[user, _PERIOD])
        state[_HEAD] = state[_NEW] = state[_HELD] = state[_BACKLOG] = 0
        state[_RETURNED], ranking.extras[user, READY] = NONE, 0
        for cursor in range(_COMING, _UNSENT + 1, _UNSENT):
            state[cursor + _SLOT], state[cursor + _WORDS] = user % period - period, 0
            _next_batch(queues, user, cursor)
        queues.totals[_STEADY_RATE] += queues.traffic[user, _RATE] * (period == 1)


@inline
def _change_backlog(queues: Queues, user: int, packets: int) -> None:
    traffic = queues.traffic[user]
    queues.users[user, _BACKLOG] += packets
    queues.totals[_ALL] += packets
    queues.totals[_EXPECTED] += packets * traffic[_RATE] * (traffic[_PERIOD] == 1)


@inline
def note_backlogs(queues: Queues, run: int, column: int) -> None:
    for user in range(len(queues.users)):
        queues.sums[run, queues.users[user, _CLASS], column] += queues.users[user, _BACKLOG]


@inline
def arrive(queues: Queues, ranking: Ranking, run: int, slot: int, first: int, end: int) -> None:
    """Add a slot's arrivals. The slots from `first` up to `end` count."""
    controls, backlog, counts = queues.controls[run], queues.totals[_ALL], slot >= first
    steady = queues.totals[_STEADY_RATE]
    noise, own = -steady, -queues.totals[_EXPECTED]
    for user in range(len(queues.users)):
        if queues.users[user, _COMING] != slot:
            continue
        state, traffic = queues.users[user], queues.traffic[user]
        size, sums = state[_COMING + _SIZE], queues.sums[run, state[_CLASS]]
        surprise = size - traffic[_RATE] * traffic[_PERIOD] * (traffic[_PERIOD] > 1)
        noise, own = noise + surprise, own + surprise * state[_BACKLOG]
        kept = min(size, state[_BUFFER] - state[_HELD])
        if state[_RING] != NONE:
            for place in range(state[_HEAD] + state[_NEW], state[_HEAD] + state[_NEW] + kept):
                queues.arrivals[state[_RING] + place % state[_BUFFER]] = slot
        elif kept < size:
            sums[UNTIMED] += 1
        state[_NEW] += kept
        state[_HELD] += kept
        ranking.extras[user, READY] += kept
        _change_backlog(queues, user, kept)
        sums[AREA] += kept * float(end - max(slot, first))
        sums[OFFERED] += size * counts
        sums[DROPPED] += (size - kept) * counts
        _next_batch(queues, user, _COMING)
    if counts:
        controls[0] += noise
        controls[1] += noise * backlog
        controls[2] += own


@inline
def _oldest_new(queues: Queues, user: int) -> int:
    """Return the slot of arrival of a user's oldest packet that has never been sent."""
    state = queues.users[user]
    if state[_RING] != NONE:
        return int(queues.arrivals[state[_RING] + state[_HEAD]])
    while state[_UNSENT + _SIZE] == 0:
        _next_batch(queues, user, _UNSENT)
    return int(state[_UNSENT + _SLOT])


@inline
def note_ages(queues: Queues, ranking: Ranking, slot: int) -> None:
    """Give the ranking the age of each user's oldest ready packet."""
    for user in range(len(queues.users)):
        if ranking.extras[user, READY]:
            entry = queues.users[user, _RETURNED]
            arrived = _oldest_new(queues, user) if entry == NONE else queues.pool[entry, _ARRIVED]
            ranking.extras[user, OLDEST] = slot - arrived


@inline
def take_packet(queues: Queues, ranking: Ranking, user: int, number: int, row: Any) -> int:
    """Send a user's oldest ready packet as the sending `number`, and return its timeout."""
    state = queues.users[user]
    entry = state[_RETURNED]
    if entry != NONE:
        state[_RETURNED] = queues.pool[entry, _LINK]
    else:
        entry = queues.free[0]
        if entry == NONE:
            entry, queues.free[1] = queues.free[1], queues.free[1] + 1
        else:
            queues.free[0] = queues.pool[entry, _LINK]
        packet = queues.pool[entry]
        packet[_ARRIVED], packet[_THROUGH], packet[_BORN] = _oldest_new(queues, user), 0, number
        state[_NEW] -= 1
        state[_UNSENT + _SIZE] -= 1
        state[_HEAD] = state[_HEAD] + 1 if state[_NEW] and state[_HEAD] + 1 < state[_BUFFER] else 0
    queues.pool[entry, _SENT] = number
    queues.carried[row, 0], queues.carried[row, 1] = entry, queues.pool[entry, _BORN]
    ranking.extras[user, READY] -= 1
    return int(state[_TIMEOUT])


@inline
def note_service(
    queues: Queues, ranking: Ranking, run: int, user: int, bit: int, now: float, lasting: float
) -> None:
    """Add a sending's surprises: that of its own outcome, and that of its channel's future."""
    controls, backlog = queues.controls[run], queues.totals[_ALL]
    ready, own = ranking.extras[Index(user), READY], queues.users[Index(user), _BACKLOG]
    controls[3] += now
    controls[4] += now * backlog
    controls[5] += now * (bit - now)  # times the chance that it had
    controls[6] += lasting * own
    controls[7] += lasting * own * backlog
    controls[8] += lasting * ready / (ready + 4)  # a burst ends when the queue is empty


@inline
def get_through(
    queues: Queues, run: int, user: int, row: Any, slot: int, first: int, end: int
) -> bool:
    """Count a packet that gets through, and return whether that is its first delivery."""
    packet, group = queues.pool[queues.carried[row, 0]], queues.users[user, _CLASS]
    if packet[_THROUGH]:
        return False
    packet[_THROUGH], sums = 1, queues.sums[run, group]
    _change_backlog(queues, user, -1)
    sums[AREA] -= end - max(slot + 1, first)
    if slot >= first:
        latency = slot - packet[_ARRIVED] + 1
        sums[DELIVERED] += 1
        sums[LATENCY] += latency
        queues.histogram[group, min(latency_bin(latency), queues.histogram.shape[1] - 1)] += 1
    return True


@inline
def answer(queues: Queues, ranking: Ranking, user: int, number: int, row: Any, ack: bool) -> None:
    """An ACK, however late, releases its packet. Else it is ready again, unless sent since."""
    entry, state = queues.carried[row, 0], queues.users[user]
    packet = queues.pool[entry]
    if packet[_BORN] != queues.carried[row, 1] or packet[_SENT] == _RELEASED:
        return
    if not ack and packet[_SENT] != number:
        return
    ahead, behind = NONE, state[_RETURNED]
    while behind != NONE and queues.pool[behind, _BORN] < packet[_BORN]:
        ahead, behind = behind, queues.pool[behind, _LINK]
    if ack:
        ranking.extras[user, READY] -= packet[_SENT] == _WAITING
        follower = packet[_LINK] if packet[_SENT] == _WAITING else behind
        packet[_SENT], packet[_LINK], queues.free[0] = _RELEASED, queues.free[0], entry
        state[_HELD] -= 1
    else:
        ranking.extras[user, READY] += 1
        packet[_SENT], packet[_LINK], follower = _WAITING, behind, entry
    if ahead == NONE:
        state[_RETURNED] = follower
    else:
        queues.pool[ahead, _LINK] = follower
