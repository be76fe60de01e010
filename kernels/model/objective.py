"""What is added up: the reward of each slot t of the horizon, times discount^t."""

import math
from typing import NamedTuple

from ..errors import InputError
from .features import Feature, Features, present
from .parsing import parse_choice, parse_number, show


class Objective(NamedTuple):
    """What a policy is judged by. `name` is also the result that holds its value per slot.

    `least` and `largest` hold on every link without a cost; `Problem.value_range` is tighter.
    With `relative_tolerance`, the tolerance is a share of the value.
    """

    name: str
    more_is_better: bool
    least: float
    largest: float
    relative_tolerance: bool = False
    feature: str | None = None


THROUGHPUT = Objective("throughput", True, 0.0, math.inf)
AOI = Objective("aoi", False, 1.0, math.inf, relative_tolerance=True, feature=Feature.AGE)
OBJECTIVES = {objective.name: objective for objective in (THROUGHPUT, AOI)}


def parse_objective(value: object, field: str = "objective") -> Objective:
    """Read an objective's name."""
    if isinstance(value, Objective):
        return value
    return OBJECTIVES[parse_choice(value, field, tuple(OBJECTIVES))]


def parse_cost(value: object, field: str = "cost") -> float:
    """Read what each packet sent costs."""
    cost = parse_number(value, field)
    if cost < 0:
        raise InputError(f"{field} is paid for each packet sent, and cannot be negative: {cost:g}")
    return cost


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


def aim_features(discount: float, cost: float, objective: Objective) -> Features:
    """Return what the way of adding up needs of a solver."""
    features = present({Feature.DISCOUNT: discount < 1, Feature.COST: cost > 0})
    return features | {objective.feature} if objective.feature else features


def horizon_features(horizon: float) -> Features:
    return frozenset({Feature.LONG_RUN if horizon == math.inf else Feature.FINITE_HORIZON})
