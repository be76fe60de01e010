"""What events of some kinds can do to a sum, whether or not a run has met them.

Events come at a known rate, and each adds a random cost to the sum. If none was seen, the sum may
still lack Z^2 typical costs, which is the end of Wilson's interval. The typical cost is
E[cost^2] / E[cost], since the costly events carry most of the mean. Nor can the sum lack more than
all that those events add.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints
from .intervals import Z

# Of the events that can move a result by its tolerance. With costs that are the squares of
# geometric times, the skewness of a sum of so many is below a half.
ENOUGH_EVENTS = 200

_ROUGH = 2  # the factor by which the model may understate an effect
_SEEN = 2  # times Z^2 typical costs halve the allowance


class Risks(NamedTuple):
    """Arrays whose last axis is the kind of event."""

    rate: Floats  # events per slot
    effect: Floats  # what they add to the sum per slot
    blow: Floats  # the typical cost of one

    def allowance(self, slots: float) -> Floats:
        """Return what the sum per slot may lack, after so many slots.

        Once several typical costs are expected, the runs show them, and the allowance fades.
        """
        _, effect, blow = self._costliest_first()
        unseen = Z * Z * blow / slots
        faded = unseen * unseen / np.maximum(unseen + effect / _SEEN, 1e-300)
        lacking: Floats = np.minimum(_ROUGH * effect, faded).max(axis=-1)
        return lacking

    def tail_allowance(self, slots: float) -> Floats:
        """The same for a sum that only the longest of the events add to, however many were seen."""
        _, effect, blow = self._costliest_first()
        lacking: Floats = np.minimum(_ROUGH * effect, Z * Z * blow / slots).max(axis=-1)
        return lacking

    def skewness(self, slots: float) -> Floats:
        """Return the skewness of the sum, from the kinds whose typical cost can be expected.

        A cost's third moment is taken as twice its second times the typical cost. That factor is 1
        for a fixed cost, and 2.5 for the square of a geometric time.
        """
        second = self.effect * slots * self.blow * (self.effect * slots >= self.blow)
        third = 2 * (second * self.blow).sum(axis=-1)
        skewness: Floats = np.minimum(third / np.maximum(second.sum(axis=-1), 1e-100) ** 1.5, 1)
        return skewness

    def slots_needed(self, margin: ArrayLike) -> Floats:
        """Return the slots that hold enough of the events that can add over `margin` per slot."""
        rate, effect, _ = self._costliest_first()
        rarest = np.where(effect > np.asarray(margin)[..., None], rate, np.inf).min(axis=-1)
        slots: Floats = ENOUGH_EVENTS / rarest
        return slots

    def _costliest_first(self) -> "Risks":
        """Return the kinds by falling cost, each with the rate and effect of all up to it."""
        order = np.argsort(-self.blow, axis=-1)
        rate, effect, blow = (np.take_along_axis(x, order, axis=-1) for x in self)
        return Risks(rate.cumsum(axis=-1), effect.cumsum(axis=-1), blow)

    def by_class(self, classes: Ints, count: int) -> "Risks":
        """Turn a first axis of users into one of classes."""
        sums = np.zeros((3, count, self.rate.shape[-1]))
        for total, by_user in zip(sums, (*self[:2], self.effect * self.blow), strict=True):
            np.add.at(total, classes, np.broadcast_to(by_user, (len(classes), total.shape[1])))
        return Risks(sums[0], sums[1], sums[2] / np.maximum(sums[1], 1e-300))

    def together(self, classes: ArrayLike | slice = slice(None)) -> "Risks":
        """Return the risks to the sum over some classes."""
        return Risks(*(x[classes].ravel() for x in self))  # type: ignore[index]


def make_risks(rate: ArrayLike, cost: ArrayLike, dispersion: ArrayLike) -> Risks:
    """Return the risks of events with a mean `cost`. `dispersion` is E[cost^2] / E[cost]^2."""
    rate, cost, dispersion = np.broadcast_arrays(rate, cost, dispersion)
    return Risks(rate, rate * cost, cost * dispersion)
