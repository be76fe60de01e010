"""Who gets what: the classes' rates and the measures of fairness.

Jain's index and the geometric mean are not linear in the rates, so the noise of each user's rate
biases them, and the more users there are, the more that bias exceeds the interval. Users that are
known to get equal rates are therefore given their mean. For the others the bias, which is the
rate's variance times half the curvature, is taken off. The error has a linear part, and a quadratic
one that is all there is where the rates are equal.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..starvation import round_robin_rates, round_robin_shares
from .cell import Cell
from .intervals import Interval, Mean, t_quantile
from .rewards import group_means

Measures = dict[str, float | Floats]

_FAINT = 0.5  # a rate whose half-width is over this share of it has no reliable logarithm
_DISTINCT = 3  # standard errors, by which users' rates must scatter more than their noise explains


class Users(NamedTuple):
    """The users' rates, and what else is known of them."""

    rates: Mean
    equal: Mask  # where a user is known to get what its equals get
    rotating: bool  # whether each user has its turn in the end, if an equal one does
    slack: Floats  # how far a rate may be biased
    inflation: float  # of the rates' variances, which a correction of bias must not have


class Rates(NamedTuple):
    """The rates of some groups of users. `groups` has each user's."""

    mean: Mean
    groups: Ints
    sizes: Ints


def pool(users: Mean, groups: Ints, count: int | None = None) -> Rates:
    """Return the mean rates of groups. One event befalls one user, so the allowance is shared."""
    count = int(groups.max()) + 1 if count is None else count
    sizes = np.bincount(groups, minlength=count)
    value, influence, allowance = (
        group_means(x, groups, count) for x in (users.value, users.influence, users.allowance)
    )
    mean = Mean(np.maximum(value, 0), influence, users.freedom, allowance / np.maximum(sizes, 1))
    return Rates(mean, groups, sizes)


def pool_equals(users: Mean, sets: Ints, pooled: Mask) -> Rates:
    """Pool each set of equal users whose members are marked, and leave the others apart."""
    alone = len(sets) + np.arange(len(sets))
    return pool(users, np.unique(np.where(pooled, sets, alone), return_inverse=True)[1])


def share_measures(cell: Cell, known: Users) -> Measures:
    """Return the measures of the users' rates."""
    users, equal, slack = known.rates, known.equal, known.slack
    rates = pool_equals(users, cell.equal_users, equal)
    by_class = pool(users, cell.classes, len(cell.sizes))
    filled = np.where(cell.sizes > 0, 1, np.nan)
    class_error = by_class.mean.error + group_means(slack, cell.classes, len(cell.sizes))
    values, errors = rates.mean.value[rates.groups], rates.mean.error[rates.groups] + slack
    found = round_robin_shares(cell.problem, values) | {
        "class_throughput": by_class.mean.value * filled,
        "class_throughput_error": class_error * filled,
    }
    # Shares are linear in the rates, and so are their errors.
    class_errors = round_robin_shares(cell.problem, class_error[cell.classes])
    found["class_share_error"] = class_errors["class_share"]
    users = users._replace(influence=users.influence / known.inflation**0.5)
    intervals = {
        "min_rate": _least(values, errors, rates.groups),
        "jain": _jain(pool_equals(users, cell.equal_users, equal)),
        "geometric_mean": _geometric_mean(cell, users, equal, known.rotating),
    }
    if "min_share" in found:
        due = round_robin_rates(cell.problem)
        owed = due > 0
        shares, share_errors = values[owed] / due[owed], errors[owed] / due[owed]
        intervals["min_share"] = _least(shares, share_errors, rates.groups[owed])
    for name, (value, error) in intervals.items():
        found |= {name: value, f"{name}_error": error}
    return found


def _least(values: Floats, errors: Floats, groups: Ints) -> Interval:
    """The least of many estimates lies too low, so the interval holds for all that could be it."""
    least = float(values.min())
    rivals = len(np.unique(groups[values - errors <= (values + errors).min()]))
    errors = errors * math.sqrt(1 + math.log(rivals) / 2)
    ends = np.maximum(values - errors, 0).min(), (values + errors).min()
    return Interval(least, float(max(abs(end - least) for end in ends)))


