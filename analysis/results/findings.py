"""Where a policy loses most. What is found in two parts of a store combines into the whole's."""

from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Mask
from .cells import Cells, Setting, describe
from .losses import METRICS, OPTIMAL, POLICY_METRICS, USUAL_POLICY, Loss


class _WorstLoss(NamedTuple):
    metric: str
    policy: str
    loss: float
    lower: float
    upper: float
    where: Setting


class WorstLoss(_WorstLoss):
    """A loss in percent, its interval, and the coordinates `where` it occurs.

    Beside the fields of the tuple, `rests_on_simulation` says whether the interval is a 95% one
    and not proven, and `sharpened_by` names the policy that gave the optimum's lower end, if any.
    """

    rests_on_simulation = False
    sharpened_by = ""

    @property
    def interval(self) -> str:
        """The interval as text, or nothing for an exact loss."""
        return "" if self.lower == self.upper else f" ({self.lower:.3g}% to {self.upper:.3g}%)"

    @property
    def basis(self) -> str:
        """What the loss rests on besides its two results, as text to append to a sentence."""
        notes = [f"the optimum is at least {self.sharpened_by}"] if self.sharpened_by else []
        notes += ["rests on a simulation"] if self.rests_on_simulation else []
        return f" ({'; '.join(notes)})" if notes else ""

    def __str__(self) -> str:
        return (
            f"{self.policy} loses {self.loss:.3g}%{self.interval} to "
            f"{METRICS[self.metric].reference} at {describe(self.where)}{self.basis}"
        )


def trusted(found: Loss) -> Mask:
    """Return the settings that have a loss, from results that had settled."""
    return np.isfinite(found.loss) & found.settled


def surely_worst(found: Loss, among: Mask) -> int | None:
    """Return where a loss has its highest lower end, so that a wide interval cannot win by chance.

    Of equal lower ends the highest loss wins, and then the first.
    """
    known = np.flatnonzero(among & trusted(found))
    if not len(known):
        return None
    lower = np.nan_to_num(found.lower[known])
    tied = known[lower == lower.max()]
    return int(tied[found.loss[tied].argmax()])


def worst_in(cells: Cells, policy: str, metric: str, found: Loss, among: Mask) -> WorstLoss | None:
    """Return the worst of a policy's losses in some settings."""
    at = surely_worst(found, among)
    return None if at is None else loss_at(cells, policy, metric, found, at)


def loss_at(cells: Cells, policy: str, metric: str, found: Loss, at: int) -> WorstLoss:
    """Return a policy's loss in one setting."""
    loss, lower, upper = (float(x[at]) for x in found[:3])
    worst = WorstLoss(metric, policy, loss, lower, upper, cells.setting(at))
    worst.rests_on_simulation = bool(found.rests_on_simulation[at])
    reference = METRICS[metric].reference
    if policy != reference and OPTIMAL in (policy, reference):
        worst.sharpened_by = cells.comparison.sharpened_by(at)
    return worst


def worse(first: WorstLoss | None, second: WorstLoss | None) -> WorstLoss | None:
    """Return the worst loss of two parts, given in order."""
    found = (worst for worst in (first, second) if worst is not None)
    return max(found, key=lambda x: (float(np.nan_to_num(x.lower)), x.loss), default=None)


def telling_setting(cells: Cells, among: Mask) -> int:
    """Return a setting worth showing: where greedy loses most, else the last one."""
    for metric in POLICY_METRICS.values():
        found = cells.comparison.loss(USUAL_POLICY, metric.reference)
        if (setting := surely_worst(found, among & (found.lower > 0))) is not None:
            return setting
    return int(np.flatnonzero(among)[-1])
