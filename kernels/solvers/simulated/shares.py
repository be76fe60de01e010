"""Who gets what: the classes' rates and the measures of fairness, with intervals.

The runs are pooled into a few groups. A measure's interval is the jackknife's over those groups.
"""

import math
from collections.abc import Callable

import numpy as np

from ...arrays import Floats
from ...model.problem import Problem
from ...starvation import round_robin_shares
from .tally import t_quantile

_GROUPS = 32


class Groups:
    """The sums of the users' rates and controls, over every 32nd run."""

    def __init__(self) -> None:
        self._sums, self._runs, self._seen = np.zeros((_GROUPS, 1, 1)), np.zeros(_GROUPS), 0

    def add(self, rates: Floats) -> None:
        """Take in rates by run, user and column."""
        if not self._seen:
            self._sums = np.zeros((_GROUPS, *rates.shape[1:]))
        for first in range(min(_GROUPS, len(rates))):
            some, group = rates[first::_GROUPS], (self._seen + first) % _GROUPS
            self._sums[group] += some.sum(axis=0)
            self._runs[group] += len(some)
        self._seen += len(rates)

    def rates(self, factors: Floats) -> tuple[Floats, Floats]:
        """Return the users' rates, and those without each group in turn."""
        used = self._runs > 0
        sums, runs = (self._sums[used] * factors).sum(axis=-1), self._runs[used, None]
        whole = sums.sum(axis=0)
        return (whole / self._seen).clip(0, 1), ((whole - sums) / (self._seen - runs)).clip(0, 1)


def share_measures(
    problem: Problem, rates: Floats, partial: Floats, user_error: float
) -> dict[str, float | Floats]:
    """Return the measures of the users' `rates`. `partial` has those without each group."""
    classes, count = problem.reported_classes()
    sizes = np.bincount(classes, minlength=count)

    def class_means(x: Floats) -> Floats:
        return np.where(sizes, np.bincount(classes, x, count) / np.maximum(sizes, 1), np.nan)

    measures: dict[str, Callable[[Floats], float | Floats]] = {
        "class_throughput": class_means,
        "jain": lambda x: float(x.sum() ** 2 / (x @ x) / len(x)) if x.any() else math.nan,
        "geometric_mean": lambda x: float(np.exp(np.log(x).mean())) if x.all() else 0.0,
    }
    found, groups = round_robin_shares(problem, rates), len(partial)
    for name, measure in measures.items():
        spread = np.array([measure(x) for x in partial]).std(axis=0) * math.sqrt(groups - 1)
        found |= {name: measure(rates), f"{name}_error": t_quantile(groups - 1) * spread}
    # The least of many estimates lies too low, so its interval holds for all users at once.
    everyone = math.sqrt(1 + math.log(problem.N) / 2)
    own = t_quantile(groups - 1) * partial.std(axis=0) * math.sqrt(groups - 1)
    errors, least = everyone * own + max(user_error - own.max(), 0), float(rates.min())
    ends = (rates - errors).clip(0).min(), (rates + errors).min()
    return found | {"min_rate": least, "min_rate_error": max(abs(x - least) for x in ends)}
