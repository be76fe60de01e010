"""Tests of the model against a trace.

In a two-state chain, an observation depends on the past only through the one before it and the lag
between them. So among pairs with the same first state and lag, no split by the earlier past may
change the share of ON. Each split gets Fisher's exact test, and Bonferroni's bound joins them.
This also holds where a scheduler chose what to observe.
"""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln
from scipy.stats import chi2_contingency

from ....kernels.arrays import Floats, Ints
from ..trace import ON, UNOBSERVED, States

FALSE_ALARM_RATE = 0.01  # for a whole trace

_WINDOWS = (4, 16, 64, 512)
_LONGEST_LAG = 256
_BLOCK = 4096  # slots in one Fourier transform
_MOST_STRATA = 4
_LEAST_PAIRS = 10
_STRETCHES = np.array([[0, 0, 2, 4, 6, *range(8)], [4, 2, 4, 6, 8, *range(1, 9)]])  # in eighths

Mask = NDArray[np.bool_]


class Departure(NamedTuple):
    """The strongest evidence against the model: its p-value, and what it is in words."""

    p_value: float
    reason: str


class _Split(NamedTuple):
    chosen: Mask
    words: str
    tried: int = 1  # how many splits this was the best of


def _fisher(chosen: Mask, on: Mask) -> float:
    """Return twice the hypergeometric tail. SciPy's own call costs ten times as much."""
    n, a, b = len(on), int(np.count_nonzero(on)), int(np.count_nonzero(chosen))
    both, reach = int(np.count_nonzero(chosen & on)), 50 + 6 * math.isqrt(min(a, b))
    first, last = (both, both + reach) if both * n >= a * b else (both - reach, both)
    k = np.arange(max(first, 0, a + b - n), min(last, a, b) + 1)
    fixed = sum(math.lgamma(x + 1) for x in (a, b, n - a, n - b)) - math.lgamma(n + 1)
    cells = np.array([k, a - k, b - k, n - a - b + k])
    return float(min(1.0, 2 * np.exp(fixed - gammaln(cells + 1).sum(axis=0)).sum()))


