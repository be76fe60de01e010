"""95% intervals from independent rows of sums, each row being one run or several.

Every estimate is a ratio of two sums. To first order its error is the sum of the rows'
*influences*, which gives Student's interval. Two things are added to that.

Costs of rare events are skewed. A sample that met too few has both a low mean and a low spread, so
Student's interval misses on one side. The first term of the Cornish-Fisher expansion (Johnson,
1978) says how much longer that side must be, and the half-width is the longer side.

An *allowance* stands for the events that no run met. It comes from the model (`risks.py`).
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Mask

Z = 1.959963984540054  # the 97.5% point of the normal law
FEWEST_RUNS = 16
ALL_CONTROLS_RUNS = 48  # enough rows for every control
FEWEST_DEGREES_OF_FREEDOM = FEWEST_RUNS - 3  # the mean and two controls take one each

_SURE = 2.2  # half-widths, which chance exceeds about once in 20,000 times
_PLAUSIBLE = 5  # standard errors of a control's mean
_MOST_LEVERAGE = 0.7  # the part that one row may have in its own fitted value
_SPARE_ROWS, _ROWS_FOR_A_CONTROL = 8, 3


class Interval(NamedTuple):
    """A number and its 95% half-width."""

    value: float
    error: float


class Mean(NamedTuple):
    """An estimate, or an array of them. `influence` has the rows as a further, first axis."""

    value: Any
    influence: Floats
    freedom: int
    allowance: Any = 0.0
    skewness: Any = 0.0  # the least that the model implies, which a lucky sample understates

    @property
    def variance(self) -> Any:
        return np.square(self.influence).sum(axis=0)

    @property
    def spread(self) -> Any:
        """The half-width that the runs show, on its longer side."""
        squares = np.square(self.influence)
        variance, third = squares.sum(axis=0), (squares * self.influence).sum(axis=0)
        t = t_quantile(self.freedom)
        deviation = np.sqrt(variance)
        skewed = np.maximum(np.abs(third) / (variance + 1e-300), self.skewness * deviation)
        return t * deviation + (2 * t * t + 1) / 6 * skewed

    @property
    def error(self) -> Any:
        return np.hypot(self.spread, self.allowance)

    def allowing(self, allowance: Any) -> "Mean":
        return self._replace(allowance=allowance)

    def at(self, where: Any) -> "Mean":
        """Return some of an array of estimates."""
        added = (np.broadcast_to(x, np.shape(self.value))[where] for x in self[3:])
        return Mean(self.value[where], self.influence[:, where], self.freedom, *added)

    def minus(self, other: "Mean") -> "Mean":
        """Return the difference from an estimate whose rows had the same draws."""
        return Mean(
            self.value - other.value,
            self.influence - other.influence,
            min(self.freedom, other.freedom),
            np.maximum(self.allowance, other.allowance),
        )

    def beyond_chance(self, least: Any = 0.0) -> Mask:
        """Return where the value is surely not zero, by more than `least`."""
        sure: Mask = np.abs(self.value) > _SURE * self.spread + least
        return sure

    def shortfall(self, wanted: float) -> float:
        """Return the factor on the slots after which the half-width is `wanted`.

        The spread falls as the root of the slots, and the allowance as the slots.
        """
        spread = (float(self.spread) / wanted) ** 2
        return (spread + math.hypot(spread, 2 * float(self.allowance) / wanted)) / 2


class Regression:
    """Ratios of sums, with the luck that some controls show taken out.

    A control is a sum whose mean is zero. A mean is then estimated by the intercept of its
    regression on the controls, which is a weighted mean of the rows. The weights are the same for
    every quantity, so estimates of parts add up to the estimate of the whole.

    Fitting the coefficients biases it low where costs are skewed, and the residuals understate its
    error. The jackknife over the rows mends both. It overstates a variance by about `inflation`.

    A control is left out if a single row would decide its coefficient, or if its mean is far from
    zero. Both happen when it has met too few of its rare surprises. The last `trusted` controls
    are not put to the second test.
    """

    def __init__(self, controls: Floats, trusted: int = 0) -> None:
        rows, count = controls.shape
        self._weights, leverage = np.full(rows, 1 / rows), np.full(rows, 1 / rows)
        means = controls.mean(axis=0)
        columns = (controls - means).T
        sizes = np.square(columns).sum(axis=1)
        basis = [np.sqrt(leverage)]
        for control in range(count):  # Gram and Schmidt's, so that each is judged on what it adds
            if len(basis) > (rows - _SPARE_ROWS) // _ROWS_FOR_A_CONTROL:
                break
            size = float(columns[control] @ columns[control])
            if size <= 1e-24 + 1e-9 * sizes[control]:
                continue
            direction, distance = columns[control] / size**0.5, means[control] / size**0.5
            plausible = abs(distance) * rows < _PLAUSIBLE or control >= count - trusted
            if not plausible or (leverage + direction**2).max() > _MOST_LEVERAGE:
                continue
            self._weights = self._weights - distance * direction
            leverage = leverage + direction**2
            basis.append(direction)
            overlap = columns @ direction
            columns, means = columns - np.outer(overlap, direction), means - overlap * distance
        self._basis, self.freedom = np.array(basis), rows - len(basis)
        self._scale, self._kept = self._weights / (1 - leverage), (rows - 1) / rows
        squares = self._weights**2
        self.inflation = self._kept * float((squares / (1 - leverage)).sum() / squares.sum())

    def ratio(self, sums: Floats, counts: Floats) -> Mean:
        """Estimate sums over counts, both by row. It is NaN where nothing was counted."""
        shape, rows = sums.shape[1:], len(sums)
        counts = counts.reshape(rows, -1)
        sums, count = sums.reshape(rows, -1), counts.mean(axis=0)
        count = np.where(count > 0, count, np.nan)
        plain = sums.mean(axis=0) / count
        excess = (sums - plain * counts) / count
        residuals = excess - self._basis.T @ (self._basis @ excess)
        changes = self._scale[:, None] * residuals  # what leaving each row out would take off
        total = changes.sum(axis=0)
        value = plain + self._weights @ excess + self._kept * total
        influence = (changes - total / rows) * self._kept**0.5
        return Mean(value.reshape(shape)[()], influence.reshape(rows, *shape), self.freedom)


def without_controls(rows: int) -> Regression:
    return Regression(np.zeros((rows, 0)))


@functools.cache
def t_quantile(freedom: int) -> float:
    """Return the 97.5% point of Student's t, to 0.2%, without the cost of importing SciPy."""
    if freedom == 1:
        return math.tan(0.475 * math.pi)
    if freedom == 2:
        return 0.95 / math.sqrt(2 * 0.975 * 0.025)
    series = (
        Z,
        (Z**3 + Z) / 4,
        (5 * Z**5 + 16 * Z**3 + 3 * Z) / 96,
        (3 * Z**7 + 19 * Z**5 + 17 * Z**3 - 15 * Z) / 384,
        (79 * Z**9 + 776 * Z**7 + 1482 * Z**5 - 1920 * Z**3 - 945 * Z) / 92160,
    )
    return float(sum(term / freedom**order for order, term in enumerate(series)))
