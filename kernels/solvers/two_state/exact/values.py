"""Exact finite-horizon values of the optimum and of ranking policies.

The graph of the optimum, and that of a queue, does not depend on p and r: it is built once and
swept for many points. Any other ranking compares beliefs, so each point has a graph of its own.
"""

from collections.abc import Sequence

import numpy as np

from ....arrays import Floats
from ....model.problem import Problem
from ....policies.policy import Policy, queue_sign
from ....policies.ranking.building import make_ranking
from ....policies.scores import failed_score
from ..graph.beliefs import belief_table
from ..graph.building import Graph, ScoreError, explore, shared_graph
from ..graph.codes import BEST_RANKED
from ..graph.spec import GraphSpec
from .plans import exact_spec, node_budget, sharing
from .sweep import Sweeper


def exact_values(
    problem: Problem, policy: Policy, horizons: Sequence[int], max_states: int
) -> Floats:
    """Return the expected total by point and horizon; NaN where the graph is too large."""
    values = np.full((problem.points, len(horizons)), np.nan)
    for points, some in sharing(problem, policy, horizons):
        shared = policy.optimises or queue_sign(problem.at(points[:1]), policy)[0]
        for batch in [points] if shared else points[:, None]:
            part = problem.at(batch)
            if found := longest_graph(part, policy, some, max_states):
                reached = [i for i, h in enumerate(horizons) if h in some and h <= found[0].horizon]
                wanted = [horizons[i] - 1 for i in reached]
                values[np.ix_(batch, np.array(reached))] = _sweep_points(part, *found, wanted)
    return values


def longest_graph(
    problem: Problem, policy: Policy, horizons: list[int], max_states: int
) -> tuple[GraphSpec, Graph] | None:
    """Return the graph of the longest of some sorted horizons that fits, found by bisection."""
    found, fitting, failing = None, -1, len(horizons)
    trial = failing - 1
    while trial > fitting:
        spec = exact_spec(problem, policy, horizons[trial])
        graph = _graph(problem, policy, spec, node_budget(max_states, horizons[trial]))
        if graph is None:
            failing = trial
        else:
            found, fitting = (spec, graph), trial
        trial = (fitting + failing) // 2
    return found


def _graph(problem: Problem, policy: Policy, spec: GraphSpec, budget: int) -> Graph | None:
    if spec.serve != BEST_RANKED or not spec.packable:
        return shared_graph(spec, budget)
    try:
        explored = explore(spec, budget, make_ranking(problem, spec.user_classes, policy))
    except ScoreError:
        raise failed_score(policy) from None
    return None if explored is None else explored[0]


def _sweep_points(problem: Problem, spec: GraphSpec, graph: Graph, wanted: list[int]) -> Floats:
    weights = spec.user_classes.by_origin(problem.user_weights)
    sweeper = Sweeper(graph, int(spec.horizon), problem.points, len(weights) * spec.span)
    totals = np.empty((problem.points, len(wanted)))
    for first in range(0, problem.points, sweeper.batch):
        some = slice(first, first + sweeper.batch)
        table = belief_table(problem.at(some), spec.user_classes, spec.span)
        totals[some] = sweeper.totals(table * weights[:, None], table)[:, wanted]
    return totals
