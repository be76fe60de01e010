"""Policies whose throughput has a formula, and any policy for a single user."""

import math
from collections.abc import Sequence

import numpy as np

from ...model.features import ANY_HORIZON, Feature
from ...model.problem import Problem
from ...policies.policy import Policy, Rule
from ..request import Method, Settings
from ..solver import Answers, Cost, Question, Solver, exact_answers
from .cell_genie import MOST_TERMS, genie_terms
from .formulas import closed_form, is_plain, needs_cell_genie, user_rates

_CELL_SECONDS, _GENERAL_CELL_SECONDS = 1e-7, 3e-5
_SUM_SECONDS, _TERM_SECONDS = 5e-4, 3e-9
_RULES = (Rule.GENIE, Rule.RANDOM, Rule.ROUND_ROBIN)

_SUPPORTS = ANY_HORIZON | {
    Feature.NOISE,
    Feature.SEVERAL_SERVED,
    Feature.OWN_DELAYS,
    Feature.DISCOUNT,
    Feature.OPTIMAL,
    Feature.RANKING,
    Feature.GENIE,
    Feature.RANDOM,
    Feature.ROUND_ROBIN,
}


def _accepts(question: Question) -> bool:
    finite_total = question.horizon != math.inf or Feature.DISCOUNT in question.cell
    return question.policy.rule in _RULES or (question.N == 1 and finite_total)


def _cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    fits = np.ones((problem.points, len(horizons)), bool)
    seconds = len(horizons) * (_CELL_SECONDS if is_plain(problem) else _GENERAL_CELL_SECONDS)
    if policy.rule == Rule.GENIE and needs_cell_genie(problem):
        terms = np.array([genie_terms(problem, 0, horizon) for horizon in horizons])
        fits &= terms <= MOST_TERMS
        seconds = float((_SUM_SECONDS + _TERM_SECONDS * terms * fits[0]).sum())
    return Cost(fits, np.full(problem.points, seconds))


def _run(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> Answers:
    rule = policy.rule if policy.rule in _RULES else Rule.RANDOM  # one user leaves no choice
    columns = [closed_form(problem, rule, horizon) for horizon in horizons]
    answers = exact_answers(problem, np.column_stack(columns))
    if not settings.per_user or (rule == Rule.GENIE and problem.K < problem.N):
        return answers
    rule = Rule.RANDOM if rule == Rule.GENIE else rule
    rates = np.stack([user_rates(problem, rule, horizon) for horizon in horizons], axis=1)
    return answers._replace(user_throughput=rates.clip(0, 1), user_error=np.zeros(rates.shape[:2]))


SOLVER = Solver(
    "closed_form", 1, Method.EXACT, 0, _SUPPORTS, _cost, _run, closed_form=True, accepts=_accepts
)
