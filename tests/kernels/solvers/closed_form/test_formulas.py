import math

import noisy_naive
import numpy as np
import pytest
from downlinks import cases, reference
from hypothesis import given, settings
from naive_radio import radios, random_chain

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.solvers.closed_form import genie
from arqcube.kernels.solvers.closed_form.best_sums import may_be_best


@pytest.mark.parametrize("case", reference("long_run"))
def test_the_long_run_genie_matches_the_reference(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    result = evaluate(link, "genie", math.inf, weights=case["weights"])
    assert (result.throughput, result.method) == (pytest.approx(case["genie"], abs=1e-11), "exact")


@pytest.mark.parametrize("policy", ["genie", "random", "round_robin"])
@settings(max_examples=50)
@given(case=cases() | noisy_naive.cases())
def test_the_long_run_is_the_slope_of_the_total(policy, case):
    early, late = (evaluate(case.link, policy, h, weights=case.weights) for h in (6000, 6600))
    long_run = evaluate(case.link, policy, math.inf, weights=case.weights)
    assert long_run.throughput == pytest.approx((late.value - early.value) / 600, abs=1e-10)


@settings(max_examples=50)
@given(case=cases(users=(2, 2), alike=True))
def test_two_identical_users_gain_nothing_from_the_genie(case):
    genie = evaluate(case.link, "genie", 8).value
    for policy in ("greedy", "greedy_spread", "whittle", "optimal"):
        assert evaluate(case.link, policy, 8).value == pytest.approx(genie, abs=1e-11)


@pytest.mark.parametrize("policy", ["genie", "random"])
def test_noisy_totals_match_the_reference(policy):
    for case in reference("noisy_finite_horizon"):
        result = evaluate(noisy_naive.reference_link(case), policy, case["horizon"])
        assert result.value == pytest.approx(case["value"][policy], abs=1e-11)
        assert result.method == "exact"


@pytest.mark.parametrize("policy", ["genie", "random", "round_robin"])
@settings(max_examples=25)
@given(case=noisy_naive.cases())
def test_noisy_totals_match_a_sum_over_the_hidden_states(policy, case):
    found = evaluate(case.link, policy, 3, weights=case.weights).value
    assert found == pytest.approx(noisy_naive.value(case.world, policy, 3), abs=1e-12)


def test_one_noisy_user_leaves_no_choice():
    link = Downlink(0.9, 0.1, 1, start=1, success_on=0.8, success_off=0.3)
    for policy in ("optimal", "greedy"):
        assert evaluate(link, policy, 3).value == pytest.approx(0.9 + 0.5 * (1 + 0.9 + 0.82))


@pytest.mark.parametrize(("N", "q"), [(1, 0.5), (5, 0.3), (12, 0.9)])
def test_the_ages_of_blind_schedules_without_memory(N, q):
    link = Downlink(q, q, N)
    in_turn, drawn = (evaluate(link, x, objective="aoi") for x in ("round_robin", "random"))
    assert in_turn.aoi == pytest.approx(N * (2 - q) / (2 * q) + 1 / 2)
    assert (in_turn.peak_aoi, drawn.aoi, drawn.peak_aoi) == pytest.approx([N / q] * 3)


@settings(max_examples=20)
@given(radio=radios(users=(2, 5), aims=("aoi",), windows=False))
def test_the_long_run_age_is_the_slope_of_the_total(radio):
    link, options = radio
    early, late, endless = (
        evaluate(link, "round_robin", x, **options) for x in (6000, 6600, math.inf)
    )
    assert endless.aoi == pytest.approx((6600 * late.aoi - 6000 * early.aoi) / 600, rel=1e-7)


@pytest.mark.parametrize("K", [1, 2])
@pytest.mark.parametrize("cost", [0, 0.4])
def test_the_genie_of_a_chain_is_greedy_with_a_report_in_every_slot(K, cost):
    link = Downlink(channel=random_chain(5, 3, 2), N=3, K=K, delay=1, report_period=1)
    genie, greedy = (
        evaluate(link, x, 5, weights=[1, 1.3, 1], cost=cost) for x in ("genie", "greedy")
    )
    assert genie.value == pytest.approx(greedy.value, abs=1e-12)
    assert not cost or genie.sends == pytest.approx(greedy.sends)


def test_round_robin_says_who_gets_what():
    got = evaluate(Downlink([0.9, 0.9, 0.6], [0.3, 0.3, 0.1], 3), "round_robin")
    assert got.class_throughput == pytest.approx([0.25, 0.2 / 3])
    assert (got.min_rate, got.min_rate_error) == pytest.approx((0.2 / 3, 0))
    assert got.geometric_mean == pytest.approx((0.25**2 * 0.2 / 3) ** (1 / 3))


@pytest.mark.parametrize("seed", range(4))
def test_the_genie_loses_nothing_by_leaving_out_users_that_cannot_be_best(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    p, r, start = rng.random((3, 400)) ** rng.choice([0.2, 1, 3], (3, 1))
    link = Downlink(p, r, delay={"geometric": 0.9}, start=start, success_off=0.1 * (seed % 2))
    asked, kept = {"weights": 1 + seed * rng.random(400), "cost": 0.3 * (seed > 1)}, []

    def noting(*arguments):
        kept.append(may_be_best(*arguments))
        return kept[-1]

    monkeypatch.setattr(genie, "may_be_best", noting)
    pruned = evaluate(link, "genie", 40, **asked).throughput
    assert min(x.mean() for x in kept) < 0.5
    monkeypatch.setattr(genie, "may_be_best", lambda *x: may_be_best(*x) | True)
    assert pruned == pytest.approx(evaluate(link, "genie", 40, **asked).throughput, abs=1e-13)
