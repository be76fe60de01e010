"""Cells beyond the paper's: several users per slot, classes, queues and learning."""

import json
import math
import statistics
import sys
import warnings

import numpy as np

from arqcube.kernels import Downlink, evaluate

from .baselines.several_recursion import optimum
from .measure import (
    Row,
    at_most,
    best_of,
    duration,
    median_of_three,
    require_agreement,
    size,
    speedup,
)
from .processes import ARQCUBE, launch
from .release import ROOT

CLASSES = ((0.9, 0.2, 1), (0.95, 0.05, 3), (0.8, 0.05, 2))  # p, r and the delay

_PEAK = """
from arqcube.kernels import Downlink, evaluate
link = Downlink(0.9, 0.05, 32, 4, K=4, arrival=0.2)
evaluate(link, "max_weight", {horizon}, max_slots=20 * {horizon})
print(next(x for x in open("/proc/self/status") if x.startswith("VmHWM")).split()[1])
"""


def _three_classes(N, **options):
    p, r, delays = zip(*(CLASSES[3 * user // N] for user in range(N)), strict=True)
    return Downlink(p, r, N, {"per_user": delays}, **options)


def _quietly(*arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        return evaluate(*arguments, **options)


def _slot_seconds(link, policy="whittle_delay", horizon=20_000, runs=50):
    options = {"method": "simulated", "tolerance": 1e-12, "latency_tolerance": 1e-12}
    options["max_slots"] = runs * horizon
    return best_of(3, lambda: _quietly(link, policy, horizon, **options))[0] / (runs * horizon)


@median_of_three
def several_exactly():
    theirs, answer = best_of(2, lambda: optimum(0.9, 0.1, 4, 2, 1, 7))
    points = iter(np.linspace(0.8, 0.89, 20))  # so that nothing is reused
    ours = best_of(20, lambda: evaluate(Downlink(next(points), 0.1, 4, 1, K=2), "optimal", 7))[0]
    value = evaluate(Downlink(0.9, 0.1, 4, 1, K=2), "optimal", 7).value
    require_agreement("K=2", value, answer, 1e-9)
    work = "the exact optimum, N=4, K=2, delay 1, horizon 7"
    yield speedup(work, ours, "several_recursion", theirs, 1000)


def several_bounded():
    link = _three_classes(64, K=4)
    cell = f"p={list(link.p)}", f"r={list(link.r)}", f"delay={json.dumps(link.delay.spec)}", "K=4"
    command = ARQCUBE, "solve", *cell, "horizon=inf", "policy=optimal", "--format", "json"
    launch(*command)  # compiles
    done = launch(*command, watch=True)
    found = json.loads(done.output)
    found = found[0] if isinstance(found, list) else found
    yield Row(
        "a proven interval, N=64, K=4, three classes, whole process",
        f"{duration(done.seconds)}, {size(done.peak_bytes)}",
        result=f"[{found['lower']:.4f}, {found['upper']:.4f}]",
        target="10 s and 1 GB",
        met=done.seconds < 10 and done.peak_bytes < 1e9,
    )


def slot_growth():
    few, many = (_slot_seconds(_three_classes(N)) for N in (32, 1000))
    yield at_most("a slot of whittle_delay, N=1,000 in three classes", many, "N=32", few, 10)
    usual = {"N": 32, "K": 4, "delay": 4}
    for policy, load in (("whittle_delay", None), ("whittle_fair", None), ("whittle_queue", 0.25)):
        times = []
        for change in ({}, {"N": 320}, {"N": 320, "K": 40}, {"delay": 40}):
            cell = usual | change
            arrival = load and load * cell["K"] / cell["N"] / 2
            link = Downlink(0.9, 0.05, **cell, arrival=arrival)
            times.append(duration(_slot_seconds(link, policy, 5000, 20)))
        work = f"a slot of {policy}: N=32, K=4, delay 4; N=320; N=320, K=40; delay 40"
        yield Row(work, "; ".join(times))


@median_of_three
def simpy(slots=50_000, runs=40):
    from .baselines.simpy_queues import mean_latency

    cell, seeds = (0.9, 0.05, 32, 4, 4, 0.0345), iter(range(100))
    timed = [best_of(1, lambda: mean_latency(*cell, slots, next(seeds))) for _ in range(runs)]
    times, latencies = zip(*timed, strict=True)
    mean, spread = statistics.mean(latencies), statistics.stdev(latencies)
    link = Downlink(0.9, 0.05, 32, 4, K=4, arrival=0.0345)
    evaluate(link, "max_weight")  # compiles
    ours, found = zip(
        *(best_of(2, lambda x=x: evaluate(link, "max_weight", seed=x)) for x in range(12)),
        strict=True,
    )
    error = statistics.mean(x.latency_error**2 for x in found) ** 0.5
    latency = statistics.mean(x.latency for x in found)
    require_agreement("simpy", latency, mean, error + 4 * spread / runs**0.5)
    theirs = min(times) * (1.96 * spread / error) ** 2
    work = f"max_weight's latency to ±{error / latency:.2%}, N=32, K=4, delay 4"
    yield speedup(work, statistics.mean(ours), "simpy_queues, from its spread", theirs, 100)


def queue_memory():
    scripts = (_PEAK.format(horizon=horizon) for horizon in (100, 10_000, 1_000_000))
    _, short, long = (1024 * int(launch(sys.executable, "-c", x).output) for x in scripts)
    work = "memory of an overloaded cell, 1,000,000 slots a run"
    yield Row(work, size(long), f"10,000 slots: {size(short)}", "", "1.1", long <= 1.1 * short)


def learning():
    def unlike(N):
        return Downlink(np.linspace(0.8, 0.97, N), np.linspace(0.2, 0.02, N), delay=2)

    close = [0.5, 0.45, 0.45, 0.45]
    for name, link, target in (
        ("12 identical users", Downlink(0.9, 0.05, 12, 3), 0.99),
        ("8 unlike users", unlike(8), 0.99),
        ("16 unlike users", unlike(16), 0.99),
        ("8 noisy users", Downlink(0.99, 0.01, 8, 2, success_on=0.8, success_off=0.3), 0.95),
        ("4 close users", Downlink(close, close, delay=1), 0.98),
    ):
        learnt = _quietly(link, "whittle_learning", 200_000, tolerance=2e-3).throughput
        known = _quietly(link, "whittle_delay", tolerance=5e-4).throughput
        yield Row(
            f"whittle_learning over 200,000 slots, {name}",
            f"{learnt:.4f}",
            f"whittle_delay: {known:.4f}",
            f"{learnt / known:.1%}",
            f"{target:.0%}",
            learnt >= target * known,
        )


def _random_link(rng, noisy):
    N, classes = rng.choice([2, 4, 8, 16]), rng.integers(1, 4)
    steady = rng.uniform(0.15, 0.85, classes)
    turnover = np.exp(rng.uniform(np.log(0.003), np.log(0.5), classes))
    on, off = (rng.uniform(0.6, 1, classes), rng.uniform(0, 0.4, classes)) if noisy else (1, 0)
    columns = 1 - (1 - steady) * turnover, steady * turnover, on, off
    p, r, on, off = (np.resize(column, N) for column in columns)
    K, delay = max(N // rng.choice([4, 16]), 1), rng.choice([0, 1, 2, 4, 8])
    return Downlink(p, r, delay=int(delay), K=int(K), success_on=on, success_off=off)


def learning_at_random():
    """Nothing was tuned on these cells."""
    rng, options = np.random.default_rng(2024), {"method": "simulated", "max_slots": 4_000_000}
    for kind, cells, target in (("noisy", 16, 0.95), ("clean", 8, 0.99)):
        shares = [
            _quietly(link, "whittle_learning", 200_000, **options).throughput
            / _quietly(link, "whittle_delay", 200_000, **options).throughput
            for link in (_random_link(rng, kind == "noisy") for _ in range(cells))
        ]
        found = f"mean {np.mean(shares):.1%}, least {min(shares):.1%}"
        work = f"whittle_learning over whittle_delay, {cells} random {kind} cells"
        yield Row(work, found, target=f"{target:.0%}", met=min(shares) >= target)


def long_delays():
    _quietly(Downlink(0.9, 0.1, 8, 12), max_states=400_000)  # compiles
    shares = []
    for case in json.loads((ROOT / "tests/reference/long_delays.json").read_text()):
        link = Downlink(case["p"], case["r"], case["N"], case["delay"])
        seconds, got = best_of(1, lambda link=link: _quietly(link, "optimal", math.inf))
        shares.append((got.upper - got.lower) / np.ptp(case["release"]))
        yield Row(
            f"long run, p={case['p']}, r={case['r']}, N={link.N}, delay {link.delay.label}",
            f"[{got.lower:.4f}, {got.upper:.4f}] in {duration(seconds)}",
            f"whittle_delay: {case['whittle_delay']}",
            target=f"10 s, and above {case['interleaved']}",
            met=seconds <= 10 and got.lower >= case["interleaved"],
        )
    share = statistics.geometric_mean(shares)
    yield Row("their widths, over the reference's", f"{share:.2f}", "", "", "0.25", share <= 0.25)


BENCHMARKS = [
    several_exactly,
    several_bounded,
    slot_growth,
    simpy,
    queue_memory,
    learning,
    learning_at_random,
    long_delays,
]
