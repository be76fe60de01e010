"""The mean sum of the K largest of independent rewards, none of which is negative.

That sum is the integral over x of min(K, the number of rewards above x). Its mean needs the chances
of 0 to K - 1 rewards at or above each reward that can occur. Every array has a row for each of many
such sums.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, Mask


class Lotteries(NamedTuple):
    """By row, class and outcome: the rewards of a class's users, and their chances."""

    rewards: Floats
    chances: Floats


def best_sum(lotteries: Lotteries, sizes: Ints, K: int) -> Floats:
    """`sizes` says how many users each class has."""
    rewards = lotteries.rewards
    if rewards.shape[2] == 1:
        order = np.argsort(-rewards[..., 0], axis=1)
        served = np.diff(np.minimum(sizes[order].cumsum(axis=1), K), prepend=0)
        certain: Floats = (served * np.take_along_axis(rewards[..., 0], order, axis=1)).sum(axis=1)
        return certain
    if K == 1:
        return _best_one(lotteries, sizes)
    levels = np.sort(rewards.reshape(len(rewards), -1), axis=1)
    count = nobody(levels, K)
    for user_class, size in enumerate(sizes.tolist()):
        count = add_class(count, levels, lotteries, user_class, size)
    return integral(levels, count)


def _best_one(lotteries: Lotteries, sizes: Ints) -> Floats:
    """Going down the rewards, each changes one class's factor in the chance that none is above."""
    order = np.argsort(lotteries.rewards, axis=2, kind="stable")
    rewards, chances = (np.take_along_axis(x, order, axis=2) for x in lotteries)
    at_most = chances.cumsum(axis=2)
    below = np.pad(at_most[..., :-1], ((0, 0), (0, 0), (1, 0)))
    factors = np.divide(below, at_most, out=np.zeros_like(below), where=at_most > 0)
    rewards, factors = (x.reshape(len(x), -1) for x in (rewards, factors ** sizes[:, None]))
    falling = np.argsort(rewards, axis=1, kind="stable")[:, ::-1]
    none_yet = np.take_along_axis(factors, falling, axis=1).cumprod(axis=1)
    is_best = -np.diff(none_yet, axis=1, prepend=1)
    best: Floats = (is_best * np.take_along_axis(rewards, falling, axis=1)).sum(axis=1)
    return best


def may_be_best(least: Lotteries, sizes: Ints, negligible: float) -> Mask:
    """Mark, by row, the classes that can hold the largest reward. The chances are lower bounds."""
    top = least.rewards.argmax(axis=2)[..., None]
    high, chance = (np.take_along_axis(x, top, axis=2)[..., 0] for x in least)
    falling = np.argsort(-high, axis=1, kind="stable")
    missed = np.take_along_axis((1 - chance) ** sizes, falling, axis=1).cumprod(axis=1)
    reached = 1 + (missed > negligible).sum(axis=1, keepdims=True)
    certain = least.rewards.min(axis=2).max(axis=1, keepdims=True)
    kept: Mask = (np.argsort(falling, axis=1) < reached) & (high >= certain)
    return kept


def nobody(levels: Floats, K: int) -> Floats:
    """Return the chances of a count that is 0 at each level."""
    count = np.zeros((*levels.shape, K))
    count[..., 0] = 1
    return count


def add_class(count: Floats, levels: Floats, lotteries: Lotteries, which: int, size: int) -> Floats:
    """Add to a count the users of one class whose rewards reach each level."""
    rewards, chances = (x[:, which].T[..., None] for x in lotteries)
    reaching = sum(
        chance * (reward >= levels) for reward, chance in zip(rewards, chances, strict=True)
    )
    with np.errstate(divide="ignore"):
        hit = np.clip(reaching, 0, 1)[..., None]
        log_hit, log_miss = np.log(hit), np.log1p(-hit)
    total, log_ways, K = np.zeros_like(count), 0.0, count.shape[-1]
    for hits in range(min(size + 1, K)):
        misses = size - hits
        log = log_ways + (hits * log_hit if hits else 0) + (misses * log_miss if misses else 0)
        total[..., hits:] += np.exp(log) * count[..., : K - hits]
        log_ways += math.log(max(misses, 1) / (hits + 1))
    return total


def integral(levels: Floats, count: Floats) -> Floats:
    """Return the mean sum, from the chances of each count at rising levels."""
    K = count.shape[-1]
    filled = K - (count * np.arange(K, 0, -1)).sum(axis=-1)
    total: Floats = (np.diff(levels, axis=1, prepend=0) * filled).sum(axis=1)
    return total
