"""Identical channels, each drawn only when served, by the k-step transition since its last draw."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....arrays import Floats, Index, Ints
from ....compile.branchless import pick
from ....compile.jit import inline
from ....model.channels.on_off import steady_state
from ....model.delay import NEGLIGIBLE
from ....model.problem import Problem
from ....station.draws import uniform

_MOST_POWERS = 1 << 16


class Channels(NamedTuple):
    steady: float
    memory: float
    powers: Floats  # of the memory; the last is 0 if later ones are negligible
    excess_of_bit: Floats  # turning a bit into a float compiles to an unpredictable branch
    first_excess: Floats  # by user, in the order of `first_order`
    excess: Floats  # each channel's last drawn bit, less the steady state
    drawn: Ints  # and the slot of that draw


def first_order(problem: Problem, slots: int) -> Ints:
    """Return the users that a run has time to reach, by falling start."""
    if problem.start is None:
        return np.arange(min(problem.N, slots))
    return np.argsort(-np.array(problem.start), kind="stable")[:slots]


def make_channels(problem: Problem, order: Ints, count: int) -> Channels:
    p, r = problem.p.item(), problem.r.item()
    steady = float(steady_state(p, r))
    start = np.full(len(order), steady) if problem.start is None else np.take(problem.start, order)
    powers = np.full(int(min(_fading_slots(p - r) + 1, _MOST_POWERS)) + 1, p - r)
    powers[0], powers[-1] = 1, powers[-1] * (not is_tabulated(problem))
    return Channels(
        steady,
        p - r,
        np.cumprod(powers, dtype=np.float64),
        np.array([0 - steady, 1 - steady]),
        start - steady,
        np.empty(count),
        np.empty(count, np.int64),
    )


def _fading_slots(memory: float) -> float:
    return math.log(NEGLIGIBLE, max(abs(memory), NEGLIGIBLE)) if abs(memory) < 1 else math.inf


def is_tabulated(problem: Problem) -> bool:
    """Whether `tabulated_memory` holds for any gap between two draws."""
    return _fading_slots(problem.p.item() - problem.r.item()) < _MOST_POWERS - 1


@inline
def tabulated_memory(channels: Channels, channel: Any, slot: int) -> float:
    """Return (p - r)^k, for the k slots since a channel's last draw."""
    gap, last = slot - channels.drawn[channel], len(channels.powers) - 1
    return float(channels.powers[Index(pick(gap < last, gap, last))])


@inline
def any_memory(channels: Channels, channel: Any, slot: int) -> float:
    gap, last = slot - channels.drawn[channel], len(channels.powers) - 1
    if last == _MOST_POWERS and gap >= last:
        return float(channels.memory ** float(gap))
    return tabulated_memory(channels, channel, slot)


@inline
def draw(channels: Channels, channel: Any, slot: int, kept: float, word: Any) -> tuple[int, float]:
    """Return a channel's state and the chance that it had of being ON."""
    chance = channels.steady + channels.excess[channel] * kept
    bit = int(uniform(word) < chance)
    channels.excess[channel], channels.drawn[channel] = channels.excess_of_bit[Index(bit)], slot
    return bit, chance


@inline
def surprise(channels: Channels, bit: int, chance: float) -> float:
    return float(channels.excess_of_bit[Index(bit)] + channels.steady - chance)
