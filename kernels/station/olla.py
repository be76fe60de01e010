"""Outer-loop link adaptation, as base stations run it.

A user's estimate of its SNR is the last that it reported, or at first the mean of its states', less
an offset. It takes the highest rate whose chance of failing there is at most the target, or else
the lowest. A NACK adds a step to the offset, and an ACK takes off so much that the two balance at
the target.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..compile.jit import inline
from ..compile.rows import Table, table
from ..model.channels.chain import snr_levels
from ..model.channels.rayleigh import STEEPNESS
from ..model.problem import Problem
from ..policies.policy import Policy
from .chain import Chains

_LARGEST_OFFSET = 20.0  # dB


class Loop:
    first_snr: float
    snr: float
    reported: int  # the slot of that SNR
    offset: float


class Olla(NamedTuple):
    used: bool
    up: float
    down: float
    margin: float  # by how much an SNR must exceed a rate's threshold to meet the target
    snr: Floats  # by chain and state
    thresholds: Floats  # by chain and rate
    loops: Table[Loop]  # by user


def make_olla(believed: Problem, policy: Policy, chains: Chains) -> Olla:
    snr, thresholds = np.zeros(chains.success.shape[:2]), np.zeros(chains.rates.shape)
    loops, used = table(Loop, believed.N), "olla_rate" in policy.reads
    if not used:
        return Olla(False, 0.0, 0.0, 0.0, snr, thresholds, loops)
    for place, chain in enumerate(dict.fromkeys(believed.user_chains())):
        levels = snr_levels(chain)
        assert levels is not None
        snr[place, : chain.states], thresholds[place, : len(chain.rates)] = levels
        loops["first_snr"][chains.of_user == place] = chain.steady @ levels[0]
    step, target = (float(dict(policy.parameters)[name]) for name in ("step", "target"))
    odds = target / (1 - target)
    return Olla(True, step, step * odds, -math.log(odds) / STEEPNESS, snr, thresholds, loops)


@inline
def reset_olla(olla: Olla) -> None:
    for user in range(len(olla.loops)):
        loop = olla.loops[user]
        loop.snr, loop.reported, loop.offset = loop.first_snr, -1, 0.0


@inline
def olla_rate(olla: Olla, chains: Chains, user: int) -> tuple[float, int]:
    """Return the chance of success that the loop expects of a user, and the rate for it."""
    chain, estimate = chains.of_user[user], olla.loops[user].snr - olla.loops[user].offset
    rate = chains.rate_counts[chain] - 1
    while rate and estimate - olla.thresholds[chain, rate] < olla.margin:
        rate -= 1
    return 1 / (1 + math.exp(STEEPNESS * (olla.thresholds[chain, rate] - estimate))), int(rate)


@inline
def olla_hears(olla: Olla, user: int, ack: int) -> None:
    loop = olla.loops[user]
    offset = loop.offset - olla.down if ack else loop.offset + olla.up
    loop.offset = min(max(offset, -_LARGEST_OFFSET), _LARGEST_OFFSET)


@inline
def olla_hears_report(olla: Olla, chains: Chains, user: int, slot: int, state: int) -> None:
    loop = olla.loops[user]
    if slot > loop.reported:
        loop.snr, loop.reported = olla.snr[chains.of_user[user], state], slot
