"""The interval of a cell that no tuned solver takes. docs/methods.md has the proofs.

From above: the genie, the Lagrangian bound, and for a few users the product of their arms.
From below: the best schedule that ignores feedback, a split into cells that serve one user each,
the product of the arms, lanes of one packet at a time, and the reports alone.
"""

import functools
import math
from collections import Counter
from dataclasses import replace

import numpy as np

from ...arms.arm import ABOVE, BELOW
from ...arms.bounds import lagrangian_bound
from ...model.features import Feature
from ...model.problem import Problem
from ...notices import working
from ...policies.catalog import POLICIES
from ...policies.policy import Rule
from ..closed_form.formulas import blind_throughput, closed_form
from ..closed_form.genie import genie_throughput
from ..joint import BEYOND_THE_PAPER
from ..joint.brackets import MOST_USERS, joint_bounds
from ..request import Settings
from ..solver import Estimate
from ..two_state.bounded import SOLVER as BOUNDED
from ..two_state.bounded import bounds as clean
from ..two_state.long_delays.interleaving import outruns_controllers
from ..two_state.long_delays.lower import long_delay_lower
from ..two_state.noisy_bounded import SOLVER as NOISY_BOUNDED
from ..two_state.noisy_bounded import bounds as noisy
from .lanes import lane_bound
from .parts import best_users, splits
from .reports import report_bound

_MORE_CHOICES = frozenset({Feature.COST, Feature.WINDOW, Feature.RATES})  # than whom to serve
_ROUNDING = 1e-12
_JOINT_SHARE = 1 / 6  # of `max_states`, for each side
_TRIAL_SHARE, _HOPE = 1 / 64, 0.02  # of `max_states`, and of a bound that more of it may take off
_FEW = 5  # users, beyond which the product of arms is coarser than the Lagrangian bound


def bound_optimum(problem: Problem, horizon: float, settings: Settings) -> Estimate:
    """Bracket the best throughput of one point, whose windows can all fill."""
    if not problem.features & BEYOND_THE_PAPER:
        tuned = NOISY_BOUNDED if problem.noisy else BOUNDED
        found = tuned.run(problem, POLICIES["optimal"], [horizon], settings)
        return Estimate(found.throughput.item(), found.lower.item(), found.upper.item())
    if problem.cost and _always_pays(problem):
        free, paid = (
            bound_optimum(replace(problem, cost=0.0), horizon, settings),
            problem.K * problem.cost,
        )
        return Estimate(free.throughput - paid, max(free.lower - paid, 0.0), free.upper - paid)
    top = problem.value_range[1]
    with working("narrowing the optimum's interval"):
        lower, upper = sorted(_narrowed(problem, horizon, settings))
    lower, upper = max(lower - _ROUNDING * top, 0.0), min(upper + _ROUNDING * top, top)
    return Estimate((lower + upper) / 2, lower, upper)


def _always_pays(problem: Problem) -> bool:
    """Whether K packets are worth their cost whatever is known. No slot then stays idle.

    A station that follows the best policy without the cost loses just the cost. And any other can
    fill its idle slots with those packets, and ignore their feedback.
    """
    if problem.windows or problem.chains:
        return False
    least = np.minimum(np.minimum(problem.p, problem.r)[0], problem.start or 1.0)
    worth = problem.user_weights * problem.channels.at(0).success(least)
    return bool(np.sort(worth)[-problem.K] >= problem.cost)


def _narrowed(problem: Problem, horizon: float, settings: Settings) -> tuple[float, float]:
    wanted, budget = 2 * settings.tolerance, settings.max_states
    has_choices = problem.K < problem.N or problem.features & _MORE_CHOICES
    lower = 0.0 if problem.windows else float(blind_throughput(problem, horizon)[0])
    if not has_choices:
        return lower, lower
    upper = float(np.fmin(_genie_bound(problem, horizon), problem.value_range[1]))
    if upper - lower > wanted and problem.report_periods:
        lower = max(lower, report_bound(problem, horizon, budget))
    if upper - lower > wanted:
        upper = min(upper, _priced_bound(problem, horizon, settings, upper))
    for side in _sides_of_product(problem):
        bounds = joint_bounds(problem, horizon, side, settings.tolerance, budget * _JOINT_SHARE)
        while upper - lower > wanted and (bound := next(bounds, None)) is not None:
            lower, upper = (
                (lower, min(upper, bound)) if side == ABOVE else (max(lower, bound), upper)
            )
    if upper - lower > wanted and problem.features & (_MORE_CHOICES | {Feature.CHAINS}):
        lower = max(lower, lane_bound(problem, horizon, budget))
    if upper - lower > wanted and not problem.chains:
        lower = max(lower, _split_lower(problem, horizon, settings, lower))
    return lower, upper


