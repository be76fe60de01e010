"""Finite models whose values bound the optimum. docs/methods.md gives the argument for each.

All of them stop ages at a cap. A belief of that age is only known to lie in an interval, and every
use of it takes the best case for an upper bound, or the worst for a lower one. Beyond that, a model
may cut the delay law, keep a subset of the users, or track a few users and pool the rest.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....arms.arm import ABOVE, BELOW
from ....arrays import Floats, Ints
from ....model.channels.on_off import steady_state
from ....model.problem import Problem
from ....model.user_classes import NACK, classify_users
from ..graph.beliefs import belief_table
from ..graph.building import Graph
from ..graph.codes import FLIGHT_BITS, MAX_AGE, POOL_ABOVE, POOL_BELOW, pack
from ..graph.spec import GraphSpec, listed_users
from .iteration import Iteration

_WHOLE_LAW_AGES = 4  # shorter laws are never cut
_MOST_TRACKED = 8


class Series(NamedTuple):
    """What the models that differ in their cap alone have in common."""

    side: int
    release: int
    users: int
    ages: int


class Relaxation(NamedTuple):
    """A model, the users that it speaks of, and the side from which it bounds."""

    problem: Problem
    spec: GraphSpec
    side: int

    @property
    def series(self) -> Series:
        return Series(self.side, self.spec.release, len(self.spec.first), self.spec.ages)


def relaxations(problem: Problem, horizon: float, budget: int) -> list[Relaxation]:
    """Return the models that may fit a budget, smallest first."""
    reach = int(min(problem.delay.reach, horizon))
    cuts = range(reach if reach <= _WHOLE_LAW_AGES else 2, min(reach, FLIGHT_BITS - 1) + 1)
    models = []
    for ages in cuts:
        for model in _uncapped_models(problem, horizon, ages):
            for cap in rising_caps(model.spec):
                spec = model.spec.capped(cap)
                if spec.rough_size > 4 * budget:
                    break
                models.append(model._replace(spec=spec))
    return sorted(models, key=lambda model: model.spec.rough_size)


def rising_models(
    problem: Problem, budget: int, *, distinct: bool
) -> Iterator[tuple[Relaxation, Relaxation]]:
    """Yield ever finer long-run models of all users, in pairs: above, and below.

    A long delay law is cut where what it leaves out matters about as little as the cap does.
    """
    law, memory = problem.delay, float(np.abs(problem.p - problem.r).max())
    longest = min(law.reach, FLIGHT_BITS - 1)
    left_out = law.pending(longest).max(axis=0) * memory ** np.arange(2, longest + 2) / 4
    smallest = whole_model(
        problem, math.inf, min(longest, _WHOLE_LAW_AGES), BELOW, distinct=distinct
    )
    for cap in rising_caps(smallest.spec):
        ages = min(1 + int((left_out > memory**cap).sum()), longest, cap - 1)
        ages = max(ages, smallest.spec.ages)
        while True:
            pair = [
                whole_model(problem, math.inf, ages, side, distinct=distinct)
                for side in (ABOVE, BELOW)
            ]
            above, below = (model._replace(spec=model.spec.capped(cap)) for model in pair)
            if below.spec.rough_size <= budget or ages == smallest.spec.ages:
                break
            ages -= 1
        yield above, below


def rising_caps(spec: GraphSpec) -> Iterator[int]:
    """Yield caps that each make the graph about three times as large."""
    cap, growth = (
        spec.ages + 2,
        3 ** (1 / max(len(spec.first) - 1 - 2 * spec.pooled, 1)),
    )
    while cap < min(spec.horizon, MAX_AGE - 2):
        yield cap
        cap = max(cap + 1, round(cap * growth))
    yield int(max(min(spec.horizon, MAX_AGE - 2), spec.ages + 1))


def whole_model(
    problem: Problem, horizon: float, ages: int, side: int, *, distinct: bool = False
) -> Relaxation:
    """Return the model with all users. Its cap is still to be set."""
    user_classes = classify_users(problem, distinct=distinct)
    spec = GraphSpec(
        user_classes,
        tuple(sorted(listed_users(user_classes, horizon), reverse=True)),
        problem.delay,
        horizon,
        ages,
        deliver_at_cut=side == ABOVE and ages < min(problem.delay.reach, horizon),
        alternating=bool((problem.p < problem.r).any()),
    )
    if horizon == math.inf:
        # The long run forgets the start, and without unheard users there are fewer states.
        classes = user_classes.classes
        stale = (pack(2 * classes[origin] + NACK, MAX_AGE) for origin in user_classes.first_origins)
        spec = replace(spec, first=tuple(sorted(stale, reverse=True)))
    return Relaxation(problem, spec, side)


def _uncapped_models(problem: Problem, horizon: float, ages: int) -> Iterator[Relaxation]:
    if problem.N <= _MOST_TRACKED or (not problem.alike and problem.N <= 2 * _MOST_TRACKED):
        yield from (whole_model(problem, horizon, ages, side) for side in (ABOVE, BELOW))
    for users in range(3 if problem.alike else 2, min(problem.N, _MOST_TRACKED)):
        yield whole_model(best_users(problem, users), horizon, ages, BELOW)
    if problem.alike:
        for tracked in range(max(ages, 2), min(problem.N - 1, _MOST_TRACKED + 1)):
            yield from (_pooled(problem, horizon, ages, tracked, side) for side in (ABOVE, BELOW))


def best_users(problem: Problem, count: int) -> Problem:
    """Return the problem for the users that promise most. Any choice gives a lower bound."""
    p, r = (np.broadcast_to(x[0], problem.N) for x in (problem.p, problem.r))
    promise = (steady_state(p, r) + np.maximum(p, r)) * problem.user_weights
    users = np.lexsort((-np.array(problem.start or promise), -promise))[:count]

    def chosen(values: tuple[float, ...] | None) -> tuple[float, ...] | None:
        return None if values is None else tuple(values[user] for user in users)

    columns = users if problem.p.shape[1] > 1 else [0]
    channels = problem.channels.at((slice(None), columns))
    return Problem(channels, count, problem.delay, chosen(problem.start), chosen(problem.weights))


def _pooled(problem: Problem, horizon: float, ages: int, tracked: int, side: int) -> Relaxation:
    spec = whole_model(best_users(problem, tracked), horizon, ages, side).spec
    pool, known = len(spec.user_classes.classes), spec.first if problem.start else ()
    pool_age = _vouched_age(problem, tracked) if side == ABOVE else 0
    first = sorted([*known, *[pack(pool, pool_age)] * (tracked + 2 - len(known))], reverse=True)
    release = POOL_ABOVE if side == ABOVE else POOL_BELOW
    return Relaxation(problem, replace(spec, first=tuple(first), release=release), side)


def _vouched_age(problem: Problem, tracked: int) -> int:
    """Return an age whose range of beliefs holds the start of every user in the first pool."""
    if problem.start is None:
        return MAX_AGE
    low, high = _range_by_age(problem, 64)
    pooled = sorted(problem.start)[:-tracked]
    # For p > r a lower belief is never better, so only the top of the range must hold.
    floor = pooled[0] if problem.p.item() < problem.r.item() else 1.0
    return int(np.cumprod((high[1:] >= pooled[-1] + 1e-12) & (low[1:] <= floor - 1e-12)).sum())


def _range_by_age(problem: Problem, span: int) -> tuple[Floats, Floats]:
    """Return the least and the greatest belief of any user that was last seen at each age."""
    either = belief_table(problem, classify_users(problem), span)[0, :2]
    return either.min(axis=0), either.max(axis=0)


class Tables(NamedTuple):
    """Each belief as the middle of its interval, and how far the model's side moves it."""

    beliefs: Floats
    margins: Floats
    origins: Ints  # of each entry


