"""One slot of a product of arms: Bellman's backup, and the flow of chances forward.

`reward` goes by the options, and `chance` by the arms' moves.
"""

import math

import numpy as np

from ...arrays import Floats
from ...compile.jit import inline, kernel
from .product import MOVE, TARGET, Indices, Product

NO_CHOICES = np.zeros(0, dtype=np.int32)


@kernel
def back_up(
    graph: Product,
    reward: Floats,
    chance: Floats,
    discount: float,
    steps: int,
    later: Floats,
    step_values: Floats,
    values: Floats,
    chosen: Indices,
) -> None:
    """Fill `values` from the `later` ones, by way of the first few steps.

    Unless `chosen` is empty, it gets the first of each state's best choices.
    """
    for step in graph.step_order[:steps]:
        total = 0.0
        for edge in range(graph.first_edge[step], graph.first_edge[step + 1]):
            target = graph.edges[edge, TARGET]
            onward = later[target] if target >= 0 else step_values[-1 - target]
            total += chance[graph.edges[edge, MOVE]] * onward
        step_values[step] = total
    for state in range(len(values)):
        best, best_choice = -math.inf, 0
        for choice in range(graph.first_choice[state], graph.first_choice[state + 1]):
            target = graph.choices[choice, TARGET]
            total = discount * (later[target] if target >= 0 else step_values[-1 - target])
            for served in range(1, graph.choices.shape[1]):
                total += reward[graph.choices[choice, served]]
            if total > best:
                best, best_choice = total, choice
        values[state] = best
        if len(chosen):
            chosen[state] = best_choice


@inline
def _pour(target: int, mass: float, later: Floats, step_mass: Floats) -> None:
    if target >= 0:
        later[target] += mass
    else:
        step_mass[-1 - target] += mass


@kernel
def flow(
    graph: Product,
    chance: Floats,
    chosen: Indices,
    steps: int,
    now: Floats,
    step_mass: Floats,
    later: Floats,
    uses: Floats,
) -> None:
    """Move the chance of each state from `now` into `later`, and add that of each option to `uses`.

    If `chosen` is empty, each state's choices are equally likely. `step_mass` is 0 before and
    after.
    """
    for state in range(len(now)):
        first, end = graph.first_choice[state], graph.first_choice[state + 1]
        if len(chosen):
            first, end = chosen[state], np.int32(chosen[state] + 1)
        for choice in range(first, end):
            mass = now[state] / (end - first)
            _pour(graph.choices[choice, TARGET], mass, later, step_mass)
            for served in range(1, graph.choices.shape[1]):
                uses[graph.choices[choice, served]] += mass
    for place in range(steps - 1, -1, -1):
        step = graph.step_order[place]
        mass, step_mass[step] = step_mass[step], 0.0
        for edge in range(graph.first_edge[step], graph.first_edge[step + 1]):
            moving = mass * chance[graph.edges[edge, MOVE]]
            _pour(graph.edges[edge, TARGET], moving, later, step_mass)
