"""What is added up: the reward of each slot t of the horizon, times discount^t."""

import math

from ..errors import InputError
from .features import Feature, Features
from .parsing import parse_number, show


def parse_discount(value: object, field: str = "discount") -> float:
    """Read a discount. 1 is the plain sum."""
    discount = parse_number(value, field)
    if not 0 < discount <= 1:
        raise InputError(f"{field} must be above 0 and at most 1, not {show(value)}")
    return discount


def total_weight(horizon: float, discount: float = 1.0) -> float:
    """Return the sum of the slots' discounts. A throughput is the total reward over this sum.

    >>> total_weight(7), round(total_weight(2, 0.9), 9), round(total_weight(math.inf, 0.9), 9)
    (7, 1.9, 10.0)
    """
    if discount == 1:
        return horizon
    return -math.expm1(horizon * math.log(discount)) / (1 - discount)


def horizon_features(horizon: float) -> Features:
    return frozenset({Feature.LONG_RUN if horizon == math.inf else Feature.FINITE_HORIZON})
