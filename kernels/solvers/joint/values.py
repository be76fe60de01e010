"""Backward induction on the joint graph of a finite horizon."""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...compile.jit import kernel
from ...model.objective import total_weight
from ...model.problem import Problem
from ...model.users.user import UserClass
from ...notices import working
from ...policies.chooser import UNHEARD, Chooser
from ...policies.policy import Policy, Rule
from .backups import back_up, last_values
from .cost import is_hopeless
from .histories import (
    AGE,
    BIT,
    CLASS,
    GAP,
    NO_PARENT,
    PARENT,
    RECORD,
    START,
    ClassShape,
    Histories,
    Tables,
)
from .product import (
    NAME_SHIFT,
    STATE_SHIFT,
    TARGET,
    Builder,
    Indices,
    OverBudgetError,
    Product,
    Serving,
    arm_states,
)

_MOVE_NODES = 60  # a move of one user is listed in Python, and costs as much as this many nodes
_RANKED_ROWS = 1 << 15
_NO_RANKS = np.zeros((0, 0), dtype=np.int64)


class Joint(NamedTuple):
    graph: Product
    tables: Tables


def exact_throughput(problem: Problem, policy: Policy, horizon: int, budget: int) -> float | None:
    """Return one point's throughput, or None if its graph has over `budget` choices and edges."""
    if is_hopeless(problem, policy, horizon, budget):
        return None
    classes, shapes, owners = _classified(problem)
    with working("listing the cell's states"):
        if policy.optimises:
            joint = _optimal_graph(
                shapes, tuple(np.sort(owners).tolist()), problem.K, horizon, budget
            )
        else:
            histories = Histories(shapes, horizon, counted=policy.needs_in_flight)
            joint = _build(histories, owners, problem.K, budget, _Ranked(problem, policy, classes))
    if joint is None:
        return None
    graph, (reward, chance, _) = joint.graph, _numbers(joint.tables, classes)
    values, step_values = last_values(graph, reward), np.empty(len(graph.step_order))
    for slot in range(horizon - 2, -1, -1):
        later, values = values, np.empty(graph.states_by_slot[slot])
        steps = graph.steps_by_slot[slot]
        back_up(graph, reward, chance, float(problem.discount), steps, later, step_values, values)
    return max(float(values[graph.root]), 0.0) / total_weight(horizon, problem.discount)


def best_choices(
    problem: Problem, horizon: int, budget: int
) -> tuple[Histories, Ints, Indices, list[Indices]] | None:
    """Return the users' histories and classes, the rows, and by slot and row the states served."""
    classes, shapes, owners = _classified(problem)
    if is_hopeless(problem, Policy("optimal", Rule.OPTIMAL), horizon, budget):
        return None
    histories = Histories(shapes, horizon, counted=True)  # so that every packet leaves its mark
    if (joint := _build(histories, np.sort(owners), problem.K, budget, None)) is None:
        return None
    graph, (reward, chance, _) = joint.graph, _numbers(joint.tables, classes)
    best = np.argsort(-reward[graph.rows], axis=1, kind="stable")[:, : problem.K]
    served = [np.take_along_axis(graph.rows, best, axis=1)]
    values, step_values = last_values(graph, reward), np.empty(len(graph.step_order))
    for slot in range(horizon - 2, -1, -1):
        later, values = values, np.empty(graph.states_by_slot[slot])
        steps = graph.steps_by_slot[slot]
        back_up(graph, reward, chance, float(problem.discount), steps, later, step_values, values)
        first = graph.first_choice[: len(values) + 1]
        choices = graph.choices[: first[-1]]
        onward = np.append(later, step_values[::-1])[choices[:, TARGET]]
        worth = reward[choices[:, 1:]].sum(axis=1) + problem.discount * onward
        owner = np.repeat(np.arange(len(values)), np.diff(first))
        served.append(choices[np.lexsort((-worth, owner))[first[:-1]], 1:])
    return histories, owners, graph.rows, served[::-1]


def _classified(problem: Problem) -> tuple[list[UserClass], tuple[ClassShape, ...], Ints]:
    """Return the classes, what their tables depend on, and each user's class."""
    classes, owners = problem.classes(), np.zeros(problem.N, dtype=np.int64)
    for number, (_, members) in enumerate(classes):
        owners[list(members)] = number
    shapes = (ClassShape(x.user.delay, x.user.noisy, x.user.start is None) for x in classes)
    return classes, tuple(shapes), owners


@functools.lru_cache(maxsize=1)  # the points of a grid share it
def _optimal_graph(
    shapes: tuple[ClassShape, ...], owners: tuple[int, ...], K: int, horizon: int, budget: int
) -> Joint | None:
    return _build(Histories(shapes, horizon, counted=False), np.array(owners), K, budget, None)


