"""Which graph solves a finite horizon exactly.

Recycling: with identical channels, p > r and a steady start, a NACKed user is no better than an
unheard one. While N >= horizon an unheard user is always at hand, so a NACKed user with nothing in
flight may as well count as unheard, which merges many states.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ....arrays import Ints
from ....model.problem import Problem
from ....model.user_classes import classify_users
from ....policies.policy import Policy, queue_sign
from ..graph.codes import ANYONE, BEST_RANKED, KEEP, QUEUE_HEAD, RECYCLE
from ..graph.spec import GraphSpec, listed_users

# A sweep visits each node once a slot; this share of `max_states` keeps that within seconds.
_VISITS_A_STATE = 256


def node_budget(max_states: int, horizon: int) -> int:
    return min(max_states, max_states * _VISITS_A_STATE // horizon)


def sharing(
    problem: Problem, policy: Policy, horizons: Sequence[int]
) -> Iterator[tuple[Ints, list[int]]]:
    """Split points and horizons into sets that one spec serves. Horizons come sorted."""
    sign = _sign(problem, policy)
    short = [horizon for horizon in horizons if _may_recycle(problem, horizon)]
    long = [horizon for horizon in horizons if not _may_recycle(problem, horizon)]
    if policy.optimises:
        parts = [(sign == 1, short), (sign != 1, short), (np.ones(problem.points, bool), long)]
    else:
        parts = [(sign == 1, short), (sign == 1, long)]
        parts += [(sign == other, short + long) for other in (-1, 0)]
    for chosen, some in parts:
        if chosen.any() and some:
            yield np.flatnonzero(chosen), sorted(set(some))


def _sign(problem: Problem, policy: Policy) -> Ints:
    if policy.optimises:
        return np.where(problem.p[:, 0] >= problem.r[:, 0], 1, -1)
    return queue_sign(problem, policy)


def _may_recycle(problem: Problem, horizon: int) -> bool:
    return problem.alike and problem.start is None and horizon <= problem.N


def exact_spec(
    problem: Problem, policy: Policy, horizon: int, *, recycle: bool = True
) -> GraphSpec:
    """Return the spec for one of the sets of `sharing`."""
    sign = int(_sign(problem, policy)[0])
    serve = ANYONE if policy.optimises else QUEUE_HEAD if sign else BEST_RANKED
    user_classes = classify_users(problem)
    first = listed_users(user_classes, horizon if recycle else problem.N)
    if serve == ANYONE:
        first = tuple(sorted(first, reverse=True))
    elif serve == QUEUE_HEAD:
        first = tuple(sorted(first)[: horizon if sign == 1 else None])
    # Feedback that comes in the last slot or later changes nothing, but a score may count it.
    ages = min(problem.delay.reach, max(horizon - 1, 1))
    counted = policy.needs_in_flight and not policy.optimises
    if counted:
        endless = any(law.geometric for law in problem.delay.phases)
        ages = horizon if endless else ages
    else:
        ages = 1 + int(np.flatnonzero(problem.delay.arrival(ages).any(axis=0)).max(initial=0))
    return GraphSpec(
        user_classes,
        first,
        problem.delay,
        horizon,
        ages,
        counted=counted,
        serve=serve,
        release=RECYCLE if recycle and sign == 1 and _may_recycle(problem, horizon) else KEEP,
        spread=policy.spread,
        alternating=serve == QUEUE_HEAD and sign == -1,
    )
