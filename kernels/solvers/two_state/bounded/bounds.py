"""A proven interval for the optimum, over a finite horizon or in the long run.

The interval starts from closed forms: the genie above, and below the best single user, or the genie
of two identical users, whom greedy equals. Ever larger models from `offers.py` then narrow it,
until it meets the tolerance or the budget is spent.
"""

import math
from dataclasses import replace

import numpy as np

from ....arms.arm import ABOVE, BELOW
from ....arms.iteration import Goal
from ....model.channels.on_off import make_channels
from ....model.problem import Problem
from ....notices import working
from ....policies.policy import Rule
from ...closed_form.formulas import closed_form
from ...request import Settings
from ...solver import Estimate
from ..graph.building import Graph
from ..long_delays.interleaving import outruns_controllers
from ..long_delays.lower import rises_with_users
from .cases import ROUNDING, Cases, blind_throughput, genie_is_reached, mean_interval
from .iteration import Iteration
from .offers import WORK_SHARE, Capped, Controllers, Mixtures, Prices, Search
from .relaxations import Relaxation, best_users, model_iteration

# The share of `max_states` that may be spent without shrinking the interval to `_PROGRESS` of it.
# Every method gets one try even so.
_PATIENCE_SHARE, _PROGRESS = 0.25, 0.8


def bound_optimum(
    problem: Problem,
    horizon: float,
    settings: Settings,
    *,
    lower: float = 0.0,
    only_lower: bool = False,
) -> Estimate:
    """Bracket the best throughput of one point.

    The search starts from `lower`, which must be proven. With `only_lower` it leaves the upper end
    alone.
    """

    def bracket(case: Problem, floor: float) -> tuple[float, float]:
        return _bracket(case, horizon, settings, floor, only_lower)

    with working("narrowing the optimum's interval"):
        return mean_interval(problem, _frozen_cases(problem, horizon), bracket, lower)


def _frozen_cases(problem: Problem, horizon: float) -> Cases:
    """Return problems without frozen channels whose mean has the same long run.

    Channels with |p - r| < 1 forget their start. A frozen one is learnt once and for all, so only
    the heaviest that is ON matters, and it acts as a channel with p = r = 1.
    """
    frozen = np.flatnonzero(problem.p[0] - problem.r[0] == 1)
    if horizon < math.inf or genie_is_reached(problem, horizon):
        return [(1.0, problem)]
    cases, none_on = [], 1.0
    start = problem.start if (problem.r - problem.p == 1).any() else None
    for user in [*sorted(frozen, key=lambda user: -problem.user_weights[user]), None]:
        p, r = problem.p.copy(), problem.r.copy()
        p[0, frozen] = r[0, frozen] = frozen == user
        on = 1.0 if user is None or problem.start is None else problem.start[user]
        if none_on * on:
            cases.append(
                (none_on * on, replace(problem, channels=make_channels(p, r), start=start))
            )
        none_on *= 1 - on
    return cases


def _closed_bracket(problem: Problem, horizon: float) -> tuple[float, float]:
    upper = float(closed_form(problem, Rule.GENIE, horizon)[0])
    if problem.N == 1 or problem.delay.silent or genie_is_reached(problem, horizon):
        return upper, upper
    if problem.alike:
        return float(closed_form(best_users(problem, 2), Rule.GENIE, horizon)[0]), upper
    return blind_throughput(problem, horizon), upper


def _bracket(
    problem: Problem, horizon: float, settings: Settings, floor: float, only_lower: bool
) -> tuple[float, float]:
    """Narrow the interval by the model that promises most for its size, again and again."""
    top, (lower, upper) = float(problem.user_weights.max()), _closed_bracket(problem, horizon)
    interleaved = floor > lower and outruns_controllers(problem.delay)
    lower = max(lower, floor)
    wanted = 2 * max(settings.tolerance - 2 * ROUNDING * top, ROUNDING * top)
    if upper - lower <= wanted:
        return lower, upper
    from_below = only_lower or not rises_with_users(problem, horizon)
    sides = {BELOW: from_below, ABOVE: not only_lower}
    search = Search(problem, horizon, settings, wanted, {BELOW: lower, ABOVE: upper}, sides)
    mixtures = Mixtures(search)
    controllers, capped = Controllers(search, mixtures), Capped(search, mixtures)
    from_above = [] if only_lower else [Prices(search).offer, mixtures.offer]
    methods = [*from_above, *[controllers.offer] * (from_below and not interleaved), capped.offer]
    milestone, patience, tried = search.width, settings.max_states * _PATIENCE_SHARE, set()
    while search.width > wanted and search.work < settings.max_states * WORK_SHARE:
        offers = [
            (offer.size / offer.gain, place, offer)
            for place, next_offer in enumerate(methods)
            if (offer := next_offer()) and (offer.size <= patience or place not in tried)
        ]
        if not offers:
            break
        _, place, best = min(offers)
        patience -= best.take()
        tried.add(place)
        if search.width < _PROGRESS * milestone:
            milestone, patience = search.width, settings.max_states * _PATIENCE_SHARE
    return search.bound[BELOW], search.bound[ABOVE]


def converge(model: Relaxation, graph: Graph, goal: Goal) -> tuple[Iteration, tuple[float, float]]:
    """Solve a model. Returns its values, and the least and the most that its throughput can be."""
    iteration = model_iteration(model, graph)
    return iteration, iteration.solve(model.spec.horizon, goal)
