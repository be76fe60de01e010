import math

import noisy_naive
import pytest
from downlinks import UNIFORM, reference
from hypothesis import given, settings

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.channels.on_off import make_channels
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.solvers.grid import evaluate_grid
from arqcube.kernels.solvers.request import Group, Settings

pytestmark = pytest.mark.filterwarnings("ignore::arqcube.kernels.ToleranceWarning")

NOISE = {"success_on": 0.7, "success_off": 0.1}


def bounded(link, horizon=math.inf, max_states=100_000, **options):
    result = evaluate(link, "optimal", horizon, method="bounded", max_states=max_states, **options)
    return result.lower, result.upper


@pytest.mark.parametrize("case", reference("noisy_long_run"))
def test_the_long_run_meets_the_reference(case):
    lower, upper = bounded(noisy_naive.reference_link(case), max_states=16e6, tolerance=1e-3)
    assert upper - lower <= 0.002
    # The reference is an upper bound that exceeds the optimum by a third of its last step.
    step = case["coarser_upper"] - case["upper"]
    assert lower <= case["upper"] - step / 6
    assert upper >= case["upper"] - max(step, 2e-5)


@settings(max_examples=25)
@given(case=noisy_naive.cases(users=(1, 5)))
def test_a_finite_interval_holds_the_exact_value(case):
    exact = evaluate(case.link, "optimal", 6, weights=case.weights, method="exact").throughput
    lower, upper = bounded(case.link, 6, 10_000, weights=case.weights)
    assert lower <= exact <= upper


@pytest.mark.slow
@settings(max_examples=15)
@given(case=noisy_naive.cases(users=(2, 5)))
def test_the_long_run_meets_a_long_horizon_and_a_simulation(case):
    lower, upper = bounded(case.link, max_states=30_000, weights=case.weights)
    long_lower, long_upper = bounded(case.link, 10**7, 30_000, weights=case.weights)
    assert max(lower, long_lower) <= min(upper, long_upper) + 1e-4
    greedy = evaluate(case.link, "greedy", 2000, weights=case.weights, tolerance=3e-3)
    assert greedy.throughput <= bounded(case.link, 2000, 30_000, weights=case.weights)[1] + 0.01


@pytest.mark.parametrize(("N", "delay"), [(2, 3), (3, UNIFORM), (4, 1)])
def test_faint_noise_gives_the_clean_long_run(N, delay):
    clean = evaluate(Downlink(0.7, 0.2, N, delay), "optimal", tolerance=1e-5)
    lower, upper = bounded(Downlink(0.7, 0.2, N, delay, success_on=1 - 1e-9), max_states=300_000)
    assert lower <= clean.upper
    assert clean.lower - 1e-8 <= upper < lower + 0.01


@pytest.mark.parametrize(
    ("N", "delay", "horizon"),
    [(8, 1, math.inf), (1000, 2, math.inf), (6, {"geometric": 0.5, "loss": 0.1}, 60), (4, 15, 900)],
)
def test_many_users_and_long_delays_beat_the_closed_forms(N, delay, horizon):
    link = Downlink(0.99, 0.005, N, delay, **NOISE)
    blind, genie = (evaluate(link, x, horizon).throughput for x in ("random", "genie"))
    lower, upper = bounded(link, horizon, 500_000)
    assert upper - lower < (genie - blind) / 2.5
    assert upper <= genie + 1e-11


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        (Downlink(1, 0, 3, 2, start=0.4, **NOISE), 0.7 - 0.6 * 0.6**3),
        (Downlink(0, 1, 2, 1, **NOISE), 0.7 - 0.6 / 4),
        (Downlink(0.9, 0.1, 5, {"pmf": [1], "loss": 1}, **NOISE), 0.4),
        (Downlink(0.9, 0.1, 5, success_on=0.3, success_off=0.3), 0.3),
        (Downlink(0.9, 0.1, 1, 3, **NOISE), 0.4),
        # Once the frozen channel is known, the station keeps to it or to the other for ever.
        (Downlink([1, 0.9], [0, 0.1], start=0.25, **NOISE), 0.25 * 0.7 + 0.75 * 0.4),
    ],
)
def test_boundary_channels_have_their_known_long_run(link, expected):
    lower, upper = bounded(link)
    assert expected - 2e-4 < lower <= expected <= upper < expected + 2e-4


def test_weights_scale_the_interval():
    link = Downlink(0.9, 0.1, 2, 1, **NOISE)
    plain = bounded(link, weights=[1, 0.75], tolerance=1e-3)
    scaled = bounded(link, weights=[1024, 768], tolerance=1.024)
    assert scaled == pytest.approx([1024 * end for end in plain], rel=1e-9)


def test_the_least_budget_leaves_the_closed_forms():
    link = Downlink(0.9, 0.1, 3, 1, **NOISE)
    assert bounded(link, max_states=1) == pytest.approx((0.4, evaluate(link, "genie").throughput))


def test_a_cell_does_not_depend_on_its_neighbours():
    group, asked = Group(3, parse_delay(1), get_policy("optimal")), Settings(max_states=20_000)
    points = make_channels([0.95, 0.3, 0.9], [0.05, 0.8, 0.1], 0.8, 0.3)
    grid = evaluate_grid(group, points, [40, math.inf], asked)
    alone = evaluate_grid(group, points.at([2]), [math.inf], asked)
    assert (alone.lower.item(), alone.upper.item()) == (grid.lower[2, 1], grid.upper[2, 1])
