"""The proven half-widths: the widest and the slowest over a set of hard cases."""

import math
import warnings
from itertools import product

from arqcube.kernels import Downlink, ToleranceWarning, evaluate
from arqcube.kernels.solvers.graph.building import forget_graphs

from .measure import UNIFORM, Row, best_of, duration

LAWS = (0, 1, 2, UNIFORM, [0.5, 0, 0.5], [0.05, 0.05, 0.9])


def _channels(memory):
    """Return channels with the given |p - r|: of each sign, and mostly OFF, even and mostly ON."""
    lows = (0.01, (1 - memory) / 2, 0.99 - memory)
    return [pair for low in lows for pair in ((low + memory, low), (low, low + memory))]


def _worst(work, cases, tolerance, horizon=math.inf, target=None):
    def solve(link, weights):
        forget_graphs()
        with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
            return evaluate(link, "optimal", horizon, weights=weights, tolerance=tolerance)

    timed = [best_of(1, lambda case=case: solve(*case)) for case in cases]
    seconds = max(seconds for seconds, _ in timed)
    widest = max((result.upper - result.lower) / 2 for _, result in timed)
    return Row(
        f"{work}, {len(cases)} case{'s' * (len(cases) > 1)}",
        f"at most {duration(seconds)}",
        result=f"at most ±{widest:.2g}",
        target=f"{target:g} in 60 s" if target else "",
        met=widest <= target and seconds <= 60 if target else None,
    )


def half_widths():
    evaluate(Downlink(0.8, 0.2, 3, 1), tolerance=1e-2)  # compiles the kernels
    for N, memory, tolerance, weights in (
        (2, 0.9, 1e-7, ([1, 1], [1, 0.98], [1, 0.7], [0.2, 1], [3, 2])),
        (3, 0.8, 1e-5, [None]),
        (4, 0.6, 1e-4, [None]),
    ):
        links = [Downlink(*channel, N, law) for channel, law in product(_channels(memory), LAWS)]
        cases = list(product(links, weights))
        yield _worst(f"long run, N={N}, |p - r| = {memory}", cases, tolerance, target=tolerance)


def many_users():
    evaluate(Downlink(0.8, 0.2, 3, 1), tolerance=1e-2)
    usual, slow = ([(Downlink(p, r, 20, UNIFORM), None)] for p, r in ((0.8, 0.2), (0.9, 0.1)))
    yield _worst("long run, N=20, p=0.8, r=0.2", usual, 1e-4, target=0.004)
    yield _worst("horizon 100, N=20, p=0.8, r=0.2", usual, 1e-4, 100)
    yield _worst("horizon 100, N=20, p=0.9, r=0.1", slow, 1e-4, 100)


BENCHMARKS = [half_widths, many_users]
