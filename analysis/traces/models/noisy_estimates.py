"""Maximum likelihood for the noisy channel, with intervals from the profile likelihood.

The search is over angles whose squared sines are the four probabilities. That needs no bounds,
lets an estimate reach 0 or 1, and makes the likelihood nearly quadratic around a peak.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import xlogy

from ....kernels.arrays import Floats
from .estimates import Z95, Interval, wilson
from .forward import Likelihood

# The gain in log-likelihood over independent outcomes below which a trace shows no states. On
# independent outcomes the search gains this much by chance about once in a hundred traces.
LEAST_GAIN = 6.5

_EDGE = 1e-12
_FIRST_STEP = 0.02  # radians, so that a search stays near its start
_RIGHT_ANGLE = math.pi / 2
_ALL, _TRANSITIONS = [0, 1, 2, 3], [0, 1]
_MOST_PEAKS = 4


class Peak(NamedTuple):
    """A local maximum: its log-likelihood, and the angles of p, r, success_on and success_off."""

    height: float
    angles: Floats

    @property
    def channel(self) -> Floats:
        return np.sin(self.angles) ** 2


class NoisyEstimate(NamedTuple):
    """The four parameters, and the log-likelihoods of three nested models."""

    intervals: list[Interval]
    noisy: float
    two_state: float
    memoryless: float

    @property
    def shows_states(self) -> bool:
        return self.noisy - self.memoryless >= LEAST_GAIN


def _angles(channel: Floats | list[float]) -> Floats:
    angles: Floats = np.arcsin(np.sqrt(np.clip(channel, 0, 1)))
    return angles


def _climb(likelihood: Likelihood, start: Floats, free: list[int]) -> Peak:
    """Return the peak that is uphill from a start, moving only some of the angles."""
    angles = start.copy()
    # The slope is zero at 0 and at a right angle, so a search that began there would stay.
    margin = np.array([0.3 / math.sqrt(likelihood.observed)] * 2 + [0.02] * 2)
    inside = np.clip(start, margin, _RIGHT_ANGLE - margin)[free]

    def descent(steps: Floats) -> tuple[float, Floats]:
        angles[free] = inside + _FIRST_STEP * steps
        height, gradient = likelihood(np.clip(np.sin(angles) ** 2, _EDGE, 1 - _EDGE))
        return -height, -_FIRST_STEP * (gradient * np.sin(2 * angles))[free]

    # Each observation bends the log-likelihood by at most 4 per squared radian.
    bend = 4 * likelihood.observed * _FIRST_STEP**2
    settings = {
        "gtol": 2e-4 * math.sqrt(bend),
        "hess_inv0": np.eye(len(free)) / bend,
        "maxiter": 200,
    }
    # L-BFGS-B would wake the threads of BLAS at every step, which takes far longer than the step.
    found = minimize(descent, np.zeros(len(free)), jac=True, method="BFGS", options=settings)
    angles[free] = inside + _FIRST_STEP * found.x
    return Peak(-float(found.fun), _angles(np.sin(angles) ** 2))


def _better_state_on(peak: Peak) -> Peak:
    """Swap the two states' names if need be, which leaves the likelihood as it is."""
    p, r, on, off = peak.angles
    if on >= off:
        return peak
    return Peak(peak.height, np.array([_RIGHT_ANGLE - r, _RIGHT_ANGLE - p, off, on]))


def _starts(likelihood: Likelihood) -> list[Floats]:
    """Return channels with the trace's share of successes, and memories from short to long."""
    mean, longest = likelihood.successes / likelihood.observed, likelihood.observed / 4
    turnovers = [1.7, 0.5, 0.1, *(10.0**-n for n in range(2, 8) if 10.0**n < 10 * longest)]
    starts = []
    for turnover, steady in [*product(turnovers, (0.15, 0.5, 0.85)), (0.1, 0.01), (0.1, 0.99)]:
        turnover = min(turnover, 0.95 / max(steady, 1 - steady))
        contrast = 0.7 * min(mean / steady, (1 - mean) / (1 - steady))
        on, off = mean + (1 - steady) * contrast, mean - steady * contrast
        starts.append(_angles([1 - turnover * (1 - steady), turnover * steady, on, off]))
    return starts


