"""The loss of one policy to another, in percent, with its interval.

Metrics, queries, figures, the report and a run's summary all compute it here, on plain arrays.

No policy that a station can follow beats the optimum. So where the optimum is known only within an
interval, the highest lower end of any such policy is a lower end for the optimum too. That
*sharpens* the interval, and its middle is then the estimate. A stale result sharpens nothing.

Policies are compared by their *merit*: the throughput, or minus the age where that is the
objective. More merit is always better, and a loss is a share of the size of the reference's.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.arrays import Floats, Mask
from ...kernels.errors import InputError
from ...kernels.model.features import Feature
from ...kernels.model.objective import OBJECTIVES
from ...kernels.model.parsing import show, suggest
from ...kernels.policies.catalog import POLICIES
from ...kernels.policies.policy import Policy, Rule
from .declared import THROUGHPUT, interval

OPTIMAL, GENIE = "optimal", "genie"
USUAL_POLICY = "greedy"  # whose loss is shown unless another is asked for

_ROUNDING = 1e-11  # percent: two kernels that agree differ by less
_USERS_OWN = Policy("own", Rule.RANKING, score=lambda belief, p, r, in_flight: np.nan)


class Metric(NamedTuple):
    """A loss against the `reference` policy: of one fixed `policy`, or of any.

    It is NaN in a cell whose group has a feature that it does not list in `supports`.
    """

    symbol: str
    reference: str
    policy: str | None = None
    supports: tuple[str, ...] = ()


# With arrivals, every policy that keeps the queues stable carries the same load.
_FULL_QUEUES = (Feature.SEVERAL_SERVED, Feature.OWN_DELAYS)
_RADIOS = (Feature.NOISE, Feature.CHAINS, Feature.RATES, Feature.REPORTS)
_NO_WINDOW = (*_FULL_QUEUES, *_RADIOS, Feature.DISCOUNT, Feature.COST, Feature.AGE)
_ANY_MERIT = (*_NO_WINDOW, Feature.WINDOW, Feature.TIMEOUT)

METRICS = {
    "pct_subopt": Metric("%subopt", OPTIMAL, supports=_ANY_MERIT),
    "pct_genie": Metric("%genie", GENIE, supports=_NO_WINDOW),
    "pct_feedback": Metric("%feedback", GENIE, OPTIMAL, _NO_WINDOW),
}
# Its reference is a stored variable of the policy's own cell, and what it loses is geometric_mean.
PCT_FAIR, FAIR_METRIC = "pct_fair", Metric("%fair", "fair_bound", supports=_FULL_QUEUES)
# The metrics that every policy has, the most telling first.
POLICY_METRICS = {name: metric for name, metric in METRICS.items() if metric.policy is None}
REFERENCE_TITLES = {OPTIMAL: "the optimum", GENIE: "the genie"}


def traits(label: str) -> Policy:
    """Return what is known of the policy with a label.

    Only a built-in policy can have a built-in name as its label. A user's own, or one that assumes
    another link, is some score or other.
    """
    return POLICIES.get(label, _USERS_OWN)


def choose_metric(metric: str | None, policies: Sequence[str]) -> str:
    """Return the metric asked for, and by default the first whose reference is a policy."""
    if metric is None:
        fitting = (name for name, x in POLICY_METRICS.items() if x.reference in policies)
        return next(fitting, next(iter(METRICS)))
    if metric not in METRICS:
        raise InputError(
            f"metric must be one of {', '.join(METRICS)}, not {show(metric)}."
            f"{suggest(metric, METRICS)}"
        )
    return metric


class Column(NamedTuple):
    """One policy's results by setting: NaN where it has none."""

    throughput: Floats
    lower: Floats
    upper: Floats
    simulated: Mask
    settled: Mask


class Loss(NamedTuple):
    """A loss by setting, with the least and the most that the throughputs' intervals allow."""

    loss: Floats
    lower: Floats
    upper: Floats
    rests_on_simulation: Mask
    settled: Mask


def merit(
    column: Column, objectives: NDArray[Any] | None, get: Callable[[str], NDArray[Any] | None]
) -> Column:
    """Return a policy's merit, given each setting's objective and the policy's other variables."""
    for name, objective in OBJECTIVES.items():
        if name == THROUGHPUT or objectives is None or not np.any(aimed := objectives == name):
            continue
        value = get(name)
        value = np.full(np.shape(column.throughput), np.nan) if value is None else value
        lower, upper = interval(name, value, get)
        ends = (value, lower, upper) if objective.more_is_better else (-value, -upper, -lower)
        merits = (np.where(aimed, new, old) for new, old in zip(ends, column[:3], strict=True))
        column = Column._make([*merits, column.simulated, column.settled])
    return column


def surely_shown(found: Loss) -> Floats:
    """Return a loss for a map: 0 where a simulated interval includes 0, so noise is no hot spot."""
    noise = found.rests_on_simulation & (found.lower <= 0) & (found.upper >= 0)
    return np.where(noise, 0.0, found.loss)


