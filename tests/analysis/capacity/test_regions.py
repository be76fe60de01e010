import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from arqcube.analysis import capacity_region, classify_rates, genie_region, inner_hull
from arqcube.analysis.capacity.polytope import Polytope, refine
from arqcube.kernels import Downlink, ToleranceWarning

LONG_RUN = json.loads((Path(__file__).parents[2] / "reference/long_run.json").read_text())


def ball(weights):
    length = np.linalg.norm(weights)
    return length, weights / length


def shortfall(point, corners):
    """The least, summed over users, by which a mix of corners falls short of a point."""
    N, cost = len(point), np.append(np.zeros(len(corners)), np.ones(len(point)))
    rows = np.vstack([-np.hstack([corners.T, np.eye(N)]), 1 - cost])
    return linprog(cost, A_ub=rows, b_ub=[*-point, 1]).fun


def refine_ball(N, symmetries, tolerance):
    inner, outer = Polytope.below(np.eye(N)), Polytope.below([np.ones(N)])
    return refine(inner, outer, ball, symmetries, tolerance=tolerance, max_solves=500)


@pytest.mark.parametrize(("N", "tolerance"), [(2, 1e-3), (3, 5e-2)])
def test_refinement_encloses_a_ball_and_states_its_gap(N, tolerance):
    inner, outer, gap, _ = refine_ball(N, [range(N)], tolerance)
    assert np.linalg.norm(inner.vertices, axis=1).max() <= 1 + 1e-12
    assert (outer.limits >= np.linalg.norm(outer.weights, axis=1) - 1e-10).all()
    assert gap == pytest.approx(max(shortfall(x, inner.vertices) for x in outer.vertices), 1e-5)
    assert gap <= tolerance


def test_symmetry_saves_solves():
    plain, mirrored = (refine_ball(2, x, 1e-3).solves for x in ([(0, 1)], [(0, 1), (1, 0)]))
    assert mirrored <= plain // 2 + 1


@pytest.mark.slow
@pytest.mark.parametrize("case", [case for case in LONG_RUN if case["N"] <= 3])
def test_region_encloses_the_reference(case):
    tolerance = {2: 1e-4, 3: 2e-2}[case["N"]]
    link = Downlink(case["p"], case["r"], case["N"], case["delay"])
    region = capacity_region(link, tolerance=tolerance)
    lower, upper = (x.support(case["weights"]) for x in (region.inner, region.outer))
    assert lower - case["error"] <= case["optimal"] <= upper + case["error"]
    assert upper - lower <= region.gap + 1e-12
    assert region.gap <= tolerance
    assert all(genie_region(link).contains(x * (1 - 1e-9)) for x in region.outer.vertices)
    assert all(region.inner.contains(x) for x in inner_hull(link).polytope().vertices)


@pytest.mark.slow
def test_three_users_reach_the_default_tolerance():
    assert capacity_region(Downlink(0.8, 0.2, 3, 0)).gap <= 2e-3


def test_the_region_decides_what_the_closed_forms_leave_open():
    link = Downlink(0.8, 0.2, 2, 1)
    region = capacity_region(link)
    for rates, verdict in (([0.35, 0.22], "achievable"), ([0.42, 0.16], "not achievable")):
        assert classify_rates(link, rates) == "undecided"
        assert region.classify(rates) == region.classify(rates[::-1]) == verdict
    between = max(region.outer.vertices, key=lambda x: shortfall(x, region.inner.vertices))
    assert region.classify(between) == "undecided"


def test_swapping_unlike_users_mirrors_the_region():
    one = capacity_region(Downlink([0.8, 0.3], [0.2, 0.6], delay=1), tolerance=1e-3)
    other = capacity_region(Downlink([0.3, 0.8], [0.6, 0.2], delay=1), tolerance=1e-3)
    assert one.inner.vertices.max(axis=0) == pytest.approx([0.5, 6 / 13])
    assert all(other.outer.contains(x[::-1]) for x in one.inner.vertices)


@pytest.mark.parametrize(
    "link", [Downlink(0.8, 0.2, 1), Downlink(0.4, 0.4, 3), Downlink(0.5, 0, 2)], ids=repr
)
def test_a_region_that_feedback_cannot_widen_needs_no_solve(link):
    region = capacity_region(link)
    assert region.solves == 0
    assert region.outer.support([1] * link.N) == pytest.approx(link.steady[0])


def test_a_small_budget_gives_a_wider_gap_and_a_warning():
    link = Downlink(0.9, 0.1, 2, [1 / 3] * 3)
    with pytest.warns(ToleranceWarning, match="max_states"):
        region = capacity_region(link, max_states=200)
    assert region.inner.support([1, 0.7]) <= 0.5778847138 <= region.outer.support([1, 0.7])


@pytest.mark.parametrize(
    ("N", "tolerance", "message"), [(4, None, "N must"), (2, 0, "positive"), (2, 1e-12, "least")]
)
def test_bad_input_is_named(N, tolerance, message):
    with pytest.raises(ValueError, match=message):
        capacity_region(Downlink(0.8, 0.2, N), tolerance=tolerance)
