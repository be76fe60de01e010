import itertools
import math

import numpy as np
import pytest
from naive_radio import random_chain

from arqcube.kernels import Downlink, MarkovChannel
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.solvers.missed import missed_bounds


def bounds(*link, **keywords):
    return missed_bounds(as_problem(Downlink(*link, **keywords)))


@pytest.mark.parametrize(("transit", "slots"), [(0, 12), (5, 7)])
def test_a_clean_channel_dooms_a_packet_that_meets_only_an_outage(transit, slots):
    got = bounds(0.9, 0.2, 3, 2, arrival=0.05, deadline=12, transit=transit)
    assert got.overall == got.worst_class == pytest.approx(1 / 3 * 0.8 ** (slots - 1))


def test_a_chain_dooms_a_packet_by_the_sum_over_its_paths():
    drawn = random_chain(3, 3, 2)
    chain = MarkovChannel(drawn.transitions, drawn.success, [1, 2])
    fails, right = 1 - chain.success.max(axis=1), 0.0
    for path in itertools.product(range(3), repeat=4):
        moves = math.prod(chain.transitions[step] for step in itertools.pairwise(path))
        right += chain.steady[path[0]] * moves * fails[list(path)].prod()
    assert bounds(channel=chain, N=2, arrival=0.01, deadline=4).overall == pytest.approx(right)


def test_few_attempts_on_a_noisy_channel_doom_a_share_whatever_the_deadline():
    got = bounds(0.9, 0.2, 2, arrival=0.05, deadline=500, attempts=2, success_on=0.9)
    assert got.overall == pytest.approx(0.01)


def test_classes_are_bounded_apart_and_weighted_by_their_packets():
    got = bounds(0.9, 0.1, 3, arrival=[0.01, 0.03, 0.02], deadline=[1, 2, None])
    np.testing.assert_allclose(got.by_class, [0.5, 0.45, np.nan])
    assert (got.overall, got.worst_class) == pytest.approx((0.4625, 0.5))


def test_an_overload_is_missed():
    memoryless = {"p": 0.5, "r": 0.5, "N": 4, "deadline": 100}
    assert bounds(**memoryless, arrival=0.25).overall == pytest.approx(0.5, abs=1e-3)
    held = bounds(**memoryless, arrival=0.1, delay=9, window=1)
    assert held.overall == pytest.approx(0.5, abs=1e-3)
    both = bounds(**memoryless, arrival=[0.2, 0.2, 0.3, 0.3])
    np.testing.assert_allclose(both.by_class, [0, 1 / 6], atol=1e-3)
    assert (both.overall, both.worst_class) == pytest.approx((0.5, 0.5), abs=1e-3)
