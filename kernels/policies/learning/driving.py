"""What Python reads of a learner: its estimates, and its state for a file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from .learner import CHANNEL, HEARD, NONE, STATE, Learner


def posterior_moments(learner: Learner) -> Floats:
    """Return, by user, the means of p and r, twice their deviations, and the bits counted."""
    counts, grid = learner.old.astype(np.float64) + learner.new, learner.grid
    logs = counts @ grid.log_likelihood
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    values = np.column_stack([grid.p, grid.r])
    means = chances @ values
    spreads = 2 * np.sqrt(np.maximum(chances @ values**2 - means**2, 0) + _cell_variance(means))
    return np.column_stack([means, spreads, counts.sum(axis=1)])


def _cell_variance(means: Floats) -> Floats:
    """A channel lies between points of the grid, whose rates of change are about 25% apart."""
    step: Floats = 0.25 * np.abs(means - np.array([1.0, 0.0])).clip(max=0.3)
    return step**2 / 12


def learner_state(learner: Learner) -> dict[str, NDArray[Any]]:
    return {name: getattr(learner, name).copy() for name in STATE}


def restore_learner(learner: Learner, state: Mapping[str, NDArray[Any]], slot: int) -> None:
    """Fill a learner from `learner_state`. Raises `ValueError` for data that does not fit it."""
    for name in STATE:
        array = getattr(learner, name)
        if state[name].shape != array.shape or not np.isfinite(state[name]).all():
            raise ValueError(f"the learner's {name} do not fit its link")
        array[...] = state[name]
    marks = learner.marks
    if not (
        np.isin(marks[:, 0], (0, 1)).all()
        and ((marks[:, HEARD] >= NONE) & (marks[:, HEARD] <= slot)).all()
        and ((marks[:, CHANNEL] >= NONE) & (marks[:, CHANNEL] < len(learner.sharers))).all()
    ):
        raise ValueError("the learner's records do not fit its link")
