"""What a solver is asked: downlinks as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, Mask
from ..errors import InputError
from .channel import Channels, make_channels, turnover
from .delay import DelayLaw
from .downlink import Downlink, parse_weights
from .parsing import show


@dataclass(frozen=True)
class Problem:
    """Downlinks that differ in their channels alone.

    The arrays of `channels` have a row for each point, and a column for each user, or one column
    where the users' channels are identical. The points are all clean, or each has a noisy user.
    `weights` is None where all are 1.
    """

    channels: Channels
    N: int
    delay: DelayLaw
    start: tuple[float, ...] | None = None
    weights: tuple[float, ...] | None = None

    @property
    def p(self) -> Floats:
        return self.channels.p

    @property
    def r(self) -> Floats:
        return self.channels.r

    @property
    def points(self) -> int:
        return len(self.p)

    @cached_property
    def noisy(self) -> bool:
        return bool(self.channels.at(slice(1)).noisy.any())

    @property
    def alike(self) -> bool:
        """Whether users differ in nothing but their `start`."""
        return self.p.shape[1] == 1 and self.weights is None

    @property
    def user_weights(self) -> Floats:
        return np.ones(self.N) if self.weights is None else np.array(self.weights)

    @cached_property
    def memory_slots(self) -> Floats:
        """By point, 1 / (1 - |p - r|) for the slowest channel that forgets at all."""
        gap = np.minimum(turnover(self.p, self.r), turnover(self.r, self.p))
        slots: Floats = (1 / np.where(gap > 0, gap, 1)).max(axis=1)
        return slots

    def at(self, points: slice | list[int] | Ints | Mask) -> Self:
        """Return the problem for some of the points."""
        return replace(self, channels=self.channels.at(points))


def as_problem(link: Downlink, weights: tuple[float, ...] | None = None) -> Problem:
    if not isinstance(link, Downlink):
        raise InputError(f"link must be a Downlink, not {show(link)}")
    users = 1 if link.identical else link.N
    channels = make_channels(*([getattr(link, name)[:users]] for name in Channels._fields))
    return Problem(channels, link.N, link.delay, link.start, weights)


def scaled_problem(link: Downlink, weights: ArrayLike | None) -> tuple[Problem, float]:
    """Return a link's problem and a factor on its rewards, which stands in for equal weights."""
    problem = as_problem(link)
    parsed = parse_weights(weights, link.N) or (1.0,)
    return (problem, parsed[0]) if len(set(parsed)) == 1 else (replace(problem, weights=parsed), 1)
