"""The proven intervals: how narrow and how slow they are on hard cases, beside the release."""

import json
import math
import statistics
import warnings
from itertools import product

from arqcube.kernels import Downlink, ToleranceWarning, evaluate
from arqcube.kernels.policies.index.building import index_table
from arqcube.kernels.solvers.two_state.bounded.mixture import kept_mixtures

from .measure import UNIFORM, Row, best_of, duration, forget_graphs, speedup
from .release import RELEASE, ROOT, run_script

LAWS = (0, 1, 2, UNIFORM, [0.5, 0, 0.5], [0.05, 0.05, 0.9])

# The first links load or compile every kernel. They share no graph or table with the timed ones.
_SOLVE = """
import json, time, warnings
from arqcube.kernels import Downlink, evaluate
warnings.simplefilter("ignore")
evaluate(Downlink([0.7, 0.6], 0.2, delay=1), tolerance=1e-3)
evaluate(Downlink(0.93, 0.06, 5, 0), max_states=400_000)
answers = []
for link in {links}:
    began = time.perf_counter()
    result = evaluate(Downlink(*link))
    answers.append((result.lower, result.upper, time.perf_counter() - began))
print(json.dumps(answers))
"""


def _channels(memory):
    """Return channels with the given |p - r|: of each sign, and mostly OFF, even and mostly ON."""
    lows = (0.01, (1 - memory) / 2, 0.99 - memory)
    return [pair for low in lows for pair in ((low + memory, low), (low, low + memory))]


def _worst(work, cases, tolerance, horizon=math.inf, target=None):
    def solve(link, weights):
        forget_graphs()
        kept_mixtures.cache_clear()
        index_table.cache_clear()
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


def _beside_release(links):
    """Return our lower ends, upper ends and times, and the release's, which must overlap ours."""
    script = _SOLVE.format(links=links)
    ours, theirs = (run_script(script, release=release) for release in (False, True))
    for link, one, other in zip(links, ours, theirs, strict=True):
        if max(one[0], other[0]) > min(one[1], other[1]):
            raise SystemExit(f"{link}: arqcube proves {one[:2]} and {RELEASE} {other[:2]}")
    return ours, theirs


def hard_cases(chosen=slice(None)):
    cases = json.loads((ROOT / "tests/reference/hard_long_run.json").read_text())[chosen]
    ours, theirs = _beside_release([(x["p"], x["r"], x["N"], x["delay"]) for x in cases])
    for case, (lower, upper, seconds), (low, high, before) in zip(cases, ours, theirs, strict=True):
        channel = "unlike" if isinstance(case["p"], list) else f"p={case['p']}, r={case['r']}"
        law = Downlink(0.5, 0.5, 1, case["delay"]).delay.label
        yield Row(
            f"long run, N={case['N']}, {channel}, delay {law}",
            f"[{lower:.4f}, {upper:.4f}] in {duration(seconds)}",
            f"{RELEASE}: [{low:.4f}, {high:.4f}] in {duration(before)}",
            f"{before / seconds:.2g} times faster",
            f"faster, and above greedy's {case['greedy']}",
            seconds < before and lower > case["greedy"],
        )
    width, before = (statistics.geometric_mean(b - a for a, b, _ in x) for x in (ours, theirs))
    yield Row(
        f"the geometric mean of these {len(cases)} widths",
        f"{width:.2g}",
        f"{RELEASE}: {before:.2g}",
        f"{before / width:.2g} times narrower",
        "3",
        3 * width <= before,
    )


def slow_grid(ps=(0.7, 0.8, 0.9, 0.95), rs=(0.02, 0.05, 0.1, 0.2, 0.3)):
    ours, theirs = _beside_release([(p, r, 4, 2) for p, r in product(ps, rs)])
    work = f"the long-run optimum at {len(ours)} points, N=4, delay 2"
    seconds, before = (sum(answer[2] for answer in x) for x in (ours, theirs))
    yield speedup(work, seconds, RELEASE, before, 10)
    missed, before = (sum(b - a > 2e-4 for a, b, _ in x) for x in (ours, theirs))
    work = "of these, the points that miss the tolerance"
    yield Row(work, str(missed), f"{RELEASE}: {before}", target="0", met=missed == 0)


BENCHMARKS = [half_widths, many_users, hard_cases, slow_grid]
