"""The long run of the greedy policies on channels that are all frozen or periodic.

One bit tells such a channel's state for ever. Greedy keeps trying unheard users in every slot for
which it knows of no user that is ON, so in the end it earns what the genie does. A simulation is
slow here, since each whole run is a single draw of the start.
"""

import math
from collections.abc import Sequence

import numpy as np

from ....arrays import Mask
from ....model.features import Feature
from ....model.problem import Problem
from ....policies.policy import Policy, Rule
from ...closed_form.formulas import closed_form
from ...request import Method, Settings
from ...solver import Answers, Cost, Question, Solver, exact_answers

_CELL_SECONDS = 3e-5

_SUPPORTS = frozenset({Feature.LONG_RUN, Feature.RANKING})


def _accepts(question: Question) -> bool:
    return question.policy.serves_highest_belief


def _fits(problem: Problem, settings: Settings) -> Mask:
    """Unequal weights can stop the search early, and so can slots whose feedback is always lost."""
    searches = np.ptp(problem.user_weights) == 0 and all(x.loss < 1 for x in problem.delay.phases)
    lasting = (np.abs(problem.p - problem.r) == 1).all(axis=1)
    return np.asarray(lasting & (searches and not settings.per_user))


def _cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    fits = _fits(problem, settings)
    return Cost(fits[:, None], np.where(fits, _CELL_SECONDS, 0.0))


def _run(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> Answers:
    fits, throughput = _fits(problem, settings), np.full((problem.points, 1), np.nan)
    throughput[fits, 0] = closed_form(problem.at(fits), Rule.GENIE, math.inf)
    return exact_answers(problem, throughput)


SOLVER = Solver(
    "lasting",
    1,
    Method.EXACT,
    1,
    _SUPPORTS,
    _cost,
    _run,
    closed_form=True,
    rare=True,
    accepts=_accepts,
)