def lagged_products(late: Floats, early: Floats, longest: int) -> Floats:
    """Return the sum of late[t] * early[t - lag] for each lag up to `longest`, in linear time."""
    size = min(_BLOCK, 1 << (len(early) + longest).bit_length())
    spectrum, step = np.zeros(size // 2 + 1, dtype=complex), size - longest
    for first in range(0, len(early), step):
        block = np.fft.rfft(early[first : first + step], size)
        spectrum += np.fft.rfft(late[first : first + size], size) * block.conj()
    return np.fft.irfft(spectrum)[: longest + 1]


def _splits(seen: Mask, pairs: Ints, unit: str) -> Iterator[_Split]:
    """Split pairs, given by the position of their second observation, by what came before."""
    on = seen[pairs]
    # Rolling lends the first few pairs the end of the trace, which tells nothing about them.
    yield _Split(seen[pairs - 2], f"when the {unit} before that was ON")
    so_far = np.concatenate([[0], np.cumsum(seen)])
    for window in _WINDOWS:
        if len(seen) >= 20 * window:
            count = so_far[pairs - 1] - so_far[np.maximum(pairs - 1 - window, 0)]
            many = count > count.mean()
            words = f"when at least {int(count.mean()) + 1} of the {window} {unit}s before were ON"
            yield _Split(many, words)
    if (longest := min(_LONGEST_LAG, len(seen) // 10)) > 2:
        residual = np.zeros(len(seen))
        residual[pairs] = on - on.mean()
        products = lagged_products(residual, seen - seen.mean(), longest)
        lag = 3 + int(np.abs(products[3:]).round(6).argmax())
        yield _Split(seen[pairs - lag], f"when it was ON {lag} {unit}s earlier", longest - 2)
    # Of the stretches, take the one whose squared correlation with the outcome is largest.
    first, end = -(-_STRETCHES * len(pairs) // 8)
    ones, share = np.append(0, np.cumsum(on)), (end - first) / len(on)
    excess = ones[end] - ones[first] - share * ones[-1]
    best = int((excess**2 / np.maximum(share * (1 - share), 1e-300)).argmax())
    chosen = np.zeros(len(pairs), dtype=bool)
    chosen[first[best] : end[best]] = True
    start, stop = (round(100 * pairs[chosen][at] / len(seen)) for at in (0, -1))
    yield _Split(chosen, f"from {start}% to {stop}% of the way through the trace", len(first))


def strongest_departure(states: States) -> Departure:
    """Test one user's channel against the two-state chain."""
    slots = np.flatnonzero(states != UNOBSERVED)
    seen, lags = states[slots] == ON, np.diff(slots)
    unit = "slot" if (lags == 1).all() else "observation"
    strata, position, sizes = np.unique(
        2 * lags + seen[:-1], return_inverse=True, return_counts=True
    )
    tests = []
    for stratum in np.argsort(-sizes, kind="stable")[:_MOST_STRATA]:
        pairs = np.flatnonzero(position == stratum) + 1
        on = seen[pairs]
        if len(pairs) < max(_LEAST_PAIRS, len(seen) / 1000) or on.all() or not on.any():
            continue
        for chosen, words, tried in _splits(seen, pairs, unit):
            if chosen.any() and not chosen.all():
                reason = (
                    f"after an {'ON' if strata[stratum] % 2 else 'OFF'} {unit}, the next is ON "
                    f"{on[chosen].mean():.1%} of the time {words}, and {on[~chosen].mean():.1%} "
                    "otherwise; a two-state chain shows no such difference"
                )
                tests.append(Departure(tried * _fisher(chosen, on), reason))
    p_value, reason = min(tests, default=Departure(1.0, ""))
    return Departure(min(1.0, p_value * max(len(tests), 1)), reason)


def users_differ(adjacent: list[Ints], tests: int = 1) -> bool:
    """Whether the users' one-slot transition counts rule out one p and one r for all."""
    for table in np.array(adjacent).transpose(1, 0, 2):
        # The chi-squared law needs about five expected counts in each cell.
        table = table[table.sum(axis=1) * table.sum(axis=0).min() >= 5 * max(table.sum(), 1)]
        if len(table) > 1 and table.sum(axis=0).all():  # noqa: SIM102
            if chi2_contingency(table).pvalue < FALSE_ALARM_RATE / (2 * tests):
                return True
    return False


def linked_users(states: States) -> tuple[int, int, float] | None:
    """Return the two users whose surprises go together most, and their correlation, if it is real.

    A surprise is a state less its mean given the state before. Independent chains share none.
    """
    before, after = states[:-1], states[1:]
    if not 1 < states.shape[1] <= 64:
        return None
    surprise: Floats = np.zeros(after.shape)
    for state in (0, 1):
        pairs = (before == state) & (after != UNOBSERVED)
        mean = (pairs & (after == ON)).sum(axis=0) / np.maximum(pairs.sum(axis=0), 1)
        surprise += pairs * (after - mean)
    products, squares = surprise.T @ surprise, (surprise**2).T @ surprise**2
    couples = list(combinations(range(states.shape[1]), 2))
    scale = np.sqrt(np.maximum(np.diag(products), 1e-300))
    # Scaling by the products' own squares keeps one chance coincidence from counting for much.
    scores = np.abs(products) / np.sqrt(np.maximum(squares, 1e-300))
    a, b = max(couples, key=lambda couple: scores[couple])
    correlation = float(products[a, b] / (scale[a] * scale[b]))
    real = scores[a, b] ** 2 / 2 > np.log(2 * len(couples) / FALSE_ALARM_RATE)
    return (a, b, correlation) if real and abs(correlation) >= 0.05 else None
