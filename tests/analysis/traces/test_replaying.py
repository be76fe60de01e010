import json
import math

import numpy as np
import pytest
from scipy.signal import lfilter
from synthetic import chain, channels

from arqcube.analysis import fit_trace, replay_trace
from arqcube.analysis.traces import replaying
from arqcube.kernels import Downlink, GreedyScheduler, InputError, Result, evaluate
from arqcube.pipeline import open_cube, run_study
from arqcube.pipeline.cli import main


@pytest.mark.slow
def test_a_long_synthetic_trace_agrees_with_the_simulator():
    delay = {"uniform": [0, 2]}
    replay = replay_trace(channels(0, 0.8, 0.2, 300_000, 3), delay)
    assert len(replay.results) == 7
    for result in replay.results:
        true = evaluate(Downlink(0.8, 0.2, 3, delay), result.policy, math.inf, tolerance=5e-4)
        assert result.measured_upper - result.measured < 0.005
        assert result.measured == pytest.approx(true.throughput, abs=0.005)
        assert result.predicted == pytest.approx(true.throughput, abs=0.005)
        assert abs(result.difference) < 0.004


@pytest.mark.parametrize("policy", ["greedy", "greedy_spread"])
def test_with_a_fixed_delay_it_earns_what_the_scheduler_does(policy):
    states = channels(1, 0.9, 0.2, 2000, 4)
    scheduler, served = GreedyScheduler(4, spread=policy == "greedy_spread"), []
    for slot in range(len(states)):
        served.append(scheduler.choose())
        if (sent := slot - 2) >= 0:
            scheduler.feedback(served[sent], sent, states[sent, served[sent]])
    (result,) = replay_trace(states, 2, policy, pooled=True, runs=2).results
    assert result.measured == pytest.approx(states[np.arange(2000), served].mean(), abs=1e-12)


@pytest.mark.slow
def test_the_measured_interval_covers_the_true_throughput():
    covered = []
    for seed in range(100):
        (result,) = replay_trace(channels(seed, 0.9, 0.1, 4000, 2), 1, "genie", runs=2).results
        covered.append(result.measured_lower <= 0.5 + 0.8**2 / 4 <= result.measured_upper)
    assert 0.88 <= np.mean(covered) < 1


def test_a_trace_with_longer_memory_beats_the_prediction():
    rng = np.random.default_rng(2)
    fading = [rng.random(20_000) < 0.1 + 0.7 * chain(rng, 0.99, 0.01, 20_000) for _ in range(3)]
    replay = replay_trace(np.column_stack(fading), 4, "greedy", pooled=True, runs=2)
    assert replay.results[0].measured_lower > replay.results[0].predicted_upper + 0.02
    assert "poorly" in replay.notes[-1]


