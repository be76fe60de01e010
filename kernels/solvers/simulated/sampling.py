"""Simulation to a tolerance.

A first batch of runs measures the spread, and further batches are added until the 95% half-width
meets the tolerance or `max_slots` are spent. Seeds come from the user's seed and the cell's
content, so a result does not depend on the grid that it is part of.

In the long run, the two halves of the runs must agree. If they do not, longer runs are tried, and
the result is settled only once two lengths in a row show no drift and agree with each other.
"""

import hashlib
import math
from collections.abc import Iterator

import numpy as np

from ...arms.bounds import geometric_mean_bound
from ...arrays import Floats
from ...model.features import Feature
from ...model.objective import total_weight
from ...model.problem import Problem
from ...policies.policy import Factor, Policy, Rule
from ..request import Settings
from ..solver import Estimate
from .cost import planned_length, queue_order, shares_equally
from .effort import (
    CHEAP_BATCHES,
    FEWEST_RUNS,
    FIRST_RUNS,
    FIRST_SLOTS,
    MOST_RING_ENTRIES,
    UNSEEN_EVENTS,
    never_forgets,
    ring_entries,
)
from .general import GeneralSimulator
from .greedy_queue import QueueSimulator
from .order_vector import RUNS, OrderVectorSimulator, suits
from .shares import Groups, share_measures
from .tally import BACKLOG, EARNED, OBSERVED, REPEAT_NOISE, Moments, Tally, blank_tally

_BATCH_SLOTS = 1 << 22  # short enough for Ctrl-C to be heard
_BATCH_ENTRIES = 1 << 16
_STRETCHES = (4, 16, 64)  # of runs that drift
_DRIFT = 2.2  # half-widths, which chance exceeds about once in 20,000 times


def seeds(problem: Problem, policy: Policy, horizon: float, seed: int) -> Iterator[np.uint64]:
    """Yield a seed for each batch of a cell."""
    content = (seed, problem.p.tolist(), problem.r.tolist(), problem.N, problem.delay.key)
    success = (problem.channels.success_on, problem.channels.success_off)
    noise = [values.tolist() for values in success if problem.noisy]
    rest = (problem.start, problem.weights, policy.key, float(horizon))
    cell = [(problem.K, problem.discount, problem.queues)] * bool(
        problem.features - {Feature.NOISE}
    )
    state = repr((*content, *rest, *noise, *cell)).encode()
    while True:
        state = hashlib.sha256(state).digest()
        yield np.uint64(int.from_bytes(state[:8], "little"))


