"""What a solver is asked: downlinks as arrays."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, Mask
from ..errors import InputError
from .channels.chain import MarkovChannel, on_off_chain
from .channels.on_off import Channels, make_channels, turnover
from .delay import DelayLaw
from .downlink import Downlink, parse_weights
from .features import Features
from .objective import (
    THROUGHPUT,
    Objective,
    aim_features,
    parse_cost,
    parse_discount,
    parse_objective,
)
from .parsing import show
from .users.keys import cell_features, held_columns, problem_fields
from .users.traffic import Queue
from .users.user import User, UserClass

_PERIODIC = 1e-13  # a chain whose memory is this near to 1 cycles for ever


@dataclass(frozen=True)
class Problem:
    """Downlinks that differ in their channels alone.

    The arrays of `channels` have a row for each point, and a column for each user, or one column
    where the users' channels are identical. All points need the same features of a solver.
    `weights` is None where all are 1, and `queues` where they are always full. `class_sizes` says
    how many users each class of a study's mix has, in the order of the users.

    `windows`, `timeouts`, `report_periods` and `chains` are None where no user has one, and else
    have an entry for each user, which may be None. A user with a chain counts as noisy, and has NaN
    in `channels`. `further` holds the keys in use that have no field here, with their columns.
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
    windows: tuple[int | None, ...] | None = None
    timeouts: tuple[int | None, ...] | None = None
    report_periods: tuple[int | None, ...] | None = None
    chains: tuple[MarkovChannel | None, ...] | None = None
    cost: float = 0.0
    objective: Objective = THROUGHPUT
    further: tuple[tuple[str, tuple[Any, ...]], ...] = ()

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
        same_keys = len(set(self.further_traits)) == 1
        return self.p.shape[1] == 1 and self.weights is None and self.delay.shared and same_keys

    @cached_property
    def further_traits(self) -> tuple[tuple[Any, ...], ...]:
        """For each user, the fields of `User` from `queue` on."""
        further = tuple(zip(*(column for _, column in self.further), strict=True))
        columns = (
            self.queues,
            self.windows,
            self.timeouts,
            self.report_periods,
            self.chains,
            further,
        )
        if not any(columns):
            return ((None,) * len(columns),) * self.N
        return tuple(zip(*(column or (None,) * self.N for column in columns), strict=True))

    @cached_property
    def features(self) -> Features:
        """What the problem needs of a solver."""
        cell = cell_features(self.noisy, self.K, self.delay, held_columns(vars(self)))
        of_channels = {x for x, at in self.channels.at(slice(1)).features.items() if at.any()}
        return cell | of_channels | aim_features(self.discount, self.cost, self.objective)

    @property
    def value_range(self) -> tuple[float, float]:
        """The least and the largest value that the objective can have in a slot."""
        if self.objective != THROUGHPUT:
            return self.objective.least, self.objective.largest
        top_rates = [chain.rates[-1] if chain else 1.0 for chain in self.chains or [None]]
        gains = np.maximum(self.user_weights * top_rates - self.cost, 0)
        return 0.0 - self.K * self.cost, float(np.sort(gains)[-self.K :].sum())

    @property
    def delays(self) -> tuple[DelayLaw, ...]:
        """Each user's delay law."""
        return tuple(map(self.delay.of, range(self.N)))

    def users(self, point: int = 0) -> list[User]:
        """Return the users at one point."""
        names = User._fields[: User._fields.index("delay")]
        channel = (getattr(self.channels, x)[point].tolist() for x in names)
        rows = zip(*(x * (self.N // len(x)) for x in channel), strict=True)
        others = self.delays, self.user_weights.tolist(), self.start or (None,) * self.N
        users = (
            User(*row, *own, *further)
            for row, further, *own in zip(rows, self.further_traits, *others, strict=True)
        )
        # NaN equals only the very same object, and equal users must be equal.
        blank: dict[str, Any] = dict.fromkeys(names, math.nan)
        return [user._replace(**blank) if user.chain else user for user in users]

    def user_chains(self, point: int = 0) -> list[MarkovChannel]:
        """Return every user's channel as a chain. Of the two states of p and r, OFF is state 0."""
        chains: list[Any] = [None] * self.N
        for user, members in self.classes(point):
            chain = user.chain or on_off_chain(*user[:4], user.start)
            for member in members:
                chains[member] = chain
        return chains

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
        """By point, 1 / (1 - memory) for the slowest channel that forgets at all."""
        gap = np.minimum(turnover(self.p, self.r), turnover(self.r, self.p))
        slots: Floats = (1 / np.where(gap > 0, gap, 1)).max(axis=1)
        for chain in filter(None, set(self.chains or ())):
            if chain.memory < 1 - _PERIODIC:
                slots = np.maximum(slots, 1 / (1 - chain.memory))
        return slots

    def at(self, points: slice | list[int] | Ints | Mask) -> Self:
        """Return the problem for some of the points."""
        return replace(self, channels=self.channels.at(points))


@dataclass(frozen=True)
class ByValue:
    """A problem with one point as the key of a cache."""

    problem: Problem = field(compare=False)
    content: tuple[object, ...]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        aim = problem.discount, problem.cost, problem.objective
        form = problem.p.shape, problem.delay.shared, problem.weights is None
        return cls(problem, (*problem.users(), problem.K, aim, form))


def as_problem(
    link: Downlink,
    weights: tuple[float, ...] | None = None,
    discount: float = 1.0,
    cost: float = 0.0,
    objective: Objective | str = THROUGHPUT,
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
        cost=parse_cost(cost),
        objective=parse_objective(objective),
        **problem_fields(link._columns),
    )


def as_link(problem: Problem, point: int = 0) -> Downlink:
    """Return the downlink at one of a problem's points."""
    users = problem.users(point)
    parameters: dict[str, Any] = {
        name: [None if user.chain else getattr(user, name) for user in users]
        for name in Channels._fields
    }
    keywords: dict[str, Any] = dict(held_columns(vars(problem)))
    cell: dict[str, Any] = {"N": problem.N, "delay": problem.delay, "start": problem.start}
    return Downlink(**parameters, **cell, K=problem.K, **keywords)


def scaled_problem(
    link: Downlink,
    weights: ArrayLike | None,
    discount: float = 1.0,
    cost: float = 0.0,
    objective: Objective | str = THROUGHPUT,
    *,
    scales: bool = True,
) -> tuple[Problem, float]:
    """Return a link's problem and a factor on its rewards, which stands in for equal weights.

    A cost and an age do not scale with the weights, so with either the factor is 1. So it is
    without `scales`, for a policy whose choices depend on the size of the weights.
    """
    problem = as_problem(link, None, discount, cost, objective)
    parsed = parse_weights(weights, link.N) or (1.0,)
    scales = scales and not problem.cost and problem.objective == THROUGHPUT
    if len(set(parsed)) == 1 and (scales or parsed[0] == 1):
        return problem, parsed[0]
    return replace(problem, weights=parsed), 1
