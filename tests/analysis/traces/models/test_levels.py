import itertools
import json

import numpy as np
import pandas as pd
import pytest

from arqcube.analysis import Trace, fit_trace
from arqcube.kernels import InputError
from arqcube.pipeline.cli import main

MOVES = np.array([[0.9, 0.1, 0.0], [0.05, 0.85, 0.1], [0.02, 0.08, 0.9]])
LEVELS = np.array([0.0, 8.0, 16.0])


def walk(seed, slots):
    draws, states = np.random.default_rng(seed).random(slots), [1]
    for draw in draws[1:]:
        states.append(int(np.searchsorted(MOVES[states[-1]].cumsum(), draw)))
    return np.array(states)


STATES = walk(0, 20_000)
SNR = LEVELS[STATES] + np.random.default_rng(1).uniform(-2, 2, len(STATES))


def test_the_transitions_are_the_counts_of_a_plain_loop():
    snr, counts = SNR[:2000].round(), np.zeros((3, 3))
    snr[::13] = np.nan
    for a, b in itertools.pairwise(snr):
        if not np.isnan(a + b):
            counts[int(a >= 6) + int(a >= 14), int(b >= 6) + int(b >= 14)] += 1
    fit = fit_trace(snr, "levels", edges=[6, 14]).users[0]
    np.testing.assert_allclose(fit.transitions, counts / counts.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(fit.channel.transitions, fit.transitions)


def test_a_true_chain_is_recovered_and_predicts_best():
    fit = fit_trace(SNR, "levels", edges="4,12", delay=6).users[0]
    np.testing.assert_allclose(fit.transitions, MOVES, atol=0.015)
    np.testing.assert_allclose(fit.levels, LEVELS, atol=0.05)
    assert fit.verdict == "fits"
    assert fit.autocorrelation == pytest.approx(fit.model_autocorrelation, abs=0.03)
    assert fit.error < min(fit.error_of_last, fit.error_of_mean)


def test_the_verdict_says_which_way_the_chain_is_off():
    noisy = SNR + np.random.default_rng(2).normal(0, 6, len(SNR))
    assert fit_trace(noisy, "levels", delay=4).users[0].verdict == "forgets too soon"
    wave = 10 * np.sin(np.arange(5000) / 3.1)
    assert fit_trace(wave, "levels", delay=4).users[0].verdict == "remembers too long"
    assert fit_trace(SNR[:30], "levels").users[0].verdict == "too little data"


def test_states_are_equally_likely_for_each_user():
    fit = fit_trace(np.column_stack([SNR, SNR + 9]), "levels", states=5)
    for own in (*fit.users, fit.pooled):
        np.testing.assert_allclose(own.shares, 0.2, atol=0.001)
    np.testing.assert_allclose(np.subtract(fit.users[1].edges, fit.users[0].edges), 9)


def test_ties_empty_states_and_drift_still_give_a_chain():
    tied = fit_trace(LEVELS[STATES], "levels", states=8)
    assert "'0' has levels for only 3 states" in tied.notes
    empty = fit_trace(SNR, "levels", edges=[4, 5, 12])
    assert empty.users[0].channel.steady[1] == 0
    assert any("never in state 1" in note for note in empty.notes)
    assert fit_trace(np.arange(400) / 20, "levels", states=4).users[0].channel.steady.min() > 0.05
    assert fit_trace([7.5] * 50, "levels").users[0].transitions == ((1.0,),)


@pytest.mark.parametrize(
    ("column", "levels", "noise"),
    [("sinr", SNR, None), ("cqi", (SNR + 8.8) / 2.1, None), ("rsrp", SNR - 104, "-104dBm")],
)
def test_cqi_and_power_stand_for_an_snr(column, levels, noise):
    frame = pd.DataFrame({column: levels[:3000]})
    fit = fit_trace(frame, "levels", states=3, noise=noise).users[0]
    expected = fit_trace(SNR[:3000], "levels", states=3).users[0].channel
    np.testing.assert_allclose(fit.channel.success, expected.success, atol=1e-6)


def test_no_signal_is_asked_about_and_then_lets_nothing_through():
    frame = pd.DataFrame({"rsrp": np.where(STATES, SNR - 104, 0).round()[:3000]})
    with pytest.raises(InputError, match="no signal"):
        fit_trace(frame, "levels")
    fit = fit_trace(frame, "levels", edges=[-100, -92], off=0).users[0]
    assert fit.shares[0] == np.mean(STATES[:3000] == 0)
    assert not fit.channel.success[0].any()


@pytest.mark.parametrize(
    ("series", "keywords", "message"),
    [
        (SNR, {"states": 1}, "states"),
        (SNR, {"edges": [3, 3]}, "rising"),
        (SNR, {"edges": "a"}, "edges"),
        (SNR, {"edges": [3], "states": 2}, "one of them"),
        (SNR, {"threshold": 3}, "--edges"),
        (SNR, {"window": 100}, "window is not for"),
        (SNR, {"model": "noisy", "states": 3}, "states is only for"),
        (Trace([1, 0]), {}, "no levels"),
        ([np.nan] * 9, {}, "no level"),
    ],
)
def test_bad_input_is_refused(series, keywords, message):
    with pytest.raises(InputError, match=message):
        fit_trace(series[:99] if series is SNR else series, **{"model": "levels"} | keywords)


def test_the_command_fits_each_user_of_a_long_table(tmp_path, capsys):
    rows = [f"{n},{ue},-90,{SNR[n + 900 * ue]:.1f}" for n in range(900) for ue in (3, 4)]
    (path := tmp_path / "a.csv").write_text("\n".join(["slot,ue,rsrp,snr", *rows]))
    command = ["fit", str(path), "--model", "levels", "--edges", "4,12"]
    assert main([*command, "--format", "json"]) == 0
    *users, pooled = json.loads(capsys.readouterr().out)
    for row, ue in zip(users, (3, 4), strict=True):
        own = fit_trace(SNR[900 * ue :][:900], "levels", edges=[4, 12]).users[0]
        assert (row["user"], row["transitions"]) == (str(ue), list(map(list, own.transitions)))
    assert pooled["observed"] == 1800
    assert main([*command, "--delay", "9"]) == 0
    assert "At delay 9" in " ".join(capsys.readouterr().out.split())
