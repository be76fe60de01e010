"""What runs add up, and the estimate that is made of it.

Each served channel is drawn with a known chance of being ON. The sum of (bit - chance) has mean
zero and moves with the reward, so it serves as a control variate: the estimate is the intercept of
the regression of reward on it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..numbers import Floats, Ints

EARNED, NOISE, OBSERVED = range(3)


class Tally(NamedTuple):
    """The sums of some runs of `slots` slots each, of which the first `warm_up` do not count."""

    warm_up: int
    slots: int
    runs: Floats  # by run and the columns above
    users: Floats  # by run, user and the first two columns, without weights; empty unless wanted


def unsort_users(tally: Tally, order: Ints) -> None:
    """Give each user its own column, where a kernel has numbered them by their place in `order`."""
    if tally.users.size:
        by_place = tally.users[:, : len(order)].copy()
        tally.users[:] = 0
        tally.users[:, order] = by_place


class Moments:
    """Running sums for the regression, in one column or in one for each user."""

    def __init__(self) -> None:
        self.runs = 0
        self._shift: Floats | float = 0.0
        self._sums: Floats | float = 0.0

    def add(self, rates: Floats) -> None:
        """Take in rates whose first axis is the run and whose last is `EARNED`, `NOISE`."""
        if not self.runs:
            self._shift = rates[..., EARNED].mean(axis=0)
        earned, noise = rates[..., EARNED] - self._shift, rates[..., NOISE]
        terms = (earned, noise, earned * earned, earned * noise, noise * noise)
        self._sums = self._sums + np.array([term.sum(axis=0) for term in terms])
        self.runs += len(rates)

    def _central(self) -> tuple[Floats, Floats, Floats, Floats, Floats]:
        earned, noise, squares, cross, noise_squares = np.asarray(self._sums) / self.runs
        return earned, noise, squares - earned**2, cross - earned * noise, noise_squares - noise**2

    def slope(self) -> float:
        *_, cross, noise_variance = self._central()
        return float(cross / noise_variance) if noise_variance > 1e-24 else 0.0

    def estimate(self, slope: float) -> tuple[Floats, Floats]:
        """Return the mean with the control taken out, and its 95% half-width."""
        earned, noise, variance, cross, noise_variance = self._central()
        residual = np.maximum(variance - 2 * slope * cross + slope**2 * noise_variance, 0)
        leverage = 1 + noise**2 / np.maximum(noise_variance, 1e-24) * (slope != 0)
        error = t_quantile(self.runs - 2) * np.sqrt(residual * leverage / (self.runs - 2))
        return self._shift + earned - slope * noise, error


def t_quantile(freedom: int) -> float:
    """Return the 97.5% point of Student's t, to 0.2%, without the cost of importing SciPy."""
    if freedom == 1:
        return math.tan(0.475 * math.pi)
    if freedom == 2:
        return 0.95 / math.sqrt(2 * 0.975 * 0.025)
    z = 1.959963984540054
    series = (
        z,
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return float(sum(term / freedom**order for order, term in enumerate(series)))
