"""Thompson sampling of each user's channel, and the indices that follow from the samples.

Each user is ranked as if its channel were one drawn from its posterior on a grid. A new one is
drawn whenever its evidence has grown by a quarter, and now and then in any case. The grid's clean
channels are numbered first, and the noisy ones follow.

The prior is a Dirichlet process: a user's channel is that of another user with chance 1 - 1/N, and
else any on the grid. So users that are alike learn together, and those that differ part.

Three things follow drift. Evidence fades with time. If a user's latest bits are far likelier under
a new channel than under its posterior, its older evidence is dropped. And a user that has long gone
unserved is probed.

Random numbers are seeded by the feedback itself, so the same history gives the same choices.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats, Ints
from ...compile.jit import inline
from ...model.delay import DelayLaw
from .effort import memory_slots, probe_slots, resample_slots
from .grid import Grid, channel_grid, refined_steady
from .index import (
    CHANNEL_COLUMNS,
    MEMORY,
    STEADY,
    blur_channel,
    describe_channel,
    idle_index,
    noisy_index,
    waiting_index,
)
from .noisy import NOISY_CHANNELS, NoisyGrid, filter_bit, noisy_grid

Counts = NDArray[np.float32]

# Columns of `Learner.beliefs`, after those of the drawn channel. EXCESS is the belief less STEADY,
# and KEPT is MEMORY to the power of the slots since the last packet. OLD and NEW sum the counts.
EXCESS, KEPT, OLD, NEW = range(CHANNEL_COLUMNS, CHANNEL_COLUMNS + 4)
# Columns of `Learner.marks`: the newest bit and its slot, the last draw's slot and result.
BIT, HEARD, DRAWN, CHANNEL = range(4)
# Columns of `Learner.delays`.
_MEAN_DELAY, _PATIENCE = range(2)
NONE = -1

_FIRST_STEADY, _FIRST_MEMORY = 0.5, 0.8
_FEWEST_NEW, _MOST_NEW = 3, 256  # bits that bring on a draw
_CHANGE_ODDS = 1e-3  # the prior odds that a channel has changed between two draws
_PROBE_INDEX = 1e3
_NEGLIGIBLE_LOG, _NEGLIGIBLE_COUNT, _FADED = -30.0, 0.02, 1e-30
_MULTIPLIER, _MODULUS = 48271, 2**31 - 1  # of Lehmer's generator


class Learner(NamedTuple):
    memory_slots: int
    probe_slots: int
    resample_slots: int
    grid: Grid
    noisy: NoisyGrid
    refines: bool  # whether a clean channel may lie between the points of the grid
    delays: Floats
    work: Counts  # two rows over the grid
    indices: Floats
    # The rest is its state.
    beliefs: Floats
    marks: Ints
    old: Counts  # by user and code, the pairs of bits up to the last draw
    new: Counts  # and those since
    sharers: Counts  # by channel of the grid, the users whose last draw it is
    random: Ints
    # By user and noisy channel:
    filtered: Counts  # the belief about the slot of the newest bit
    old_logs: Counts  # the log-likelihood of the bits up to the last draw
    new_likelihood: Floats  # and the likelihood of those since


STATE = Learner._fields[Learner._fields.index("beliefs") :]


def make_learner(delays: Sequence[DelayLaw], K: int, edition: int) -> Learner:
    """Return a learner for users with these delay laws. `reset_learner` makes it ready.

    That of the first edition considers only the points of the clean grid.
    """
    N, grid, noisy = len(delays), channel_grid(), NOISY_CHANNELS if edition > 1 else 0
    codes, channels = len(grid.log_likelihood), len(grid.steady) + noisy
    distinct = {id(law): law for law in delays}
    summaries = {number: _summarise(law) for number, law in distinct.items()}
    return Learner(
        memory_slots=memory_slots(N, K),
        probe_slots=probe_slots(N, K),
        resample_slots=resample_slots(K),
        grid=grid,
        noisy=noisy_grid(noisy),
        refines=edition > 1,
        delays=np.array([summaries[id(law)] for law in delays]),
        work=np.zeros((2, channels), np.float32),
        indices=np.zeros(N),
        beliefs=np.zeros((N, NEW + 1)),
        marks=np.zeros((N, CHANNEL + 1), np.int64),
        old=np.zeros((N, codes), np.float32),
        new=np.zeros((N, codes), np.float32),
        sharers=np.zeros(channels, np.float32),
        random=np.zeros(1, np.int64),
        filtered=np.zeros((N, noisy), np.float32),
        old_logs=np.zeros((N, noisy), np.float32),
        new_likelihood=np.ones((N, noisy)),
    )


def _summarise(law: DelayLaw) -> tuple[float, float]:
    """Return the mean delay of the feedback that arrives, and the delay that 90% of it keeps."""
    arrival = law.arrival(law.reach).sum(axis=0)
    if not arrival.any():
        return 0.0, 0.0
    arrival /= arrival.sum()
    return float(arrival @ np.arange(law.reach)), float(np.searchsorted(arrival.cumsum(), 0.9))


@inline
def reset_learner(learner: Learner) -> None:
    learner.random[0] = 1
    for channel in range(len(learner.sharers)):
        learner.sharers[channel] = 0
    for user in range(len(learner.indices)):
        marks, beliefs = learner.marks[user], learner.beliefs[user]
        marks[BIT], marks[HEARD], marks[DRAWN], marks[CHANNEL] = 0, NONE, 0, NONE
        beliefs[EXCESS] = beliefs[KEPT] = beliefs[OLD] = beliefs[NEW] = 0.0
        _believe(learner, user, _FIRST_STEADY, _FIRST_MEMORY)
        for code in range(learner.old.shape[1]):
            learner.old[user, code] = learner.new[user, code] = 0
        for channel in range(len(learner.noisy.steady)):
            learner.filtered[user, channel] = learner.noisy.steady[channel]
            learner.old_logs[user, channel], learner.new_likelihood[user, channel] = 0, 1


@inline
def _believe(learner: Learner, user: int, steady: float, memory: float) -> None:
    describe_channel(learner.beliefs[user], steady, memory, learner.delays[user, _MEAN_DELAY])


@inline
def _noisy_channel(learner: Learner, user: int) -> int:
    """Return the place of a user's channel among the noisy ones. It is negative for a clean one."""
    return int(learner.marks[user, CHANNEL] - len(learner.grid.steady))


