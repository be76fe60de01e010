"""What proven intervals will cost. Times are as measured on the machine of docs/performance.md.

The time grows as a power of the ages that a model must follow, until the budget ends the search.
Its logarithm is a weighted sum of some terms. `benchmarks/fit_forecasts.py` fits the weights.
"""

import math
from collections.abc import Sequence

import numpy as np

from ....arrays import Floats
from ....model.channels.on_off import steady_state
from ....model.problem import Problem
from ....policies.policy import Policy
from ...request import DEFAULT_MAX_STATES, Settings
from ...solver import Cost
from ..graph.spec import graph_bytes

_CLOSED_SECONDS, _CELL_SECONDS, BUDGET_SECONDS = 1e-3, 8e-3, 9.0
_NODES_PER_SECOND = 4e5

FITTED = {
    "constant": -7.71,
    "log_ages": 1.25,
    "log_ages_for_each_user": 0.63,
    "users": -0.11,
    "log_pool": -1.59,
    "earliest_feedback": 0.12,
    "uncertain_ages": 0.78,
    "lossy": 0.22,
    "unlike": 1.27,
    "alternating": -1.01,
    "steady": 1.26,
}


def bounded_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    seconds, longest = np.zeros(problem.points), 0.0
    for horizon in horizons:
        if (2 if problem.alike else 1) < problem.N and not problem.delay.silent:
            search = _search_seconds(problem, horizon, settings)
            seconds, longest = seconds + _CELL_SECONDS + search, max(longest, search.max(initial=0))
        else:
            seconds += _CLOSED_SECONDS
    fits = np.ones((problem.points, len(horizons)), dtype=bool)
    return Cost(fits, seconds, peak_bytes=graph_bytes(longest * _NODES_PER_SECOND, problem.N))


def search_terms(problem: Problem, horizon: float, settings: Settings) -> dict[str, Floats | float]:
    """Return the terms of `FITTED`, each for all points or by point."""
    law, memory = problem.delay, np.abs(problem.p - problem.r).max(axis=1).clip(1e-3, 0.999)
    ages = np.clip(math.log(0.02 / settings.tolerance) / -np.log(memory), 1, horizon)
    hazard = law.hazard(min(law.reach, 36))
    earliest = int(np.argmax(np.append(hazard.max(axis=0), 1) > 0))
    uncertain = min(int(((hazard > 0) & (hazard < 1)).any(axis=0).sum()), 4)
    users = min(problem.N, 6) - 3
    log_ages = np.log(np.maximum(ages - earliest, 1))
    return {
        "constant": 1.0,
        "log_ages": log_ages,
        "log_ages_for_each_user": users * log_ages,
        "users": users,
        "log_pool": math.log(min(max(problem.N / 8, 1), 4)),  # a pool is cheaper than all users
        "earliest_feedback": min(earliest, 12),
        "uncertain_ages": uncertain,
        "lossy": any(phase.loss > 0 for phase in law.phases),
        "unlike": not problem.alike,
        "alternating": 1.0 * (problem.p < problem.r).any(axis=1),
        "steady": steady_state(problem.p, problem.r).mean(axis=1),
    }


def _search_seconds(problem: Problem, horizon: float, settings: Settings) -> Floats:
    terms = search_terms(problem, horizon, settings)
    logarithm = np.asarray(sum(weight * terms[name] for name, weight in FITTED.items()))
    most = BUDGET_SECONDS * settings.max_states / DEFAULT_MAX_STATES
    seconds: Floats = 1 / (np.exp(-logarithm) + 1 / most)
    return seconds
