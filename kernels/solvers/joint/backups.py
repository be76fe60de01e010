"""Bellman's backup on a product of arms."""

import math

import numpy as np

from ...arrays import Floats
from ...compile.jit import kernel
from .product import MOVE, TARGET, Product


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
) -> None:
    """Fill `values` from the `later` ones, by way of the first few steps.

    `reward` goes by the arms' states, and `chance` by their moves.
    """
    for step in graph.step_order[:steps]:
        total = 0.0
        for edge in range(graph.first_edge[step], graph.first_edge[step + 1]):
            target = graph.edges[edge, TARGET]
            onward = later[target] if target >= 0 else step_values[-1 - target]
            total += chance[graph.edges[edge, MOVE]] * onward
        step_values[step] = total
    for state in range(len(values)):
        best = -math.inf
        for choice in range(graph.first_choice[state], graph.first_choice[state + 1]):
            target = graph.choices[choice, TARGET]
            total = discount * (later[target] if target >= 0 else step_values[-1 - target])
            for served in range(1, graph.choices.shape[1]):
                total += reward[graph.choices[choice, served]]
            best = max(best, total)
        values[state] = best


def last_values(graph: Product, reward: Floats) -> Floats:
    """Return each state's value in the last slot."""
    K = graph.choices.shape[1] - 1
    rewards = (
        np.sort(reward[graph.rows])[:, -K:] if len(graph.rows) else reward[graph.choices[:, 1:]]
    )
    values: Floats = rewards.sum(axis=1)
    return values
