import subprocess
import sys

import pytest
from downlinks import UNIFORM, cases
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, TooLargeError, evaluate
from arqcube.kernels.model.problem import scaled_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.request import DEFAULT_MAX_STATES
from arqcube.kernels.solvers.two_state.exact.uncompiled import (
    avoiding_compilation,
    uncompiled_value,
)
from arqcube.kernels.solvers.two_state.exact.values import exact_values

ON_A_GRAPH = [
    policy for policy in POLICIES.values() if not policy.closed_form and len(policy.features) == 1
]


def both_values(link, policy, horizon, weights=None):
    problem = scaled_problem(link, weights)[0]
    with avoiding_compilation():
        plain = uncompiled_value(problem, policy, horizon, DEFAULT_MAX_STATES)
    return plain, exact_values(problem, policy, [horizon], DEFAULT_MAX_STATES).item()


@settings(max_examples=80)
@given(case=cases(users=(1, 4)), policy=st.sampled_from(ON_A_GRAPH), horizon=st.integers(1, 5))
def test_it_gives_the_kernels_value_to_the_last_bit(case, policy, horizon):
    plain, compiled = both_values(case.link, policy, horizon, case.weights)
    assert plain == compiled


@pytest.mark.parametrize("policy", ["optimal", "greedy", "greedy_spread"])
@pytest.mark.parametrize(("p", "r", "N"), [(0.9, 0.1, 4), (0.2, 0.7, 3), (0.8, 0.3, 12)])
def test_it_reaches_the_usual_small_cells(policy, p, r, N):
    plain, compiled = both_values(Downlink(p, r, N, UNIFORM), POLICIES[policy], 10)
    assert plain == compiled


def test_a_large_problem_is_left_to_the_kernels():
    problem = scaled_problem(Downlink(0.9, 0.1, 4, UNIFORM), None)[0]
    with avoiding_compilation():
        assert uncompiled_value(problem, POLICIES["optimal"], 24, DEFAULT_MAX_STATES) is None


def test_a_small_budget_still_refuses():
    with avoiding_compilation(), pytest.raises(TooLargeError):
        evaluate(Downlink(0.9, 0.1, 4, UNIFORM), "optimal", 8, method="exact", max_states=100)


@pytest.mark.slow
def test_a_small_solve_does_not_load_numba():
    script = (
        "import sys; from arqcube.pipeline.cli import main;"
        "main('solve p=0.9 r=0.1 N=4 delay=[0,1] horizon=7 policy=optimal,greedy'.split());"
        "print('numba' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "4.6391" in printed
    assert printed.split()[-1] == "False"
