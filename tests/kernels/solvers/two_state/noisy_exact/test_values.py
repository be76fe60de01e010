import math

import naive
import noisy_naive
import numpy as np
import pytest
from downlinks import UNIFORM, reference
from hypothesis import given, settings

from arqcube.kernels import Downlink, InputError, TooLargeError, custom_policy, evaluate
from arqcube.kernels.model.channels.on_off import make_channels
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.solvers.grid import evaluate_grid, forecast
from arqcube.kernels.solvers.request import Group, Settings
from arqcube.kernels.solvers.two_state.noisy_exact.histories import schedule_counts

NOISE = {"success_on": 0.8, "success_off": 0.3}


def exact(link, policy, horizon, **options):
    return evaluate(link, policy, horizon, method="exact", **options).value


@pytest.mark.parametrize("policy", ["optimal", "greedy"])
def test_totals_match_the_reference(policy):
    for case in reference("noisy_finite_horizon"):
        found = exact(noisy_naive.reference_link(case), policy, case["horizon"])
        assert found == pytest.approx(case["value"][policy], abs=1e-10)


def matches_the_sum_over_hidden_states(policy, case, horizon):
    found = exact(case.link, policy, horizon, weights=case.weights)
    assert found == pytest.approx(noisy_naive.value(case.world, policy, horizon), abs=1e-12)


@pytest.mark.parametrize("policy", ["optimal", "greedy", "greedy_spread"])
@settings(max_examples=20)
@given(case=noisy_naive.cases(users=(2, 3)))
def test_totals_match_a_sum_over_the_hidden_states(policy, case):
    matches_the_sum_over_hidden_states(policy, case, 4)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["optimal", "greedy", "greedy_spread"])
@settings(max_examples=40)
@given(case=noisy_naive.cases(users=(2, 4)))
def test_longer_totals_match_a_sum_over_the_hidden_states(policy, case):
    matches_the_sum_over_hidden_states(policy, case, 5 if policy != "optimal" else 4)


@pytest.mark.parametrize(
    ("p", "r", "start", "on", "off"),
    [
        # Equal steady rewards from unequal decimals.
        ([0.7, 0.9], [0.3, 0.1], None, [0.9, 0.7], [0.2, 0.4]),
        # An ACK and a NACK cancel exactly, which brings back a tie.
        ([1, 1], [0, 0], [0.5, 0.5], [0.7, 0.9], [0.3, 0.1]),
        # Beliefs fall onto the steady state in floating point, but keep their order.
        ([0.50000001, 0.9], [0.49999999, 0.1], None, [0.8, 0.8], [0.3, 0.3]),
    ],
)
@pytest.mark.parametrize("delay", [0, 2])
def test_rounding_neither_makes_nor_breaks_a_tie(p, r, start, on, off, delay):
    for order in (1, -1):
        lists = [x and x[::order] for x in (p, r, start, on, off)]
        case = noisy_naive.Case(*lists[:2], delay, lists[2], None, *lists[3:])
        matches_the_sum_over_hidden_states("greedy", case, 6)


def patient(belief, p, r, in_flight):
    return belief - in_flight / 8 + p / 4


@settings(max_examples=20)
@given(case=noisy_naive.cases(users=(2, 3)))
def test_a_score_sees_the_chance_of_success_and_the_feedback_in_flight(case):
    def in_fractions(belief, p, r, in_flight):
        return patient(belief, p, r, naive.exact(in_flight))

    expected = case.world.value(naive.ranked(in_fractions), 4)
    assert exact(case.link, patient, 4, weights=case.weights) == pytest.approx(expected, abs=1e-12)


@settings(max_examples=20)
@given(case=noisy_naive.cases(users=(2, 3)))
def test_last_bit_chooses_as_on_a_clean_link_and_earns_on_the_noisy_one(case):
    def trusting(world, served, heard):
        def reward(user):
            own = [(sent, bit) for sent, owner, bit in heard if owner == user]
            sent, belief = max(own, default=(0, world.start[user]))
            for _ in range(sent, len(served)):
                belief = world.r[user] + (world.p[user] - world.r[user]) * belief
            return world.weights[user] * belief

        return [max(range(world.N), key=reward)]

    found = exact(case.link, "last_bit", 5, weights=case.weights)
    assert found == pytest.approx(case.world.value(trusting, 5), abs=1e-12)


def test_a_score_that_fails_is_named():
    policy = custom_policy(lambda belief, p, r, in_flight: math.nan, "broken")
    with pytest.raises(InputError, match="broken"):
        exact(Downlink(0.9, 0.1, 2, **NOISE), policy, 3)


@pytest.mark.parametrize("policy", ["optimal", "greedy"])
def test_faint_noise_gives_the_clean_total(policy):
    links = (Downlink(0.9, 0.2, 12, UNIFORM, success_on=on) for on in (1, 1 - 1e-10))
    clean, noisy = (exact(link, policy, 7) for link in links)
    assert noisy == pytest.approx(clean, abs=1e-8)


def test_a_long_delay_costs_only_the_slots_that_tell():
    link = Downlink(0.999, 0.001, 2, 100, **NOISE)
    # The last slot alone can use a bit: that of slot 0, which moves the belief by 1/8 either way.
    expected = 102 * 0.55 + 0.5 * 0.125 * 0.998**101
    assert exact(link, "optimal", 102) == pytest.approx(expected, abs=1e-10)
    assert exact(link, "greedy", 102) == pytest.approx(expected, abs=1e-10)


def test_schedules_are_counted_up_to_renaming():
    assert schedule_counts((0,) * 9, 5).tolist() == [1, 1, 2, 5, 15, 52]
    assert schedule_counts((0, 1, 2), 3).tolist() == [1, 3, 9, 27]
    assert schedule_counts((0, 0, 1), 3).tolist() == [1, 2, 5, 14]


@pytest.mark.parametrize("policy", ["optimal", "greedy"])
@pytest.mark.parametrize("horizon", [12, 30, 10**7])
def test_too_large_a_problem_is_refused(policy, horizon):
    with pytest.raises(TooLargeError, match="max_states=10,000"):
        exact(Downlink(0.9, 0.1, 3, UNIFORM, **NOISE), policy, horizon, max_states=10_000)


@pytest.mark.parametrize("policy", ["optimal", "greedy"])
def test_a_grid_gives_each_cell_its_own_numbers_and_the_forecast_method(policy):
    group = Group(3, parse_delay(1), get_policy(policy), offsets_p=(0, 0, 0.05))
    points = make_channels([0.9, 0.5, 0.2], 0.3, [0.8, 1, 0.6], 0.3)
    horizons, asked = [2, 6, 18], Settings("exact", max_states=10_000)
    grid = evaluate_grid(group, points, horizons, asked)
    assert np.isnan(grid.throughput).tolist() == [[False, False, True]] * 3
    assert (forecast(group, points, horizons, asked).status == grid.status).all()
    for point in range(3):
        alone = evaluate_grid(group, points.at([point]), [6], asked)
        assert alone.throughput.item() == grid.throughput[point, 1]
