"""What exact values will cost. Times are as measured on the machine of docs/performance.md."""

import math
from collections.abc import Sequence

import numpy as np

from ....model.problem import Problem
from ....policies.index.cost import index_seconds
from ....policies.policy import Policy
from ...request import Settings
from ...solver import Cost
from ..graph.codes import BEST_RANKED
from ..graph.spec import graph_bytes
from .plans import exact_spec, node_budget, sharing

_BUILD_NODE, _SWEEP_NODE, _OWN_GRAPH = 1e-6, 0.8e-9, 3e-3
_CACHED_NODES, _UNCACHED_FACTOR = 100_000, 3  # a sweep of more nodes waits for memory


def exact_cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    fits, seconds = np.zeros((problem.points, len(horizons)), bool), np.zeros(problem.points)
    setup = nodes = 0.0
    for points, some in sharing(problem, policy, [int(horizon) for horizon in horizons]):
        fitting, size, shared = _fitting(problem.at(points[:1]), policy, some, settings, certain)
        fits[np.ix_(points, np.isin(horizons, fitting))] = True
        node_seconds = _SWEEP_NODE * (_UNCACHED_FACTOR if size > _CACHED_NODES else 1)
        seconds[points] += size * node_seconds * (1 + max(fitting, default=0) / 6)
        seconds[points] += 0 if shared else _OWN_GRAPH + size * _BUILD_NODE
        seconds[points] += index_seconds(problem.at(points), policy) if fitting else 0
        setup, nodes = setup + shared * size * _BUILD_NODE, max(nodes, size)
    return Cost(fits, seconds, setup, graph_bytes(nodes, problem.N))


def _fitting(
    problem: Problem, policy: Policy, horizons: list[int], settings: Settings, certain: bool
) -> tuple[list[int], float, bool]:
    """Return the horizons that fit, the nodes of the longest, and whether its graph is shared."""
    fitting, size, shared = 0, 0.0, True
    failing = len(horizons) + 1
    while failing - fitting > 1:
        trial = (fitting + failing) // 2
        spec = exact_spec(problem, policy, horizons[trial - 1])
        guess, budget = spec.rough_size, node_budget(settings.max_states, horizons[trial - 1])
        shared = spec.serve != BEST_RANKED
        if certain and guess > budget / 30 and spec.packable:
            from ..graph.building import node_count
            from .values import longest_graph

            found = longest_graph(problem, policy, [horizons[trial - 1]], settings.max_states)
            guess = math.inf if found is None else node_count(found[1])
        if guess <= budget:
            fitting, size = trial, guess
        else:
            failing = trial
    return horizons[:fitting], size, shared
