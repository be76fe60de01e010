"""All that the world holds: the truth of which a station sees only the feedback.

`simulator.py` makes it, and the other modules change it. As in a station, a part that is None is
left out of the compiled code.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Ints
from ..compile.rows import Table
from ..station.calendar import Calendar
from ..station.chain import Chains
from ..station.memory import Powers
from .laws import Laws

UNOBSERVED = -1  # in a trace


class Run:
    """The run that is under way. The slots from `first` up to `end` count."""

    seed: int  # of all runs of a tally
    number: int
    group: int  # of the histogram of latencies
    spare: int  # the place of the next spare word, counted down from 0
    slot: int
    first: int
    end: int
    worth: float  # what the present slot counts for: its discount, or 0
    begun: bool
    asking: bool  # whether the slot has had its arrivals, and waits for a choice from outside
    luck: float  # the least of the slot's quantiles of the delay
    blind: int  # the slot's packets of which a trace says nothing
    unobserved: float  # the counted slots that were so
    pending: int  # the counted packets that are neither delivered nor lost
    stock: float  # about the sum of the beliefs' excesses over their steady states


class Channel:
    """A user."""

    user_class: int
    kind: int  # its class, or one of a few groups of them, for the controls
    weight: float
    steady: float
    success_off: float
    contrast: float  # the best state's reward less the worst's
    turnover: float  # 1 / the slots for which it remembers
    impact: float  # the weight of its surprises
    quality: float  # its weighted reward in the steady state
    first_excess: float
    excess: float  # the state last drawn, less the steady state
    drawn: int  # the slot of that draw
    timeout: int  # or NONE
    awaiting: int  # its sendings whose feedback or timeout has not come


class Sending:
    """The truth about the packet in the same row of the station's ring."""

    bit: int
    earned: float
    packets: int  # how many of a queue it carries
    open: bool  # whether neither its feedback nor its timeout has come


class Path:
    key: int  # of the words for its packets and reports
    jump_key: int
    jumps: int
    state: int
    until: int  # the first slot of the next state
    seen: int  # the slot that its row of `Paths.forecast` is about


class Paths(NamedTuple):
    """See `channels.py`. With a `trace`, the states are its levels."""

    used: bool
    chains: Chains
    success: Floats  # by chain, state and rate
    log_stay: Floats  # by chain and state
    moves: Floats  # and the cumulative chances of the state that it leaves for
    values: Floats  # and its best expected reward
    trace: NDArray[np.int16]  # by slot and user; empty unless the channels are measured
    reported: NDArray[np.int16]  # likewise, the state that a report names
    rows: Table[Path]
    forecast: Floats  # by user, the chances of its states, given the last that was seen


class Reports(NamedTuple):
    """See `reports.py`. An event is a row of `states` times N, plus a user."""

    used: bool
    genie: bool
    of_outcomes: bool  # whether the genie of a noisy trace hears of all outcomes up to a slot
    due: Ints  # by user, the next slot that it reports
    told: Ints  # by user, the newest outcome that the genie has heard of
    states: NDArray[np.int16]  # a ring over the slots, by user
    calendar: Calendar


class Age:
    transit: int
    stamp: int  # the slot from which the age is counted
    summed: int  # the first slot whose age has not been added up


class Ages(NamedTuple):
    used: bool
    rows: Table[Age]


class Cursor:
    """A batch of arrivals."""

    slot: int
    packets: int
    words: int  # drawn so far


class Traffic:
    """A batch may come every `period` slots. It has `whole` packets, and perhaps one more."""

    rate: float
    period: int
    log_miss: float  # the logarithm of the chance that it does not come
    whole: int
    extra: float  # the chance of one more
    poisson: bool
    key: int


class Arrivals(NamedTuple):
    """See `arrivals.py`."""

    traffic: Table[Traffic]
    coming: Table[Cursor]  # by user, its next batch
    unsent: Table[Cursor]  # and the batch of its oldest packet that has never been sent
    wheel: Calendar  # of the users, by the slot of their next batch


class Queue:
    buffer: int
    attempts: int
    lifetime: int  # the deadline less the transit time
    transit: int
    expires: bool
    keeps_newest: bool
    ring: int  # where its slots of arrival start in `Queues.arrived`, or NONE
    ring_size: int
    head: int
    new: int  # the packets that have never been sent
    ready: int  # those, and the ones that are to be sent again
    held: int  # those, and the ones in flight
    backlog: int  # the packets that are neither delivered nor lost
    returned: int  # the oldest of those to be sent again, in the pool
    newest: int  # the slot of the last arrival that was kept
    expiry: int  # the slot in which the oldest ready packet expires


class Pooled:
    """A packet, from its first sending until it is released."""

    arrived: int
    born: int  # its place in the order of first sendings
    sent: int  # the number of its latest sending while that is in flight
    failures: int
    link: int
    through: bool


class Totals:
    free: int  # the first free entry of the pool
    unused: int  # the first that was never used
    born: int
    expiry: int  # no packet expires sooner
    backlog: float
    steady_rate: float  # of the arrivals that have no period
    expected: float  # the sum over those users of rate times backlog


class Queues(NamedTuple):
    """See `queues.py`."""

    arrivals: Arrivals
    rows: Table[Queue]
    arrived: Ints
    pool: Table[Pooled]
    carried: Ints  # by sending and packet: its entry in the pool, and that entry's `born`
    totals: Totals


class Outside(NamedTuple):
    """What passes between the world and a scheduler in Python, in each slot."""

    used: bool
    counts: Ints  # how many users it chose, and how many rows of `feedback` and `reports` it has
    rates: Ints  # of the users in the station's `chosen`
    oldest: Ints  # by user, the age of its oldest ready packet; empty if that is not wanted
    feedback: Ints  # rows of user, slot and bit, newest first
    reports: Ints  # rows of user, slot and state
    earned: Floats  # the slot's weighted reward, and that of the ACKs that came in it


class World(NamedTuple):
    by_belief: bool  # whether a sending is credited with the station's belief
    plain_controls: bool  # whether it has neither that nor queues
    pauses: bool  # whether `play` returns after each run
    noisy: bool
    discount: float
    cost: float
    fading: float  # of the stock
    age_control: int  # the column of the first control for ages
    run: Run
    channels: Table[Channel]
    sendings: Table[Sending]
    calendar: Calendar  # of their feedback and timeouts
    laws: Laws
    powers: Powers
    paths: Paths | None
    reports: Reports | None
    ages: Ages | None
    outside: Outside | None
    queues: Queues | None
