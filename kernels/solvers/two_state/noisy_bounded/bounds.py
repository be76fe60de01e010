"""A proven interval for the optimum on noisy channels, over a finite horizon or in the long run.

The interval starts from closed forms: the genie above, and below the best schedule that ignores
feedback. The Lagrangian bound and ever finer models from `designs.py` then narrow it, until it
meets the tolerance or no affordable model promises enough.
"""

import math
from dataclasses import replace

import numpy as np

from ....arms.arm import ABOVE, BELOW
from ....arms.bounds import lagrangian_bound
from ....arms.iteration import Goal
from ....arrays import Floats
from ....model.channels.on_off import make_channels
from ....model.problem import Problem
from ....notices import working
from ....policies.policy import Rule
from ...closed_form.formulas import closed_form
from ...request import Settings
from ...solver import Estimate
from ..bounded.cases import Cases, blind_throughput, genie_is_reached, mean_interval
from .designs import Role, listed_users
from .effort import Search, Step
from .iteration import finite, long_run
from .models import BeliefModel, ControllerModel, Models
from .windows import explore

_MOST_CASES, _SHORT_LAW = 16, 4

Solved = tuple[Floats, list[Floats]]  # a model's grids, and the values found on them


def bound_optimum(
    problem: Problem,
    horizon: float,
    settings: Settings,
    *,
    lower: float = 0.0,
    only_lower: bool = False,
) -> Estimate:
    """Bracket the best throughput of one point. The keywords are those for clean channels."""
    cases = _frozen_cases(problem, horizon)
    share = replace(settings, max_states=max(settings.max_states // len(cases), 1))

    def bracket(case: Problem, floor: float) -> tuple[float, float]:
        return _bracket(case, horizon, share, floor, only_lower)

    with working("narrowing the optimum's interval"):
        return mean_interval(problem, cases, bracket, lower)


def _frozen_cases(problem: Problem, horizon: float) -> Cases:
    """Return problems without frozen channels whose mean has the same long run.

    A frozen channel is learnt at no cost in the long run, so only the best reward among them
    matters, and it acts as one user whose chance of success never changes.
    """
    frozen = np.flatnonzero(problem.channels.memory[0] == 1)
    learnt = horizon == math.inf and len(frozen) and not genie_is_reached(problem, horizon)
    if not learnt or problem.start is None:
        return [(1.0, problem)]
    weights, channels = problem.user_weights, problem.channels.at(0)
    on = np.array(problem.start)[frozen]
    high, low = ((weights * x)[frozen] for x in (channels.success_on, channels.success_off))
    rewards = np.unique(np.append(high[high > low.max()], low.max()))
    if len(rewards) > _MOST_CASES:
        return [(1.0, problem)]
    at_most = np.where(high <= rewards[:, None], 1, 1 - on).prod(axis=1)
    others, top = np.delete(np.arange(problem.N), frozen), float(weights.max())
    start = (*np.array(problem.start)[others].tolist(), 0.5)
    cases = []
    for chance, reward in zip(np.diff(at_most, prepend=0).tolist(), rewards / top, strict=True):
        constant = make_channels(0.5, 0.5, reward, reward)
        rows = (np.append(x[others], y)[None] for x, y in zip(channels, constant, strict=True))
        kept = (*weights[others].tolist(), top)
        cases += [(chance, Problem(make_channels(*rows), len(kept), problem.delay, start, kept))]
    return [case for case in cases if case[0] > 0]


def _bracket(
    problem: Problem, horizon: float, settings: Settings, floor: float, only_lower: bool
) -> tuple[float, float]:
    upper = float(closed_form(problem, Rule.GENIE, horizon)[0])
    if genie_is_reached(problem, horizon):
        return upper, upper
    top, blind = float(problem.user_weights.max()), blind_throughput(problem, horizon)
    scaled, ends = replace(settings, tolerance=settings.tolerance / top), (blind / top, upper / top)
    search = Search(listed_users(problem), problem.delay, horizon, scaled, ends, only_lower)
    search.bound[BELOW] = max(blind, floor) / top
    # The joint grid is far tighter for up to three users, if it can follow the whole delay law.
    few = problem.N <= 3 and problem.delay.reach <= _SHORT_LAW
    if not (few or only_lower or search.width <= search.wanted):
        states, tolerance = settings.max_states, settings.tolerance
        upper = min(
            upper, lagrangian_bound(problem, horizon, max_states=states, tolerance=tolerance)
        )
        search.bound[ABOVE] = upper / top
    solved: dict[int, Solved] = {}
    while step := search.next_step():
        design, side = step.refinement.design, step.refinement.design.side
        goal = Goal(step.precision, step.backups)
        if horizon == math.inf:
            bound, backups = _long_run(step, goal, search.memory_slots, solved)
        else:
            # The slots after the last whole stride are served blindly.
            steps, odd = divmod(int(horizon), design.spec.timing.stride)
            least, most, backups = finite(_models(step), max(steps, 1), goal)
            bound = most if side == ABOVE else least
            if odd:
                early = bound - blind_throughput(problem, horizon - odd) / top if steps else 0.0
                bound = blind / top + early * (horizon - odd) / horizon
        search.record(step, bound, backups)
    return search.bound[BELOW] * top, search.bound[ABOVE] * top


def _models(step: Step) -> Models:
    role, users, spec, _, swap_cost = step.refinement.design
    beliefs = BeliefModel(users, spec, explore(spec), step.points, swap_cost)
    if role == Role.JOINT:
        return (beliefs,)
    return beliefs, ControllerModel(beliefs, counted=role == Role.DRAWING)


def _long_run(
    step: Step, goal: Goal, memory_slots: float, solved: dict[int, Solved]
) -> tuple[float, int]:
    """Return a step's bound and its backups. It starts from the values of its last grid."""
    models, refinement = _models(step), id(step.refinement)
    chain: list[BeliefModel | ControllerModel] = list(models)
    if refinement in solved:
        grids, coarse = solved.pop(refinement)
        for model, values in zip(chain, coarse, strict=True):
            model.values = models[0].refine(grids, values)
    steps = memory_slots / step.refinement.design.spec.timing.stride
    run = min(max(round(1.2 * steps**0.25), 2), 30)
    found = [long_run(model, goal, run) for model in chain][-1]
    solved[refinement] = models[0].grids.beliefs, [model.values for model in chain]
    return found.most if step.refinement.design.side == ABOVE else found.least, found.work
