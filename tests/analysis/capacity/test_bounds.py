import json
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from arqcube.analysis import (
    capacity_bracket,
    capacity_region,
    classify_rates,
    genie_pentagon,
    genie_region,
    genie_sum_capacity,
    inner_hull,
    outer_polyhedron,
    two_user_capacity,
)
from arqcube.kernels import Downlink
from arqcube.pipeline.cli import main

LONG_RUN = json.loads((Path(__file__).parents[2] / "reference/long_run.json").read_text())
THIRDS = [1 / 3] * 3
LINKS = [
    Downlink(0.8, 0.2, 2, 1),
    Downlink(0.9, 0.3, 3, THIRDS),
    Downlink(0.2, 0.7, 3, [0.5, 0.5]),
    Downlink(0.7, 0.1, 5, [0.2, 0.8]),
    Downlink(0.1, 0.6, 4, THIRDS),
    Downlink(0.4, 0.4, 3, 0),
    Downlink(0, 1, 3, [0.5, 0.5]),
]
UNLIKE = [
    Downlink([0.9, 0.3, 0.6], [0.2, 0.8, 0.1], delay=THIRDS),
    Downlink([0.9, 0.8, 0.7, 0.6, 0.5], 0.2, delay=1),
]
NOISY = [
    Downlink(0.8, 0.2, 2, 1, success_on=0.9, success_off=0.3),
    Downlink(0.2, 0.7, 3, [0.5, 0.5], success_on=0.7),
    Downlink(0.9, 0.1, 3, 1, success_on=[1, 0.8, 0.6], success_off=[0, 0.1, 0.6]),
]


def genie_outcomes(link):
    """Yield the chance and the beliefs of every lag and every state of all channels."""
    pmf, steady = link.delay.arrival(link.delay.reach)[0], np.array(link.steady)
    heard = np.cumsum(pmf)
    for lag, state in product(range(len(pmf)), product((0.0, 1.0), repeat=link.N)):
        chance = heard[lag] * np.prod(1 - heard[:lag]) * np.where(state, steady, 1 - steady).prod()
        belief = np.array(state)
        for _ in range(lag + 1):
            belief = belief * link.p + (1 - belief) * link.r
        yield chance, belief * link.success_on + (1 - belief) * link.success_off


def genie_reach(link, direction):
    """How far the genie gets along a direction, choosing freely for every outcome."""
    chance, beliefs = map(np.array, zip(*genie_outcomes(link), strict=True))
    earned = np.hstack([np.diag(row) for row in chance[:, None] * beliefs])
    return reach(earned, np.kron(np.eye(len(chance)), np.ones(link.N)), direction)


def reach(earned, time_used, direction):
    rows = np.block([[-earned, direction[:, None]], [time_used, np.zeros((len(time_used), 1))]])
    limits = np.append(np.zeros(len(earned)), np.ones(len(time_used)))
    return -linprog(np.append(np.zeros(earned.shape[1]), -1), A_ub=rows, b_ub=limits).fun


def directions(N):
    return np.random.default_rng(N).dirichlet(np.full(N, 0.7), size=8)


def assert_boundary(region, point):
    assert region.contains(point * (1 - 1e-6))
    assert not region.contains(point * (1 + 1e-6))


def test_two_user_capacity_is_the_papers_sum():
    p, r, steady = 0.9, 0.3, 0.75
    after_on = [p, p * p + (1 - p) * r]
    terms = [steady * belief + (1 - steady) * steady for belief in after_on]
    expected = 0.2 * terms[0] + 0.8 * terms[1]
    assert two_user_capacity(Downlink(p, r, 7, [0.2, 0.8])) == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize("link", LINKS + UNLIKE, ids=repr)
def test_genie_sum_capacity_matches_the_sum_over_all_states(link):
    expected = sum(chance * belief.max() for chance, belief in genie_outcomes(link))
    assert genie_sum_capacity(link) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("case", LONG_RUN)
def test_bracket_and_support_match_the_reference(case):
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    assert genie_region(link).support(case["weights"]) == pytest.approx(case["genie"], abs=1e-11)
    if set(case["weights"]) == {1}:
        lower, upper = capacity_bracket(link)
        assert lower - case["error"] <= case["optimal"] <= upper + case["error"]


def test_bracket_of_twenty_users_and_of_one():
    assert capacity_bracket(Downlink(0.8, 0.2, 20, THIRDS)) == pytest.approx((0.602, 0.704), 1e-5)
    assert capacity_bracket(Downlink(0.8, 0.2, 1, THIRDS)) == pytest.approx((0.5, 0.5))


@pytest.mark.parametrize("link", LINKS, ids=repr)
def test_outer_polyhedron_matches_the_list_of_all_subsets(link):
    for direction in directions(link.N):
        scale = min(
            genie_sum_capacity(Downlink(link.p[0], link.r[0], size, link.delay)) / sum(subset)
            for size in range(1, link.N + 1)
            for subset in combinations(direction, size)
        )
        assert_boundary(outer_polyhedron(link), scale * direction)
        if link.N <= 3:
            assert_boundary(outer_polyhedron(link).polytope(), scale * direction)


@pytest.mark.parametrize("link", LINKS + UNLIKE, ids=repr)
def test_inner_hull_matches_time_sharing_between_its_corners(link):
    corners = list(np.diag(link.steady))
    if link.identical:
        half = two_user_capacity(link) / 2
        corners += [half * (a + b) for a, b in combinations(np.eye(link.N), 2)]
    for direction in directions(link.N):
        point = direction * reach(np.transpose(corners), np.ones((1, len(corners))), direction)
        assert_boundary(inner_hull(link), point)
        if link.N <= 3:
            assert_boundary(inner_hull(link).polytope(), point)


