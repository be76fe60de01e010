"""Value iteration on a graph whose beliefs are intervals. `arms/iteration.py` has the method."""

import math

import numpy as np
from numpy.typing import NDArray

from ....arms.iteration import Bracket, Goal, finite_horizon, long_run
from ....arrays import Floats
from ....compile.jit import branching_kernel
from ..graph.building import Graph
from ..graph.codes import MAX_AGE, REWARD
from ..graph.sweep import back_up, step_value

__all__ = ["Goal", "Iteration", "choice_values"]

_DAMPING = 0.8  # keeps periodic chains from oscillating
_STRIDE = 4  # backups for each of Anderson's steps
_ROUNDING = 1e-14  # of one backup, relative to the largest value


class Iteration:
    """The values of a graph's states under given tables, and the steps taken to improve them."""

    def __init__(self, graph: Graph, rewards: Floats, beliefs: Floats, margins: Floats) -> None:
        states = len(graph.first_choice) - 1
        self.graph, self.tables = graph, (rewards, beliefs, margins)
        self.values, self._fresh = np.zeros(len(graph.steps) + states), np.empty(states)
        self.counted: NDArray[np.bool_] = np.ones(states, dtype=np.bool_)
        self.work = 0

    def _step(self, slot: int, damping: float) -> Bracket:
        self.work += len(self.graph.steps) + len(self.graph.choices) + 1000
        gains = _iterate(
            self.graph, slot, self.values, self._fresh, *self.tables, self.counted, damping
        )
        return Bracket(*gains, self.work)

    def choice_values(self) -> Floats:
        """Return the worth of every choice, given the present values of the states."""
        return choice_values(self.graph, len(self.graph.states_by_slot), self.values, *self.tables)

    def solve(self, horizon: float, goal: Goal) -> tuple[float, float]:
        """Return the least and the most that the model's throughput can be."""
        return self.long_run(goal) if horizon == math.inf else self._finite(int(horizon), goal)

    def long_run(self, goal: Goal) -> tuple[float, float]:
        """Solve for the long run. The values end one plain backup after those of the bracket."""
        values, depth = self.values[len(self.graph.steps) :], len(self.graph.states_by_slot)
        patience = 100 + min(len(values), MAX_AGE) // _STRIDE  # news may have to pass every age
        return long_run(lambda: self._step(depth, _DAMPING), values, goal, _STRIDE, patience)[:2]

    def _finite(self, horizon: int, goal: Goal) -> tuple[float, float]:
        depth = len(self.graph.states_by_slot)

        def step(to_go: float) -> Bracket:
            return self._step(int(min(to_go, depth)), 1.0)

        def total() -> float:
            return float(self.values[len(self.graph.steps)])

        gains, to_go = finite_horizon(step, total, horizon, horizon, goal)
        return gains.carried(total(), to_go, horizon)[:2]


@branching_kernel
def _iterate(
    graph: Graph,
    slot: int,
    values: Floats,
    fresh: Floats,
    rewards: Floats,
    beliefs: Floats,
    margins: Floats,
    counted: NDArray[np.bool_],
    damping: float,
) -> tuple[float, float]:
    back_up(graph, slot, values, fresh, rewards, beliefs, margins)
    least, most, largest, start = math.inf, -math.inf, 0.0, len(graph.steps)
    for state in range(graph.states_by_slot[min(slot, len(graph.states_by_slot) - 1)]):
        gain = fresh[state] - values[np.uint64(start + state)]
        largest = max(largest, abs(values[np.uint64(start + state)]))
        if counted[state]:
            least, most = min(least, gain), max(most, gain)
        values[np.uint64(start + state)] += damping * gain
    return least - _ROUNDING * largest, most + _ROUNDING * largest


def choice_values(
    graph: Graph, slot: int, values: Floats, rewards: Floats, beliefs: Floats, margins: Floats
) -> Floats:
    """Return the worth of the choices of the states that occur by a slot."""
    slot = min(slot, len(graph.states_by_slot) - 1)
    worth = np.empty(graph.first_choice[graph.states_by_slot[slot]])
    _weigh_choices(graph, int(graph.steps_by_slot[slot]), values, rewards, beliefs, margins, worth)
    return worth


@branching_kernel
def _weigh_choices(
    graph: Graph,
    steps: int,
    values: Floats,
    rewards: Floats,
    beliefs: Floats,
    margins: Floats,
    worth: Floats,
) -> None:
    for step in range(steps):
        values[len(graph.steps) - 1 - step] = step_value(
            graph, graph.steps[step], values, beliefs, margins
        )
    for index in range(len(worth)):
        choice = graph.choices[index]
        worth[index] = rewards[choice[REWARD]] + step_value(graph, choice, values, beliefs, margins)
