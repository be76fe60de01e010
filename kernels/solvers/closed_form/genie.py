"""The genie of any cell: K users in each slot, any channels and laws, a cost and a discount.

The genie's choice changes nothing that it will hear. Each slot has one draw, the smallest of K
uniform ones, and a user's state in that slot is heard after the delay that this draw gives under
its law. Given how old the newest state of each user is, their rewards are independent, and the
genie earns the K largest.

Under one law that is a sum over the lags. Under several, the counts of `best_sums.py` are built
from the newest slot backward, and kept apart by the laws that have not been heard yet.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arms.cuts import still_missing
from ...arrays import Floats, Ints
from ...model.delay import NEGLIGIBLE, DelayLaw
from ...model.objective import total_weight
from ...model.problem import Problem
from .best_sums import Lotteries, add_class, best_sum, integral, may_be_best, nobody
from .rewards import NEVER, Rewards
from .slots import counting_slots, slot_share

MOST_TERMS = 1e10  # about a minute
_CALL_TERMS = 4000  # what a NumPy call costs before it does anything
_SORT_TERMS = 20  # for each reward, where no counts are needed
_BLOCK = 1 << 20  # entries of an array by slot, reward and count

Laws = frozenset[int]


class _Stage(NamedTuple):
    """The feedback of one lag. By the laws still unheard: each of them in the order in which it is
    likeliest to be heard, and the chance that just the first 0, 1, ... of them are."""

    lag: int
    splits: dict[Laws, tuple[list[int], Floats]]


def genie_lags(law: DelayLaw, draws: int, most: float = math.inf) -> tuple[Floats, Floats]:
    """Return `law.lags` for a station that hears of a slot with the first of some feedbacks."""
    pmf, unheard = law.lags(most)
    return (
        (pmf, unheard)
        if draws == 1
        else (unheard**draws - (unheard - pmf) ** draws, unheard**draws)
    )


def genie_throughput(problem: Problem, horizon: float, draws: int | None = None) -> Floats:
    """Return the genie's throughput at each point, or NaN where it would take too long.

    `draws` replaces K as the number of feedbacks in a slot, of which the genie hears the first.
    """
    sums = (_Sum(problem, point, horizon, draws or problem.K) for point in range(problem.points))
    return np.array([x.total() if x.is_affordable else math.nan for x in sums])


def genie_sends(problem: Problem, horizon: float) -> Floats:
    """Return the packets that the genie sends per slot, at each point."""
    sums = (_Sum(problem, x, horizon, problem.K, counting=True) for x in range(problem.points))
    return np.array([x.total() if x.is_affordable else math.nan for x in sums])


def genie_terms(problem: Problem, point: int, horizon: float) -> tuple[float, bool]:
    """Return about how many products the genie takes at a point, and whether they are made."""
    found = _Sum(problem, point, horizon, problem.K)
    return found.terms, found.is_affordable


class _Sum:
    """The genie's throughput at one point, as a sum over slots and lags."""

    def __init__(
        self, problem: Problem, point: int, horizon: float, draws: int, *, counting: bool = False
    ) -> None:
        users, members = zip(*problem.classes(point), strict=True)
        laws = {law: place for place, law in enumerate(dict.fromkeys(x.delay for x in users))}
        self.rewards = Rewards(users, problem.cost, counting=counting)
        self.sizes = np.array(list(map(len, members)))
        self.law_of = np.array([laws[user.delay] for user in users])
        self.K, self.period = problem.K, problem.delay.period
        counted = counting_slots(horizon, problem.discount, NEGLIGIBLE)
        most = min(counted, _forgetting_slots(self.rewards.memory))
        if len(laws) == 1:
            self.stages, self.lag_chances = [], _lag_chances(users[0].delay, draws, most)
            longest = self.lag_chances.shape[1] - 2
        else:
            self.stages = list(_stages_by_phase(list(laws), self.period, draws, most))
            longest = max(stage.lag for stages in self.stages for stage in stages)
        settled = longest + 1 + int(_forgetting_slots(self.rewards.start_memory))
        self._slots = settled, counted, horizon, problem.discount
        early = 0 if counted == math.inf else min(settled, counted)
        self.terms = self._terms(early / self.period + 2)
        # The bounds of `two_state/` start from the genie of one law and K = 1, whatever it takes.
        self.is_affordable = self.terms <= MOST_TERMS or (self.K == 1 and not self.stages)

    def _terms(self, slots: float) -> float:
        K, levels = self.K, self.rewards.states * len(self.sizes)
        products = np.bincount(self.law_of, np.minimum(self.sizes + 1, K) + 8)
        if self.stages:
            return math.fsum(
                products[order].sum() * (_CALL_TERMS + slots * levels * len(stages) * K)
                for stages in self.stages
                for stage in stages
                for order, _ in stage.splits.values()
            )
        heard = np.count_nonzero(self.lag_chances[:, :-1])
        per_level = _SORT_TERMS if K == 1 else float(products.sum()) * K
        return slots * (heard * levels * per_level + _SORT_TERMS * len(self.sizes))

    def _slots_and_shares(self) -> tuple[Ints, Floats]:
        """From `settled` on the start is forgotten, so one cycle of slots stands for the rest."""
        settled, counted, horizon, discount = self._slots
        early = np.arange(0 if counted == math.inf else min(settled, int(counted)))
        cycle = settled + np.arange(2 * self.period * (counted > settled))
        shares = discount**early / total_weight(horizon, discount)
        late = slot_share(cycle, 2 * self.period, horizon, discount)
        return np.append(early, cycle), np.append(shares, late)

    def total(self) -> float:
        parts = self._under_several_laws if self.stages else self._under_one_law
        return math.fsum(parts(*self._slots_and_shares()))

    def _blocks(self, rows: int, lags: int = 1) -> Iterator[slice]:
        step = max(1, _BLOCK // (self.rewards.states * len(self.sizes) * lags * self.K))
        return (slice(first, first + step) for first in range(0, rows, step))

    def _under_one_law(self, slots: Ints, shares: Floats) -> Iterator[float]:
        lags = np.arange(self.lag_chances.shape[1] - 1)
        for block in self._blocks(len(slots), math.ceil(max(len(lags), 1) / len(self.sizes))):
            now = slots[block]
            chances = shares[block, None] * self.lag_chances[now % self.period]
            is_heard = (lags < now[:, None]) & (chances[:, :-1] > 0)
            unheard = chances[:, -1] + (chances[:, :-1] * ~is_heard).sum(axis=1)
            if len(blind := np.flatnonzero(unheard)):
                earned = best_sum(self.rewards.blind(now[blind]), self.sizes, self.K)
                yield float((unheard[blind] * earned).sum())
            lag, row = np.nonzero(is_heard.T)
            for some in self._blocks(len(row)):
                rewards, sizes = self._contenders(np.unique(lag[some]), len(row[some]))
                known = rewards.knowing(now[row[some]], lag[some, None])
                yield float((chances[row[some], lag[some]] * best_sum(known, sizes, self.K)).sum())

    def _contenders(self, lags: Ints, rows: int) -> tuple[Rewards, Ints]:
        """Return the classes that can be best at some lags, if many slots make that worth knowing.

        A state's chance always lies between those of the first two slots and of the steady state.
        """
        if self.K > 1 or not self.rewards.start_memory or rows * len(self.sizes) < _BLOCK // 16:
            return self.rewards, self.sizes
        known = [self.rewards.knowing(lags + slots, lags[:, None]) for slots in (1, 2, 1 << 60)]
        least = Lotteries(known[0].rewards, np.minimum.reduce([x.chances for x in known]))
        kept = np.logical_or.reduce(may_be_best(least, self.sizes, NEGLIGIBLE))
        return self.rewards.of(kept), self.sizes[kept]

    def _under_several_laws(self, slots: Ints, shares: Floats) -> Iterator[float]:
        for phase, stages in enumerate(self.stages):
            chosen = np.flatnonzero(slots % self.period == phase)
            for some in (chosen[block] for block in self._blocks(len(chosen), len(stages))):
                yield float((shares[some] * self._staged_sum(stages, slots[some])).sum())

    def _staged_sum(self, stages: list[_Stage], slots: Ints) -> Floats:
        known = [self.rewards.knowing(slots, np.array([[stage.lag]])) for stage in stages]
        levels = np.sort(np.hstack([x.rewards.reshape(len(slots), -1) for x in known]), axis=1)
        counts = dict.fromkeys(stages[0].splits, nobody(levels, self.K))
        for stage, lotteries in zip(stages, known, strict=True):
            later = {Laws(): counts.get(Laws(), np.zeros((*levels.shape, self.K)))}
            for laws, (by_age, chances) in stage.splits.items():
                count = counts[laws]
                for heard in range(len(by_age) + 1):
                    for c in np.flatnonzero(self.law_of == by_age[heard - 1]) if heard else ():
                        count = add_class(count, levels, lotteries, int(c), int(self.sizes[c]))
                    if chances[heard]:
                        left = laws.difference(by_age[:heard])
                        later[left] = later.get(left, 0.0) + chances[heard] * count
            counts = later
        return integral(levels, counts[Laws()])


def _forgetting_slots(memory: float) -> float:
    return counting_slots(math.inf, max(memory, NEGLIGIBLE), NEGLIGIBLE)


@functools.lru_cache(maxsize=64)
def _lag_chances(law: DelayLaw, draws: int, most: float) -> Floats:
    """Return the chance of each lag, by the phase of the slot. The last is that of no feedback."""
    pmf = genie_lags(law, draws, most)[0]
    chances = np.column_stack([pmf, [1 - math.fsum(row) for row in pmf.tolist()]])
    return np.where(chances > NEGLIGIBLE, chances, 0.0)


def _stages_by_phase(
    laws: list[DelayLaw], period: int, draws: int, most: float
) -> Iterator[list[_Stage]]:
    lags = np.arange(max(law.lags(most)[0].shape[1] for law in laws))
    by_sent_phase = [still_missing(law, len(lags)) ** draws for law in laws]
    for phase in range(period):
        yield list(_stages(np.array([x[(phase - 1 - lags) % len(x), lags] for x in by_sent_phase])))


def _stages(missing: Floats) -> Iterator[_Stage]:
    """Follow the sets of unheard laws, given the chance that each misses the slot of each lag."""
    unheard = {frozenset(range(len(missing))): 1.0}
    lags = np.flatnonzero((missing < 1).any(axis=0)).tolist()
    for lag in [*lags, NEVER]:
        misses = np.zeros(len(missing)) if lag == NEVER else missing[:, lag]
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
