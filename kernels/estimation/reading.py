"""What one sample says: its results, whether its runs were long enough, and what it lacks."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Mask
from ..policies.policy import Factor
from .ages import Ages
from .fairness import Users, pool_equals, share_measures
from .goal import LEAST_MISSED
from .intervals import ALL_CONTROLS_RUNS, Interval, Mean, Regression
from .packets import Packets
from .rewards import Rewards
from .risks import ENOUGH_EVENTS
from .sample import Sample
from .sendings import sending_measures
from .stability import STRETCH, Verdict, judge
from .symmetry import rotates, shares_equally

Measures = dict[str, float | Floats]

_MOST_DRIFTS = 3  # stretches of runs whose rewards drift, before that is taken to go on for ever
_STARVED_SLOTS = 1 << 22  # in which a user that got nothing is taken never to get anything
_ENDS = 2  # controls from the backlog at the two ends of a run


class Aim(NamedTuple):
    """An estimate that a tolerance applies to. `scale` is what the tolerance is a share of."""

    mean: Mean
    keyword: str
    tolerance: float
    scale: float = 1.0
    bias: float = 0.0

    @property
    def reached(self) -> float:
        return (float(self.mean.error) + self.bias) / self.scale

    @property
    def shortfall(self) -> float:
        return self.mean.shortfall(self.tolerance * self.scale - self.bias)


class Found(NamedTuple):
    """A subject's results. `users` has the rates, and the largest of their half-widths."""

    throughput: Interval
    users: tuple[Floats, float] | None
    measures: Measures
    settled: bool


