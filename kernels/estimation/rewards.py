"""The throughput and the users' rates, and whether they still drift within the runs."""

import math
from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..model.objective import total_weight
from ..simulation.tally import EARNED
from .intervals import Mean, Regression, Z, without_controls
from .sample import Sample

_LOSSES_IN_A_RUN = 3  # expected, so that 95% of the runs have one


class Rewards:
    """`slots` are the rows' counted slots, and `regression` takes the luck out of them."""

    def __init__(self, sample: Sample, regression: Regression, slots: Floats) -> None:
        self._sample, self._cell, self._policy = sample, sample.cell, sample.subject.policy
        self._regression, self._slots = regression, slots

    @cached_property
    def throughput(self) -> Mean:
        cell, sample = self._cell, self._sample
        mean = self._regression.ratio(sample["runs"][:, EARNED], self._slots)
        least, largest = cell.reward_range
        mean = mean._replace(value=min(max(float(mean.value), least), largest))
        if cell.has_queues:
            lacking = float(cell.count_risks.together().allowance(sample.counted))
            return mean.allowing(lacking * float(cell.problem.user_weights.max()))
        # An event befalls one channel, which gets at most one of a slot's K packets.
        blow = (largest - least) / cell.problem.K * self._event_share(by_user=False)
        if self._policy is None and not cell.traced:  # a learner may settle on the wrong user
            blow = max(blow, self._farthest_reward(mean.value))
        return mean.allowing(Z * Z * blow / sample.runs)

    @cached_property
    def users(self) -> Mean:
        """Each user's rate. The allowance is that of one user, or of a sum over several."""
        cell, sample = self._cell, self._sample
        mean = self._regression.ratio(sample["users"], self._slots)
        if cell.has_queues:
            lacking = cell.count_risks.allowance(sample.counted)[cell.classes]
        else:
            most = np.maximum(cell.outages.best, 1)
            lacking = Z * Z * most * self._event_share(by_user=True) / sample.runs
        return mean.allowing(lacking)

    @cached_property
    def cut_cycle(self) -> float:
        """What a user's rate may lack of a cycle through the users that the runs cut short."""
        span = self._sample.span
        if self._cell.has_queues or not span.warm_up:
            return 0.0
        jitter = span.jitter * self._sample.subject.halves
        return min(self._cell.problem.N / max(jitter, 1), 1) ** 2 / span.counted

    @property
    def lasts_all_run(self) -> bool:
        """Whether the allowance is for whole runs, so that longer ones would not lessen it."""
        if self._cell.has_queues:
            return self._cell.never_forgets
        return self._policy is None or self._event_share(by_user=False) == 1

    def _event_share(self, *, by_user: bool) -> float:
        """Return the share of a run that an event may last which no run met, or few.

        Such an event lasts as long as a channel's memory, or else for all of a run. A channel that
        stays ON for ever may hold the station to one user.
        """
        problem, policy = self._cell.problem, self._policy
        if self._cell.traced:
            return 0.0
        holds = (problem.p == 1).any() and (by_user or policy is None or policy.custom)
        unknown = policy is None and by_user
        if self._cell.never_forgets or holds or unknown or self._misses_losses():
            return 1.0
        return min(float(problem.memory_slots[0]) / self._sample.run_weight, 1.0)

    def _farthest_reward(self, mean: float) -> float:
        """Return how far from `mean` the reward is when the station keeps to its worst or best."""
        problem = self._cell.problem
        chances = problem.channels.success([[problem.p, problem.r]]) * problem.user_weights
        ends = self._cell.reward_range if problem.chains else problem.K * (chances - problem.cost)
        return float(np.abs(np.asarray(ends) - mean).max())

    def _misses_losses(self) -> bool:
        """Whether a run may see no lost feedback, although a score would count it for ever."""
        problem, policy = self._cell.problem, self._policy
        if policy is None or not (policy.scored and "in_flight" in policy.reads):
            return False
        laws = {problem.delay} if problem.delay.shared else set(problem.delays)
        losses = (sum(x.loss for x in law.phases if x.geometric) / law.period for law in laws)
        loss = min(filter(None, losses), default=0)
        return 0 < loss * self._sample.span.counted < _LOSSES_IN_A_RUN

    def drift(self) -> str:
        """Say what differs between the two halves of the runs, or return ""."""
        sample = self._sample
        if "first_half" not in sample or self._cell.has_queues:
            return ""
        if self._misses_losses():
            return "lost feedback had not begun to pile up"
        if change := float(
            self._change(sample["runs"][:, EARNED], sample["first_half"][:, EARNED])
        ):
            return f"the throughput still changed by {change:+.2g}"
        growth = without_controls(len(self._slots)).ratio(sample["flight_growth"], self._slots)
        if growth.beyond_chance(1e-12):
            return "the feedback in flight still grew"
        change = 0.0 if self._cell.problem.alike else float(self.class_drift.max())
        if change > self._cell.goal.tolerance:
            return f"a class's throughput still changed by {change:.2g}"
        return ""

    @cached_property
    def user_drift(self) -> Floats:
        """How far each user's second halves are from the first, or 0 if chance explains it."""
        if "users_first_half" not in self._sample or self._cell.has_queues:
            return np.zeros(self._cell.problem.N)
        return np.abs(self._change(self._sample["users"], self._sample["users_first_half"]))

    @cached_property
    def class_drift(self) -> Floats:
        """The same for the mean of each class's users."""
        cell = self._cell
        if "users_first_half" not in self._sample or cell.has_queues:
            return np.zeros(len(cell.sizes))
        halves = (self._sample[name] for name in ("users", "users_first_half"))
        return np.abs(
            self._change(*(group_means(x, cell.classes, len(cell.sizes)) for x in halves))
        )

    @cached_property
    def _halves_regression(self) -> Regression:
        return Regression(self._gain(self._sample["runs"], self._sample["first_half"])[:, 1:])

    def _gain(self, whole: Floats, first_half: Floats) -> Floats:
        """Return what the second halves gained on the first, as if each were a whole run."""
        counted, discount = self._sample.span.counted, self._cell.problem.discount
        early = total_weight(counted // 2, discount) / self._sample.run_weight
        return (whole - first_half) / (1 - early) - first_half / early

    def _change(self, whole: Floats, first_half: Floats) -> Floats:
        change = self._halves_regression.ratio(self._gain(whole, first_half), self._slots)
        rounding = 1e-12 + 1e-16 * self._sample.span.counted
        least = rounding + math.pow(min(self._cell.goal.tolerance, 1e-4), 2)
        return np.where(change.beyond_chance(least), change.value, 0.0)


def group_means(by_user: Floats, groups: Ints, count: int) -> Floats:
    """Turn a last axis of users into one of groups. An empty group has 0."""
    sizes = np.bincount(groups, minlength=count)
    starts = np.minimum(np.cumsum(sizes) - sizes, len(groups))
    ordered = by_user[..., np.argsort(groups, kind="stable")]
    means = np.zeros((*by_user.shape[:-1], count))
    means[..., sizes > 0] = np.add.reduceat(ordered, starts[sizes > 0], axis=-1) / sizes[sizes > 0]
    return means
