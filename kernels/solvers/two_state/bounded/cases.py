"""What the intervals for clean and for noisy channels share: frozen channels, and rounding."""

import math
from collections.abc import Callable

import numpy as np

from ....model.problem import Problem
from ...closed_form import formulas
from ...solver import Estimate

ROUNDING = 1e-12  # added to each side, for a top weight of 1

Cases = list[tuple[float, Problem]]  # each with its chance


def mean_interval(
    problem: Problem,
    cases: Cases,
    bracket: Callable[[Problem, float], tuple[float, float]],
    known: float,
) -> Estimate:
    """Return the mean of the cases' intervals. `known` is a proven lower end of the whole."""
    floor = known * (len(cases) == 1)
    brackets = [chance * np.array(bracket(case, floor)) for chance, case in cases]
    lower, upper = sorted(np.sum(brackets, axis=0).tolist())
    top = float(problem.user_weights.max())
    lower, upper = max(lower - ROUNDING * top, known), min(upper + ROUNDING * top, top)
    return Estimate((lower + upper) / 2, lower, upper)


def genie_is_reached(problem: Problem, horizon: float) -> bool:
    """In the long run the genie knows no more if nothing is heard, or if nothing is forgotten."""
    lasting = bool((np.abs(problem.channels.memory) == 1).all())
    return horizon == math.inf and (problem.delay.silent or lasting)


def blind_throughput(problem: Problem, horizon: float) -> float:
    """Return the throughput of the best schedule that ignores feedback."""
    return float(formulas.blind_throughput(problem, horizon)[0])
