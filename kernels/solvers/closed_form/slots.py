"""How much a run of evenly spaced slots counts in a throughput."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats
from ...model.objective import total_weight


def slot_share(
    first: ArrayLike,
    stride: int,
    horizon: float,
    discount: float,
    memory: ArrayLike = 1.0,
    gap: ArrayLike = 0.0,
) -> Floats:
    """Return the sum of (discount * memory)^t over t = first, first + stride, ... < horizon.

    It is divided by the weight of all slots. `gap` is 1 - |memory|, which the caller knows to more
    digits than a subtraction here would keep.

    >>> slot_share([0, 1], 2, 5, 1.0)
    array([0.6, 0.4])
    """
    factor = discount * np.asarray(memory)
    ratio = factor**stride
    if horizon == math.inf and discount == 1:
        total = np.where(ratio == 1, 1 / stride, 0.0)
    else:
        count = np.maximum(np.ceil((horizon - np.asarray(first)) / stride), 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            log_ratio = stride * (np.log1p(-np.asarray(gap)) + math.log(discount))
            slow = np.expm1(count * log_ratio) / np.expm1(log_ratio)
            quick = (1 - ratio**count) / (1 - ratio)
        total = np.where(ratio == 1, count, np.where(ratio > 0.5, slow, quick))
        total = total / total_weight(horizon, discount)
    share: Floats = total * np.power(factor, first)
    return share


def counting_slots(horizon: float, discount: float, negligible: float) -> float:
    """Return the horizon, less the last slots whose share of the weight is `negligible` in all."""
    if discount == 1:
        return horizon
    return min(horizon, max(math.ceil(math.log(negligible) / math.log(discount)), 1))
