"""Which of a group's cells have a meaning, and which have a closed form."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .numbers import canonical
from .policies import Policy, Rule
from .problem import Group, Problem


def group_problem(group: Group, p: ArrayLike, r: ArrayLike) -> tuple[Problem, NDArray[np.bool_]]:
    """Return the problem for the points that have a meaning, and which those are."""
    on, off = (np.asarray(x, dtype=np.float64).reshape(-1, 1) for x in (p, r))
    if group.offsets_p or group.offsets_r:
        shifts = np.array([x or (0.0,) * group.N for x in (group.offsets_p, group.offsets_r)])
        shifts = shifts[:, :1] if (shifts == shifts[:, :1]).all() else shifts
        on, off = (canonical(np.round(x, 15)) for x in (on + shifts[0], off + shifts[1]))
    meaningful = (on >= 0) & (on <= 1) & (off >= 0) & (off <= 1)
    if group.start is None:
        meaningful &= (on < 1) | (off > 0)
    defined = np.asarray(meaningful.all(axis=1))
    return Problem(on[defined], off[defined], group.N, group.delay, group.start), defined


def closed_rule(problem: Problem, policy: Policy, horizon: float) -> Rule | None:
    """Return the closed form that gives a policy's exact throughput, if one does."""
    if policy.closed_form:
        return policy.rule
    return Rule.RANDOM if problem.N == 1 and horizon != math.inf else None