@inline
def _believe_draw(learner: Learner, user: int) -> None:
    grid, noisy, place = learner.grid, learner.noisy, _noisy_channel(learner, user)
    if place >= 0:
        _believe(learner, user, float(noisy.steady[place]), float(noisy.memory[place]))
        blur_channel(learner.beliefs[user], noisy.success_off[place], noisy.contrast[place])
        return
    drawn = learner.marks[user, CHANNEL]
    steady = (
        refined_steady(grid, drawn, learner.old[user]) if learner.refines else grid.steady[drawn]
    )
    _believe(learner, user, steady, grid.memory[drawn])


@inline
def _take_bit(learner: Learner, user: int, sent: int, bit: int) -> None:
    marks, longest = learner.marks[user], len(learner.grid.gap_class) - 1
    gap = longest if marks[HEARD] == NONE else min(sent - marks[HEARD], longest)
    gap_class = learner.grid.gap_class[gap]
    learner.new[user, 4 * gap_class + 2 * marks[BIT] + bit] += 1
    filter_bit(learner.noisy, learner.filtered[user], learner.new_likelihood[user], gap_class, bit)
    learner.beliefs[user, NEW] += 1
    marks[BIT], marks[HEARD] = bit, sent
    learner.random[0] = (learner.random[0] * _MULTIPLIER + 2 * user + bit + 1) % _MODULUS


@inline
def _likelihood(table: Counts, counts: Counts, found: Counts) -> None:
    """Find the likelihood of some counts under each channel, as a share of the highest.

    For the noisy channels, `found` must hold its logarithm already.
    """
    for channel in range(table.shape[1]):
        found[channel] = 0
    for code in range(len(counts)):
        count, row = counts[code], table[code]
        if count > _NEGLIGIBLE_COUNT:
            for channel in range(len(row)):
                found[channel] += count * row[channel]
    top = found[0]
    for channel in range(len(found)):
        top = max(top, found[channel])
    for channel in range(len(found)):
        gap = found[channel] - top
        found[channel] = math.exp(gap) if gap > _NEGLIGIBLE_LOG else 0.0


@inline
def _merge_evidence(learner: Learner, user: int, kept: float) -> None:
    """Make a user's new evidence old, with the share `kept` of the old."""
    old, new, beliefs = learner.old[user], learner.new[user], learner.beliefs[user]
    for code in range(len(old)):
        faded = kept * old[code]
        old[code], new[code] = (faded if faded > _FADED else 0.0) + new[code], 0
    beliefs[OLD], beliefs[NEW] = kept * beliefs[OLD] + beliefs[NEW], 0.0
    logs, likelihood = learner.old_logs[user], learner.new_likelihood[user]
    for place in range(len(logs)):
        logs[place], likelihood[place] = kept * logs[place] + math.log(likelihood[place]), 1


