"""The simulator in cells beyond the paper's, against schedulers, exact values and references."""

import math
from dataclasses import replace

import numpy as np
import pytest
from downlinks import reference
from hypothesis import given, settings
from naive_cell import cells

from arqcube.kernels import Downlink, InputError, custom_policy, evaluate, make_scheduler
from arqcube.kernels.policies.builtin.whittle import whittle_index
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.policies.index.building import index_table
from arqcube.kernels.replay import replay_policy

CELLS = reference("cell_long_run")["cells"]


def patient(belief, p, r, in_flight):
    return belief - 0.13 * in_flight


def urgent(belief, p, r, in_flight, queue, age):
    return belief * (1 + age) + 0.01 * queue - 0.1 * in_flight


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["greedy", "whittle_delay", "genie", "random", "round_robin"])
@settings(max_examples=20)
@given(cell=cells())
def test_it_agrees_with_the_exact_value(policy, cell):
    link, options = cell
    simulated = evaluate(link, policy, 5, method="simulated", tolerance=0.01, **options)
    exact = evaluate(link, policy, 5, method="exact", **options).throughput
    assert abs(simulated.throughput - exact) <= simulated.upper - simulated.lower


def agree(got, error, wanted):
    return abs(got - wanted[0]) <= 1.5 * math.hypot(error, wanted[1])


@pytest.mark.slow
@pytest.mark.parametrize("cell", CELLS)
def test_the_reference_throughputs_and_shares(cell):
    link = Downlink(**cell["link"])
    for policy, wanted in cell["full_queues"].items():
        got = evaluate(link, policy, tolerance=1e-3)
        assert agree(got.throughput, got.upper - got.throughput, wanted["throughput"]), policy
        rates = got.class_throughput or [got.throughput / link.N]
        assert rates == pytest.approx(wanted["class_rates"], abs=0.002)
        if policy == "whittle_fair":
            assert (got.geometric_mean or rates[0]) > 0.97 * cell["geometric_mean_bound"]


@pytest.mark.slow
@pytest.mark.parametrize("cell", CELLS)
def test_the_reference_latencies(cell):
    for load in cell["arrivals"]:
        for policy, wanted in load["latency"].items():
            got = evaluate(Downlink(**cell["link"], arrival=load["arrival"]), policy)
            if policy == "whittle_queue" and not got.class_throughput:  # it has a better factor
                assert got.latency < wanted[0] * (0.6 if load["max_load_bound"] < 1.5 else 1)
            elif policy == "whittle_queue":  # the reference has the first edition's logarithm
                link = Downlink(**cell["link"], arrival=load["arrival"])
                first = evaluate(link, replace(POLICIES[policy], edition=1))
                assert agree(first.latency, first.latency_error, wanted)
                assert got.latency < wanted[0]
            else:
                assert agree(got.latency, got.latency_error, wanted), policy
            assert got.load_bound == pytest.approx(load["max_load_bound"], rel=0.01)


def one_user_latency(p, r, arrival, most=1500):
    """Solve the chain of one user's queue and channel without delay, by its balance equations."""
    size = 2 * most
    moves = np.zeros((size, size))
    for queue, on, comes, stays in np.ndindex(most, 2, 2, 2):
        chance = (arrival if comes else 1 - arrival) * abs(1 - stays - (p if on else r))
        after = min(max(queue + comes - on, 0), most - 1)
        moves[2 * queue + on, 2 * after + stays] += chance
    system = np.vstack([(moves.T - np.eye(size))[1:], np.ones(size)])
    return 1 + np.linalg.solve(system, np.eye(size)[-1]) @ (np.arange(size) // 2) / arrival


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.5, 0.8, 0.9])
def test_latency_intervals_cover_the_exact_value(load):
    link, exact = Downlink(0.8, 0.3, 1, arrival=0.6 * load), one_user_latency(0.8, 0.3, 0.6 * load)
    found = [evaluate(link, "max_weight", seed=seed, latency_tolerance=0.02) for seed in range(900)]
    assert 0.92 <= np.mean([abs(x.latency - exact) <= x.latency_error for x in found]) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("load", [0.8, 0.9])
def test_a_tight_latency_tolerance_is_not_swamped_by_the_warm_up(load):
    link, exact = Downlink(0.8, 0.3, 1, arrival=0.6 * load), one_user_latency(0.8, 0.3, 0.6 * load)
    got = evaluate(link, "max_weight", latency_tolerance=2e-4)
    assert abs(got.latency - exact) <= 2 * got.latency_error <= 4e-4 * got.latency


