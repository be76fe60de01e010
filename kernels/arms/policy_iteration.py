"""An arm's best discounted values at one price, by policy iteration.

A policy is evaluated by GMRES, with a Gauss-Seidel sweep as its preconditioner. In an arm on a grid
a state comes after those that it drifts to, so one sweep covers a whole rest. GMRES then needs only
a few steps for the slow change between ON and OFF, which would take value iteration thousands.

A user may circle for long among the states of one anchor. So a sweep solves exactly for all loops
through the last of them, in which nothing is in flight.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats, Index, Ints
from ..compile.jit import inline, kernel
from .arm import Arm

_MOST_STEPS = 48
_MOST_ROUNDS = 40
_ROUNDING = 4e-15


class Workspace(NamedTuple):
    """An arm's matrix with discounted chances, the present policy, and room for GMRES."""

    first: NDArray[np.uint32]
    target: NDArray[np.uint32]
    chance: Floats  # 0 where a state leads to itself
    scale: Floats  # by row: 1 / (1 - the discounted chance of staying)
    groups: Ints  # where the states of each anchor begin, and the last ones end
    row: NDArray[np.uint32]  # by state: that of its present action
    returns: Floats  # by state: the discounted chance of going straight to the last of its group
    basis: Floats
    triangle: Floats  # a row for each step: its column of the rotated Hessenberg matrix
    rotations: Floats
    residual: Floats


def make_workspace(arm: Arm, discount: float) -> Workspace:
    """Return the workspace of the policy that always rests."""
    row = np.repeat(np.arange(2 * arm.states), np.diff(arm.first))
    stays, chance = arm.target == row // 2, discount * arm.chance
    return Workspace(
        arm.first,
        arm.target,
        chance * ~stays,
        1 / (1 - np.bincount(row[stays], chance[stays], 2 * arm.states)),
        np.flatnonzero(np.diff(arm.anchor, prepend=-1, append=-1)),
        np.arange(0, 2 * arm.states, 2, dtype=np.uint32),
        np.empty(arm.states),
        np.empty((_MOST_STEPS + 1, arm.states)),
        np.empty((_MOST_STEPS, _MOST_STEPS + 1)),
        np.empty((_MOST_STEPS, 2)),
        np.empty(_MOST_STEPS + 1),
    )


@inline
def onward(matrix: Any, row: Any, values: Floats) -> float:
    """Return one row of the matrix of an arm or a workspace, times some values."""
    total = 0.0
    for entry in range(Index(matrix.first[row]), Index(matrix.first[row + Index(1)])):
        total += matrix.chance[entry] * values[matrix.target[entry]]
    return total


