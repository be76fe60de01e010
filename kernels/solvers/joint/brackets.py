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
from ...arms.cuts import Timing, later, sooner
from ...arms.iteration import Bracket, Goal, long_run
from ...arrays import Floats
from ...model.delay import DelayLaw
from ...model.objective import total_weight
from ...model.problem import Problem
from .backups import back_up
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


def _timing(law: DelayLaw, side: int, window: int) -> Timing:
    return (sooner if side == ABOVE else later)(law, min(window, law.reach - 1))


def _model(problem: Problem, side: int, window: int, points: int, budget: float) -> Model | None:
    classes, arms = problem.classes(), list[Arm]()
    for user, _ in classes:
        timing, faded = _timing(user.delay, side, window), min(3 / points**2.5, 0.2)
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
        rewards.append(np.append(user.weight * arm.reward, 0))
        states += arm.states + 1
        root += [states - 1 << STATE_SHIFT | RESTING] * len(members)
    first = np.append(0, np.cumsum(np.concatenate(lengths))).astype(np.int64)
    moves = Moves(first[:-1].copy(), first[1:].copy(), np.concatenate(targets))
    serving = Serving(np.zeros((0, 0), np.int64), False, np.ones(states, dtype=np.bool_))
    builder = Builder(np.array(root), problem.K, budget, sort=True)
    try:
        builder.draw(moves)
        while len(builder.frontier) and builder.size <= budget:
            builder.add_slot(moves, serving)
    except OverBudgetError:
        return None
    if len(builder.frontier):
        return None
    return Model(builder.finish(), np.concatenate(rewards), np.concatenate(chances), builder.size)


def _solve(model: Model, problem: Problem, horizon: float, goal: Goal) -> Bracket:
    """Return the least and the most that the model's best throughput can be."""
    graph, discount, backups = model.graph, float(problem.discount), 0
    values, fresh = np.zeros((2, len(graph.rows)))
    steps = np.empty(len(graph.step_order))

    def step() -> tuple[float, float]:
        nonlocal backups
        back_up(graph, model.reward, model.chance, discount, len(steps), values, steps, fresh)
        change, backups = fresh - values, backups + 1
        rounding = 1e-13 * (1 + float(np.abs(fresh).max()))
        return float(change.min()) - rounding, float(change.max()) + rounding

    def damped() -> Bracket:
        least, most = step()
        values[:] += _DAMPING * (fresh - values)
        return Bracket(least, most, backups)

    if (weight := total_weight(horizon, discount)) == math.inf:
        return long_run(damped, values, goal, 3)
    while True:
        least, most = step()
        # `steps` now holds the start's value with one backup fewer. Each further backup adds
        # between `least` and `most`, times a falling power of the discount.
        rest, start = total_weight(horizon - backups + 1, discount), steps[-1 - graph.root]
        bracket = Bracket((start + rest * least) / weight, (start + rest * most) / weight, backups)
        if backups > horizon:
            return Bracket(start / weight - 1e-12, start / weight + 1e-12, backups)
        if goal.reached(*bracket):
            return bracket
        values[:] = fresh
