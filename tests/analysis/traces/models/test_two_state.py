import math
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.stats import binomtest
from synthetic import chain, channels

from arqcube.analysis import fit_trace
from arqcube.analysis.traces.models.estimates import count_transitions, estimate
from arqcube.analysis.traces.models.verdict import strongest_departure
from arqcube.kernels import GreedyScheduler, InputError


def test_estimates_are_the_shares_of_transitions_between_neighbouring_slots():
    states = channels(0, 0.85, 0.2, 3000, 2)
    states[np.random.default_rng(0).random(states.shape) < 0.3] = -1
    fit = fit_trace(states)
    for result, columns in [*zip(fit.users, ([0], [1]), strict=True), (fit.pooled, [0, 1])]:
        pairs = [pair for user in columns for pair in pairwise(states[:, user].tolist())]
        for name, state in (("p", 1), ("r", 0)):
            on, off = pairs.count((state, 1)), pairs.count((state, 0))
            interval = binomtest(on, on + off).proportion_ci(method="wilson")
            found = [getattr(result, name + end) for end in ("", "_lower", "_upper")]
            assert found == pytest.approx([on / (on + off), *interval], abs=1e-12)
        assert result.share_on == (states[:, columns] == 1).sum() / result.observed


def observed_by_greedy(states):
    scheduler, seen = GreedyScheduler(states.shape[1]), np.full_like(states, -1)
    for slot, row in enumerate(states.tolist()):
        user = scheduler.choose()
        seen[slot, user] = row[user]
        scheduler.feedback(user, slot, row[user])
    return seen


def test_a_schedulers_own_log_is_fitted_by_likelihood():
    seen = observed_by_greedy(channels(1, 0.9, 0.1, 3000, 3))
    slots = np.flatnonzero(seen[:, 0] >= 0)

    def surprise(point):
        step = np.array([[1 - point[1], point[1]], [1 - point[0], point[0]]])
        powers = {k: np.linalg.matrix_power(step, k) for k in set(np.diff(slots))}
        return -sum(math.log(powers[b - a][seen[a, 0], seen[b, 0]]) for a, b in pairwise(slots))

    best = minimize(surprise, [0.8, 0.2], bounds=[(0.01, 0.99)] * 2)
    fit = fit_trace(seen[:, 0]).users[0]
    assert fit.estimator == "likelihood"
    assert [fit.p, fit.r] == pytest.approx(best.x, abs=1e-4)
    for end in (fit.r_lower, fit.r_upper):
        at_end = minimize(lambda p, r=end: surprise([p[0], r]), [0.9], bounds=[(0.01, 0.99)])
        assert 2 * (at_end.fun - best.fun) == pytest.approx(3.8415, abs=0.01)


@pytest.mark.parametrize(("p", "r", "every"), [(0.9, 0.1, 1), (0.3, 0.8, 1), (0.95, 0.05, 3)])
@pytest.mark.slow
def test_intervals_cover_the_truth(p, r, every):
    rng, covered = np.random.default_rng(2), []
    for _ in range(400 if every == 1 else 100):
        states = chain(rng, p, r, 2000)
        states[np.arange(2000) % every > 0] = -1
        *intervals, _ = estimate(count_transitions(states))
        covered += [x.lower <= true <= x.upper for x, true in zip(intervals, (p, r), strict=True)]
    assert 0.92 <= np.mean(covered) <= 0.98


@pytest.mark.slow
def test_false_alarms_are_as_rare_as_stated():
    rng, p_values = np.random.default_rng(3), []
    for p, r in [(0.9, 0.1), (0.99, 0.01), (0.999, 0.3), (0.5, 0.5), (0.1, 0.9)]:
        for hidden in [0, 0.4] * 40:
            states = chain(rng, p, r, 2000)
            states[rng.random(2000) < hidden] = -1
            p_values.append(strongest_departure(states).p_value)
    for seed in range(20):
        logged = observed_by_greedy(channels(seed, 0.9, 0.1, 3000, 3))
        p_values += [strongest_departure(states).p_value for states in logged.T]
    assert np.mean(np.less(p_values, 0.01)) <= 0.01
    assert 0.02 < np.mean(np.less(p_values, 0.2)) <= 0.2


NOT_CHAINS = {
    "hidden fading": lambda rng: rng.random(5000) < 0.2 + 0.6 * chain(rng, 0.98, 0.02, 5000),
    "drift": lambda rng: np.append(chain(rng, 0.9, 0.2, 2500), chain(rng, 0.8, 0.2, 2500)),
    "an interferer": lambda rng: chain(rng, 0.9, 0.5, 5000) * (np.arange(5000) % 10 > 0),
    "paired slots": lambda rng: np.repeat(chain(rng, 0.5, 0.5, 500), 2),
    "a fixed pattern": lambda rng: np.tile([1, 1, 1, 0, 0], 60),
}


@pytest.mark.parametrize("name", NOT_CHAINS)
def test_other_channels_fit_poorly(name):
    fit = fit_trace(NOT_CHAINS[name](np.random.default_rng(4)))
    assert fit.users[0].verdict == fit.pooled.verdict == "fits poorly"
    assert "a two-state chain shows no such difference" in fit.users[0].reason


def test_alike_different_and_linked_users():
    alike = channels(5, 0.9, 0.1, 5000, 3)
    fit = fit_trace(alike)
    assert (fit.pooled.verdict, fit.notes) == ("fits", ())
    assert fit.pooled.autocorrelation == pytest.approx(0.8**5, abs=0.03)
    assert fit_trace(np.hstack([alike, channels(6, 0.85, 0.1, 5000, 1)])).pooled.verdict == (
        "users differ"
    )
    assert "'0' and '2' do not change independently" in fit_trace(alike[:, [0, 1, 0]]).notes[0]


def test_what_the_data_cannot_tell():
    fit = fit_trace(np.ones(500))
    user = fit.users[0]
    assert (user.p, user.r_lower, user.r_upper, user.verdict) == (1, 0, 1, "too little data")
    assert math.isnan(user.r)
    with pytest.raises(InputError, match="no range to study"):
        fit.study()
    with pytest.raises(InputError, match="too short"):
        fit_trace([1])
    even = channels(7, 0.9, 0.1, 4000, 1)
    even[::2] = -1
    fit = fit_trace(even)
    assert fit.users[0].p == pytest.approx(0.9, abs=0.03)
    assert "even lags only" in fit.notes[0]


@pytest.mark.parametrize(("p", "r"), [(0.9, 0.1), (0.9995, 0.002), (0.05, 0.97)])
def test_the_study_spans_every_users_interval(p, r):
    fit = fit_trace(channels(8, p, r, 20_000, 2))
    grid = fit.study()["grid"]
    for name in "pr":
        assert 0 <= grid[name][0] <= min(getattr(x, f"{name}_lower") for x in fit.users)
        assert 1 >= grid[name][-1] >= max(getattr(x, f"{name}_upper") for x in fit.users)
        assert 5 <= len(grid[name]) <= 12
