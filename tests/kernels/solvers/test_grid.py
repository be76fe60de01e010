import math
import subprocess
import sys

import numpy as np
import pytest
from downlinks import UNIFORM

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.channels.on_off import make_channels
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.grid import evaluate_grid, forecast
from arqcube.kernels.solvers.request import Group, Method, Settings, Status

P = [0.9, 0.2, 0.5, 1.0, 0.0, 0.73, 0.61, 0.35, 0.99, 0.8, 0.45]
R = [0.1, 0.7, 0.5, 0.0, 1.0, 0.21, 0.60, 0.05, 0.90, 0.0, 0.15]
HORIZONS = [7, 1, 3, 12, math.inf]
SETTINGS = Settings(tolerance=0.03, max_states=3000, max_slots=100_000)
WITH_P_AND_R = [name for name, policy in POLICIES.items() if "olla_rate" not in policy.reads]
VARIANTS = {
    "steady": {},
    "start": {"start": (0.3, 0.8, 0.3)},
    "offsets": {"offsets_p": (0, -0.1, 0.01), "offsets_r": (0.02, 0, 0)},
}


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("policy", WITH_P_AND_R)
def test_a_cell_does_not_depend_on_its_neighbours(policy, variant):
    traffic = {"arrival": 0.05} if policy.endswith(("_queue", "_weight", "_deadline")) else {}
    traffic |= {"deadline": 6} if policy.endswith("_deadline") else {}
    group = Group(
        3,
        parse_delay([0.6, 0.4]),
        POLICIES[policy],
        **VARIANTS[variant],
        stated=tuple(traffic.items()),
    )
    whole = evaluate_grid(group, make_channels(P, R), HORIZONS, SETTINGS)
    assert (whole.status == Status.DONE).sum() > 30
    for point, column in np.ndindex(whole.status.shape):
        alone = evaluate_grid(
            group, make_channels([P[point]], [R[point]]), [HORIZONS[column]], SETTINGS
        )
        np.testing.assert_array_equal(
            [x.item() for x in alone[:5]], [x[point, column] for x in whole[:5]]
        )


def test_offsets_are_added_as_decimals_and_may_leave_a_point_undefined():
    group = Group(2, parse_delay(1), POLICIES["greedy"], offsets_p=(0.2, 0), offsets_r=(0, 0.2))
    grid = evaluate_grid(group, make_channels([0.7, 0.9], [0.1, 0.1]), [6], Settings())
    same = evaluate(Downlink([0.9, 0.7], [0.1, 0.3], delay=1), "greedy", 6)
    assert grid.throughput[0, 0] == same.throughput
    assert grid.status.ravel().tolist() == [Status.DONE, Status.UNDEFINED]


def test_a_named_method_leaves_only_the_long_horizons_too_large():
    group = Group(4, parse_delay(UNIFORM), POLICIES["optimal"])
    grid = evaluate_grid(
        group, make_channels([0.9], [0.1]), [3, 6, 30], Settings("exact", max_states=5000)
    )
    assert grid.status.ravel().tolist() == [Status.DONE, Status.DONE, Status.TOO_LARGE]
    assert np.isnan(grid.throughput[0, 2])


@pytest.mark.parametrize("policy", ["optimal", "greedy", "genie"])
def test_a_certain_forecast_names_the_methods_that_run(policy):
    group = Group(3, parse_delay(UNIFORM), POLICIES[policy])
    arguments = (group, make_channels(P[:4], R[:4]), [2, 5, 8, 11, 40, math.inf], SETTINGS)
    foreseen, found = forecast(*arguments, certain=True), evaluate_grid(*arguments)
    np.testing.assert_array_equal(foreseen.method, found.method)
    np.testing.assert_array_equal(foreseen.status, found.status)
    assert (found.method[0, -2] == Method.EXACT) == (policy == "genie")


def test_closed_forms_and_forecasts_load_no_numba():
    script = """
import sys
from arqcube.kernels.solvers import grid
from arqcube.kernels.policies import catalog as policies
from arqcube.kernels.solvers import request as problem
from arqcube.kernels.model.channels.on_off import make_channels
from arqcube.kernels import Downlink, evaluate
link = Downlink(0.9, 0.1, 4, 1)
evaluate(link, "genie", 7)
group = problem.Group(4, link.delay, policies.POLICIES["optimal"])
grid.forecast(group, make_channels([0.9], [0.1]), [7, 1000], problem.Settings())
sys.exit("numba" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
