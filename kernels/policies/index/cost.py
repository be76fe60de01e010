"""What index tables cost to build. Nothing here needs numba, so that plans can use it."""

import numpy as np

from ...arrays import Floats
from ...model.delay import parse_delay
from ...model.problem import Problem
from ..policy import Policy
from .flights import USELESS, cut_law

# Seconds, on the machine of docs/performance.md
_TABLE, _COLUMN = 4e-3, 7.5e-4
_PLANS_PER_STATE, _AGE_TABLE = 0.1, 0.08


def index_seconds(problem: Problem, policy: Policy) -> Floats:
    """Return, by point, about the time that a policy's tables take."""
    if "aoi_index" in policy.reads:
        return np.full(problem.points, _AGE_TABLE * len(problem.classes(by_start=False)))
    if not policy.uses_table(problem.noisy):
        return np.zeros(problem.points)
    if problem.chains:
        states = sum(chain.states if chain else 2 for chain in set(problem.chains))
        return np.full(problem.points, _PLANS_PER_STATE * states)
    laws = [problem.delay] if problem.delay.shared else problem.delays
    cuts = [cut_law(x if policy.needs_in_flight else parse_delay(0), False) for x in laws]
    columns, stride, shortest = np.array([(x.columns, x.stride, x.shortest) for x in cuts]).T
    kept = np.abs(problem.channels.memory) ** stride
    seconds = _TABLE + _COLUMN * columns**1.3 / np.sqrt(np.maximum(1 - kept, 1e-3))
    seconds *= problem.channels.contrast * kept ** (shortest + 1) >= USELESS
    first = np.column_stack(np.broadcast_arrays(*problem.channels.at(0), columns, stride))
    total: Floats = seconds[:, np.unique(first, axis=0, return_index=True)[1]].sum(axis=1)
    return total
