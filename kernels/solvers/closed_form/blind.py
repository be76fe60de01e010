"""What each user gets from `random` and `round_robin`, which ignore feedback.

With T^k(x) = p_s + (x - p_s)(p - r)^k, what they earn from any start is a geometric sum. On a chain
they send at the rate that is best in the steady state, and they send whatever a packet costs.
"""

import math

import numpy as np

from ...arrays import Floats
from ...model.channels.chain import MarkovChannel
from ...model.channels.on_off import steady_state, turnover
from ...model.objective import AOI
from ...model.problem import Problem
from ...policies.policy import Rule
from ..exact_results import UserMeans
from .ages import BlindUser, Sums
from .slots import slot_share

_TIE = 1e-12  # expected rates that differ by less than this share were parted by rounding


def blind_rate(chain: MarkovChannel) -> int:
    """Return the number of the lowest rate that is best in the steady state."""
    expected = chain.steady @ chain.success * chain.rates
    return int(np.argmax(expected >= expected.max() * (1 - _TIE)))


def _turns(problem: Problem, rule: Rule, horizon: float, memory: Floats, gap: Floats) -> Floats:
    """Return, by point and user, the share of the slots t in which it is served, times memory^t.

    Round robin serves the users tK to tK + K - 1, modulo N, in slot t.
    """
    N, K, discount = problem.N, problem.K, problem.discount
    if rule == Rule.RANDOM:
        return slot_share(0, 1, horizon, discount, memory, gap) * K / N
    users, common = np.arange(N), math.gcd(N, K)
    if discount == 1 and (memory == 1).all():
        return np.full(N, K / N) if horizon == math.inf else -((users - horizon * K) // N) / horizon
    shares = np.zeros(())
    for turn in range(K // common):
        if turn * N // K < horizon:
            first = (users + turn * N) // K
            shares = shares + slot_share(first, N // common, horizon, discount, memory, gap)
    return shares


def _sends(problem: Problem, rule: Rule, horizon: float) -> Floats:
    return _turns(problem, rule, horizon, np.ones(1), np.zeros(1))


def _rates_sent(problem: Problem) -> Floats:
    rates = {chain: chain.rates[blind_rate(chain)] for chain in set(problem.chains or ()) if chain}
    return np.array([rates[chain] if chain else 1.0 for chain in problem.chains or [None]])


def user_rates(problem: Problem, rule: Rule, horizon: float) -> Floats:
    """Return the unweighted throughput, by point and user."""
    p, r, turns = problem.p, problem.r, _sends(problem, rule, horizon)
    steady = steady_state(p, r)
    earned = steady * turns
    if problem.start is not None:
        gap = np.where(p > r, turnover(p, r), turnover(r, p))
        remembered = _turns(problem, rule, horizon, p - r, gap)
        earned = earned + (np.array(problem.start) - steady) * remembered
    if problem.noisy:
        earned = problem.channels.success_off * turns + problem.channels.contrast * earned
    if problem.chains:
        means = {x: x.steady @ x.success[:, blind_rate(x)] for x in set(problem.chains) if x}
        success = np.array([means[x] if x else np.nan for x in problem.chains])
        earned = np.where(np.isnan(success), earned, success * _rates_sent(problem) * turns)
    return np.broadcast_to(earned, (problem.points, problem.N))


def user_means(problem: Problem, rule: Rule, horizon: float) -> UserMeans:
    """Return all that the users of one point get."""
    sends = np.broadcast_to(_sends(problem, rule, horizon), problem.N)
    delivered, rates = user_rates(problem, rule, horizon)[0], _rates_sent(problem)
    ages = np.full((len(Sums._fields), problem.N), np.nan)
    chains = problem.user_chains()
    for user, members in problem.classes() if problem.objective == AOI else ():
        chain = chains[members[0]]
        alone = BlindUser(chain, chain.success[:, blind_rate(chain)], user.start)
        alike = rule == Rule.RANDOM or (horizon == math.inf and user.start is None)
        for some in [members] if alike else zip(members):
            ages[:, some] = np.c_[list(_mean_sums(alone, problem, rule, some[0], horizon))]
    age, _, _, peaks = ages
    return UserMeans(sends, delivered / rates, sends * rates, delivered, age, peaks)


def _mean_sums(alone: BlindUser, problem: Problem, rule: Rule, user: int, horizon: float) -> Sums:
    N, K, common = problem.N, problem.K, math.gcd(problem.N, problem.K)
    if rule == Rule.RANDOM:
        period, served, cycle = 1, [], (K * alone.serve + (N - K) * alone.rest) / N
    else:
        period, served = N // common, [(user + turn * N) // K for turn in range(K // common)]
        cycle = alone.cycle(served, period)
    if horizon == math.inf:
        return Sums(*(total / period for total in alone.in_the_long_run(cycle)))
    cycles, odd = divmod(int(horizon), period)
    whole = np.linalg.matrix_power(cycle, cycles) @ alone.cycle([x for x in served if x < odd], odd)
    return Sums(*(total / horizon for total in alone.from_start(whole)))
