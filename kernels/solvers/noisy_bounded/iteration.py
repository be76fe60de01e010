"""From backups to a throughput.

A backup B is monotone, and B(V + c) = B(V) + c. So for any V, every later backup adds at least
min(BV - V) and at most max(BV - V) to every state. These two bracket a model's long-run throughput
however V was found, and they carry a finite horizon past the backups made.

Plain iteration takes several times as many backups as the channels remember slots. Anderson's
method shortens that: it takes the mix of the last few iterates whose residuals cancel best.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...compile.jit import kernel
from .models import BeliefModel, ControllerModel, Models

DAMPING = 0.9  # keeps periodic chains from oscillating
_HISTORY = 5
_ROUNDING = 1e-11  # of a backup, as a share of the largest value


class Goal(NamedTuple):
    """When to stop: close enough, or out of backups."""

    width: float
    backups: int


class Bracket(NamedTuple):
    """The least and the most that a model's throughput can be, and the backups that it took."""

    least: float
    most: float
    backups: int


def long_run(model: BeliefModel | ControllerModel, goal: Goal, run: int) -> Bracket:
    """Bracket a model's long-run throughput. Iterates are mixed after each `run` of backups."""
    values = model.values.ravel()
    images, residuals = np.empty((2, _HISTORY, len(values)))
    products = np.zeros((_HISTORY, _HISTORY))
    least, most, backups, kept = -math.inf, math.inf, 0, 0
    while True:
        residuals[kept % _HISTORY] = values
        for _ in range(run):
            low, high = _take(values, model.back_up().ravel(), DAMPING)
            least, most, backups = max(least, low), min(most, high), backups + 1
            if most - least <= goal.width or backups >= goal.backups:
                return Bracket(least, most, backups)
        kept = _mix(values, images, residuals, products, kept, np.empty((_HISTORY, _HISTORY + 1)))


def finite(models: Models, steps: int, goal: Goal) -> Bracket:
    """Bracket the last model's reward per step from the start. The models step back together."""
    last = models[-1]
    first_slots = min(steps, last.windows.records.shape[1])
    to_go, low, high, backups = steps - first_slots, 0.0, 0.0, first_slots
    while to_go:
        for model in models:
            low, high = _take(model.values.ravel(), model.back_up().ravel(), 1.0)
        to_go, backups = to_go - 1, backups + 1
        if to_go * (high - low) <= goal.width * steps or backups >= goal.backups:
            break
    for _ in range(first_slots):
        for model in models:
            _take(model.values.ravel(), model.back_up(first_slots=True).ravel(), 1.0)
    total, slack = last.start_value(), _ROUNDING * backups
    return Bracket(
        (total + to_go * low) / steps - slack, (total + to_go * high) / steps + slack, backups
    )


@kernel
def _take(values: Floats, fresh: Floats, damping: float) -> tuple[float, float]:
    """Move the values towards their backup. Returns the least and the most gain, with rounding.

    With damping, values are relative: the mean gain is taken off.
    """
    least, most, total, count, largest = math.inf, -math.inf, 0.0, 0, 1.0
    for state in range(len(fresh)):
        gain = fresh[state] - values[state]
        if not math.isfinite(values[state]):  # it would pass for a state that cannot occur
            return -math.inf, math.inf
        if not math.isnan(fresh[state]):
            least, most = min(least, gain), max(most, gain)
            total, count, largest = total + gain, count + 1, max(largest, abs(values[state]))
    mean = total / count if damping < 1 else 0.0
    for state in range(len(fresh)):
        gain = fresh[state] - values[state]
        values[state] += 0.0 if math.isnan(gain) else damping * (gain - mean)
    return least - _ROUNDING * largest, most + _ROUNDING * largest


@kernel
def _mix(
    values: Floats, images: Floats, residuals: Floats, products: Floats, kept: int, system: Floats
) -> int:
    """Replace the values by Anderson's mix, and return the number of iterates so far."""
    newest, count = kept % _HISTORY, min(kept + 1, _HISTORY)
    residual = residuals[newest]
    for state in range(len(values)):
        images[newest, state], residual[state] = values[state], values[state] - residual[state]
    for other in range(count):
        even = odd = 0.0
        for state in range(1, len(values), 2):
            even += residual[state - 1] * residuals[other, state - 1]
            odd += residual[state] * residuals[other, state]
        products[newest, other] = products[other, newest] = even + odd
    # The best weights that sum to 1 are proportional to the solution of products x = 1.
    for row in range(count):
        for column in range(count):
            system[row, column] = products[row, column] * (1 + 1e-9 * (row == column))
        system[row, count] = 1.0
    for pivot in range(count):
        for row in range(count):
            factor = system[row, pivot] / system[pivot, pivot] * (row != pivot)
            for column in range(count + 1):
                system[row, column] -= factor * system[pivot, column]
    total = size = 0.0
    for row in range(count):
        system[row, count] /= system[row, row]
        total, size = total + system[row, count], size + abs(system[row, count])
    if not size < 1e6 * total < math.inf:
        return 0
    for state in range(len(values)):
        values[state] = 0.0
    for row in range(count):
        weight = system[row, count] / total
        for state in range(len(values)):
            values[state] += weight * images[row, state]
    return kept + 1
