"""Intervals where the runs' variance says too little: rare events, cycles and drift."""

import math

import numpy as np
import pytest
from downlinks import UNIFORM

from arqcube.kernels import Downlink, ToleranceWarning, evaluate

LOSSY = {"geometric": 0.5, "loss": 0.05}


def patient(belief, p, r, in_flight):
    return belief - 0.05 * in_flight


def idle(belief, p, r, in_flight):
    return -in_flight


def coverage(link, policy, horizon, exact, seeds=40, **options):
    options = {"method": "simulated", "tolerance": 0.003} | options
    results = [evaluate(link, policy, horizon, seed=seed, **options) for seed in range(seeds)]
    return np.mean([each.lower <= exact <= each.upper for each in results])


@pytest.mark.parametrize(
    ("link", "weights", "exact"),
    [
        (Downlink(0, 1, 10), None, 1 - 2**-10),
        (Downlink(1, 0, 3, start=0.9), None, 0.999),
        (Downlink(1, 0, 2, 1, start=0.001), None, 1 - 0.999**2),
        (Downlink([1, 0.6], [0, 0.3], start=[0.999, 0.5]), [1, 0], 0.999),
        (Downlink(1, 0, 2, start=[0.002, 1]), [1, 0.001], 0.002 + 0.998 * 0.001),
    ],
)
def test_a_rare_start_that_lasts_for_ever_is_covered(link, weights, exact):
    assert coverage(link, "greedy", math.inf, exact, seeds=8, weights=weights) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "exact"), [(Downlink(0, 1, 10), 1 - 2**-10), (Downlink(1, 0, 3, start=0.9), 0.999)]
)
def test_a_rare_start_is_found_at_a_fine_tolerance(link, exact):
    options = {"method": "simulated", "tolerance": 4e-4}
    results = [evaluate(link, "greedy", seed=seed, **options) for seed in range(20)]
    assert sum(result.lower <= exact <= result.upper for result in results) >= 19
    assert max(result.upper for result in results) < 1


@pytest.mark.parametrize(
    "link",
    [
        Downlink(1, 0, 2, 1, start=0.97),
        Downlink(1, 1e-4, 2, start=0),
        Downlink(0.99999, 0, 2, 2, start=[1, 0.001]),
        Downlink(0.0001, 1, 2, start=1),
        Downlink([1 - 1e-9, 1], [1e-9, 0], delay=[1 - 1e-3, 0, 1e-3], start=[0.999, 1e-3]),
    ],
)
def test_rare_events_are_covered_at_a_finite_horizon(link):
    exact = evaluate(link, "greedy", 50, method="exact").throughput
    assert coverage(link, "greedy", 50, exact) >= 0.9


def test_a_control_that_lacks_its_rare_surprise_is_not_used():
    # Whether the second user gets slot 1 depends on the delay, and its surprises are all tiny.
    link = Downlink([0.5, 1 - 1e-9], [0.5, 0], delay=[0.5, 0.5], start=[0, 1])
    exact = evaluate(link, idle, 6, method="exact").throughput
    assert coverage(link, idle, 6, exact, seeds=20) >= 0.85


@pytest.mark.parametrize(
    ("link", "policy", "shares"),
    [
        (Downlink(0.5, 0.5, 3), "greedy_spread", [1 / 6] * 3),
        (Downlink(0.5, 0.5, 7, 1), "whittle_delay", [1 / 14] * 7),
        (Downlink([0.5] * 3 + [0.2], [0.5] * 3 + [0.2]), "greedy_spread", [1 / 6] * 3 + [0]),
        (Downlink([0.9, 0.5, 0.1], [0.9, 0.5, 0.1], delay=2), idle, [0.3, 0.5 / 3, 0.1 / 3]),
    ],
)
def test_a_cycle_through_the_users_is_shared_fairly(link, policy, shares):
    result = evaluate(link, policy, per_user=True)
    assert result.user_throughput == pytest.approx(shares, abs=result.user_error)
    assert result.lower <= sum(shares) <= result.upper
    assert result.user_error < 2e-4


def test_users_that_no_run_has_time_for_get_a_wide_interval():
    link = Downlink(0.9, 0.1, 500, 1)
    with pytest.warns(UserWarning, match="long run was not reached"):
        result = evaluate(link, patient, tolerance=0.01, per_user=True, max_slots=40_000)
    assert result.user_throughput == pytest.approx(
        [result.throughput / 500] * 500, abs=result.user_error
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "delay", [LOSSY, {"geometric": 0.5, "loss": 1e-7}], ids=["drifting", "no loss seen"]
)
@pytest.mark.parametrize("tolerance", [1e-4, 0.02])
def test_a_long_run_that_has_not_settled_says_so(delay, tolerance):
    with pytest.warns(ToleranceWarning, match="long run was not reached"):
        result = evaluate(
            Downlink(0.9, 0.1, 20, delay), patient, tolerance=tolerance, max_slots=10**6
        )
    assert not result.settled


@pytest.mark.slow
def test_longer_runs_do_not_hide_a_slow_drift():
    with pytest.warns(ToleranceWarning, match="long run was not reached"):
        evaluate(Downlink(0.9, 0.1, 20, LOSSY), patient)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "policy"),
    [
        (Downlink(0.9, 0.1, 20, UNIFORM), patient),
        (Downlink(0.9, 0.1, 20, {"geometric": 0.5}), patient),
        (Downlink(0.9, 0.1, 20, LOSSY), lambda belief, p, r, in_flight: belief),
        (Downlink(0.9, 0.01, 50, LOSSY), "whittle_delay"),
        (Downlink([0.9, 0.2, 1], [0.05, 0.7, 0], delay=3, start=0.5), "greedy"),
        (Downlink(0.95, 0.02, 5, 1, success_on=0.8, success_off=0.3), "greedy"),
    ],
)
def test_ordinary_cells_settle(link, policy):
    assert all(evaluate(link, policy, tolerance=0.01, seed=seed).settled for seed in range(4))
