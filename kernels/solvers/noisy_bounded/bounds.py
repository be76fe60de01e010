"""A proven interval for the optimum on noisy channels, over a finite horizon or in the long run.

The interval starts from closed forms: the genie above, and below the best schedule that ignores
feedback. Ever finer models from `families.py` then narrow it, until it meets the tolerance or no
affordable model promises enough.
"""

import math
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...model.channel import make_channels
from ...model.delay import parse_delay
from ...model.problem import Problem
from ...policies.policy import Rule
from ..closed_form.formulas import closed_form
from ..request import Settings
from ..solver import Estimate
from .effort import ROUNDING, Search, Step
from .families import ABOVE, BELOW, Kind, listed_users
from .iteration import Goal, finite, long_run
from .models import BeliefModel, ControllerModel, Models
from .windows import explore

_MOST_CASES = 16

Solved = tuple[Floats, list[Floats]]  # a model's grids, and the values found on them


def bound_optimum(problem: Problem, horizon: float, settings: Settings) -> Estimate:
    """Bracket the best throughput of one point."""
    cases = _long_run_cases(problem) if horizon == math.inf else [(1.0, problem)]
    share = replace(settings, max_states=max(settings.max_states // len(cases), 1))
    brackets = [chance * np.array(_bracket(case, horizon, share)) for chance, case in cases]
    lower, upper = sorted(np.sum(brackets, axis=0).tolist())
    top = float(problem.user_weights.max())
    lower, upper = max(lower - ROUNDING * top, 0.0), min(upper + ROUNDING * top, top)
    return Estimate((lower + upper) / 2, lower, upper)


def _long_run_cases(problem: Problem) -> list[tuple[float, Problem]]:
    """Return problems without frozen channels whose mean has the same long run.

    A frozen channel is learnt at no cost in the long run, so only the best reward among them
    matters, and it acts as one user whose chance of success never changes.
    """
    frozen = np.flatnonzero(problem.channels.memory[0] == 1)
    if not len(frozen) or _genie_is_reached(problem) or problem.start is None:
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


def _genie_is_reached(problem: Problem) -> bool:
    """In the long run the genie knows no more if nothing is heard, or if nothing is forgotten."""
    return problem.delay.silent or bool((np.abs(problem.channels.memory) == 1).all())


def _blind(problem: Problem, horizon: float) -> float:
    """Return the throughput of the best schedule that ignores feedback."""
    deaf = replace(problem, delay=parse_delay({"pmf": [1], "loss": 1}))
    return float(closed_form(deaf, Rule.GENIE, horizon)[0])


def _bracket(problem: Problem, horizon: float, settings: Settings) -> tuple[float, float]:
    genie = float(closed_form(problem, Rule.GENIE, horizon)[0])
    if horizon == math.inf and _genie_is_reached(problem):
        return genie, genie
    top, blind = float(problem.user_weights.max()), _blind(problem, horizon)
    scaled = replace(settings, tolerance=settings.tolerance / top)
    search = Search(
        listed_users(problem), problem.delay, horizon, scaled, (blind / top, genie / top)
    )
    solved: dict[int, Solved] = {}
    while step := search.next_step():
        family, side = step.ladder.family, step.ladder.family.side
        goal = Goal(step.precision, step.backups)
        if family.kind == Kind.LAGRANGIAN:
            from .lagrangian import lagrangian_bound

            windows = explore(family.layout)
            bound, backups = lagrangian_bound(family.users, windows, step.points, horizon, goal)
        elif horizon == math.inf:
            bound, backups = _long_run(step, goal, search.memory_slots, solved)
        else:
            # The slots after the last whole stride are served blindly.
            steps, odd = divmod(int(horizon), family.layout.timing.stride)
            least, most, backups = finite(_models(step), max(steps, 1), goal)
            bound = most if side == ABOVE else least
            if odd:
                early = bound - _blind(problem, horizon - odd) / top if steps else 0.0
                bound = blind / top + early * (horizon - odd) / horizon
        search.record(step, bound, backups)
    return search.bound[BELOW] * top, search.bound[ABOVE] * top


def _models(step: Step) -> Models:
    kind, users, layout, _, swap_cost = step.ladder.family
    beliefs = BeliefModel(users, layout, explore(layout), step.points, swap_cost)
    if kind == Kind.JOINT:
        return (beliefs,)
    return beliefs, ControllerModel(beliefs, counted=kind == Kind.DRAWING)


def _long_run(
    step: Step, goal: Goal, memory_slots: float, solved: dict[int, Solved]
) -> tuple[float, int]:
    """Return a step's bound and its backups. It starts from the values of its last grid."""
    models, ladder = _models(step), id(step.ladder)
    chain: list[BeliefModel | ControllerModel] = list(models)
    if ladder in solved:
        grids, coarse = solved.pop(ladder)
        for model, values in zip(chain, coarse, strict=True):
            model.values = models[0].refine(grids, values)
    steps = memory_slots / step.ladder.family.layout.timing.stride
    run = min(max(round(1.2 * steps**0.25), 2), 30)
    found = [long_run(model, goal, run) for model in chain][-1]
    solved[ladder] = models[0].grids.beliefs, [model.values for model in chain]
    return found.most if step.ladder.family.side == ABOVE else found.least, found.backups
