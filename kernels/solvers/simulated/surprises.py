"""Control variates for a station whose beliefs are the true chances.

A slot is then credited with the served users' chances of success, and all the luck that is left
comes from the feedback. When a bit arrives it moves its user's belief, and that move has mean zero.
So has the move times anything that was known before it. The best weight is the value of a unit of
belief, which is not known, so a few likely parts of it are summed apart and the regression weighs
them. An ACK is worth more the longer its channel remembers, more for a user that is being served,
and less if other users are known to be ON.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compile.jit import inline
from ...model.problem import Problem

CONTROLS = 7


class Surprises(NamedTuple):
    fading: float
    quality: Floats  # by user, its weighted chance of success in the steady state
    stock: Floats  # one number: about the sum of the beliefs' excesses over their steady states


def make_surprises(problem: Problem) -> Surprises:
    channels = problem.channels.at(0)
    quality = problem.user_weights * channels.success(channels.steady)
    return Surprises(float(np.abs(channels.memory).mean()), quality, np.zeros(1))


@inline
def others_stock(surprises: Surprises, before: float, after: float) -> float:
    """Record a user's move from one excess to another, and return the stock without that user."""
    others = max(surprises.stock[0] - max(before, 0.0), 0.0)
    surprises.stock[0] = others + max(after, 0.0)
    return float(others)


@inline
def add_surprise(
    sums: Floats, move: float, before: float, serving: bool, scarcity: float, quality: float
) -> None:
    """Add a belief's scaled move to the controls. `scarcity` falls as the others' stock rises."""
    sums[1] += move
    sums[2] += move * serving
    sums[3] += move * scarcity
    sums[4] += move * scarcity * serving
    sums[5] += move * scarcity * scarcity
    sums[6] += move * before
    sums[7] += move * quality
