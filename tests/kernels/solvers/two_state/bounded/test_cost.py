import math

import pytest

from arqcube.kernels import Downlink
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.request import Settings
from arqcube.kernels.solvers.two_state.bounded.cost import bounded_cost


def seconds(link, **settings):
    cost = bounded_cost(
        as_problem(link), POLICIES["optimal"], [math.inf], Settings(**settings), False
    )
    return cost.point_seconds.item()


def test_slow_channels_more_users_and_a_finer_tolerance_cost_more():
    usual = seconds(Downlink(0.8, 0.2, 4, 2))
    assert seconds(Downlink(0.8, 0.2, 2, 2)) < seconds(Downlink(0.8, 0.2, 3, 2)) < usual
    assert usual < seconds(Downlink(0.8, 0.2, 4, 2), tolerance=1e-6)
    assert 5 * usual < seconds(Downlink(0.95, 0.05, 4, 2))


@pytest.mark.parametrize("channel", [(0.999, 0.001), (1, 0), (0, 1)])
def test_the_budget_limits_the_cost(channel):
    link = Downlink(*channel, 10, 3, start=0.5)
    assert seconds(link) == pytest.approx(4 * seconds(link, max_states=4_000_000), rel=0.05)
