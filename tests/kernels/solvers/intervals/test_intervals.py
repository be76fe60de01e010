import math

import pytest
from downlinks import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from naive_cell import cells

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.arms.arm import ABOVE, BELOW
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.solvers.intervals.bounds import _split_lower
from arqcube.kernels.solvers.joint.brackets import joint_bounds
from arqcube.kernels.solvers.request import Settings

pytestmark = pytest.mark.filterwarnings("ignore::arqcube.kernels.ToleranceWarning")


@settings(max_examples=25)
@given(cell=cells(users=(2, 3)), horizon=st.sampled_from([2, 6]))
def test_each_bound_holds_on_its_side_of_the_exact_value(cell, horizon):
    link, options = cell
    exact = evaluate(link, "optimal", horizon, method="exact", **options).throughput
    got = evaluate(link, "optimal", horizon, method="bounded", max_states=30_000, **options)
    assert got.lower <= exact <= got.upper
    weights = options["weights"] and tuple(map(float, options["weights"]))
    problem = as_problem(link, weights, options["discount"])
    assert _split_lower(problem, horizon, Settings(max_states=20_000), 0.0) <= exact + 1e-10
    for side in (ABOVE, BELOW):
        for bound in joint_bounds(problem, horizon, side, 1e-3, 5_000):
            assert side * (bound - exact) >= -1e-10


@settings(max_examples=10)
@given(cell=cells(users=(2, 3)))
def test_an_endless_discounted_total_lies_beside_a_long_exact_one(cell):
    link, options = cell[0], cell[1] | {"discount": 0.2}
    exact = evaluate(link, "optimal", 6, method="exact", **options).value
    got = evaluate(link, "optimal", math.inf, max_states=30_000, **options)
    assert got.lower / 0.8 <= exact + 2 * link.K * 0.2**6 / 0.8
    assert exact <= got.upper / 0.8


def test_the_discounted_optimum_of_a_small_cell_meets_the_tolerance():
    got = evaluate(Downlink(0.9, 0.1, 4, K=2), discount=0.9)
    greedy = evaluate(Downlink(0.9, 0.1, 4, K=2), "greedy", discount=0.9, tolerance=1e-3)
    assert got.upper - got.lower <= 2e-4
    assert abs(got.throughput - greedy.throughput) < 2e-3


@pytest.mark.slow
@pytest.mark.parametrize("cell", reference("cell_long_run")["cells"])
def test_the_long_run_of_the_reference_cells(cell):
    got = evaluate(Downlink(**cell["link"]))
    earned, error = cell["full_queues"]["whittle_delay"]["throughput"]
    assert 0.95 * earned <= got.lower
    assert earned - 2 * error <= got.upper <= cell["lagrangian"] + 1e-5
