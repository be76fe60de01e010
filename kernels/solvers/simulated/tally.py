"""What runs add up, and the estimate that is made of it.

Each served channel is drawn with a known chance of being ON. The sum of the surprises, bit -
chance, has mean zero and moves with the reward. So has their sum weighted by the feedback's delay,
since a surprise lasts until it is heard of. The general simulator also sums the surprises of users
that are served twice in a row, which matter more than those of a probe. All serve as control
variates: the estimate is the intercept of the regression of reward on them. `surprises.py` has
better ones for a station whose beliefs are the true chances.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compile.jit import inline

# BACKLOG is by how much the feedback that a score counts as in flight has grown.
EARNED, NOISE, LATE_NOISE, REPEAT_NOISE = range(4)
OBSERVED, BACKLOG = -2, -1

_RUNS_FOR_ALL_CONTROLS = 32
_PLAUSIBLE = 5  # standard errors
_LATEST = np.uint32(8)  # longer delays, and losses, weigh as much as this


class Tally(NamedTuple):
    """The sums of some runs of `slots` slots each, of which the first `warm_up` do not count.

    Only the general simulator keeps first halves. It also starts and ends the counting of each run
    sooner, by two random numbers of slots below `jitter`, so that no cycle of a policy is always
    cut at the same place.
    """

    warm_up: int
    slots: int
    jitter: int
    runs: Floats  # by run and the columns above
    users: Floats  # by run, user and all but the last two columns; unweighted, and may be empty
    first_half: Floats
    users_first_half: Floats


def blank_tally(
    warm_up: int, slots: int, runs: int, users: int, jitter: int = 0, controls: int = 3
) -> Tally:
    total = np.zeros((2, runs, 1 + controls - OBSERVED))
    by_user = np.zeros((2, runs * (users > 0), users, 1 + controls))
    return Tally(warm_up, slots, jitter, total[0], by_user[0], total[1], by_user[1])


@inline
def keep_first_half(tally: Tally, run: int) -> None:
    for column in range(tally.users.shape[2]):
        tally.first_half[run, column] = tally.runs[run, column]
        for user in range(tally.users.shape[1]):
            tally.users_first_half[run, user, column] = tally.users[run, user, column]


@inline
def lateness(delay: Any) -> float:
    """Return the weight of a surprise. As an unsigned number, the delay of a loss is endless."""
    return float(np.int32(min(np.uint32(delay & 0xFFFFFFFF), _LATEST)))


@inline
def add_slot(sums: Floats, weight: float, bit: float, chance: float, delay: int) -> None:
    sums[EARNED] += weight * bit
    sums[NOISE] += weight * (bit - chance)
    sums[LATE_NOISE] += weight * (bit - chance) * lateness(delay)


@inline
def write_run(tally: Tally, run: int, earned: float, expected: float, late_noise: float) -> None:
    sums = tally.runs[run]
    sums[EARNED], sums[NOISE], sums[LATE_NOISE] = earned, earned - expected, late_noise


def unsort_users(tally: Tally, order: Ints) -> None:
    """Give each user its own column, where a kernel has numbered them by their place in `order`."""
    if tally.users.size:
        by_place = tally.users[:, : len(order)].copy()
        tally.users[:] = 0
        tally.users[:, order] = by_place


class Moments:
    """Running sums for the regression, of the total or of each user. Arrays end in the columns.

    The last `trusted` controls are used however far from zero their means are.
    """

    def __init__(self, trusted: int = 0) -> None:
        self.runs, self._trusted = 0, trusted
        self._shift = self._sums = self._products = np.zeros(1)
        self._fit: tuple[Floats, float] | None = None

    def add(self, rates: Floats) -> None:
        """Take in rates whose first axis is the run, and whose last is a reward and controls."""
        if not self.runs:
            self._shift = rates.mean(axis=0)
        shifted = rates - self._shift
        self._sums = self._sums + shifted.sum(axis=0)
        self._products = self._products + np.einsum("n...i,n...j->...ij", shifted, shifted)
        self.runs, self._fit = self.runs + len(rates), None

    def _mean_and_covariance(self) -> tuple[Floats, Floats]:
        mean = self._sums / self.runs
        return mean + self._shift, self._products / self.runs - mean[..., None] * mean[..., None, :]

    def _controls(self) -> range:
        """A small sample does with two controls, to keep its degrees of freedom."""
        width = self._shift.shape[-1]
        return range(
            NOISE, width if self.runs >= _RUNS_FOR_ALL_CONTROLS else min(REPEAT_NOISE, width)
        )

    def fit(self) -> tuple[Floats, float]:
        """Return the factors on the columns that leave the least variance, and the leverage."""
        if self._fit:
            return self._fit
        mean, covariance = self._mean_and_covariance()
        factors, leverage = np.eye(len(mean)), 1.0
        for control in self._controls():
            if not covariance[control, control]:
                continue
            cross = (factors[:, :, None] * covariance * factors[control]).sum(axis=(1, 2))
            # A fixed delay makes the second control a multiple of the first.
            if cross[control] <= 1e-24 + 1e-9 * covariance[control, control]:
                continue
            # A control whose mean is far from zero lacks some rare surprise, and would mislead.
            distance = (factors[control] * mean).sum() ** 2 / cross[control]
            if distance * self.runs < _PLAUSIBLE**2 or control >= len(mean) - self._trusted:
                leverage += distance
                factors = factors - np.outer(cross / cross[control], factors[control])
        self._fit = factors[EARNED], leverage
        return self._fit

    def estimate(self, factors: Floats, leverage: float) -> tuple[Floats, Floats]:
        """Return the mean with the controls taken out, and its 95% half-width."""
        mean, covariance = self._mean_and_covariance()
        residual = np.maximum((covariance * np.outer(factors, factors)).sum(axis=(-2, -1)), 0)
        freedom = self.runs - 1 - len(self._controls())
        error = t_quantile(freedom) * np.sqrt(residual * leverage / freedom)
        return (mean * factors).sum(axis=-1), error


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
