import math

import pytest
from downlinks import reference

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.solvers.two_state.bounded.support import SupportSolver


@pytest.mark.parametrize("case", [case for case in reference("long_run") if case["N"] <= 3])
def test_the_rates_and_the_bound_enclose_the_reference(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    upper, rates = SupportSolver(link, 5e-4).solve(case["weights"])
    earned = rates @ case["weights"]
    assert earned - case["error"] <= case["optimal"] <= upper + case["error"]
    assert upper - earned <= 5e-4


@pytest.mark.parametrize("delay", [1, {"geometric": 0.6, "loss": 0.1}, {"per_slot": [0, 2]}])
def test_rates_lie_below_the_optimum_in_every_direction(delay):
    link = Downlink([0.8, 0.3], [0.2, 0.7], delay=delay)
    rates = SupportSolver(link, 1e-4).solve([1, 0.9]).rates
    assert rates.min() > 0.1
    for weights in ([1, 0.7], [1, 0.85], [1, 0.95], [0.8, 1]):
        assert rates @ weights <= evaluate(link, "optimal", math.inf, weights=weights).upper
