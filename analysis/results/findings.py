"""Where a policy loses most."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from ...kernels.arrays import Floats
from ...kernels.errors import InputError
from ...kernels.model.parsing import show, suggest
from .cells import Cells, Mask, Setting, describe
from .layout import find_label
from .percent import pct_lost, surely_worst


class Metric(NamedTuple):
    """A loss against the `reference` policy: of one fixed `policy`, or of any."""

    symbol: str
    reference: str
    policy: str | None = None


METRICS = {
    "pct_subopt": Metric("%subopt", "optimal"),
    "pct_genie": Metric("%genie", "genie"),
    "pct_feedback": Metric("%feedback", "genie", "optimal"),
}


class Losses(NamedTuple):
    """A metric by setting, with its interval."""

    metric: str
    policy: str
    loss: Floats
    lower: Floats
    upper: Floats

    def worst(self, among: Mask | bool = True) -> int | None:
        return surely_worst(np.where(among, self.loss, np.nan), self.lower)


class WorstLoss(NamedTuple):
    """A loss in percent, its interval, and the coordinates `where` it occurs."""

    metric: str
    policy: str
    loss: float
    lower: float
    upper: float
    where: Setting

    @property
    def interval(self) -> str:
        """The interval as text, or nothing for an exact loss."""
        return "" if self.lower == self.upper else f" ({self.lower:.3g}% to {self.upper:.3g}%)"

    def __str__(self) -> str:
        return (
            f"{self.policy} loses {self.loss:.3g}%{self.interval} to "
            f"{METRICS[self.metric].reference} at {describe(self.where)}"
        )


def losses(cells: Cells, policy: str, metric: str | None = None) -> Losses:
    """Return a metric: by default %subopt, or %genie where there is no optimum."""
    if metric is None:
        genie_only = "genie" in cells.policies and "optimal" not in cells.policies
        metric = "pct_genie" if genie_only else "pct_subopt"
    if metric not in METRICS:
        raise InputError(
            f"metric must be one of {', '.join(METRICS)}, not {show(metric)}."
            f"{suggest(metric, METRICS)}"
        )
    policy, reference = (
        find_label(f"{metric}: policy", name, cells.policies)
        for name in (METRICS[metric].policy or policy, METRICS[metric].reference)
    )
    own, best = cells.column(policy), cells.column(reference)
    if policy == reference:  # it loses nothing to itself, however wide its interval
        own = best = own._replace(lower=own.throughput, upper=own.throughput)
    return Losses(
        metric,
        policy,
        pct_lost(best.throughput, own.throughput),
        pct_lost(best.lower, own.upper),
        pct_lost(best.upper, own.lower),
    )


def worst_of(cells: Cells, found: Losses) -> WorstLoss | None:
    if (setting := found.worst()) is None:
        return None
    loss, lower, upper = (float(x[setting]) for x in (found.loss, found.lower, found.upper))
    return WorstLoss(found.metric, found.policy, loss, lower, upper, cells.setting(setting))


def telling_setting(cells: Cells, among: Mask) -> int:
    """Return a setting worth showing: where greedy loses most, else the last one."""
    for metric in ("pct_subopt", "pct_genie"):
        if {"greedy", METRICS[metric].reference} <= set(cells.policies):
            found = losses(cells, "greedy", metric)
            if (setting := found.worst(among & (found.lower > 0))) is not None:
                return setting
    return int(np.flatnonzero(among)[-1])


def worst_loss(
    cube: xr.Dataset, policy: str = "greedy", *, metric: str | None = None
) -> WorstLoss | None:
    """Return where a policy surely loses most, or None if no setting has both results.

    The default `metric` is `pct_subopt`, or `pct_genie` for results without the optimum.
    """
    cells = Cells(cube)
    return worst_of(cells, losses(cells, policy, metric))
