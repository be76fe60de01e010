import math

import pytest
from downlinks import UNIFORM, cases, reference
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.arms.arm import ABOVE
from arqcube.kernels.arms.iteration import Goal
from arqcube.kernels.model.problem import scaled_problem
from arqcube.kernels.solvers.two_state.bounded.bounds import converge
from arqcube.kernels.solvers.two_state.bounded.mixture import kept_mixtures
from arqcube.kernels.solvers.two_state.bounded.relaxations import relaxations
from arqcube.kernels.solvers.two_state.graph.building import _kept, shared_graph

pytestmark = pytest.mark.filterwarnings("ignore::arqcube.kernels.ToleranceWarning")


@pytest.mark.parametrize("case", reference("long_run"))
@pytest.mark.parametrize("tolerance", [1e-2, 1e-6])
def test_the_long_run_interval_holds_the_reference(case, tolerance):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    result = evaluate(link, "optimal", math.inf, weights=case["weights"], tolerance=tolerance)
    assert result.lower - case["error"] <= case["optimal"] <= result.upper + case["error"]
    assert (result.upper - result.lower) / 2 <= tolerance
    assert (result.method, result.throughput) == ("bounded", (result.lower + result.upper) / 2)


def model_bounds(link, weights, horizon, budget):
    """Yield the bound of every model, so that a tighter one cannot hide a wrong one."""
    problem, factor = scaled_problem(link, weights)
    for model in relaxations(problem, horizon, budget):
        if graph := shared_graph(model.spec, budget):
            least, most = converge(model, graph, Goal(1e-6, 10**6))[1]
            yield model, factor * (most if model.side == ABOVE else least)


def assert_models_bound(case, horizon):
    exact = evaluate(case.link, "optimal", horizon, weights=case.weights, method="exact").throughput
    for model, bound in model_bounds(case.link, case.weights, horizon, 3000):
        assert model.side * (bound - exact) >= -1e-12, model
    for budget in (1, 20_000):
        options = {"method": "bounded", "max_states": budget, "weights": case.weights}
        result = evaluate(case.link, "optimal", horizon, **options)
        assert result.lower <= exact <= result.upper


@settings(max_examples=80)
@given(case=cases(), horizon=st.integers(1, 8))
def test_every_model_bounds_the_exact_value(case, horizon):
    assert_models_bound(case, horizon)


@pytest.mark.slow
@settings(max_examples=40)
@given(
    case=cases(
        users=(4, 6),
        alike=True,
        delays=st.sampled_from([0, 1, [0.5, 0.5], {"pmf": [1], "loss": 0.3}]),
    )
)
def test_every_pooled_model_bounds_the_exact_value(case):
    assert_models_bound(case, 6 if case.start else 10)


@pytest.mark.parametrize(("p", "r"), [(0.75, 0.35), (0.3, 0.7)])
def test_pooled_models_bound_the_long_run(p, r):
    link = Downlink(p, r, 5, [0.5, 0.5])
    tight = evaluate(link, "optimal", math.inf, tolerance=1e-5)
    bounds = [pair for pair in model_bounds(link, None, math.inf, 10_000) if pair[0].spec.pooled]
    assert len(bounds) > 4
    for model, bound in bounds:
        assert bound >= tight.lower if model.side == ABOVE else bound <= tight.upper


@settings(max_examples=40)
@given(case=cases(users=(1, 3)))
def test_the_long_run_agrees_with_a_very_long_horizon(case):
    options = {
        "weights": case.weights,
        "tolerance": 1e-3,
        "max_states": 20_000,
        "method": "bounded",
    }
    long_run, finite = (evaluate(case.link, "optimal", h, **options) for h in (math.inf, 10**7))
    assert max(long_run.lower, finite.lower) <= min(long_run.upper, finite.upper) + 1e-4


def test_a_frozen_channel_is_learnt_once():
    link = Downlink([1, 0.8, 0.8], [0, 0.2, 0.2], delay=UNIFORM, start=[0.3, 0.5, 0.5])
    result = evaluate(link, "optimal", math.inf, tolerance=1e-6)
    assert result.throughput == pytest.approx(0.3 + 0.7 * 0.602, abs=1e-6)


def test_twenty_users_are_bracketed_far_tighter_than_in_the_paper():
    link = Downlink(0.8, 0.2, 20, UNIFORM)
    for horizon in (100, math.inf):
        result = evaluate(link, "optimal", horizon, tolerance=1e-3, max_states=2_000_000)
        spread = evaluate(link, "greedy_spread", horizon, tolerance=1e-3)
        assert result.method == "bounded"
        assert result.upper - result.lower <= 2e-3
        assert spread.lower <= result.upper < evaluate(link, "genie", horizon).throughput - 0.05


@pytest.mark.slow
@pytest.mark.parametrize("case", reference("hard_long_run"))
def test_a_hard_case_is_bracketed_between_the_index_and_the_lagrangian_bound(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    result = evaluate(link, "optimal", math.inf, max_states=4_000_000)
    assert max(case["first_release"][0], case["index"] - 0.015) <= result.lower
    assert result.lower <= case["first_release"][1]
    assert case["index"] - 2 * case["index_error"] <= result.upper <= case["lagrangian"] + 1e-4


@pytest.mark.slow
def test_five_slow_users_get_more_than_greedy_gives():
    case = reference("hard_long_run")[6]
    result = evaluate(Downlink(case["p"], case["r"], case["N"], case["delay"]), "optimal")
    assert result.lower > case["greedy"] + 0.001


@pytest.mark.slow
@pytest.mark.parametrize("r", [0.02, 0.05])
def test_four_slow_users_meet_the_default_tolerance(r):
    result = evaluate(Downlink(0.95, r, 4, 2), "optimal", math.inf)
    assert result.upper - result.lower <= 2e-4


@pytest.mark.slow
def test_a_cell_does_not_depend_on_what_ran_before():
    def solve(r):
        return evaluate(Downlink(0.9, r, 4, 1), "optimal", math.inf, tolerance=5e-4)

    _kept.clear()
    kept_mixtures.cache_clear()
    first = solve(0.05)
    assert solve(0.1) != first == solve(0.05)


@pytest.mark.slow
def test_a_small_budget_still_tries_the_lagrangian_bound_and_a_controller():
    link = Downlink(0.8, 0.1, 50, 6)
    result = evaluate(link, "optimal", math.inf, tolerance=5e-4, max_states=2_000_000)
    earned = evaluate(link, "whittle_delay", math.inf, tolerance=1e-3)
    assert result.lower <= earned.upper
    assert earned.lower <= result.upper <= result.lower + 0.01
