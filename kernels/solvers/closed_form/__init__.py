"""Policies whose throughput has a formula, and any policy for a single user."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.features import ANY_HORIZON, Feature
from ...model.problem import Problem
from ...policies.policy import Policy, Rule
from ..request import Method, Settings
from ..solver import Answers, Cost, Question, Solver, exact_answers
from .formulas import closed_form

_CELL_SECONDS, _GENERAL_CELL_SECONDS = 1e-7, 3e-5
_RULES = (Rule.GENIE, Rule.RANDOM, Rule.ROUND_ROBIN)

_SUPPORTS = ANY_HORIZON | {
    Feature.NOISE,
    Feature.OPTIMAL,
    Feature.RANKING,
    Feature.GENIE,
    Feature.RANDOM,
    Feature.ROUND_ROBIN,
}


def _accepts(question: Question) -> bool:
    alone = question.N == 1 and question.horizon != math.inf
    return question.policy.rule in _RULES or alone


def _cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    plain = problem.alike and problem.start is None
    seconds = len(horizons) * (_CELL_SECONDS if plain else _GENERAL_CELL_SECONDS)
    return Cost(np.ones((problem.points, len(horizons)), bool), np.full(problem.points, seconds))


def _run(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> Answers:
    rule = policy.rule if policy.rule in _RULES else Rule.RANDOM  # one user leaves no choice
    columns = [closed_form(problem, rule, horizon) for horizon in horizons]
    return exact_answers(problem, np.column_stack(columns))


SOLVER = Solver(
    "closed_form", 1, Method.EXACT, 0, _SUPPORTS, _cost, _run, closed_form=True, accepts=_accepts
)
