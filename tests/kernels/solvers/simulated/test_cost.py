import itertools
import math
import subprocess
import sys

import pytest
from counting import slots_spent
from downlinks import UNIFORM

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.request import Settings
from arqcube.kernels.solvers.simulated.cost import simulated_cost
from arqcube.kernels.solvers.simulated.slots import expected_slots


@pytest.mark.parametrize(
    ("link", "policy"),
    [
        (Downlink(0.9, 0.1, 4, 2), "greedy"),
        (Downlink(0.9, 0.01, 20, 4), "greedy"),
        (Downlink(0.8, 0.05, 20, 3), "whittle_delay"),
        (Downlink([0.9, 0.8, 0.7], [0.1, 0.2, 0.25], delay=UNIFORM), "whittle"),
        (Downlink(0.99, 0.01, 3, 1, success_on=0.8, success_off=0.3), "greedy"),
    ],
)
def test_the_forecast_of_slots_is_within_a_factor_of_two(link, policy):
    used, _ = slots_spent(lambda: evaluate(link, policy, tolerance=4e-4))
    forecast = expected_slots(
        as_problem(link), POLICIES[policy], math.inf, Settings(tolerance=4e-4)
    ).item()
    assert 0.5 < forecast / used < 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("policy", ["greedy", "whittle_delay", "whittle_fair", "whittle_queue"])
@pytest.mark.parametrize("horizon", [3, math.inf])
def test_a_forecast_is_finite_at_the_edges(policy, horizon):
    ends, arrival = [0, 1e-4, 0.5, 1 - 1e-4, 1], 0.2 if policy == "whittle_queue" else None
    for p, r in itertools.product(ends, ends):
        link = Downlink([p, 0.9], [r, 0.1], delay=2, start=0.5, arrival=arrival)
        cost = simulated_cost(as_problem(link), POLICIES[policy], [horizon], Settings(), False)
        assert 0 <= cost.point_seconds.item() < 1e4
        assert (cost.point_seconds > 0) == cost.fits


def test_a_forecast_counts_the_index_tables_and_needs_no_numba():
    script = """
import math, sys
from arqcube.kernels import Downlink
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.request import Settings
from arqcube.kernels.solvers.simulated.cost import simulated_cost

problem = as_problem(Downlink([0.8 + user / 1000 for user in range(100)], 0.1, delay=5))
greedy, index = (
    simulated_cost(problem, POLICIES[name], [10], Settings(tolerance=0.1), False).point_seconds
    for name in ("greedy", "whittle_delay")
)
assert index > 50 * greedy and "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
