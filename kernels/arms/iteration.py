"""Value iteration with Anderson's acceleration, and the bracket that it proves.

A backup B is monotone, and B(V + c) = B(V) + c. So for any V, every later backup adds at least
min(BV - V) and at most max(BV - V) to every state. These two bracket a model's long-run throughput
however V was found, and they carry a finite horizon past the backups made.

Plain iteration takes several times as many backups as the channels remember slots. Anderson's
method moves to the combination of the last few iterates whose residuals cancel best. It only
proposes values: the bracket comes from the plain backup that follows.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..model.objective import total_weight

_SAMPLE = 1024  # states that choose Anderson's step
_DEPTH = 6
_PATIENCE = 12  # steps without progress, after which plain backups go on until there is some
_LARGEST_WEIGHT = 1e4


class Goal(NamedTuple):
    """When to stop: close enough, out of work, or sure to miss the range of interest."""

    width: float
    work: int
    floor: float = -math.inf
    ceiling: float = math.inf

    def reached(self, least: float, most: float, work: int) -> bool:
        hopeless = most < self.floor or least > self.ceiling
        return most - least <= self.width or work >= self.work or hopeless


class Bracket(NamedTuple):
    """The least and the most that a model's throughput can be, and the work done so far."""

    least: float
    most: float
    work: int

    def carried(self, total: float, to_go: float, horizon: float, discount: float = 1) -> "Bracket":
        """Return the bracket of a horizon, from the `total` that lacks `to_go` of its backups."""
        rest, whole = total_weight(to_go, discount), total_weight(horizon, discount)
        least, most = ((total + rest * gain) / whole for gain in (self.least, self.most))
        return Bracket(least, most, self.work)


def finite_horizon(
    back_up: Callable[[float], Bracket],
    total: Callable[[], float],
    backups: float,
    horizon: float,
    goal: Goal,
    discount: float = 1.0,
) -> tuple[Bracket, float]:
    """Step back from the end of a horizon until its bracket meets the goal, or no backup is left.

    Args:
        back_up: Makes one plain backup, given how many are left after it, and returns its gains.
        total: Returns the start's value so far.
        backups: How many there are in all. With a discount they may be endless.
        horizon: The slots that the throughput is a mean of.
        goal: When to stop.
        discount: Each further backup adds between the last gains, times a power of this.

    Returns:
        The last gains and the backups that are left, from which `carried` makes the bracket.
    """
    gains, to_go = Bracket(0.0, 0.0, 0), backups
    while to_go:
        to_go -= 1
        gains = back_up(to_go)
        if goal.reached(*gains.carried(total(), to_go, horizon, discount)):
            break
    return gains, to_go


def long_run(
    back_up: Callable[[], Bracket], values: Floats, goal: Goal, run: int, patience: float = math.inf
) -> Bracket:
    """Improve a model's values until the goal is reached, and return the last bracket.

    Args:
        back_up: Moves `values` in place towards their backup, and returns the bracket that it
            proves. It should be damped, or periodic chains would oscillate.
        values: The first guess.
        goal: When to stop.
        run: The backups between two of Anderson's steps.
        patience: After so many such steps without progress, the iteration gives up.
    """
    anderson, sample = _Anderson(), values[:: 1 + len(values) // _SAMPLE]
    while True:
        before = sample.copy()
        for _ in range(run):
            bracket = back_up()
            if goal.reached(*bracket) or anderson.stalled > patience:
                return bracket
        values -= values[0]
        anderson.extrapolate(values, sample - before, bracket.most - bracket.least)


class _Anderson:
    """The last few iterates. `stalled` counts the steps since the error last fell."""

    def __init__(self) -> None:
        self._iterates: list[Floats] = []
        self._residuals: list[Floats] = []
        self._best, self._least_error, self.stalled = np.zeros(0), math.inf, 0

    def extrapolate(self, values: Floats, residual: Floats, error: float) -> None:
        """Improve `values` in place, given a sample of their last change and their error."""
        self._iterates = [*self._iterates[1 - _DEPTH :], values.copy()]
        self._residuals = [*self._residuals[1 - _DEPTH :], residual - residual.mean()]
        self.stalled += 1
        if error < 0.99 * self._least_error:
            self._best, self._least_error, self.stalled = self._iterates[-1], error, 0
        if self.stalled == _PATIENCE:
            values[:] = self._best
            self._iterates, self._residuals = [], []
        elif self.stalled < _PATIENCE and len(self._iterates) > 1:
            weights = _cancelling_weights(np.array(self._residuals))
            if np.abs(weights).max() < _LARGEST_WEIGHT:
                values *= weights[-1]
                for weight, iterate in zip(weights[:-1], self._iterates, strict=False):
                    values += weight * iterate


def _cancelling_weights(residuals: Floats) -> Floats:
    """Return the weights of sum 1 that leave the least residual.

    The elimination is written out because BLAS rounds differently with the number of threads.
    """
    gram = (residuals[:, None] * residuals).sum(axis=2) * (1 + 1e-9 * np.eye(len(residuals)))
    system = np.column_stack([gram, np.ones(len(gram))])
    with np.errstate(all="ignore"):
        for pivot in range(len(gram)):
            row = system[pivot] / system[pivot, pivot]
            system -= system[:, pivot, None] * row
            system[pivot] = row
        weights: Floats = system[:, -1] / system[:, -1].sum()
    return weights
