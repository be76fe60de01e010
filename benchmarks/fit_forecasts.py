"""Fit the forecast of the proven intervals: `python -m benchmarks.fit_forecasts [CELLS]`.

It times seeded cells, fits the logarithm of the time by least squares, and prints `FITTED` for
kernels/solvers/two_state/bounded/cost.py. The 300 cells of the default take about ten minutes.
"""

import math
import sys
import time
import warnings

import numpy as np

from arqcube.kernels import Downlink, ToleranceWarning, evaluate
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.solvers.request import Settings
from arqcube.kernels.solvers.two_state.bounded import cost

from .measure import UNIFORM, forget_graphs

LAWS = (0, 1, 2, 3, 4, UNIFORM, [0.5, 0.5], {"geometric": 0.5}, {"pmf": [0, 1], "loss": 0.2})


def _link(draw):
    N, memory = int(draw.choice([3, 3, 4, 4, 5, 6, 8, 16, 32])), draw.uniform(0.2, 0.92)
    low = (1 - memory) * draw.uniform(0.1, 0.9, N if draw.random() < 0.25 else 1)
    p, r = (low, low + memory) if draw.random() < 0.2 else (low + memory, low)
    return Downlink(np.resize(p, N), np.resize(r, N), N, LAWS[draw.integers(len(LAWS))])


def _seconds(link):
    forget_graphs()
    began = time.process_time()
    with warnings.catch_warnings(action="ignore", category=ToleranceWarning):
        evaluate(link)
    return time.process_time() - began


def main(cells=300):
    draw = np.random.default_rng(0)
    _seconds(Downlink(0.93, 0.06, 5, 1))  # compiles the kernels
    links = [_link(draw) for _ in range(cells)]
    seconds = np.array([_seconds(link) for link in links]).clip(1e-3, 0.9 * cost.BUDGET_SECONDS)
    # The forecast levels off at the budget, so fit the time that a search without one would take.
    unlimited = -np.log(1 / seconds - 1 / cost.BUDGET_SECONDS)
    terms = [cost.search_terms(as_problem(link), math.inf, Settings()) for link in links]
    table = np.array([[np.ravel(cell[name])[0] for name in cost.FITTED] for cell in terms])
    fitted = np.linalg.lstsq(table, unlimited)[0]
    print("FITTED =", dict(zip(cost.FITTED, fitted.round(2).tolist(), strict=True)))
    for name, weights in (("these", fitted), ("the present ones", list(cost.FITTED.values()))):
        error = np.abs(table @ weights - unlimited).mean()
        print(f"{name} are off by a factor of {math.exp(error):.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
