import pickle
import subprocess
import sys

import naive
import pytest
from downlinks import cases
from hypothesis import given, settings

from arqcube.kernels import Downlink, custom_policy, evaluate
from arqcube.kernels.policies.builtin.whittle import whittle_index

LINK = Downlink([0.9, 0.6, 0.2], [0.2, 0.5, 0.8], delay=[0.5, 0.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("p", "r"), [(0.8, 0.1), (0.6, 0.45), (0.2, 0.9), (0.35, 0.7), (1, 0), (0, 1), (0.7, 0)]
)
def test_the_whittle_index_is_the_subsidy_that_makes_resting_best(p, r):
    low, high = sorted((p, r))
    for share in (-0.1, 0.1, 0.3, 0.45, 0.6, 0.75, 0.95):
        belief = max(low + share * (high - low), 0)
        wanted = naive.whittle_index(belief, p, r)
        assert whittle_index(belief, p, r, 0) == pytest.approx(wanted, abs=1e-9)


@settings(max_examples=50)
@given(case=cases(users=(2, 3)))
def test_whittle_agrees_with_brute_force(case):
    def index(belief, p, r, in_flight):
        return naive.exact(round(whittle_index(float(belief), float(p), float(r), 0), 13))

    result = evaluate(case.link, "whittle", 5, weights=case.weights)
    assert result.value == pytest.approx(case.world.value(naive.ranked(index), 5), abs=1e-10)


def patient(belief, p, r, in_flight):
    return belief - in_flight * (p + r) / 4


@settings(max_examples=60)
@given(case=cases(users=(2, 3)))
def test_a_custom_policy_agrees_with_brute_force(case):
    result = evaluate(case.link, patient, 5, weights=case.weights, method="exact")
    assert result.value == pytest.approx(case.world.value(naive.ranked(patient), 5), abs=1e-10)


@settings(max_examples=40)
@given(case=cases(users=(2, 3)))
def test_a_custom_policy_is_the_same_in_the_simulator(case):
    options = {"weights": case.weights, "tolerance": 0.01}
    simulated = evaluate(case.link, patient, 7, method="simulated", **options)
    exact = evaluate(case.link, patient, 7, **options).throughput
    assert abs(simulated.throughput - exact) <= simulated.upper - simulated.lower


def policy_from(text):
    module = {"__name__": "mine"}
    exec(text, module)
    return custom_policy(module["score"])


SOURCE = """
import math
BONUS = 0.25
def lean(x):
    return math.sqrt(x)
def score(belief, p, r, in_flight):
    return lean(belief) - BONUS * in_flight
"""


def test_the_key_follows_all_that_a_score_depends_on():
    texts = [SOURCE, SOURCE.replace("0.25", "0.5"), SOURCE.replace("sqrt", "exp")]
    assert len({policy_from(text).key for text in texts}) == 3
    assert policy_from(SOURCE).key == policy_from(SOURCE).key


@pytest.mark.slow
def test_a_policy_runs_in_a_process_without_its_source():
    policy = policy_from(SOURCE)
    script = (
        "import pickle, sys; from arqcube.kernels import evaluate;"
        "print(evaluate(*pickle.load(sys.stdin.buffer), 6).value)"
    )
    sent = pickle.dumps((LINK, policy))
    output = subprocess.run([sys.executable, "-c", script], input=sent, capture_output=True)
    assert float(output.stdout) == evaluate(LINK, policy, 6).value


def test_a_failing_score_is_an_error_and_never_a_number():
    policy = custom_policy(lambda belief, p, r, in_flight: belief / in_flight)
    for method in ("exact", "simulated"):
        with pytest.raises(ValueError, match="raised an error or returned NaN"):
            evaluate(LINK, policy, 4, method=method)


@pytest.mark.parametrize("score", [lambda belief: belief, lambda b, p, r, n: "best", print])
def test_an_unfit_function_is_refused(score):
    with pytest.raises(ValueError, match=r"policy '.*' must be a"):
        custom_policy(score)
