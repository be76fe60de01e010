"""Which of the lower bounds for long delays are tried, and with how many of the users.

A bound for some of the users holds for all. Among identical users the interleaved cells are
therefore solved for a ladder of counts, by work that does not depend on N, so that one more user
adds to the bounds that are compared. A count between two rungs is tried too, and counts only where
it gains clearly. Counts that are far behind are passed over.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ....model.channels.on_off import make_channels
from ....model.problem import Problem
from ....policies.policy import Rule
from ...closed_form.formulas import blind_throughput, closed_form
from ...request import Settings
from ...solver import Estimate
from .interleaving import (
    LONG_DELAY,
    MOST,
    Choice,
    choice_of,
    choices,
    interleaved_cell,
    outruns_controllers,
    usual_delay,
    with_copies,
)
from .scouts import scouting_throughput
from .staying import staying_throughput

Bounder = Callable[..., Estimate]  # a tuned solver's `bound_optimum`

# Shares of `max_states`: for each stride, again for the best, and for that at each count of users.
_TRIAL_SHARE, _BEST_SHARE, _COUNT_SHARE = 1 / 20, 1 / 3, 1 / 6
_FEW, _MANY = (8, 6, 5, 4, 3), (12, 16, 24, 32, 48, 64, 96, 128)  # users
_TRIAL_USERS = 6
# Shares of the distance to the genie: a gain that is worth more work, and the most that more work
# is taken to gain over a trial. In the cells measured it gained under a tenth.
_WORTHWHILE, _MOST_GAIN = 1 / 30, 1 / 3
# Up to these delays, a clean cell's own controller beats an interleaved one.
_OWN_FIXED, _OWN_RANDOM = 8, 6
_MOST_CLASSES = 3  # the two rules are tried on this many of the largest classes
_STAYING_DELAY, _SCOUTING_DELAY = 127, 35  # a longer delay is interleaved down to these
_DIGITS = 1e8  # a rule's throughput is rounded down to eight decimals, to cover rounding


def rises_with_users(problem: Problem, horizon: float) -> bool:
    """Whether `long_delay_lower` is made to rise with N. A solver then tries no other lower end."""
    alike = problem.alike and not problem.noisy and _applies(problem, horizon)
    return alike and outruns_controllers(problem.delay)


def _applies(problem: Problem, horizon: float) -> bool:
    longest, lasting = usual_delay(problem.delay), (np.abs(problem.channels.memory) == 1).any()
    if longest < LONG_DELAY or lasting or problem.N == 1 or horizon <= 2 * longest:
        return False
    return horizon == math.inf or problem.start is None


def long_delay_lower(problem: Problem, horizon: float, settings: Settings, bound: Bounder) -> float:
    """Return the best lower bound of one point, or 0 if the delay is short or none is needed."""
    if not _applies(problem, horizon):
        return 0.0
    news = closed_form(problem, Rule.GENIE, horizon) - blind_throughput(problem, horizon)
    if news[0] <= settings.tolerance:
        return 0.0
    if rises_with_users(problem, horizon):
        return _by_counts(replace(problem, start=None), horizon, settings, bound)
    best = _by_rules(problem, horizon)
    own = _OWN_RANDOM if problem.delay.fixed is None else _OWN_FIXED
    if problem.noisy or usual_delay(problem.delay) > own:
        strides = choices(problem.delay)
        tried, choice = max(
            (_interleaved(problem, x, horizon, settings, bound, _TRIAL_SHARE), x) for x in strides
        )
        best = max(
            best, tried, _interleaved(problem, choice, horizon, settings, bound, _BEST_SHARE)
        )
    return best


def _by_counts(problem: Problem, horizon: float, settings: Settings, bound: Bounder) -> float:
    def earned(users: int, choice: Choice, share: float = _COUNT_SHARE) -> float:
        return _interleaved(replace(problem, N=users), choice, horizon, settings, bound, share)

    @functools.cache
    def by_rules(users: int) -> float:
        return _by_rules(replace(problem, N=users), horizon)

    def genie(users: int) -> float:
        return float(closed_form(replace(problem, N=users), Rule.GENIE, horizon)[0])

    if problem.N == 2:
        return 0.0  # greedy earns what the genie does
    trial, choice = max(
        ((earned(_TRIAL_USERS, x, _TRIAL_SHARE), x) for x in choices(problem.delay)),
        key=lambda pair: pair[0],
    )

    def gains_clearly(users: int, found: float, before: float) -> bool:
        room = max(genie(users) - found, 0)
        return found - before >= max(_WORTHWHILE * room, settings.tolerance)

    best, last, is_rising = by_rules(problem.N), 0.0, True
    for users in (_FEW[0], *_MANY):
        if users > problem.N or not is_rising:
            break
        found = earned(users, choice)
        is_rising = gains_clearly(users, found, last) and found >= by_rules(users)
        best, last = max(best, found), found
    for users in _FEW[1:]:
        hope = min(genie(users), trial + _MOST_GAIN * (genie(_TRIAL_USERS) - trial))
        if users <= problem.N and hope > best:
            best = max(best, earned(users, choice))
    if is_rising and _TRIAL_USERS < problem.N < _MANY[-1] and problem.N not in (*_FEW, *_MANY):
        found = earned(problem.N, choice)
        best = found if gains_clearly(problem.N, found, best) else best
    return best


def _by_rules(problem: Problem, horizon: float) -> float:
    """Return the best long run of a simple rule within one of the largest classes of users."""
    if problem.noisy or horizon < math.inf:
        return 0.0
    classes = sorted(problem.classes(by_start=False), key=lambda x: -len(x.members))
    found = (
        user.weight * _by_rules_alone(Problem(make_channels([[user.p]], user.r), n, user.delay))
        for user, members in classes[:_MOST_CLASSES]
        if (n := len(members)) > 1
    )
    return max(found, default=0.0)


def _by_rules_alone(problem: Problem) -> float:
    best, rules = 0.0, {staying_throughput: _STAYING_DELAY, scouting_throughput: _SCOUTING_DELAY}
    for longest in {usual_delay(problem.delay), usual_delay(problem.delay, MOST)}:
        for rule, left in rules.items():
            choice = choice_of(longest, left, fixed=False)
            cell = interleaved_cell(problem, choice)
            channel, arrival = cell.channels.at((0, 0)), cell.delay.arrival(choice.left + 1)[0]
            if 1e-6 < channel.r < channel.p < 1 - 1e-6 and arrival.any():
                best = max(best, rule(channel, cell.N, arrival))
    return max(math.floor(best * _DIGITS) - 1, 0) / _DIGITS


def _interleaved(
    problem: Problem,
    choice: Choice,
    horizon: float,
    settings: Settings,
    bound: Bounder,
    share: float,
) -> float:
    budget = replace(settings, max_states=max(int(settings.max_states * share), 1))
    if (cell := interleaved_cell(problem, choice)).delay.silent:
        return 0.0
    if horizon == math.inf:
        found = bound(replace(cell, start=None), horizon, budget, only_lower=True)
        return with_copies(problem, choice, found.lower) * (1 - 1e-11)
    # The slots after the last whole stride are served at random.
    whole = horizon // choice.stride * choice.stride
    blind = float(closed_form(problem, Rule.RANDOM, horizon)[0]) * (horizon - whole)
    found = bound(cell, horizon // choice.stride, budget, only_lower=True)
    return (found.lower * whole + blind) / horizon * (1 - 1e-11)