@pytest.mark.parametrize("case", reference("cell_long_run")["one_user"])
def test_the_latency_of_one_user(case):
    got = evaluate(Downlink(**case["link"]), "max_weight")
    assert agree(got.latency, got.latency_error, (case["latency"], 0))
    assert got.latency_error <= 0.01 * got.latency


@pytest.mark.parametrize(
    ("traffic", "second_moment"), [("poisson", 0.3 + 0.09), ({"burst": 4}, 1.2), ("bernoulli", 0.3)]
)
def test_each_traffic_has_the_latency_of_its_formula(traffic, second_moment):
    got = evaluate(Downlink(0.6, 0.6, 1, arrival=0.3, traffic=traffic), "greedy")
    exact = (0.3 + second_moment - 2 * 0.09) / (2 * (0.6 - 0.3)) / 0.3
    assert agree(got.latency, got.latency_error, (exact, 0))


def test_quantiles_are_those_of_a_geometric_wait():
    got = evaluate(Downlink(0.5, 0.5, 1, arrival=0.25), "greedy", latency_tolerance=0.002)
    assert (got.latency_median, got.latency_p99) == (2, 12)  # P(latency > n) = (2/3)^n


def test_an_overloaded_cell_has_no_latency_and_a_buffer_drops_the_excess():
    endless = evaluate(Downlink(0.5, 0.5, 2, 1, arrival=0.4), "max_weight")
    assert (endless.stable, endless.latency, endless.latency_p99) == (False, math.inf, math.inf)
    limited = evaluate(Downlink(0.5, 0.5, 2, 1, arrival=0.4, buffer=30), "max_weight")
    assert limited.stable
    assert limited.dropped == pytest.approx(1 - 0.5 / 0.8, abs=0.01)


def test_one_unstable_class_is_found_below_the_bound():
    link = Downlink(
        [0.9] * 4 + [0.6] * 4, [0.3] * 4 + [0.05] * 4, delay=2, arrival=[0.1] * 4 + [0.03] * 4
    )
    got = evaluate(link, "whittle_delay")
    assert (got.class_stable, got.stable, got.latency) == ((True, False), False, math.inf)
    assert got.class_latency[0] < 10


def test_a_cell_at_its_limit_says_that_it_has_not_settled():
    with pytest.warns(UserWarning, match="long run was not reached"):
        got = evaluate(Downlink(0.5, 0.5, 1, arrival=0.4999), "greedy", max_slots=5_000_000)
    assert (got.settled, got.stable, got.latency) == (False, None, None)


def test_what_needs_queues_or_cannot_have_them_is_refused():
    for policy in ("max_weight", urgent):
        with pytest.raises(InputError, match="needs arrival"):
            evaluate(Downlink(0.9, 0.1, 2), policy)
    with pytest.raises(InputError, match="full queues"):
        evaluate(Downlink(0.9, 0.1, 2, arrival=0.1), "greedy", discount=0.9)
    with pytest.raises(InputError, match="name a policy such as whittle_queue"):
        evaluate(Downlink(0.9, 0.1, 2, arrival=0.1))
    with pytest.raises(InputError, match="`age`, not `oldest`"):
        custom_policy(lambda belief, p, r, in_flight, oldest: oldest)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["greedy", "whittle", "last_bit", patient])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_identical_users_that_dwell_long_get_equal_shares(policy, noise):
    link = Downlink(0.9999, 0.1, 3, 1, success_off=noise)
    got = evaluate(link, policy, per_user=True, tolerance=1e-3)
    assert got.settled
    assert got.user_throughput == pytest.approx([got.throughput / 3] * 3, abs=1.5 * got.user_error)
    assert got.user_error < 0.03


def test_ties_with_a_start_or_a_steady_state_of_0_or_1_go_by_the_rule():
    tied = evaluate(
        Downlink(0.76, 0.3, 2, start=[0.6, 0]),
        "greedy",
        2,
        method="simulated",
        per_user=True,
        tolerance=0.01,
    )
    assert tied.user_throughput[1] == 0
    turns = evaluate(Downlink(1, 0.1, 3), "greedy_spread", per_user=True, tolerance=0.01)
    assert turns.user_throughput == pytest.approx([1 / 3] * 3, abs=0.01)


