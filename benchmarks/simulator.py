"""The greedy simulator beside the NumPy baseline, and as N grows."""

import math
import warnings

from arqcube.kernels import Downlink, ToleranceWarning, evaluate

from .baselines.numpy_simulator import simulate_greedy
from .measure import UNIFORM, Row, at_most, best_of, duration, require_agreement, speedup

SLOTS = 20_000_000
RUNS = 4000  # of the baseline, which is fastest near this


def _simulate(N, horizon, policy="greedy", p=0.9, r=0.1, **options):
    return evaluate(Downlink(p, r, N, UNIFORM), policy, horizon, method="simulated", **options)


def _slot_seconds(N, horizon, slots=SLOTS, **options):
    """Time a whole call of `evaluate` that a tolerance out of reach holds to so many slots."""
    with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
        seconds, result = best_of(
            7, lambda: _simulate(N, horizon, tolerance=1e-12, max_slots=slots, **options)
        )
    return seconds / slots, result


def numpy():
    theirs, (mean, error) = best_of(3, lambda: simulate_greedy(0.9, 0.1, 20, UNIFORM, 1000, RUNS))
    ours, result = _slot_seconds(20, 1000)
    require_agreement("a slot", result.throughput, mean, 4 * error)
    work = "greedy simulation, N=20, horizon 1,000"
    yield speedup(f"{work}, a slot", ours, "numpy_simulator", theirs / (1000 * RUNS), 20)

    half_width = 1.96 * error
    ours, result = best_of(7, lambda: _simulate(20, 1000, tolerance=half_width))
    require_agreement("an interval", result.throughput, mean, 6 * error)
    if result.upper - result.lower > 2 * half_width:
        raise SystemExit(f"the interval {result} is wider than the baseline's")
    yield speedup(f"{work}, to ±{half_width:.1e}", ours, "numpy_simulator", theirs, 400)


def users():
    for horizon in (1000, 100_000):
        few, many = (_slot_seconds(N, horizon)[0] for N in (10, 1000))
        yield at_most(f"a slot at N=1,000, horizon {horizon:,}", many, "N=10", few, 1.3)


def other_slots():
    for name, slots, options in (
        ("greedy, p=0.6, r=0.4", SLOTS, {"p": 0.6, "r": 0.4}),
        ("greedy_spread", SLOTS, {"policy": "greedy_spread"}),
        ("greedy, p=0.1, r=0.9", SLOTS // 10, {"p": 0.1, "r": 0.9}),
    ):
        few, many = (_slot_seconds(N, 1000, slots, **options)[0] for N in (20, 200))
        yield Row(f"a slot of {name}, N=20 and N=200", f"{duration(few)} and {duration(many)}")


def long_run():
    seconds, result = best_of(3, lambda: _simulate(20, math.inf))
    half_width = (result.upper - result.lower) / 2
    yield Row("greedy in the long run, N=20", duration(seconds), result=f"±{half_width:.1e}")


BENCHMARKS = [numpy, users, other_slots, long_run]
