"""The rates that two classes of users can have together, in any cell with full queues.

Each pair of weights gives a proven line, by the Lagrangian bound, and an achieved point, by
simulating `whittle_delay` under those weights. Time sharing fills in between the points.
"""

import math
import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import Floats
from ...kernels.errors import InputError, ToleranceWarning
from ...kernels.evaluation import evaluate
from ...kernels.model.downlink import Downlink
from ...kernels.model.features import Feature, require
from ...kernels.model.problem import as_problem
from ...kernels.notices import working
from ...kernels.solvers.request import DEFAULT_MAX_STATES, Settings
from .polytope import Polytope, gaps
from .regions import Verdict, verdict_between

_SUPPORTS = {Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS}
_MOST_SOLVES = 14
_STATE_SHARE, _SLOTS = 8, 20_000_000  # for one pair of weights


@dataclass(frozen=True, eq=False)
class ClassRegion:
    """Pairs of rates, each that of one user of a class, as `class_region` returns them.

    Args:
        link: The cell.
        members: The users of each class.
        inner: What `whittle_delay` achieved in simulations, at the lower ends of their intervals.
        outer: A proven bound: no policy gives a pair outside it.
        gap: How far a point of `outer` can be from `inner`, summed over the two rates.

    >>> class_region(Downlink(0.8, 0.2, N=4, K=2), tolerance=0.1).members
    ((0, 1), (2, 3))
    """

    link: Downlink
    members: tuple[tuple[int, ...], ...]
    inner: Polytope
    outer: Polytope
    gap: float

    def classify(self, rates: ArrayLike) -> Verdict:
        """Class a pair of `rates`. That one is achievable rests on simulations."""
        return verdict_between(self.inner, self.outer, rates)


def two_classes(link: Downlink) -> tuple[tuple[int, ...], ...]:
    """Return the users of a link's classes. Identical users are split into two halves."""
    members = tuple(x.members for x in as_problem(link).classes(by_start=False))
    if len(members) == 1 and link.N > 1:
        return members[0][: link.N // 2], members[0][link.N // 2 :]
    return members


def class_region(
    link: Downlink, *, tolerance: float = 1e-3, max_states: int = DEFAULT_MAX_STATES
) -> ClassRegion:
    """Bound the long-run rates of two classes of users, for any N and K, clean or noisy.

    Args:
        link: A cell with full queues and two classes of equal users. Identical users are split
            into two halves.
        tolerance: The gap, in the cell's total, below which no further weights are tried.
        max_states: The most states that the bounds may use.

    Returns:
        The proven `outer` polygon and the achieved `inner` one.

    >>> link = Downlink([0.9] * 6 + [0.8] * 6, [0.2] * 6 + [0.05] * 6, delay=1, K=2)
    >>> print(class_region(link, tolerance=0.05).classify([0.3, 0.3]))
    not achievable
    """
    from ...kernels.arms.bounds import lagrangian_bound

    problem, settings = as_problem(link), Settings(tolerance=tolerance, max_states=max_states)
    advice = "leave out arrival" if link.arrival else "use fair_bound, or evaluate 'optimal'"
    require("a region of two classes", problem.features, _SUPPORTS, advice)
    if len(members := two_classes(link)) != 2:
        raise InputError(
            f"a region of classes needs exactly two classes of equal users, not {len(members)}"
        )
    if (np.abs(problem.channels.memory) == 1).any():
        raise InputError(
            "a frozen or periodic channel has no region: its rates depend on its start"
        )
    sizes, second = np.array([len(x) for x in members]), np.isin(np.arange(link.N), members[1])
    lines, limits, points = [], [], []

    def solve(direction: Floats) -> None:
        each = direction / sizes / (top := (direction / sizes).max())
        weights, precision = each[second.astype(int)], settings.tolerance / 4
        states = 1 + settings.max_states // _STATE_SHARE
        bound = lagrangian_bound(
            replace(problem, start=None), math.inf, weights, max_states=states, tolerance=precision
        )
        lines.append(direction)
        limits.append(top * min(bound, link.K))
        with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
            options = {"tolerance": precision, "per_user": True, "max_slots": _SLOTS}
            got = evaluate(link, "whittle_delay", weights=weights, method="simulated", **options)  # type: ignore[arg-type]
        rates = np.array([np.take(got.user_throughput or (), x).mean() for x in members])
        errors = got.class_throughput_error or (got.user_error,) * 2
        points.append(np.maximum(rates - np.array(errors), 0) * got.settled)

    queue = [np.array([1.0, 0.0]), np.array([0.0, 1.0]), sizes / sizes.max()]
    while True:
        with working(f"bounding the region, in direction {len(lines) + 1}"):
            solve(queue.pop(0))
        if queue:
            continue
        inner, outer = Polytope.below(points), Polytope.within(lines, limits)
        directions, excess = gaps(inner, outer)
        fresh = [
            x
            for x in np.argsort(-excess)
            if not any(np.allclose(directions[x], y, atol=0.01) for y in lines)
        ]
        if (
            not fresh
            or excess[fresh[0]] * sizes.max() < settings.tolerance
            or len(lines) == _MOST_SOLVES
        ):
            return ClassRegion(link, members, inner, outer, float(excess.max()))
        queue.append(directions[fresh[0]])
