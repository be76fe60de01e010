"""Cells whose runs can look settled and precise while they are not, and what tolerances cost."""

import math

import numpy as np
import pytest
from counting import slots_spent
from downlinks import reference
from exact_cells import one_queue

from arqcube.kernels import (
    Downlink,
    MarkovChannel,
    ToleranceWarning,
    compare,
    evaluate,
    evaluate_scheduler,
)
from arqcube.kernels.replay import replay_policy


def near(result, name, exact):
    """Within one and a half half-widths, which a right interval misses once in 300 times."""
    return abs(getattr(result, name) - exact) <= 1.5 * getattr(result, f"{name}_error") + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("case", reference("exact_latencies"))
def test_full_buffers_rare_outages_and_rare_bursts(case):
    got = evaluate(Downlink(**case["link"]), "max_weight", latency_tolerance=0.05)
    assert got.settled
    assert near(got, "latency", case["latency"])
    assert near(got, "dropped", case["dropped"])


@pytest.mark.slow
def test_full_buffers_of_many_users_keep_littles_law():
    got = evaluate(Downlink(0.9, 0.1, 16, 2, arrival=0.5, buffer=50), "max_weight")
    assert got.latency == pytest.approx(got.backlog / got.throughput, rel=0.005)
    assert got.latency == pytest.approx(1134, rel=0.005)


@pytest.mark.slow
def test_a_class_of_rare_bursts_counts_in_the_latency():
    link = Downlink(1, 1, 2, K=2, arrival=[0.1, 0.01], traffic=["bernoulli", {"burst": 1000}])
    got = evaluate(link, "max_weight", latency_tolerance=0.1)
    assert near(got, "latency", (0.1 + 0.01 * (1 + 999 / 1.98)) / 0.11)


@pytest.mark.slow
def test_a_rare_blackout_among_more_states_is_found():
    moves = [[0.99, 0.0, 0.01], [0.0, 0.5, 0.5], [1e-4, 0.1, 0.8999]]
    channel = MarkovChannel(transitions=moves, success=[[0.0], [0.7], [1.0]], rates=[1])
    got = evaluate(
        Downlink(channel=channel, N=1, arrival=0.3), "max_weight", latency_tolerance=0.05
    )
    assert near(got, "latency", one_queue(moves, [0, 0.7, 1], 0.3).latency)


@pytest.mark.slow
def test_an_overload_by_rare_bursts_is_never_called_stable():
    link = Downlink(0.9, 0.1, 1, arrival=0.6, traffic={"burst": 10_000})
    got = evaluate(link, "max_weight")
    assert (got.stable, got.latency) == (False, math.inf)


def test_too_few_slow_events_leave_a_result_unsettled_and_its_interval_wide():
    with pytest.warns(ToleranceWarning, match="long run was not reached"):
        got = evaluate(Downlink(0.99999, 0.01, 1, arrival=0.5), "max_weight", max_slots=100_000)
    assert (got.settled, got.stable) == (False, None)
    assert got.latency is None or abs(got.latency - 1.2) <= got.latency_error


class Always:
    def choose(self, ready):
        return 0 if ready[0] else None

    def feedback(self, user, slot, ack):
        pass


def test_a_scheduler_that_met_few_outages_says_so():
    link = Downlink(0.99999, 0.01, 1, arrival=0.5)
    with pytest.warns(ToleranceWarning) as caught:
        assert not evaluate_scheduler(link, Always, max_slots=30_000).settled
    assert "slow events" in str(caught[0].message)


def test_no_miss_seen_has_an_upper_end_and_does_not_spend_the_budget():
    link = Downlink(0.9, 0.5, 1, arrival=0.5, deadline=500)
    slots, got = slots_spent(lambda: evaluate(link, "max_weight", missed_tolerance=1))
    assert got.missed == 0
    assert got.missed_bound < got.missed_error <= 1e-5
    assert slots < 2e7


