"""The index tables, against Liu and Zhao's formula and a slow twin that cuts no corner."""

import itertools
import math

import naive
import numpy as np
import pytest
from downlinks import cases, reference
from hypothesis import given, settings

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.policies.builtin.whittle import whittle_index
from arqcube.kernels.policies.index.building import _Solution, index_table, last_sign_changes


def table_of(p, r, delay, on=1.0, off=0.0):
    return index_table(float(p), float(r), on, off, parse_delay(delay))


def brute_force_advantages(p, r, delay, longest, period, oldest=40):
    """Return the states (phase, bit, age, ages in flight), and their advantages at a price."""
    world, steady = naive.World([p], [r], delay), r / (1 - p + r)
    flights = [
        frozenset(ages)
        for count in range(longest + 1)
        for ages in itertools.combinations(range(1, longest + 1), count)
    ]
    states = [
        state
        for state in itertools.product(range(period), (0, 1), range(1, oldest + 1), flights)
        if state[2] > max(state[3], default=0)
    ]
    number = {state: place for place, state in enumerate(states)}
    moves, beliefs = np.zeros((2, len(states), len(states))), np.zeros(len(states))
    for (place, (phase, bit, age, flight)), serve in itertools.product(enumerate(states), (0, 1)):
        beliefs[place], slot = steady + (bit - steady) * (p - r) ** age, phase + period * longest
        sent = sorted(flight | {0} if serve else flight)
        for arrived in itertools.product((0, 1), repeat=len(sent)):
            hazards = (world.hazard(slot - a, slot) for a in sent)
            chance = math.prod(h if x else 1 - h for h, x in zip(hazards, arrived, strict=True))
            newest = min(itertools.compress(sent, arrived), default=age)
            on = steady + (bit - steady) * (p - r) ** (age - newest)
            left = frozenset(a + 1 for a in sent if a < min(newest, longest))
            for heard, odds in ((1, on), (0, 1 - on)):
                later = ((phase + 1) % period, heard, min(newest + 1, oldest), left)
                moves[serve, place, number[later]] += chance * odds * (1 - 1e-7)

    def advantages(price):
        serves, before = beliefs > price, None
        while not np.array_equal(serves, before):
            matrix = np.eye(len(states)) - np.where(serves[:, None], moves[1], moves[0])
            values = np.linalg.solve(matrix, serves * (beliefs - price))
            advantage = beliefs - price + (moves[1] - moves[0]) @ (values - values[0])
            before, serves = serves, np.where(np.abs(advantage) > 1e-7, advantage > 0, serves)
        return advantage

    return states, beliefs, advantages


@pytest.mark.parametrize(
    ("p", "r", "delay", "longest", "period"),
    [
        (0.8, 0.05, 1, 1, 1),
        (0.7, 0.1, 2, 2, 1),
        (0.8, 0.2, {"pmf": [0.3, 0.3, 0.4], "loss": 0.2}, 2, 1),
        (0.15, 0.8, [0.5, 0.5], 1, 1),
        (0.8, 0.1, {"per_slot": [0, [0.5, 0.5]]}, 1, 2),
    ],
)
def test_serving_is_best_just_below_the_index_and_resting_above(p, r, delay, longest, period):
    states, beliefs, advantages = brute_force_advantages(p, r, delay, longest, period, oldest=30)
    shortest = min(a for a in range(3) if naive.arrival_chance(delay, 0, a))
    table = table_of(p, r, delay)
    indices, possible = np.zeros(len(states)), np.zeros(len(states), dtype=bool)
    for place, (phase, _, age, flight) in enumerate(states):
        indices[place], possible[place] = (
            table.lookup(beliefs[place], flight, phase),
            age > shortest,
        )
    assert (indices - beliefs)[possible].max() > 0.02
    for price in np.quantile(indices[possible], np.linspace(0.02, 0.98, 9)) + 0.002:
        clear = possible & (np.abs(indices - price) > 1e-3)
        np.testing.assert_array_equal((advantages(price) > 0)[clear], (indices > price)[clear])


