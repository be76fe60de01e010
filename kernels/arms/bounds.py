"""Proven upper bounds from each user alone, paying a price for every packet.

The station sends K packets per slot. If it is paid a price for each and every user pays that price
when served, its total is unchanged. A user can gain no more than it would alone, free to be served
whenever it likes. So K prices per slot, plus what each user can gain alone, is at least the
optimum, whatever the price. This is Whittle's Lagrangian bound. Where slots may stay idle it holds
for any price that is not negative. docs/arms.md has the proofs.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..model.channels.chain import MarkovChannel, on_off_chain
from ..model.objective import total_weight
from ..model.problem import Problem
from ..model.users.user import User
from ..notices import working
from .arm import Arm
from .building import channel_of
from .cuts import soonest_delay
from .holds import most_sends, without_slack_windows
from .prices import (
    Objective,
    PricedArm,
    RationedArm,
    geometric_mean,
    load_factor,
    search_prices,
    weighted_sum,
)
from .sizing import Cut, best_cut, sized_arm, sized_told_arm
from .slot_prices import least_total
from .told import informed_arm

_MAX_STATES, _TOLERANCE = 16_000_000, 1e-5
# Shares of `max_states`: the entries of all arms, and entries times slots with their own price.
_ENTRY_SHARE, _SLOT_SHARE = 1 / 16, 1
_QUICK = 250_000  # entries that take too little time to be worth saving
_LEAST_ENTRIES = 160  # of one arm, so that the number of arms is limited too
_FEWEST_SLOTS, _MOST_SLOTS = 100, 1000
_NO_CUT = Cut(0.0, 0, 1)
_FINEST, _COARSEST = 1e-7, 1e-2


class Relaxed(NamedTuple):
    """One arm for each class of users, with the size and the weight of each class."""

    arms: list[PricedArm]
    counts: Floats
    weights: Floats
    precision: float  # that is worth seeking, as a share of the bound
    rationed: bool = False  # whether the arms' gains hold only for the horizon as a whole


def lagrangian_bound(
    problem: Problem,
    horizon: float = math.inf,
    weights: ArrayLike | None = None,
    *,
    max_states: int = _MAX_STATES,
    tolerance: float = _TOLERANCE,
) -> float:
    """Return a proven upper bound on the best throughput of one point, with full queues.

    `weights` replace those of the problem. The bound is infinite if `max_states` is too small for
    an arm of each class. `tolerance` says how much of it may be due to coarse arms and prices.
    """
    weights = problem.user_weights if weights is None else np.asarray(weights, dtype=np.float64)
    top, best = float(weights.max()), math.inf
    if top == 0:
        return 0.0
    with working("finding the Lagrangian bound"):
        for relaxed in _relaxations(problem, weights / top, horizon, max_states, tolerance / top):
            best = min(best, _weighted_bound(relaxed, problem, horizon, max_states, top))
    return top * best


def _weighted_bound(
    relaxed: Relaxed, problem: Problem, horizon: float, max_states: int, top: float
) -> float:
    (arms, counts, weights, precision, rationed), K, cost = relaxed, problem.K, problem.cost / top
    priced = search_prices(arms, counts, K, weighted_sum(weights, counts, K, cost), precision)
    slots_in_all = total_weight(horizon, problem.discount)
    if slots_in_all == math.inf:
        return priced.bound
    affordable = max_states * _SLOT_SHARE // sum(len(x.arm.chance) + 100 for x in arms)
    slots = 0 if rationed else min(_priced_slots(problem, horizon), affordable)
    may_idle = problem.cost > 0 or problem.windows is not None
    total = least_total(
        arms, weights, counts, K, priced, horizon, slots, cost if may_idle else None
    )
    return min(total / slots_in_all, priced.bound if horizon == math.inf else math.inf)


def _priced_slots(problem: Problem, horizon: float) -> int:
    """Return how many slots are worth a price of their own: those before the cell has settled."""
    if total_weight(horizon, problem.discount) == math.inf:
        return 0
    settling = _FEWEST_SLOTS + 3 * float(problem.memory_slots[0])
    slots = horizon if horizon <= 2 * settling else settling / 2
    return math.ceil(min(slots, 8 * total_weight(math.inf, problem.discount), _MOST_SLOTS))


def geometric_mean_bound(
    problem: Problem, *, max_states: int = _MAX_STATES, tolerance: float = _TOLERANCE
) -> float:
    """Return a proven upper bound on the geometric mean of the users' rates, over endless time."""
    rates = np.array([_best_rate(user, problem.discount) for user in problem.users()])
    if rates.min() <= 0:
        return 0.0
    # Each user has at most its own best rate, and K of N slots at its best chance of success.
    shares = np.array([_best_packet(user) for user in problem.users()]) * problem.K / problem.N
    plain = math.exp(min(np.log(rates).mean(), np.log(shares).mean())) * (1 + 1e-12)
    with working("bounding the geometric mean of the rates"):
        found = _relaxations(problem, np.ones(problem.N), math.inf, max_states, tolerance)
        return min(_least(found, problem.K, lambda x: geometric_mean(x.counts, problem.K)), plain)


def load_bound(
    problem: Problem, *, max_states: int = _MAX_STATES, tolerance: float = _TOLERANCE
) -> float:
    """Return a proven upper bound on the factor on the arrivals that any policy can deliver.

    It is infinite if nothing arrives.
    """
    if problem.queues is None:
        raise ValueError("a load needs arrivals")
    arrivals = np.array([queue.arrival for queue in problem.queues])
    users = zip(problem.users(), arrivals.tolist(), strict=True)
    alone = min((_best_rate(user, 1) / rate for user, rate in users if rate), default=math.inf)
    if alone in (0, math.inf):
        return alone
    with working("bounding the load"):
        found = _relaxations(
            replace(problem, discount=1), arrivals, math.inf, max_states, tolerance
        )
        shared = _least(found, problem.K, lambda x: load_factor(x.weights, x.counts, problem.K))
    return min(shared, alone * (1 + 1e-12))


