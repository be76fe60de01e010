"""A proven lower bound on the age of information, from each user alone at a price for every packet.

The arm's state is a belief, the age, and the packets that it has decided on and not yet heard of.
Feedback comes after a fixed delay and is never lost, which is at least as good as the true law. So
the arm is one that hears at once, and must decide that many slots ahead. An age that reaches the
arm's limit is ended for nothing. docs/arms.md has the proof.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..compile.jit import inline, kernel
from ..model.channels.chain import MarkovChannel
from ..model.problem import Problem
from ..model.users.user import User
from ..notices import working
from .building import channel_of
from .cuts import soonest_delay
from .grids import belief_grid, on_grid
from .told import powers

_RESTED, _NACK, _ACK = range(3)
_ENTRY_SHARE, _SLOT_WORK = 1 / 2, 12  # of `max_states`: entries in one sweep, and in one horizon
_NODES, _FEWEST_NODES, _LONGEST_DELAY = 128, 8, 8
# An arm's limit is so many of its turns, plus so many of its outages.
_TURNS, _OUTAGES, _FEWEST_AGES = 4, 12, 16
_MOST_SWEEPS, _DAMPING, _PRECISION = 60, 0.8, 2e-5
_PRICE_RANGE, _PRICE_RANGE_WITH_DELAY = (-4.0, 2.0), (-0.3, 0.3)  # in logarithms, around a guess
_ROUNDING = 1e-13


class Knowledge(NamedTuple):
    """What the station can know of a channel, by node, what a slot brings, and outcome."""

    target: Ints
    chance: Floats  # those of a rest sum to 1, and so do those of a NACK and an ACK together
    start: Floats  # by node


class _Rules(NamedTuple):
    knowledge: Knowledge
    ages: int
    delay: int
    allowed: Ints  # by the packets decided on: 1 if the window has room for another


def age_bound(problem: Problem, horizon: float, max_states: int) -> float:
    """Return a lower bound on the users' mean age, by their weights, at one point."""
    chains, total = problem.user_chains(), float(problem.user_weights.sum())
    classes = [
        (user, chains[some[0]], len(some)) for user, some in problem.classes() if user.weight
    ]
    success = [max(float(x.steady @ x.success.max(axis=1)), 1e-9) for _, x, _ in classes]
    weights, counts = np.array([(user.weight / total, n) for user, _, n in classes]).T
    # On channels without memory, users are served at gaps that are about these, at this price.
    level = float((counts * np.sqrt(weights / success)).sum() / problem.K) ** 2 / 2
    gaps = np.sqrt(2 * level / (weights * success))
    entries = max_states * _ENTRY_SHARE / len(classes)
    arms = [
        _AgeArm(user, chain, gap, horizon, entries)
        for (user, chain, _), gap in zip(classes, gaps.tolist(), strict=True)
    ]

    def bound(price: float, alone: Callable[[_AgeArm, float], float]) -> float:
        own = [alone(arm, price / weight) for arm, weight in zip(arms, weights, strict=True)]
        return math.fsum(counts * weights * own)

    def settled(price: float) -> float:
        return bound(price, lambda arm, own: arm.settled(own, horizon)) - problem.K * price

    def by_slot(price: float) -> float:
        shape = _price_shape(int(horizon), float(gaps.mean()))
        found = bound(price, lambda arm, own: arm.by_slot(own * shape))
        return found - problem.K * price * float(shape.mean())

    with working("bounding the age"):
        if horizon * sum(arm.entries for arm in arms) <= _SLOT_WORK * max_states:
            best = max(by_slot(0.0), _best_price(by_slot, level, _PRICE_RANGE, 10)[0])
        else:
            best = 1.0
        if horizon < math.inf and horizon < max(arm.rules.ages for arm in arms):
            return max(best, 1.0)
        found, level = _best_price(settled, level, _PRICE_RANGE, 12)
        if sum(arm.add_delay() for arm in arms):
            found = max(found, _best_price(settled, level, _PRICE_RANGE_WITH_DELAY, 4)[0])
        return max(best, found, settled(0.0) if problem.K > problem.N / 2 else 1.0, 1.0)


def _best_price(
    bound: Callable[[float], float], guess: float, span: Sequence[float], tries: int
) -> tuple[float, float]:
    """Return the highest bound found, and its price."""
    from scipy.optimize import minimize_scalar

    options = {"maxiter": tries, "xatol": 0.01}
    found = minimize_scalar(lambda x: -bound(guess * math.exp(x)), bounds=span, options=options)
    return -float(found.fun), guess * math.exp(found.x)


