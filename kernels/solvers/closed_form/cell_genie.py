"""The genie of any cell: K users in each slot, a delay law for each user, and a discount.

Each slot has one draw, the smallest of K uniform ones, and a user's state in that slot is heard
after the delay that this draw gives under its law. Given how old the newest state of each user is,
their rewards are independent, and the K largest sum to the integral over x of

    min(K, the number of rewards above x).

The mean of that needs the chances of 0 to K - 1 rewards above each possible reward. They are built
from the newest slot backward, and kept apart by the laws that have not been heard yet.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...model.channels.on_off import Channels, make_channels
from ...model.delay import NEGLIGIBLE, DelayLaw
from ...model.objective import total_weight
from ...model.problem import Problem
from .slots import counting_slots, slot_share

MOST_TERMS = 1e10  # about a minute
_CALL_TERMS = 4000  # what a NumPy call costs before it does anything
_BLOCK = 1 << 20  # entries of an array by slot, reward and count
_NEVER = -1  # the lag of a law that is never heard

Laws = frozenset[int]


class _Users(NamedTuple):
    """The classes of equal users."""

    channels: Channels
    start: Floats
    weight: Floats
    size: Ints
    law: Ints


class _Stage(NamedTuple):
    """The feedback of one lag. By the laws still unheard: each of them in the order in which it is
    likeliest to be heard, and the chance that just the first 0, 1, ... of them are."""

    lag: int
    splits: dict[Laws, tuple[list[int], Floats]]


class _Case(NamedTuple):
    """A term of the genie's sum: the slots of one phase, and how their feedback comes."""

    chance: float
    phase: int
    stages: list[_Stage]


def genie_lags(law: DelayLaw, K: int, most: float = math.inf) -> tuple[Floats, Floats]:
    """Return `law.lags` for a station that hears of a slot with the first of K feedbacks."""
    pmf, unheard = law.lags(most)
    return (pmf, unheard) if K == 1 else (unheard**K - (unheard - pmf) ** K, unheard**K)


def cell_genie_throughput(problem: Problem, horizon: float) -> Floats:
    """Return the genie's throughput at each point, or NaN where it has over `MOST_TERMS` terms."""
    sums = (_Sum(problem, point, horizon) for point in range(problem.points))
    return np.array([x.total() if x.terms <= MOST_TERMS else math.nan for x in sums])


def genie_terms(problem: Problem, point: int, horizon: float) -> float:
    """Return about how many products the genie's throughput takes at a point."""
    return _Sum(problem, point, horizon).terms


