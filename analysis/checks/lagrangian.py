"""No policy that a station can follow beats the Lagrangian bound.

The bound takes milliseconds for each distinct channel, so it is computed for some settings only:
those with the most users, where it is tightest, and of those the ones with the highest throughput.
Each part of a store proposes its own, and the first of all the proposals are tested.
"""

import math
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Mask
from ...kernels.model.problem import Problem
from ...kernels.solvers.request import Method
from ..results.cells import Setting
from ..results.losses import OPTIMAL, traits
from .evidence import Evidence, half_width, rounding

MOST_CHANNELS = 256
_MAX_STATES = 200_000
_TOLERANCE = 1e-3


class Candidate(NamedTuple):
    """A setting. By policy, `results` has the throughput, a lower end and a 95% half-width."""

    rank: tuple[int, float]
    where: Setting
    problem: Problem
    results: dict[str, tuple[float, float, float]]


def worth_bounding(known: Evidence) -> Mask:
    """Return where some policy has an interval, and no exact optimum is a tighter bound."""
    cells, inexact = known.cells, np.zeros(known.cells.size, dtype=bool)
    for policy in cells.policies:
        if traits(policy).followable:
            inexact |= cells.column(policy).upper > cells.column(policy).lower
    if inexact.any():
        inexact &= cells.variable("method", OPTIMAL) != Method.EXACT.value
    return inexact


def candidates(known: Evidence, among: Mask) -> list[Candidate]:
    """Return a part's first settings among some."""
    cells, settings = known.cells, np.flatnonzero(among)
    if not len(settings):
        return []
    policies = [policy for policy in cells.policies if traits(policy).followable]
    best = np.fmax.reduce([known.stored(policy).found[settings] for policy in policies])
    found = []
    for place in np.lexsort((-best, -known.N[settings], np.isnan(best)))[:MOST_CHANNELS]:
        at, results = settings[place], {}
        for policy in policies:
            throughput, lower, upper, simulated, _ = (x[at] for x in cells.column(policy))
            if not np.isnan(known.stored(policy).found[at]):
                width = float(half_width(throughput, lower, upper)) if simulated else 0.0
                results[policy] = (
                    float(throughput),
                    float(throughput if simulated else lower),
                    width,
                )
        if results:
            rank = int(known.N[at]), float(best[place])
            found += [
                Candidate(rank, cells.setting(at), x, results)
                for x, _ in cells.problems(np.array([at]))
            ]
    return foremost(found)


def foremost(proposed: list[Candidate]) -> list[Candidate]:
    """Return the candidates in order, up to and including the one that uses up the budget."""
    ranked = sorted(proposed, key=lambda candidate: candidate.rank, reverse=True)
    spent = accumulate((candidate.problem.p.size for candidate in ranked), initial=0)
    return [x for x, before in zip(ranked, spent, strict=False) if before < MOST_CHANNELS]


def compare(
    chosen: list[Candidate], widening: float
) -> Iterator[tuple[Setting, float, float, bool]]:
    """Yield each cell's coordinates, its throughput, its bound and whether it is surely above."""
    for _, where, problem, results in chosen:
        from ...kernels.solvers.bounded.lagrangian.bound import lagrangian_bound

        bound = float(lagrangian_bound(problem, where["horizon"], _MAX_STATES, _TOLERANCE))
        for policy, (found, lower, width) in results.items() if bound < math.inf else ():
            above = lower - widening * width > bound + rounding(where["horizon"])
            yield where | {"policy": policy}, found, bound, bool(above)
