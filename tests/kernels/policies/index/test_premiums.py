import numpy as np
import pytest

from arqcube.kernels import Downlink, MarkovChannel
from arqcube.kernels.model.channels.chain import on_off_chain
from arqcube.kernels.model.delay import parse_delay
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.policies.index.chain_plans import best_plans
from arqcube.kernels.policies.index.premiums import cell_premiums

SUCCESS = [[0.2, 0.0], [1.0, 0.1], [1.0, 0.9]]
CHAIN = MarkovChannel([[0.9, 0.1, 0], [0.05, 0.9, 0.05], [0, 0.1, 0.9]], SUCCESS, [1, 2])


def premiums(chain=CHAIN, policy="whittle_delay", weights=None, cost=0.0, **keywords):
    link = Downlink(channel=chain, **({"N": 4, "delay": 1} | keywords))
    return cell_premiums(as_problem(link, weights, cost=cost), POLICIES[policy])[0]


def premium(table, chain=CHAIN, rate=1):
    """That of a bit in the steady state."""
    acked = chain.steady * chain.success[:, rate]
    best = [(x @ table.plans).max() for x in (acked, chain.steady - acked, chain.steady)]
    return best[0] + best[1] - best[2]


def test_the_plans_reach_the_values_of_plain_value_iteration():
    chain, grid = on_off_chain(0.9, 0.1, 0.9, 0.2), np.linspace(0, 1, 1001)
    plans = best_plans(chain, parse_delay(0), None, None, 1.0)
    chance, discount = 0.2 + 0.7 * grid, plans.steps.discount
    after = [0.1 + 0.8 * x for x in (grid, 0.9 * grid / chance, 0.1 * grid / (1 - chance))]
    for price, found in zip(plans.prices, plans.values, strict=True):
        values = np.zeros(len(grid))
        for _ in range(400):
            rested, acked, nacked = (discount * np.interp(x, grid, values) for x in after)
            values = np.maximum(rested, chance - price + chance * acked + (1 - chance) * nacked)
        best = np.interp(plans.beliefs[:, 1], grid, values)
        assert (plans.beliefs @ found.T).max(axis=1) == pytest.approx(best, abs=0.03)


def test_a_table_is_the_same_each_time():
    first = premiums()[0]
    best_plans.cache_clear()
    assert all((x == y).all() for x, y in zip(first, premiums()[0], strict=True))
    assert premium(first) > 0.05


@pytest.mark.parametrize(
    "keywords",
    [
        {"chain": MarkovChannel(np.full((3, 3), 1 / 3), SUCCESS, [1, 2])},
        {"chain": MarkovChannel(CHAIN.transitions, np.zeros((3, 2)), [1, 2])},
        {"chain": MarkovChannel([[1]], [[0.9, 0.6]], [1, 2])},
        {"report_period": 1},
        {"delay": {"pmf": [1], "loss": 1}},
        {"cost": 2.0},
    ],
    ids=["no memory", "no success", "one state", "all reported", "nothing heard", "too costly"],
)
def test_news_that_cannot_be_used_is_worth_nothing(keywords):
    table = premiums(**keywords)[0]
    assert premium(table, keywords.get("chain", CHAIN)) == pytest.approx(0, abs=1e-6)


def test_a_bit_is_worth_nothing_in_the_slot_of_a_report_and_most_in_between():
    by_phase = premiums(report_period=16)[0].by_phase[::16]
    assert by_phase[0] == 0
    assert by_phase[1] < by_phase[8] > by_phase[15]


@pytest.mark.parametrize(
    "nudge",
    [{"weights": (1, 1, 1, 1 + 1e-9)}, {"delay": [1e-9, 1 - 1e-9]}, {"cost": 1e-9}],
    ids=str,
)
def test_a_nudge_moves_no_premium(nudge):
    for table in premiums(**nudge):
        assert premium(table) == pytest.approx(premium(premiums()[0]), rel=1e-3)


def test_a_periodic_chain_has_a_premium():
    cycle = MarkovChannel(np.roll(np.eye(3), 1, axis=1), SUCCESS, [1, 2])
    assert 0 < premium(premiums(cycle)[0], cycle) < np.inf
