import math

import pytest

from arqcube.kernels import Downlink, evaluate
from arqcube.kernels.model.problem import as_problem
from arqcube.kernels.policies.catalog import get_policy
from arqcube.kernels.solvers.request import Settings
from arqcube.kernels.solvers.two_state.noisy_bounded import cost, effort


@pytest.mark.filterwarnings("ignore::arqcube.kernels.ToleranceWarning")
@pytest.mark.parametrize("N", [3, 6])
def test_the_forecast_is_within_a_factor_of_two_of_the_work_done(N, monkeypatch):
    searches, record = [], effort.Search.record
    monkeypatch.setattr(effort.Search, "record", lambda x, *y: (searches.append(x), record(x, *y)))
    monkeypatch.setattr(cost, "_CELL_SECONDS", 0)
    link = Downlink(0.99, 0.005, N, 1, success_on=0.7, success_off=0.1)
    evaluate(link, "optimal", max_states=2_000_000)
    asked = (get_policy("optimal"), [math.inf], Settings(max_states=2_000_000), False)
    forecast = cost.noisy_bounded_cost(as_problem(link), *asked).point_seconds.item()
    assert 0.5 < forecast / (searches[0].spent * cost._VALUE_SECONDS) < 2