def _best_packet(user: User) -> float:
    """Return the most that a packet can be expected to deliver."""
    return float((user.chain.success * user.chain.rates).max()) if user.chain else user.success_on


def _best_rate(user: User, discount: float) -> float:
    """Bound the rate of a user that is served whenever it can be, over endless time."""
    by_window = _best_packet(user) * most_sends(user, math.inf, discount)
    if chain := user.chain:
        return min(float(chain.steady @ (chain.success * chain.rates).max(axis=1)), by_window)
    channel = channel_of(user)
    steady, memory = float(channel.steady), float(channel.memory)
    lasting = 1.0 if memory == 1 else (1 - discount) / (1 - discount * memory)
    start = steady if user.start is None else user.start
    return min(float(channel.success(steady + lasting * (start - steady))), by_window)


def _least(found: Iterator[Relaxed], K: int, objective: Callable[[Relaxed], Objective]) -> float:
    bounds = (search_prices(x.arms, x.counts, K, objective(x), x.precision).bound for x in found)
    return min(bounds, default=math.inf) * (1 + 1e-12)


def _relaxations(
    problem: Problem, weights: Floats, horizon: float, max_states: int, tolerance: float
) -> Iterator[Relaxed]:
    """Yield the sets of arms that are worth solving. Users of weight 0 are left out.

    Feedback out of order makes a noisy arm large. Where that forces a deep cut, a second set has
    arms whose feedback tells the true state. An arm with a cut delay knows a window only in part,
    so each set comes again with Little's law as a ration.
    """
    classes = _starts_by_class(without_slack_windows(problem), weights, horizon)
    entries = int(max(max_states * _ENTRY_SHARE, min(max_states / 4, _QUICK)))
    if slots := _priced_slots(problem, horizon):  # a price for each slot is worth more than detail
        entries = min(entries, max(max_states * _SLOT_SHARE // slots, _QUICK // 50))
    entries //= len(classes)
    if entries < _LEAST_ENTRIES:
        return
    precision = min(max(tolerance / problem.K / 4, _FINEST), _COARSEST)
    counts = np.array([len(starts) for starts in classes.values()], dtype=np.float64)
    class_weights = np.array([user.weight for user in classes])
    rations = [most_sends(user, horizon, problem.discount) for user in classes]

    def cuts_of(users: list[User]) -> list[Cut]:
        return [best_cut(x, horizon, precision, entries) if _on_grid(x) else _NO_CUT for x in users]

    choices = [(list(classes), cuts := cuts_of(list(classes)))]
    if problem.noisy and max(cuts).error > 20 * precision:
        told = [x._replace(success_on=1.0, success_off=0.0, window=None) for x in classes]
        choices += [(told, clean := cuts_of(told))] * (max(clean).error < max(cuts).error / 2)
    for heard, cuts in choices:
        arms = []
        for (user, starts), model, cut in zip(classes.items(), heard, cuts, strict=True):
            error = max(precision, cut.error / 100) * problem.K / problem.N
            if not _on_grid(user):
                arm: Arm | None = _told_arm(user, starts, horizon, precision, entries)
            elif (arm := sized_arm(model, starts, cut, error, entries)) and model is not user:
                arm = arm._replace(reward=channel_of(user).success(arm.belief))
            if arm is None:
                break
            memory = user.chain.memory if user.chain else abs(user.p - user.r)
            arms.append(PricedArm(arm, problem.discount, error, 1 / max(1 - memory, 1e-4)))
        else:
            found = Relaxed(arms, counts, class_weights, max(precision, max(cuts).error / 50))
            yield found
            if min(rations) < 1:
                pairs = zip(arms, rations, strict=True)
                arms = [RationedArm(x, most, precision) if most < 1 else x for x, most in pairs]
                yield found._replace(arms=arms, rationed=True)


def _starts_by_class(problem: Problem, weights: Floats, horizon: float) -> dict[User, list[float]]:
    """Return the first belief of each user of each class. That of a chain is NaN."""
    classes: dict[User, list[float]] = {}
    timeless = horizon == math.inf and problem.discount == 1
    for user, weight in zip(problem.users(), weights.tolist(), strict=True):
        if weight:
            timeout = user.timeout if user.window else None
            key = user._replace(weight=weight, start=None, queue=None, timeout=timeout)
            forgets = user.start is None or (timeless and abs(user.p - user.r) < 1)
            start = float(channel_of(user).steady) if forgets else user.start
            classes.setdefault(key, []).append(math.nan if user.chain else start or 0.0)
    return classes


def _on_grid(user: User) -> bool:
    """Whether a grid of beliefs can hold all that the station learns of a user."""
    return user.chain is None and user.report_period is None


def _told_arm(
    user: User, starts: list[float], horizon: float, precision: float, entries: int
) -> Arm:
    """A user that reports is taken to do so in every slot, and with the shortest delay."""
    chain: MarkovChannel = user.chain or on_off_chain(*user[:4])
    if not user.report_period and (arm := sized_told_arm(user, chain, horizon, precision, entries)):
        return arm
    if user.chain or set(starts) == {chain.steady[1]}:
        return informed_arm(chain, min(soonest_delay(user.delay) + 1, _MOST_SLOTS), chain.steady)
    on = float(np.mean(starts))
    return informed_arm(chain, 0, np.array([1 - on, on]))
