"""Faults for the processes that a test starts, Dask's workers among them.

`seconds` slows each cell, and `kills` ends the process that computes the given p, r and horizon.
Cells with a p above `stalls_above` never finish. The numbers stay those of the real kernels.
"""

import json
import os
import signal
import time

from arqcube.kernels.solvers import grid

FAULTS = json.loads(os.environ["ARQCUBE_TEST_FAULTS"])
_evaluate, _forecast = grid.evaluate_grid, grid.forecast


def evaluate_grid(group, points, horizons, settings):
    p, r = points.p, points.r
    if FAULTS.get("kills") in [[x, y, h] for x, y in zip(p, r, strict=True) for h in horizons]:
        os.kill(os.getpid(), signal.SIGKILL)
    if max(p) > FAULTS.get("stalls_above", 1):
        time.sleep(600)
    time.sleep(FAULTS.get("seconds", 0) * len(p) * len(horizons))
    return _evaluate(group, points, horizons, settings)


def forecast(group, points, horizons, settings, **options):
    answer = _forecast(group, points, horizons, settings, **options)
    answer.point_seconds[:] += FAULTS.get("seconds", 0) * len(horizons)
    return answer


grid.evaluate_grid, grid.forecast = evaluate_grid, forecast
