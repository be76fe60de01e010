import math
from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize
from synthetic import chain

from arqcube.analysis import fit_trace
from arqcube.analysis.traces.models.forward import Likelihood
from arqcube.kernels import Downlink, InputError

NAMES = ("p", "r", "success_on", "success_off")


def noisy(rng, channel, slots):
    p, r, on, off = channel
    return (rng.random(slots) < np.where(chain(rng, p, r, slots), on, off)).astype(np.int8)


def slot_by_slot(states, channel):
    p, r, on, off = channel
    belief, total = r / (1 - p + r), 0.0
    for state in states.tolist():
        if state >= 0:
            if_on, if_off = (on, off) if state else (1 - on, 1 - off)
            chance = belief * if_on + (1 - belief) * if_off
            belief, total = belief * if_on / chance, total + math.log(chance)
        belief = belief * p + (1 - belief) * r
    return total


def test_the_likelihood_is_the_sum_over_all_hidden_paths():
    states, (p, r, on, off) = np.array([-1, 1, 0, -1, -1, 1, 1, 0], np.int8), (0.8, 0.3, 0.9, 0.2)
    total = 0.0
    for path in product((0, 1), repeat=len(states)):
        chances = [r / (1 - p + r), *(p if state else r for state in path[:-1])]
        moves = [
            chance if state else 1 - chance for state, chance in zip(path, chances, strict=True)
        ]
        success = np.where(path, on, off)
        total += np.prod(moves) * np.prod(np.where(states == 1, success, 1 - success)[states >= 0])
    assert Likelihood([states])(np.array([p, r, on, off]))[0] == pytest.approx(math.log(total))


@pytest.mark.parametrize("hidden", [0, 0.02, 0.7])
@pytest.mark.parametrize("channel", [(0.99, 0.02, 0.8, 0.3), (0.2, 0.9, 0.999, 0.001)])
def test_the_likelihood_and_its_gradient_agree_with_a_plain_filter(channel, hidden):
    rng = np.random.default_rng(0)
    series = [noisy(rng, channel, slots) for slots in (9001, 500)]
    for states in series:
        states[rng.random(len(states)) < hidden] = -1

    def plain(point):
        return sum(slot_by_slot(states, point) for states in series)

    height, gradient = Likelihood(series)(np.array(channel))
    assert height == pytest.approx(plain(channel), abs=1e-8)
    slopes = [(plain(channel + step) - plain(channel - step)) / 2e-7 for step in 1e-7 * np.eye(4)]
    assert gradient == pytest.approx(slopes, rel=1e-4, abs=1e-2)


def test_the_estimate_is_the_peak_and_the_interval_ends_where_the_profile_falls():
    channel = (0.95, 0.1, 0.85, 0.2)
    states = noisy(np.random.default_rng(1), channel, 1500)
    states[::7] = -1
    fit = fit_trace(states, model="noisy").users[0]
    assert fit.log_likelihood == pytest.approx(slot_by_slot(states, fit.channel), abs=1e-7)

    def best(start, fill):
        found = minimize(
            lambda x: -slot_by_slot(states, fill(x)),
            start,
            method="SLSQP",
            bounds=[(0.01, 0.99)] * len(start),
        )
        return -found.fun

    assert fit.log_likelihood == pytest.approx(best(channel, list), abs=1e-4)
    for n, end in ((1, fit.r_upper), (2, fit.success_on_lower)):
        fallen = best(np.delete(channel, n), lambda x, n=n, end=end: np.insert(x, n, end))
        assert 2 * (fit.log_likelihood - fallen) == pytest.approx(3.8415, abs=0.05)
    assert (fit.verdict, fit.unidentified) == ("use noisy", ())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channel", "slots"), [((0.99, 0.01, 0.8, 0.3), 10_000), ((0.9, 0.2, 0.9, 0.1), 1000)]
)
def test_intervals_cover_the_truth(channel, slots):
    rng, covered = np.random.default_rng(2), []
    for _ in range(50):
        states = noisy(rng, channel, slots)
        fit = fit_trace(states, model="noisy").users[0]
        assert fit.log_likelihood >= slot_by_slot(states, channel)
        covered += [
            getattr(fit, f"{name}_lower") <= true <= getattr(fit, f"{name}_upper")
            for name, true in zip(NAMES, channel, strict=True)
        ]
    assert 0.91 <= np.mean(covered) <= 0.99