def _price_shape(horizon: int, gap: float) -> Floats:
    """A packet saves the age so far in each slot left, so it is worth less early and late."""
    slots = np.arange(horizon)
    return np.minimum((slots + 1) / gap, 1) * np.minimum((horizon - slots) / gap, 1)


class _AgeArm:
    """One class's arm. At first it hears at once. It keeps its values from price to price."""

    def __init__(
        self, user: User, chain: MarkovChannel, gap: float, horizon: float, most: float
    ) -> None:
        failing = (1 - chain.success.max(axis=1))[:, None] * chain.transitions
        outage = 1 / max(1 - float(np.abs(np.linalg.eigvals(failing)).max()), 1e-9)
        ages = min(_TURNS * gap + _OUTAGES * outage + _FEWEST_AGES, horizon + 1)
        knowledge = _knowledge(user, chain, most / ages)
        ages = max(min(ages, most / knowledge.chance.size), 2)
        self.rules = _Rules(knowledge, int(ages), 0, np.ones(1, np.int64))
        self._user, self._most = user, most
        self._fresh, self._gain = np.zeros((1, len(knowledge.start))), 0.0

    @property
    def entries(self) -> int:
        return self.rules.ages * self.rules.knowledge.chance.size << self.rules.delay

    def add_delay(self) -> bool:
        """Take as much of the shortest delay as there is room for. Returns whether that is any."""
        user, room = self._user, int(math.log2(max(self._most / self.entries, 1)))
        delay = min(soonest_delay(user.delay), room, _LONGEST_DELAY)
        counted = min(user.timeout or delay, delay)  # the newest packets, which surely hold a place
        held = np.array([(x >> delay - counted).bit_count() for x in range(1 << delay)])
        allowed = (held < (user.window or math.inf)).astype(np.int64)
        self.rules = self.rules._replace(delay=delay, allowed=allowed)
        self._fresh = self._fresh.repeat(1 << delay, axis=0)
        return delay > 0

    def settled(self, price: float, horizon: float) -> float:
        """Bound the mean of the age and the prices paid, from the values of the long run.

        A sweep finds the values of all ages from those of the age 1, and so new ones of that age.
        Every other state's backup then adds exactly the gain.
        """
        best, layers = -math.inf, np.zeros((2, 2, *self._fresh.shape))
        for _ in range(_MOST_SWEEPS):
            largest = _sweep(self.rules, price, self._gain, self._fresh, layers)
            change, slots = layers[0, 0] - self._fresh, layers[0, 1]
            start = float((self._fresh * self.rules.knowledge.start).sum(axis=1).min())
            size = abs(largest) + abs(self._gain) + float(np.abs(self._fresh).max())
            proven = self._gain + min(float(change.min()), 0) - _ROUNDING * size
            best = max(best, proven + (start - max(largest, self._fresh.max())) / horizon)
            step = float(change.sum() / slots.sum())
            if np.abs(change).max() <= _PRECISION * self._gain:
                break
            self._gain += step
            self._fresh += _DAMPING * (change - step * slots)
        return best

    def by_slot(self, prices: Floats) -> float:
        """Return the least mean of the age and the prices paid, over a horizon."""
        values = np.zeros((2, self.rules.ages, len(self.rules.knowledge.start)))
        _step_back(self.rules.knowledge, prices, values)
        total = float((values[0, 0] * self.rules.knowledge.start).sum())
        return total / len(prices) * (1 - _ROUNDING * len(prices))


def _knowledge(user: User, chain: MarkovChannel, entries: float) -> Knowledge:
    start = chain.steady if user.start is None else np.array([1 - user.start, user.start])
    if user.report_period:
        return _told(chain, start, 1)
    if user.chain:
        lags = int(entries / (3 * chain.states**2)) >> min(soonest_delay(user.delay), 2)
        forgetting = math.log(1e-3) / math.log(min(max(chain.memory, 1e-3), 1 - 1e-6))
        return _told(chain, start, max(min(lags, math.ceil(forgetting)), 1))
    channel, points = channel_of(user), int(min(max(entries / 24, _FEWEST_NODES), _NODES))
    grid = belief_grid(channel, points, 1e-3, [start[1]])
    known = np.column_stack([grid, channel.observe(grid, False), channel.observe(grid, True)])
    target, shares = on_grid(grid, channel.advance(known))
    chances = np.column_stack(
        [np.ones(len(grid)), 1 - channel.success(grid), channel.success(grid)]
    )
    first, share = on_grid(grid, start[1:])
    at_first = np.bincount(first[0], share[0], len(grid)).astype(np.float64)
    return Knowledge(np.ascontiguousarray(target), shares * chances[..., None], at_first)


