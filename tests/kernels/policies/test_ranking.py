"""Ties and collapsed beliefs, against exact fractions."""

import naive
import numpy as np
import pytest
from downlinks import Case, cases
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.model.user_classes import classify_users
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.policies.ranking.building import make_ranking
from arqcube.kernels.solvers.two_state.graph.codes import pack
from arqcube.kernels.solvers.two_state.graph.ranked import ranked_users

# All have the steady state 0.5 or meet it, and several have powers of p - r in common.
CHANNELS = [(0.9, 0.1), (0.7, 0.3), (0.6, 0.4), (0.52, 0.48), (0.4, 0.6), (0.5, 0.5), (0.5, 0.2)]
knowledge = st.tuples(
    st.sampled_from(CHANNELS),
    st.sampled_from([1, 0, None]),
    st.sampled_from([1, 2, 3, 4, 30, 60, 900]),
)


@settings(max_examples=400)
@given(st.lists(knowledge, min_size=2, max_size=4))
def test_rounding_neither_makes_nor_breaks_a_tie(users):
    channels, bits, ages = zip(*users, strict=True)
    problem = as_problem(Downlink(*zip(*channels, strict=True)))
    user_classes = classify_users(problem, distinct=True)
    ranking, beliefs, row = make_ranking(problem, user_classes, POLICIES["greedy"]), [], [0]
    for user, (channel, bit, age) in enumerate(zip(channels, bits, ages, strict=True)):
        p, r = map(naive.exact, channel)
        steady = r / (1 - p + r)
        beliefs.append(steady if bit is None else steady + (bit - steady) * (p - r) ** age)
        origin = user_classes.first_origins[user] if bit is None else 2 * user + 1 - bit
        row.append(pack(origin, age))
    assert ranked_users(ranking, np.array([row]))[0] == beliefs.index(max(beliefs))


@pytest.mark.parametrize("policy", ["greedy", "greedy_spread"])
@pytest.mark.parametrize("order", [1, -1])
def test_equal_steady_states_tie(policy, order):
    case = Case([0.9, 0.7][::order], [0.1, 0.3][::order], 1, None, None)
    assert evaluate(case.link, policy, 6).value == pytest.approx(naive.value(case.world, policy, 6))


def own_belief(belief, p, r, in_flight):
    return belief


@settings(max_examples=40)
@given(case=cases(users=(3, 4), alike=True))
def test_the_queue_is_the_order_of_beliefs(case):
    by_queue, by_belief = (evaluate(case.link, rule, 7).value for rule in ("greedy", own_belief))
    assert by_queue == pytest.approx(by_belief, abs=1e-11)


def test_the_order_of_collapsed_beliefs_is_kept():
    link = Downlink(0.3, 0.25, 3, 1)
    by_queue, by_belief = (evaluate(link, rule, 30).value for rule in ("greedy", own_belief))
    assert by_queue == pytest.approx(by_belief, abs=1e-12)
