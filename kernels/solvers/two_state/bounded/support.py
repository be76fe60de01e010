"""The capacity region's support function: the best long-run weighted throughput.

The upper bound comes from the best-case model. The policy of the worst-case model is then evaluated
once for each user, again in the worst case, which proves a rate vector achievable.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ....arrays import Floats, Ints
from ....compile.jit import kernel
from ....model.downlink import Downlink, parse_weights
from ....model.problem import as_problem
from ....policies.policy import Rule
from ...closed_form.formulas import closed_form
from ...request import DEFAULT_MAX_STATES, Settings
from ..graph.building import Graph, shared_graph
from ..graph.codes import BELIEF
from .bounds import converge
from .cases import ROUNDING
from .iteration import Goal, Iteration
from .offers import MODEL_SHARE, WORK_SHARE
from .relaxations import Relaxation, interval_tables, rising_models


class Support(NamedTuple):
    upper: float
    rates: Floats


class SupportSolver:
    """Solves one downlink for many weights, on the smallest models that meet the tolerance."""

    def __init__(self, link: Downlink, tolerance: float, max_states: int = DEFAULT_MAX_STATES):
        self._link, self._settings = link, Settings(tolerance=tolerance, max_states=max_states)

    def solve(self, weights: ArrayLike) -> Support:
        """Return a bound on weights · x over the region, and rates inside it that come close."""
        link, settings = self._link, self._settings
        problem = as_problem(link, parse_weights(weights, link.N))
        weights, budget = problem.user_weights, int(settings.max_states * MODEL_SHARE)
        top, steady = float(weights.max()), np.array(link.steady)
        wanted, work = settings.tolerance * top, settings.max_states * WORK_SHARE // 16
        upper = float(closed_form(problem, Rule.GENIE, math.inf)[0]) + ROUNDING * top
        rates = steady * (np.arange(link.N) == np.argmax(weights * steady))
        for above, below in rising_models(problem, budget, distinct=True):
            gap = upper - weights @ rates
            if gap <= wanted:
                break
            best_case, worst_case = (shared_graph(m.spec, budget) for m in (above, below))
            if best_case is None or worst_case is None:
                break
            goal = Goal(max(wanted / 16, gap / 400), work)
            upper = min(upper, converge(above, best_case, goal)[1][1] + ROUNDING * top)
            iteration, _ = converge(below, worst_case, goal)
            found = _policy_rates(below, iteration, goal._replace(width=goal.width / top))
            rates = max(rates, found, key=weights.dot)
        return Support(upper, rates)


def _policy_rates(model: Relaxation, solved: Iteration, goal: Goal) -> Floats:
    """Return a lower bound on each user's rate under the best policy for some values."""
    graph, worth = solved.graph, solved.choice_values()
    starts = graph.first_choice[:-1]
    best = np.repeat(np.maximum.reduceat(worth, starts), np.diff(graph.first_choice))
    chosen = np.minimum.reduceat(np.where(worth == best, np.arange(len(worth)), len(worth)), starts)
    fixed = graph._replace(
        choices=graph.choices[chosen], first_choice=np.arange(len(chosen) + 1, dtype=np.int32)
    )
    tables, met = interval_tables(model), _recurrent(fixed, model)
    users = np.array(model.spec.user_classes.classes)[tables.origins]
    rates = []
    for user in range(model.problem.N):
        rewards = (users == user) * (tables.beliefs + tables.margins)
        iteration = Iteration(fixed, rewards, tables.beliefs, tables.margins)
        iteration.counted = met
        rates.append(max(iteration.long_run(goal)[0] - ROUNDING, 0.0))
    return np.array(rates)


def _recurrent(graph: Graph, model: Relaxation) -> NDArray[np.bool_]:
    """Return a small set of states that a policy never leaves.

    A controller may begin in any state, since channels that forget soon make its memory true.
    """
    nodes, start = len(graph.steps) + len(graph.choices), len(graph.steps)
    forgetful = (np.abs(model.problem.p - model.problem.r) < 1).all()
    queue, size, source = np.empty(nodes, dtype=np.int64), nodes + 1, start
    while True:
        met = np.zeros(nodes, dtype=np.bool_)
        count = _reach(graph, source, met, queue)
        if count == size or not forgetful:
            return met[start:]
        size, source = count, int(queue[count - 1])


@kernel
def _reach(graph: Graph, source: int, met: NDArray[np.bool_], queue: Ints) -> int:
    queue[0], met[source], done, count, start = source, True, 0, 1, len(graph.steps)
    while done < count:
        node = queue[done]
        step = graph.choices[node - start] if node >= start else graph.steps[start - 1 - node]
        for column in range(BELIEF):
            if not met[step[column]]:
                met[step[column]], queue[count] = True, step[column]
                count += 1
        done += 1
    return count