@pytest.mark.parametrize(
    ("channel", "start", "shares"),
    [((0.9, 0), [0.5, 0, 0], [0.3, 0, 0]), ((1, 0.1), [0.5, 1, 0.5], [0, 0.9, 0])],
)
def test_beliefs_do_not_underflow(channel, start, shares):
    link = Downlink(*channel, 3, 1, start, success_on=0.9, success_off=0.3)
    got = evaluate(link, "greedy_spread", 20_000, method="simulated", per_user=True, tolerance=0.01)
    assert got.user_throughput == pytest.approx(shares, abs=0.005)
    scheduler = make_scheduler(link, "greedy_spread")
    for slot in range(3000):
        scheduler.feedback(user := scheduler.choose(), slot, channel[0] == 1)
        assert shares[user]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "horizon"),
    [
        (Downlink(0.9, 0.05, 4, 2), 12),
        (Downlink(0.95, 0.1, 4, [0.5, 0.5], K=2), 8),
        (Downlink(0.999, 0.001, 3, 1), 10),
        (Downlink(0.9, 0.1, 3, 1, K=2, success_on=0.9, success_off=0.2), 6),
    ],
)
def test_intervals_by_belief_cover_the_exact_value(link, horizon):
    exact = evaluate(link, "whittle_delay", horizon, method="exact").throughput
    found = [
        evaluate(link, "whittle_delay", horizon, method="simulated", seed=seed, tolerance=1e-3)
        for seed in range(600)
    ]
    assert 0.92 <= np.mean([x.lower <= exact <= x.upper for x in found]) <= 0.98


@pytest.mark.slow
def test_long_run_intervals_by_belief_cover_a_fine_estimate():
    link = Downlink(0.9, 0.05, 8, 3)
    fine = evaluate(link, "whittle_delay", tolerance=1e-5, seed=999).throughput
    found = [evaluate(link, "whittle_delay", seed=seed) for seed in range(300)]
    assert 0.92 <= np.mean([x.lower <= fine <= x.upper for x in found]) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "share"),
    [
        (Downlink(0.9, 0.05, 12, 3), 0.98),
        (Downlink(np.linspace(0.8, 0.97, 10), np.linspace(0.2, 0.02, 10), delay=2), 0.95),
    ],
)
def test_learning_earns_nearly_what_knowing_does(link, share):
    learnt = evaluate(link, "whittle_learning", 200_000, tolerance=0.01)
    assert learnt.lower > share * evaluate(link, "whittle_delay", tolerance=1e-3).upper


def test_a_learner_recovers_when_the_channels_swap():
    rng = np.random.default_rng(0)
    good = (rng.random((40_000, 2)) < [0.9, 0.1]).astype(np.int8)
    good[20_000:] = good[20_000:, ::-1]
    assert (
        replay_policy(Downlink(0.5, 0.5, 2, 1), "whittle_learning", good, runs=2).throughput > 0.88
    )


def test_a_wrong_model_costs_and_the_true_one_does_not():
    link = Downlink(0.95, 0.05, 4, 1)
    assert evaluate(link, "greedy", 6, assumed=link) == evaluate(link, "greedy", 6)
    mistaken = evaluate(link, "greedy", assumed={"p": 0.05, "r": 0.95}, tolerance=0.002)
    assert mistaken.upper < evaluate(link, "greedy", tolerance=0.002).lower - 0.01


@pytest.mark.parametrize(
    ("belief", "index"), [(0.32, 0.386282), (0.392, 0.506141), (0.68, 0.762332)]
)
def test_the_discounted_index_is_liu_and_zhaos(belief, index):
    assert whittle_index(belief, 0.8, 0.2, 0, discount=0.9) == pytest.approx(index, abs=1e-6)


@pytest.mark.parametrize("channel", [(0.8, 0.2), (0.95, 0.3), (0.2, 0.8), (0.4, 0.9)])
@pytest.mark.parametrize("discount", [0.5, 0.9])
def test_the_discounted_formula_is_the_index_of_the_arm(channel, discount):
    table = index_table(*channel, 1.0, 0.0, Downlink(0.5, 0.5, 1).delay, discount)
    formula = [whittle_index(belief, *channel, 0, discount=discount) for belief in table.beliefs]
    assert table.indices[0, 0] == pytest.approx(formula, abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [1000, 10_000])
def test_a_delay_beyond_all_memory_settles_within_few_slots(delay):
    link = Downlink([0.9, 0.85, 0.92], [0.1, 0.12, 0.2], delay=delay)
    got = evaluate(link, "whittle_delay", max_slots=10_000_000)
    assert got.settled
    assert got.lower <= 0.2 / 0.28 <= got.upper
