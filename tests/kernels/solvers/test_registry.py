"""A solver takes only what it declares."""

import math
from dataclasses import replace

import pytest

from arqcube.kernels import Downlink, InputError, Policy, evaluate
from arqcube.kernels.model.problem import Problem, as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.policies.policy import Rule
from arqcube.kernels.solvers.registry import SOLVERS
from arqcube.kernels.solvers.solver import ask

LINK = Downlink(0.9, 0.1, 3, 1)


@pytest.mark.parametrize("horizon", [4, math.inf])
def test_every_solver_declines_a_feature_that_it_never_heard_of(horizon, monkeypatch):
    monkeypatch.setattr(Problem, "features", frozenset({"jamming"}))
    for policy in POLICIES.values():
        assert not any(x.takes(ask(as_problem(LINK), policy, horizon)) for x in SOLVERS)
    with pytest.raises(InputError, match="none supports jamming"):
        evaluate(LINK, "greedy", horizon)


@pytest.mark.parametrize("policy", [Policy("new", 17), replace(POLICIES["greedy"], factor=9)])
def test_every_solver_declines_a_new_rule(policy):
    assert not any(x.takes(ask(as_problem(LINK), policy, 4)) for x in SOLVERS)
    with pytest.raises(InputError, match=r"none supports the (rule 17|factor 9)"):
        evaluate(LINK, policy, 4)


def test_a_known_rule_under_a_new_name_is_not_taken_for_greedy():
    assert evaluate(LINK, Policy("turns", Rule.ROUND_ROBIN), 6) == evaluate(LINK, "round_robin", 6)


def test_the_old_keyword_of_hazard_works():
    law = Downlink(0.9, 0.1, 2, {"uniform": [0, 3]}).delay
    assert law.hazard(2, hurry=True).tolist() == [[0.25, 1.0]]
