"""The compiled simulator's estimate with control variates, for runs that come one at a time."""

import math

import numpy as np

from ..arrays import Floats
from ..solvers.simulated.tally import Moments, t_quantile

_BATCH_ENTRIES = 1 << 14


class Regression:
    """A run's array ends in what it earned and its three control variates."""

    def __init__(self) -> None:
        self._moments = Moments()
        self._waiting: list[Floats] = []

    def add(self, run: Floats) -> None:
        self._waiting.append(run)
        if len(self._waiting) * run.size >= _BATCH_ENTRIES:
            self._all_runs()

    def _all_runs(self) -> Moments:
        if self._waiting:
            self._moments.add(np.array(self._waiting))
            self._waiting.clear()
        return self._moments

    def fit(self) -> tuple[Floats, float]:
        """Return the factors on the columns that leave the least variance, and the leverage."""
        return self._all_runs().fit()

    def estimate(self, factors: Floats, leverage: float) -> tuple[Floats, Floats]:
        """Return the mean with the controls taken out, and its 95% half-width."""
        return self._all_runs().estimate(factors, leverage)


def half_width(values: Floats) -> float:
    """Return the 95% half-width of the mean of independent values."""
    return t_quantile(len(values) - 1) * float(values.std(ddof=1)) / math.sqrt(len(values))
