import math

import pytest
from downlinks import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from naive_radio import has_reports, radios, random_chain

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.arms.ages import age_bound
from arqcube.kernels.arms.arm import ABOVE, BELOW
from arqcube.kernels.arms.bounds import lagrangian_bound
from arqcube.kernels.arms.holds import without_slack_windows
from arqcube.kernels.model.problem import scaled_problem
from arqcube.kernels.solvers.intervals.lanes import lane_bound
from arqcube.kernels.solvers.intervals.reports import report_bound
from arqcube.kernels.solvers.joint.brackets import joint_bounds

pytestmark = pytest.mark.filterwarnings("ignore::arqcube.kernels.ToleranceWarning")

SMALL = 20_000


def problem_of(link, options):
    problem, factor = scaled_problem(link, **options)
    return without_slack_windows(problem), factor


@settings(max_examples=40)
@given(radio=radios(aims=("throughput", "cost")), horizon=st.sampled_from([2, 5]))
def test_each_bound_holds_on_its_side_of_the_exact_value(radio, horizon):
    link, options = radio
    horizon = min(horizon, 4) if link.K > 1 or has_reports(link) else horizon
    exact = evaluate(link, "optimal", horizon, method="exact", **options).throughput
    got = evaluate(link, "optimal", horizon, method="bounded", max_states=SMALL, **options)
    assert got.lower - 1e-12 <= exact <= got.upper + 1e-12
    problem, factor = problem_of(link, options)
    exact /= factor
    assert lagrangian_bound(problem, horizon, max_states=SMALL) >= exact - 1e-10
    assert lane_bound(problem, horizon, SMALL) <= exact + 1e-10
    assert report_bound(problem, horizon, SMALL) <= exact + 1e-10
    for side in () if problem.chains or problem.report_periods else (ABOVE, BELOW):
        for bound in joint_bounds(problem, horizon, side, 1e-3, 5_000):
            assert side * (bound - exact) >= -1e-10


@settings(max_examples=25)
@given(
    radio=radios(users=(1, 5), aims=("throughput", "cost")),
    horizon=st.sampled_from([300, math.inf]),
)
def test_lower_bounds_stay_below_upper_bounds_over_long_horizons(radio, horizon):
    problem = problem_of(*radio)[0]
    lower = max(lane_bound(problem, horizon, SMALL), report_bound(problem, horizon, SMALL))
    assert lower <= lagrangian_bound(problem, horizon, max_states=SMALL) + 1e-9


@settings(max_examples=25)
@given(radio=radios(aims=("aoi",)))
def test_the_interval_of_the_age_holds_the_exact_value(radio):
    link, options = radio
    exact = evaluate(link, "optimal", 4, method="exact", **options).aoi
    got = evaluate(link, "optimal", 4, method="bounded", max_states=SMALL, **options)
    assert got.aoi_lower <= exact <= got.aoi_upper
    assert age_bound(problem_of(link, options)[0], 4, SMALL) <= exact + 1e-10


@settings(max_examples=15)
@given(radio=radios(users=(1, 5), aims=("aoi",)), horizon=st.sampled_from([3000, math.inf]))
def test_the_bound_on_the_age_stays_below_a_schedule(radio, horizon):
    link, options = radio
    upper = evaluate(link, "optimal", horizon, max_states=1, **options).aoi_upper
    assert age_bound(problem_of(link, options)[0], horizon, 100_000) <= upper


@pytest.mark.parametrize(("delay", "window"), [(3, 1), (6, 4), (26, 16), ({"geometric": 0.5}, 1)])
def test_one_user_without_memory_earns_what_its_window_lets_it_send(delay, window):
    got = evaluate(Downlink(0.6, 0.6, 1, delay, window=window), max_states=200_000)
    right = 0.6 * window / (delay + 1 if isinstance(delay, int) else 2)
    assert got.lower <= right <= got.upper
    assert got.upper - got.lower < 1e-3


def test_a_window_that_cannot_fill_changes_no_interval():
    free, held = (evaluate(Downlink(0.8, 0.2, 3, 2, window=x)) for x in (None, 3))
    assert (held.lower, held.upper) == (free.lower, free.upper)


def test_a_cost_that_every_packet_is_worth_only_shifts_the_interval():
    free, paying = (evaluate(Downlink(0.8, 0.2, 3, 1), cost=x) for x in (0, 0.15))
    assert (paying.lower, paying.upper) == pytest.approx((free.lower - 0.15, free.upper - 0.15))


def test_a_report_in_every_slot_makes_the_optimum_the_genie():
    link = Downlink(channel=random_chain(1, 4, 3), N=5, K=2, delay=3, report_period=1)
    got, genie = evaluate(link), evaluate(link, "genie").throughput
    assert (got.lower, got.upper) == pytest.approx((genie, genie), abs=1e-9)


def test_an_age_that_can_grow_for_ever_is_infinite():
    got = evaluate(Downlink([0.9, 0.8], [0.1, 0], 2), objective="aoi")
    assert got.aoi_lower == got.aoi_upper == math.inf


@pytest.mark.parametrize("case", reference("radio_long_run")["ages"])
def test_the_ages_of_the_references(case):
    link = Downlink(**case["link"])
    got, (greedy, error) = evaluate(link, objective="aoi"), case["aoi_greedy"]
    assert case["bound"] <= got.aoi_lower <= greedy - 2 * error
    in_turn, (simulated, error) = (
        evaluate(link, "round_robin", objective="aoi"),
        case["round_robin"],
    )
    assert in_turn.aoi == pytest.approx(simulated, abs=2 * error)
    assert got.aoi + got.aoi_error == pytest.approx(got.aoi_upper)
    assert got.aoi_upper <= in_turn.aoi * (1 + 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("case", reference("radio_long_run")["rates"])
def test_the_chains_of_the_references(case):
    link = Downlink(**case["link"])
    got, genie = evaluate(link), evaluate(link, "genie")
    assert (genie.throughput, genie.method) == (
        pytest.approx(case["genie"][0], abs=2 * case["genie"][1]),
        "exact",
    )
    best = (case["lookahead"] or case["greedy"])[0]
    assert 0.8 * best <= got.lower <= best <= got.upper <= genie.throughput + 1e-9
