import math

import numpy as np
import pytest
from downlinks import UNIFORM, cases, laws
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, ToleranceWarning, TooLargeError, evaluate
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.simulation.simulator import Simulator
from arqcube.kernels.simulation.tally import Span, blank_tally
from arqcube.kernels.solvers.simulated.subjects import fastest_subject

SIMULATED = [name for name, x in POLICIES.items() if name != "optimal" and len(x.features) == 1]


@pytest.mark.parametrize("policy", SIMULATED)
@settings(max_examples=25)
@given(case=cases(users=(1, 4)), horizon=st.sampled_from([1, 4, 7]))
def test_the_simulator_agrees_with_the_solver(policy, case, horizon):
    options = {"weights": case.weights, "tolerance": 0.01}
    simulated = evaluate(case.link, policy, horizon, method="simulated", **options)
    exact = evaluate(case.link, policy, horizon, method="exact", **options).throughput
    assert abs(simulated.throughput - exact) <= simulated.upper - simulated.lower


@pytest.mark.parametrize("policy", ["greedy", "greedy_spread"])
@settings(max_examples=150)
@given(
    N=st.integers(1, 7),
    delay=laws
    | st.sampled_from([{"uniform": [0, 40]}, {"uniform": [5, 9]}, 100, {"geometric": 0.05}]),
    channel=st.sampled_from(
        [(0.9, 0.1), (0.5, 0.45), (0.9999, 0.0001), (0.3, 0.02), (0.1, 0.9), (0.35, 0.6)]
    ),
    start=st.none() | st.lists(st.sampled_from([0.2, 0.5, 0.7]), min_size=7, max_size=7),
    slots=st.sampled_from([3, 601, 1000]),
)
def test_the_queue_serves_as_the_beliefs_do_draw_for_draw(policy, N, delay, channel, start, slots):
    problem, rule = as_problem(Downlink(*channel, N, delay, start and start[:N])), POLICIES[policy]
    sources = (
        fastest_subject(problem, rule, slots).source,
        Simulator(problem, rule, by_belief=False),
    )
    assume(not isinstance(sources[0], Simulator))
    fast, slow = (
        blank_tally(x, Span(slots // 3, slots - slots // 3), 35, users=N) for x in sources
    )
    for source, tally in zip(sources, (fast, slow), strict=True):
        source.run(np.uint64(7), tally)
    np.testing.assert_allclose(fast.users, slow.users, atol=1e-8)
    np.testing.assert_allclose(fast.runs, slow.runs[:, :3], atol=1e-8)


@pytest.mark.parametrize(
    ("link", "policy", "kind"),
    [
        (Downlink(0.9, 0.1, 1000, UNIFORM), "greedy", "OrderVectorSimulator"),
        (Downlink(0.9, 0.1, 1000, {"geometric": 0.5}), "greedy", "QueueSimulator"),
        (Downlink(0.1, 0.9, 1000, UNIFORM), "greedy_spread", "QueueSimulator"),
    ],
)
def test_identical_channels_get_a_simulator_of_constant_cost(link, policy, kind):
    assert type(fastest_subject(as_problem(link), POLICIES[policy], 100).source).__name__ == kind


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "horizon", "tolerance"),
    [
        (Downlink(0.9, 0.1, 4, UNIFORM), 3, 0.01),
        (Downlink(0.99, 0.01, 3, UNIFORM), 10, 0.01),
        (Downlink(0.8, 0.2, 2, UNIFORM), math.inf, 3e-4),
        (Downlink(0.99, 0.01, 2, UNIFORM), math.inf, 0.01),
    ],
)
def test_intervals_cover_95_percent_of_seeds(link, horizon, tolerance):
    exact = evaluate(link, "genie" if horizon == math.inf else "greedy", horizon).throughput
    options = {"method": "simulated", "tolerance": tolerance}
    results = [evaluate(link, "greedy", horizon, seed=seed, **options) for seed in range(400)]
    assert 0.92 <= np.mean([each.lower <= exact <= each.upper for each in results]) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "policy"),
    [
        (Downlink([0.9, 0.8, 0.7], [0.1, 0.2, 0.25], delay=UNIFORM), "whittle_delay"),
        (Downlink([0.95, 0.6], [0.05, 0.4], delay=1, success_on=0.9, success_off=0.2), "greedy"),
    ],
)
def test_intervals_cover_95_percent_of_seeds_for_unlike_users(link, policy):
    results = [evaluate(link, policy, tolerance=0.01, seed=seed) for seed in range(200)]
    mean = np.mean([each.throughput for each in results])
    assert 0.91 <= np.mean([each.lower <= mean <= each.upper for each in results]) <= 0.99
    assert all(each.settled for each in results)


def test_unlike_users_leave_little_variance():
    link = Downlink([0.99, 0.8], [0.01, 0.2])
    with pytest.warns(ToleranceWarning):
        result = evaluate(link, "greedy", max_slots=10**6)
    assert result.upper - result.throughput < 0.002


def test_simulation_goes_on_until_the_tolerance_is_met():
    link = Downlink(0.9, 0.1, 20, UNIFORM)
    for tolerance in (1e-3, 2e-4):
        result = evaluate(link, "greedy", math.inf, tolerance=tolerance)
        assert tolerance / 4 < (result.upper - result.lower) / 2 <= tolerance


def test_the_seed_decides_the_result():
    link = Downlink(0.9, 0.1, 5, 1)
    first, again, other = (evaluate(link, "greedy", tolerance=0.01, seed=s) for s in (1, 1, 2))
    assert first == again != other


def test_user_throughputs_follow_the_users():
    link = Downlink(0.9, 0.2, 3, 9, [0.1, 0.9, 0.5])
    result = evaluate(link, "greedy", 2, method="simulated", tolerance=0.01, per_user=True)
    assert result.user_throughput == pytest.approx(
        [0, (0.9 + 0.83) / 2, 0], abs=2 * result.user_error
    )
    mixed = Downlink([0.9, 0.6], [0.3, 0.2], delay=1)
    result = evaluate(mixed, "round_robin", method="simulated", tolerance=0.01, per_user=True)
    assert result.user_throughput == pytest.approx([3 / 8, 1 / 6], abs=2 * result.user_error)
    assert sum(result.user_throughput) == pytest.approx(result.throughput)


def test_a_warm_up_that_does_not_fit_is_refused():
    with pytest.raises(TooLargeError, match="max_slots"):
        evaluate(Downlink(1 - 1e-9, 1e-9, 3, 1), "greedy", math.inf)
