"""What happens to a state in one slot: a packet is sent, feedback arrives, and all grows older."""

from ....arrays import Ints
from ....compile.jit import inline
from ....model.user_classes import NACK
from . import codes
from .codes import (
    ANYONE,
    FLIGHT_MASK,
    MAY_ARRIVE,
    MAY_WAIT,
    ORIGIN_SHIFT,
    PHASE_MASK,
    POOL_ABOVE,
    QUEUE_HEAD,
    RECYCLE,
    STAGE_SHIFT,
    Rules,
)

pack, unpack = inline(codes.pack), inline(codes.unpack)

_FAR = 1 << 20  # beyond any age or origin


@inline
def belief_index(rules: Rules, user: int, slots_ago: int) -> int:
    """Return where the table of beliefs has a user's chance of being ON some slots ago."""
    origin, age, _ = unpack(user)
    if age >= rules.cap:
        origin += len(rules.ack_origin)
    return origin * rules.span + max(age - slots_ago, 0)


@inline
def send(rules: Rules, row: Ints, place: int) -> None:
    """Serve the user at a place. Under `spread` it moves behind the users that it may tie with."""
    user = row[place]
    while rules.spread and place + 1 < len(row):
        if rules.serve == QUEUE_HEAD and row[place + 1] >> ORIGIN_SHIFT != user >> ORIGIN_SHIFT:
            break
        row[place] = row[place + 1]
        place += 1
    row[place] = user | 1
    row[0] |= rules.ages << STAGE_SHIFT


@inline
def oldest_undecided(rules: Rules, row: Ints) -> tuple[int, int]:
    """Return the place and the age of the oldest feedback that may yet arrive in this slot.

    The place is 0 if there is none.
    """
    age = row[0] >> STAGE_SHIFT
    undecided = rules.windows[row[0] & PHASE_MASK, MAY_ARRIVE] & ((1 << age) - 1)
    owner, oldest = 0, 0
    for place in range(1, len(row)):
        if row[place] & undecided > oldest:
            owner, oldest = place, row[place] & undecided
    while age > 0 and oldest >> age == 0:
        age -= 1
    return owner, age


@inline
def settle(rules: Rules, row: Ints, place: int, age: int, outcome: int) -> None:
    """Let one feedback be an ACK, a NACK or still missing. An arrival outdates older feedback."""
    phase = row[0] & PHASE_MASK
    origin, _, flight = unpack(row[place])
    if outcome <= NACK:
        row[place] = pack(rules.ack_origin[origin] + outcome, age, flight & ((1 << age) - 1))
    else:
        row[place] &= rules.windows[phase, MAY_WAIT] | ~(1 << age)
    row[0] = phase | age << STAGE_SHIFT


@inline
def sort_users(row: Ints) -> None:
    """Give all orders of interchangeable users one row."""
    for place in range(2, len(row)):
        user = row[place]
        while place > 1 and row[place - 1] < user:
            row[place] = row[place - 1]
            place -= 1
        row[place] = user


@inline
def queue_rank(rules: Rules, user: int) -> int:
    """The paper's queue: the newest ACK, then unheard users by start, then the oldest NACK."""
    origin, age, _ = unpack(user)
    rank = _FAR - age if origin == NACK else age - _FAR
    if origin >= rules.unheard_from:
        rank = origin
    return -rank if rules.alternating and age & 1 else rank


@inline
def _sort_queue(rules: Rules, row: Ints) -> None:
    for place in range(2, len(row)):
        user = row[place]
        while place > 1 and queue_rank(rules, row[place - 1]) > queue_rank(rules, user):
            row[place] = row[place - 1]
            place -= 1
        row[place] = user


@inline
def _release_to_pool(rules: Rules, row: Ints) -> None:
    """Stop tracking idle users that are stale, that are NACKed while p > r, or that are too many.

    Every free place holds the pool. Two stay free, so that one is left when the pool is served.
    """
    pool, pool_age, free = len(rules.ack_origin) - 1, _FAR, 0
    while True:
        leaver, leaver_age, must_go = 0, -1, False
        for place in range(1, len(row)):
            origin, age, flight = unpack(row[place])
            if row[place] < 0 or flight:
                continue
            must_go = (
                origin == pool or age >= rules.cap or (origin == NACK and not rules.alternating)
            )
            if must_go or age > leaver_age:
                leaver, leaver_age = place, age
            if must_go:
                break
        if free >= 2 and not must_go:
            break
        origin = row[leaver] >> ORIGIN_SHIFT
        if origin == pool or (
            rules.release == POOL_ABOVE and (origin != NACK or rules.alternating)
        ):
            pool_age = min(pool_age, leaver_age)
        row[leaver] = -1
        free += 1
    for place in range(1, len(row)):
        if row[place] < 0:
            row[place] = pack(pool, pool_age, 0)


@inline
def end_slot(rules: Rules, row: Ints) -> None:
    """Age everything by a slot, and bring the row into its standard order."""
    phase = row[0] & PHASE_MASK
    row[0] = phase + 1 if phase + 1 < len(rules.windows) else 0
    for place in range(1, len(row)):
        origin, age, flight = unpack(row[place])
        if origin < rules.ageless_from:
            age = age + 1 if age < rules.cap + rules.alternating else rules.cap
        row[place] = pack(origin, age, (flight & rules.windows[phase, MAY_WAIT]) << 1)
    if rules.serve == QUEUE_HEAD:
        _sort_queue(rules, row)
    if rules.release == RECYCLE:
        for place in range(len(row) - 1, 0, -1):
            if row[place] >> ORIGIN_SHIFT == NACK and row[place] & FLIGHT_MASK == 0:
                row[place] = pack(rules.unheard_from, 0, 0)
    elif rules.release >= POOL_ABOVE:
        _release_to_pool(rules, row)
    if rules.serve == ANYONE:
        sort_users(row)
