"""Throughputs in closed form: `random`, `round_robin` and `genie`.

With T^k(x) = p_s + (x - p_s)(p - r)^k, a schedule that ignores feedback earns geometric sums.

The genie hears every channel, so it serves the K best users given the newest feedback, which is
L + 1 slots old. For identical channels in the steady state that earns

    K p_s + E[ |p - r|^(L+1) G ],   G = E[min(K, B)] - K q,   B binomial with N and q,

where q is p_s if (p - r)^(L+1) is positive, and 1 - p_s if it is negative. For K = 1 and p > r this
is the paper's genie-aided sum capacity. `genie.py` has unlike users, and `cell_genie.py` any cell.

On a noisy channel the chance of success rises linearly with the belief, and the genie hears the
true states, so the same formulas hold with that chance in place of the belief.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ...model.channels.on_off import steady_state, turnover
from ...model.delay import DelayLaw, parse_delay
from ...model.problem import Problem
from ...policies.policy import Rule
from .cell_genie import cell_genie_throughput, genie_lags
from .slots import slot_share

_BLOCK = 1 << 20  # entries of a points-by-users array


def genie_capacity(p: ArrayLike, r: ArrayLike, N: ArrayLike, law: DelayLaw, K: int = 1) -> Floats:
    """Return the genie's long-run throughput for identical channels, broadcast over p, r and N."""
    return _genie_from_steady(p, r, N, K, genie_lags(law, K)[0].mean(axis=0))


def _served_of(N: ArrayLike, K: int, chance: Floats) -> Floats:
    """Return E[min(K, B)] for a binomial B."""
    from scipy.special import betainc

    N = np.asarray(N)
    rest = np.maximum(N - K, 1)
    capped = N * chance * betainc(rest, K, 1 - chance) + K * betainc(K + 1, rest, chance)
    served: Floats = np.where(N > K, capped, N * chance)
    return served


def _genie_from_steady(
    p: ArrayLike, r: ArrayLike, N: ArrayLike, K: int, lag_share: Floats
) -> Floats:
    steady, memory = steady_state(p, r), np.subtract(p, r)
    if K == 1:
        gain_on, gain_off = 1 - steady - np.power(1 - steady, N), steady - np.power(steady, N)
    else:
        chance = np.clip(steady, 0, 1)
        gain_on, gain_off = (_served_of(N, K, x) - K * x for x in (chance, 1 - chance))
    gain_off = np.where(memory < 0, gain_off, gain_on)
    gain, size = np.zeros_like(gain_off), np.abs(memory)
    for lag in reversed(range(len(lag_share))):
        gain = (gain + lag_share[lag] * (gain_on if lag % 2 else gain_off)) * size
    throughput: Floats = K * steady + gain
    return throughput


def is_plain(problem: Problem) -> bool:
    """Whether the users are identical, and in the steady state."""
    return problem.alike and problem.start is None


def needs_cell_genie(problem: Problem) -> bool:
    """Whether the genie's throughput takes the general sum of `cell_genie.py`."""
    papers_cell = problem.K == 1 and problem.discount == 1 and problem.delay.shared
    return not (papers_cell or is_plain(problem))


def _genie(problem: Problem, horizon: float) -> Floats:
    law, K = problem.delay, problem.K
    if needs_cell_genie(problem):
        return cell_genie_throughput(problem, horizon)
    if not is_plain(problem):
        from .genie import genie_throughput

        return genie_throughput(problem, horizon)
    pmf = genie_lags(law, K, horizon)[0]
    phase, lag = np.indices(pmf.shape)
    first = lag + 1 + (phase - lag - 1) % law.period  # feedback of lag l exists from slot l + 1
    share = (pmf * slot_share(first, law.period, horizon, problem.discount)).sum(axis=0)
    served_on = _genie_from_steady(problem.p[:, 0], problem.r[:, 0], problem.N, K, share)
    return _successes(problem, served_on)


def _successes(problem: Problem, served_on: Floats) -> Floats:
    """Return the throughput of identical channels, given how many of those served are ON."""
    if not problem.noisy:
        return served_on
    channels = problem.channels.at((slice(None), 0))
    return problem.K * channels.success_off + channels.contrast * served_on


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


def user_rates(problem: Problem, rule: Rule, horizon: float) -> Floats:
    """Return the unweighted throughput of `random` or `round_robin`, by point and user."""
    p, r = problem.p, problem.r
    steady, turns = steady_state(p, r), _turns(problem, rule, horizon, np.ones(1), np.zeros(1))
    earned = steady * turns
    if problem.start is not None:
        gap = np.where(p > r, turnover(p, r), turnover(r, p))
        remembered = _turns(problem, rule, horizon, p - r, gap)
        earned = earned + (np.array(problem.start) - steady) * remembered
    if problem.noisy:
        earned = problem.channels.success_off * turns + problem.channels.contrast * earned
    return np.broadcast_to(earned, (problem.points, problem.N))


def _without_feedback(rule: Rule) -> Callable[[Problem, float], Floats]:
    def throughput(problem: Problem, horizon: float) -> Floats:
        if is_plain(problem):
            return _successes(problem, problem.K * steady_state(problem.p, problem.r)[:, 0])
        earned = user_rates(problem, rule, horizon) * problem.user_weights
        # A running sum has one order of addition whatever the number of points; `sum` has not.
        total: Floats = np.cumsum(earned, axis=1)[:, -1]
        return total

    return throughput


_CLOSED_FORMS = {Rule.GENIE: _genie} | {
    rule: _without_feedback(rule) for rule in (Rule.RANDOM, Rule.ROUND_ROBIN)
}


def closed_form(problem: Problem, rule: Rule, horizon: float) -> Floats:
    """Return a closed-form policy's throughput at each point.

    It is NaN for a genie whose sum has too many terms, which takes K > 1, own delays or a discount.
    """
    step = _BLOCK if is_plain(problem) else max(1, _BLOCK // problem.N)
    parts = [
        _CLOSED_FORMS[rule](problem.at(slice(first, first + step)), horizon)
        for first in range(0, problem.points, step)
    ]
    return np.concatenate([np.empty(0), *parts])


def blind_throughput(problem: Problem, horizon: float) -> Floats:
    """Return, at each point, the throughput of the best schedule that ignores feedback."""
    deaf = replace(problem, delay=parse_delay({"pmf": [1], "loss": 1}))
    return closed_form(deaf, Rule.GENIE, horizon)