@pytest.mark.parametrize("link", LINKS + UNLIKE, ids=repr)
def test_genie_region_matches_a_linear_program_over_all_states(link):
    region = genie_region(link)
    forms = [region, region.polytope()] if link.N <= 3 else [region]
    for direction in directions(link.N):
        point = direction * genie_reach(link, direction)
        for form in forms:
            assert_boundary(form, point)


@pytest.mark.parametrize(
    "delay", [{"geometric": 0.3}, {"pmf": [1], "loss": 0.9}, {"pmf": [1], "loss": 1}, 400]
)
def test_genie_region_has_the_sum_capacity_under_long_delays(delay):
    link = Downlink(0.9, 0.1, 3, delay)
    region, capacity = genie_region(link), genie_sum_capacity(link)
    assert region.support([1, 1, 1]) == pytest.approx(capacity, abs=1e-13)
    assert_boundary(region, np.full(3, capacity / 3))
    polytope = region.polytope()
    for weights in directions(3):
        assert -1e-10 <= polytope.support(weights) - region.support(weights) < 1e-3


def test_pentagon_has_the_papers_corners():
    expected = [(0, 0), (0.5, 0), (0.42, 0.17), (0.17, 0.42), (0, 0.5)]
    np.testing.assert_allclose(genie_pentagon(Downlink(0.8, 0.2, 2, 1)), expected)


@pytest.mark.parametrize(("p", "r", "delay"), [(0.9, 0.3, 2), (0.2, 0.7, 0), (0.2, 0.7, 1)])
def test_pentagon_is_the_genie_region(p, r, delay):
    link = Downlink(p, r, 2, delay)
    corners = genie_region(link).polytope().vertices
    np.testing.assert_allclose(genie_pentagon(link), corners, atol=1e-12)


def test_rates_of_a_thousand_users_are_classed():
    link = Downlink(0.8, 0.2, 1000, THIRDS)
    verdicts = [classify_rates(link, np.full(1000, total / 1000)) for total in (0.602, 0.7, 0.705)]
    assert verdicts == ["achievable", "undecided", "not achievable"]


def test_the_genie_region_rules_out_what_the_polyhedron_cannot():
    link = Downlink(0.8, 0.2, 2, 1)
    assert outer_polyhedron(link).contains([0.49, 0.09])
    assert classify_rates(link, [0.49, 0.09]) == "not achievable"


@pytest.mark.parametrize(("r", "corners"), [([0, 0], 1), ([0.2, 0], 2), ([0, 0.2, 0.2], 5)])
def test_a_channel_that_is_never_on_flattens_the_region(r, corners):
    link = Downlink(0.8, r, delay=1)
    polytope = genie_region(link).polytope()
    assert len(polytope.vertices) == corners
    assert not polytope.contains([0.01] * link.N)
    assert classify_rates(link, [0.01] * link.N) == "not achievable"
    assert classify_rates(link, r) == "achievable"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: capacity_bracket(UNLIKE[0]), "identical channels"),
        (lambda: genie_pentagon(LINKS[1]), "N=2 and a fixed delay"),
        (lambda: classify_rates(LINKS[0], [0.1]), "rates must have one entry"),
        (lambda: classify_rates(LINKS[0], [0.1, -0.1]), "rates must be non-negative"),
        (lambda: inner_hull(LINKS[3]).polytope(), "N must be from 1 to 3"),
        (lambda: genie_region(Downlink(1, 0, start=[0.5, 0.5])), "never forgets start"),
        (lambda: two_user_capacity(0.8), "link must be a Downlink"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("link", NOISY, ids=repr)
def test_the_genie_on_noisy_channels_earns_the_chance_of_success(link):
    best = sum(chance * success.max() for chance, success in genie_outcomes(link))
    assert genie_sum_capacity(link) == pytest.approx(best, abs=1e-12)
    region = genie_region(link)
    for direction in np.random.default_rng(0).random((4, link.N)):
        edge = genie_reach(link, direction) * direction
        for shape in (region, region.polytope()):
            assert shape.contains(edge * (1 - 1e-6))
            assert not shape.contains(edge * (1 + 1e-6))


def test_a_noisy_link_gets_its_own_bounds_whatever_its_start():
    link = Downlink(0.8, 0.2, 2, 1, start=[0.1, 0.9], success_on=0.9, success_off=0.3)
    np.testing.assert_allclose(outer_polyhedron(link).limits, [0.6, 0.3 + 0.6 * 0.59])
    corners = genie_region(link).polytope().vertices
    np.testing.assert_allclose(genie_pentagon(link), corners, atol=1e-12)
    verdicts = [classify_rates(link, [rate] * 2) for rate in (0.3, 0.301, 0.328)]
    assert verdicts == ["achievable", "undecided", "not achievable"]


@pytest.mark.parametrize("function", [two_user_capacity, capacity_bracket, capacity_region])
def test_what_is_proven_for_clean_channels_alone_is_refused(function):
    with pytest.raises(ValueError, match="this link is noisy"):
        function(NOISY[0])


def test_the_region_command_gives_a_noisy_link_the_closed_forms(capsys, tmp_path):
    line = "region p=0.8 r=0.2 N=2 delay=1 success_on=0.9 success_off=0.3 --format json --out"
    assert main([*line.split(), str(tmp_path / "region.svg")]) == 0
    record = json.loads(capsys.readouterr().out)
    assert [record[f"sum_capacity_{x}"] for x in ("lower", "upper")] == pytest.approx([0.6, 0.654])
    assert "inner" not in record
    assert (tmp_path / "region.svg").exists()
