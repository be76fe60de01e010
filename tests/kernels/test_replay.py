"""Replay against a scheduler that is driven through the plain world, for the index policies too."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from plain_cell import PlainWorld

from arqcube.kernels import Downlink, make_scheduler
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.replay import replay_policy

SLOTS = 400


def patient(belief, p, r, in_flight):
    return belief - 0.13 * in_flight


def urgent(belief, p, r, in_flight, queue, age):
    return belief * (1 + age) + 0.01 * queue - 0.1 * in_flight


class Following:
    """A scheduler in the place of the plain world's station."""

    def __init__(self, link, policy):
        self.scheduler, self.policy = make_scheduler(link, policy), get_policy(policy)
        self.sendings, self.reports = [], []

    def choose(self, slot, ready, oldest):
        known = {"ready": ready, "oldest": oldest} if self.scheduler.link.arrival else {}
        return [(user, 0) for user in self.scheduler.choose_users(**known)]

    def watch(self, slot, ready, oldest, choice, feedback, reports):
        for each in feedback:
            self.scheduler.feedback(*each)


def follow(link, policy, trace):
    """Return each user's deliveries, and the sums of all. Delays and arrivals must be fixed."""
    station = Following(link, policy)
    sums = PlainWorld(as_problem(link), trace, np.array([[0], [1]]), 0, SLOTS, 0).run(
        station, station.watch
    )
    return [each["earned"] for each in sums], sum(sums, Counter())


def traced(seed, queues):
    N = (rng := np.random.default_rng(seed)).integers(2, 8)
    p, r = np.array([(0.9, 0.1), (0.95, 0.2), (0.3, 0.7), (0.9, 0.0)])[
        rng.integers(4, size=N) * rng.integers(2)
    ].T
    options = {"K": int(rng.integers(1, N)), "start": rng.choice([0.3, 0.6], N)}
    options |= {"success_on": 0.9, "success_off": 0.2} if rng.integers(3) == 0 else {}
    if queues:
        period = int(rng.choice([2, 8, 16]))
        options |= {"arrival": rng.integers(0, 3, N) / period, "traffic": {"period": period}}
        options |= {"buffer": rng.choice([None, 3]), "timeout": rng.choice([None, 1, 3])}
    delay = {"per_user": rng.choice([0, 1, 4, 4, 70], N) if rng.integers(2) else [2] * N}
    flips = rng.random((SLOTS, N)) < 0.15
    return Downlink(p, r, N, delay, **options), (flips.cumsum(axis=0) % 2).astype(np.int8)


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy",
    [
        *("greedy", "greedy_spread", "last_bit", "whittle", "whittle_delay", "round_robin"),
        *("proportional_fair", "whittle_fair", "whittle_learning", "whittle_learning_fair"),
        patient,
    ],
)
@pytest.mark.parametrize("assumed", [None, {"p": 0.8, "r": 0.3, "delay": 1}])
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6))
def test_replay_and_a_scheduler_make_the_same_choices(policy, assumed, seed):
    link, trace = traced(seed, queues=False)
    chosen = get_policy(policy).assuming(assumed) if assumed else get_policy(policy)
    got = replay_policy(link, chosen, trace, runs=2).user_throughput
    np.testing.assert_allclose(np.array(got) * SLOTS, follow(link, chosen, trace)[0], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy",
    [
        "greedy",
        "round_robin",
        "whittle_fair",
        "max_weight",
        "whittle_queue",
        "whittle_learning_queue",
        urgent,
    ],
)
@settings(max_examples=20)
@given(seed=st.integers(0, 10**6))
def test_the_queues_are_those_of_plain_python(policy, seed):
    link, trace = traced(seed, queues=True)
    got, (earned, totals) = replay_policy(link, policy, trace), follow(link, policy, trace)
    np.testing.assert_allclose(np.array(got.user_throughput) * SLOTS, earned, atol=1e-6)
    assert (got.dropped or 0) == pytest.approx(totals["dropped"] / max(totals["offered"], 1))
    assert (got.latency or 0) == pytest.approx(totals["latency"] / max(totals["delivered"], 1))