class Reading:
    """`shorter` is the reading of the runs that these replaced.

    `left_out` is the share of a discounted horizon's weight that the runs do not cover, and
    `slots` replaces each row's counted slots.
    """

    def __init__(
        self,
        sample: Sample,
        shorter: "Reading | None" = None,
        left_out: float = 0.0,
        slots: Floats | None = None,
    ) -> None:
        self.sample, self.cell, self._left_out = sample, sample.cell, left_out
        self.long_run = sample.span.warm_up > 0
        self.packets = Packets(sample) if self.cell.has_queues else None
        self.verdict: Verdict | None = None
        if self.packets and self.long_run:
            before = shorter.verdict if shorter else None
            self.verdict = judge(self.packets, before, self.overloaded)
        controls, trusted = sample["runs"][:, 1:], 0
        if self.verdict is not None and self.verdict.settled.all():
            # What a short warm-up leaves of the start shows in them, so they take that out too.
            controls, trusted = np.column_stack([controls, sample["ends"]]), _ENDS
        self.regression = Regression(controls, trusted)
        slots = sample.counts * sample.run_weight if slots is None else slots
        self.rewards = Rewards(sample, self.regression, slots)
        self.ages = Ages(sample, self.regression) if self.cell.has_ages else None

        self.drift = self.rewards.drift() or self._beyond_fair_bound()
        self.drifts: int = (shorter.drifts if shorter else 0) + bool(self.drift)
        # After a drift, two lengths in a row must show none, and agree.
        self.confirmed: bool = not self.drift and (
            shorter is None or shorter.confirmed or (not shorter.drift and self._agrees(shorter))
        )
        self.lengths: int = shorter.lengths + 1 if shorter else 1

    @cached_property
    def overloaded(self) -> bool:
        """Whether it is proven that the queues cannot all be stable."""
        policy = self.sample.subject.policy
        bound_holds = self.cell.has_queues and (policy is None or policy.followable)
        return self.long_run and bound_holds and self.cell.load_bound < 1

    def _agrees(self, other: "Reading") -> bool:
        ours, theirs = self.rewards.throughput, other.rewards.throughput
        return bool(abs(ours.value - theirs.value) <= ours.error + theirs.error)

    def _beyond_fair_bound(self) -> str:
        if not self._has_fair_bound:
            return ""
        lower = self._shares["geometric_mean"] - 2 * self._shares["geometric_mean_error"]
        return "the geometric mean lay above its proven bound" * bool(lower > self.cell.fair_bound)

    @property
    def _has_fair_bound(self) -> bool:
        policy, cell = self.sample.subject.policy, self.cell
        fair = policy is not None and policy.factor == Factor.FAIR
        return fair and self.long_run and not (cell.problem.alike or cell.has_queues)

    # The state of each class: 1 if it has settled, 0 if it never will, and else NaN.

    @cached_property
    def _starved(self) -> Mask:
        """Where a user has had nothing, in so many slots that it never will."""
        cell = self.cell
        if self.sample.counted < min(_STARVED_SLOTS, cell.goal.max_slots / 8) or self.lengths < 3:
            return np.zeros(len(cell.sizes), dtype=bool)
        return cell.class_sums(~self.sample["users"].any(axis=0)) > 0

    @cached_property
    def finite_latency(self) -> Floats:
        if self.verdict is None:
            return np.ones(len(self.cell.sizes))
        endless = self.verdict.unstable | (self._starved & ~self.cell.may_grow)
        return np.where(self.verdict.settled, 1.0, np.where(endless, 0.0, np.nan))

    @cached_property
    def finite_age(self) -> Floats:
        """An age is at least the latency of the packet that lowered it."""
        assert self.ages is not None
        if not self.long_run:
            return np.ones(len(self.cell.sizes))
        own = np.where(self.ages.settled, 1.0, np.where(self._starved, 0.0, np.nan))
        return np.where(self.finite_latency == 0, 0.0, own * self.finite_latency)

    @cached_property
    def too_short(self) -> str:
        """Say what shows that the runs are too short, or return ""."""
        if np.isnan(self.finite_latency).any():
            return "the queues had not settled"
        if self.ages and np.isnan(self.finite_age).any():
            return "the ages had not settled"
        return self.drift

    @property
    def stretch(self) -> int:
        """The factor on the runs' length that is worth trying next."""
        if not self.too_short or (self.too_short == self.drift and self.drifts > _MOST_DRIFTS):
            return 1
        if self.sample.span.joined and self.sample.runs < ALL_CONTROLS_RUNS:
            return 1  # more runs lengthen the one long run too, and may show that it was chance
        verdict = self.verdict
        nearly = verdict is not None and verdict.warm_up.max() <= 2 * self.sample.span.warm_up
        return 2 if nearly and not self.overloaded else STRETCH

    @cached_property
    def means(self) -> dict[str, Mean]:
        """The estimates for the whole cell that are finite, by which subjects can be compared."""
        means = {"throughput": self.rewards.throughput}
        if self.packets and not np.isnan(self.finite_latency).any():
            everyone, unstable = self.packets.everyone, self.finite_latency == 0
            if not unstable.any():
                means["latency"] = self.packets.latency(self.regression, everyone)
            if self.cell.longest_deadline:
                means["missed"] = self.packets.missed(everyone, unstable & self.cell.may_grow)
        if self.ages and (self.finite_age[self.ages.parts > 0] == 1).all():
            means["aoi"] = self.ages.age
        return {name: mean for name, mean in means.items() if not math.isnan(mean.value)}

    @cached_property
    def aims(self) -> list[Aim]:
        goal, means = self.cell.goal, self.means
        if self.ages:
            age = means.get("aoi")
            return [Aim(age, "tolerance", goal.tolerance, float(age.value))] if age else []
        if not self.packets:
            return [Aim(means["throughput"], "tolerance", goal.tolerance, bias=self.bias)]
        aims = []
        if (latency := self._finite_latency) is not None:
            aims.append(Aim(latency, "latency_tolerance", goal.latency_tolerance, latency.value))
        if missed := means.get("missed"):
            scale = max(float(missed.value), LEAST_MISSED)
            aims.append(Aim(missed, "missed_tolerance", goal.missed_tolerance, scale))
        return aims

    @property
    def polish(self) -> list[float]:
        """The factors on the slots after which an interval's spread is twice its allowance."""
        means = [aim.mean for aim in self.aims]
        if self.packets:
            means.append(self.packets.lost("dropped", self.packets.everyone))
        return [
            float(2 * mean.allowance / mean.spread) ** 2 for mean in means if mean.spread > 1e-12
        ]

    @cached_property
    def _finite_latency(self) -> Mean | None:
        """The latency of the classes that have one."""
        assert self.packets is not None
        if not (classes := self.finite_latency == 1).any():
            return None
        latency = self.packets.latency(self.regression, classes)
        return None if math.isnan(latency.value) else latency

    @property
    def bias(self) -> float:
        """How far the throughput may be off, by the part of the horizon that the runs leave out."""
        least, largest = self.cell.reward_range
        return self._left_out * (largest - least)

    @cached_property
    def slots_needed(self) -> float:
        """The counted slots that hold enough of the slow events that can move a result."""
        goal, needed = self.cell.goal, [0.0]
        if self.ages and "aoi" in self.means:
            needed.append(self.ages.slots_needed())
        if self.packets and (classes := self.finite_latency == 1).any():
            latency = 1.0 if self._finite_latency is None else self._finite_latency.value
            tolerance = min(goal.latency_tolerance, 0.5)  # so that some packets are seen
            needed.append(self.packets.slots_needed(classes, latency, tolerance))
            if self.verdict is not None:
                needed.append(ENOUGH_EVENTS * float(self.verdict.swings[classes].max()))
        if self.long_run and not (self.ages or self.packets):
            needed.append(float(self.cell.turn_risks.slots_needed(goal.tolerance)))
        return max(needed)

    @property
    def unsettled(self) -> str:
        """Say why the results may not be those of the long run, or return ""."""
        if not self.long_run:
            return ""
        if self.too_short or not self.confirmed:
            why = self.too_short or "the throughput had only just stopped changing"
            return f"within runs of {self.sample.span.slots:,} slots {why}"
        if self.slots_needed > self.sample.counted:
            return (
                f"its slow events take {self.slots_needed:.2g} slots to come often enough, and "
                f"{self.sample.counted:.2g} were counted"
            )
        return ""

    @cached_property
    def _equal(self) -> Mask:
        """By user, whether it is known to get what its equals get."""
        cell = self.cell
        if self.verdict is not None:  # a stable queue that loses nothing delivers what arrives
            return (self.verdict.settled & cell.lossless)[cell.classes]
        equal = self.long_run and shares_equally(cell.problem, self.sample.subject.policy)[0]
        return np.full(cell.problem.N, equal)

    @cached_property
    def _shares(self) -> Measures:
        slack = 2 * self.rewards.class_drift[self.cell.classes] + self._left_out
        rotating = self.long_run and rotates(self.cell.problem, self.sample.subject.policy)[0]
        users = Users(self.rewards.users, self._equal, rotating, slack, self.regression.inflation)
        return share_measures(self.cell, users)

    def found(self) -> Found:
        cell, throughput = self.cell, self.rewards.throughput
        measures = sending_measures(self.sample, self.regression)
        if not cell.problem.alike:
            measures |= self._shares
        if self._has_fair_bound:
            within = min(float(measures["geometric_mean"]), cell.fair_bound)
            measures |= {"fair_bound": cell.fair_bound, "geometric_mean": within}
        if self.packets:
            measures |= self._queue_measures(self.packets)
        if self.ages:
            measures |= self.ages.measures(self.finite_age)
        interval = Interval(float(throughput.value), float(throughput.error) + self.bias)
        users = self._users() if cell.keeps_users else None
        return Found(interval, users, measures, self.overloaded or not self.unsettled)

    def _users(self) -> tuple[Floats, float]:
        rewards = self.rewards
        rates = pool_equals(rewards.users, self.cell.equal_users, self._equal)
        slack = np.where(self._equal, 0, rewards.cut_cycle + 2 * rewards.user_drift)
        errors = rates.mean.error[rates.groups] + slack + self._left_out
        return rates.mean.value[rates.groups], float(errors.max())

    def _queue_measures(self, packets: Packets) -> Measures:
        cell, finite = self.cell, self.finite_latency
        bounded = cell.lossless.all() and not cell.traced
        bound: Measures = {"load_bound": cell.load_bound} if bounded else {}
        if self.verdict is None:
            return packets.measures(self.regression, finite) | bound
        if self.overloaded and (suspects := cell.lossless & (finite != 1)).sum() == 1:
            finite = np.where(suspects, 0.0, finite)
        found = packets.measures(self.regression, finite, self.overloaded)
        # Too few slow events prove no stability, and a starved class with a buffer is bounded.
        enough = self.slots_needed <= self.sample.counted
        stable = np.where(finite == 0, ~cell.may_grow, finite if enough else np.nan)
        overall = 0.0 if self.overloaded or (stable == 0).any() else float(stable.min())
        found |= {"stable": overall, "class_stable": np.where(cell.sizes > 0, stable, np.nan)}
        return found | bound
