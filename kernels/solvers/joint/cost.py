"""A guess at the size of a joint graph. Times are those of the machine of docs/performance.md."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...model.problem import Problem
from ...policies.policy import Policy
from ..request import Settings
from ..solver import Cost

_NODE_SECONDS, _SWEEP_SECONDS, _CELL_SECONDS, _NODE_BYTES = 2.5e-7, 3e-9, 3e-4, 40
_HOPELESS = 1000  # times the budget, by the guess
MOST_SLOTS = 2000


def rough_nodes(problem: Problem, policy: Policy, horizon: float) -> float:
    """Return a guess at the choices and edges of the graph, from the least of two counts.

    One counts the histories of the whole cell, and the other the states of each user alone.
    """
    N, K, classes = problem.N, problem.K, problem.classes()
    sizes = [len(x.members) for x in classes]
    choices = min(math.comb(N, K), math.comb(K + len(sizes) + K * int(min(horizon, 2)) - 1, K))
    log_choices = math.log(choices) * policy.optimises
    laws = [x.user.delay for x in classes]
    spread = max(float(np.count_nonzero(x.arrival(int(min(x.reach, horizon))))) for x in laws)
    soonest = min(int(np.argmax(np.append(x.arrival(x.reach).any(axis=0), True))) for x in laws)
    informed = max(horizon - 1 - soonest, 0)
    bits = K * informed * math.log(2 + min(max(spread - 1, 0), 2))
    histories = bits + log_choices * informed
    window = min(max(x.reach for x in laws) - 1, informed)
    alone = informed * math.log(2.2) * min(2 * K / N, 1) if problem.noisy else 0.0
    alone += math.log(1 + 2 * informed)
    tracked = min(N, K * informed) - K * (not problem.noisy) / 2
    unnamed = sum(math.lgamma(1 + min(size, max(tracked, 0))) for size in sizes) / 2
    states = tracked * alone + window * (log_choices + 0.7 * K * (spread > 1)) - unnamed
    return math.exp(min(max(min(histories, states), 0) + log_choices / 2 + 1, 700))


def is_hopeless(problem: Problem, policy: Policy, horizon: float, budget: float) -> bool:
    """Whether it is not worth starting on the graph."""
    return horizon > MOST_SLOTS or rough_nodes(problem, policy, horizon) > _HOPELESS * budget


def joint_cost(
    problem: Problem,
    policy: Policy,
    horizons: Sequence[float],
    settings: Settings,
    builds: Callable[[Problem, float], bool] | None,
) -> Cost:
    """With `builds`, a borderline graph is built to see whether it fits."""
    budget, first = settings.max_states, problem.at([0])
    nodes = np.array([rough_nodes(first, policy, horizon) for horizon in horizons])
    tried = np.array([not is_hopeless(first, policy, x, budget) for x in horizons])
    fits = tried & (nodes <= budget)
    for column in np.flatnonzero(tried & (nodes > budget / _HOPELESS)).tolist() if builds else ():
        fits[column] = builds is not None and builds(first, horizons[column])
    nodes = np.minimum(nodes, budget) * tried
    building = float(nodes.sum()) * _NODE_SECONDS
    sweeps = float((_CELL_SECONDS + nodes * _SWEEP_SECONDS * np.array(horizons))[fits].sum())
    seconds = np.full(problem.points, sweeps + building * (not policy.optimises))
    peak = float(nodes.max()) * (_NODE_BYTES + 4 * problem.N)
    return Cost(np.tile(fits, (problem.points, 1)), seconds, building * policy.optimises, peak)
