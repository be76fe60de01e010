"""Exact values on noisy channels at finite horizons, over everything that a station can hear."""

from collections.abc import Sequence

from ....model.features import Feature
from ....model.problem import Problem
from ....policies.policy import Policy
from ...request import Method, Settings
from ...solver import Answers, Question, Solver, exact_answers
from .cost import noisy_exact_cost

_SUPPORTS = frozenset({Feature.FINITE_HORIZON, Feature.NOISE, Feature.OPTIMAL, Feature.RANKING})


def _accepts(question: Question) -> bool:
    return question.noisy and not question.policy.uses_table(noisy=True)


def _run(
    problem: Problem, policy: Policy, horizons: Sequence[float], settings: Settings
) -> Answers:
    from .values import exact_values

    slots = [int(horizon) for horizon in horizons]
    return exact_answers(problem, exact_values(problem, policy, slots, settings.max_states) / slots)


SOLVER = Solver(
    "noisy_exact",
    2,
    Method.EXACT,
    10,
    _SUPPORTS,
    noisy_exact_cost,
    _run,
    accepts=_accepts,
    narrow_changes=((2, "whittle_delay"),),
)
