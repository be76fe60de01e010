import math
from functools import cache

import naive
import numpy as np
import pytest
from downlinks import cases, reference
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.problem import as_problem, scaled_problem
from arqcube.kernels.solvers.bounded.lagrangian.bound import lagrangian_bound
from arqcube.kernels.solvers.bounded.lagrangian.one_user import choose_layout, one_user_models
from arqcube.kernels.solvers.bounded.lagrangian.sweeps import clear_slots


def alone(case, user, prices):
    """One user's best total from its whole history. To rest is to serve a channel that is OFF."""
    start = case.start and [case.start[user], 0]
    world = naive.World([case.p[user], 0], [case.r[user], 0], case.delay, start)
    weight = case.weights[user] if case.weights else 1

    @cache
    def total(served, heard):
        if (slot := len(served)) == len(prices):
            return 0
        now = weight * float(world.belief(0, slot, heard)) - prices[slot], 0
        return max(
            now[action] + sum(x * total(after, known) for x, known in futures)
            for action in (0, 1)
            for after in [(*served, action)]
            for futures in [world.outcomes(after, heard, False)]
        )

    return total((), frozenset())


def modelled(problem, layout, prices):
    model = one_user_models(problem, layout)
    states = model.rewards.shape[1]
    shares, scratch = np.empty((len(prices), states), np.float32), np.empty((2, states))
    return clear_slots(model, prices, 0 * model.rewards, 1.0, shares, 0 * prices, scratch)


@settings(max_examples=40)
@given(case=cases(users=(1, 2)), prices=st.lists(st.floats(-0.1, 1), min_size=2, max_size=5))
def test_the_one_user_models_agree_with_whole_histories(case, prices):
    problem, prices = as_problem(case.link, case.weights and tuple(case.weights)), np.array(prices)
    expected = sum(alone(case, user, prices) for user in range(problem.N))
    whole = choose_layout(problem, len(prices), 1e-30, 10**7)
    assert modelled(problem, whole, prices) == pytest.approx(expected, abs=1e-12)
    for ages in (1, 2):
        small = whole._replace(ages=ages, youngest=1, cap=ages + 2)
        assert modelled(problem, small, prices) >= expected - 1e-12


@settings(max_examples=60)
@given(case=cases(), horizon=st.integers(1, 9), budget=st.sampled_from([3000, 30_000, 10**6]))
def test_the_bound_is_above_the_exact_value(case, horizon, budget):
    problem, factor = scaled_problem(case.link, case.weights)
    exact = evaluate(case.link, "optimal", horizon, weights=case.weights, method="exact").throughput
    assert factor * lagrangian_bound(problem, horizon, budget, 1e-3) >= exact - 1e-13


@pytest.mark.parametrize("case", reference("long_run"))
def test_the_bound_is_above_the_long_run_optimum(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    bound = lagrangian_bound(scaled_problem(link, case["weights"])[0], math.inf)
    assert bound >= case["optimal"]


@pytest.mark.parametrize("case", reference("hard_long_run"))
def test_the_bound_meets_the_reference(case):
    problem = as_problem(Downlink(case["p"], case["r"], case["N"], case["delay"]))
    assert lagrangian_bound(problem, math.inf) == pytest.approx(case["lagrangian"], abs=1e-4)


@pytest.mark.parametrize(("p", "r"), [(0.8, 0.1), (0.2, 0.7)])
def test_a_long_horizon_takes_the_long_runs_price_after_its_first_slots(p, r):
    link = Downlink(p, r, 3, 1, start=[0.9, 0.9, 0.1])
    problem, exact = as_problem(link), evaluate(link, "optimal", 40, method="exact").throughput
    assert exact <= lagrangian_bound(problem, 40) < lagrangian_bound(problem, 40, 30_000)
    long_run = lagrangian_bound(problem, math.inf)
    assert lagrangian_bound(problem, 10**6) == pytest.approx(long_run, abs=1e-5)


def test_a_price_for_each_slot_pays_on_a_short_horizon():
    link = Downlink(0.9, 0.01, 20, 1)
    exact = evaluate(link, "optimal", 10, method="exact").throughput
    assert exact <= lagrangian_bound(as_problem(link), 10) <= exact + 0.015


def test_there_is_no_bound_for_noisy_channels_or_without_a_budget():
    assert lagrangian_bound(as_problem(Downlink(0.8, 0.2, 3, 1, success_on=0.9)), 5) == math.inf
    assert lagrangian_bound(as_problem(Downlink(0.8, 0.2, 3, 1)), 5, max_states=1) == math.inf