def estimate_noisy(likelihood: Likelihood, guesses: list[list[float]]) -> NoisyEstimate:
    """Fit outcomes that are not all alike. `guesses` are more starts; the first is two-state."""
    successes, failures = likelihood.successes, likelihood.observed - likelihood.successes
    mean = successes / likelihood.observed
    memoryless = float(xlogy(successes, mean) + xlogy(failures, 1 - mean))
    clean = _climb(likelihood, _angles(guesses[0]), _TRANSITIONS)
    starts = [clean.angles, *map(_angles, guesses[1:]), *_starts(likelihood)]
    climbed = [_better_state_on(_climb(likelihood, start, _ALL)) for start in starts]
    peaks = sorted(climbed, key=lambda peak: -peak.height)
    # Where noise gains nothing, the channel without it is the estimate.
    best = clean if peaks[0].height < clean.height + 1e-6 else peaks[0]
    if best.height - memoryless < LEAST_GAIN:
        # Any p and r explain the trace with equal chances of success, and any chance of success
        # does in a state that is never visited.
        _, lower, upper = wilson(np.array([failures, successes]))
        ends = [(0.0, 1.0), (0.0, 1.0), (lower, 1.0), (0.0, upper)]
    else:
        ends = _profile_ends(likelihood, best, peaks)
    intervals = [
        Interval(value, min(lower, value), max(upper, value))
        for value, (lower, upper) in zip(best.channel.round(12).tolist(), ends, strict=True)
    ]
    return NoisyEstimate(intervals, best.height, clean.height, memoryless)


def _profile_ends(
    likelihood: Likelihood, best: Peak, peaks: list[Peak]
) -> list[tuple[float, float]]:
    """Return each parameter's span over the channels that the data do not reject, on any peak."""
    cutoff = best.height - Z95**2 / 2
    low, high = np.full(4, math.inf), np.full(4, -math.inf)
    explored: list[float] = []
    for peak in [best, *peaks]:
        if peak.height <= cutoff or len(explored) == _MOST_PEAKS:
            break
        if (
            any(abs(peak.height - height) < 1e-3 for height in explored)
            and ((low <= peak.angles + 1e-9) & (peak.angles - 1e-9 <= high)).all()
        ):
            continue
        explored.append(peak.height)
        for n in _ALL:
            low[n] = min(low[n], _profile_end(likelihood, peak, n, 0.0, cutoff))
            high[n] = max(high[n], _profile_end(likelihood, peak, n, _RIGHT_ANGLE, cutoff))
    return list(zip((np.sin(low) ** 2).tolist(), (np.sin(high) ** 2).tolist(), strict=True))


def _profile_end(
    likelihood: Likelihood, peak: Peak, fixed: int, edge: float, cutoff: float
) -> float:
    """Move one angle toward an edge until the best of the other three falls to the cutoff."""
    free, origin = [n for n in _ALL if n != fixed], float(peak.angles[fixed])
    room, wanted = abs(edge - origin), math.sqrt(peak.height - cutoff)
    # The root of the fall grows about linearly with the distance.
    near, near_fall, far, far_fall = 0.0, 0.0, math.inf, math.inf
    distance, start = min(room, 2 / math.sqrt(likelihood.observed)), peak.angles.copy()
    for _ in range(25):
        start[fixed] = origin + math.copysign(distance, edge - origin)
        found = _climb(likelihood, start, free)
        swapped = found.angles[2] < found.angles[3]
        fall = 3 * wanted if swapped else math.sqrt(max(peak.height - found.height, 0))
        if abs(fall - wanted) < 0.003 or (fall < wanted and distance == room):
            break
        if fall < wanted:
            near, near_fall, start = distance, fall, found.angles
        else:
            far, far_fall = distance, fall
        if far == math.inf:
            distance = min(room, distance * min(4, 1.01 * wanted / max(fall, 1e-9)))
        elif far - near < 1e-3 * far:
            break
        else:
            share = (wanted - near_fall) / (far_fall - near_fall)
            distance = near + (far - near) * min(max(share, 0.1), 0.9)
    return edge if distance == room else origin + math.copysign(distance, edge - origin)
