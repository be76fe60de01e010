"""The rows of docs/performance.md beside the last release: none may cost a fifth more.

The two take turns at each row, since the speed of a shared host drifts within a minute.
"""

import tempfile
from pathlib import Path

from .measure import at_most
from .processes import ARQCUBE, launch, write_study
from .release import LAST_RELEASE, release_python, run_script
from .scale import COMMANDS, closed_form_grid
from .traces import noisy_outcomes, table_text

_ROUNDS = 3

# Prints the least CPU time of a call, after one that compiles. `step` is new in each call, and
# moves p a little, so that no answer is reused.
_TIMED = """
import json, time, warnings
import numpy as np
from arqcube.kernels import Downlink, evaluate
warnings.simplefilter("ignore")
UNIFORM = [1 / 3] * 3
NOISE = dict(success_on=0.7, success_off=0.1)
SLOTS = dict(method="simulated", tolerance=1e-12, latency_tolerance=1e-12)

def unlike(N, delay):
    rng = np.random.default_rng(0)
    ends = (0.6, 0.95), (0.02, 0.3)
    return Downlink(*(rng.uniform(*x, N).round(3) for x in ends), delay=delay)

times = []
while len(times) < 2 or (sum(times[1:]) < 0.4 and len(times) < 100):
    step, began = len(times) * 1e-9, time.process_time()
    evaluate({call})
    times.append(time.process_time() - began)
print(json.dumps(min(times[1:])))
"""
_CALLS = {
    "the optimum, N=4, horizon 6": "Downlink(0.9 + step, 0.1, 4, UNIFORM), 'optimal', 6",
    "the optimum, N=4, horizon 10": "Downlink(0.9 + step, 0.1, 4, UNIFORM), 'optimal', 10",
    "the optimum, N=4, K=2": "Downlink(0.9 + step, 0.1, 4, 1, K=2), 'optimal', 7",
    "the noisy optimum, N=20, horizon 10": (
        "Downlink(0.99 + step, 0.005, 20, 1, **NOISE), 'optimal', 10"
    ),
    "an interval, N=20, long run": "Downlink(0.8 + step, 0.2, 20, UNIFORM)",
    "an interval, N=10, p=0.8, r=0.02": "Downlink(0.8 + step, 0.02, 10, 2)",
    "a noisy interval, N=4": "Downlink(0.99 + step, 0.005, 4, 1, **NOISE)",
    "greedy to ±0.0008": (
        "Downlink(0.9, 0.1, 20, UNIFORM), 'greedy', 1000, method='simulated', tolerance=8e-4"
    ),
    "greedy, 20 million slots": (
        "Downlink(0.9, 0.1, 20, UNIFORM), 'greedy', 1000, max_slots=20_000_000, **SLOTS"
    ),
    "greedy_spread, 2 million slots": (
        "Downlink(0.9, 0.1, 20, UNIFORM), 'greedy_spread', 1000, max_slots=2_000_000, **SLOTS"
    ),
    "whittle_delay, N=16, delay 4": "Downlink(0.9, 0.05, 16, 4), 'whittle_delay'",
    "whittle_delay, N=8, delay 1..4": "Downlink(0.9, 0.1, 8, {'uniform': [1, 4]}), 'whittle_delay'",
    "greedy, 150 unlike users": "unlike(150, 2), 'greedy', tolerance=2e-4",
    "whittle, 200 unlike users": "unlike(200, UNIFORM), 'whittle', 10_000, tolerance=2e-4",
    "whittle_delay, 200 unlike users": (
        "unlike(200, UNIFORM), 'whittle_delay', 10_000, tolerance=2e-4"
    ),
    "max_weight's latency, N=32": "Downlink(0.9, 0.05, 32, 4, K=4, arrival=0.0345), 'max_weight'",
    **{
        f"100,000 slots of {policy}, N={N}, K={K}": (
            f"Downlink(0.9, 0.05, {N}, 4, K={K}, arrival={load and load * K / N}), '{policy}', "
            "5000, max_slots=100_000, **SLOTS"
        )
        for policy, load in (
            ("whittle_delay", None),
            ("whittle_fair", None),
            ("whittle_queue", 0.125),
        )
        for N, K in ((32, 4), (320, 40))
    },
}


_SOLVE = "solve", "p=0.9", "r=0.1", "delay=[1/3,1/3,1/3]"
_COMMANDS = {
    **{f"{name}, five million cells": command for name, command in COMMANDS.items()},
    **{
        f"the exact optimum, N={N}, horizon {horizon}": (*_SOLVE, f"N={N}", f"horizon={horizon}")
        for N, horizon in ((3, 60), (4, 24), (20, 16))
    },
    "fit, three million slots": ("fit", "trace.csv"),
    "the noisy fit, the same": ("fit", "trace.csv", "--model", "noisy"),
}


def _row(work, times):
    return at_most(work, min(times[::2]), LAST_RELEASE, min(times[1::2]), 1.2)


def library_calls():
    for work, call in _CALLS.items():
        script, turns = _TIMED.format(call=call), (False, True) * _ROUNDS
        yield _row(work, [run_script(script, release=x, commit=LAST_RELEASE) for x in turns])


def commands():
    """Whole processes, each round in its own folder. The first round may compile."""
    programs = (ARQCUBE, release_python(LAST_RELEASE).with_name("arqcube")) * _ROUNDS
    trace = table_text(noisy_outcomes(3_000_000))
    with tempfile.TemporaryDirectory() as name:
        turns = {Path(tempfile.mkdtemp(dir=name)): program for program in programs}
        for folder in turns:
            write_study(folder, closed_form_grid(500))
            (folder / "trace.csv").write_bytes(trace)
        for work, command in _COMMANDS.items():
            yield _row(work, [launch(x, *command, folder=at).seconds for at, x in turns.items()])


BENCHMARKS = [library_calls, commands]
