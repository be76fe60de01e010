import pytest
from downlinks import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from naive_cell import asking, cell_value, cells

from arqcube.kernels import Downlink, InputError, TooLargeError, evaluate, make_scheduler


@pytest.mark.parametrize("case", reference("cell_finite_horizon"), ids=lambda case: case["kind"])
def test_the_reference_values(case):
    link, options = Downlink(**case["link"]), {x: case[x] for x in ("weights", "discount")}
    for policy, value in case["value"].items():
        got = evaluate(link, policy, case["horizon"], method="exact", **options)
        assert got.value == pytest.approx(value, abs=1e-9)


@settings(max_examples=40)
@given(cell=cells(), horizon=st.integers(1, 4))
def test_the_optimum_is_that_of_the_naive_recursion(cell, horizon):
    link, options = cell
    exact = evaluate(link, "optimal", horizon, method="exact", **options).value
    assert exact == pytest.approx(cell_value(link, horizon, **options), abs=1e-9)


@pytest.mark.parametrize(
    "policy", ["optimal", "greedy", "greedy_spread", "whittle_delay", "round_robin"]
)
@settings(max_examples=15)
@given(cell=cells(users=(2, 3)))
def test_a_scheduler_earns_the_exact_value_over_all_histories(policy, cell):
    link, options = cell
    followed = cell_value(
        link, 4, **options, choose=asking(make_scheduler(link, policy, 4, **options))
    )
    assert evaluate(link, policy, 4, method="exact", **options).value == pytest.approx(
        followed, abs=1e-9
    )


@pytest.mark.parametrize(("discount", "value"), [(1, 8.281618178), (0.9, 6.356312070)])
def test_greedy_is_optimal_where_ahmad_and_liu_prove_it(discount, value):
    for policy in ("optimal", "greedy"):
        got = evaluate(Downlink(0.9, 0.1, 4, K=2), policy, 6, discount=discount)
        assert got.value == pytest.approx(value, abs=1e-9)


def test_a_graph_beyond_the_budget_goes_to_the_next_method():
    link = Downlink(0.9, 0.1, 6, 2, K=2)
    with pytest.raises(TooLargeError, match="max_states"):
        evaluate(link, "optimal", 12, method="exact", max_states=500)
    assert evaluate(link, "optimal", 12, max_states=500, tolerance=1).method == "bounded"


def test_the_optimum_of_the_long_run_has_no_scheduler_beyond_the_papers_cell():
    with pytest.raises(InputError, match=r"K above 1.*finite horizon"):
        make_scheduler(Downlink(0.9, 0.1, 4, K=2), "optimal")


def test_overtaken_feedback_is_not_in_flight_on_a_noisy_channel():
    noise = {"success_on": 0.9, "success_off": 0.2}
    link = Downlink([0.95, 0.95, 0.9], [0.3, 0.3, 0.1], 3, [1 / 3] * 3, [0.3, 0.3, 1], K=2, **noise)
    scheduler = make_scheduler(link, "whittle_delay", 4, discount=0.9)
    followed = cell_value(link, 4, discount=0.9, choose=asking(scheduler))
    got = evaluate(link, "whittle_delay", 4, method="exact", discount=0.9)
    assert got.value == pytest.approx(followed, abs=1e-9)


@pytest.mark.parametrize("policy", ["whittle", "whittle_delay"])
def test_an_index_is_exact_on_a_noisy_link_that_serves_one_user(policy):
    link = Downlink(0.9, 0.1, 3, 1, success_on=0.9, success_off=0.2)
    followed = cell_value(link, 5, choose=asking(make_scheduler(link, policy, 5)))
    assert evaluate(link, policy, 5, method="exact").value == pytest.approx(followed, abs=1e-9)
