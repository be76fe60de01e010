"""One user on a chain, with time in steps of one round trip.

In a step the user rests, or is sent a packet whose bit is heard at the step's end. If it is worth
the price, it is served in the step's other slots too. A report tells the state, at random times.

A *move* is a rest of some steps, one packet at some rate, or a burst: every slot at one rate, for
some steps or until a NACK. Long moves let a plan count time, which few beliefs could not.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.linalg import matrix_power

from ...arrays import Floats, Ints
from ...model.channels.chain import MarkovChannel
from ...model.delay import DelayLaw

REWARD, WORK = range(2)  # the last axis of gains and values

_SLOWEST = 1 - 1e-5  # the memory per slot that stands for a frozen or periodic chain
_HORIZON = 8  # memories, beyond which a plan is discounted; news is worth nothing by then
_LENGTH_RATIO, _MOST_LENGTHS = 4, 7
_DELAY_BINS = 64


class Steps(NamedTuple):
    chain: MarkovChannel
    transitions: Floats  # of one step
    round_trip: float  # in slots
    fading: float  # the share of what is known of the rewards that a slot leaves
    slots: float  # of a step, in which news is still good and the window lets the user be served
    open_share: float  # of all slots, in which the window does
    report_rate: float  # per slot
    memory: float  # in steps, of news that fades or is outdated by a report
    discount: float  # per step

    @property
    def rewards(self) -> Floats:
        """The expected reward by state and rate."""
        return self.chain.success * self.chain.rates

    @property
    def lengths(self) -> list[int]:
        """Of rests and bursts, in steps."""
        count = min(1 + int(math.log(self.memory, _LENGTH_RATIO)), _MOST_LENGTHS)
        return [_LENGTH_RATIO**power for power in range(count)]


class Moves(NamedTuple):
    """By move and state. The rests come first, then the packets, then the bursts by rate."""

    gains: Floats  # the discounted reward and work
    onward: Floats  # the discounted chance of each state after an ACK, a NACK and a report


def make_steps(
    chain: MarkovChannel, law: DelayLaw, period: int | None, window: int | None, discount: float
) -> Steps:
    trips, chances = _round_trips(law)
    round_trip = float(chances @ trips)
    transitions = np.tensordot(chances, [matrix_power(chain.transitions, x) for x in trips], 1)
    fading = _fading(chain, transitions, round_trip)
    # The wait for the next report then has the mean that it has under the true period.
    report_rate = 2 / (period + 1) if period else 0.0
    kept = fading * (1 - report_rate) * discount
    good_slots = (1 - kept**round_trip) / (1 - kept)
    slots, memory = min(good_slots, window or math.inf), 1 / (1 - kept**round_trip)
    return Steps(
        chain=chain,
        transitions=transitions,
        round_trip=round_trip,
        fading=fading,
        slots=slots,
        open_share=min((window or math.inf) / round_trip, 1),
        report_rate=report_rate,
        memory=memory,
        discount=(1 - 1 / (_HORIZON * memory)) * discount**round_trip,
    )


def _round_trips(law: DelayLaw) -> tuple[Ints, Floats]:
    """Return the slots from a packet to the use of its feedback, in bins, and their chances."""
    arrival, trips = law.arrival(law.reach).sum(axis=0), np.arange(1, law.reach + 1)
    bins = (_DELAY_BINS * np.log(trips) / math.log(law.reach + 1)).astype(np.int64)
    chances, totals = np.bincount(bins, arrival), np.bincount(bins, arrival * trips)
    used = chances > 0
    return np.rint(totals[used] / chances[used]).astype(np.int64), chances[used] / chances.sum()


def _fading(chain: MarkovChannel, transitions: Floats, round_trip: float) -> float:
    """Compare the spread of the expected rewards, given the state one and two steps before."""
    rewards = chain.success * chain.rates
    after_one = transitions @ (rewards - chain.steady @ rewards)
    one, two = ((chain.steady @ x**2).sum() for x in (after_one, transitions @ after_one))
    return min(float(two / one) ** (0.5 / round_trip), _SLOWEST) if one > 1e-20 else 0.0


def make_moves(steps: Steps) -> Moves:
    states, rates = steps.chain.success.shape
    packets = [
        (steps.chain.success[:, rate], np.column_stack([steps.rewards[:, rate], np.ones(states)]))
        for rate in range(rates)
    ]
    moves = [_move(steps, np.ones(states), np.zeros((states, 2)), n) for n in steps.lengths]
    moves += [_move(steps, success, gain, 1) for success, gain in packets]
    moves += [
        _move(steps, success, steps.slots * gain, n)
        for success, gain in packets
        for n in steps.lengths
    ]
    return Moves(*map(np.array, zip(*moves, strict=True)))


def _move(steps: Steps, success: Floats, gain: Floats, length: int) -> tuple[Floats, Floats]:
    """Repeat a step until a NACK or a report, at most `length` times, which is a power of two."""
    unreported = (1 - steps.report_rate) ** steps.round_trip
    passed = steps.discount * unreported * steps.transitions
    visits, acked = np.eye(len(success)), success[:, None] * passed
    for _ in range(length.bit_length() - 1):
        visits, acked = visits + acked @ visits, acked @ acked
    nacked = visits @ ((1 - success[:, None]) * passed)
    reported = steps.discount * (1 - unreported) * visits
    return visits @ gain, np.stack([acked, nacked, reported], axis=1)