def interval_tables(model: Relaxation) -> Tables:
    problem, spec, side = model
    user_classes, span = spec.user_classes, spec.span
    known = belief_table(problem, user_classes, span)[0]
    # An age at the cap stands for all later ones of the same parity, which lie towards the limit.
    steady = user_classes.by_origin(steady_state(problem.p, problem.r))[0, :, None]
    lasting = np.abs(user_classes.by_origin(problem.p - problem.r))[0, :, None] == 1
    one_end, other_end = (
        np.stack([known, known]),
        np.stack([known, np.where(lasting, known, steady)]),
    )
    if spec.pooled:
        ends = np.array(_pool_range(model))[:, None, None, :].repeat(2, axis=1)
        one_end, other_end = np.hstack([one_end, ends[0]]), np.hstack([other_end, ends[1]])
    origins = np.indices(one_end.shape)[1].ravel()
    middle, margin = (one_end + other_end) / 2, side * np.abs(one_end - other_end) / 2
    return Tables(middle.ravel(), margin.ravel(), origins)


def model_iteration(model: Relaxation, graph: Graph) -> Iteration:
    beliefs, margins, origins = interval_tables(model)
    weights = model.spec.user_classes.by_origin(model.problem.user_weights)
    weights = np.append(weights, 1.0)  # the pool
    return Iteration(graph, weights[origins] * (beliefs + margins), beliefs, margins)


def _pool_range(model: Relaxation) -> tuple[Floats, Floats]:
    problem, spec, side = model
    if side == ABOVE:
        low, high = _range_by_age(problem, spec.span)
        return low * spec.alternating, high
    # The pool is served in turn, so a user rests while all the others are served.
    rest = problem.N - (len(spec.first) - 2)
    low, high = _range_by_age(problem, rest + 1)
    ages = np.minimum(np.arange(spec.span), rest) if problem.start else [rest] * spec.span
    return low[ages], high[ages]
