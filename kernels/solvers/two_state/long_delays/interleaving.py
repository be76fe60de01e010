"""Lower bounds for long delays, from cells with short ones.

The slots that lie s apart form a cell of their own, which may ignore the others. Its channel is the
s-step chain, and a delay D becomes floor(D / s) of its slots. So whatever that cell can earn, ours
can too. Where rounding the delay up leaves slack, a few slots in a row can copy the choice of the
last of them. They hear its feedback in time, and earn more than it does, since that is fresher.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....model.channels.on_off import make_channels
from ....model.delay import DelayLaw, parse_delay
from ....model.limits import MAX_DELAY
from ....model.problem import Problem
from ....policies.policy import Rule
from ...closed_form.formulas import closed_form

LONG_DELAY = 5  # slots, from which interleaving can win

# The delays that an interleaved cell may be left with.
_FIXED_DELAYS, _RANDOM_DELAYS = (2, 4, 5, 8, 10), (2, 4, 6)
MOST = 0.7  # a stride may wait for just this share of the feedback, and so be shorter
_USUAL = 0.98  # a law's usual delay is kept by this share of the feedback that comes at all
_RARE = 1e-4  # the latest feedback, up to this share, is taken to be lost
_SILENCE = {"pmf": [1], "loss": 1}


def usual_delay(law: DelayLaw, share: float = _USUAL) -> int:
    """Return the delay that a share of the arriving feedback keeps.

    >>> usual_delay(parse_delay(16)), usual_delay(parse_delay({"geometric": 0.5}))
    (16, 5)
    """
    arrived = law.arrival(law.reach).sum(axis=0).cumsum()
    return int(np.searchsorted(arrived, arrived[-1] * share))


def outruns_controllers(law: DelayLaw) -> bool:
    """Whether a cell's own controller would cost seconds, and fall far short of interleaving."""
    return usual_delay(law) > 10 and usual_delay(law, 0.5) > 6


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


class Choice(NamedTuple):
    """Feedback that is over `left` steps late is lost. If `fixed`, earlier feedback waits."""

    stride: int
    left: int
    fixed: bool


def choice_of(longest: int, left: int, *, fixed: bool) -> Choice:
    """Return the shortest stride that turns the delay `longest` into at most `left`."""
    stride = math.ceil((longest + 1) / (left + 1))
    return Choice(stride, longest // stride, fixed)


def choices(law: DelayLaw) -> list[Choice]:
    """A shorter stride loses less, and leaves a delay that is harder to bound."""
    longest, most = usual_delay(law), usual_delay(law, MOST)
    lefts = _FIXED_DELAYS if law.fixed is not None else _FIXED_DELAYS[1:2]
    found = [choice_of(longest, left, fixed=True) for left in lefts]
    if law.fixed is None:
        found += [choice_of(longest, left, fixed=False) for left in _RANDOM_DELAYS]
        found.append(choice_of(most, 3, fixed=False))
    return [x for x in dict.fromkeys(found) if x.stride > 1]


def _arrival(law: DelayLaw, choice: Choice) -> Floats:
    """Return the chance of each delay that is kept, by step and by slot within it."""
    kept = latest_law([law]).arrival((choice.left + 1) * choice.stride)[0]
    return np.reshape(kept, (-1, choice.stride))


def interleaved_cell(problem: Problem, choice: Choice) -> Problem:
    arrival, channels = _arrival(problem.delay, choice).sum(axis=1), problem.channels
    law = _law_of(np.append(0 * arrival[1:], arrival.sum()) if choice.fixed else arrival)
    p, r = (channels.advance(state, choice.stride).clip(0, 1) for state in (1.0, 0.0))
    return replace(problem, channels=make_channels(*channels._replace(p=p, r=r)), delay=law)


def with_copies(problem: Problem, choice: Choice, earned: float) -> float:
    """Return the long-run throughput if slots copy a later slot that earns this much.

    A belief's excess over the steady state is 1 / memory times as large one slot earlier.
    """
    memory, stride = float(problem.channels.memory.flat[0]), choice.stride
    if not (problem.alike and choice.fixed) or memory <= 0.5:
        return earned
    latest = np.flatnonzero(_arrival(problem.delay, choice))[-1]
    earlier = np.arange(stride) % (stride - latest % stride)
    blind = float(closed_form(replace(problem, start=None), Rule.RANDOM, math.inf)[0])
    gain = float(np.mean(memory ** -earlier.astype(float)))
    return earned + max(earned - blind - 1e-12, 0) * (min(gain, 2) - 1)
