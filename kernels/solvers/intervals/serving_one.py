"""Lower bounds for a cell that serves one user, with interleaving for long delays.

The slots that lie s apart form a cell of their own, which may ignore the others. Its channel is the
s-step chain, and a delay D becomes ceil((D + 1) / s) - 1 of its slots. So a lower bound for that
cell holds for ours.
"""

import math
from dataclasses import replace

import numpy as np

from ...model.channel import make_channels
from ...model.delay import DelayLaw, parse_delay
from ...model.problem import Problem
from ...policies.policy import Rule
from ..closed_form.formulas import closed_form
from ..request import Settings
from .parts import latest_law

LONG_DELAY = 5  # slots, from which interleaving can win

_FIXED_DELAYS, _RANDOM_DELAYS = (4, 2), (2,)  # that are left in an interleaved cell
_FIRST_SHARE, _SHARE = 1 / 2, 1 / 8  # of `max_states`: for the likeliest cell, and for each other
_USUAL = 0.98  # of the feedback that comes at all


def tuned_lower(problem: Problem, horizon: float, settings: Settings) -> float:
    """Return the lower end that the tuned solvers prove, with interleaving where that helps."""
    floor = interleaved_lower(problem, horizon, settings)
    if floor and usual_delay(problem.delay) > 2 * LONG_DELAY:
        return floor
    return _direct_lower(problem, horizon, settings, floor)


def _direct_lower(problem: Problem, horizon: float, settings: Settings, floor: float) -> float:
    if problem.noisy:
        from ..noisy_bounded.bounds import bound_optimum
    else:
        from ..bounded.bounds import bound_optimum
    return bound_optimum(problem, horizon, settings, lower=floor, only_lower=True).lower


def usual_delay(law: DelayLaw) -> int:
    """Return the delay that nearly all arriving feedback keeps."""
    arrived = law.arrival(law.reach).sum(axis=0).cumsum()
    return int(np.searchsorted(arrived, arrived[-1] * _USUAL))


def interleaved_lower(problem: Problem, horizon: float, settings: Settings) -> float:
    """Return the best lower bound of a few interleaved cells, or 0 if the delay is short."""
    longest, lower = usual_delay(problem.delay), 0.0
    lasting = (np.abs(problem.channels.memory) == 1).any()
    if longest < LONG_DELAY or lasting or problem.N == 1 or horizon <= 2 * longest:
        return lower
    law = latest_law([problem.delay])
    options = [(left, True) for left in _FIXED_DELAYS]
    options += [(left, False) for left in _RANDOM_DELAYS if law.fixed is None]
    for left, fixed in options:
        budget = settings.max_states * (_SHARE if lower else _FIRST_SHARE)
        share = replace(settings, max_states=max(int(budget), 1))
        stride = math.ceil((longest + 1) / (left + 1))
        cell = _strided(problem, stride, _shortened(law, stride, longest // stride, fixed))
        if cell.delay.silent or closed_form(cell, Rule.GENIE, math.inf)[0] <= lower:
            continue
        if horizon == math.inf:
            lower = max(lower, _direct_lower(replace(cell, start=None), horizon, share, lower))
        elif problem.start is None:  # the slots after the last whole stride are served blindly
            whole = horizon // stride * stride
            blind = float(closed_form(problem, Rule.RANDOM, horizon)[0]) * (horizon - whole)
            found = _direct_lower(cell, horizon // stride, share, 0.0)
            lower = max(lower, (found * whole + blind) / horizon)
    return lower * (1 - 1e-11)


def _strided(problem: Problem, stride: int, law: DelayLaw) -> Problem:
    channels = problem.channels
    p, r = (channels.advance(state, stride).clip(0, 1) for state in (1.0, 0.0))
    return replace(problem, channels=make_channels(*channels._replace(p=p, r=r)), delay=law)


def _shortened(law: DelayLaw, stride: int, longest: int, fixed: bool) -> DelayLaw:
    """Return a law in strides. Later feedback is lost; if `fixed`, earlier feedback waits."""
    pmf = law.arrival((longest + 1) * stride)[0].reshape(-1, stride).sum(axis=1)
    arriving = float(pmf.sum())
    if arriving < 0.01:
        return parse_delay({"pmf": [1], "loss": 1})
    pmf = np.eye(longest + 1)[-1] if fixed else pmf / arriving
    return parse_delay({"pmf": pmf.tolist(), "loss": 1 - arriving if arriving < 1 - 1e-14 else 0})
