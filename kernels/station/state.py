"""All that a station holds. `building.py` makes it, and the other modules change it.

A slot has two halves. `choose` decides, and `send` and `end_slot` record the packets. Feedback and
reports are then heard, in any order, until the next choice.

A packet's number is its slot, shifted up, plus its place among the slot's K packets.

A part that is None is left out of the compiled code, so the usual cell compiles quickly.
"""

from typing import NamedTuple

from ..arrays import Floats, Index, Ints, Mask
from ..compile.jit import inline
from ..compile.rows import Table
from ..policies.factors import Factors
from ..policies.learning.learner import Learner
from ..policies.ranking.worths import Ranking
from .age_index import AgeIndex
from .calendar import Calendar
from .chain_filter import ChainFilter
from .history import History
from .memory import Powers
from .olla import Olla
from .rate_index import RateIndex

NEVER = 1 << 62
OUTSIDE = -1  # the rule of a station that keeps the records for a scheduler in Python


class Clock:
    slot: int  # the next that is to be decided
    eligible: int  # how many users can be served
    turn: int  # the user after the last one served
    review: int  # the slot in which the ceilings on chains end
    draws: int  # how many random numbers it has used
    seed: int
    rate_scale: float  # a user's mean rate is its `rate_sum` times this, so all decay at once
    failed: bool  # whether a score has


class User:
    # What never changes
    first_origin: int
    ack_origin: int
    first_phase: int  # its first row of `Station.patience`
    phases: int
    window: int
    timeout: int  # after which a packet no longer holds a place in the window, or NONE
    report_period: int  # or 0
    lifetime: float  # the deadline less the transit time
    # Its packets
    last_packet: int
    sendings: int  # bit a says that it was served a slots before that packet
    last_ack: int  # the slot of the newest packet that was acknowledged
    awaiting: int  # the packets that hold a place in its window
    oldest: int  # the slot in which the oldest ready packet arrived
    rate_sum: float
    factor: float  # what its score is multiplied by
    # What the last look at it found
    rate: int
    expected: float  # on a chain, its weighted expected reward
    rests: bool


class Packet:
    number: int
    user: int
    rate: int
    rate_value: float
    load: float  # what it earns if it gets through
    waited: int
    answer: int  # 1, 0, or NONE while it is unheard
    awaited: int  # the last slot in which its feedback counts as in flight, or NONE for never
    previous: int  # the same user's last packet
    skip: int  # and its newest in an earlier block of slots
    counted: bool  # whether it is in its user's `in_flight`
    holds: bool  # whether it holds a place in the window


class Needs(NamedTuple):
    """What the policy asks of the station."""

    rule: int
    spread: bool
    by_score: bool  # whether anything comes before the belief
    listens: bool  # whether feedback changes the beliefs
    filters: bool  # whether older evidence counts too, on two states
    on_chains: bool
    counts: bool  # the packets in flight
    patterns: bool  # their ages, for an index table
    averages: bool  # the mean rates
    reads_queue: bool
    reads_records: bool


class Lines(NamedTuple):
    """See `lines.py`. Each line is a circle of users through a node, numbered after them."""

    used: bool
    until_ack: bool  # whether they hold a fair policy's users that have had none
    tied: bool  # whether deficits are needed
    first_order: Ints
    active: Ints  # the last entry is their number
    is_best: Mask  # scratch, by user
    ceiling: Floats
    line: Ints  # each user's node
    line_ceiling: Floats
    tie_end: Ints  # the first line with a lower ceiling
    first_deficit: Floats  # by line, a lower bound, traced back to slot 0
    deficit_rate: Floats
    after: Ints  # NONE for an active user
    before: Ints


class Search(NamedTuple):
    """See `search.py`."""

    listed: Ints  # scratch, as the next two are
    heights: Floats
    stack: Ints
    shuffled: Ints  # for the policy `random`
    tree: Floats  # its second half has the users' ceilings
    branches: bool  # whether the first half is kept up to date
    bounded: bool  # whether users have ceilings
    in_blocks: bool  # whether they are those of a chain
    steady: Floats  # by user, its worth in the steady state; inf where that is no ceiling


class Radio(NamedTuple):
    """What a station needs for chains of more states or rates, and for ages."""

    known: ChainFilter
    blind: bool  # whether its beliefs stay at the steady state
    flights: Ints  # by user and rate, the packets in flight
    olla: Olla
    rate_index: RateIndex
    age_index: AgeIndex


class Station(NamedTuple):
    needs: Needs
    clock: Clock
    users: Table[User]
    ranking: Ranking  # with the view, the row of a score's inputs for each user
    sendable: Ints  # by user, its packets ready, or 0 while its window is full
    heard: Ints  # the newest slot that each user has been heard from
    bit: Ints  # and what was heard
    last_served: Ints
    chosen: Ints  # the K best, best first
    scores: Floats
    shift: int
    memory: int  # the slots for which a packet is kept
    packets: Table[Packet]  # a ring
    patience: Ints  # by phase of a law, the age at which feedback is given up, or NONE
    powers: Powers
    factors: Factors
    lines: Lines | None
    search: Search | None
    calendar: Calendar | None  # when packets stop counting as in flight, or free their window
    history: History | None
    learner: Learner | None
    radio: Radio | None


@inline
def ring_row(station: Station, number: int) -> Index:
    return Index(number & len(station.packets) - 1)
