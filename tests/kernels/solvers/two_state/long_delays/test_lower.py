import math
import statistics

import pytest
from downlinks import reference
from hypothesis import given, settings
from hypothesis import strategies as st

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.solvers.request import Settings
from arqcube.kernels.solvers.two_state.bounded.bounds import bound_optimum
from arqcube.kernels.solvers.two_state.long_delays import lower
from arqcube.kernels.solvers.two_state.long_delays.interleaving import choices

pytestmark = pytest.mark.filterwarnings("ignore::arqcube.kernels.ToleranceWarning")


def interleaved(link, horizon, max_states):
    problem, budget = as_problem(link), Settings(max_states=max_states)
    tried = choices(link.delay)
    return max(lower._interleaved(problem, x, horizon, budget, bound_optimum, 1) for x in tried)


@pytest.mark.parametrize("delay", [5, 7, {"uniform": [4, 5]}, {"per_slot": [5, 6], "loss": 0.1}])
@pytest.mark.parametrize("channel", [(0.97, 0.02), (0.03, 0.95)])
def test_interleaving_stays_below_the_exact_value(channel, delay):
    link = Downlink(*channel, 2, delay)
    blind = evaluate(link, "random", 15).throughput
    exact = evaluate(link, "optimal", 15, method="exact").throughput
    assert blind - 1e-9 <= interleaved(link, 15, 30_000) <= exact


@pytest.mark.parametrize("delay", [5, 6, 9, 16, {"uniform": [4, 6]}, {"geometric": 0.4}])
def test_copying_slots_stay_below_the_optimum_of_two_users(delay):
    link = Downlink(0.97, 0.02, 2, delay)
    found, exact = interleaved(link, math.inf, 100_000), evaluate(link, "genie").throughput
    assert found <= exact
    if delay == 16:  # pairs of slots share feedback that is 17 and 18 slots old, and not 18
        assert found - 0.4 == pytest.approx((exact - 0.4) * (1 + 0.95) / 2)


CHANNELS = st.tuples(st.floats(0.6, 0.999), st.floats(0.001, 0.4))
DELAYS = st.sampled_from(
    [0, 1, 6, 11, 200, {"uniform": [0, 7]}, {"geometric": 0.3}, {"per_slot": [2, 9], "loss": 0.2}]
)


@settings(max_examples=25)
@given(channel=CHANNELS, delay=DELAYS)
def test_the_rules_stay_below_the_optimum_of_two_users(channel, delay):
    link = Downlink(*channel, 2, delay)
    assert 0 < lower._by_rules(as_problem(link), math.inf) <= evaluate(link, "genie").throughput


@settings(max_examples=15)
@given(channel=CHANNELS, delay=DELAYS.filter(lambda x: x != 200), N=st.integers(2, 40))
def test_the_rules_never_earn_less_with_one_more_user(channel, delay, N):
    fewer, more = (as_problem(Downlink(*channel, n, delay)) for n in (N, N + 1))
    assert lower._by_rules(fewer, math.inf) <= lower._by_rules(more, math.inf)


def test_the_rules_bound_a_cell_by_its_best_class():
    def by_rules(*link, weights=None):
        return lower._by_rules(as_problem(Downlink(*link, 12), weights), math.inf)

    mixed = [0.98] * 4 + [0.6] * 5, [0.02] * 4 + [0.1] * 5, 9
    assert by_rules(*mixed) == by_rules(0.98, 0.02, 4)
    assert by_rules(*mixed, weights=(0.1,) * 4 + (3.0,) * 5) == 3 * by_rules(0.6, 0.1, 5)


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [300, math.inf])
@pytest.mark.parametrize(
    "cell", [(0.98, 0.005, 12), (0.98, 0.02, {"uniform": [6, 11]}), (0.1, 0.9, 11)]
)
def test_the_lower_end_never_falls_when_a_user_is_added(cell, horizon):
    links = (Downlink(*cell[:2], N, cell[2]) for N in (2, 3, 4, 5, 7, 8, 9, 12, 13, 16, 25, 40))
    ends = [evaluate(link, "optimal", horizon, max_states=300_000).lower for link in links]
    assert ends == sorted(ends)
    assert ends[0] < ends[-1]


@pytest.mark.slow
def test_long_delays_are_bounded_to_a_quarter_of_the_references_width():
    shares = []
    for case in reference("long_delays"):
        got = evaluate(Downlink(case["p"], case["r"], case["N"], case["delay"]))
        assert case["interleaved"] <= got.lower < case["whittle_delay"] < got.upper
        assert got.upper < case["release"][1] - 0.003
        shares.append((got.upper - got.lower) / (case["release"][1] - case["release"][0]))
    assert statistics.geometric_mean(shares) <= 0.25
