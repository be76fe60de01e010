"""Arms against one user's whole histories."""

from functools import cache

import downlinks
import naive
import noisy_naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels.arms.arm import ABOVE, BELOW
from arqcube.kernels.arms.building import cut_arm
from arqcube.kernels.arms.cuts import later, sooner
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.model.users.user import User

MOST = 10**6
one_user = downlinks.cases(users=(1, 1)) | noisy_naive.cases(users=(1, 1))


def some_prices(least, most):
    return st.lists(st.floats(-0.1, 1), min_size=least, max_size=most)


def from_histories(case, prices):
    """One user's best total. To rest is to serve a second user, who is always OFF."""
    channel = [case.p[0], 0], [case.r[0], 0], case.delay, case.start and [case.start[0], 0]
    world = naive.World(*channel)
    if hasattr(case, "success_on"):
        world = noisy_naive.World(*channel, None, [*case.success_on, 1], [*case.success_off, 0])

    @cache
    def total(served, heard):
        if (slot := len(served)) == len(prices):
            return 0
        now = float(world.belief(0, slot, heard)) - prices[slot], 0
        return max(
            now[action] + sum(x * total(after, known) for x, known in futures)
            for action in (0, 1)
            for after in [(*served, action)]
            for futures in [world.outcomes(after, heard, False) if slot + 1 < len(prices) else []]
        )

    return total((), frozenset())


def from_arm(arm, prices):
    np.testing.assert_allclose(arm.expected(np.ones(arm.states)), 1, atol=1e-13)
    values = np.zeros(arm.states)
    for price in reversed(prices):
        rested, served = arm.expected(values).T
        values = np.maximum(rested, served + arm.reward - price)
    return arm.start @ values


@settings(max_examples=120)
@given(
    case=one_user,
    prices=some_prices(3, 5),
    window=st.integers(0, 3),
    points=st.sampled_from([4, 9, 30]),
    block=st.integers(1, 3),
)
def test_cut_arms_lie_on_their_sides_of_the_exact_one(case, prices, window, points, block):
    (user,) = as_problem(case.link).users()
    exact = from_histories(case, prices)
    above = cut_arm(user, sooner(user.delay, window), ABOVE, points, MOST, block=block)
    below = cut_arm(user, later(user.delay, window), BELOW, points, MOST)
    assert from_arm(below, prices) - 1e-12 <= exact <= from_arm(above, prices) + 1e-12


@pytest.mark.parametrize(("p", "r"), [(0.8, 0.1), (0.2, 0.7)])
@pytest.mark.parametrize(
    ("on", "off", "delay", "gap"), [(1, 0, [0.3, 0.3, 0.4], 1e-9), (0.9, 0.2, 1, 0.02)]
)
def test_fine_cuts_meet(p, r, on, off, delay, gap):
    user, prices = User(p, r, on, off, parse_delay(delay), start=0.9), [0.45] * 12
    above = from_arm(cut_arm(user, sooner(user.delay, 2), ABOVE, 400, MOST), prices)
    below = from_arm(cut_arm(user, later(user.delay, 2), BELOW, 400, MOST), prices)
    assert below - 1e-12 <= above <= below + gap


def test_a_stride_sees_the_channel_and_the_delay_in_its_own_steps():
    user, prices = User(0.9, 0.1, 1, 0, parse_delay(5)), [0.55] * 9
    strided = cut_arm(user, later(user.delay, 1, stride=3), BELOW, 40, MOST)
    same = User(0.5 + 0.8**3 / 2, 0.5 - 0.8**3 / 2, 1, 0, parse_delay(1))
    plain = cut_arm(same, later(same.delay, 1), BELOW, 40, MOST)
    assert from_arm(strided, prices) == pytest.approx(from_arm(plain, prices))


def test_an_arm_beyond_its_budget_is_not_built():
    user = User(0.9, 0.1, 0.9, 0.1, parse_delay({"geometric": 0.1}))
    assert cut_arm(user, sooner(user.delay, 2), ABOVE, 100, 2000) is None
    assert cut_arm(user, later(user.delay, 2), BELOW, 1000, 2000) is None