def test_unobserved_slots_are_not_losses_and_a_dead_user_is_no_obstacle():
    states = np.column_stack([np.ones(600), np.zeros(600)])
    states[100:300] = -1
    replay = replay_trace(states, 0, ["greedy", "round_robin"], runs=2)
    assert [(x.measured, x.predicted) for x in replay.results] == [(1, 1), (0.5, 0.5)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"delay": [0.5, 0.4]}, "delay"),
        ({"delay": 0, "policy": "optimal"}, "'genie' bounds it"),
        ({"delay": 0, "policy": "gredy"}, "Did you mean 'greedy'"),
        ({"delay": 0, "runs": 0}, "runs must"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(InputError, match=message):
        replay_trace([[1, 0], [0, 1], [1, 1]], **arguments)


@pytest.mark.slow
def test_noisy_beliefs_earn_more_on_a_noisy_trace_and_predict_it():
    rng, link = (
        np.random.default_rng(3),
        Downlink(0.99, 0.01, 3, 1, success_on=0.8, success_off=0.3),
    )
    states = rng.random((60_000, 3)) < 0.3 + 0.5 * channels(3, 0.99, 0.01, 60_000, 3)
    replay = replay_trace(states, 1, ["greedy", "last_bit"], model="noisy", pooled=True, runs=2)
    assert replay.link.success_on == pytest.approx(link.success_on, abs=0.01)
    for result, true in zip(replay.results, (0.7051, 0.6574), strict=True):
        assert result.measured_lower < true < result.measured_upper
        assert result.predicted == pytest.approx(true, abs=0.015)
    (clean,) = replay_trace(states, 1, "greedy", pooled=True, runs=2).results
    assert replay.results[0].measured > clean.measured + 0.03


@pytest.mark.slow
def test_the_default_policies_leave_out_mere_copies():
    states = np.random.default_rng(4).random((3000, 2)) < 0.2 + 0.7 * channels(
        4, 0.95, 0.05, 3000, 2
    )

    def replayed(delay, model):
        return {x.policy for x in replay_trace(states, delay, model=model, runs=2).results}

    plain = {"greedy", "greedy_spread", "whittle", "genie", "random", "round_robin"}
    assert replayed(0, "two-state") == plain
    assert replayed(1, "noisy") == plain | {"whittle_delay", "last_bit"}


def test_a_deadline_is_missed_as_often_as_the_trace_says():
    # One user with a packet in each slot, which expires unless it gets through at once.
    states = channels(5, 0.9, 0.4, 4000, 1)
    budget = {"arrival": 1, "deadline": 1, "expire": True, "attempts": 1, "window": 1}
    (result,) = replay_trace(states, 0, "greedy", runs=2, **budget).results
    assert result.measured_missed == pytest.approx(1 - states.mean(), abs=0.002)
    assert result.measured_missed_lower < 0.2 < result.measured_missed_upper
    assert result.predicted_missed == pytest.approx(result.measured_missed, abs=0.03)


def test_a_window_limits_what_a_perfect_link_earns():
    (result,) = replay_trace(np.ones(4000), 3, "greedy", runs=2, window=2).results
    assert result.measured == pytest.approx(2 / 4, abs=0.001)


@pytest.mark.slow
@pytest.mark.parametrize(("p", "r"), [(0.9, 0.4), (0.9995, 0.05)], ids=["common", "rare and slow"])
def test_the_measured_interval_covers_the_true_share_missed(p, r, monkeypatch):
    unused = Result(None, 0, 0, 0, "exact")  # the predictions would take most of the time
    monkeypatch.setattr(replaying, "evaluate", lambda *_, **__: unused)
    budget, covered = {"arrival": 1, "deadline": 1, "expire": True, "attempts": 1}, []
    for seed in range(60):
        (x,) = replay_trace(channels(seed, p, r, 4000, 1), 0, "greedy", runs=2, **budget).results
        covered.append(x.measured_missed_lower <= (1 - p) / (1 - p + r) <= x.measured_missed_upper)
    assert np.mean(covered) >= 0.88


def fading_snr(seed, slots, users):
    noise = np.random.default_rng(seed).normal(size=(slots, users))
    return 9 + 6 * lfilter([math.sqrt(1 - 0.98**2)], [1, -0.98], noise, axis=0)


def test_packets_get_through_by_the_levels_and_not_by_their_states():
    snr, mcs = fading_snr(0, 6000, 1), [{"rate": 2, "snr": "12dB"}]
    snr[::10] = np.nan
    (result,) = replay_trace(snr, 1, "round_robin", model="levels", edges=[0], mcs=mcs).results
    expected = 2 * np.nanmean(1 / (1 + np.exp(-2 * (snr - 12))))
    assert result.measured == pytest.approx(expected, abs=0.004)


@pytest.mark.slow
def test_over_a_series_of_levels_feedback_pays_and_reports_pay_more(tmp_path, capsys):
    np.savetxt(path := tmp_path / "a.csv", fading_snr(1, 20_000, 3), "%.1f", ",")

    def measured(*arguments):
        command = ["replay", str(path), "model=levels", "delay=2", "runs=2", "--format", "json"]
        assert main([*command, *arguments]) == 0
        return {x["policy"]: x["measured"] for x in json.loads(capsys.readouterr().out)}

    plain = measured("--outcome-column", "1-3")
    assert plain["random"] < plain["greedy"] < plain["genie"]
    assert plain["olla"] < plain["whittle_delay"]
    told = measured("--outcome-column", "1-3", "policy=greedy", "report_period=1")
    assert told["greedy"] == pytest.approx(plain["genie"], rel=0.01)


@pytest.mark.slow
def test_the_study_of_a_series_runs(tmp_path):
    study = fit_trace(fading_snr(2, 5000, 1), "levels", states=4).study()
    study["grid"]["N"] = 4
    throughput = open_cube(run_study(study, store=tmp_path / "a").store)["throughput"]
    assert (throughput.sel(policy="greedy") > throughput.sel(policy="round_robin")).all()
