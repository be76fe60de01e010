"""Proven bounds from the product of arms that are cut from above or from below.

Each arm is cut so that the station gains by it, or so that it loses. The product's optimum is then
on the same side of the true one, and value iteration brackets it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...arms.arm import ABOVE, Arm
from ...arms.building import cut_arm
from ...arms.cuts import Timing, holding, later, sooner
from ...arms.iteration import Bracket, Goal, finite_horizon, long_run
from ...arrays import Floats
from ...model.objective import total_weight
from ...model.problem import Problem
from ...model.users.user import User
from .backups import NO_CHOICES, back_up
from .cell import by_option
from .histories import Moves
from .product import RESTING, STATE_SHIFT, Builder, OverBudgetError, Product, Serving

MOST_USERS = 8

_POINTS = (4, 7, 11, 17, 26, 40, 60, 90, 140, 220, 340)
_LONGEST_WINDOW = 6
_ARM_ENTRIES = 200_000
_BACKUPS = 150  # over the largest model
_DAMPING = 0.9


class Model(NamedTuple):
    graph: Product
    reward: Floats
    chance: Floats
    size: int


def joint_bounds(
    problem: Problem, horizon: float, side: int, tolerance: float, budget: float
) -> Iterator[float]:
    """Yield bounds from ever finer models of at most `budget` choices and edges.

    The window of the delay laws is the longest that leaves room for a few beliefs.
    """
    window = min(problem.delay.reach - 1, _LONGEST_WINDOW)
    while window and _model(problem, side, window, _POINTS[0], budget / 30) is None:
        window -= 1
    size, last = 1, math.nan
    for points in _POINTS:
        if (model := _model(problem, side, window, points, budget)) is None:
            return
        goal = Goal(tolerance / 2, int(_BACKUPS * budget / model.size) + 1)
        bracket = _solve(model, problem, horizon, goal)
        yield (bound := bracket.most if side == ABOVE else bracket.least)
        if (model.size**2 > budget * size and size > 1) or abs(bound - last) < tolerance / 8:
            return
        size, last = model.size, bound


def _timing(user: User, side: int, window: int) -> Timing | None:
    if user.window and side != ABOVE:
        return holding(user)
    return (sooner if side == ABOVE else later)(user.delay, min(window, user.delay.reach - 1))


def _model(problem: Problem, side: int, window: int, points: int, budget: float) -> Model | None:
    classes, arms = problem.classes(), list[Arm]()
    for user, _ in classes:
        timing, faded = _timing(user, side, window), min(3 / points**2.5, 0.2)
        if timing is None:
            return None
        if (arm := cut_arm(user, timing, side, points, _ARM_ENTRIES, faded=faded)) is None:
            return None
        arms.append(arm)
    # Each arm gets one more state, before the first slot, from which its start is drawn.
    lengths, targets, chances, rewards, root, states = [], [], [], [], [], 0
    for arm, (user, members) in zip(arms, classes, strict=True):
        starts = np.flatnonzero(arm.start)
        lengths.append(np.append(np.diff(arm.first), [len(starts), 0]))
        targets.append(states + np.append(arm.target, starts).astype(np.int64))
        chances.append(np.append(arm.chance, arm.start[starts]))
        rewards.append(np.append(user.weight * arm.reward - problem.cost, 0))
        states += arm.states + 1
        root += [states - 1 << STATE_SHIFT | RESTING] * len(members)
    first = np.append(0, np.cumsum(np.concatenate(lengths))).astype(np.int64)
    begin, end = (x.reshape(-1, 2).copy() for x in (first[:-1], first[1:]))
    moves = Moves(begin, end, np.concatenate(targets))
    may_idle = problem.cost > 0 or problem.windows is not None
    serving = Serving(np.ones(states, np.int64), np.ones(states, np.bool_), may_idle)
    builder = Builder(np.array(root), problem.K, budget, sort=True)
    try:
        builder.draw(moves)
        while len(builder.frontier) and builder.size <= budget:
            builder.add_slot(moves, serving)
    except OverBudgetError:
        return None
    if len(builder.frontier):
        return None
    reward = by_option(np.concatenate(rewards))
    return Model(builder.finish(), reward, np.concatenate(chances), builder.size)


def _solve(model: Model, problem: Problem, horizon: float, goal: Goal) -> Bracket:
    """Return the least and the most that the model's best throughput can be."""
    graph, discount, backups = model.graph, float(problem.discount), 0
    values, fresh = np.zeros((2, len(graph.rows)))
    steps = np.empty(len(graph.step_order))

    def step() -> tuple[float, float]:
        nonlocal backups
        reward, chance = model.reward, model.chance
        back_up(graph, reward, chance, discount, len(steps), values, steps, fresh, NO_CHOICES)
        change, backups = fresh - values, backups + 1
        rounding = 1e-13 * (1 + float(np.abs(fresh).max()))
        return float(change.min()) - rounding, float(change.max()) + rounding

    def damped() -> Bracket:
        least, most = step()
        values[:] += _DAMPING * (fresh - values)
        return Bracket(least, most, backups)

    if total_weight(horizon, discount) == math.inf:
        return long_run(damped, values, goal, 3)

    def plain(to_go: float) -> Bracket:
        least, most = step()
        values[:] = fresh
        return Bracket(least, most, backups)

    def total() -> float:
        """The start is a step, whose value lags one backup behind those of the states."""
        return float(steps[-1 - graph.root])

    gains, to_go = finite_horizon(plain, total, horizon + 1, horizon, goal, discount)
    least, most, _ = gains.carried(total(), to_go, horizon, discount)
    rounding = 0.0 if to_go else 1e-12
    return Bracket(least - rounding, most + rounding, backups)
