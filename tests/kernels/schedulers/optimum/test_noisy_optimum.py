import noisy_naive
import pytest
from driving import asking, drive, live
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import (
    Downlink,
    TooLargeError,
    evaluate,
    evaluate_scheduler,
    load_scheduler,
    make_scheduler,
)
from arqcube.kernels.schedulers.steps import CHOOSE

NOISE = {"success_on": 0.9, "success_off": 0.2}


@settings(max_examples=25)
@given(case=noisy_naive.cases(users=(2, 3)), horizon=st.integers(1, 4))
def test_over_all_histories_it_earns_the_optimum(case, horizon):
    first = make_scheduler(case.link, "optimal", horizon, weights=case.weights)
    optimum = evaluate(case.link, "optimal", horizon, weights=case.weights, method="exact")
    assert case.world.value(asking(first), horizon) == pytest.approx(optimum.value, abs=1e-9)


def test_it_is_saved_and_falls_back_on_greedy_after_a_loss(tmp_path):
    make_scheduler(Downlink(0.9, 0.1, 3, 0, **NOISE), "optimal", 6).save(tmp_path / "mine.npz")
    scheduler = load_scheduler(tmp_path / "mine.npz")
    assert scheduler.choose() == 0
    scheduler.feedback(0, 0, False)
    assert (scheduler.choose(), scheduler.fallbacks) == (1, 0)
    assert (scheduler.choose(), scheduler.fallbacks) == (1, 1)


@pytest.mark.slow
def test_in_the_long_run_it_reaches_the_optimum_where_greedy_never_explores():
    link = Downlink([0.95, 0.5], [0.05, 0.5], delay={"per_slot": [0, [0.5, 0.5]]}, **NOISE)
    options = {"weights": [1, 1.05], "tolerance": 3e-3}
    ours = evaluate_scheduler(link, make_scheduler(link, "optimal", **options).fresh, **options)
    optimum = evaluate(link, "optimal", **options)
    assert ours.throughput == pytest.approx(optimum.throughput, abs=0.005)
    assert ours.lower > 1.05 * 0.55 + 0.02


@pytest.mark.slow
def test_treating_users_as_interchangeable_changes_no_clear_choice():
    link = Downlink(0.9, 0.03, 3, 2, **NOISE)
    alike, unlike = (
        make_scheduler(link, "optimal", weights=weights, tolerance=0.01)
        for weights in (None, [1, 1, 1 - 1e-9])
    )
    simulator, same, same_as_greedy = live(link), 0, 0
    for _ in range(1000):
        user, other = (x._picker.pick(alike._records) for x in (alike, unlike))
        others = other, alike._records.choose(what=CHOOSE)
        same, same_as_greedy = same + (user == others[0]), same_as_greedy + (user == others[1])
        drive(alike, simulator, 1)
    assert same_as_greedy < 900 < 970 < same
    assert alike.fallbacks == 0


@pytest.mark.parametrize(("N", "delay", "horizon"), [(3, 1, 30), (20, 1, "inf"), (3, 30, "inf")])
def test_one_too_large_to_list_is_refused(N, delay, horizon):
    with pytest.raises(TooLargeError, match="whittle_delay"):
        make_scheduler(Downlink(0.9, 0.1, N, delay, **NOISE), "optimal", horizon)
