"""Anderson's acceleration of a fixed-point iteration.

It moves to the combination of the last few iterates whose residuals cancel best. It only proposes
values: the bounds come from the plain backup that follows.
"""

import math

import numpy as np

from ...arrays import Floats

_DEPTH = 6
_PATIENCE = 12  # steps without progress, after which plain backups go on until there is some
_LARGEST_WEIGHT = 1e4


class Anderson:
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
