"""What a group of cells will take, before any is computed. Times are rough and for one core."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .exact.codes import BEST_RANKED
from .exact.plans import exact_blueprint, node_budget, sharing
from .numbers import Floats
from .policies import Policy
from .problem import Group, Method, Problem, Settings, Status, fallback_method, queue_sign
from .routing import closed_rule, group_problem
from .simulator.effort import FEWEST_RUNS, FIRST_RUNS, FIRST_SLOTS, memory_slots, run_length

# Seconds, as measured on the machine of docs/performance.md.
_CLOSED_CELL, _GENERAL_GENIE_CELL = 1e-7, 3e-5
_BUILD_NODE, _SWEEP_NODE, _OWN_GRAPH = 1e-6, 1.2e-9, 3e-3
_BOUNDED_NODE, _BOUNDED_CELL = 2e-6, 5e-3
_QUEUE_SLOT, _GENERAL_SLOT, _GENERAL_USER = 1e-8, 3e-8, 5e-9
_CACHED_NODES, _UNCACHED_FACTOR = 100_000, 3  # a sweep of more nodes waits for memory
_NODE_BYTES = 150


class Forecast(NamedTuple):
    method: NDArray[np.uint8]  # by point and horizon
    status: NDArray[np.uint8]
    setup_seconds: float  # once for each worker
    point_seconds: Floats  # for all horizons together
    peak_bytes: float


def forecast(
    group: Group,
    p: ArrayLike,
    r: ArrayLike,
    horizons: Sequence[float],
    settings: Settings,
    *,
    certain: bool = False,
) -> Forecast:
    """Guess each cell's method and cost. With `certain`, borderline graphs are built to be sure."""
    problem, defined = group_problem(group, p, r)
    policy, shape = group.policy, (problem.points, len(horizons))
    method, seconds = np.zeros(shape, dtype=np.uint8), np.zeros(problem.points)
    setup = nodes = 0.0
    if settings.method in ("auto", "exact") and problem.points:
        closed = np.array([closed_rule(problem, policy, h) is not None for h in horizons])
        plain = problem.alike and problem.start is None
        method[:, closed] = Method.EXACT
        seconds += closed.sum() * (_CLOSED_CELL if plain else _GENERAL_GENIE_CELL)
        swept = [
            int(h) for h, done in zip(horizons, closed, strict=True) if not done and h < math.inf
        ]
        for points, some in sharing(problem, policy, swept):
            fitting, size, shared = _fitting(
                problem.at(points[:1]), policy, some, settings, certain
            )
            method[np.ix_(points, np.isin(horizons, fitting))] = Method.EXACT
            node_seconds = _SWEEP_NODE * (_UNCACHED_FACTOR if size > _CACHED_NODES else 1)
            seconds[points] += size * node_seconds * (1 + max(fitting, default=0) / 6)
            seconds[points] += 0 if shared else _OWN_GRAPH + size * _BUILD_NODE
            setup, nodes = setup + shared * size * _BUILD_NODE, max(nodes, size)
    for column, horizon in enumerate(horizons):
        rest = np.flatnonzero(method[:, column] == Method.NONE)
        if settings.method == "exact" or not len(rest):
            continue
        if fallback_method(policy) == Method.BOUNDED:
            sizes = _bounded_nodes(problem.at(rest), settings)
            cost, nodes = _BOUNDED_CELL + sizes * _BOUNDED_NODE, max(nodes, sizes.max())
        else:
            cost = _simulated_seconds(problem.at(rest), policy, horizon, settings)
        method[rest, column] = np.where(np.isnan(cost), Method.NONE, fallback_method(policy))
        seconds[rest] += np.nan_to_num(cost)
    methods = np.zeros((len(defined), len(horizons)), dtype=np.uint8)
    statuses, point_seconds = np.full_like(methods, Status.UNDEFINED), np.zeros(len(defined))
    methods[defined], point_seconds[defined] = method, seconds
    statuses[defined] = np.where(method == Method.NONE, Status.TOO_LARGE, Status.DONE)
    return Forecast(
        methods, statuses, setup, point_seconds, nodes * (_NODE_BYTES + 8 * min(group.N, 20))
    )


def _fitting(
    problem: Problem, policy: Policy, horizons: list[int], settings: Settings, certain: bool
) -> tuple[list[int], float, bool]:
    """Return the horizons that fit, the nodes of the longest, and whether its graph is shared."""
    fitting, size, shared = 0, 0.0, True
    failing = len(horizons) + 1
    while failing - fitting > 1:
        trial = (fitting + failing) // 2
        blueprint = exact_blueprint(problem, policy, horizons[trial - 1])
        guess, budget = blueprint.rough_size, node_budget(settings.max_states, horizons[trial - 1])
        shared = blueprint.serve != BEST_RANKED
        if certain and guess > budget / 30 and blueprint.packable:
            from .exact.graph import node_count
            from .exact.solver import longest_graph

            found = longest_graph(problem, policy, [horizons[trial - 1]], settings.max_states)
            guess = math.inf if found is None else node_count(found[1])
        if guess <= budget:
            fitting, size = trial, guess
        else:
            failing = trial
    return horizons[:fitting], size, shared


def _bounded_nodes(problem: Problem, settings: Settings) -> Floats:
    if problem.N == 1 or (problem.N == 2 and problem.alike):
        return np.zeros(problem.points)
    ages = 2 + memory_slots(problem) * max(math.log(0.02 / settings.tolerance), 1)
    nodes: Floats = np.minimum(100 * ages ** (min(problem.N, 5) - 1), settings.max_states / 2)
    return nodes


def _simulated_seconds(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Floats:
    """Return the time of each point, or NaN where `max_slots` allows too few runs."""
    length, memory = run_length(problem, horizon, settings.max_slots), memory_slots(problem)
    variance = 0.005 * np.minimum(memory, length.counted) ** 1.5
    slots = np.maximum(4 * variance / settings.tolerance**2, FIRST_RUNS * length.slots)
    slots = np.minimum(np.maximum(slots, FIRST_SLOTS), settings.max_slots)
    cost = np.where(
        queue_sign(problem, policy) == 1, _QUEUE_SLOT, _GENERAL_SLOT + _GENERAL_USER * problem.N
    )
    return np.where(FEWEST_RUNS * length.slots > settings.max_slots, np.nan, slots * cost)
