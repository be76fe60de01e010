"""What a second worker gains, beside what a second process gains on the same machine.

Two sweeps compete for the processor's caches and for memory, so even two bare processes are less
than twice as fast as one.
"""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from arqcube.pipeline import open_table

from .measure import UNIFORM, Row, duration, require_agreement
from .processes import ARQCUBE, Finished, axis, launch, write_study

N, HORIZON, R_VALUES = 4, 13, 250
TARGET = 0.95

# The same sweeps with no study, no Dask and no store. It prints the seconds after the first.
_BARE = f"""
import sys, time
import numpy as np
from arqcube.kernels.model.channels.on_off import make_channels
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.solvers.grid import evaluate_grid
from arqcube.kernels.solvers.request import Group, Settings

group = Group({N}, parse_delay({UNIFORM}), get_policy("optimal"))
r = np.linspace(0.05, 0.45, {R_VALUES})

def sweep(p):
    points = make_channels(np.repeat(p, len(r)), np.tile(r, len(p)))
    evaluate_grid(group, points, [{HORIZON}], Settings())

sweep([0.9])
p, began = np.linspace(0.55, 0.95, int(sys.argv[1])), time.perf_counter()
for first in range(0, len(p), 16):
    sweep(p[first : first + 16])
print(time.perf_counter() - began)
"""


def _bare(p_values: int) -> Finished:
    return launch(sys.executable, "-c", _BARE, p_values)


def _study(p_values: int, workers: int):
    """Return the seconds of a whole `arqcube run` into an empty store, and its throughputs."""
    grid = {"p": axis(0.55, 0.95, p_values), "r": axis(0.05, 0.45, R_VALUES), "N": N}
    grid |= {"horizon": HORIZON, "delay": [UNIFORM], "policy": "optimal"}
    with tempfile.TemporaryDirectory() as folder:
        study = write_study(Path(folder), grid)
        run = launch(ARQCUBE, "run", study, f"cluster.n_workers={workers}", folder=folder)
        return run.seconds, open_table(Path(folder, "results/study"))["throughput"].load()


def _two_bare(half: int) -> float:
    with ThreadPoolExecutor(2) as threads:
        return max(run.seconds for run in threads.map(_bare, [half, half]))


def two_workers(seconds: float = 60, rounds: int = 2):
    """The work takes one core about `seconds`. All four times are of whole processes.

    Each is the least of some rounds, since one disturbed run moves the ratio of ratios by a tenth.
    """
    _study(2, 1)  # compiles
    half = max(round(16 * seconds / 2 / float(_bare(16).output)), 1)
    times = []
    for _ in range(rounds):
        alone = _bare(2 * half).seconds
        one, expected = _study(2 * half, 1)
        two, found = _study(2 * half, 2)
        times.append((alone, one, two, _two_bare(half)))
        require_agreement("two workers", float(abs(found - expected).max()), 0, 0)
    alone, one, two, together = map(min, zip(*times, strict=True))
    bare = alone / together
    share = one / two / bare
    yield Row(
        f"{2 * half * R_VALUES:,} points of N={N}, horizon {HORIZON}, on two workers",
        f"{duration(two)}, {one / two:.2f} times one worker",
        f"two bare processes: {bare:.2f} times one",
        f"{share:.1%} of their speed-up",
        f"{TARGET:.0%}",
        share >= TARGET,
    )


BENCHMARKS = (two_workers,)
