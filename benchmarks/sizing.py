"""Real cells and their sizing beside release 8ed327c, and how far `plan` forecasts them."""

import math
import statistics
import sys
import time
import warnings

import numpy as np

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.solvers.request import Settings
from arqcube.kernels.solvers.simulated.cost import simulated_cost

from .drawn_cells import POLICIES, drawn, forget_tables
from .measure import Row, best_of, duration, require_agreement, speedup
from .release import LAST_RELEASE, ROOT, run_script

# Prints the time and the answer of some work, once a small one of its kind has compiled it.
_TIMED = """
import json, tempfile, time
import numpy as np
from arqcube.analysis import max_load
from arqcube.kernels import Downlink, evaluate
from arqcube.pipeline import run_study

def beam(N):
    kinds = [(0.9945, 0.0323, 26, 0.015), (0.945, 0.32, 40, 0.015), (0.9975, 0.078, 20, 0.04)]
    p, r, delay, arrival = np.repeat(kinds, [6 * N // 10, 3 * N // 10, N // 10], axis=0).T
    return Downlink(p, r, delay={{"per_user": delay.astype(int)}}, K=4, arrival=arrival)

def study(*overrides):
    store = tempfile.mkdtemp(dir=".")
    return run_study("satellite_beam", ["cluster=none", *overrides], store=store, progress=False)

{warm}
began = time.perf_counter()
answer = {work}
print(json.dumps([time.perf_counter() - began, answer]))
"""
_QUEUES = "evaluate(Downlink(0.9, [0.1, 0.2], delay=2, arrival=0.1), 'whittle_queue')"
_EXAMPLE = "Downlink(0.9, 0.05, 32, 4, K=4, arrival=0.03)"
# The work, what warms it, how far the answers may differ, and the speed-up wanted.
_WORK = {
    **{
        f"three classes with queues, N={N}": (
            f"evaluate(beam({N}), 'whittle_queue').latency",
            _QUEUES,
            0.7,  # whittle_queue itself may have changed
            10,
        )
        for N in (50, 100, 150)
    },
    "max-load with vary=N": (f"max_load({_EXAMPLE}, latency=40, vary='N').lower", _QUEUES, 5, 8),
    "run satellite_beam": ("study().computed", "study('N=4', 'K=[1,2]', 'tolerance=0.1')", 0, 4),
    "whittle_fair, N=50, to ±0.002": (
        "evaluate(Downlink(0.9, 0.1, 50, 2), 'whittle_fair', tolerance=0.002).throughput",
        "evaluate(Downlink(0.9, 0.1, 2, 2), 'whittle_fair', 10, tolerance=0.1)",
        0.004,
        10,
    ),
}


def real_cells():
    for name, (work, warm, within, target) in _WORK.items():
        script = _TIMED.format(work=work, warm=warm)
        ours, theirs = (
            run_script(script, release=old, commit=LAST_RELEASE) for old in (False, True)
        )
        require_agreement(name, ours[1], theirs[1], within)
        yield speedup(name, ours[0], LAST_RELEASE, theirs[0], target)


def rare_misses():
    link = Downlink(0.9, 0.1, 12, 6, K=2, arrival=0.05, deadline=160)
    evaluate(link, "whittle_queue", 10, latency_tolerance=1, missed_tolerance=1e6)  # compiles
    seconds, got = best_of(1, lambda: evaluate(link, "whittle_queue", missed_tolerance=0.25))
    share = f"{got.missed:.2g} ± {got.missed_error / max(got.missed, 1e-300):.0%}"
    met = seconds <= 60 and got.missed_error <= 0.25 * got.missed
    yield Row("a rare share missed, N=12, K=2", duration(seconds), "", share, "60 s", met)


def class_forecasts(cells=16):
    """Where the geometric mean is far from 1, run `fit_simulations` again."""
    for kind in POLICIES:
        ratios = []
        for seed in range(cells + 1):  # the first compiles
            link, policy, asked = drawn(kind, seed)
            forget_tables()
            cost = simulated_cost(
                as_problem(link), get_policy(policy), [math.inf], Settings(**asked), False
            )
            began = time.process_time()
            evaluate(link, policy, method="simulated", **asked)
            ratios.append(cost.point_seconds[0] / (time.process_time() - began))
        ratios = ratios[1:]
        within = sum(1 / 3 <= ratio <= 3 for ratio in ratios)
        spread = f"{min(ratios):.2f} to {max(ratios):.2f} of it"
        mean = f"geometric mean {statistics.geometric_mean(ratios):.2f}"
        result = f"{within} of {cells} within a factor of 3"
        yield Row(f"the forecast for {kind}", spread, mean, result, "all", within == cells)


def coverage(cells=40, seeds=40):
    """The tests' family, on other cells, with rarer events and at the default tolerance."""
    sys.path.append(str(ROOT / "tests"))
    from exact_cells import drawn_cell, exact_measures

    shares, settled = {}, []
    for cell in range(100, 100 + cells):
        link, users = drawn_cell(cell, rarest=1e-5)
        with warnings.catch_warnings(action="ignore"):
            runs = [evaluate(link, "max_weight", seed=seed) for seed in range(seeds)]
        settled += [run.settled for run in runs]
        for name, exact in exact_measures(users).items():
            errors = [(getattr(x, name), getattr(x, f"{name}_error")) for x in runs if x.settled]
            hits = [abs(value - exact) <= error for value, error in errors]
            shares.setdefault(name, []).extend([np.mean(hits)] if hits else [])
    yield Row("results settled", f"{np.mean(settled):.1%}", "", "", "90%", np.mean(settled) >= 0.9)
    for name, found in shares.items():
        mean, least = np.mean(found), min(found)
        met = mean >= 0.92 and least >= 0.85
        yield Row(f"coverage of {name}", f"{mean:.1%}", "", f"least {least:.0%}", "92%, 85%", met)


BENCHMARKS = [real_cells, rare_misses, class_forecasts]

if __name__ == "__main__":  # it takes too long for `make bench`
    print(*coverage(), sep="\n")
