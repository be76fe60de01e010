"""Throughputs in closed form: `random`, `round_robin` and `genie`.

With T^k(x) = p_s + (x - p_s)(p - r)^k, a schedule that ignores feedback earns geometric sums.

The genie hears every channel, so it serves the best user given the newest feedback, which is
L + 1 slots old. For identical channels in the steady state that earns

    p_s + E[ |p - r|^(L+1) G ],   G = (1 - p_s) - (1 - p_s)^N   where (p - r)^(L+1) > 0,
                                  G = p_s - p_s^N               where it is negative.

For p > r this is the paper's genie-aided sum capacity. `genie.py` has the general case.

On a noisy channel the chance of success rises linearly with the belief, and the genie hears the
true states, so the same formulas hold with that chance in place of the belief.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ...model.channel import steady_state, turnover
from ...model.delay import DelayLaw
from ...model.problem import Problem
from ...policies.policy import Rule

_BLOCK = 1 << 20  # entries of a points-by-users array


def genie_capacity(p: ArrayLike, r: ArrayLike, N: ArrayLike, law: DelayLaw) -> Floats:
    """Return the genie's long-run throughput for identical channels, broadcast over p, r and N."""
    return _genie_from_steady(p, r, N, law.lag_pmf())


def _genie_from_steady(p: ArrayLike, r: ArrayLike, N: ArrayLike, lag_share: Floats) -> Floats:
    steady, memory = steady_state(p, r), np.subtract(p, r)
    gain_on = 1 - steady - np.power(1 - steady, N)
    gain_off = np.where(memory < 0, steady - np.power(steady, N), gain_on)
    gain, size = np.zeros_like(gain_off), np.abs(memory)
    for lag in reversed(range(len(lag_share))):
        gain = (gain + lag_share[lag] * (gain_on if lag % 2 else gain_off)) * size
    throughput: Floats = steady + gain
    return throughput


def _genie(problem: Problem, horizon: float) -> Floats:
    if not problem.alike or problem.start is not None:
        from .genie import genie_throughput

        return genie_throughput(problem, horizon)
    law = problem.delay
    if horizon == math.inf:
        share = law.lag_pmf()
    else:
        pmf = law.lags(horizon)[0]
        phase, lag = np.indices(pmf.shape)
        # Feedback of lag l exists in the slots l + 1 to horizon - 1.
        slots = (horizon - 1 - phase) // law.period - (lag - phase) // law.period
        share = (pmf * slots).sum(axis=0) / horizon
    return _successes(
        problem, _genie_from_steady(problem.p[:, 0], problem.r[:, 0], problem.N, share)
    )


def _successes(problem: Problem, on_share: Floats) -> Floats:
    """Return the throughput of identical channels that are ON in a share of the slots served."""
    return problem.channels.at((slice(None), 0)).success(on_share) if problem.noisy else on_share


def _memory_share(problem: Problem, first: ArrayLike, stride: int, horizon: float) -> Floats:
    """Return the sum of (p - r)^t over the slots first, first + stride, ..., over the horizon."""
    p, r = problem.p, problem.r
    memory = p - r
    ratio = memory**stride
    if horizon == math.inf:
        total = np.where(ratio == 1, 1 / stride, 0.0)
    else:
        count = np.maximum(np.ceil((horizon - np.asarray(first)) / stride), 0)
        gap = np.where(memory > 0, turnover(p, r), turnover(r, p))
        with np.errstate(divide="ignore", invalid="ignore"):
            log_ratio = stride * np.log1p(-gap)
            slow = np.expm1(count * log_ratio) / np.expm1(log_ratio)
            quick = (1 - ratio**count) / (1 - ratio)
        total = np.where(ratio == 1, count, np.where(ratio > 0.5, slow, quick)) / horizon
    share: Floats = total * np.power(memory, first)
    return share


def _blind(
    problem: Problem, slot_share: float | Floats, memory_share: Callable[[], Floats]
) -> Floats:
    steady = steady_state(problem.p, problem.r)
    if problem.alike and problem.start is None:
        return _successes(problem, steady[:, 0])
    earned = steady * slot_share
    if problem.start is not None:
        earned = earned + (np.array(problem.start) - steady) * memory_share()
    if problem.noisy:
        earned = problem.channels.success_off * slot_share + problem.channels.contrast * earned
    # A running sum has one order of addition whatever the number of points; `sum` has not.
    throughput: Floats = np.cumsum(earned * problem.user_weights, axis=1)[:, -1]
    return throughput


def _random(problem: Problem, horizon: float) -> Floats:
    N = problem.N
    return _blind(problem, 1 / N, lambda: _memory_share(problem, 0, 1, horizon) / N)


def _round_robin(problem: Problem, horizon: float) -> Floats:
    N, user = problem.N, np.arange(problem.N)
    share = 1 / N if horizon == math.inf else np.ceil((horizon - user) / N) / horizon
    return _blind(problem, share, lambda: _memory_share(problem, user, N, horizon))


_CLOSED_FORMS = {Rule.GENIE: _genie, Rule.RANDOM: _random, Rule.ROUND_ROBIN: _round_robin}


def closed_form(problem: Problem, rule: Rule, horizon: float) -> Floats:
    """Return a closed-form policy's throughput at each point."""
    step = _BLOCK if problem.alike and problem.start is None else max(1, _BLOCK // problem.N)
    parts = [
        _CLOSED_FORMS[rule](problem.at(slice(first, first + step)), horizon)
        for first in range(0, problem.points, step)
    ]
    return np.concatenate([np.empty(0), *parts])