class _Sum:
    """The genie's throughput at one point, as a sum over slots and cases."""

    def __init__(self, problem: Problem, point: int, horizon: float) -> None:
        users, members = zip(*problem.classes(point), strict=True)
        laws = {law: place for place, law in enumerate(dict.fromkeys(x.delay for x in users))}
        channels = make_channels(*np.array([user[:4] for user in users]).T)
        start = channels.steady if problem.start is None else np.array([x.start for x in users])
        self.users = _Users(
            channels,
            start,
            np.array([user.weight for user in users]),
            np.array(list(map(len, members))),
            np.array([laws[user.delay] for user in users]),
        )
        self.K, self.period = problem.K, problem.delay.period
        counted = counting_slots(horizon, problem.discount, NEGLIGIBLE)
        memory = np.abs(channels.memory)
        most = min(counted, counting_slots(math.inf, max(memory.max(), NEGLIGIBLE), NEGLIGIBLE))
        self.cases = list(_cases(list(laws), self.period, self.K, most))
        fading = np.where((memory < 1) & (start != channels.steady), memory, 0).max()
        settled = max(stage.lag for case in self.cases for stage in case.stages) + 1
        settled += int(counting_slots(math.inf, max(fading, NEGLIGIBLE), NEGLIGIBLE))
        self._slots = settled, counted, horizon, problem.discount
        early = 0 if counted == math.inf else min(settled, counted)
        self.terms = sum(self._terms(x.stages, early / self.period + 2) for x in self.cases)

    def _terms(self, stages: list[_Stage], slots: float) -> float:
        classes, K = len(self.users.size), self.K
        if len(stages) == 1 and stages[0].lag == _NEVER:
            return 20 * slots * classes
        products = np.bincount(self.users.law, np.minimum(self.users.size + 1, K) + 8)
        calls = sum(products[order].sum() for x in stages for order, _ in x.splits.values())
        return float(calls * (_CALL_TERMS + slots * 2 * classes * len(stages) * K))

    def _slots_and_shares(self) -> tuple[Ints, Floats]:
        """From `settled` on the start is forgotten, so one cycle of slots stands for the rest."""
        settled, counted, horizon, discount = self._slots
        early = np.arange(0 if counted == math.inf else min(settled, int(counted)))
        cycle = settled + np.arange(2 * self.period * (counted > settled))
        shares = discount**early / total_weight(horizon, discount)
        late = slot_share(cycle, 2 * self.period, horizon, discount)
        return np.append(early, cycle), np.append(shares, late)

    def total(self) -> float:
        slots, shares = self._slots_and_shares()
        parts = []
        for chance, phase, stages in self.cases:
            chosen = np.flatnonzero(slots % self.period == phase)
            step = max(1, _BLOCK // (2 * len(self.users.size) * len(stages) * self.K))
            for some in (chosen[i : i + step] for i in range(0, len(chosen), step)):
                earned = _best_sum(self.users, self.K, stages, slots[some])
                parts.append(chance * float((shares[some] * earned).sum()))
        return math.fsum(parts)


def _cases(laws: list[DelayLaw], period: int, K: int, most: float) -> Iterator[_Case]:
    """With one law each lag is a case of its own, which has far fewer rewards to integrate over."""
    if len(laws) == 1:
        pmf = genie_lags(laws[0], K, most)[0]
        surely = {frozenset({0}): ([0], np.array([0.0, 1.0]))}
        for phase, chances in enumerate(pmf.tolist()):
            for lag, chance in [*enumerate(chances), (_NEVER, 1 - math.fsum(chances))]:
                if chance > NEGLIGIBLE:
                    yield _Case(chance, phase, [_Stage(lag, surely)])
        return
    lags = np.arange(max(law.lags(most)[0].shape[1] for law in laws))
    by_sent_phase = [_missing(law, len(lags)) ** K for law in laws]
    for phase in range(period):
        missing = np.array([x[(phase - 1 - lags) % len(x), lags] for x in by_sent_phase])
        yield _Case(1.0, phase, list(_stages(missing)))


def _missing(law: DelayLaw, ages: int) -> Floats:
    """Return P(D > a), with lost feedback, by phase and age."""
    waiting = law.pending(ages) + np.array([[phase.loss] for phase in law.phases])
    return np.where(law.arrival(ages).cumsum(axis=1) > 0, np.minimum(waiting, 1), 1.0)


def _stages(missing: Floats) -> Iterator[_Stage]:
    """Follow the sets of unheard laws, given the chance that each misses the slot of each lag."""
    unheard = {frozenset(range(len(missing))): 1.0}
    lags = np.flatnonzero((missing < 1).any(axis=0)).tolist()
    for lag in [*lags, _NEVER]:
        misses = np.zeros(len(missing)) if lag == _NEVER else missing[:, lag]
        stage, later = _Stage(lag, {}), dict[Laws, float]()
        for laws, chance in unheard.items():
            order = sorted(laws, key=lambda law: (misses[law], law))
            chances = np.diff(misses[order], prepend=0, append=1)
            chances[chance * chances < NEGLIGIBLE] = 0
            stage.splits[laws] = order[: np.flatnonzero(chances).max(initial=0)], chances
            for heard in np.flatnonzero(chances[:-1]):
                left = frozenset(order[heard:])
                later[left] = later.get(left, 0.0) + chance * chances[heard]
        yield stage
        if not (unheard := later):
            return


def _rewards(users: _Users, lag: int, slots: Ints) -> tuple[Floats, Floats, Floats]:
    """Return, by slot and class, the reward after ON and after OFF at a lag, and P(ON) then."""
    channels, now = users.channels, slots[:, None]
    unheard = channels.advance(users.start, now)
    exists = (now > lag) & (lag != _NEVER)
    after_on, after_off = (np.where(exists, channels.advance(x, lag + 1), unheard) for x in (1, 0))
    on = channels.advance(users.start, np.maximum(now - lag - 1, 0))
    return users.weight * channels.success(after_on), users.weight * channels.success(after_off), on


def _best_sum(users: _Users, K: int, stages: list[_Stage], slots: Ints) -> Floats:
    """Return the mean sum of the K largest rewards in each of some slots."""
    rewards = [_rewards(users, stage.lag, slots) for stage in stages]
    if len(stages) == 1 and stages[0].lag == _NEVER:
        order = np.argsort(-rewards[0][0], axis=1)
        served = np.diff(np.minimum(users.size[order].cumsum(axis=1), K), prepend=0)
        blind: Floats = (served * np.take_along_axis(rewards[0][0], order, axis=1)).sum(axis=1)
        return blind
    levels = np.sort(np.hstack([x for both in rewards for x in both[:2]]), axis=1)
    none_yet = np.zeros((*levels.shape, K))
    none_yet[..., 0] = 1
    counts = dict.fromkeys(stages[0].splits, none_yet)
    for stage, (after_on, after_off, on) in zip(stages, rewards, strict=True):
        later = {Laws(): counts.get(Laws(), np.zeros_like(none_yet))}
        for laws, (by_age, chances) in stage.splits.items():
            count = counts[laws]
            for heard in range(len(by_age) + 1):
                for c in np.flatnonzero(users.law == by_age[heard - 1]) if heard else ():
                    reached = on[:, c, None] * (after_on[:, c, None] >= levels)
                    reached += (1 - on[:, c, None]) * (after_off[:, c, None] >= levels)
                    count = add_binomial(count, int(users.size[c]), reached)
                if chances[heard]:
                    left = laws.difference(by_age[:heard])
                    later[left] = later.get(left, 0.0) + chances[heard] * count
        counts = later
    filled = K - (counts[Laws()] * np.arange(K, 0, -1)).sum(axis=-1)
    total: Floats = (np.diff(levels, axis=1, prepend=0) * filled).sum(axis=1)
    return total


def add_binomial(count: Floats, trials: int, chance: Floats) -> Floats:
    """Add a binomial number to a count, whose first few chances lie along the last axis."""
    size, chance = count.shape[-1], np.clip(chance, 0, 1)[..., None]
    with np.errstate(divide="ignore"):
        log_hit, log_miss = np.log(chance), np.log1p(-chance)
    total, log_ways = np.zeros_like(count), 0.0
    for hits in range(min(trials + 1, size)):
        misses = trials - hits
        log = log_ways + (hits * log_hit if hits else 0) + (misses * log_miss if misses else 0)
        total[..., hits:] += np.exp(log) * count[..., : size - hits]
        log_ways += math.log(max(misses, 1) / (hits + 1))
    return total
