"""The index of a user on a chain, and the rate that goes with it.

A rate's index is its expected reward plus a premium for its bit (`policies/index/premiums.py`). The
premium shrinks with each packet in flight that will tell much the same.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Index, Ints
from ..compile.jit import inline
from ..model.problem import Problem
from ..policies.policy import Policy
from .chain import times
from .chain_filter import ChainFilter

_CERTAIN = 1e-3  # a bit that is this sure tells nothing
# With arrivals, half of a premium counts at this many packets ready.
# `benchmarks/fitting.py` tries it a step up and a step down.
_BACKLOG = 8.0


class RateIndex(NamedTuple):
    """The tables are those of `Premiums`, with a first axis over the classes."""

    used: bool
    backlog: float
    of_user: Ints
    periods: Ints  # of reports, or 1
    plans: Floats
    overlap: Floats
    by_phase: Floats
    acked: Floats  # scratch by state
    values: Floats  # and by plan: without a bit, and after an ACK


def make_rate_index(believed: Problem, policy: Policy) -> RateIndex:
    if not (believed.chains and policy.uses_table(noisy=True)):
        none, no_rows = np.zeros(0, np.int64), np.zeros((0, 0))
        tables = no_rows[None], no_rows[None], no_rows
        return RateIndex(False, 0.0, none, none, *tables, np.zeros(0), no_rows)
    from ..policies.index.premiums import cell_premiums  # which imports much of SciPy

    premiums, of_user = cell_premiums(believed, policy)
    plans = _stacked([x.plans for x in premiums])
    periods = believed.report_periods or (None,) * believed.N
    return RateIndex(
        used=True,
        backlog=_BACKLOG,
        of_user=np.array(of_user, np.int64),
        periods=np.array([period or 1 for period in periods], np.int64),
        plans=plans,
        overlap=_stacked([x.overlap for x in premiums]),
        by_phase=_stacked([x.by_phase for x in premiums]),
        acked=np.zeros(plans.shape[1]),
        values=np.zeros((2, plans.shape[2])),
    )


def _stacked(tables: list[Floats]) -> Floats:
    """Pad the tables with zeros to one shape."""
    shape = np.max([x.shape for x in tables], axis=0)
    return np.array([np.pad(x, [(0, more) for more in shape - x.shape]) for x in tables])


@inline
def best_rate(rates: Floats, chances: Floats, count: int, most: float) -> tuple[float, int]:
    """Return the best expected reward and its rate, of equal ones the lowest.

    No rate earns more than `most`, the packets that are ready.
    """
    best, chosen = min(rates[0], most) * chances[0], 0
    for rate in range(1, count):
        reward = min(rates[Index(rate)], most) * chances[Index(rate)]
        better = reward > best * (1 + 1e-12)
        best, chosen = reward if better else best, chosen + better * (rate - chosen)
    return float(best), chosen


@inline
def _premium(index: RateIndex, known: ChainFilter, user: int, rate: int) -> float:
    """Return what a bit at a rate adds to the best value. `values[0]` is up to date."""
    chain, belief = Index(known.chains.of_user[Index(user)]), known.beliefs[Index(user)]
    states, blind, acked = known.chains.states[chain], index.values[0], index.values[1]
    for state in range(states):
        index.acked[state] = belief[state] * known.chains.success[chain, state, Index(rate)]
    times(index.acked, index.plans[Index(index.of_user[Index(user)])], states, acked)
    if_blind = if_acked = if_nacked = -math.inf
    for plan in range(len(blind)):
        if_blind, if_acked = max(if_blind, blind[plan]), max(if_acked, acked[plan])
        if_nacked = max(if_nacked, blind[plan] - acked[plan])
    return if_acked + if_nacked - if_blind


@inline
def rate_index(
    index: RateIndex, known: ChainFilter, user: int, most: float, flights: Ints, to_report: int
) -> tuple[float, int]:
    """Return a user's index and its rate. Its belief and `known.chances` are up to date.

    `flights` counts its packets in flight by rate, and its next report is of the slot that is
    `to_report` slots away, or `NONE`.
    """
    chain, own = Index(known.chains.of_user[Index(user)]), Index(index.of_user[Index(user)])
    rates = known.chains.rates[chain]
    count = known.chains.rate_counts[chain]
    chances = known.chances
    best, chosen = best_rate(rates, chances, count, most)
    phase = max(to_report, 0) * index.by_phase.shape[1] // index.periods[Index(user)]
    counted = index.by_phase[own, Index(phase)] / (1 + index.backlog / most)
    if counted == 0:
        return best, chosen
    times(known.beliefs[Index(user)], index.plans[own], known.chains.states[chain], index.values[0])
    for rate in range(count):
        if _CERTAIN < chances[rate] < 1 - _CERTAIN:
            alike = 1.0
            for other in range(count):
                alike += flights[other] * index.overlap[own, rate, other]
            premium = counted * _premium(index, known, user, rate) / (alike * alike)
            worth = min(rates[rate], most) * chances[rate] + premium
            if worth > best * (1 + 1e-9):
                best, chosen = worth, rate
    return best, chosen
