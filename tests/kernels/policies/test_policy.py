"""Shortcuts are taken on declared traits only."""

import numpy as np
import pytest

from arqcube.kernels import Downlink, InputError, evaluate
from arqcube.kernels.policies.policy import Policy, Rule
from arqcube.kernels.replay import replay_policy

LINK = Downlink(0.9, 0.1, 3, 1)


def doubt(belief, p, r, in_flight):
    return -belief


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_a_built_in_score_without_traits_is_not_run_as_greedy(method):
    built_in = Policy("doubter", Rule.RANKING, score=doubt)
    result = evaluate(LINK, built_in, 8, method=method, tolerance=0.003)
    assert result.throughput == pytest.approx(evaluate(LINK, doubt, 8).throughput, abs=0.006)
    assert result.throughput < 0.5


def test_a_policy_for_clean_channels_is_refused_on_noisy_ones_with_its_reason():
    policy = Policy("fussy", Rule.RANKING, needs_clean="it counts ON slots")
    noisy = Downlink(0.9, 0.1, 3, 1, success_off=0.2)
    with pytest.raises(InputError, match="noisy channels: it counts ON slots"):
        evaluate(noisy, policy, 4)
    with pytest.raises(InputError, match="noisy channels: it counts ON slots"):
        replay_policy(noisy, policy, np.ones((5, 3)))


def test_last_bit_is_greedy_on_clean_channels():
    link = Downlink([0.9, 0.6, 0.2], [0.1, 0.3, 0.7], delay=[0.5, 0.5])
    assert evaluate(link, "last_bit", 7) == evaluate(link, "greedy", 7)