@inline
def _dot(first: Floats, second: Floats) -> float:
    """Four sums do not wait for each other, and give the same result on every machine."""
    a = b = c = d = 0.0
    for quad in range(len(first) // 4):
        a += first[4 * quad] * second[4 * quad]
        b += first[4 * quad + 1] * second[4 * quad + 1]
        c += first[4 * quad + 2] * second[4 * quad + 2]
        d += first[4 * quad + 3] * second[4 * quad + 3]
    for state in range(len(first) // 4 * 4, len(first)):
        a += first[state] * second[state]
    return a + b + c + d


@inline
def _add(total: Floats, factor: float, part: Floats) -> None:
    for state in range(len(total)):
        total[state] += factor * part[state]


@inline
def _normalise(vector: Floats) -> float:
    norm = math.sqrt(_dot(vector, vector))
    factor = 1 / norm if norm else 0.0
    for state in range(len(vector)):
        vector[state] *= factor
    return norm


@inline
def _find_returns(work: Workspace) -> None:
    scratch = work.basis[0]
    for state in range(len(scratch)):
        scratch[state] = 0
    for group in range(len(work.groups) - 1):
        first, end = Index(work.groups[group]), Index(work.groups[group + 1])
        scratch[end - Index(1)] = 1
        for state in range(first, end):
            row = Index(work.row[state])
            work.returns[state] = scratch[state] = onward(work, row, scratch) * work.scale[row]
        for state in range(first, end):
            scratch[state] = 0


@inline
def _sweep(work: Workspace, rewards: Floats, paid: int, old: Floats, change: Floats) -> None:
    """Find what a Gauss-Seidel sweep adds to some values. Rewards count if `paid` is 1."""
    for state in range(len(old)):
        change[state] = old[state]
    for group in range(len(work.groups) - 1):
        first, end = Index(work.groups[group]), Index(work.groups[group + 1])
        for state in range(first, end):
            row = Index(work.row[state])
            reward = rewards[state] * (work.row[state] & paid)
            change[state] = (reward + onward(work, row, change)) * work.scale[row]
        last = end - Index(1)
        rise = (change[last] - old[last]) / (1 - work.returns[last])
        for state in range(first, end):
            change[state] += rise * work.returns[state]
    _add(change, -1.0, old)


@inline
def _extend_basis(work: Workspace, step: int) -> None:
    """Make the newest vector orthonormal to the others, and keep the matrix triangular."""
    column, newest = work.triangle[step], work.basis[step + 1]
    for earlier in range(step + 1):
        column[earlier] = _dot(newest, work.basis[earlier])
        _add(newest, -column[earlier], work.basis[earlier])
    column[step + 1] = _normalise(newest)
    for earlier in range(step + 1):
        upper, lower = column[earlier], column[earlier + 1]
        if earlier == step:
            length = math.sqrt(upper * upper + lower * lower)
            work.rotations[step, 0], work.rotations[step, 1] = upper / length, lower / length
        cos, sin = work.rotations[earlier, 0], work.rotations[earlier, 1]
        column[earlier], column[earlier + 1] = cos * upper + sin * lower, cos * lower - sin * upper
    work.residual[step + 1] = -work.rotations[step, 1] * work.residual[step]
    work.residual[step] *= work.rotations[step, 0]


@inline
def _evaluate(work: Workspace, rewards: Floats, values: Floats, slack: float) -> bool:
    """Bring the values towards those of the present policy. Returns whether they are there."""
    _find_returns(work)
    steps = -1
    while steps < 0 or (abs(work.residual[steps]) > slack and steps < _MOST_STEPS):
        source = values if steps < 0 else work.basis[steps]
        _sweep(work, rewards, int(steps < 0), source, work.basis[steps + 1])
        if steps < 0:
            work.residual[0] = _normalise(work.basis[0])
        else:
            _extend_basis(work, steps)
        steps += 1
    for step in range(steps - 1, -1, -1):
        factor = work.residual[step] / work.triangle[step, step]
        for earlier in range(step):
            work.residual[earlier] -= factor * work.triangle[step, earlier]
        _add(values, -factor, work.basis[step])
    return steps < _MOST_STEPS


@inline
def _improve(
    work: Workspace, rewards: Floats, values: Floats, advantage: Floats, slack: float
) -> bool:
    """Take the better action in each state. Returns whether any has changed."""
    changed = False
    for state in range(len(advantage)):
        rest, serve = Index(2 * state), Index(2 * state + 1)
        staying = (1 / work.scale[rest] - 1 / work.scale[serve]) * values[state]
        leaving = onward(work, serve, values) - onward(work, rest, values)
        advantage[state] = rewards[state] + staying + leaving
        better = serve if advantage[state] > 0 else rest
        if abs(advantage[state]) > slack and better != work.row[state]:
            work.row[state], changed = better, True
    return changed


@kernel
def solve_at_price(
    work: Workspace, rewards: Floats, values: Floats, advantage: Floats, tolerance: float
) -> None:
    """Turn a guess into the best `values`, and find the `advantage` of serving over resting.

    `rewards` are those of serving, less the price. With an empty `advantage`, the policy is kept.
    """
    evaluated, root = False, math.sqrt(len(values))
    for _ in range(_MOST_ROUNDS):
        slack = tolerance + _ROUNDING * math.sqrt(_dot(values, values)) / root
        if not _improve(work, rewards, values, advantage, slack) and evaluated:
            return
        evaluated = _evaluate(work, rewards, values, slack * root)
