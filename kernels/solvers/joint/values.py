"""Exact results on the joint graph of a finite horizon.

Backward induction finds the optimum's choices. The chance of each state then flows forward, under
those or under a policy's, and every result is a sum over how often each option was taken.
"""

from typing import NamedTuple

import numpy as np

from ...arms.holds import without_slack_windows
from ...arrays import Floats
from ...model.objective import AOI, total_weight
from ...model.problem import Problem
from ...notices import working
from ...policies.policy import Policy
from ..exact_results import MEASURED, UserMeans, exact_estimate
from ..solver import Estimate
from .backups import NO_CHOICES, back_up, flow
from .building import Joint, Outline, build, optimal_graph
from .cell import Cell, by_option
from .choosing import Follower
from .cost import OF_WHOLE_HISTORY
from .filtering import Beliefs, filtered
from .histories import Detail
from .product import Indices

_KEPT_CHOICES = 16  # for each of `max_states`: the best choices of all slots, at four bytes each


class Plan(NamedTuple):
    """The optimum's total reward, and what it does."""

    total: float
    chosen: list[Indices]  # by slot but the last, and by state: the number of its choice
    last: Indices  # by state: the options of the last slot


def exact_result(problem: Problem, policy: Policy, horizon: int, budget: int) -> Estimate | None:
    """Return one point's result, or None if its graph has over `budget` choices and edges."""
    measured = bool((problem.features | policy.features) & MEASURED)
    reported = problem.reported_classes()[0] if measured else None
    cell = Cell.of(without_slack_windows(problem), reported)
    with working("listing the cell's states"):
        if policy.optimises:
            joint = optimal_graph(outline(cell, horizon, Detail.BELIEF, sort=True), budget)
        else:
            follower = Follower(cell, policy, budget)
            detail = Detail.FLIGHT if policy.needs_in_flight else Detail.BELIEF
            detail = Detail.WHOLE if policy.reads & OF_WHOLE_HISTORY else detail
            joint = build(outline(cell, horizon, detail, sort=False), budget, follower)
    if joint is None or (measured and policy.optimises and not has_room_for_plan(joint, budget)):
        return None
    beliefs = filtered(joint.tables, cell.chains)
    plan = best_plan(cell, joint, beliefs, keep=measured) if policy.optimises else None
    if plan and not measured:
        return exact_estimate(problem, plan.total / total_weight(horizon, problem.discount))
    means = _user_means(cell, joint, beliefs, plan)
    return exact_estimate(problem, means.throughput(problem), means if measured else None)


def outline(cell: Cell, horizon: int, detail: Detail, *, sort: bool) -> Outline:
    """A packet never does harm unless it has a cost or fills a window."""
    problem = cell.problem
    return Outline(
        shapes=cell.shapes,
        owners=tuple((np.sort(cell.owners) if sort else cell.owners).tolist()),
        K=problem.K,
        may_idle=problem.cost > 0 or problem.windows is not None,
        horizon=horizon,
        detail=Detail.WHOLE if problem.objective == AOI else detail,
    )


def has_room_for_plan(joint: Joint, budget: int) -> bool:
    return bool(joint.graph.states_by_slot.sum() <= _KEPT_CHOICES * budget)


def best_plan(cell: Cell, joint: Joint, beliefs: Beliefs, *, keep: bool) -> Plan:
    """Solve backward. The choices before the last slot are listed only with `keep`."""
    graph, reward, horizon = joint.graph, cell.rewards(beliefs), joint.histories.horizon
    last = _last_options(cell, joint, reward)
    values, step_values = reward[last].sum(axis=1), np.empty(len(graph.step_order))
    discount, chosen = float(cell.problem.discount), []
    for slot in range(horizon - 2, -1, -1):
        later, values = values, np.empty(graph.states_by_slot[slot])
        chosen.append(np.empty(len(values), np.int32) if keep else NO_CHOICES)
        earned = reward * (horizon - slot) if cell.problem.objective == AOI else reward
        steps, chance = graph.steps_by_slot[slot], beliefs.move_chance
        back_up(graph, earned, chance, discount, steps, later, step_values, values, chosen[-1])
    return Plan(float(values[graph.root]), chosen[::-1], last)


def _last_options(cell: Cell, joint: Joint, reward: Floats) -> Indices:
    """In the last slot nothing is left to learn, so the K best options are taken."""
    actions, rows = joint.histories.actions, joint.graph.rows
    is_open = np.arange(actions) <= np.array(joint.histories.open_rates)[:, None]
    offered = np.where(is_open, reward.reshape(-1, actions), -np.inf)
    rate = offered[:, 1:].argmax(axis=1)
    worth = offered[np.arange(len(rate)), 1 + rate]
    option = np.where(worth >= 0, np.arange(len(rate)) * actions + 1 + rate, 0).astype(np.int32)
    best = np.argsort(-worth[rows], axis=1, kind="stable")[:, : cell.problem.K]
    options: Indices = option[np.take_along_axis(rows, best, axis=1)]
    return options


def _user_means(cell: Cell, joint: Joint, beliefs: Beliefs, plan: Plan | None) -> UserMeans:
    """Follow a plan, or else the graph's own choices."""
    graph, horizon, discount = joint.graph, joint.histories.horizon, cell.problem.discount
    uses, lasting_uses = np.zeros((2, len(beliefs.user_class) * joint.histories.actions))
    now, step_mass = np.ones(1), np.zeros(len(graph.step_order))
    for slot in range(horizon):
        is_last = slot == horizon - 1
        used, later = np.zeros_like(uses), np.zeros(graph.states_by_slot[slot + (not is_last)])
        if plan and is_last:
            used += np.bincount(plan.last.ravel(), now.repeat(cell.problem.K), len(used))
        else:
            chosen = plan.chosen[slot] if plan else NO_CHOICES
            steps = 0 if is_last else graph.steps_by_slot[slot]
            flow(graph, beliefs.move_chance, chosen, steps, now, step_mass, later, used)
        uses += discount**slot * used
        lasting_uses += (horizon - slot) * used
        now = later
    owner = beliefs.user_class.repeat(joint.histories.actions)
    shared_by = np.bincount(cell.owners) * total_weight(horizon, discount)

    def mean(counts: Floats, by_rate: Floats) -> Floats:
        by_class = np.bincount(owner, counts * by_option(by_rate), len(shared_by))
        by_user: Floats = (by_class / shared_by)[cell.owners]
        return by_user

    unserved_age = (horizon + 3) / 2
    return UserMeans(
        sends=mean(uses, np.ones_like(beliefs.success)),
        successes=mean(uses, beliefs.success),
        rates_sent=mean(uses, cell.chains.rates[beliefs.user_class]),
        delivered=mean(uses, cell.expected_rates(beliefs)),
        age=unserved_age - mean(lasting_uses, beliefs.age_gain),
        peaks=mean(uses, beliefs.age_gain),
    )
