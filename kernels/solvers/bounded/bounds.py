"""A proven interval for the optimum, over a finite horizon or in the long run.

The interval starts from closed forms: the genie above, and below the best single user, or the genie
of two identical users, whom greedy equals. Ever larger models from `relaxations.py` then narrow it,
until it meets the tolerance or the budget is spent.
"""

import math
from dataclasses import replace

import numpy as np

from ...model.channel import make_channels
from ...model.delay import parse_delay
from ...model.problem import Problem
from ...policies.policy import Rule
from ..closed_form.formulas import closed_form
from ..graph.building import Graph, node_count, shared_graph
from ..request import Settings
from ..solver import Estimate
from .iteration import Goal, Iteration
from .lagrangian.bound import lagrangian_bound
from .relaxations import ABOVE, BELOW, Relaxation, best_users, interval_tables, relaxations

ROUNDING = 1e-12  # added to each side, for a top weight of 1

# Shares of `max_states`: the nodes of one model, the steps evaluated in all, and the nodes that may
# be spent without shrinking the interval to `_PROGRESS` of its width.
MODEL_SHARE, WORK_SHARE, _PATIENCE_SHARE = 0.25, 300, 0.25
_PROGRESS = 0.8


def bound_optimum(problem: Problem, horizon: float, settings: Settings) -> Estimate:
    """Bracket the best throughput of one point."""
    top = float(problem.user_weights.max())
    cases = _long_run_cases(problem) if horizon == math.inf else [(1.0, problem)]
    brackets = [chance * np.array(_bracket(case, horizon, settings)) for chance, case in cases]
    lower, upper = sorted(np.sum(brackets, axis=0).tolist())
    lower, upper = max(lower - ROUNDING * top, 0.0), min(upper + ROUNDING * top, top)
    return Estimate((lower + upper) / 2, lower, upper)


def _long_run_cases(problem: Problem) -> list[tuple[float, Problem]]:
    """Return problems without frozen channels whose mean has the same long run.

    Channels with |p - r| < 1 forget their start. A frozen one is learnt once and for all, so only
    the heaviest that is ON matters, and it acts as a channel with p = r = 1.
    """
    frozen = np.flatnonzero(problem.p[0] - problem.r[0] == 1)
    if _genie_is_reached(problem):
        return [(1.0, problem)]
    cases, none_on = [], 1.0
    start = problem.start if (problem.r - problem.p == 1).any() else None
    for user in [*sorted(frozen, key=lambda user: -problem.user_weights[user]), None]:
        p, r = problem.p.copy(), problem.r.copy()
        p[0, frozen] = r[0, frozen] = frozen == user
        on = 1.0 if user is None or problem.start is None else problem.start[user]
        if none_on * on:
            cases.append(
                (none_on * on, replace(problem, channels=make_channels(p, r), start=start))
            )
        none_on *= 1 - on
    return cases


def _genie_is_reached(problem: Problem) -> bool:
    """In the long run the genie knows no more if nothing is heard, or if nothing is forgotten."""
    return problem.delay.silent or bool((np.abs(problem.p - problem.r) == 1).all())


def _closed_bracket(problem: Problem, horizon: float) -> tuple[float, float]:
    upper = float(closed_form(problem, Rule.GENIE, horizon)[0])
    if (
        problem.N == 1
        or problem.delay.silent
        or (horizon == math.inf and _genie_is_reached(problem))
    ):
        return upper, upper
    if problem.alike:
        return float(closed_form(best_users(problem, 2), Rule.GENIE, horizon)[0]), upper
    blind = replace(problem, delay=parse_delay({"pmf": [1], "loss": 1}))
    return float(closed_form(blind, Rule.GENIE, horizon)[0]), upper


def _bracket(problem: Problem, horizon: float, settings: Settings) -> tuple[float, float]:
    bound = dict(zip((BELOW, ABOVE), _closed_bracket(problem, horizon), strict=True))
    top, memory = float(problem.user_weights.max()), np.abs(problem.p - problem.r)
    wanted = 2 * max(settings.tolerance - 2 * ROUNDING * top, ROUNDING * top)
    width = milestone = bound[ABOVE] - bound[BELOW]
    if width <= wanted:
        return bound[BELOW], bound[ABOVE]
    if problem.N > 4:
        priced = lagrangian_bound(problem, horizon, settings.max_states, settings.tolerance)
        bound[ABOVE] = min(bound[ABOVE], priced)
        width = milestone = bound[ABOVE] - bound[BELOW]
    budget, work = int(settings.max_states * MODEL_SHARE), settings.max_states * WORK_SHARE
    patience, slowest = settings.max_states * _PATIENCE_SHARE, memory[memory < 1].max(initial=0)
    attainable: dict[tuple[int, ...], float] = {}  # the best that each family may still give
    for model in relaxations(problem, horizon, budget):
        side = model.side
        if side * (bound[side] - attainable.get(model.family, -side * math.inf)) < width / 20:
            continue
        graph = shared_graph(model.spec, budget)
        patience -= budget / 4 if graph is None else node_count(graph)
        attainable[model.family] = side * math.inf
        if graph is not None:
            limit = {"ceiling" if side == ABOVE else "floor": bound[side]}
            goal = Goal(max(wanted / 16, width / 200), work // 2, **limit)
            iteration, (least, most) = converge(model, graph, goal)
            bound[side] = min(bound[side], most) if side == ABOVE else max(bound[side], least)
            width, work = bound[ABOVE] - bound[BELOW], work - iteration.work
            # A higher cap is not expected to move a bound by more than the beliefs' margin.
            margin = top * slowest ** (model.spec.cap - model.spec.ages)
            attainable[model.family] = least - margin if side == ABOVE else most + margin
        if width < _PROGRESS * milestone:
            milestone, patience = width, settings.max_states * _PATIENCE_SHARE
        if width <= wanted or patience <= 0 or work <= 0:
            break
    return bound[BELOW], bound[ABOVE]


def converge(model: Relaxation, graph: Graph, goal: Goal) -> tuple[Iteration, tuple[float, float]]:
    """Solve a model. Returns its values, and the least and the most that its throughput can be."""
    beliefs, margins, kinds = interval_tables(model)
    weights = np.append(
        model.spec.user_classes.by_kind(model.problem.user_weights), 1.0
    )  # the pool
    iteration = Iteration(graph, weights[kinds] * (beliefs + margins), beliefs, margins)
    if model.spec.horizon == math.inf:
        return iteration, iteration.long_run(goal)
    return iteration, iteration.finite(int(model.spec.horizon), goal)
