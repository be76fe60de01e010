"""Graphs of the optimum that list every user, with the values of all their states."""

import math
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...errors import ToleranceWarning, TooLargeError
from ...model.problem import Problem
from ...policies.catalog import POLICIES
from ...solvers.request import Settings
from ...solvers.two_state.bounded.bounds import bound_optimum, converge
from ...solvers.two_state.bounded.iteration import Goal, choice_values
from ...solvers.two_state.bounded.offers import MODEL_SHARE, WORK_SHARE
from ...solvers.two_state.bounded.relaxations import rising_models
from ...solvers.two_state.exact.plans import exact_spec
from ...solvers.two_state.graph.beliefs import belief_table
from ...solvers.two_state.graph.building import Graph, explore
from ...solvers.two_state.graph.spec import GraphSpec, listed_users


class Solution(NamedTuple):
    spec: GraphSpec
    graph: Graph
    rows: Ints
    tables: tuple[Floats, Floats, Floats]  # rewards, beliefs, margins
    later: list[Floats]  # by slot, the values of the next slot's states; one entry in the long run
    throughput: float
    shortfall: float  # how much more another policy may earn

    def worth(self, slot: int) -> Floats:
        """Return the worth of each choice of the states that can occur by a slot."""
        long_run = self.spec.horizon == math.inf
        later = self.later[0 if long_run else slot]
        values = np.zeros(len(self.graph.steps) + len(self.rows))
        values[len(self.graph.steps) :][: len(later)] = later
        return choice_values(self.graph, len(self.rows) if long_run else slot, values, *self.tables)

    def best(self, worth: Floats) -> Floats:
        """Return the highest worth among each state's choices."""
        starts = self.graph.first_choice
        return np.maximum.reduceat(worth, starts[: np.searchsorted(starts, len(worth))])


def tie_margin(problem: Problem) -> float:
    """Return the difference in worth below which two choices are equally good."""
    return 1e-11 * float(problem.user_weights.max())


def solve_optimum(problem: Problem, horizon: float, settings: Settings, factor: float) -> Solution:
    """Solve a clean problem whose rewards are to be multiplied by `factor`."""
    if horizon < math.inf:
        return solve_finite(problem, int(horizon), settings.max_states)
    return solve_long_run(problem, replace(settings, tolerance=settings.tolerance / factor))


def warn_of_shortfall(shortfall: float, settings: Settings) -> None:
    """Tell the caller's caller if another policy may earn more than the tolerance allows."""
    if shortfall > settings.tolerance:
        warnings.warn(
            f"tolerance {settings.tolerance} was not met within max_states={settings.max_states:,}"
            f": another policy may earn up to {shortfall:.2g} more",
            ToleranceWarning,
            stacklevel=3,
        )


def solve_finite(problem: Problem, horizon: int, max_states: int) -> Solution:
    spec = exact_spec(problem, POLICIES["optimal"], horizon, recycle=False)
    # Every slot's values are kept.
    explored = explore(spec, min(max_states, 32 * max_states // horizon))
    if explored is None:
        raise too_large(problem, horizon, max_states)
    table = belief_table(problem, spec.user_classes, spec.span)[0]
    rewards = table * spec.user_classes.by_origin(problem.user_weights)[:, None]
    tables = rewards.ravel(), table.ravel(), np.zeros(table.size)
    solution = Solution(spec, *explored, tables, [np.zeros(0)] * horizon, 0.0, 0.0)
    for slot in range(horizon - 1, 0, -1):
        solution.later[slot - 1] = solution.best(solution.worth(slot))
    return solution._replace(throughput=float(solution.worth(0).max()) / horizon)


def solve_long_run(problem: Problem, settings: Settings) -> Solution:
    """Return the worst-case model's solution, at the first cap that comes within the tolerance."""
    upper = bound_optimum(
        problem, math.inf, replace(settings, tolerance=settings.tolerance / 4)
    ).upper
    budget, solution = int(settings.max_states * MODEL_SHARE), None
    for _, model in rising_models(problem, budget, distinct=False):
        unheard = listed_users(model.spec.user_classes, problem.N)
        spec = replace(model.spec, first=tuple(sorted(unheard, reverse=True)))
        explored = explore(spec, budget)
        if explored is None:
            break
        goal = Goal(settings.tolerance / 16, settings.max_states * WORK_SHARE // 16)
        iteration, (least, _) = converge(model, explored[0], goal)
        later = [iteration.values[len(explored[0].steps) :]]
        solution = Solution(spec, *explored, iteration.tables, later, least, upper - least)
        if solution.shortfall <= settings.tolerance:
            break
    if solution is None:
        raise too_large(problem, math.inf, settings.max_states)
    return solution


def too_large(problem: Problem, horizon: float, max_states: int) -> TooLargeError:
    return TooLargeError(
        f"the optimal policy at N={problem.N}, horizon {horizon}, delay {problem.delay.label} is "
        f"too large to list with max_states={max_states:,}: raise it, or use "
        + "horizon=inf or " * (horizon < math.inf)
        + "the policy 'whittle_delay'"
    )
