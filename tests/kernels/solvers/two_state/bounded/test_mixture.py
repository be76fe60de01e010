import math

import naive
import pytest
from downlinks import cases, reference
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.problem import scaled_problem
from arqcube.kernels.solvers.two_state.bounded.iteration import Goal
from arqcube.kernels.solvers.two_state.bounded.mixture import (
    mixing_rule,
    mixture_iteration,
    mixture_spec,
    shared_mixture,
)


def mixed_bound(link, weights, horizon, ages, depth):
    problem, factor = scaled_problem(link, weights)
    spec = mixture_spec(problem, horizon, min(ages, link.delay.reach))
    mixture = shared_mixture(spec, mixing_rule(spec, depth), 100_000)
    if mixture is None:
        return math.inf
    goal = Goal(1e-9 if horizon == math.inf else 0, 10**8)
    return factor * mixture_iteration(problem, mixture).solve(horizon, goal)[1]


@settings(max_examples=60)
@given(case=cases(), horizon=st.integers(4, 9), ages=st.integers(1, 3), depth=st.integers(1, 2))
def test_a_mixture_is_above_the_exact_value(case, horizon, ages, depth):
    exact = evaluate(case.link, "optimal", horizon, weights=case.weights, method="exact").throughput
    assert mixed_bound(case.link, case.weights, horizon, ages, depth) >= exact - 1e-13


@settings(max_examples=25)
@given(case=cases(users=(1, 2)))
def test_a_mixture_agrees_with_whole_histories_until_it_mixes(case):
    bound = mixed_bound(case.link, case.weights, 4, 4, 3)
    assert 4 * bound == pytest.approx(naive.value(case.world, "optimal", 4), abs=1e-11)


@pytest.mark.parametrize(("p", "r"), [(0.9, 0.2), (0.1, 0.8), (1, 0), (0, 1)])
def test_mixing_changes_nothing_where_there_is_no_choice(p, r):
    link = Downlink(p, r, 1, {"pmf": [0.5, 0.5], "loss": 0.7}, start=0.9)
    expected = evaluate(link, "round_robin", 30).throughput
    assert mixed_bound(link, None, 30, 2, 1) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("case", reference("long_run"))
def test_deeper_mixtures_fall_to_the_long_run_optimum(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    coarse, fine = (mixed_bound(link, case["weights"], math.inf, 3, depth) for depth in (1, 5))
    assert case["optimal"] - case["error"] <= fine <= min(coarse + 1e-8, case["optimal"] + 3e-4)
