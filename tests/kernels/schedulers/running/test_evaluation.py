import math
import random

import numpy as np
import pytest
from downlinks import UNIFORM

from arqcube.kernels import (
    Downlink,
    GreedyScheduler,
    InputError,
    ToleranceWarning,
    TooLargeError,
    evaluate,
    evaluate_scheduler,
    make_scheduler,
)

LINK = Downlink(0.9, 0.1, 3, UNIFORM)
UNLIKE = Downlink([0.9, 0.1], [0.9, 0.1])


class Fixed:
    def __init__(self, user=0):
        self.user = user

    def choose(self):
        return self.user

    def feedback(self, who, when, got_through):
        pass


class Turns(Fixed):
    def __init__(self, N):
        self.N, self.slot = N, -1

    def choose(self):
        self.slot += 1
        return self.slot % self.N


def holds(result, truth):
    return result.lower <= truth <= result.upper


@pytest.mark.parametrize(
    ("link", "policy", "weights"),
    [
        (LINK, "optimal", None),
        (
            Downlink([0.9, 0.2], [0.2, 0.8], 2, {"geometric": 0.5, "loss": 0.2}, 0.9),
            "greedy",
            [1, 2],
        ),
        (
            Downlink(0.9, 0.1, 2, {"per_slot": [0, 2]}, success_on=0.9, success_off=0.2),
            "greedy",
            None,
        ),
    ],
)
def test_it_finds_the_exact_value(link, policy, weights):
    factory = make_scheduler(link, policy, 6, weights=weights).fresh
    result = evaluate_scheduler(link, factory, 6, weights=weights, tolerance=0.01)
    exact = evaluate(link, policy, 6, weights=weights)
    assert result.throughput == pytest.approx(exact.throughput, abs=0.015)
    assert result.upper - result.lower <= 0.02
    assert (result.method, result.value) == ("simulated", 6 * result.throughput)


def test_the_seed_fixes_the_result():
    first, again, other = (
        evaluate_scheduler(LINK, lambda: GreedyScheduler(3), 10, tolerance=0.05, seed=seed)
        for seed in (1, 1, 2)
    )
    assert first == again != other


def unlucky(source):
    """One run in fifty settles on the worse user."""
    return lambda: Fixed(int(source.random() < 0.02))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("link", "factory", "horizon", "truth"),
    [
        (LINK, lambda: GreedyScheduler(3), 12, None),
        (Downlink(0.999, 0.001, 2, 1, 0.99), lambda: GreedyScheduler(2), 12, None),
        (Downlink(1, 0, 2, start=0.9), lambda: GreedyScheduler(2), 12, None),
        (Downlink([1, 0], [1, 0], start=[1, 0]), unlucky(random.Random(0)), 12, 0.98),
        (UNLIKE, unlucky(random.Random(0)), 12, 0.98 * 0.9 + 0.02 * 0.1),
    ],
)
def test_the_interval_covers(link, factory, horizon, truth):
    truth = truth or evaluate(link, "greedy", horizon).throughput
    results = [
        evaluate_scheduler(link, factory, horizon, tolerance=0.025, seed=seed)
        for seed in range(100)
    ]
    assert sum(holds(result, truth) for result in results) >= 90


def test_an_event_that_no_run_met_is_allowed_for():
    link = Downlink(1, 0, 1, start=0.999)
    result = evaluate_scheduler(link, Fixed, 5, tolerance=0.05)
    assert result.throughput == 1
    assert holds(result, 0.999)


def test_the_long_run_of_a_cycle_favours_no_user():
    link = Downlink([1] + [0] * 6, [1] + [0] * 6)
    result = evaluate_scheduler(link, lambda: Turns(7), tolerance=0.02)
    assert result.value is None
    assert result.throughput == pytest.approx(1 / 7, abs=2e-4)


def test_a_late_change_is_outlasted_and_an_endless_one_gets_a_warning():
    class Late(Turns):
        def choose(self):
            self.slot += 1
            return int(self.slot < 500)

    class Drifting(Turns):
        def choose(self):
            self.slot += 1
            return int(self.slot * 0.618034 % 1 < 5 / math.log(self.slot + 200))

    assert holds(evaluate_scheduler(UNLIKE, lambda: Late(2), tolerance=0.05), 0.9)
    with pytest.warns(ToleranceWarning, match="long run was not reached"):
        got = evaluate_scheduler(UNLIKE, lambda: Drifting(2), tolerance=0.05, max_slots=500_000)
    assert not got.settled


def test_the_budgets_end_it():
    with pytest.warns(ToleranceWarning, match="max_slots=1,000"):
        result = evaluate_scheduler(LINK, Fixed, 10, max_slots=1000)
    assert holds(result, 0.5)
    with pytest.raises(TooLargeError, match="max_slots"):
        evaluate_scheduler(LINK, Fixed, 10**7)
    with pytest.raises(TooLargeError, match="max_seconds"):
        evaluate_scheduler(LINK, Fixed, 10**5, max_seconds=1e-9)


def test_feedback_gets_its_arguments_however_it_names_them():
    seen = []

    class Reordered(Fixed):
        def feedback(self, ack, slot, user):
            seen.append((user, slot, ack))

    class Keywords(Fixed):
        def feedback(self, *, user, slot, ack):
            seen.append((user, slot, ack))

    class Wrapped(Fixed):
        def feedback(self, *given, **named):
            seen.append(given)

    for kind in (Reordered, Keywords, Wrapped):
        seen.clear()
        evaluate_scheduler(Downlink(1, 1, 4, 1), lambda: kind(np.int64(3)), 3, tolerance=1)  # noqa: B023
        assert seen[:2] == [(3, 0, True), (3, 1, True)]


SHARED = Fixed()


@pytest.mark.parametrize(
    ("factory", "message"),
    [
        *(
            (lambda user=user: Fixed(user), r"choose\(\) in slot 0 must be a user")
            for user in (3, -1, None, 1.0, True, "0", math.nan)
        ),
        (SHARED, "factory must be a function"),
        (lambda: SHARED, "a new scheduler for each run"),
        (lambda: None, r"choose\(\) and feedback\(\)"),
        (type("Deaf", (Fixed,), {"feedback": lambda self, ack: None}), "feedback must take"),
    ],
)
def test_a_bad_scheduler_is_named(factory, message):
    with pytest.raises(InputError, match=message):
        evaluate_scheduler(LINK, factory, 5)


def test_a_window_reaches_a_scheduler_as_ready_and_is_enforced():
    link = Downlink(0.9, 0.1, 1, 3, window=2)
    for factory in (lambda: GreedyScheduler(1), make_scheduler(link, "random").fresh):
        assert holds(evaluate_scheduler(link, factory, 40, tolerance=0.01), 0.25)
    with pytest.raises(InputError, match=r"in slot 2 has user 0.*window is full.*take `ready`"):
        evaluate_scheduler(link, Fixed, 40)


@pytest.mark.slow
def test_a_scheduler_on_several_rates_must_say_which():
    link = Downlink(channel={"transitions": [[1]], "success": [[1, 0.5]], "rates": [1, 4]}, N=1)
    fast = type("Fast", (Fixed,), {"rate_indices": (1,)})
    assert holds(evaluate_scheduler(link, fast, 10, tolerance=0.1), 2)
    for rates, message in ((None, "must set `rate_indices`"), ([2], "must be a rate")):
        with pytest.raises(InputError, match=message):
            evaluate_scheduler(link, type("Vague", (Fixed,), {"rate_indices": rates}), 10)
