"""The models that may bound a problem's optimum. docs/noisy.md gives the argument for each.

A design is a model whose grid of beliefs can be made ever finer.
"""

import itertools
import math
from collections.abc import Iterator
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ....arms.arm import ABOVE, BELOW
from ....arms.cuts import Timing, later, sooner
from ....arrays import Floats, Ints
from ....model.channels.on_off import Channels
from ....model.delay import DelayLaw
from ....model.problem import Problem
from .windows import WindowSpec

_MOST_JOINT = 12  # users on one grid
_MOST_QUEUED, _MOST_TOURED = 10, 8  # users whose hidden states are listed
_SWAP_COSTS = (0.0, 0.01, 0.025)  # for each slot that the channels remember
_FEW_WINDOWS, _MOST_OUTCOMES = 32, 8_000
_LONGEST_WINDOW = 12


class Users(NamedTuple):
    """A flat list of users, with a top weight of 1."""

    channels: Channels
    weights: Floats
    start: Floats

    def at(self, some: Ints | slice) -> "Users":
        return Users(self.channels.at(some), self.weights[some], self.start[some])

    @property
    def memory_slots(self) -> float:
        """1 / (1 - |p - r|) for the slowest channel that forgets at all."""
        memory = np.abs(self.channels.memory)
        return float(1 / (1 - memory[memory < 1].max(initial=0)))

    def classes(self) -> tuple[Ints, Ints]:
        """Return one user of each channel and weight, and for each user the place of its own."""
        traits = np.column_stack([*self.channels, self.weights])
        _, examples, classes = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        return examples, classes.ravel()


class Role(Enum):
    JOINT = auto()  # above: the beliefs of all users on one grid
    CONTROLLER = auto()  # below: a controller for some users, any pool being a queue
    DRAWING = auto()  # below: the same, but newcomers are drawn from the pool at random


class Design(NamedTuple):
    """`users` lists first those that are tracked at the start, and then the pool in turn.

    A controller takes each newcomer to be in the steady state, which tempts it to hurry round a
    tour to its best user. A `swap_cost`, paid in its planning only, holds it back.
    """

    role: Role
    users: Users
    spec: WindowSpec
    copies: int  # of the grid: one for each hidden state
    swap_cost: float = 0.0

    @property
    def side(self) -> int:
        return ABOVE if self.role == Role.JOINT else BELOW

    def states(self, points: int) -> float:
        """Return about how many values the model has, on grids of some points."""
        windows = self.spec.rough_counts[0] * (1 + self.spec.finite)
        return float(windows * self.copies * points**self.spec.tracked)

    @property
    def effort(self) -> float:
        """The cost of backing up one value, as a multiple of the usual."""
        forks = self.spec.rough_counts[1]
        if self.role == Role.JOINT:
            return 0.5 + 0.2 * self.spec.tracked + (forks - 1) / 8
        pool = (self.role == Role.DRAWING) * len(self.users.start)
        return 0.85 + (forks - 1) / 2.5 + pool / 100


def listed_users(problem: Problem) -> Users:
    """Return the users of one point, the most promising first."""
    channels = problem.channels.each(lambda x: np.broadcast_to(x[0], problem.N))
    weights = problem.user_weights / problem.user_weights.max()
    start = channels.steady if problem.start is None else np.array(problem.start)
    steady = np.where(channels.memory == 1, start, channels.steady)
    spread = np.sqrt(np.abs(steady * (1 - steady) * channels.memory))
    promise = weights * channels.success(steady + spread)
    return Users(channels, weights, start).at(np.lexsort((-start, -promise)))


def designs(users: Users, law: DelayLaw, horizon: float) -> list[Design]:
    """Return the designs that are worth a try."""
    N, (examples, classes) = len(users.start), users.classes()
    alike, finite = len(examples) == 1, horizon != math.inf
    joint = WindowSpec(sooner(law, 0), N, alike, finite=finite)
    found = []
    if N <= _MOST_JOINT:
        found += [Design(Role.JOINT, users, x, 1) for x in _cuts(joint, law, ABOVE)]
    if N <= 4 or not alike:
        found += _subsets(users, joint, law, {N} if alike else {min(N, x) for x in (2, 3, 4)})
    if N > 3 and not alike:
        found += _tours(users, joint, law)
    for chosen in sorted({classes[0], np.bincount(classes).argmax()}):
        found += _pools(users.at(np.flatnonzero(classes == chosen)), joint, law)
    return found


