"""Noisy channels: the widths of the proven intervals, and the reach of the exact solver."""

import json
import math
import warnings
from pathlib import Path

from arqcube.kernels import Downlink, ToleranceWarning, evaluate

from .measure import UNIFORM, Row, best_of, duration

REFERENCE = Path(__file__).parents[1] / "tests" / "reference" / "noisy_long_run.json"
FITTED = {"p": 0.99, "r": 0.005, "success_on": 0.7, "success_off": 0.1}  # like a measured link


def _interval(link, horizon=math.inf, **budget):
    with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
        return best_of(1, lambda: evaluate(link, "optimal", horizon, method="bounded", **budget))


def _describe(link):
    return (
        f"N={link.N}, delay {link.delay.label}, p={link.p[0]}, r={link.r[0]}, "
        f"success {link.success_on[0]} and {link.success_off[0]}"
    )


def _compile():
    for horizon in (math.inf, 20):
        _interval(Downlink(N=5, delay=1, **FITTED), horizon, max_states=1_000_000)


def noisy_reference_widths(**budget):
    _compile()
    for case in json.loads(REFERENCE.read_text()):
        link = Downlink(**{name: x for name, x in case.items() if "upper" not in name})
        seconds, result = _interval(link, **budget)
        if result.lower > case["upper"]:
            raise SystemExit(f"{link}: the lower end {result.lower} is above the reference bound")
        width = result.upper - result.lower
        work = f"long run, {_describe(link)}"
        yield Row(work, duration(seconds), "", f"{width:.2g} wide", "0.003", width <= 0.003)


def noisy_many_users(**budget):
    _compile()
    for N, delay, horizon in (
        (4, 1, math.inf),
        (8, 1, math.inf),
        (50, 1, math.inf),
        (3, UNIFORM, math.inf),
        (8, 1, 100),
    ):
        link = Downlink(N=N, delay=delay, **FITTED)
        seconds, result = _interval(link, horizon, **budget)
        blind, genie = (evaluate(link, x, horizon).throughput for x in ("random", "genie"))
        yield Row(
            f"{'long run' if horizon == math.inf else f'horizon {horizon}'}, {_describe(link)}",
            duration(seconds),
            f"random to genie: {blind:.4f} to {genie:.4f}",
            f"{result.lower:.4f} to {result.upper:.4f}",
        )


def noisy_exact_reach(shorter=0):
    for policy, N, delay, horizon in (
        ("optimal", 2, 1, 15),
        ("optimal", 3, 1, 13),
        ("optimal", 3, UNIFORM, 12),
        ("optimal", 20, UNIFORM, 10),
        ("greedy", 3, 1, 24),
        ("greedy", 3, UNIFORM, 14),
    ):
        link, slots = Downlink(N=N, delay=delay, **FITTED), horizon - shorter
        evaluate(link, policy, 3)  # compiles the kernels
        seconds, _ = best_of(1, lambda x=(link, policy, slots): evaluate(*x, method="exact"))
        work = f"exact noisy {policy}, N={N}, delay {link.delay.label}, horizon {slots}"
        yield Row(work, duration(seconds))


BENCHMARKS = [noisy_reference_widths, noisy_many_users, noisy_exact_reach]
