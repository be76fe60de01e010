"""The simulator against the reference values for rates, budgets, costs and ages."""

import math

import pytest
from downlinks import reference

from arqcube.kernels import Downlink, evaluate, evaluate_scheduler, make_scheduler, olla_policy

pytestmark = pytest.mark.slow

LONG_RUN = reference("radio_long_run")


def agree(got, error, wanted):
    return abs(got - wanted[0]) <= 1.5 * math.hypot(error, wanted[1])


@pytest.mark.parametrize("case", LONG_RUN["rates"])
def test_rates(case):
    link, olla = Downlink(**case["link"]), case["olla"]
    policies = "greedy", "genie", olla_policy(olla["step"], fair=olla["fair"])
    for policy, wanted in zip(
        policies, (case["greedy"], case["genie"], olla["throughput"]), strict=True
    ):
        got = evaluate(link, policy, method="simulated", tolerance=0.04)
        assert agree(got.throughput, got.upper - got.throughput, wanted), policy


@pytest.mark.parametrize("case", LONG_RUN["budgets"])
def test_budgets(case):
    got, wanted = (
        evaluate(Downlink(**case["link"]), "max_weight", missed_tolerance=0.03),
        case["max_weight"],
    )
    assert agree(got.missed, got.missed_error, wanted["missed"])
    assert agree(got.latency, got.latency_error, wanted["latency"])


@pytest.mark.parametrize("case", LONG_RUN["ages"])
@pytest.mark.parametrize("policy", ["round_robin", "aoi_greedy"])
def test_ages(case, policy):
    options = {"objective": "aoi", "method": "simulated", "tolerance": 0.004}
    got = evaluate(Downlink(**case["link"]), policy, **options)
    assert agree(got.aoi, got.aoi_error, case[policy])


def test_finite_horizons():
    for case in reference("rates_finite_horizon"):
        link, field = Downlink(**case["link"]), case["field"]
        for policy in case["right"].keys() - {"optimal"}:
            options = case["keywords"] | {"method": "simulated", "tolerance": 0.004}
            got = evaluate(link, policy, case["horizon"], **options)
            error = (
                got.aoi_error if field == "aoi" else (got.upper - got.lower) / 2 * case["horizon"]
            )
            assert abs(getattr(got, field) - case["right"][policy]) <= 2 * error + 1e-9, case


def test_a_scheduler_in_python_earns_what_its_policy_does_with_all_that_a_link_can_have():
    cell = {"N": 3, "K": 2, "delay": {"uniform": [0, 3], "loss": 0.1}, "timeout": 4, "window": 2}
    ladder = [{"rate": 1, "snr": "2dB"}, {"rate": 3, "snr": "10dB"}]
    channel = {
        "rayleigh": {"snr": "9dB", "doppler": "20Hz", "slot": "1ms", "states": 3, "mcs": ladder}
    }
    cell |= {"arrival": 0.4, "deadline": 12, "attempts": 2, "report_period": 5}
    link, options = (
        Downlink(channel=channel, **cell),
        {"missed_tolerance": 0.05, "latency_tolerance": 0.03},
    )
    ours = evaluate_scheduler(link, make_scheduler(link, "whittle_deadline").fresh, 200, **options)
    theirs = evaluate(link, "whittle_deadline", 200, **options)
    assert agree(ours.missed, ours.missed_error, (theirs.missed, theirs.missed_error))
    assert agree(ours.latency, ours.latency_error, (theirs.latency, theirs.latency_error))
