"""Intervals against exact results, over families of cells that are drawn at random.

A whole quantile, or a share too small to be seen, is covered every time. So the upper limit on the
coverage applies where a result can miss.
"""

import functools
import math
from collections import defaultdict

import numpy as np
import pytest
from downlinks import reference
from exact_cells import drawn_cell, drawn_shares, exact_measures, one_user

from arqcube.kernels import Downlink, evaluate

CELLS, SEEDS = 40, 60

pytestmark = pytest.mark.filterwarnings("ignore::arqcube.kernels.ToleranceWarning")


def coverage(results, exact):
    settled = [x for x in results if x.settled]
    hits = {
        name: [abs(getattr(x, name) - value) <= getattr(x, f"{name}_error") for x in settled]
        for name, value in exact.items()
    }
    return {name: np.mean(x) for name, x in hits.items()} | {"settled": len(settled) / len(results)}


@functools.cache
def queue_family():
    found = defaultdict(list)
    for cell in range(CELLS):
        link, users = drawn_cell(cell)
        exact = exact_measures(users)
        runs = [evaluate(link, "max_weight", seed=x, latency_tolerance=0.05) for x in range(SEEDS)]
        for name, share in coverage(runs, exact).items():
            found[name].append((share, exact.get(name)))
    return {name: np.array(pairs, dtype=float).T for name, pairs in found.items()}


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_latencies_quantiles_and_drops_are_covered():
    found = queue_family()
    assert found["settled"][0].mean() >= 0.9
    for name in ("latency", "latency_median", "latency_p99", "latency_p999", "dropped"):
        assert found[name][0].min() >= 0.85, name
        assert found[name][0].mean() >= 0.92, name
    assert found["latency"][0].mean() <= 0.98
    shares, dropped = found["dropped"]
    assert shares[dropped > 1e-3].mean() <= 0.98


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_fairness_is_covered():
    found, options = defaultdict(list), {"method": "simulated", "tolerance": 0.01}
    for cell in range(CELLS):
        link, horizon, exact = drawn_shares(cell)
        runs = [evaluate(link, "random", horizon, seed=x, **options) for x in range(SEEDS)]
        for name, share in coverage(runs, exact).items():
            found[name].append(share)
    assert np.mean(found.pop("settled")) >= 0.9
    for name, shares in found.items():
        assert min(shares) >= 0.85, name
        assert np.mean(shares) >= 0.92, name
    assert max(np.mean(found["jain"]), np.mean(found["geometric_mean"])) <= 0.98


@pytest.mark.slow
@pytest.mark.parametrize("deadline", [3, 40, 60])
def test_the_share_missed_is_covered(deadline):
    link = Downlink(0.9, 0.15, 1, arrival=0.3, deadline=deadline)
    exact = {"missed": one_user(0.9, 0.15, 0.3).missed(deadline)}
    runs = [evaluate(link, "max_weight", seed=x, missed_tolerance=0.5) for x in range(SEEDS)]
    assert coverage(runs, exact)["missed"] >= 0.85


@pytest.mark.slow
def test_the_age_of_round_robin_is_covered():
    options = {"objective": "aoi", "method": "simulated", "tolerance": 0.01}
    runs = [evaluate(Downlink(0.3, 0.3, 5), "round_robin", seed=x, **options) for x in range(300)]
    found = coverage(runs, {"aoi": 5 * (2 - 0.3) / (2 * 0.3) + 0.5, "peak_aoi": 5 / 0.3})
    assert 0.92 <= found["aoi"] <= 0.98
    assert 0.92 <= found["peak_aoi"] <= 0.98


@pytest.mark.parametrize("case", reference("exact_latencies"))
def test_the_chain_of_one_user_gives_the_reference_values(case):
    exact = one_user(**case["link"])
    assert exact.latency == pytest.approx(case["latency"], rel=1e-6)
    assert math.isclose(exact.dropped, case["dropped"], abs_tol=1e-9)