@inline
def _draw_channel(learner: Learner, user: int, slot: int) -> None:
    """Add a user's new evidence to the old, or replace it, and draw from the posterior."""
    marks, grid = learner.marks[user], learner.grid
    old, new, channels = learner.old[user], learner.new[user], len(learner.sharers)
    before, since = learner.work[0], learner.work[1]
    if marks[CHANNEL] != NONE:
        learner.sharers[marks[CHANNEL]] -= 1
    old_logs, new_likelihood = learner.old_logs[user], learner.new_likelihood[user]
    for place in range(len(old_logs)):
        before[len(grid.steady) + place] = old_logs[place]
        since[len(grid.steady) + place] = math.log(new_likelihood[place])
    _likelihood(grid.log_likelihood, old, before)
    _likelihood(grid.log_likelihood, new, since)
    old_total = same_total = new_total = changed_total = 0.0
    for channel in range(channels):
        prior = learner.sharers[channel] + 1 / channels
        old_total += prior * before[channel]
        same_total += prior * before[channel] * since[channel]
        new_total += since[channel] / channels
        changed_total += prior * since[channel]
    changed = same_total / old_total < _CHANGE_ODDS * new_total
    learner.random[0] = (learner.random[0] * _MULTIPLIER + 1) % _MODULUS
    left, drawn = learner.random[0] / _MODULUS * (changed_total if changed else same_total), NONE
    while left >= 0 and drawn < channels - 1:
        drawn += 1
        weight = (learner.sharers[drawn] + 1 / channels) * since[drawn]
        left -= weight if changed else weight * before[drawn]
    kept = 0.0 if changed else math.exp((marks[DRAWN] - slot) / learner.memory_slots)
    _merge_evidence(learner, user, kept)
    marks[DRAWN], marks[CHANNEL] = slot, drawn
    learner.sharers[drawn] += 1
    _believe_draw(learner, user)


@inline
def _power(memory: float, slots: int) -> float:
    power = 1.0
    while slots and abs(power) > _FADED:
        power, memory, slots = power * (memory if slots & 1 else 1.0), memory * memory, slots >> 1
    return power


@inline
def _index(learner: Learner, user: int, slot: int, last_served: int) -> float:
    beliefs, heard = learner.beliefs[user], learner.marks[user, HEARD]
    belief = beliefs[STEADY] + beliefs[EXCESS]
    if slot - last_served > learner.probe_slots:
        return _PROBE_INDEX
    waiting = last_served > heard and slot - last_served <= learner.delays[user, _PATIENCE]
    noisy, place = learner.noisy, _noisy_channel(learner, user)
    if place >= 0:
        index = noisy_index(beliefs, belief, waiting)
        return float(noisy.success_off[place] + noisy.contrast[place] * index)
    if waiting:
        return waiting_index(beliefs, belief, slot - heard, beliefs[KEPT])
    return idle_index(beliefs, belief, slot - heard)


@inline
def learn(learner: Learner, slot: int, heard: Ints, bits: Ints, last_served: Ints) -> None:
    """Take in the station's records, and fill `indices`. Call it at the start of every slot.

    The arrays hold the slot of each user's newest heard packet, that packet's bit, and the slot in
    which the user was last served. A slot is `NONE` where there has been none.
    """
    N, turn = len(learner.indices), NONE
    if slot and slot % learner.resample_slots == 0:
        turn = slot // learner.resample_slots % N
    for user in range(N):
        beliefs, marks = learner.beliefs[user], learner.marks[user]
        news = heard[user] > marks[HEARD]
        if news:
            _take_bit(learner, user, heard[user], bits[user])
        if user == turn or (
            news and beliefs[NEW] >= min(_FEWEST_NEW + beliefs[OLD] / 4, _MOST_NEW)
        ):
            _draw_channel(learner, user, slot)
            beliefs[KEPT], news = _power(beliefs[MEMORY], slot - 1 - last_served[user]), True
        memory = beliefs[MEMORY]
        if news and marks[HEARD] != NONE:
            place = _noisy_channel(learner, user)
            then = learner.filtered[user, place] if place >= 0 else marks[BIT]
            beliefs[EXCESS] = (then - beliefs[STEADY]) * _power(memory, slot - marks[HEARD])
        else:
            beliefs[EXCESS] *= memory if abs(beliefs[EXCESS]) > _FADED else 0.0
        kept = 1.0 if last_served[user] == slot - 1 else beliefs[KEPT]
        beliefs[KEPT] = kept * memory if abs(kept) > _FADED else 0.0
        learner.indices[user] = _index(learner, user, slot, last_served[user])
