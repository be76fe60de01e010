"""The joint graph of a finite horizon, for the optimum or for a policy, within a budget."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Ints
from .choosing import Follower
from .histories import REST, ClassShape, Detail, Histories, Tables
from .product import NAME_SHIFT, STATE_SHIFT, Builder, OverBudgetError, Product, Serving, arm_states

_MOVE_NODES = 60  # a move of one user is listed in Python, and costs as much as this many nodes
_FEWEST_MOVES = 1666  # that any budget allows
_NARROW_ROW = 8  # users. Wider rows take more memory, and so more of the budget


class Outline(NamedTuple):
    """All that the optimum's graph depends on. The chances of the channels are not among it."""

    shapes: tuple[ClassShape, ...]
    owners: tuple[int, ...]  # the class of each user
    K: int
    may_idle: bool
    horizon: int
    detail: Detail


class Joint(NamedTuple):
    graph: Product
    tables: Tables
    histories: Histories


@functools.lru_cache(maxsize=1)  # the points of a grid share it
def optimal_graph(outline: Outline, budget: int) -> Joint | None:
    return build(outline, budget, None)


def build(outline: Outline, budget: int, follower: Follower | None) -> Joint | None:
    """Return the graph, or None if it has over `budget` choices and edges."""
    try:
        return _build(
            outline, budget * _NARROW_ROW // max(len(outline.owners), _NARROW_ROW), follower
        )
    except OverBudgetError:
        return None


def _build(outline: Outline, budget: int, follower: Follower | None) -> Joint:
    horizon, histories = outline.horizon, Histories(outline.shapes, outline.horizon, outline.detail)
    root = np.take(histories.first, outline.owners) << STATE_SHIFT
    if follower and follower.names_users:
        root |= np.arange(len(root)) << NAME_SHIFT
    builder, size = Builder(root, outline.K, budget, sort=follower is None), 1
    for slot in range(horizon - 1):
        by_class = np.array([histories.leaves_mark(shape, slot) for shape in outline.shapes])
        leaves_mark = by_class[[state.user_class for state in histories.states]]
        serving = Serving(np.array(histories.open_rates), leaves_mark, outline.may_idle)
        if follower:
            serving = serving._replace(listed=follower.choices(histories, builder.frontier))
        most = max(budget / _MOVE_NODES, _FEWEST_MOVES)
        for state, action in _options(serving, arm_states(builder.frontier), histories.actions):
            if not histories.expand(state, action, most):
                raise OverBudgetError
        builder.add_slot(histories.moves(), serving)
        before, size = size, builder.size
        if size > budget or _will_not_fit(before, size, slot + 1, horizon, budget):
            raise OverBudgetError
    last = follower.choices(histories, builder.frontier) if follower else None
    return Joint(builder.finish(last, histories.actions), histories.tables(), histories)


def _options(serving: Serving, states: Ints, actions: int) -> list[list[int]]:
    """Return the pairs of an arm's state and an action whose moves a slot needs."""
    needed = np.zeros((len(serving.open_rates), actions), dtype=bool)
    needed[states, REST] = True
    if len(serving.listed.first):
        by_choice = np.repeat(states, np.diff(serving.listed.first), axis=0)
        needed[by_choice, serving.listed.actions] = True
    else:
        needed = needed[:, :1] & (np.arange(actions) <= serving.open_rates[:, None])
    needed[~serving.leaves_mark, 1:] = False
    pairs: list[list[int]] = np.argwhere(needed.T)[:, ::-1].tolist()
    return pairs


def _will_not_fit(before: int, size: int, slots: int, horizon: int, budget: int) -> bool:
    """Carry the last slot's growth on as a power of the slots, for half of those that are left."""
    if slots < 4 or size < budget / 200:
        return False
    power = math.log(size / before) / math.log(slots / (slots - 1))
    return math.log(size / budget / 4) + power * math.log((slots + horizon - 1) / 2 / slots) > 0
