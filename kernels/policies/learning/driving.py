"""What Python reads of a learner: its estimates, and its state for a file."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from .learner import CHANNEL, HEARD, NONE, STATE, Learner

# The noisy grid is coarse, and more bits than these would put all weight on one of its points.
_RESOLVED_BITS = 400


class Moments(NamedTuple):
    """By user. Each is taken over its clean channels or its noisy ones, whichever are likelier."""

    p: Floats
    r: Floats
    p_error: Floats  # twice the deviation
    r_error: Floats
    bits: Floats
    success_on: Floats
    success_off: Floats


def posterior_moments(learner: Learner) -> Moments:
    counts, grid, noisy = learner.old.astype(np.float64) + learner.new, learner.grid, learner.noisy
    logs = np.hstack(
        [counts @ grid.log_likelihood, learner.old_logs + np.log(learner.new_likelihood)]
    )
    logs -= logs.max(axis=1, keepdims=True)
    chances, clean, bits = np.exp(logs), len(grid.steady), counts.sum(axis=1)
    is_noisy = chances[:, clean:].sum(axis=1) > chances[:, :clean].sum(axis=1)
    chances[:, clean:] = np.exp(logs[:, clean:] / np.maximum(bits / _RESOLVED_BITS, 1)[:, None])
    chances[is_noisy, :clean] = chances[~is_noisy, clean:] = 0
    chances /= chances.sum(axis=1, keepdims=True)
    r = np.append(grid.r, noisy.steady * (1 - noisy.memory))
    values = np.column_stack([r + np.append(grid.memory, noisy.memory), r])
    means = chances @ values
    spreads = 2 * np.sqrt(np.maximum(chances @ values**2 - means**2, 0) + _cell_variance(means))
    off = chances[:, clean:] @ noisy.success_off
    on = np.where(is_noisy, off + chances[:, clean:] @ noisy.contrast, 1.0)
    (p, r), (p_error, r_error) = means.T, spreads.T
    return Moments(p, r, p_error, r_error, bits, on, off)


def _cell_variance(means: Floats) -> Floats:
    """A channel lies between points of the grid, whose rates of change are about 25% apart."""
    step: Floats = 0.25 * np.abs(means - np.array([1.0, 0.0])).clip(max=0.3)
    return step**2 / 12


def _state_names(learner: Learner) -> list[str]:
    """A first edition has no noisy channels, and its files no arrays for them."""
    return [name for name in STATE if getattr(learner, name).size]


def learner_state(learner: Learner) -> dict[str, NDArray[Any]]:
    return {name: getattr(learner, name).copy() for name in _state_names(learner)}


def restore_learner(learner: Learner, state: Mapping[str, NDArray[Any]], slot: int) -> None:
    """Fill a learner from `learner_state`. Raises `ValueError` for data that does not fit it."""
    for name in _state_names(learner):
        array = getattr(learner, name)
        if state[name].shape != array.shape or not np.isfinite(state[name]).all():
            raise ValueError(f"the learner's {name} do not fit its link")
        array[...] = state[name]
    marks = learner.marks
    if not (
        np.isin(marks[:, 0], (0, 1)).all()
        and ((marks[:, HEARD] >= NONE) & (marks[:, HEARD] <= slot)).all()
        and ((marks[:, CHANNEL] >= NONE) & (marks[:, CHANNEL] < len(learner.sharers))).all()
        and (learner.new_likelihood > 0).all()
    ):
        raise ValueError("the learner's records do not fit its link")
