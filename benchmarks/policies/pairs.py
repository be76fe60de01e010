"""Runs of a fixed length on common random numbers, and the ratio of two policies' results."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.simulation.simulator import Simulator
from arqcube.kernels.simulation.tally import EARNED, Span, blank_tally

RUNS, _STUDENT = 10, 2.262
_USER_SLOTS = 500_000  # that are counted at an effort of 1


class Aim(NamedTuple):
    """`sums` gives a row for each run from a tally and the classes' weights,
    and `value` turns a mean row into the result.
    """

    sums: Callable
    value: Callable
    more_is_better: bool
    warm_up: int = 2000


def _columns(*names):
    return lambda tally, _: np.column_stack([tally.classes[x].sum(axis=1) for x in names])


def _weighted_ages(tally, weights):
    return (tally.classes["age"] @ weights)[:, None] / tally.span.counted


THROUGHPUT = Aim(lambda x, _: x.runs[:, :1] / x.span.counted, lambda x: x[0], True)
FAIRNESS = Aim(
    lambda x, _: x.users[:, :, EARNED] / x.span.counted,
    lambda rates: np.exp(np.log(rates + 1e-12).mean()),
    True,
    warm_up=30_000,
)
# By Little's law, so that packets that never leave count too
LATENCY = Aim(_columns("area", "offered"), lambda x: x[0] / x[1], False, warm_up=5000)
MISSED = Aim(_columns("in_time", "judged"), lambda x: 1 - x[0] / (x[1] + 0.1), False)
AGE = Aim(_weighted_ages, lambda x: x[0], False)


def measured(problem, policy, aim, effort=1.0, seed=0):
    """Return a policy's result, and then its results with each run left out."""
    source = Simulator(problem, get_policy(policy), common=True)
    counted = max(int(effort * _USER_SLOTS / RUNS / problem.N), 1000)
    span = Span(max(aim.warm_up, counted // 10), counted, follow=4000 * (aim is MISSED))
    classes, count = problem.reported_classes()
    tally = blank_tally(source, span, RUNS, users=problem.N * (aim is FAIRNESS), classes=count)
    source.run(np.uint64(seed), tally)
    weights = np.bincount(classes, problem.user_weights) / np.bincount(classes)
    sums = aim.sums(tally, weights / problem.user_weights.sum())
    means = [sums.mean(axis=0), *((sums.sum(axis=0) - sums) / (RUNS - 1))]
    return np.array([aim.value(x) for x in means])


class Duel(NamedTuple):
    """`loss` is by what share a policy is worse than its best rival. It is negative for a gain."""

    value: float
    loss: float
    error: float  # the loss's 95% half-width, by the jackknife
    rival: str


def loss_of(ours, theirs, aim):
    losses = 1 - ours / theirs if aim.more_is_better else ours / theirs - 1
    return losses[0], _STUDENT * losses[1:].std() * np.sqrt(RUNS - 1)


def duel(problem, policy, rivals, aim, effort=1.0, seed=0):
    ours = measured(problem, policy, aim, effort, seed)
    losses = {x: loss_of(ours, measured(problem, x, aim, effort, seed), aim) for x in rivals}
    best = max(losses, key=losses.get)
    return Duel(ours[0], *losses[best], best)