def _priced_bound(problem: Problem, horizon: float, settings: Settings, known: float) -> float:
    """An arm that is told a chain's states often does no better than the genie, so try it small."""
    bound = functools.partial(lagrangian_bound, problem, horizon, tolerance=settings.tolerance)
    rough = (
        bound(max_states=int(settings.max_states * _TRIAL_SHARE)) if problem.chains else math.inf
    )
    if problem.chains and rough > known * (1 + _HOPE):
        return rough
    return min(rough, bound(max_states=settings.max_states // 2))


def _genie_bound(problem: Problem, horizon: float) -> float:
    """The genie that has no window. Where a slot's reports may come first, it hears with those."""
    if not problem.report_periods:
        return float(closed_form(problem, Rule.GENIE, horizon)[0])
    most_at_once: dict[int, int] = {}  # by the reports' period
    turns = (
        (period, user % period) for user, period in enumerate(problem.report_periods) if period
    )
    for (period, _), users in Counter(turns).items():
        most_at_once[period] = max(most_at_once.get(period, 0), users)
    return float(genie_throughput(problem, horizon, problem.K + sum(most_at_once.values()))[0])


def _sides_of_product(problem: Problem) -> tuple[int, ...]:
    """Its arms have two states and hear no reports."""
    if problem.chains or _FEW + (problem.K > 1) < problem.N:
        return ()
    return (BELOW,) if problem.report_periods else (BELOW, ABOVE)


def _split_lower(problem: Problem, horizon: float, settings: Settings, known: float) -> float:
    """Return the best sum over the parts of a split. No part can beat its own genie."""
    candidates = splits(problem, horizon)
    for hope, parts in candidates:
        if hope > known + settings.tolerance:
            budget = max(settings.max_states // (2 * len(parts) * len(candidates)), 1)
            share = replace(settings, max_states=budget, tolerance=settings.tolerance / problem.K)
            known = max(known, math.fsum(n * _part_lower(x, horizon, share) for x, n in parts))
    return known


def _part_lower(part: Problem, horizon: float, settings: Settings) -> float:
    lower = 0.0 if part.windows else float(blind_throughput(part, horizon)[0])
    if part.N == 1 and not part.features & _MORE_CHOICES:
        return lower
    if part.discount == 1 and not part.windows:
        lower = _tuned_lower(part, horizon, settings, lower)
        if not part.cost:
            return lower
    most = _FEW if part.features & _MORE_CHOICES else MOST_USERS
    for users in range(min(part.N, most), min(part.N - 1, 1), -2):
        few, budget = best_users(part, users), settings.max_states / 4
        lower = max([lower, *joint_bounds(few, horizon, BELOW, settings.tolerance, budget)])
    return lower


def _tuned_lower(part: Problem, horizon: float, settings: Settings, known: float) -> float:
    """Return the lower end of a station that sends in every slot, and pays for it."""
    free, tuned = replace(part, cost=0.0), (noisy if part.noisy else clean).bound_optimum
    if part.cost and (
        part.N == 1 or closed_form(free, Rule.GENIE, horizon)[0] - part.cost <= known
    ):
        return known
    floor = long_delay_lower(free, horizon, settings, tuned)
    if not (floor and outruns_controllers(part.delay)):
        lower = max(floor, known if not part.cost else 0.0)
        floor = tuned(free, horizon, settings, lower=lower, only_lower=True).lower
    return max(known, float(floor) - part.cost)
