"""What exact values will cost. Times are as measured on the machine of docs/performance.md."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....model.delay import DelayLaw
from ....model.problem import Problem
from ....policies.policy import Policy
from ...request import Settings
from ...solver import Cost
from .histories import (
    Patterns,
    classes_by_point,
    feedback_patterns,
    reachable_users,
    schedule_counts,
)

# The optimum stores none of its states, so it may weigh this many choices for each of `max_states`.
_CHOICES_PER_STATE = 32
_USERS_PER_STATE = 32  # ranking this many users costs as much as one more history
_MOST_RANKED_USERS, _LONGEST_RANKED_HORIZON = 2**15, 200
_CHOICE_SECONDS, _NODE_CHOICES = 1.2e-9, 100
_HISTORY_SECONDS, _HISTORY_BYTES, _SLOT_SECONDS = 2.5e-7, 80, 1e-4


class Size(NamedTuple):
    """A problem's work, and the most that is allowed: choices for the optimum, else histories."""

    patterns: Patterns
    work: float
    budget: float
    seconds: float
    peak_bytes: float


def problem_size(
    law: DelayLaw, policy: Policy, classes: tuple[int, ...], horizon: int, max_states: int
) -> Size | None:
    """Return the size of one point's problem, or None if it is beyond the budget."""
    patterns = feedback_patterns(law, horizon)
    if patterns is None:
        return None
    telling, counts = patterns.hazard.shape[1], patterns.counts
    depth = np.minimum(np.arange(horizon), telling)
    schedules = schedule_counts(classes, telling + 1)
    if policy.optimises:
        counts = np.maximum(counts, 2.0**depth)
        work = float((schedules[depth + 1] * (counts + _NODE_CHOICES)).sum())
        users = len(reachable_users(classes, telling + 1)[0])
        memory = 8 * (counts.max() * (telling + 4) + (users << telling + 1))
        size = Size(patterns, work, max_states * _CHOICES_PER_STATE, work * _CHOICE_SECONDS, memory)
    else:
        users = len(reachable_users(classes, horizon)[0])
        if users > _MOST_RANKED_USERS or horizon > _LONGEST_RANKED_HORIZON:
            return None
        effort = 1 + max(users + horizon - 32, 0) / _USERS_PER_STATE
        work = float(
            (counts * np.minimum(_schedules_per_pattern(patterns), schedules[depth])).sum()
        )
        seconds = work * effort * _HISTORY_SECONDS + horizon * _SLOT_SECONDS
        size = Size(patterns, work, max_states / effort, seconds, work * _HISTORY_BYTES)
    return size if size.work <= size.budget else None


def _schedules_per_pattern(patterns: Patterns) -> Floats:
    """Guess by slot how many schedules lead a ranking to one pattern, by the order of arrivals.

    The factor for each slot is fitted to greedy, and is usually within a tenth.
    """
    to_come = np.cumsum(patterns.hazard[::-1], axis=0)[::-1] > 0
    uncertain = (patterns.heard & patterns.missing & to_come).sum(axis=1)
    return np.cumprod(np.append(1.0, 1.95 - 0.95 * 0.5 ** uncertain[:-1]))


def noisy_exact_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    fits, seconds = np.zeros((problem.points, len(horizons)), bool), np.zeros(problem.points)
    peak = 0.0
    for points, classes in classes_by_point(problem):
        for column, horizon in enumerate(horizons):
            size = problem_size(problem.delay, policy, classes, int(horizon), settings.max_states)
            if size is not None:
                fits[points, column], peak = True, max(peak, size.peak_bytes)
                seconds[points] += size.seconds
    return Cost(fits, seconds, peak_bytes=peak)
