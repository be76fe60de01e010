import pickle
import subprocess
import sys

import naive
import pytest
from downlinks import cases
from hypothesis import given, settings

from arqcube.kernels import Downlink, InputError, compare, custom_policy, evaluate
from arqcube.kernels.policies.builtin.whittle import whittle_index
from arqcube.kernels.policies.inputs import bind_arguments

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


@pytest.mark.parametrize("score", [lambda **belief: 1, lambda b, p, r, n: "best", print])
def test_an_unfit_function_is_refused(score):
    with pytest.raises(ValueError, match=r"policy '.*' must be a"):
        custom_policy(score)


def test_inputs_are_bound_by_name_in_any_order_and_stay_exact():
    def reordered(in_flight, r, belief, p, share=4):
        return belief - in_flight * (p + r) / share

    ours, theirs = (evaluate(LINK, score, 6) for score in (reordered, patient))
    assert (ours.method, ours.value) == ("exact", theirs.value)
    milder = custom_policy(reordered, parameters={"share": 1e9})
    assert evaluate(LINK, milder, 6).value == pytest.approx(evaluate(LINK, "greedy", 6).value)


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("weights", [[1, 2, 0.5], [2, 2, 2]])
def test_a_score_that_reads_the_weight_is_not_weighted_again(noise, weights):
    link = Downlink(LINK.p, LINK.r, delay=1, success_off=noise)
    own = evaluate(link, lambda weight, belief: weight * belief, 4, weights=weights)
    assert own.value == pytest.approx(evaluate(link, "greedy", 4, weights=weights).value)


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_rest_below_counts_the_weight(method):
    """One user is served once, and then again only after an ACK."""
    policy = custom_policy(lambda belief: belief, rest_below=0.9)
    got = evaluate(Downlink(0.9, 0.1, 1), policy, 2, weights=[2], method=method, tolerance=0.01)
    assert got.value == pytest.approx(2 * (0.5 + 0.5 * 0.9), abs=0.04 * (method != "exact") + 1e-9)


def inputs_of(function, **options):
    return [argument.input for argument in bind_arguments(function, "it", options)]


FOUR = ["belief", "p", "r", "in_flight"]


@pytest.mark.parametrize(
    ("function", "inputs"),
    [
        (lambda b, x, y, n: 0, FOUR),
        (lambda r, p, age, n, beta=1: 0, [*FOUR, None]),
        (lambda belief, p, r, in_flight=0: 0, FOUR),
        (lambda *given: 0, FOUR),
        (
            lambda belief, p, r, in_flight, queue=0, age=0, weight=2: 0,
            [*FOUR, "queue", "age", None],
        ),
        (lambda belief, p, r, in_flight, age: 0, [*FOUR, "age"]),
        (
            lambda belief, since_served, weight, beta=0.5: 0,
            ["belief", "since_served", "weight", None],
        ),
        (lambda belief, p, r, *, beta=0.5, slot: 0, [*FOUR[:3], None, "slot"]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_each_argument_receives(function, inputs):
    assert inputs_of(function) == inputs


def test_an_argument_that_only_its_place_binds_gets_a_warning_and_any_other_is_refused():
    with pytest.warns(UserWarning, match="by its place") as caught:
        assert inputs_of(lambda b, p, r, n, backlog, wait: 0) == [*FOUR, "queue", "age"]
    assert ["'backlog' receives `queue`" in str(x.message) for x in caught] == [True, False]
    with pytest.warns(UserWarning, match="keyword-only"):
        assert inputs_of(lambda belief, p, r, n=0: 0) == FOUR
    assert inputs_of(lambda b, p, r, n, beta: 0, beta=1) == [*FOUR, None]
    for function in (lambda belief, since_sent: 0, lambda b, p, r, n, queue, age, more: 0):
        with pytest.raises(InputError, match=r"no input of a score.*since_served, since_ack"):
            inputs_of(function)


@pytest.mark.slow
def test_a_queue_with_a_default_is_received_under_arrivals_and_kept_without():
    def longest(belief, p, r, in_flight, queue=1):
        return belief * queue

    link = Downlink(0.9, 0.1, 3, 1, arrival=0.1)
    found = compare(link, {"own": longest, "built-in": "max_weight"}, 200, latency_tolerance=0.1)
    assert found.differences["own", "built-in"].latency == 0
    assert evaluate(LINK, longest, 5).value == pytest.approx(evaluate(LINK, "greedy", 5).value)


@pytest.mark.slow
def test_a_score_of_the_index_restates_whittle_delay():
    def restated(index, since_served):
        return index + 1e-9 * min(since_served, 99)

    link = Downlink([0.9, 0.8, 0.95], [0.1, 0.15, 0.04], delay=2)
    found = compare(
        link, {"own": restated, "built-in": "whittle_delay"}, 300, tolerance=0.01, optimum=False
    )
    assert found.differences["own", "built-in"].throughput == pytest.approx(0, abs=1e-4)


def test_a_score_that_reads_p_is_refused_on_a_chain():
    link = Downlink(channel={"transitions": [[1]], "success": [[0.5, 0.4]], "rates": [1, 2]}, N=2)
    with pytest.raises(InputError, match="reads p, which a chain"):
        evaluate(link, patient, 3)
