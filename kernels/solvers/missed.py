"""Proven lower bounds on the share of packets that miss their deadline, in the long run.

No scheduler saves a packet whose channel would fail in every slot that it has, or in every attempt
that it is allowed. And none delivers more than the cell, or a class alone, can carry.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arms.bounds import lagrangian_bound, load_bound
from ..arms.holds import most_sends
from ..arrays import Floats
from ..model.channels.chain import MarkovChannel
from ..model.objective import THROUGHPUT
from ..model.problem import Problem
from ..model.users.traffic import Queue

_MAX_STATES, _TOLERANCE = 400_000, 1e-3
_MOST_CLASSES = 16  # that are each bounded alone, since that takes milliseconds


class MissedBounds(NamedTuple):
    """Of the packets that have a deadline. NaN stands for no such packets."""

    overall: float
    by_class: Floats  # along `Problem.reported_classes`
    worst_class: float  # some class misses at least this share


def missed_bounds(problem: Problem) -> MissedBounds:
    """Return the bounds of one point with arrivals."""
    if problem.queues is None:
        raise ValueError("a deadline needs arrivals")
    problem = replace(problem, weights=None, cost=0.0, discount=1.0, objective=THROUGHPUT)
    queues, chains = problem.queues or (), problem.user_chains()
    offered = np.array([0.0 if x.deadline is None else x.arrival for x in queues])
    places, count = problem.reported_classes()
    if not offered.any():
        return MissedBounds(math.nan, np.full(count, math.nan), math.nan)
    doomed = np.zeros(problem.N)
    for _, members in problem.classes():
        doomed[list(members)] = _doomed(chains[members[0]], queues[members[0]])
    class_offered = np.bincount(places, offered, count)
    by_class = np.bincount(places, offered * doomed, count) / np.where(
        class_offered, class_offered, np.nan
    )
    crowded = 0.0
    if _may_be_overloaded(problem, offered):
        for place in np.flatnonzero(class_offered) if count <= _MOST_CLASSES else ():
            by_class[place] = max(by_class[place], _excess(problem, offered * (places == place)))
        crowded = _excess(problem, offered) if count > 1 else 0.0
    overall = max(float(np.nansum(by_class * class_offered) / offered.sum()), crowded)
    worst = max(float(np.nanmax(by_class)), overall)
    if count > 1 and _may_be_overloaded(problem, offered) and _classes_are_uniform(problem):
        due = tuple(
            x._replace(arrival=rate) for x, rate in zip(queues, offered.tolist(), strict=True)
        )
        carried = load_bound(
            replace(problem, queues=due), max_states=_MAX_STATES, tolerance=_TOLERANCE
        )
        worst = max(worst, 1 - carried)
    return MissedBounds(overall, by_class, worst)


def _doomed(chain: MarkovChannel, queue: Queue) -> float:
    """On a clean channel this is (1 - p_s)(1 - r)^(D - 1), for a packet that has D slots."""
    if queue.deadline is None:
        return 0.0
    slots, fails = queue.deadline - queue.transit, 1 - chain.success.max(axis=1)
    if slots <= 0:
        return 1.0
    failing = np.linalg.matrix_power(fails[:, None] * chain.transitions, slots)
    every_attempt = float(fails.min()) ** queue.attempts if queue.attempts else 0.0
    return min(max(float((chain.steady @ failing).sum()), every_attempt), 1.0)


def _may_be_overloaded(problem: Problem, offered: Floats) -> bool:
    """Whether a station that ignores feedback would fall behind. If not, no bound can show more."""
    chains = problem.user_chains()
    blind = {x: float((x.steady @ x.success * x.rates).max()) for x in set(chains)}
    pairs = zip(problem.users(), offered.tolist(), chains, strict=True)
    room = [(rate / max(blind[chain], 1e-300), most_sends(user)) for user, rate, chain in pairs]
    return any(needed > most for needed, most in room) or sum(x for x, _ in room) > problem.K


def _classes_are_uniform(problem: Problem) -> bool:
    """Whether each class's users are equal, so that they might as well all miss the same share."""
    pairs = zip(problem.reported_classes()[0].tolist(), problem.users(), strict=True)
    found = set(pairs)
    return len(found) == len({place for place, _ in found})


def _excess(problem: Problem, offered: Floats) -> float:
    """Return the share of some users' packets that is beyond what they could get alone."""
    weights = 1.0 * (offered > 0)
    most = lagrangian_bound(
        problem, math.inf, weights, max_states=_MAX_STATES, tolerance=_TOLERANCE
    )
    return max(1 - most / float(offered.sum()), 0.0)
