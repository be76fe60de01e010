import math
from dataclasses import replace

import downlinks
import noisy_naive
import numpy as np
import pytest
from downlinks import reference
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.arms.bounds import geometric_mean_bound, lagrangian_bound, load_bound
from arqcube.kernels.model.objective import total_weight
from arqcube.kernels.model.problem import as_problem, scaled_problem

CELLS = reference("cell_long_run")["cells"]
LAST_DIGIT = 5e-6  # of the references


@settings(max_examples=60)
@given(
    case=downlinks.cases() | noisy_naive.cases(),
    horizon=st.integers(1, 7),
    budget=st.sampled_from([3000, 30_000, 10**6]),
)
def test_the_bound_is_above_the_exact_value(case, horizon, budget):
    problem, factor = scaled_problem(case.link, case.weights)
    exact = evaluate(case.link, "optimal", horizon, weights=case.weights, method="exact").throughput
    bound = lagrangian_bound(problem, horizon, max_states=budget, tolerance=1e-3)
    assert factor * bound >= exact - 1e-13


@pytest.mark.parametrize("case", reference("cell_finite_horizon"))
def test_the_bound_lies_a_little_above_the_optimum_of_any_cell(case):
    discount, horizon = case["discount"], case["horizon"]
    problem, factor = scaled_problem(Downlink(**case["link"]), case["weights"], discount)
    total = factor * lagrangian_bound(problem, horizon) * total_weight(horizon, discount)
    assert case["value"]["optimal"] - 1e-11 <= total <= 1.08 * case["value"]["optimal"]


@pytest.mark.parametrize("case", reference("long_run"))
def test_the_bound_is_above_the_long_run_optimum(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    assert lagrangian_bound(as_problem(link), weights=case["weights"]) >= case["optimal"]


@pytest.mark.parametrize("case", reference("hard_long_run"))
def test_the_bound_meets_the_reference(case):
    problem = as_problem(Downlink(case["p"], case["r"], case["N"], case["delay"]))
    assert lagrangian_bound(problem) == pytest.approx(case["lagrangian"], abs=1e-4)


@pytest.mark.parametrize("cell", CELLS)
def test_the_bounds_of_a_cell_meet_the_reference(cell):
    problem = as_problem(Downlink(**cell["link"]))
    assert cell["lagrangian"] - 1e-4 < lagrangian_bound(problem) <= cell["lagrangian"] + LAST_DIGIT
    assert geometric_mean_bound(problem) == pytest.approx(cell["geometric_mean_bound"], rel=1e-3)
    for load in cell["arrivals"]:
        loaded = as_problem(Downlink(**cell["link"], arrival=load["arrival"]))
        assert load_bound(loaded) == pytest.approx(load["max_load_bound"], rel=1e-3)


def test_without_memory_the_bounds_are_those_of_time_sharing():
    noise, success = {"success_on": 0.9, "success_off": 0.4}, np.array([0.55, 0.7, 0.65])
    link = Downlink(
        [0.3, 0.6, 0.5], [0.3, 0.6, 0.5], delay=1, K=2, arrival=[0.1, 0.2, 0.2], **noise
    )
    problem, needed = as_problem(link), np.array([0.1, 0.2, 0.2]) / success
    assert lagrangian_bound(problem) == pytest.approx(0.7 + 0.65, abs=1e-5)
    assert geometric_mean_bound(problem) == pytest.approx(
        success.prod() ** (1 / 3) * 2 / 3, abs=1e-5
    )
    assert load_bound(problem) == pytest.approx(2 / needed.sum(), abs=1e-4)
    assert load_bound(replace(problem, K=3)) == pytest.approx(1 / needed.max(), abs=1e-4)


def test_users_without_packets_or_without_a_channel():
    def load(r, arrival):
        return load_bound(as_problem(Downlink(0.5, r, 2, arrival=arrival)))

    assert load(0.5, [0.1, 0]) == pytest.approx(5)
    assert (load(0.5, 0), load([0.5, 0], 0.1)) == (math.inf, 0)
    assert geometric_mean_bound(as_problem(Downlink(0.5, [0.5, 0]))) == 0


@pytest.mark.parametrize(("p", "r"), [(0.8, 0.1), (0.2, 0.7)])
def test_a_long_horizon_takes_the_long_runs_price_after_its_first_slots(p, r):
    link = Downlink(p, r, 3, 1, start=[0.9, 0.9, 0.1])
    problem, exact = as_problem(link), evaluate(link, "optimal", 40, method="exact").throughput
    assert exact <= lagrangian_bound(problem, 40) < lagrangian_bound(problem, 40, max_states=8_000)
    assert lagrangian_bound(problem, 10**6) == pytest.approx(lagrangian_bound(problem), abs=1e-5)


def test_an_endless_discounted_horizon_is_the_limit_of_finite_ones():
    problem = as_problem(Downlink(0.9, 0.1, 4, 1, start=[0.9, 0.9, 0.1, 0.3], K=2), discount=0.7)
    assert lagrangian_bound(problem) == pytest.approx(lagrangian_bound(problem, 60), abs=1e-4)


def test_a_price_for_each_slot_pays_on_a_short_horizon():
    link = Downlink(0.9, 0.01, 20, 1)
    exact = evaluate(link, "optimal", 10, method="exact").throughput
    assert exact <= lagrangian_bound(as_problem(link), 10) <= exact + 0.015


def test_there_is_no_bound_without_a_budget():
    assert lagrangian_bound(as_problem(Downlink(0.8, 0.2, 3, 1)), 5, max_states=1) == math.inf