def test_a_user_that_is_never_served_has_no_finite_latency_or_age():
    link = Downlink([1, 0.5], [1, 0.5], arrival=[1, 0.1], buffer=3)
    got = evaluate(link, "greedy", max_slots=4_000_000)
    assert (got.class_latency, got.stable) == ((1, math.inf), True)
    ages = evaluate(Downlink(0.6, 0.6, 3), "greedy", objective="aoi", max_slots=4_000_000)
    assert (ages.aoi, ages.settled) == (math.inf, True)


def test_a_faint_class_does_not_make_the_geometric_mean_zero():
    link = Downlink(0.9, [0.1] * 32 + [0.08] * 32, delay=2, K=4)
    got = evaluate(link, "whittle_delay", tolerance=1e-3)
    assert got.geometric_mean == pytest.approx(np.prod(got.class_throughput) ** 0.5, rel=0.3)
    assert abs(got.geometric_mean - 0.0013) <= got.geometric_mean_error


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["whittle_fair", "proportional_fair"])
def test_a_weak_user_has_a_narrow_interval_and_stays_within_the_bound(policy):
    got = evaluate(Downlink([0.9, 0.5], [0.5, 0.005], delay=1), policy, tolerance=0.01)
    assert got.geometric_mean <= got.fair_bound
    assert got.class_throughput_error[1] < 0.05 * got.class_throughput[1]


def beam(N):
    sizes = [6 * N // 10, 3 * N // 10, N // 10]
    kinds = [(0.9945, 0.0323, 26, 0.015), (0.945, 0.32, 40, 0.015), (0.9975, 0.078, 20, 0.04)]
    p, r, delay, arrival = np.repeat(kinds, sizes, axis=0).T
    return Downlink(p, r, delay={"per_user": delay.astype(int)}, K=4, arrival=arrival)


@pytest.mark.parametrize(
    ("link", "policy", "options", "most"),
    [
        (Downlink(0.9, 0.1, 50, 2), "whittle_fair", {"tolerance": 0.002}, 1e6),
        (Downlink(0.9, 0.1, 4, 2), "greedy", {"tolerance": 0.1, "discount": 0.999999}, 2e6),
        (beam(100), "whittle_queue", {"latency_tolerance": 0.2}, 5e4),
        (beam(100), "whittle_queue", {}, 3e5),
    ],
)
def test_a_loose_tolerance_is_cheap(link, policy, options, most):
    slots, got = slots_spent(lambda: evaluate(link, policy, method="simulated", **options))
    assert got.settled
    assert slots <= most


@pytest.mark.parametrize(("discount", "tolerance"), [(0.99, 0.003), (0.999999, 0.01)])
def test_a_discount_near_one_is_covered(discount, tolerance):
    link, options = Downlink(0.99, 0.01, 1, start=1), {"discount": discount}
    exact = 0.5 + 0.5 * (1 - discount) / (1 - discount * 0.98)
    got = evaluate(link, "greedy", method="simulated", tolerance=tolerance, **options)
    assert abs(got.throughput - exact) <= 1.5 * (got.upper - got.throughput) <= 1.5 * tolerance


@pytest.mark.slow
def test_a_paired_difference_is_narrower_than_either_result():
    link = Downlink(0.9, 0.1, 4, 2, arrival=0.1)
    found = compare(link, {"ours": "max_weight", "same": "max_weight", "turns": "round_robin"})
    same, own = found.differences["ours", "same"], found.results["ours"]
    assert same.latency == 0
    assert same.latency_error < own.latency_error / 2
    gap = found.differences["ours", "turns"]
    assert gap.latency == pytest.approx(own.latency - found.results["turns"].latency)


def test_a_net_throughput_may_be_negative():
    got = evaluate(Downlink(0.5, 0.5, 2), "random", cost=0.8, method="simulated", tolerance=0.01)
    assert got.lower <= -0.3 <= got.upper < 0
    assert near(got, "sends_per_delivery", 2)


@pytest.mark.filterwarnings("error")
def test_a_dead_link_in_a_trace_has_a_geometric_mean_of_zero():
    trace = np.column_stack([np.ones(60), np.zeros(60)])
    got = replay_policy(Downlink([0.9, 0.1], [0.9, 0.1]), "round_robin", trace, runs=2)
    assert (got.geometric_mean, got.geometric_mean_error) == (0, 0)
