"""Throughputs in closed form: `random`, `round_robin` and `genie`.

The genie hears every channel, so it serves the K best users given the newest feedback, which is
L + 1 slots old. For identical channels in the steady state that earns

    K p_s + E[ |p - r|^(L+1) G ],   G = E[min(K, B)] - K q,   B binomial with N and q,

where q is p_s if (p - r)^(L+1) is positive, and 1 - p_s if it is negative. For K = 1 and p > r this
is the paper's genie-aided sum capacity. `genie.py` has the sum for any other cell.

On a noisy channel the chance of success rises linearly with the belief, and the genie hears the
true states, so the same formulas hold with that chance in place of the belief.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ...model.channels.on_off import steady_state
from ...model.delay import DelayLaw, parse_delay
from ...model.problem import Problem
from ...policies.policy import Rule
from .blind import user_rates
from .genie import genie_lags, genie_throughput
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
    """Whether the users are identical, of two states and in the steady state, and send for free."""
    return problem.alike and problem.start is None and not (problem.chains or problem.cost)


def _genie(problem: Problem, horizon: float) -> Floats:
    law, K = problem.delay, problem.K
    if not is_plain(problem):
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


def _without_feedback(rule: Rule) -> Callable[[Problem, float], Floats]:
    def throughput(problem: Problem, horizon: float) -> Floats:
        if is_plain(problem):
            return _successes(problem, problem.K * steady_state(problem.p, problem.r)[:, 0])
        earned = user_rates(problem, rule, horizon) * problem.user_weights
        # A running sum has one order of addition whatever the number of points; `sum` has not.
        total: Floats = np.cumsum(earned, axis=1)[:, -1] - problem.K * problem.cost
        return total

    return throughput


_CLOSED_FORMS = {Rule.GENIE: _genie} | {
    rule: _without_feedback(rule) for rule in (Rule.RANDOM, Rule.ROUND_ROBIN)
}


def closed_form(problem: Problem, rule: Rule, horizon: float) -> Floats:
    """Return a closed-form policy's throughput at each point.

    It is NaN for a genie whose sum has too many terms, which takes K > 1 or own delays.
    Windows and reports are left out of account.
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
