"""What a packet's bit is worth to a user on a chain, in a cell.

The index of a rate is its expected reward plus this premium: the mean of the best value after an
ACK and after a NACK, less the best value without the bit. The values are those of the user alone,
averaged over the price that it meets, which is what the Kth best of its rivals would pay.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from ...arrays import Floats, Ints
from ...model.channels.chain import MarkovChannel
from ...model.delay import parse_delay
from ...model.problem import Problem
from ...notices import working
from ..policy import Factor, Policy
from .chain_plans import Plans, best_plans, first_best
from .chain_steps import Steps

PLANS = 24  # that a look-up compares
PHASES = 256  # into which a report's period is cut

# `benchmarks/fitting.py` tries each of these a step up and a step down.
_DOUBT = 0.75  # whole steps overrate news that lasts only one or two of them
_SHARED = 0.5  # a few rivals would earn much the same premium, as in `tempering.py`
_OVERLAP_POWER = 4

_PRICE_POINTS = 200


class Premiums(NamedTuple):
    plans: (
        Floats  # by the present state and plan, the value from the slot in which the bit is heard
    )
    overlap: Floats  # by two rates, how far a bit at one repeats a bit at the other
    by_phase: Floats  # the part that counts, by the share of its period until the next report


def cell_premiums(problem: Problem, policy: Policy) -> tuple[list[Premiums], list[int]]:
    """Return the premiums of the classes of a problem with one point, and each user's class."""
    chains, classes = problem.user_chains(), problem.classes(by_start=False)
    kinds = []
    for user, members in classes:
        heeded = policy.needs_in_flight and not user.delay.silent
        law, window = (user.delay, user.window) if heeded else (parse_delay(0), None)
        with working("building the index tables"):
            plans = best_plans(
                chains[members[0]], law, user.report_period, window, problem.discount
            )
        kinds.append(_Kind(plans, user.weight, len(members)))
    found, of_user = [], [0] * problem.N
    for kind, (user, members) in zip(kinds, classes, strict=True):
        # A factor scales the indices until every user gets its turn, as if all were alike.
        rivals = kinds if policy.factor == Factor.NONE else [kind._replace(users=problem.N)]
        steps, values = kind.plans.steps, _mean_values(kind, rivals, problem)
        heard = np.mean([1 - phase.loss for phase in user.delay.phases])
        counted = heard * (1 - steps.report_rate) * (1 - _DOUBT / np.sqrt(steps.memory))
        counted *= problem.discount**steps.round_trip
        if unserved := problem.N - problem.K:
            counted *= 1 - _SHARED / np.sqrt(unserved)
        ahead = counted * steps.transitions @ _few_plans(kind.plans, values).T
        by_phase = _by_phase(steps, user.report_period)
        found.append(Premiums(*map(_rounded, (ahead, _overlap(steps.chain), by_phase))))
        for member in members:
            of_user[member] = len(found) - 1
    return found, of_user


class _Kind(NamedTuple):
    plans: Plans
    weight: float
    users: int

    def share(self, weighted_prices: Floats) -> Floats:
        """Return the share of slots in which such a user would pay each price."""
        return np.interp(weighted_prices, self.weight * self.plans.prices, self.plans.shares)


def _mean_values(own: _Kind, kinds: list[_Kind], problem: Problem) -> Floats:
    """The price is above a level if at least K rivals would pay that, or if the cost is."""
    plans = own.plans
    levels = np.linspace(0, plans.prices[-1], _PRICE_POINTS)
    weighted = own.weight * levels
    paying = sum(kind.users * kind.share(weighted) for kind in kinds) - own.share(weighted)
    rivals = problem.N - 1
    above = bdtrc(problem.K - 1, rivals, np.clip(paying / max(rivals, 1), 0, 1))
    chances = -np.diff(above[1:], prepend=1, append=0)
    prices = np.maximum(levels, problem.cost / own.weight if own.weight else 0)
    ladder = [chances @ np.interp(prices, plans.prices, x) for x in np.eye(len(plans.prices))]
    return np.tensordot(ladder, plans.values, 1)


def _few_plans(plans: Plans, values: Floats) -> Floats:
    """Add one plan at a time, that which brings the envelope nearest to the whole one."""
    by_belief = plans.beliefs @ values.T
    best, picked = by_belief.max(axis=1, keepdims=True), [0]
    while len(picked) < PLANS:
        reached = np.maximum(by_belief, by_belief[:, picked].max(axis=1, keepdims=True))
        picked.append(int(first_best(-np.sqrt(np.sqrt(plans.visits) @ (best - reached) ** 2))))
    return values[picked]


def _overlap(chain: MarkovChannel) -> Floats:
    """Return a power of the correlation of two rates' chances of success, over the states."""
    centred = chain.success - chain.steady @ chain.success
    covariance = centred.T @ (chain.steady[:, None] * centred)
    spread = np.sqrt(np.diag(covariance)) + 1e-12
    return np.abs(covariance / np.outer(spread, spread)) ** _OVERLAP_POWER


def _by_phase(steps: Steps, period: int | None) -> Floats:
    """A bit is good until the next report, and tells only what the last one will not."""
    if not period or period == 1:
        return np.full(PHASES, 0.0 if period else 1.0)

    def changed(slots: Floats | Ints) -> Floats:
        return 1 - steps.fading ** (2 * slots)

    # The last slot of each phase. Of a short period, that is the only one that a look-up finds.
    to_next = (np.arange(1, PHASES + 1) * period - 1) // PHASES
    since_last = period - to_next
    unheard = np.maximum(np.ceil((steps.round_trip - since_last) / period), 0)
    news = changed(since_last) / changed(since_last + unheard * period)
    shares: Floats = news * changed(to_next) / changed(to_next).mean()
    return shares


def _rounded(table: Floats) -> Floats:
    """Drop the last digits, which differ from one BLAS to another."""
    return table.astype(np.float32).astype(np.float64)
