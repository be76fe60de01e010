"""The measures of an exact result, from what each user gets per slot."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..model.features import Feature, Features
from ..model.objective import AOI, THROUGHPUT
from ..model.problem import Problem
from .measures import MEASURES
from .solver import Estimate

# With any of these, the throughput alone no longer says what a policy does.
MEASURED: Features = frozenset(
    {Feature.COST, Feature.WINDOW, Feature.CHAINS, Feature.AGE, Feature.RESTING}
)


class UserMeans(NamedTuple):
    """By user, and per slot. The last two count only if the objective is the age."""

    sends: Floats
    successes: Floats
    rates_sent: Floats  # the sum of the rates at which packets went out
    delivered: Floats  # and of those that got through
    age: Floats
    peaks: Floats  # the sum of the ages that packets ended

    def throughput(self, problem: Problem) -> float:
        return float((problem.user_weights * self.delivered - problem.cost * self.sends).sum())


def exact_estimate(problem: Problem, throughput: float, means: UserMeans | None = None) -> Estimate:
    """Return an exact result, without the rounding that could carry it out of its range."""
    by_throughput = replace(problem, objective=THROUGHPUT) if problem.objective == AOI else problem
    least, largest = by_throughput.value_range
    throughput = min(max(throughput, least), largest)
    measures = {} if means is None else exact_measures(problem, means)
    return Estimate(throughput, throughput, throughput, measures=measures)


def exact_measures(problem: Problem, means: UserMeans) -> dict[str, float | Floats]:
    """Return the measures of the cell and of its classes. Their errors are 0."""
    places, count = problem.reported_classes()
    ones, found = np.ones(problem.N), dict[str, float | Floats]()

    def add(name: str, above: Floats, below: Floats) -> None:
        with np.errstate(divide="ignore", invalid="ignore"):
            found[name] = float(above.sum() / below.sum())
            by_class = np.bincount(places, above, count) / np.bincount(places, below, count)
        found[f"class_{name}"] = by_class

    add("sends", means.sends, ones)
    found["sends"] = float(means.sends.sum())
    add("sends_per_delivery", means.sends, means.successes)
    add("throughput", means.delivered, ones)
    del found["throughput"]
    if Feature.CHAINS in problem.features:
        add("bler", np.maximum(means.sends - means.successes, 0), means.sends)
        add("chosen_rate", means.rates_sent, means.sends)
    if problem.objective == AOI:
        add("aoi", means.age, ones)
        add("peak_aoi", means.peaks, means.successes)
        # The cell's ages are means by the users' weights.
        weights, counted = problem.user_weights, problem.user_weights > 0
        by_user = {"aoi": means.age, "peak_aoi": np.asarray(found["class_peak_aoi"])[places]}
        for name, ages in by_user.items():
            found[name] = float((weights[counted] * ages[counted]).sum() / weights.sum())
        found["aoi_lower"] = found["aoi_upper"] = found["aoi"]
    errors = {f"{name}_error": np.where(np.isnan(x), np.nan, 0.0) for name, x in found.items()}
    return found | {name: x for name, x in errors.items() if name in MEASURES}


def exact_shares(problem: Problem, rates: Floats) -> dict[str, Floats]:
    """Return who gets what, from the users' exact rates along the last axis."""
    places, count = problem.reported_classes()
    by_class = np.full((*rates.shape[:-1], count), np.nan)
    for place in np.unique(places):
        by_class[..., place] = _mean(rates[..., places == place])
    with np.errstate(divide="ignore", invalid="ignore"):
        found = {
            "class_throughput": by_class,
            "min_rate": rates.min(axis=-1),
            "jain": np.minimum(_mean(rates) ** 2 / _mean(rates**2), 1),
            "geometric_mean": np.maximum(np.exp(_mean(np.log(rates))), rates.min(axis=-1)),
        }
    return found | {f"{name}_error": 0 * values for name, values in found.items()}


def _mean(values: Floats) -> Floats:
    """A running sum has one order of addition whatever the other axes are."""
    mean: Floats = values.cumsum(axis=-1)[..., -1] / values.shape[-1]
    return mean
