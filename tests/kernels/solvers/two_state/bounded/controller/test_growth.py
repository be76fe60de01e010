import math
from dataclasses import replace

import pytest
from downlinks import cases, reference
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.problem import scaled_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.two_state.bounded.controller.advice import index_advice, mixture_advice
from arqcube.kernels.solvers.two_state.bounded.controller.growth import grow_controller
from arqcube.kernels.solvers.two_state.bounded.controller.rounding import knowledge
from arqcube.kernels.solvers.two_state.bounded.iteration import Goal
from arqcube.kernels.solvers.two_state.bounded.mixture import (
    mixing_rule,
    mixture_iteration,
    mixture_spec,
    shared_mixture,
)


def controlled(link, weights, horizon, size, loss, ages=4, depth=None):
    problem, factor = scaled_problem(link, weights)
    ages, goal = min(ages, link.delay.reach), Goal(1e-9 if horizon == math.inf else 0, 10**8)
    known = knowledge(problem, horizon, ages, loss)
    advice = index_advice(problem, known)
    if depth:
        spec = mixture_spec(problem, horizon, ages)
        if mixture := shared_mixture(spec, mixing_rule(spec, depth), 100_000):
            solved = mixture_iteration(problem, mixture)
            solved.solve(horizon, goal)
            advice = mixture_advice(advice, mixture, solved)
    return factor * grow_controller(known, advice, horizon, size, loss).solve(horizon, goal)[0]


@settings(max_examples=40)
@given(
    case=cases(),
    horizon=st.integers(2, 9),
    size=st.sampled_from([1, 10, 100, 3000]),
    loss=st.sampled_from([0.1, 1e-4]),
    ages=st.integers(1, 4),
    depth=st.sampled_from([None, 1]),
)
def test_a_controller_is_below_the_exact_value(case, horizon, size, loss, ages, depth):
    exact = evaluate(case.link, "optimal", horizon, weights=case.weights, method="exact").throughput
    assert controlled(case.link, case.weights, horizon, size, loss, ages, depth) <= exact + 1e-13


@pytest.mark.parametrize(
    ("p", "r", "delay"),
    [(0.8, 0.1, 2), (0.9, 0.3, [0.5, 0.5]), (0.2, 0.7, 1), (0.7, 0.1, {"per_slot": [0, 1]})],
)
@pytest.mark.parametrize("start", [None, [0.93, 0.52, 0.04]])
def test_a_large_controller_earns_what_its_policy_does(p, r, delay, start):
    link = Downlink(p, r, 3, delay, start=start)
    exact = evaluate(
        link, replace(POLICIES["whittle_delay"], tempered=False), 8, method="exact"
    ).throughput
    assert controlled(link, None, 8, 20_000, 1e-7) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize("case", reference("long_run"))
def test_a_controller_that_follows_a_mixture_is_just_below_the_optimum(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    bound = controlled(link, case["weights"], math.inf, 10_000, 1e-5, depth=4)
    assert case["optimal"] - 3e-4 <= bound <= case["optimal"] + case["error"]