def test_the_higher_of_two_peaks_is_found():
    # Quick bursts on top of slow fading: a search from the two-state fit stays with the bursts.
    rng = np.random.default_rng(3)
    states = noisy(rng, (0.999, 0.001, 0.9, 0.45), 20_000) * chain(rng, 0.97, 0.6, 20_000)
    fit = fit_trace(states, model="noisy").users[0]
    assert fit.log_likelihood >= slot_by_slot(states, (0.999, 0.001, 0.86, 0.43))


def test_a_clean_channel_needs_no_noise():
    states = chain(np.random.default_rng(4), 0.9, 0.2, 5000)
    fit, clean = (fit_trace(states, model=model).users[0] for model in ("noisy", "two-state"))
    assert (fit.verdict, fit.success_on_upper, fit.success_off_lower) == ("use two-state", 1, 0)
    assert fit.channel == pytest.approx([clean.p, clean.r, 1, 0], abs=0.02)
    at_counts = slot_by_slot(states, (clean.p, clean.r, 1, 0))
    assert fit.two_state_log_likelihood == pytest.approx(at_counts, abs=0.01)


def test_what_the_data_cannot_identify():
    rng = np.random.default_rng(5)
    coin, step = rng.random(2000) < 0.7, rng.random(2000) < np.repeat([0.9, 0.4], 1000)
    fit = fit_trace(np.column_stack([coin, step, np.ones(2000), np.full(2000, -1)]), model="noisy")
    coin, step, perfect, unseen = fit.users
    assert (coin.verdict, coin.unidentified) == ("use two-state", NAMES)
    assert (coin.p_lower, coin.p_upper, coin.success_on_upper) == (0, 1, 1)
    assert (step.unidentified, "drift" in step.caveat) == (("p", "r"), True)
    assert (perfect.verdict, perfect.log_likelihood) == ("too little data", 0)
    assert (perfect.netem, unseen.netem) == ("netem loss gemodel 0% 100% 0% 0%", "")
    assert fit.pooled.verdict == "users differ"


def test_alike_users_are_pooled_and_netem_gets_the_chances_of_loss():
    rng, channel = np.random.default_rng(6), (0.98, 0.05, 0.9, 0.3)
    states = np.column_stack([noisy(rng, channel, 30_000) for _ in range(2)])
    pooled = fit_trace(states, model="noisy").pooled
    assert pooled.verdict == "use noisy"
    total = sum(slot_by_slot(column, pooled.channel) for column in states.T)
    assert pooled.log_likelihood == pytest.approx(total, abs=1e-6)
    assert pooled.model_autocorrelation == pytest.approx(pooled.autocorrelation, abs=0.01)
    percents = [float(word.removesuffix("%")) for word in pooled.netem.split()[3:]]
    assert percents == pytest.approx([2, 5, 70, 10], rel=0.07)


def test_the_study_holds_the_estimate_and_only_real_channels():
    rng = np.random.default_rng(7)
    channels = [(0.99, 0.01, 0.95, 0.6), (0.95, 0.02, 0.5, 0.0)]
    fit = fit_trace(np.column_stack([noisy(rng, x, 20_000) for x in channels]), model="noisy")
    (classes,) = fit.study()["grid"]["mix"].values()
    assert [x["success_on"] for x in classes.values()] == pytest.approx([0.95, 0.5], abs=0.03)
    fit = fit_trace(np.column_stack([noisy(rng, channels[0], 20_000) for _ in "ab"]), model="noisy")
    grid = fit.study()["grid"]
    for name in "pr":
        assert grid[name][0] <= min(getattr(x, f"{name}_lower") for x in fit.users)
        assert grid[name][-1] >= max(getattr(x, f"{name}_upper") for x in fit.users)
    assert grid["success_on"] == pytest.approx([0.95] * len(grid["success_on"]), abs=0.03)
    for p, r, on, off in product(*(grid[name] for name in NAMES)):
        assert Downlink(p, r, 2, success_on=on, success_off=off).noisy


def test_a_mistyped_model():
    with pytest.raises(InputError, match="Did you mean 'noisy'"):
        fit_trace([1, 0, 1], model="noisey")