def _build(
    histories: Histories, owners: Ints, K: int, budget: int, ranked: "_Ranked | None"
) -> Joint | None:
    horizon, rotate = histories.horizon, bool(ranked and ranked.rotates)
    names = np.arange(len(owners)) * rotate << NAME_SHIFT
    budget = budget * 8 // max(len(owners), 8)  # wide rows take more memory
    root = np.take(histories.first, owners) << STATE_SHIFT | names
    builder, size = Builder(root, K, budget, sort=ranked is None), 1
    try:
        for slot in range(horizon - 1):
            places = ranked.places(histories, builder.frontier, slot) if ranked else _NO_RANKS
            states = arm_states(builder.frontier)
            served = np.take_along_axis(states, places, axis=1) if ranked else states
            in_time = [histories.counted or x for x in histories.in_time(slot)]
            informs = np.array([in_time[x.user_class] for x in histories.states])
            for serve, some in ((False, np.unique(states)), (True, np.unique(served))):
                for state in some.tolist():
                    histories.expand(state, serve and bool(informs[state]))
                    if histories.size * _MOVE_NODES > max(budget, 100_000):
                        return None
            builder.add_slot(histories.moves(), Serving(places, rotate, informs))
            before, size = size, builder.size
            if size > budget or _will_not_fit(before, size, slot + 1, horizon, budget):
                return None
    except OverBudgetError:
        return None
    last = ranked.places(histories, builder.frontier, horizon - 1) if ranked else _NO_RANKS
    return Joint(builder.finish(last), histories.tables())


def _will_not_fit(before: int, size: int, slots: int, horizon: int, budget: int) -> bool:
    """Carry the last slot's growth on as a power of the slots, for half of those that are left."""
    if slots < 4 or size < budget / 200:
        return False
    power = math.log(size / before) / math.log(slots / (slots - 1))
    return math.log(size / budget / 4) + power * math.log((slots + horizon - 1) / 2 / slots) > 0


def _numbers(tables: Tables, classes: list[UserClass]) -> tuple[Floats, Floats, Floats]:
    """Return each state's reward, each move's chance, and each state's belief when last heard."""
    users = [x.user for x in classes]
    starts = [x.r / (1 - x.p + x.r) if x.start is None else x.start for x in users]
    channels = np.array([[*x[:4], start, x.weight] for x, start in zip(users, starts, strict=True)])
    belief, likelihood = np.empty((2, len(tables.records)))
    reward, chance = np.empty(len(tables.states)), np.empty(len(tables.arrival))
    _filter(tables, channels, belief, likelihood, reward, chance)
    return reward, chance, belief[tables.states[:, RECORD]]


@kernel
def _filter(
    tables: Tables,
    channels: Floats,
    belief: Floats,
    likelihood: Floats,
    reward: Floats,
    chance: Floats,
) -> None:
    for number in range(len(belief)):
        record = tables.records[number]
        p, r, on, off, start, _ = channels[record[CLASS]]
        if record[PARENT] == NO_PARENT:
            belief[number], likelihood[number] = start if record[BIT] == START else record[BIT], 1.0
            continue
        prior = belief[record[PARENT]]
        for _ in range(record[GAP]):
            prior = r + (p - r) * prior
        if_on = prior * (on if record[BIT] else 1 - on)
        total = if_on + (1 - prior) * (off if record[BIT] else 1 - off)
        belief[number] = if_on / total if total > 0 else record[BIT]
        likelihood[number] = likelihood[record[PARENT]] * total
    for state in range(len(reward)):
        number = tables.states[state, RECORD]
        p, r, on, off, _, weight = channels[tables.records[number, CLASS]]
        now = belief[number]
        for _ in range(tables.states[state, AGE]):
            now = r + (p - r) * now
        reward[state] = weight * (off + (on - off) * now)
    for move in range(len(chance)):
        after, before = likelihood[tables.ratio[move, 0]], likelihood[tables.ratio[move, 1]]
        chance[move] = tables.arrival[move] * after / before if before > 0 else 0.0


class _Ranked:
    """Asks a ranking policy whom it serves."""

    def __init__(self, problem: Problem, policy: Policy, classes: list[UserClass]) -> None:
        self._chooser, self._classes = Chooser(problem, policy), classes
        self.rotates = self._chooser.policy.spread

    def places(self, histories: Histories, rows: Ints, slot: int) -> Ints:
        """Return the places served in each row, by rising number of the user there."""
        chooser, tables = self._chooser, histories.tables()
        bits = np.array([x.heard[-1][1] if x.heard else UNHEARD for x in histories.states])
        ages, beliefs = tables.states[:, AGE], _numbers(tables, self._classes)[2]
        examples = [x.members[0] for x in self._classes]
        flights = np.array(
            [chooser.in_flight(examples[x.user_class], x.flight, x.phase) for x in histories.states]
        )
        found = [np.zeros((0, chooser.K), np.int64)]
        for first in range(0, len(rows), _RANKED_ROWS):
            some = rows[first : first + _RANKED_ROWS]
            order = some >> NAME_SHIFT if self.rotates else np.indices(some.shape)[1]
            place_of = np.argsort(order, axis=1)
            states = np.take_along_axis(arm_states(some), place_of, axis=1)
            known = bits[states], ages[states], flights[states], beliefs[states]
            served = np.sort(chooser.choose_many(*known, order), axis=1)
            found.append(np.take_along_axis(place_of, served, axis=1))
        return np.concatenate(found)
