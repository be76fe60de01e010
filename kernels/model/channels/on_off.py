"""The Markov channel between the station and one user.

A channel is ON or OFF in each slot, with p = P(ON | ON) and r = P(ON | OFF). A packet gets through
with chance `success_on` in the ON state and `success_off` in the OFF state. With the defaults, 1
and 0, the channel is clean, and an ACK reveals its state. Otherwise it is noisy (the
Gilbert-Elliott channel), and an ACK is only evidence.

A belief is the chance that the channel is ON, given what the station has heard.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Floats, Mask
from ..features import Feature


class Parameter(NamedTuple):
    """A parameter of the channel. Each is a probability; one without a default must be given.

    Any value but the default needs a solver that supports `feature`, or else the parameter's name.
    """

    name: str
    description: str
    default: float | None = None
    feature: str = ""


PARAMETERS = (
    Parameter("p", "P(ON | ON)"),
    Parameter("r", "P(ON | OFF)"),
    Parameter("success_on", "P(a packet gets through | ON)", 1.0, Feature.NOISE),
    Parameter("success_off", "P(a packet gets through | OFF)", 0.0, Feature.NOISE),
)


def turnover(p: ArrayLike, r: ArrayLike) -> Floats:
    """Return 1 - (p - r). Rounding 1 - p to its decimal keeps this accurate for slow channels."""
    gap: Floats = np.round(1 - np.asarray(p, dtype=np.float64), 15) + np.asarray(r)
    return gap


def steady_state(p: ArrayLike, r: ArrayLike) -> Floats:
    """Return p_s = r / (1 - p + r), or 0 for the frozen channel p = 1, r = 0.

    Either way, k slots turn a belief x into p_s + (x - p_s)(p - r)^k.
    """
    gap = turnover(p, r)
    steady: Floats = np.asarray(r) / np.where(gap > 0, gap, 1.0)
    return steady


def bayes(belief: Any, if_on: Any, if_off: Any) -> tuple[Any, Any]:
    """Return the chance of some evidence, and the belief after it, given its chance in each state.

    After impossible evidence the belief is 0. This takes numbers or arrays, and kernels can compile
    it with `inline`.

    >>> bayes(0.5, 0.75, 0.25)
    (0.5, 0.75)
    """
    together = belief * if_on
    chance = together + (1 - belief) * if_off
    return chance, together / (chance + (chance == 0))


def posterior(belief: float, ack: bool, success_on: float, success_off: float) -> float:
    """Return `Channels.observe` for one channel.

    >>> posterior(0.5, True, 0.9, 0.3), posterior(0.0, True, 1.0, 0.0)
    (0.75, 1.0)
    """
    on, off = (success_on, success_off) if ack else (1 - success_on, 1 - success_off)
    chance, after = bayes(belief, on, off)
    return float(after if chance > 0 else belief if on == off else ack)


class Channels(NamedTuple):
    """Many channels: an array for each of `PARAMETERS`, all of one shape."""

    p: Floats
    r: Floats
    success_on: Floats
    success_off: Floats

    @property
    def noisy(self) -> Mask:
        """Where feedback does not reveal the state."""
        noisy: Mask = (self.success_on != 1) | (self.success_off != 0)
        return noisy

    @property
    def features(self) -> dict[str, Mask]:
        """For each feature that a parameter can bring, where it does."""
        found: dict[str, Mask] = {}
        for parameter in (x for x in PARAMETERS if x.default is not None):
            feature, values = parameter.feature or parameter.name, getattr(self, parameter.name)
            differs = (values != parameter.default) & ~np.isnan(values)
            found[feature] = found.get(feature, False) | differs
        return found

    @property
    def steady(self) -> Floats:
        """The long-run share of ON slots."""
        return steady_state(self.p, self.r)

    @property
    def memory(self) -> Floats:
        """The share of a belief's distance from the steady state that is left after one slot."""
        return self.p - self.r

    @property
    def contrast(self) -> Floats:
        """How much likelier a packet is to get through in the ON state than in the OFF state."""
        return self.success_on - self.success_off

    def success(self, belief: ArrayLike) -> Floats:
        """Return the chance that a packet gets through."""
        chance: Floats = self.success_off + self.contrast * np.asarray(belief)
        return chance

    def advance(self, belief: ArrayLike, slots: ArrayLike = 1) -> Floats:
        """Return the belief after some slots without feedback."""
        excess = (np.asarray(belief) - self.steady) * np.power(self.memory, slots)
        later: Floats = np.clip(self.steady + excess, 0, 1)
        return later

    def observe(self, belief: ArrayLike, ack: ArrayLike) -> Floats:
        """Return the belief about a slot, once its own ACK or NACK is known.

        A bit that the belief held impossible is trusted, as on a clean channel.

        >>> make_channels(0.9, 0.1, 0.9, 0.3).observe(0.5, [True, False])
        array([0.75 , 0.125])
        """
        belief, on, off = np.asarray(belief), self.success_on, self.success_off
        chance, after = bayes(belief, np.where(ack, on, 1 - on), np.where(ack, off, 1 - off))
        impossible = np.where(on > off, np.asarray(ack, dtype=np.float64), belief)
        return np.where(chance > 0, after, impossible)

    def each(self, change: Callable[[Floats], Floats]) -> "Channels":
        """Return the channels with the same change, such as a reshaping, made to each array."""
        return Channels(*map(change, self))

    def at(self, where: Any) -> "Channels":
        """Return some of the channels, by a NumPy index."""
        return self.each(lambda values: values[where])


def make_channels(*given: ArrayLike, **named: ArrayLike) -> Channels:
    """Broadcast parameters against each other. Those left out take their defaults.

    >>> make_channels([0.9, 0.8], 0.1, success_off=0.2).success(0.5)
    array([0.6, 0.6])
    """
    values: dict[str, Any] = {x.name: x.default for x in PARAMETERS if x.default is not None}
    values |= dict(zip(Channels._fields, given, strict=False)) | named
    arrays = (np.asarray(array, dtype=np.float64) for array in Channels(**values))
    return Channels(*np.broadcast_arrays(*arrays))