@pytest.mark.parametrize(
    ("p", "r"),
    [
        (0.9, 0.1),
        (0.9, 0.01),
        (0.99, 0.01),
        (0.1, 0.9),
        (0.2, 0.6),
        (1, 0.1),
        (0.9, 0),
        (1, 0),
        (0, 1),
    ],
)
def test_without_delay_the_table_is_liu_and_zhao_s_index(p, r):
    table = table_of(p, r, 0)
    expected = [whittle_index(belief, p, r, 0) for belief in table.beliefs]
    np.testing.assert_allclose(table.indices[0, 0], expected, atol=1e-3)


@pytest.mark.parametrize("delay", [0, 2])
def test_a_little_noise_changes_the_index_a_little(delay):
    clean, noisy = table_of(0.9, 0.1, delay), table_of(0.9, 0.1, delay, 0.9999, 0.0001)
    for age, bit, flight in itertools.product((3, 5, 12), (0, 1), ([], [1], [1, 2])):
        belief = 0.5 + (bit - 0.5) * 0.8**age
        assert noisy.lookup(belief, flight) == pytest.approx(clean.lookup(belief, flight), abs=5e-3)


@pytest.mark.parametrize(
    ("p", "r", "delay", "on", "off"),
    [(0.4, 0.4, 2, 1, 0), (0.9, 0.1, 1, 0.6, 0.6), (0.9, 0.1, 10_000, 0.9, 0.2)],
)
def test_useless_feedback_leaves_the_chance_of_success(p, r, delay, on, off):
    assert table_of(p, r, delay, on, off).lookup(0.3, [1]) == pytest.approx(off + (on - off) * 0.3)


@pytest.mark.parametrize(
    "delay", [3, 30, {"geometric": 0.1, "loss": 0.1}, {"per_slot": [2, 3] * 20 + [4]}]
)
def test_feedback_in_flight_lowers_the_index_of_a_doubtful_user(delay):
    table = table_of(0.99, 0.002, delay)
    assert 0.15 <= table.lookup(0.15, [1]) < table.lookup(0.15) - 0.1


def test_without_indexability_the_highest_sign_change_counts():
    def solve(price, values):
        twice = -(price - 0.2) * (price - 0.4) * (price - 0.7)
        return _Solution(price, values, np.array([twice, 0.3 - price]))

    assert last_sign_changes(solve, 2, 1.0) == pytest.approx([0.7, 0.3], abs=1e-3)


@settings(max_examples=30)
@given(case=cases(users=(2, 3)))
def test_exact_values_agree_with_brute_force(case):
    tables = [table_of(p, r, case.delay) for p, r in zip(case.p, case.r, strict=True)]

    def index_of(user, *state):
        belief, counted = (
            state[0],
            {None: 0.5, 1: 0.25}.get(case.link.delay.fixed, 0.75) * (len(tables) - 2),
        )
        shared = min(table.lookup(*state) - belief for table in tables)
        alike = len(set(case.weights or [1])) == 1 and len({x.flags.size for x in tables}) == 1
        return tables[user].lookup(*state) - (1 - counted) * shared * alike

    def highest_index(world, served, heard):
        slot = len(served)

        def key(user):
            belief, weight = world.belief(user, slot, heard), world.weights[user]
            ages = [slot - sent for sent in world.in_flight(user, served, heard)]
            index = round(float(weight) * index_of(user, float(belief), ages, slot), 11)
            last = max((sent for sent, owner in enumerate(served) if owner == user), default=-1)
            return index, weight * belief, -last, -user

        return [max(range(world.N), key=key)]

    result = evaluate(case.link, "whittle_delay", 5, weights=case.weights, method="exact")
    if case.link.delay.fixed == 0:
        assert result == evaluate(case.link, "whittle", 5, weights=case.weights, method="exact")
    else:
        assert result.value == pytest.approx(case.world.value(highest_index, 5), abs=1e-10)


def test_without_delay_it_is_whittle():
    link = Downlink([0.9, 0.5, 0.2], [0.1, 0.5, 0.7])
    first, second = (evaluate(link, x, tolerance=0.01) for x in ("whittle", "whittle_delay"))
    assert first == second


@pytest.mark.slow
@pytest.mark.parametrize("case", reference("hard_long_run"), ids=lambda case: f"N={case['N']}")
def test_it_reaches_the_reference_on_large_cases(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    result = evaluate(link, "whittle_delay", tolerance=4e-4)
    assert case["index"] - 0.001 <= result.throughput <= case["lagrangian"]
    assert result.settled
