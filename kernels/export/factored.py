"""The link as a factored POMDP: variables that each move at random, given a few others.

The state at the start of a slot is the clock, each user's channel, and the feedback of each user's
packet of each age. An action serves K users. The station observes the clock and the feedback that
has just arrived. It remembers whom it served, so it knows what is still in flight.
"""

import math
from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..model.channels.on_off import steady_state
from ..model.delay import DelayLaw
from ..model.problem import Problem
from ..model.users.user import User

Action = tuple[int, ...]
Chances = dict[int, float]

# The values of a feedback variable.
NOTHING, NACK_IN_FLIGHT, ACK_IN_FLIGHT, NACK_ARRIVED, ACK_ARRIVED = range(5)
_ARRIVING = NACK_ARRIVED - NACK_IN_FLIGHT
LEGEND = "0 nothing, 1 NACK in flight, 2 ACK in flight, 3 NACK just arrived, 4 ACK just arrived"


class Variable(NamedTuple):
    """`move` gives the next value's chances from the action and the values of `parents`.

    The station sees the value if it is at least `seen_from`, and otherwise sees 0.
    """

    name: str
    size: int
    start: Chances
    parents: tuple[str, ...]
    move: Callable[..., Chances]
    seen_from: int


class Size(NamedTuple):
    """Upper bounds, as powers of ten, since a refused model can be beyond any float."""

    states: float
    transitions: float


class FactoredModel:
    def __init__(self, problem: Problem, horizon: float) -> None:
        self.users, self.K, self.discount = problem.users(), problem.K, problem.discount
        self.horizon = horizon
        laws = dict.fromkeys(problem.delays)
        if horizon == math.inf and any(x.geometric for law in laws for x in law.phases):
            raise InputError(
                "a geometric delay has no longest value, so its model has infinitely many states: "
                "give a finite horizon, or list the delay's probabilities"
            )
        # Feedback that would arrive after the last choice is left out.
        self._ages = {law: 0 if law.silent else int(min(law.reach, horizon - 1)) for law in laws}
        self._period = problem.delay.period
        self._times = self._period if horizon == math.inf else int(horizon) + 1

    def size(self) -> Size:
        N, K = len(self.users), self.K
        ages = max(self._ages.values())
        arrives, waits = np.zeros((2, ages), dtype=bool)
        for law, count in self._ages.items():
            arrives[:count] |= (law.arrival(count) > 0).any(axis=0)
            waits[: max(count - 1, 0)] = True
        choices = np.array([_log_choose(N, k) for k in range(K + 1)])
        states = math.log(self._times) + N * math.log(2)
        for values, count in ((2, int(np.sum(arrives ^ waits))), (4, int(np.sum(arrives & waits)))):
            states += count * np.logaddexp.reduce(choices + np.arange(K + 1) * math.log(values))
        lossy = any(x.loss for law in self._ages for x in law.phases)
        draws = np.sum(arrives & waits) + lossy + any(user.noisy for user in self.users)
        transitions = states + choices[K] + (N + K * draws) * math.log(2)
        return Size(float(states) / math.log(10), float(transitions) / math.log(10))

    def actions(self) -> dict[str, Action]:
        served = combinations(range(len(self.users)), self.K)
        return {"serve_" + "_".join(map(str, users)): users for users in served}

    def variables(self) -> list[Variable]:
        """Return the clock, then the channels, then the feedback."""
        last = self._times - 1
        after_last = 0 if self.horizon == math.inf else last

        def tick(action: Action, slot: int) -> Chances:
            return {slot + 1 if slot < last else after_last: 1.0}

        found = [Variable("slot", self._times, {0: 1.0}, ("slot",), tick, 0)]
        found += [_channel(number, user) for number, user in enumerate(self.users)]
        for number, user in enumerate(self.users):
            ages = self._ages[user.delay]
            found += [_feedback(number, user, age, ages) for age in range(ages)]
        return found

    def reward(self, number: int, on: int) -> float:
        """Return what serving a user earns on average, in a state of its channel."""
        user = self.users[number]
        return user.weight * (user.success_on if on else user.success_off)


def _log_choose(n: int, k: int) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


def _coin(chance: float, heads: int = 1, tails: int = 0) -> Chances:
    return {x: odds for x, odds in ((tails, 1 - chance), (heads, chance)) if odds > 0}


def _channel(number: int, user: User) -> Variable:
    name = f"on_{number}"
    start = float(steady_state(user.p, user.r)) if user.start is None else user.start
    return Variable(
        name, 2, _coin(start), (name,), lambda _, on: _coin(user.p if on else user.r), 2
    )


def _feedback(number: int, user: User, age: int, ages: int) -> Variable:
    """The feedback of the packet that was sent `age + 1` slots ago."""
    law: DelayLaw = user.delay
    hazard = law.hazard(ages)[:, age].tolist()
    comes_later = law.arrival(ages)[:, age + 1 :].sum(axis=1) > 0

    def travel(in_flight: int, slot: int) -> Chances:
        phase = (slot - age) % law.period
        waiting = in_flight if comes_later[phase] else NOTHING
        return _coin(hazard[phase], in_flight + _ARRIVING, waiting)

    def send(action: Action, on: int, slot: int = 0) -> Chances:
        if number not in action:
            return {NOTHING: 1.0}
        success, chances = user.success_on if on else user.success_off, Chances()
        for bit, odds in _coin(success, ACK_IN_FLIGHT, NACK_IN_FLIGHT).items():
            for value, chance in travel(bit, slot).items():
                chances[value] = chances.get(value, 0.0) + odds * chance
        return chances

    def wait(action: Action, younger: int, slot: int = 0) -> Chances:
        flying = younger in (NACK_IN_FLIGHT, ACK_IN_FLIGHT)
        return travel(younger, slot) if flying else {NOTHING: 1.0}

    source = f"feedback_{number}_{age - 1}" if age else f"on_{number}"
    parents = (source, "slot") if law.period > 1 else (source,)
    move = wait if age else send
    return Variable(f"feedback_{number}_{age}", 5, {NOTHING: 1.0}, parents, move, NACK_ARRIVED)


def decimal(number: float) -> str:
    """Return every digit and no exponent, which not all readers take."""
    return np.format_float_positional(number, trim="0")