def _told(chain: MarkovChannel, start: Floats, lags: int) -> Knowledge:
    """A node is a state that was seen and the slots since, or last of all the start.

    Feedback tells the state. After the longest lag, and at the start, so does a rest.
    """
    states, seen = chain.states, np.arange(chain.states)
    beliefs = np.vstack([powers(chain, lags)[1:].reshape(-1, states), start])
    through = chain.success.max(axis=1)
    target = np.tile(seen, (len(beliefs), 3, 1))
    chance = np.stack([np.zeros_like(beliefs), beliefs * (1 - through), beliefs * through], axis=1)
    aging = np.arange((lags - 1) * states)
    target[aging, _RESTED, 0], chance[aging, _RESTED, 0] = aging + states, 1.0
    target[len(aging) : -1, _RESTED] += len(aging)
    chance[len(aging) :, _RESTED] = np.vstack([chain.transitions, start])
    return Knowledge(target, chance, 1.0 * (np.arange(len(beliefs)) == len(beliefs) - 1))


@inline
def _mean(known: Knowledge, node: int, outcome: int, cost: float, later: Floats) -> float:
    """Return the chance of an outcome, times its cost and what follows it."""
    total = 0.0
    for entry in range(known.target.shape[2]):
        total += known.chance[node, outcome, entry] * (
            cost + later[np.uint64(known.target[node, outcome, entry])]
        )
    return total


@inline
def _slot(
    known: Knowledge, node: int, sends: int, age: float, older: Floats, fresh: Floats
) -> float:
    """Return the mean of the age after a slot and the value then. `age` is that without an ACK."""
    if sends:
        return _mean(known, node, _NACK, age, older) + _mean(known, node, _ACK, 1.0, fresh)
    return _mean(known, node, _RESTED, age, older)


@kernel
def _sweep(rules: _Rules, price: float, gain: float, fresh: Floats, layers: Floats) -> float:
    """Go down the ages. Returns the largest value.

    `layers[0]` gets the values of the age 1, and the mean slots until the age is 1 again.
    """
    known, (patterns, nodes), largest = rules.knowledge, fresh.shape, -math.inf
    for age in range(rules.ages, 0, -1):
        now, older, is_last = layers[(age - 1) % 2], layers[age % 2], age == rules.ages
        values, after = (fresh, 1.0) if is_last else (older[0], age + 1.0)
        for pattern in range(patterns):
            for node in range(nodes):
                best, best_plan = math.inf, 0
                for decided in range(1 + rules.allowed[pattern]):
                    plan = pattern | decided << rules.delay
                    total = _slot(known, node, plan & 1, after, values[plan >> 1], fresh[plan >> 1])
                    if total + price * (plan & 1) < best:
                        best, best_plan = total + price * (plan & 1), plan
                outcome = _NACK if best_plan & 1 else _RESTED
                onward = (
                    0.0 if is_last else _mean(known, node, outcome, 0.0, older[1, best_plan >> 1])
                )
                now[0, pattern, node], now[1, pattern, node] = best - gain, 1 + onward
                largest = max(largest, best - gain)
    return largest


@kernel
def _step_back(known: Knowledge, prices: Floats, values: Floats) -> None:
    """Leave in `values[0]` the least totals from slot 0 on, by the age less 1 and the node."""
    ages, nodes = values.shape[1:]
    for slot in range(len(prices) - 1, -1, -1):
        now, later = values[slot % 2], values[(slot + 1) % 2]
        for age in range(1, min(slot + 1, ages) + 1):
            older, after = (later[0], 1.0) if age == ages else (later[age], age + 1.0)
            for node in range(nodes):
                rested = _slot(known, node, 0, after, older, later[0])
                now[age - 1, node] = min(
                    rested, prices[slot] + _slot(known, node, 1, after, older, later[0])
                )
