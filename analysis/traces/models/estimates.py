"""Estimates of p and r from observations that need not be in consecutive slots.

Each pair of successive observations of a user is a transition over some lag. Where most lags are 1,
the estimates are the shares of those transitions, with Wilson intervals. Otherwise, as when a
scheduler did the observing, every pair enters the likelihood through
P(ON | x, k slots ago) = p_s + (x - p_s)(p - r)^k, and the intervals come from its profile.
"""

import math
from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, xlog1py, xlogy

from ....kernels.arrays import Floats, Ints
from ..trace import OFF, ON, UNOBSERVED, States

Z95 = float(ndtri(0.975))

_LEAST_ADJACENT = 0.25  # of the pairs that start from a state
_LEAST_DISTANT = 10
_MOST_LAGS = 200
# Denser toward 0 and 1, where slow channels lie.
_GRID = np.sin(np.linspace(0, np.pi / 2, 61)) ** 2

Surface = Callable[[Floats, Floats], Floats]


class Interval(NamedTuple):
    estimate: float
    lower: float
    upper: float


class Transitions(NamedTuple):
    """`counts[k, x, y]` pairs of observations went from x to y over `lags[k]` slots."""

    lags: Ints
    counts: Ints

    @property
    def adjacent(self) -> Ints:
        total: Ints = self.counts[self.lags == 1].sum(axis=0)
        return total


def count_transitions(states: States) -> Transitions:
    slots = np.flatnonzero(states != UNOBSERVED)
    seen = states[slots]
    lags, position = np.unique(np.diff(slots), return_inverse=True)
    counts = np.bincount(4 * position + 2 * seen[:-1] + seen[1:], minlength=4 * len(lags))
    return Transitions(lags, counts.reshape(-1, 2, 2))


def pool(parts: list[Transitions]) -> Transitions:
    lags, position = np.unique(np.concatenate([x.lags for x in parts]), return_inverse=True)
    counts = np.zeros((len(lags), 2, 2), dtype=np.int64)
    np.add.at(counts, position, np.concatenate([x.counts for x in parts]))
    return Transitions(lags, counts)


def estimate(transitions: Transitions) -> tuple[Interval, Interval, str]:
    """Return p and r with their 95% intervals, and the estimator: counts or likelihood."""
    adjacent, pairs = transitions.adjacent, transitions.counts.sum(axis=(0, 2))
    scarce = (adjacent.sum(axis=1) < _LEAST_ADJACENT * pairs) & (pairs >= _LEAST_DISTANT)
    if not (scarce.any() and pairs.all()):
        return wilson(adjacent[ON]), wilson(adjacent[OFF]), "counts"
    # Leaving out the longest lags costs little precision and brings no bias.
    near = Transitions(transitions.lags[:_MOST_LAGS], transitions.counts[:_MOST_LAGS])
    # Even lags cannot tell p - r from r - p, and where they abound each sign has its own peak.
    signs = (1, -1) if (near.lags % 2).any() else (1,)
    p = _profile([partial(_log_likelihood, near, sign) for sign in signs])
    r = _profile([partial(_swapped, near, sign) for sign in signs])
    return p, r, "likelihood"


def wilson(counts: Ints) -> Interval:
    on, trials = int(counts[ON]), int(counts.sum())
    if not trials:
        return Interval(math.nan, 0.0, 1.0)
    centre = (on + Z95**2 / 2) / (trials + Z95**2)
    half = Z95 * math.sqrt(on * (trials - on) / trials + Z95**2 / 4) / (trials + Z95**2)
    return Interval(
        on / trials, centre - half if on else 0.0, centre + half if on < trials else 1.0
    )


def _swapped(transitions: Transitions, sign: int, r: Floats, p: Floats) -> Floats:
    return _log_likelihood(transitions, sign, p, r)


def _log_likelihood(transitions: Transitions, sign: int, p: Floats, r: Floats) -> Floats:
    """Return the log-likelihood, falling steeply away where p - r has the other sign."""
    p, r = p[..., None], r[..., None]
    memory = (p - r) ** transitions.lags
    from_off = r / np.maximum(1 - p + r, 1e-300) * (1 - memory)
    total = np.zeros(memory.shape[:-1])
    for state, chance in ((OFF, from_off), (ON, from_off + memory)):
        off, on = transitions.counts[:, state].T
        chance = np.clip(chance, 1e-300, 1 - 1e-16)
        total += (xlogy(on, chance) + xlog1py(off, -chance)).sum(axis=-1)
    walled: Floats = total - 1e12 * np.maximum(sign * (r - p), 0)[..., 0]
    return walled


def _maximise(height: Callable[[Floats], Floats], rows: int) -> tuple[Floats, Floats]:
    """Return where in [0, 1] each of several functions is highest, and how high, by zooming in."""
    points, row = np.tile(_GRID, (rows, 1)), np.arange(rows)
    for _ in range(7):
        heights = height(points)
        best = heights.argmax(axis=1)
        place = points[row, best]
        ends = [points[row, np.clip(best + side, 0, points.shape[1] - 1)] for side in (-1, 1)]
        points = np.linspace(ends[0], ends[1], 9, axis=1)
    return place, heights[row, best]


def _best_of_second(surface: Surface, values: Floats) -> Floats:
    column = values.reshape(-1, 1)
    return _maximise(partial(surface, column), len(column))[1].reshape(values.shape)


def _profile(surfaces: list[Surface]) -> Interval:
    """Return the estimate of the first argument, and the span of what the data do not reject."""
    profiles = [partial(_best_of_second, surface) for surface in surfaces]
    places, tops = np.hstack([_maximise(profile, 1) for profile in profiles])
    cutoff = tops.max() - Z95**2 / 2
    ends = []
    for profile, place in compress(zip(profiles, places, strict=True), tops >= cutoff):
        for side in (_GRID[place > _GRID], _GRID[place < _GRID][::-1]):
            points = np.append(side, place)
            for _ in range(6):
                inside = int(np.append(profile(points)[:-1] >= cutoff, True).argmax())
                points = np.linspace(points[max(inside - 1, 0)], points[inside], 7)
            ends.append(float(points[0]))
    return Interval(float(places[tops.argmax()]), min(ends), max(ends))
