"""The long run of users that are served whenever their window has room.

With K = N no policy has a choice. Under a fixed delay d a packet holds its place for d + 1 slots
whatever the channel does, so a user earns its mean chance of success times min(1, window / (d +
1)).
"""

import math
from collections.abc import Sequence

import numpy as np

from ...arms.holds import most_sends
from ...model.features import Feature
from ...model.problem import Problem
from ...policies.policy import Policy
from ..exact_results import UserMeans, exact_estimate
from ..request import Method, Settings
from ..solver import Cost, Estimate, Question, Solver, cell_by_cell

_CELL_SECONDS = 3e-4

_SUPPORTS = frozenset(
    {
        *(Feature.LONG_RUN, Feature.WINDOW, Feature.TIMEOUT, Feature.NOISE, Feature.CHAINS),
        *(Feature.SEVERAL_SERVED, Feature.OWN_DELAYS),
        *(Feature.RANKING, Feature.GENIE, Feature.RANDOM, Feature.ROUND_ROBIN),
    }
)


def _accepts(question: Question) -> bool:
    return Feature.WINDOW in question.cell


def _fits(problem: Problem, settings: Settings) -> bool:
    is_punctual = problem.K == problem.N and all(x.fixed is not None for x in problem.delays)
    return is_punctual and problem.start is None and not settings.per_user


def _cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    fits = np.full((problem.points, 1), _fits(problem, settings))
    return Cost(fits, fits[:, 0] * _CELL_SECONDS)


def _estimate(
    problem: Problem, policy: Policy, horizon: float, settings: Settings
) -> Estimate | None:
    if not _fits(problem, settings):
        return None
    sends = np.array([most_sends(user) for user in problem.users()])
    successes = sends * [chain.steady @ chain.success[:, 0] for chain in problem.user_chains()]
    unknown = np.full(problem.N, math.nan)
    means = UserMeans(sends, successes, sends, successes, age=unknown, peaks=unknown)
    return exact_estimate(problem, means.throughput(problem), means)


SOLVER = Solver(
    "paced",
    1,
    Method.EXACT,
    2,
    _SUPPORTS,
    _cost,
    cell_by_cell(_estimate),
    closed_form=True,
    rare=True,
    accepts=_accepts,
)
