"""Policies whose throughput has a formula, and any policy for a single user."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...model.features import ANY_HORIZON, Feature
from ...model.problem import Problem
from ...policies.policy import Policy, Rule
from ..exact_results import MEASURED, exact_measures, exact_shares
from ..request import Method, Settings
from ..solver import Answers, Cost, Estimate, Question, Solver, blank_answers, exact_answers, fill
from .blind import user_means, user_rates
from .formulas import closed_form, is_plain
from .genie import genie_sends, genie_terms

_CELL_SECONDS, _GENERAL_CELL_SECONDS = 1e-7, 3e-5
_SUM_SECONDS, _TERM_SECONDS = 5e-4, 3e-9
_RULES = (Rule.GENIE, Rule.RANDOM, Rule.ROUND_ROBIN)

_SUPPORTS = ANY_HORIZON | {
    *(Feature.NOISE, Feature.SEVERAL_SERVED, Feature.OWN_DELAYS, Feature.DISCOUNT),
    *(Feature.CHAINS, Feature.RATES, Feature.REPORTS, Feature.COST, Feature.AGE),
    *(Feature.OPTIMAL, Feature.RANKING, Feature.GENIE, Feature.RANDOM, Feature.ROUND_ROBIN),
}


def _accepts(question: Question) -> bool:
    if question.policy.rule == Rule.GENIE:
        return Feature.AGE not in question.cell
    has_no_choice = question.N == 1 and not question.cell & {Feature.COST, Feature.RATES}
    finite_total = question.horizon != math.inf or Feature.DISCOUNT in question.cell
    return question.policy.rule in _RULES or (has_no_choice and finite_total)


def _reports_can_overtake(problem: Problem, policy: Policy) -> bool:
    """A genie also hears the reports, and under a random delay those may come first."""
    has_both = policy.rule == Rule.GENIE and problem.report_periods is not None
    return has_both and any(law.fixed is None for law in set(problem.delays))


def _cost(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings, certain: bool
) -> Cost:
    fits = np.full((problem.points, len(horizons)), not _reports_can_overtake(problem, policy))
    seconds = len(horizons) * (_CELL_SECONDS if is_plain(problem) else _GENERAL_CELL_SECONDS)
    if policy.rule == Rule.GENIE and not is_plain(problem):
        terms, affordable = np.array([genie_terms(problem, 0, x) for x in horizons]).T
        fits &= affordable > 0
        seconds = float((_SUM_SECONDS + _TERM_SECONDS * terms * affordable).sum())
    elif problem.features & MEASURED:
        seconds = (
            len(horizons) * _SUM_SECONDS * (problem.N if Feature.AGE in problem.features else 1)
        )
    return Cost(fits, np.full(problem.points, seconds))


def _run(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> Answers:
    if _reports_can_overtake(problem, policy):
        return blank_answers(problem.points, len(horizons), 0)
    rule = policy.rule if policy.rule in _RULES else Rule.RANDOM  # one user leaves no choice
    columns = [closed_form(problem, rule, horizon) for horizon in horizons]
    answers = exact_answers(problem, np.column_stack(columns))
    if rule == Rule.GENIE and problem.cost:
        return answers._replace(measures=_genie_measures(problem, horizons, answers.throughput))
    if rule == Rule.GENIE and (problem.K < problem.N or Feature.RATES in problem.features):
        return answers
    rule = Rule.RANDOM if rule == Rule.GENIE else rule
    has_classes = not problem.alike and problem.reported_classes()[1] > 1
    measures = _blind_measures(problem, rule, horizons) if problem.features & MEASURED else {}
    if not (settings.per_user or has_classes):
        return answers._replace(measures=measures)
    rates = np.stack([user_rates(problem, rule, horizon) for horizon in horizons], axis=1)
    rates = rates.clip(0, math.inf if Feature.RATES in problem.features else 1)
    answers = answers._replace(
        measures=measures | (exact_shares(problem, rates) if has_classes else {})
    )
    if not settings.per_user:
        return answers
    return answers._replace(user_throughput=rates, user_error=np.zeros(rates.shape[:2]))


def _blind_measures(problem: Problem, rule: Rule, horizons: Sequence[float]) -> dict[str, Floats]:
    found = blank_answers(problem.points, len(horizons), 0)
    for point, column in np.ndindex(problem.points, len(horizons)):
        cell = problem.at([point])
        measures = exact_measures(cell, user_means(cell, rule, horizons[column]))
        fill(found, (point, column), Estimate(0.0, 0.0, 0.0, measures=measures))
    return dict(found.measures)


def _genie_measures(problem: Problem, horizons: Sequence[float], net: Floats) -> dict[str, Floats]:
    """Where every packet that gets through is worth the same, the throughput tells their number."""
    sends = np.column_stack([genie_sends(problem, horizon) for horizon in horizons])
    measures = {"sends": sends}
    if np.ptp(problem.user_weights) == 0 and Feature.RATES not in problem.features:
        successes = (net + problem.cost * sends) / problem.user_weights[0]
        measures["sends_per_delivery"] = sends / np.where(successes > 0, successes, np.nan)
    return measures | {f"{name}_error": 0 * values for name, values in measures.items()}


SOLVER = Solver(
    "closed_form", 1, Method.EXACT, 0, _SUPPORTS, _cost, _run, closed_form=True, accepts=_accepts
)
