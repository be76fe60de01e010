import math

import naive
import numpy as np
import pytest
from downlinks import UNIFORM, cases, reference
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, ToleranceWarning, TooLargeError, custom_policy, evaluate

LINK = Downlink(p=0.9, r=0.1, N=4, delay=UNIFORM)


@pytest.mark.parametrize("case", reference("finite_horizon"), ids=lambda case: case["kind"])
def test_reference_values(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"], case["start"])
    for policy, value in case["value"].items():
        result = evaluate(link, policy, case["horizon"])
        assert result.value == pytest.approx(value, abs=1e-9), policy
        assert result.method == "exact"
        assert result.lower == result.throughput == result.upper


@pytest.mark.parametrize(
    ("policy", "longest"),
    [
        ("optimal", 4),
        ("greedy", 5),
        ("greedy_spread", 5),
        ("genie", 3),
        ("random", 9),
        ("round_robin", 9),
    ],
)
@settings(max_examples=60)
@given(case=cases(), shorter=st.sampled_from([0, 0, 0, 1, 2]))
def test_agrees_with_brute_force(policy, longest, case, shorter):
    horizon = longest - shorter
    result = evaluate(case.link, policy, horizon, weights=case.weights, method="exact")
    assert result.value == pytest.approx(naive.value(case.world, policy, horizon), abs=1e-10)


def test_auto_falls_back_by_policy():
    exact = {policy: evaluate(LINK, policy, 8).throughput for policy in ("optimal", "greedy")}
    for policy, method in (("optimal", "bounded"), ("greedy", "simulated")):
        result = evaluate(LINK, policy, 8, max_states=100, tolerance=0.1)
        assert result.method == method
        assert result.lower <= exact[policy] <= result.upper


def test_a_named_method_is_used_or_refused():
    assert evaluate(LINK, "optimal", 3, method="bounded").method == "bounded"
    assert evaluate(LINK, "genie", 3, method="simulated", tolerance=0.01).method == "simulated"
    with pytest.raises(TooLargeError, match="max_states"):
        evaluate(Downlink(0.9, 0.1, 20, UNIFORM), "optimal", 100, method="exact", max_states=10**6)
    for policy, horizon, method in (
        ("optimal", 3, "simulated"),
        ("greedy", 3, "bounded"),
        ("greedy", math.inf, "exact"),
    ):
        with pytest.raises(ValueError, match=f"method '{method}' cannot"):
            evaluate(LINK, policy, horizon, method=method)


@pytest.mark.parametrize(
    ("policy", "budget"), [("optimal", {"max_states": 5000}), ("greedy", {"max_slots": 100_000})]
)
def test_a_missed_tolerance_is_reported(policy, budget):
    with pytest.warns(ToleranceWarning, match=next(iter(budget))):
        result = evaluate(LINK, policy, math.inf, tolerance=1e-7, **budget)
    assert result.value is None
    assert result.upper - result.lower > 2e-7


def test_equal_weights_scale_the_result():
    plain, tripled = (evaluate(LINK, "greedy", 6, weights=w) for w in (None, [3] * 4))
    assert tripled.value == pytest.approx(3 * plain.value, rel=1e-15)


def test_many_users_and_long_delays_stay_exact():
    assert evaluate(Downlink(0.9, 0.1, 100_000, 1), "optimal", 6).value == pytest.approx(
        evaluate(Downlink(0.9, 0.1, 6, 1), "optimal", 6).value
    )
    late = evaluate(Downlink(0.9, 0.3, 3, 5000), "optimal", 200)
    assert (late.method, late.throughput) == ("exact", pytest.approx(0.75))


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({"p": 1.2}, r"p must lie in \[0, 1\], not 1.2"),
        ({"r": math.nan}, "r must be a finite number, not nan"),
        ({"p": [0.9, 0.8]}, "p must have one entry for each of N=3"),
        ({"N": 0}, "N must be a whole number from 1"),
        ({"N": 2.5}, "N must be a whole number"),
        ({"N": True}, "N must be"),
        ({"p": 1, "r": 0}, "no steady state"),
        ({"start": [0.5, 0.5, -0.1]}, r"start\[2\] must lie"),
    ],
)
def test_a_bad_link_names_the_field(link, message):
    with pytest.raises(ValueError, match=message):
        Downlink(**{"p": 0.9, "r": 0.1, "N": 3, **link})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "gredy"}, "Did you mean 'greedy'"),
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 2.5}, "horizon must be"),
        ({"method": "fast"}, "method must be"),
        ({"tolerance": 0}, "tolerance must be positive"),
        ({"weights": [1, 1]}, "weights must have"),
        ({"weights": [1, 1, 1, -1]}, "weights must be non-negative"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_a_bad_option_names_the_field(options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(LINK, **{"horizon": 3, **options})


def test_numpy_inputs_mean_their_decimals():
    assert Downlink(np.float32(0.9), 0.1 + 0.2, np.int8(2), np.array([0.5, 0.5])) == Downlink(
        0.9, 0.3, 2, {"uniform": [0, 1]}
    )


def test_a_score_may_be_passed_by_either_name():
    def own(belief, p, r, in_flight):
        return belief

    assert custom_policy(score=own, name="own") == custom_policy(function=own) == custom_policy(own)
    for arguments in ({}, {"function": own, "score": own}):
        with pytest.raises(ValueError, match="one score function"):
            custom_policy(**arguments)


def test_a_score_needs_the_feedback_in_flight_only_if_it_reads_it():
    def inner(belief, p, r, waiting):
        return (lambda: belief - waiting)()

    scores = [lambda b, p, r, n: b * p, lambda b, p, r, n: b - n, inner]
    assert [custom_policy(score).needs_in_flight for score in scores] == [False, True, True]