def pct_lost(reference: Floats, earned: Floats) -> Floats:
    """Return 100 (reference - earned) / |reference|, with rounding noise as exactly 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        loss = 100 * (reference - earned) / np.abs(reference)
    return np.where(np.abs(loss) < _ROUNDING, 0.0, loss)


def fair_loss(bound: Floats, mean: Floats, error: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the loss of a geometric mean to its bound, and the ends that its half-width allows."""
    error = np.nan_to_num(error)
    least, most = np.maximum(mean - error, 0), mean + error
    return pct_lost(bound, mean), pct_lost(bound, most), pct_lost(bound, least)


def only_where(applies: Mask, found: Loss) -> Loss:
    """Return a loss without the settings to which its metric does not apply."""
    if applies.all():
        return found
    blanks = np.nan, np.nan, np.nan, False, True
    return Loss(*(np.where(applies, x, blank) for x, blank in zip(found, blanks, strict=True)))


def supported_by(reference: str) -> tuple[str, ...]:
    """Return the features that a loss to some reference supports."""
    return next((x.supports for x in METRICS.values() if x.reference == reference), _ANY_MERIT)


class Comparison:
    """The losses among some `policies`, whose merits `column` gives as arrays of one shape.

    `stale` marks a policy's stale results, and `applies` the settings that some features cover.
    """

    def __init__(
        self,
        policies: Sequence[str],
        column: Callable[[str], Column],
        stale: Callable[[str], Mask],
        applies: Callable[[tuple[str, ...]], Mask],
    ) -> None:
        self.policies, self._column, self._stale, self._applies = policies, column, stale, applies

    @cached_property
    def _optimum(self) -> tuple[Column, NDArray[np.int32]]:
        optimum = self._column(OPTIMAL)
        source = np.full(np.shape(optimum.lower), -1, dtype=np.int32)
        wide = optimum.upper > optimum.lower
        if not wide.any():
            return optimum, source
        best, lower, simulated = optimum.throughput, optimum.lower, optimum.simulated
        for place, policy in enumerate(self.policies):
            if policy != OPTIMAL and traits(policy).followable:
                rival = self._column(policy)
                sharpens = (
                    wide & rival.settled & ~self._stale(policy) & (rival.lower > optimum.lower)
                )
                best = np.where(sharpens, np.fmax(best, rival.throughput), best)
                higher = sharpens & (rival.lower > lower)
                source = np.where(higher, np.int32(place), source)
                lower = np.where(higher, rival.lower, lower)
                simulated = np.where(higher, rival.simulated | optimum.simulated, simulated)
        # A simulated interval misses one time in twenty; the upper end is proven.
        lower = np.minimum(lower, optimum.upper)
        best = np.minimum(np.maximum(best, (lower + optimum.upper) / 2), optimum.upper)
        best = np.where(source < 0, optimum.throughput, best)
        return Column(best, lower, optimum.upper, simulated, optimum.settled), source

    @property
    def sharpener(self) -> NDArray[np.int32]:
        """The place among `policies` of the one that gave the optimum's lower end, or -1."""
        return self._optimum[1]

    def sharpened_by(self, settings: Any = ..., none: str = "") -> Any:
        """Return the policy that gave the optimum's lower end, or `none` where it is as stored."""
        return np.array([*self.policies, none], dtype=object)[self.sharpener[settings]]

    def known(self, policy: str) -> Column:
        """Return all that is known of a policy's merit: the optimum's is sharpened."""
        return self._optimum[0] if policy == OPTIMAL else self._column(policy)

    def loss(self, policy: str, reference: str) -> Loss:
        """Return 100 (reference - policy) / |reference|, of their merits."""
        return only_where(self._applies(supported_by(reference)), self._loss(policy, reference))

    def _loss(self, policy: str, reference: str) -> Loss:
        own, best = self.known(policy), self.known(reference)
        loss = pct_lost(best.throughput, own.throughput)
        loss = lower = upper = np.where(best.throughput == 0, np.nan, loss)
        known = ~np.isnan(loss)
        if policy == reference:  # it loses nothing to itself, however wide its interval
            return Loss(loss, loss, loss, np.zeros_like(known), np.ones_like(known))
        settled = (own.settled & best.settled) | ~known
        if (own.upper > own.lower).any() or (best.upper > best.lower).any():
            # The sign of a policy's merit decides which end of the reference is worse for it.
            ends = np.where(best.upper > 0, np.maximum(best.lower, 0), best.lower), best.upper
            lower = np.where(known, np.fmin(*(pct_lost(x, own.upper) for x in ends)), np.nan)
            upper = np.where(known, np.fmax(*(pct_lost(x, own.lower) for x in ends)), np.nan)
            if reference == OPTIMAL and traits(policy).followable:
                # Intervals that overlap do not make a gain possible.
                overlap = settled & known & (upper >= 0)
                loss, lower = (np.where(overlap, np.fmax(x, 0), x) for x in (loss, lower))
        return Loss(loss, lower, upper, (own.simulated | best.simulated) & known, settled)