def _subsets(users: Users, joint: WindowSpec, law: DelayLaw, sizes: set[int]) -> Iterator[Design]:
    """Yield the controllers that track the most promising users and ignore the rest."""
    for size in sorted(sizes):
        some = users.at(slice(size))
        spec = joint._replace(tracked=size, alike=len(some.classes()[0]) == 1)
        for cut in dict.fromkeys([*_cuts(spec, law, BELOW), *_punctual(spec, law)]):
            yield Design(Role.CONTROLLER, some, cut, 2**size)


def _tours(users: Users, joint: WindowSpec, law: DelayLaw) -> Iterator[Design]:
    """Yield the controllers that stay with one user while it does well, and then take the next."""
    for size in sorted({min(len(users.start), x) for x in (4, 6, _MOST_TOURED)}):
        some = users.at(slice(size))
        spec = joint._replace(tracked=1, alike=False, pooled=True, places=size)
        for cut, cost in itertools.product(_punctual(spec, law), _SWAP_COSTS):
            steps = some.memory_slots / cut.timing.stride
            yield Design(Role.CONTROLLER, some, cut, 2**size, cost * steps)


def _pools(users: Users, joint: WindowSpec, law: DelayLaw) -> Iterator[Design]:
    """Yield the controllers that track a few of some identical users."""
    N = len(users.start)
    for tracked in range(1, min(N, 4)):
        spec = joint._replace(tracked=tracked, alike=True, pooled=True)
        queued = min(N, _MOST_QUEUED if tracked < 3 else _MOST_TOURED)
        pools = {min(N, x) for x in (24, 256 if users.channels.steady[0] < 0.1 else 96)}
        prompt = [x for x in _cuts(spec, law, BELOW) if x.rough_counts[0] <= 2 * _FEW_WINDOWS]
        for cut in dict.fromkeys([*_punctual(spec, law), *prompt[-1:] * (tracked > 1)]):
            if N > 3 or cut.timing.window > 3:
                yield Design(Role.CONTROLLER, users.at(slice(queued)), cut, 2**queued)
            for drawn in sorted(pools - {queued} if queued < N else ()):
                states = 2**tracked * (drawn - tracked + 1)
                yield Design(Role.DRAWING, users.at(slice(drawn)), cut, states)


def _cuts(spec: WindowSpec, law: DelayLaw, side: int) -> list[WindowSpec]:
    """Return the longest few windows that are affordable, or the whole law alone if it is small."""
    specs = []
    for window in range(min(law.reach, _LONGEST_WINDOW + 1)):
        cut = spec._replace(timing=(sooner if side == ABOVE else later)(law, window))
        windows, forks = cut.rough_counts
        if window and windows * forks * cut.tracked > _MOST_OUTCOMES:
            break
        if window == law.reach - 1 and windows <= (_FEW_WINDOWS if cut.tracked <= 4 else 1):
            return [cut]
        specs += [cut] * any(map(any, cut.timing.hazards))
    return specs[-4:]


def _punctual(spec: WindowSpec, law: DelayLaw) -> list[WindowSpec]:
    """Return specs that wait for most of the feedback, in strides where the wait is long."""
    arrived = np.cumsum(law.arrival(law.reach).mean(axis=0))
    ages = np.searchsorted(arrived, arrived[-1] * np.array([0.7, 0.96]))
    timings: dict[Timing, None] = {}
    for age in ages.tolist():
        for window in reversed(range(min(age, 2 * _LONGEST_WINDOW) + 1)):
            timing = later(law, window, stride=-(-(age + 1) // (window + 1)), punctual=True)
            windows = spec._replace(timing=timing).rough_counts[0]
            windows /= spec.places * len(timing.hazards)
            if windows <= _FEW_WINDOWS and age // timing.stride == window:
                timings[timing] = None
                break
    return [spec._replace(timing=timing) for timing in timings]
