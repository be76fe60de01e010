"""What is asked of one point, and what the model says about it before any run."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, Ints, Mask
from ..model.objective import AOI
from ..model.problem import ByValue, Problem
from ..model.users.traffic import Queue
from . import events
from .goal import Goal
from .risks import Risks, make_risks
from .spans import reward_range


@dataclass(frozen=True)
class Cell:
    """Arrays and risks are by class, unless they say otherwise.

    On a `traced` cell the channels are given, so the model's events do not apply.
    """

    problem: Problem
    horizon: float
    goal: Goal
    traced: bool = False

    @cached_property
    def _reported(self) -> tuple[Ints, int]:
        problem = self.problem
        if problem.class_sizes is None and problem.alike:
            return np.zeros(problem.N, dtype=np.int64), 1
        return problem.reported_classes()

    @property
    def classes(self) -> Ints:
        """Each user's class."""
        return self._reported[0]

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.classes, minlength=self._reported[1])

    def class_sums(self, by_user: ArrayLike) -> Floats:
        sums: Floats = np.bincount(self.classes, by_user, len(self.sizes)).astype(float)
        return sums

    @cached_property
    def equal_users(self) -> Ints:
        """For each user, the number of its set of equal users. A class may hold several sets."""
        if self.problem.class_sizes is None:
            return self.classes
        return replace(self.problem, class_sizes=None).reported_classes()[0]

    @property
    def has_ages(self) -> bool:
        return self.problem.objective == AOI

    @cached_property
    def keeps_users(self) -> bool:
        """Whether each user's rate is wanted."""
        return self.goal.per_user or self.has_ages or self.has_queues or not self.problem.alike

    @property
    def has_queues(self) -> bool:
        return self.problem.queues is not None

    @cached_property
    def reward_range(self) -> tuple[float, float]:
        return reward_range(self.problem)

    @cached_property
    def never_forgets(self) -> bool:
        return bool(events.never_forgets(self.problem)[0])

    @cached_property
    def outages(self) -> events.Outages:
        """By user."""
        found = events.outages(self.problem)
        return events.Outages(*(np.broadcast_to(x[0], self.problem.N) for x in found))

    @cached_property
    def turn_risks(self) -> Risks:
        """What the channels' turns can do to the reward of the whole cell."""
        problem, outage = (
            self.problem,
            events.Outages(*(x[0] for x in events.outages(self.problem))),
        )
        weights = problem.N if problem.alike else problem.user_weights
        shorter = np.minimum(outage.slots, problem.memory_slots[0])
        cost = shorter * outage.depth * outage.best * (1 if problem.alike else weights)
        return make_risks(outage.rate * (weights if problem.alike else 1), cost, events.GEOMETRIC)

    @cached_property
    def age_risks(self) -> Risks:
        """What outages and the gaps between arrivals can do to the sum of a class's ages."""
        outage, batches = self.outages, np.zeros(self.problem.N)
        if self.has_queues:
            random = [queue.traffic.form != "period" for queue in self.queues]
            batches = self.holdups.rate[:, events.BATCH] * random
        rate = np.column_stack([outage.rate * outage.depth, batches])
        slots = np.column_stack([outage.slots, 1 / np.where(batches > 0, batches, 1)])
        return make_risks(rate, slots**2, events.SQUARED).by_class(*self._reported)

    # With arrivals

    @property
    def queues(self) -> tuple[Queue, ...]:
        return self.problem.queues or ()

    @cached_property
    def arrivals(self) -> Floats:
        return self.class_sums([queue.arrival for queue in self.queues])

    @cached_property
    def holdups(self) -> events.Holdups:
        """By user and kind."""
        found = events.holdups(self.problem)
        shape = self.problem.N, found.rate.shape[-1]
        return events.Holdups(*(np.broadcast_to(x[0], shape) for x in found))

    @cached_property
    def wait_risks(self) -> Risks:
        return self.holdups.to_waits.by_class(*self._reported)

    @cached_property
    def count_risks(self) -> Risks:
        return self.holdups.to_counts.by_class(*self._reported)

    @cached_property
    def crowding_risks(self) -> Risks:
        """What one user's backlog can do to the mean latency of the others, for the whole cell."""
        risks = self.holdups.to_others(self.problem.K).by_class(*self._reported).together()
        return risks._replace(effect=risks.effect * (self.problem.N > self.problem.K))

    @cached_property
    def longest_deadline(self) -> int:
        return max((queue.deadline or 0 for queue in self.queues), default=0)

    @cached_property
    def may_grow(self) -> Mask:
        """Whether nothing limits a class's backlog."""
        return self.class_sums([queue.may_grow for queue in self.queues]) > 0

    @cached_property
    def may_drop(self) -> Mask:
        return self.class_sums([queue.buffer is not None for queue in self.queues]) > 0

    @cached_property
    def may_discard(self) -> Mask:
        return self.class_sums([not x._replace(buffer=None).lossless for x in self.queues]) > 0

    @cached_property
    def lossless(self) -> Mask:
        """Whether a class must deliver all that arrives, to be stable."""
        return ~(self.may_drop | self.may_discard)

    @cached_property
    def load_bound(self) -> float:
        """The proven bound on the factor on the arrivals of the users that lose nothing."""
        queues = tuple(x if x.lossless else x._replace(arrival=0.0) for x in self.queues)
        if not any(queue.arrival for queue in queues):
            return math.inf
        return _load_bound(ByValue.of(replace(self.problem, queues=queues)))

    @cached_property
    def fair_bound(self) -> float:
        from ..arms.bounds import geometric_mean_bound

        tolerance = max(self.goal.tolerance, 1e-5)
        return geometric_mean_bound(self.problem, max_states=2_000_000, tolerance=tolerance)


@lru_cache(maxsize=16)  # the policies of one cell share it
def _load_bound(load: ByValue) -> float:
    from ..arms.bounds import load_bound

    return load_bound(load.problem, max_states=400_000, tolerance=1e-3)
