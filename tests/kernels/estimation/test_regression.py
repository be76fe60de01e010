import numpy as np
import pytest
from scipy import stats

from arqcube.kernels.estimation.intervals import (
    FEWEST_DEGREES_OF_FREEDOM,
    FEWEST_RUNS,
    Mean,
    Regression,
    t_quantile,
    without_controls,
)
from arqcube.kernels.estimation.risks import ENOUGH_EVENTS, make_risks


def intercept(controls, values):
    return np.linalg.lstsq(np.column_stack([np.ones(len(values)), controls]), values)[0][0]


@pytest.mark.parametrize("dependent", [False, True])
def test_the_estimate_is_the_jackknife_of_the_intercept(dependent):
    rng, rows = np.random.default_rng(0), 50
    controls = rng.normal(size=(rows, 3)) @ [[1, 2, 0.5], [0, not dependent, 0], [0, 0, 1]]
    earned = 0.5 + controls @ [1, 0.3, 0.7] + rng.exponential(size=rows)
    kept = controls[:, :: 1 + dependent]
    without = [intercept(np.delete(kept, x, 0), np.delete(earned, x)) for x in range(rows)]
    mean = Regression(controls).ratio(earned, np.ones(rows))
    assert mean.value == pytest.approx(
        rows * intercept(kept, earned) - (rows - 1) * np.mean(without)
    )
    assert mean.variance == pytest.approx((rows - 1) * np.var(without))


def test_estimates_of_parts_add_up():
    rng = np.random.default_rng(1)
    regression, parts = Regression(rng.normal(size=(40, 4))), rng.exponential(size=(40, 3))
    whole = regression.ratio(parts.sum(axis=1), np.ones(40))
    assert regression.ratio(parts, np.ones(40)).value.sum() == pytest.approx(whole.value)


def test_a_control_that_one_row_decides_is_left_out():
    control = np.r_[30.0, np.full(39, -1.0)]
    assert Regression(control[:, None]).freedom == 39


def test_the_smallest_sample_has_the_fewest_degrees_of_freedom():
    controls = np.random.default_rng(2).normal(size=(FEWEST_RUNS, 9))
    assert Regression(controls).freedom == FEWEST_DEGREES_OF_FREEDOM


def test_skewed_costs_are_covered_where_students_interval_misses():
    costs = np.random.default_rng(3).exponential(size=(ENOUGH_EVENTS, 4000)) ** 2
    mean = without_controls(ENOUGH_EVENTS).ratio(costs, np.ones(ENOUGH_EVENTS))
    student = t_quantile(mean.freedom) * np.sqrt(mean.variance)
    assert np.mean(abs(mean.value - 2) <= student) < 0.935
    assert 0.94 < np.mean(abs(mean.value - 2) <= mean.spread) < 0.97


def test_the_shortfall_is_the_factor_on_the_slots_that_meets_the_tolerance():
    mean = Mean(1.0, np.array([0.1, -0.1]), 1000, 0.3)
    factor = mean.shortfall(0.05)
    assert np.hypot(mean.spread / factor**0.5, 0.3 / factor) == pytest.approx(0.05)


def test_the_allowance_is_twice_what_unseen_events_add_and_fades_once_they_are_seen():
    risks = make_risks([1e-6], [1000.0], 1.0)
    assert risks.allowance(1e4) == pytest.approx(2e-3)
    assert risks.allowance(1e9) < risks.tail_allowance(1e9) / 100
    assert risks.slots_needed(1e-4) == pytest.approx(ENOUGH_EVENTS * 1e6)
    assert risks.slots_needed(1e-2) == 0


@pytest.mark.parametrize("freedom", [1, 2, 3, 14, 62, 10**6])
def test_the_t_quantile_is_scipy_s(freedom):
    assert t_quantile(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1.5e-3)
