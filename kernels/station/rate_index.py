"""The index of a user on a chain, and the rate that goes with it."""

from typing import NamedTuple

from ..arrays import Floats, Ints
from ..compile.jit import inline
from ..model.problem import Problem
from ..policies.policy import Policy
from ..policies.ranking import Index
from .chain_filter import ChainFilter


class RateIndex(NamedTuple):
    used: bool


def make_rate_index(believed: Problem, policy: Policy) -> RateIndex:
    return RateIndex(bool(believed.chains) and policy.uses_table(noisy=True))


@inline
def best_rate(rates: Floats, chances: Floats, count: int, most: float) -> tuple[float, int]:
    """Return the best expected reward and its rate, of equal ones the lowest.

    No rate earns more than `most`, the packets that are ready.
    """
    best, chosen = min(rates[0], most) * chances[0], 0
    for rate in range(1, count):
        reward = min(rates[Index(rate)], most) * chances[Index(rate)]
        if reward > best * (1 + 1e-12):
            best, chosen = reward, rate
    return float(best), chosen


@inline
def rate_index(
    index: RateIndex, known: ChainFilter, user: int, most: float, flights: Ints, to_report: int
) -> tuple[float, int]:
    """Return a user's index and its rate. Its belief and `known.chances` are up to date.

    `flights` counts its packets in flight by rate, and its next report is of the slot that is
    `to_report` slots away, or `NONE`.
    """
    chain = Index(known.chains.of_user[Index(user)])
    return best_rate(
        known.chains.rates[chain], known.chances, known.chains.rate_counts[chain], most
    )
