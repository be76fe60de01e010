"""The simulator beside the NumPy baseline and the release, and as N grows."""

import math
import statistics
import warnings

from arqcube.kernels import Downlink, ToleranceWarning, evaluate

from .baselines.numpy_simulator import simulate_greedy
from .measure import (
    UNIFORM,
    Row,
    at_most,
    best_of,
    duration,
    median_of_three,
    require_agreement,
    speedup,
)
from .release import RELEASE, SECOND_RELEASE, run_script

SLOTS = 20_000_000
RUNS = 4000  # of the baseline, which is fastest near this

# Prints the time, the throughput and the half-width of each policy. Tables are built beforehand.
UNLIKE = """
import json, math, time
import numpy as np
from arqcube.kernels import Downlink, evaluate

rng = np.random.default_rng(0)
p, r = (rng.uniform(*ends, {N}).round(3) for ends in ((0.6, 0.95), (0.02, 0.3)))
link, found = Downlink(p, r, delay={delay}), {{}}
for policy in {policies}:
    evaluate(link, policy, 2, method="simulated", tolerance=1)
    times = []
    while len(times) < 2 or sum(times) < 3:
        began = time.perf_counter()
        result = evaluate(link, policy, {horizon}, method="simulated", tolerance={tolerance})
        times.append(time.perf_counter() - began)
    found[policy] = min(times), result.throughput, (result.upper - result.lower) / 2
print(json.dumps(found))
"""

# The same for whittle_delay in the long run, at the default tolerance.
INDEXED = """
import json, time
from arqcube.kernels import Downlink, evaluate

found = []
for link in {links}:
    evaluate(Downlink(*link), "whittle_delay", tolerance=0.1)
    began = time.perf_counter()
    result = evaluate(Downlink(*link), "whittle_delay")
    found.append((time.perf_counter() - began, result.throughput, result.upper - result.throughput))
print(json.dumps(found))
"""
INDEXED_LINKS = [
    (0.9, 0.05, 16, 4),
    (0.87, 0.08, 4, 2),
    (0.8, 0.2, 8, 1),
    (0.95, 0.02, 32, 3),
    (0.9, 0.1, 8, {"uniform": [1, 4]}),
    (0.7, 0.1, 4, {"uniform": [0, 2]}),
    (0.9, 0.02, 32, {"uniform": [0, 3]}),
]


def _simulate(N, horizon, policy="greedy", p=0.9, r=0.1, **options):
    return evaluate(Downlink(p, r, N, UNIFORM), policy, horizon, method="simulated", **options)


def _slot_seconds(N, horizon, slots=SLOTS, **options):
    """Time a whole call of `evaluate` that a tolerance out of reach holds to so many slots."""
    with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
        seconds, result = best_of(
            7, lambda: _simulate(N, horizon, tolerance=1e-12, max_slots=slots, **options)
        )
    return seconds / slots, result


@median_of_three
def numpy():
    theirs, (mean, error) = best_of(3, lambda: simulate_greedy(0.9, 0.1, 20, UNIFORM, 1000, RUNS))
    ours, result = _slot_seconds(20, 1000)
    require_agreement("a slot", result.throughput, mean, 4 * error)
    work = "greedy simulation, N=20, horizon 1,000"
    yield speedup(f"{work}, a slot", ours, "numpy_simulator", theirs / (1000 * RUNS), 20)

    half_width = 1.96 * error
    ours, result = best_of(100, lambda: _simulate(20, 1000, tolerance=half_width))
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


def _unlike(N, delay, horizon, tolerance, policies):
    """Compare with the release, both reaching the same tolerance."""
    options = {"N": N, "delay": delay, "horizon": horizon, "tolerance": tolerance}
    theirs = run_script(UNLIKE.format(policies=policies, **options), release=True)
    policies = [*policies, "whittle_delay"] if "whittle" in policies else policies
    ours = run_script(UNLIKE.format(policies=policies, **options), release=False)
    span = "long run" if horizon == "math.inf" else f"horizon {horizon:,}"
    work = f"{N} unlike users, {span}, to ±{tolerance:.0e}"
    for policy, (seconds, throughput, error) in theirs.items():
        require_agreement(work, ours[policy][1], throughput, 2 * (error + ours[policy][2]))
        target = {"greedy": 8, "whittle": 25}[policy]
        yield speedup(f"{policy}, {work}", ours[policy][0], RELEASE, seconds, target)
    if "whittle" in ours:
        pair = ours["whittle_delay"][0], "whittle", ours["whittle"][0]
        yield at_most(f"whittle_delay, {work}", *pair, 2)


def unlike_users():
    yield from _unlike(150, 2, "math.inf", 2e-4, ["greedy"])
    yield from _unlike(200, UNIFORM, 10_000, 2e-4, ["greedy", "whittle"])


def index_policies():
    script, ratios = INDEXED.format(links=INDEXED_LINKS), []
    found = (run_script(script, release=old, commit=SECOND_RELEASE) for old in (False, True))
    for link, ours, theirs in zip(INDEXED_LINKS, *found, strict=True):
        # Among like users the policy has changed, and may only earn more.
        require_agreement(str(link), min(ours[1], theirs[1]), theirs[1], 2 * (ours[2] + theirs[2]))
        ratios.append(theirs[0] / ours[0])
        against = f"{SECOND_RELEASE}: {duration(theirs[0])}"
        yield Row(f"whittle_delay at {link}", duration(ours[0]), against, f"{ratios[-1]:.3g} times")
    mean = statistics.geometric_mean(ratios)
    yield Row("the geometric mean of these", "", "", f"{mean:.3g} times", "10", mean >= 10)


BENCHMARKS = [numpy, users, other_slots, long_run, unlike_users, index_policies]
