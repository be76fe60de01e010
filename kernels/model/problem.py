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
from .downlink import Downlink, cell_features, parse_weights
from .features import Feature, Features, present
from .objective import parse_discount
from .parsing import show
from .traffic import Queue
from .user import User, UserClass


@dataclass(frozen=True)
class Problem:
    """Downlinks that differ in their channels alone.

    The arrays of `channels` have a row for each point, and a column for each user, or one column
    where the users' channels are identical. The points are all clean, or each has a noisy user.
    `weights` is None where all are 1, and `queues` where they are always full. `class_sizes` says
    how many users each class of a study's mix has, in the order of the users.
    """

    channels: Channels
    N: int
    delay: DelayLaw
    start: tuple[float, ...] | None = None
    weights: tuple[float, ...] | None = None
    K: int = 1
    discount: float = 1.0
    queues: tuple[Queue, ...] | None = None
    class_sizes: tuple[int, ...] | None = None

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
        same_traffic = self.queues is None or len(set(self.queues)) == 1
        return self.p.shape[1] == 1 and self.weights is None and self.delay.shared and same_traffic

    @property
    def features(self) -> Features:
        """What the problem needs of a solver."""
        cell = cell_features(self.noisy, self.K, self.delay, self.queues is not None)
        return cell | present({Feature.DISCOUNT: self.discount < 1})

    @property
    def delays(self) -> tuple[DelayLaw, ...]:
        """Each user's delay law."""
        return tuple(map(self.delay.of, range(self.N)))

    def users(self, point: int = 0) -> list[User]:
        """Return the users at one point."""
        names = User._fields[: User._fields.index("delay")]
        channel = (np.broadcast_to(getattr(self.channels, x)[point], self.N) for x in names)
        nothing = (None,) * self.N
        others = self.user_weights.tolist(), self.start or nothing, self.queues or nothing
        return list(map(User, *(x.tolist() for x in channel), self.delays, *others))

    def classes(self, point: int = 0, *, by_start: bool = True) -> list[UserClass]:
        """Group the equal users at one point, in the order of each class's first user.

        Without `by_start`, users may differ in their start, and a class has its first user's.
        """
        found: dict[User, tuple[User, list[int]]] = {}
        for number, user in enumerate(self.users(point)):
            key = user if by_start else user._replace(start=None)
            found.setdefault(key, (user, []))[1].append(number)
        return [UserClass(user, tuple(members)) for user, members in found.values()]

    def reported_classes(self) -> tuple[Ints, int]:
        """Return each user's place along `user_class`, and how long that dimension is.

        The classes are those of the mix, and some may be empty. Without a mix they are the equal
        users, whatever their start.
        """
        if self.class_sizes is not None:
            count = len(self.class_sizes)
            return np.repeat(np.arange(count), self.class_sizes), count
        places, classes = np.zeros(self.N, dtype=np.int64), self.classes(by_start=False)
        for place, (_, members) in enumerate(classes):
            places[list(members)] = place
        return places, len(classes)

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


def as_problem(
    link: Downlink, weights: tuple[float, ...] | None = None, discount: float = 1.0
) -> Problem:
    if not isinstance(link, Downlink):
        raise InputError(f"link must be a Downlink, not {show(link)}")
    users = 1 if link.identical else link.N
    channels = make_channels(*([getattr(link, name)[:users]] for name in Channels._fields))
    return Problem(
        channels,
        link.N,
        link.delay,
        link.start,
        weights,
        link.K,
        parse_discount(discount),
        link.queues,
    )


def scaled_problem(
    link: Downlink, weights: ArrayLike | None, discount: float = 1.0
) -> tuple[Problem, float]:
    """Return a link's problem and a factor on its rewards, which stands in for equal weights."""
    problem = as_problem(link, discount=discount)
    parsed = parse_weights(weights, link.N) or (1.0,)
    return (problem, parsed[0]) if len(set(parsed)) == 1 else (replace(problem, weights=parsed), 1)
