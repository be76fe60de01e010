"""The interval of a cell that no tuned solver takes. docs/methods.md has the proofs.

From above: the genie, the Lagrangian bound, and for a few users the product of their arms.
From below: the best schedule that ignores feedback, a split into cells that serve one user each,
and the product of the arms.
"""

import math
from dataclasses import replace

import numpy as np

from ...arms.arm import ABOVE, BELOW
from ...arms.bounds import lagrangian_bound
from ...model.problem import Problem
from ...notices import working
from ...policies.policy import Rule
from ..closed_form.formulas import blind_throughput, closed_form
from ..joint.brackets import MOST_USERS, joint_bounds
from ..request import Settings
from ..solver import Estimate
from ..two_state.bounded import bounds as clean
from ..two_state.long_delays.interleaving import outruns_controllers
from ..two_state.long_delays.lower import long_delay_lower
from ..two_state.noisy_bounded import bounds as noisy
from .parts import best_users, splits

_ROUNDING = 1e-12
_JOINT_SHARE = 1 / 6  # of `max_states`, for each side
_FEW = 5  # users, beyond which the product of arms is coarser than the Lagrangian bound


def bound_optimum(problem: Problem, horizon: float, settings: Settings) -> Estimate:
    """Bracket the best throughput of one point."""
    top = float(np.sort(problem.user_weights)[-problem.K :].sum())
    wanted, budget = 2 * settings.tolerance, settings.max_states
    with working("narrowing the optimum's interval"):
        lower = float(blind_throughput(problem, horizon)[0])
        upper = float(np.fmin(closed_form(problem, Rule.GENIE, horizon)[0], top))
        if problem.K == problem.N:
            upper = lower
        if upper - lower > wanted:
            most, tolerance = budget // 2, settings.tolerance
            upper = min(
                upper, lagrangian_bound(problem, horizon, max_states=most, tolerance=tolerance)
            )
        for side in (BELOW, ABOVE) if _FEW + (problem.K > 1) >= problem.N else ():
            bounds = joint_bounds(problem, horizon, side, settings.tolerance, budget * _JOINT_SHARE)
            while upper - lower > wanted and (bound := next(bounds, None)) is not None:
                lower, upper = (
                    (lower, min(upper, bound)) if side == ABOVE else (max(lower, bound), upper)
                )
        if upper - lower > wanted:
            lower = max(lower, _split_lower(problem, horizon, settings, lower))
    lower, upper = sorted((lower, upper))
    lower, upper = max(lower - _ROUNDING * top, 0.0), min(upper + _ROUNDING * top, top)
    return Estimate((lower + upper) / 2, lower, upper)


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
    lower = float(blind_throughput(part, horizon)[0])
    if part.N == 1:
        return lower
    if part.discount == 1:
        tuned = (noisy if part.noisy else clean).bound_optimum
        floor = long_delay_lower(part, horizon, settings, tuned)
        if floor and outruns_controllers(part.delay):
            return max(lower, floor)
        return float(tuned(part, horizon, settings, lower=max(lower, floor), only_lower=True).lower)
    for users in range(min(part.N, MOST_USERS), 1, -2):
        few, budget = best_users(part, users), settings.max_states / 4
        lower = max([lower, *joint_bounds(few, horizon, BELOW, settings.tolerance, budget)])
    return lower
