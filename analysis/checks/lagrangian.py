"""No policy that a station can follow beats the Lagrangian bound.

The bound takes milliseconds for each class of users, too long for every setting of a large store.
So settings are ranked by N, since the bound is tightest for many users, and then by their best
throughput. Each part of the store offers its top settings as candidates. The candidates of all
parts are ranked together, and bounds are computed from the top until the budget is spent.
"""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Mask
from ...kernels.model.problem import Problem
from ...kernels.notices import working
from ...kernels.solvers.request import Method
from ..results.cells import Setting
from ..results.losses import OPTIMAL
from .check import Check
from .evidence import Evidence, half_width, rounding

MOST_CLASSES = 256  # the budget, over all settings. A class on a chain counts once for each state
_MAX_STATES = 200_000
_TOLERANCE = 1e-3


class Throughput(NamedTuple):
    """A stored result. The truth is at least `base`, less the widened 95% `half_width`."""

    found: float
    base: float
    half_width: float


class Candidate(NamedTuple):
    """A setting that may get a bound, with each policy's result there."""

    rank: tuple[int, float]
    where: Setting
    problem: Problem
    classes: int
    results: dict[str, Throughput]


def worth_bounding(known: Evidence) -> Mask:
    """Return where some policy has an interval, and no exact optimum is a tighter bound."""
    cells, inexact = known.cells, np.zeros(known.cells.size, dtype=bool)
    for policy in cells.policies:
        if known.traits(policy).followable:
            inexact |= cells.column(policy).upper > cells.column(policy).lower
    if inexact.any():
        inexact &= cells.variable("method", OPTIMAL) != Method.EXACT.value
    return inexact


def candidates(known: Evidence, among: Mask, check: Check) -> list[Candidate]:
    """Return a part's top settings `among` some, with the policies that `check` covers."""
    cells, settings = known.cells, np.flatnonzero(among)
    traits = {policy: known.traits(policy) for policy in cells.policies}
    policies = [
        x for x, own in traits.items() if check.about(own) and own.features <= check.supports
    ]
    if not (len(settings) and policies):
        return []
    best = np.fmax.reduce([known.stored(policy).found[settings] for policy in policies])
    found = []
    for place in np.lexsort((-best, -known.N[settings], np.isnan(best)))[:MOST_CLASSES]:
        at = settings[place]
        results = {
            policy: _throughput(known, policy, at)
            for policy in policies
            if not np.isnan(known.stored(policy).found[at])
        }
        rank = int(known.N[at]), float(best[place])
        for problem, _ in cells.problems(np.array([at])) if results else ():
            classes = 1 if problem.alike else len(problem.classes(by_start=False))
            classes *= max((x.states for x in problem.chains or () if x), default=1)
            found.append(Candidate(rank, cells.setting(at), problem, classes, results))
    return within_budget(found)


def _throughput(known: Evidence, policy: str, at: int) -> Throughput:
    found, lower, upper, simulated, _ = (x[at] for x in known.cells.column(policy))
    if simulated:
        return Throughput(float(found), float(found), float(half_width(found, lower, upper)))
    return Throughput(float(found), float(lower), 0.0)


def within_budget(offered: list[Candidate]) -> list[Candidate]:
    """Return the top candidates, up to and including the one that uses up the budget."""
    ranked = sorted(offered, key=lambda candidate: candidate.rank, reverse=True)
    spent = accumulate((candidate.classes for candidate in ranked), initial=0)
    return [x for x, before in zip(ranked, spent, strict=False) if before < MOST_CLASSES]


def compare(
    chosen: list[Candidate], widening: float
) -> Iterator[tuple[Setting, float, float, bool]]:
    """Yield each cell's coordinates, its throughput, its bound and whether it is surely above."""
    for _, where, problem, _, results in chosen:
        from ...kernels.arms.bounds import lagrangian_bound

        with working("computing Lagrangian bounds"):
            bound = lagrangian_bound(
                problem, where["horizon"], max_states=_MAX_STATES, tolerance=_TOLERANCE
            )
        for policy, (found, base, width) in results.items() if bound < math.inf else ():
            above = base - widening * width > bound + rounding(where["horizon"])
            yield where | {"policy": policy}, found, bound, bool(above)
