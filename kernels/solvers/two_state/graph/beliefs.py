"""The tables of beliefs that a graph's steps and choices point into."""

import numpy as np

from ....arrays import Floats
from ....model.channels.on_off import steady_state
from ....model.problem import Problem
from ....model.user_classes import UserClasses


def powers(memory: Floats, count: int) -> Floats:
    """Return memory^0, memory^1, ... along a new last axis, the same on every machine."""
    factors = np.repeat(memory[..., None], count, axis=-1)
    factors[..., 0] = 1
    table = np.cumprod(factors, axis=-1, dtype=np.float64)
    table[np.abs(table) < 1e-100] = 0  # subnormal numbers are slow
    return table


def belief_table(problem: Problem, user_classes: UserClasses, span: int) -> Floats:
    """Return T^age(origin) by point, origin and age."""
    steady = user_classes.by_origin(steady_state(problem.p, problem.r))
    origin_beliefs = np.array(user_classes.origin_beliefs, dtype=np.float64)
    offset = np.where(np.isnan(origin_beliefs), 0.0, origin_beliefs - steady)
    kept = powers(user_classes.by_origin(problem.p - problem.r), span)
    return steady[..., None] + offset[..., None] * kept