def _simulator(
    problem: Problem, policy: Policy, slots: int
) -> tuple[OrderVectorSimulator | QueueSimulator | GeneralSimulator, int]:
    """Return the fastest simulator for a cell, and how many runs it should make in one call."""
    runs = _BATCH_SLOTS // slots
    if queue_order(problem, policy)[0]:
        positive = problem.p.item() > problem.r.item()
        if positive and not policy.spread and suits(problem, slots):
            return OrderVectorSimulator(problem, slots), RUNS * (1 + runs // RUNS)
        # With p < r, users that are unheard and start apart would change places every slot.
        if positive or len(set(problem.start or ())) <= 1:
            return QueueSimulator(problem, policy.spread, slots), runs
    return GeneralSimulator(problem, policy, by_belief=True), runs // problem.N


def simulate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    """Estimate one point's throughput. Returns None if `max_slots` allows too few runs."""
    policy = policy.under(problem.delay)
    if ring_entries(problem, policy) > MOST_RING_ENTRIES:
        return None
    stream, budget = seeds(problem, policy, horizon, settings.seed), settings.max_slots
    if problem.queues:
        from .queue_sampling import simulate_queues

        return simulate_queues(problem, policy, horizon, settings, stream)
    length, whole = planned_length(problem, policy, horizon, settings)
    warm_up, counted = int(length.warm_up[0]), int(length.counted[0])
    if policy.rule == Rule.ROUND_ROBIN and warm_up:
        counted += -counted % math.lcm(4, 2 * problem.N)
    estimate: Estimate | None = None
    for stretch in (1, *_STRETCHES):
        sample = _Sample(problem, policy, stretch * warm_up, stretch * counted, settings)
        if budget // sample.slots < FEWEST_RUNS:
            break
        sample.grow(stream, budget // sample.slots)
        shorter, estimate = estimate, sample.estimate()
        if estimate.settled and (
            shorter is None or (shorter.settled and _agree(shorter, estimate))
        ):
            return estimate._replace(settled=bool(whole[0]))
        budget -= sample.total.runs * sample.slots
    return None if estimate is None else estimate._replace(settled=False)


def _agree(first: Estimate, second: Estimate) -> bool:
    return first.lower <= second.upper and second.lower <= first.upper


class _Sample:
    """Runs of one length. Those of a finite horizon have no warm-up."""

    def __init__(
        self, problem: Problem, policy: Policy, warm_up: int, counted: int, settings: Settings
    ) -> None:
        self.problem, self.policy, self.settings = problem, policy, settings
        self.warm_up, self.counted, self.slots = warm_up, counted, warm_up + counted
        self.weight = total_weight(counted, problem.discount)
        self.top = float(np.sort(problem.user_weights)[-problem.K :].sum())
        self.groups = Groups()
        self.total, self.drift, self.by_user, self.drift_by_user = (Moments() for _ in range(4))
        self.jitter, self._by_belief = 0, False
        self._unseen = UNSEEN_EVENTS * self._event_share(by_user=False) * self.top  # in all runs

    def grow(self, stream: Iterator[np.uint64], most: int) -> None:
        """Add runs until they meet the tolerance, drift, or number `most`."""
        simulator, batch = _simulator(self.problem, self.policy, self.slots)
        # The paper's queue forgets its start with the channels, and its total has no cycle.
        self.jitter = self.warm_up // 4 * isinstance(simulator, GeneralSimulator)
        wanted_by_user = self.settings.per_user or not self.problem.alike
        users, tolerance = self.problem.N * wanted_by_user, self.settings.tolerance
        controls = getattr(simulator, "controls", REPEAT_NOISE)
        self._by_belief = controls > REPEAT_NOISE
        batch = max(1, min(batch, _BATCH_ENTRIES // (1 + users)))
        wanted = min(FIRST_RUNS * max(1, FIRST_SLOTS // (FIRST_RUNS * self.slots)), most)
        enough = min(most, CHEAP_BATCHES * FIRST_SLOTS // self.slots) * self._by_belief
        while True:
            while self.total.runs < wanted:
                runs = min(batch, wanted - self.total.runs)
                tally = blank_tally(self.warm_up, self.slots, runs, users, self.jitter, controls)
                simulator.run(next(stream), tally)
                self._add(tally)
            spread = float(self.total.estimate(*self.total.fit())[1])
            unseen = self._unseen / self.total.runs
            if 0 < spread < 4 * unseen and self.total.runs < enough:
                wanted = enough  # or the allowance for rare events would make up the interval
                continue
            met = self._half_width(spread, unseen) <= tolerance
            if met or self.total.runs == most or self._drifts():
                return
            shortfall = min(spread / tolerance, 8) ** 2 + 2 * unseen / tolerance
            wanted = math.ceil(min(self.total.runs * min(1.05 * shortfall, 64), most))

    def _half_width(self, spread: float, unseen: float) -> float:
        """Beliefs leave so little spread that Wilson's allowance for skew would swamp it."""
        return math.hypot(spread, 2 * unseen) if self._by_belief else _wilson(spread, unseen)

    def _add(self, tally: Tally) -> None:
        self.total.add(tally.runs[:, :OBSERVED] / self.weight)
        if tally.users.size:
            self.by_user.add(tally.users / self.weight)
            self.groups.add(tally.users / self.weight)
        if not self.jitter:
            return
        backlog = np.zeros_like(tally.runs)
        backlog[:, EARNED] = tally.runs[:, BACKLOG]
        halves = (tally.runs - 2 * tally.first_half) / self.counted
        self.drift.add(np.stack([halves, backlog], 1)[..., :OBSERVED])
        if tally.users.size:
            self.drift_by_user.add((tally.users - 2 * tally.users_first_half) / self.counted)

    def _misses_losses(self) -> bool:
        """Whether a run may see no lost feedback, although a score would count it for ever."""
        laws = set(self.problem.delays) if not self.problem.delay.shared else {self.problem.delay}
        losses = (sum(x.loss for x in law.phases if x.geometric) / law.period for law in laws)
        loss = min(filter(None, losses), default=0)
        counts = self.policy.needs_in_flight and self.policy.score is not None
        return counts and 0 < loss * self.counted < 3

    def _event_share(self, *, by_user: bool) -> float:
        """Return the share of a run that an event may last which no run met, or few.

        Such an event lasts as long as a channel's memory, or else for all of a run. A channel that
        stays ON for ever may hold the station to one user.
        """
        holds = (self.problem.p == 1).any() and (by_user or self.policy.custom)
        lasts = never_forgets(self.problem)[0] or holds or self._misses_losses()
        return 1.0 if lasts else min(float(self.problem.memory_slots[0]) / self.weight, 1.0)

    def _significant(self, drift: Moments) -> Floats:
        """Return how far the second halves are from the first, or 0 if chance explains it."""
        change, spread = drift.estimate(self.total.fit()[0], 1.0)
        least = 1e-12 + 1e-16 * self.counted + 1e-4 * min(self.settings.tolerance, 1e-4)
        return np.where(np.abs(change) > _DRIFT * spread + least, np.abs(change), 0.0)

    def _drifts(self) -> bool:
        return bool(self.jitter and (self._significant(self.drift).any() or self._misses_losses()))

    def estimate(self) -> Estimate:
        fit = self.total.fit()
        mean, spread = map(float, self.total.estimate(*fit))
        mean = min(max(mean, 0.0), self.top)
        error = self._half_width(spread, self._unseen / self.total.runs)
        lower, upper = max(mean - error, 0.0), min(mean + error, self.top)
        estimate, N = Estimate(mean, lower, upper, settled=not self._drifts()), self.problem.N
        if not self.by_user.runs:
            return estimate
        if self.warm_up and shares_equally(self.problem, self.policy)[0]:
            return estimate._replace(user_throughput=np.full(N, mean / N), user_error=error / N)
        rates, spreads = self.by_user.estimate(*fit)
        unseen = UNSEEN_EVENTS * self._event_share(by_user=True) / self.total.runs
        error = _wilson(float(spreads.max()), unseen)
        if self.warm_up:
            # What is left of a cycle through the users that the counted slots cut short.
            error += min(N / max(self.jitter, 1), 1) ** 2 / self.counted
        if self.jitter:
            error += 2 * float(self._significant(self.drift_by_user).max())
        estimate = estimate._replace(user_throughput=np.clip(rates, 0, 1), user_error=error)
        if self.problem.alike:
            return estimate
        found = share_measures(self.problem, *self.groups.rates(fit[0]), error)
        if self.warm_up and self.policy.factor == Factor.FAIR:
            found["fair_bound"] = geometric_mean_bound(self.problem, max_states=2_000_000)
        return estimate._replace(measures=found)


def _wilson(spread: float, unseen: float) -> float:
    """Return a half-width that is Wilson's where the variance comes from a few costly events."""
    return unseen + math.hypot(spread, unseen)
