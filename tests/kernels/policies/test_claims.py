"""What the manual says of the recommended policies, on the first cells of the tournament."""

import importlib
import json
import statistics
from pathlib import Path

import pytest

from arqcube.kernels import Downlink, evaluate

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
REFERENCE = json.loads((ROOT / "tests/reference/radio_long_run.json").read_text())


def duels(name, count, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    tournament = importlib.import_module("benchmarks.tournament")
    contest = tournament.CONTESTS[name]
    return contest, [found for _, _, found in tournament.play(contest, count)]


@pytest.mark.parametrize("name", ["throughput", "fairness", "latency", "ages", "chains"])
def test_it_gains_on_the_simple_policies_and_never_loses_clearly(name, monkeypatch):
    contest, found = duels(name, 6, monkeypatch)
    assert max(x.loss - x.error for x in found) <= contest.allowed
    assert statistics.fmean(x.loss for x in found) < 0


def test_whittle_deadline_misses_fewer(monkeypatch):
    """The mean is a claim about the manual's 100 cells. A few of them gain most."""
    _, found = duels("deadlines", 100, monkeypatch)
    assert max(x.loss - x.error for x in found) <= 0
    assert statistics.geometric_mean(1 + x.loss for x in found) <= 0.7


@pytest.mark.parametrize("case", REFERENCE["rates"])
def test_on_rayleigh_fading_it_reaches_the_look_ahead_and_greedy(case):
    ours = evaluate(Downlink(**case["link"]), "whittle_delay", tolerance=0.05)
    if case["lookahead"]:
        assert ours.lower > sum(case["lookahead"])
    assert ours.upper > case["greedy"][0] - case["greedy"][1]


@pytest.mark.parametrize("case", REFERENCE["ages"])
def test_whittle_aoi_lies_between_the_bound_and_aoi_greedy(case):
    ours = evaluate(Downlink(**case["link"]), "whittle_aoi", objective="aoi", tolerance=0.01)
    assert case["bound"] < ours.aoi_lower < ours.aoi_upper < case["aoi_greedy"][0]


@pytest.mark.parametrize(
    "link",
    [
        Downlink(0.9, [0.1, 0.1, 0.1, 0.101], delay=2, arrival=0.14),
        Downlink([0.8, 0.8, 0.9], [0.2, 0.2, 0.1], delay=1, arrival=0.18),
    ],
)
def test_whittle_queue_needs_no_identical_users_to_match_greedy_spread(link):
    ours, simple = (evaluate(link, x).latency for x in ("whittle_queue", "greedy_spread"))
    assert ours < 1.02 * simple