def _jain(rates: Rates) -> Interval:
    """Jain's index is 1 / (1 + v), with v the variance of the rates over their squared mean."""
    mean, shares = rates.mean, rates.sizes / rates.sizes.sum()
    if not (overall := float(shares @ mean.value)):
        return Interval(math.nan, math.nan)
    relative = mean.value / overall
    influence = (mean.influence - np.outer(mean.influence @ shares, relative)) / overall
    scatter = _mean_square(Mean(relative - 1, influence, mean.freedom), shares)
    unseen = mean.allowance / overall
    lacking = float((shares * unseen * (2 * np.abs(relative - 1) + unseen)).max())
    jain = 1 / (1 + max(scatter.value, 0))
    return Interval(jain, jain**2 * math.hypot(scatter.error, lacking))


def _mean_square(mean: Mean, shares: Floats) -> Interval:
    """Return the weighted mean of the squares of some estimates, less their noise."""
    seen, noise = float(shares @ mean.value**2), float(shares @ mean.variance)
    true_part = max(1 - noise / seen, 0) if seen else 0.0
    linear = Mean(0.0, 2 * true_part**0.5 * mean.influence @ (shares * mean.value), mean.freedom)
    return Interval(seen - noise, math.hypot(linear.spread, _quadratic_error(mean, shares)))


def _quadratic_error(mean: Mean, shares: Floats) -> float:
    """Return the half-width of the weighted sum of the squared errors of some estimates."""
    products = (mean.influence * shares) @ mean.influence.T
    np.fill_diagonal(products, 0)
    return t_quantile(mean.freedom) * math.sqrt(2 * float(np.square(products).sum()))


def _geometric_mean(cell: Cell, users: Mean, equal: Mask, rotating: bool) -> Interval:
    """Equal users that were served too rarely to tell apart count with their mean.

    A scatter among them would lower the logarithm by half their relative variance. That is taken
    off as far as it is known, and the interval holds all that it may be.
    """
    sets, pooled, scatter = cell.equal_users, equal.copy(), np.zeros(3)
    for each in np.unique(sets[~equal & (users.error >= _FAINT * users.value)]):
        members = sets == each
        if members.sum() > 1 and (own := _relative_variance(users.at(members))):
            ends = own.value + own.error, own.value / (1 + own.error**2), own.value - own.error
            scatter += members.mean() * np.maximum(ends, 0) / 2
            pooled[members] = True
        elif members.sum() > 1 and rotating:  # the runs were too short for all to have their turn
            scatter[0], pooled[members] = math.inf, True
    rates = pool_equals(users, sets, pooled)
    mean, shares = rates.mean, rates.sizes / rates.sizes.sum()
    faint = mean.error >= _FAINT * mean.value
    clear, weights = mean.at(~faint), shares[~faint]
    relative = Mean(0.0, clear.influence / clear.value, mean.freedom)
    logarithm = float(weights @ (np.log(clear.value) + relative.variance / 2))
    error = math.hypot(
        Mean(0.0, relative.influence @ weights, mean.freedom).spread,
        _quadratic_error(relative, weights) / 2,
        float((weights * clear.allowance / clear.value).max(initial=0)),
    )
    # The faint rates enter by the ends of their intervals.
    faint_rates = mean.value[faint] + np.outer([-1, 0, 1], mean.error[faint])
    with np.errstate(divide="ignore"):
        faint_part = (np.log(np.maximum(faint_rates, 0)) * shares[faint]).sum(axis=1)
    low, value, high = np.exp(logarithm + faint_part - scatter).tolist()
    return Interval(value, math.hypot(max(high - value, value - low), high * error))


def _relative_variance(users: Mean) -> Interval | None:
    """Return the variance of some rates over their squared mean, unless it is surely above 0."""
    if not (overall := float(users.value.mean())) > 0:
        return Interval(0.0, 0.0)
    influence = (users.influence - users.influence.mean(axis=1, keepdims=True)) / overall
    relative = Mean(users.value / overall - 1, influence, users.freedom)
    shares = np.full(len(users.value), 1 / len(users.value))
    found = _mean_square(relative, shares)
    chance = _quadratic_error(relative, shares) / t_quantile(users.freedom)
    return found if found.value <= _DISTINCT * chance else None
