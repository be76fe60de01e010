"""Lower bounds for long delays, from cells with short ones.

The slots that lie s apart form a cell of their own, which may ignore the others. Its channel is the
s-step chain, and a delay D becomes floor(D / s) of its slots. So whatever that cell can earn, ours
can too. Where rounding the delay up leaves slack, a few slots in a row can copy the choice of the
last of them. They hear its feedback in time, and earn more than it does, since that is fresher.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Floats
from ..model.channel import make_channels
from ..model.delay import DelayLaw, parse_delay
from ..model.limits import MAX_DELAY
from ..model.problem import Problem
from ..policies.policy import Rule
from .closed_form.formulas import closed_form
from .request import Settings
from .solver import Estimate

LONG_DELAY = 5  # slots, from which interleaving can win

_FIXED_DELAYS, _RANDOM_DELAYS = (4, 2), (2,)  # that are left in an interleaved cell
_FIRST_SHARE, _SHARE = 1 / 2, 1 / 16  # of `max_states`: for the likeliest cell, and for each other
_USUAL = 0.98  # of the feedback that comes at all
_RARE = 1e-4  # later feedback is taken to be lost
_SILENCE = {"pmf": [1], "loss": 1}

Bounder = Callable[..., Estimate]  # a tuned solver's `bound_optimum`


def usual_delay(law: DelayLaw) -> int:
    """Return the delay that nearly all arriving feedback keeps.

    >>> usual_delay(parse_delay(16)), usual_delay(parse_delay({"geometric": 0.5}))
    (16, 5)
    """
    arrived = law.arrival(law.reach).sum(axis=0).cumsum()
    return int(np.searchsorted(arrived, arrived[-1] * _USUAL))


def latest_law(laws: Sequence[DelayLaw]) -> DelayLaw:
    """Return a law without phases under which feedback comes no sooner than under any of these."""
    reach = max(law.reach for law in laws)
    arrived = np.min([law.arrival(reach).cumsum(axis=1).min(axis=0) for law in laws], axis=0)
    ages = min(int(np.searchsorted(arrived, arrived[-1] * (1 - _RARE))), MAX_DELAY) + 1
    return _law_of(np.diff(arrived[:ages], prepend=0).clip(0))


def _law_of(arrival: Floats) -> DelayLaw:
    """Return the law with these chances of arriving. The rest is lost."""
    if (arriving := float(arrival.sum())) < 0.01:
        return parse_delay(_SILENCE)
    loss = 1 - arriving if arriving < 1 - 1e-14 else 0.0
    return parse_delay({"pmf": (arrival / arriving).tolist(), "loss": loss})


def interleaved_cell(problem: Problem, left: int, *, fixed: bool) -> tuple[Problem, int]:
    """Return the cell whose delays are at most `left`, and its stride.

    Later feedback is lost. If `fixed`, earlier feedback waits.
    """
    longest, channels = usual_delay(problem.delay), problem.channels
    stride = math.ceil((longest + 1) / (left + 1))
    arrival = latest_law([problem.delay]).arrival((longest // stride + 1) * stride)[0]
    arrival = arrival.reshape(-1, stride).sum(axis=1)
    law = _law_of(np.append(0 * arrival[1:], arrival.sum()) if fixed else arrival)
    p, r = (channels.advance(state, stride).clip(0, 1) for state in (1.0, 0.0))
    return replace(problem, channels=make_channels(*channels._replace(p=p, r=r)), delay=law), stride


def _with_copies(problem: Problem, stride: int, earned: float) -> float:
    """Return the long-run throughput if slots copy a later slot that earns this much.

    A belief's excess over the steady state is 1 / memory times as large one slot earlier.
    """
    memory = float(problem.channels.memory.flat[0])
    if not problem.alike or memory <= 0.5:
        return earned
    used = latest_law([problem.delay]).arrival((usual_delay(problem.delay) // stride + 1) * stride)
    earlier = np.arange(stride) % (stride - np.flatnonzero(used[0])[-1] % stride)
    blind = float(closed_form(replace(problem, start=None), Rule.RANDOM, math.inf)[0])
    gain = float(np.mean(memory ** -earlier.astype(float)))
    return earned + max(earned - blind - 1e-12, 0) * (min(gain, 2) - 1)


def interleaved_lower(
    problem: Problem, horizon: float, settings: Settings, bound: Bounder
) -> float:
    """Return the best lower bound of a few interleaved cells, or 0 if the delay is short."""
    longest, lower = usual_delay(problem.delay), 0.0
    lasting = (np.abs(problem.channels.memory) == 1).any()
    if longest < LONG_DELAY or lasting or problem.N == 1 or horizon <= 2 * longest:
        return lower
    options = [(left, True) for left in _FIXED_DELAYS]
    options += [(left, False) for left in _RANDOM_DELAYS if problem.delay.fixed is None]
    for left, fixed in options:
        budget = settings.max_states * (_SHARE if lower else _FIRST_SHARE)
        share = replace(settings, max_states=max(int(budget), 1))
        cell, stride = interleaved_cell(problem, left, fixed=fixed)
        if cell.delay.silent or closed_form(cell, Rule.GENIE, math.inf)[0] <= lower:
            continue
        if horizon == math.inf:
            found = bound(replace(cell, start=None), horizon, share, only_lower=True)
            lower = max(lower, _with_copies(problem, stride, found.lower) if fixed else found.lower)
        elif problem.start is None:  # the slots after the last whole stride are served at random
            whole = horizon // stride * stride
            blind = float(closed_form(problem, Rule.RANDOM, horizon)[0]) * (horizon - whole)
            found = bound(cell, horizon // stride, share, only_lower=True)
            lower = max(lower, (found.lower * whole + blind) / horizon)
    return lower * (1 - 1e-11)
