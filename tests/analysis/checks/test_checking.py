import math

import numpy as np
import pytest
from made_cubes import as_table, blank_cube, put, solved_cube, unsettle
from planted_faults import FAULTS

from arqcube.analysis import check_bounds, genie_sum_capacity, pct_subopt
from arqcube.analysis.checks import lagrangian
from arqcube.analysis.checks.checking import check_parts
from arqcube.analysis.checks.theorems import CHECKS
from arqcube.analysis.results import datasets
from arqcube.kernels import Downlink
from arqcube.kernels.policies.catalog import POLICIES

CELL = {"p": 0.8, "r": 0.2, "N": 3, "delay": "late", "horizon": 5}
DELAYS = {"none": 0, "late": 1}


@pytest.fixture(scope="module")
def sound():
    return solved_cube(
        p=[0.1, 0.8],
        r=[0.2, 0.5],
        N=[1, 2, 3],
        delay=DELAYS,
        policy=["optimal", "greedy", "genie", "random"],
        horizon=[5, math.inf],
    )


@pytest.fixture
def cube(sound):
    return sound.copy(deep=True)


def throughput(cube, **where):
    return cube["throughput"].sel({**CELL, **where}).item()


def fired(cube, check):
    return [v.coordinates for v in check_bounds(cube).violations if v.check == check]


def test_sound_results_pass_and_are_counted(sound):
    report = check_bounds(sound)
    assert report.ok
    assert report.violations == []
    wide = (sound["upper"] > sound["lower"]).any("policy") & (
        sound["method"].sel(policy="optimal") != "exact"
    )
    bounded = 3 * int(wide.sum())
    assert bounded > 0
    counts = {name: (count.checked, count.skipped) for name, count in report.checks.items()}
    assert counts == {
        "consistent": (192, 0),
        "closed_form": (96, 0),
        "above_random": (96, 0),
        "below_optimal": (96, 0),
        "least_age": (0, 96),
        "below_genie": (144, 0),
        "two_users": (64, 32),
        "no_delay": (12, 36),
        "metric_order": (48, 0),
        "rises_with_N": (32, 16),
        "capacity_bracket": (96, 96),
        "outer_region": (0, 192),
        "index_no_delay": (0, 0),
        "lagrangian": (bounded, 144 - bounded),
        "rises_with_K": (0, 48),
        "fair_bound": (0, 144),
        "littles_law": (0, 192),
        "conservation": (0, 192),
        "carried": (0, 192),
        "load_bound": (0, 144),
        "latency_floor": (0, 192),
        "missed_bound": (0, 144),
        "window": (0, 192),
    }
    assert report.skipped_because["no_delay"] == {"feedback is delayed or lost": 24, "p < r": 12}


# A check, the cell to corrupt, the cell whose value it gets, and by how much that is missed.
CORRUPTIONS = [
    ("closed_form", {"policy": "genie"}, {}, 1e-6),
    ("closed_form", {"policy": "random"}, {}, -1e-6),
    ("above_random", {"policy": "greedy"}, {"policy": "random"}, -1e-6),
    ("below_optimal", {"policy": "greedy"}, {"policy": "optimal"}, 1e-6),
    ("below_genie", {"policy": "optimal"}, {"policy": "genie"}, 1e-6),
    ("two_users", {"policy": "greedy", "N": 2}, {}, -1e-6),
    ("two_users", {"policy": "optimal", "N": 2, "p": 0.1}, {}, 1e-6),
    ("no_delay", {"policy": "greedy", "delay": "none"}, {}, -1e-6),
    ("rises_with_N", {"policy": "optimal"}, {"N": 2}, -1e-6),
    ("capacity_bracket", {"policy": "greedy", "horizon": math.inf}, {"policy": "genie"}, 1e-6),
    (
        "capacity_bracket",
        {"policy": "optimal", "horizon": math.inf},
        {"policy": "genie", "N": 2},
        -1e-6,
    ),
]


@pytest.mark.parametrize("layout", [lambda cube: cube, as_table], ids=["cube", "table"])
@pytest.mark.parametrize(("check", "target", "source", "error"), CORRUPTIONS)
def test_a_millionth_past_the_limit_is_caught(cube, layout, check, target, source, error):
    cell, limit = {**CELL, **target}, throughput(cube, **{**target, **source})
    put(cube, limit, **cell)
    assert fired(layout(cube), check) == []
    put(cube, limit + error, **cell)
    assert fired(layout(cube), check) == [cell]


def test_metric_order_fires(cube):
    put(cube, throughput(cube, policy="genie") + 1e-6, **CELL, policy="optimal")
    assert fired(cube, "metric_order") == [{**CELL, "policy": "greedy"}]


@pytest.mark.parametrize("error", [1e-6, -1e-6, math.nan])
@pytest.mark.parametrize("variable", ["value", "throughput", "lower", "upper"])
def test_consistent_fires_on_any_one_variable(cube, variable, error):
    cell = {**CELL, "policy": "greedy"}
    cube[variable].loc[cell] += error
    assert fired(cube, "consistent") == [cell]


@pytest.mark.parametrize(
    ("rates", "error", "fires"),
    [
        ([0.2, 0.2, 0.2], 0, False),
        ([0.51, 0, 0], 0, True),
        ([0.3, 0.01, 0.3], 0, True),  # two users have 0.59 at most
        ([0.3, 0.01, 0.3], 0.005, False),
        ([0.22, 0.22, 0.22], 0, True),
    ],
)
def test_outer_region_fires(cube, rates, error, fires):
    cell = {**CELL, "policy": "greedy", "horizon": math.inf}
    cube["user_error"] = cube["throughput"] * np.nan
    cube["user_throughput"] = cube["user_error"].expand_dims(user=4, axis=-1).copy()
    cube["user_throughput"].loc[cell] = [*rates, np.nan]
    cube["user_error"].loc[cell] = error
    assert fired(cube, "outer_region") == fired(as_table(cube), "outer_region") == [cell] * fires


def test_every_check_has_a_test_that_fires():
    own_tests = {"metric_order", "consistent", "outer_region", "index_no_delay", "lagrangian"}
    own_tests |= {row[0] for row in FAULTS}
    assert {check.name for check in CHECKS} == own_tests | {row[0] for row in CORRUPTIONS}


def test_a_policy_alone_is_pinned_by_the_formulas(cube):
    cell = {**CELL, "N": 2, "policy": "greedy"}
    put(cube, throughput(cube, **cell) - 1e-6, **cell)
    assert fired(cube.sel(policy="greedy", N=2), "two_users") == [cell]
    assert fired(cube.sel(cell), "two_users") == [cell]


@pytest.mark.parametrize(("method", "widths"), [("bounded", 1.01), ("simulated", 4.5)])
def test_an_interval_violates_only_when_it_is_clear_of_the_limit(cube, method, widths):
    cell, genie = {**CELL, "policy": "optimal"}, throughput(cube, policy="genie")
    put(cube, genie + 0.99e-3, 1e-3, method, **cell)
    assert fired(cube, "below_genie") == []
    put(cube, genie + widths * 1e-3, 1e-3, method, **cell)
    assert fired(cube, "below_genie") == [cell]


@pytest.mark.slow
def test_a_million_simulated_cells_on_the_limit_raise_no_alarm():
    axis = np.linspace(0.01, 0.99, 1000)
    cube = solved_cube(p=axis, r=axis, N=[2], delay={"late": 1}, policy=["genie"], horizon=[50])
    cube = cube.assign_coords(policy=["greedy"]).drop_vars("value")
    truth, random = cube["throughput"].values.copy(), np.random.default_rng(0)
    spread = np.sqrt(random.chisquare(13, truth.shape) / 13)  # as estimated from the fewest runs
    put(cube, truth + 1e-4 * random.normal(size=truth.shape), 2.16e-4 * spread, "simulated")
    assert 0.045 < np.mean((cube["lower"] > truth) | (cube["upper"] < truth)) < 0.055
    cube["throughput"][3, 4] = cube["lower"][3, 4] = truth[3, 4] - 4e-3
    cube["upper"][3, 4] = truth[3, 4] - 3.8e-3
    report = check_bounds(cube)
    assert report.checks["two_users"].checked == 1_000_000
    assert {(v.p, v.r) for v in report.violations} == {(axis[3], axis[4])}


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        {},
        {"start": [0.3, 0.29, 0, 0.28]},
        {"offsets": {"p": None, "r": [0.1, 0.1, 0, 0.2]}},
        {"start": [0.4, 0.39, 0.1, 0.2], "offsets": {"p": [0, -0.1, 0, 0], "r": [0.2, 0, 0, 0]}},
    ],
    ids=str,
)
def test_no_check_fires_where_its_theorem_does_not_hold(model):
    delays = {**DELAYS, "lossy": {"pmf": [1], "loss": 0.4}, "varying": {"per_slot": [0, 2]}}
    axis = [0, 0.15, 0.7, 1]
    cube = solved_cube(
        p=axis,
        r=axis,
        N=[1, 2, 3, 4],
        delay=delays,
        policy=[k for k, x in POLICIES.items() if len(x.features) == 1],
        horizon=[1, 5],
        **model,
    )
    assert pct_subopt(cube).max() > 0.5
    assert check_bounds(cube).violations == []


def test_greedy_may_lie_below_the_bracket(cube):
    two = genie_sum_capacity(Downlink(0.8, 0.2, 2, 1))
    put(cube, two - 0.01, **{**CELL, "policy": "greedy", "horizon": math.inf})
    assert check_bounds(cube).ok


def test_checks_that_need_the_model_are_skipped_without_it(sound):
    checks = check_bounds(sound.drop_attrs()).checks
    assert checks["two_users"].checked == checks["closed_form"].checked == 0
    assert checks["below_genie"].checked == 144


def test_a_cube_without_results_has_nothing_to_check():
    cube = blank_cube(p=[0.8], r=[0.2], N=[2], delay=DELAYS, policy=["greedy"], horizon=[3])
    for empty in (cube, as_table(cube)):
        assert [count.checked for count in check_bounds(empty).checks.values()] == [0] * len(CHECKS)


def test_intervals_with_the_fewest_degrees_of_freedom_raise_no_alarm():
    """Of ten thousand such intervals, one in ten thousand stores has a miss of 5.8 half-widths."""
    axis = np.linspace(0.1, 0.9, 100)
    cube = solved_cube(p=axis, r=axis, N=[2], delay={"late": 1}, policy=["genie"], horizon=[9])
    truth = cube["throughput"].values.copy()
    for half_widths, violated in ((5.7, 0), (6.3, 10_000)):
        put(cube, truth + half_widths * 1e-4, 1e-4, "simulated")
        assert check_bounds(cube).checks["closed_form"].violated == violated


def test_per_user_intervals_are_widened_where_the_cell_itself_is_exact(cube):
    cube = cube.sel(horizon=[5])
    cube["user_error"] = cube["throughput"] * 0 + 0.01
    cube["user_throughput"] = (cube["user_error"] * 0).expand_dims(user=3, axis=-1).copy()
    cube["user_throughput"].loc[{**CELL, "policy": "greedy"}] = [0.52, 0, 0]
    assert check_bounds(cube).checks["outer_region"].violated == 0


def test_a_simulation_that_had_not_settled_is_skipped(cube):
    cell = {**CELL, "horizon": math.inf, "policy": "genie"}
    put(cube, 0.1, 1e-4, "simulated", **cell)
    assert {"closed_form", "below_genie"} <= {x.check for x in check_bounds(cube).violations}
    unsettle(cube, **cell)
    report = check_bounds(cube)
    assert report.ok
    assert report.skipped_because["closed_form"] == {"the simulation had not settled": 1}
    assert report.checks["below_genie"].skipped == report.checks["consistent"].skipped == 0


def test_noisy_cells_get_the_theorems_that_hold_for_them(noisy_cube):
    report = check_bounds(noisy_cube)
    assert report.ok
    for name in ("closed_form", "above_random", "below_optimal", "below_genie", "metric_order"):
        assert report.checks[name].skipped == 0 < report.checks[name].checked
    for name, cells in (("two_users", 96), ("no_delay", 48), ("capacity_bracket", 192)):
        assert report.skipped_because[name]["not proven for noisy channels"] == cells

    cell = {**CELL, "success_on": 0.7, "success_off": 0.3, "policy": "greedy"}
    alone = noisy_cube.sel(policy=["greedy"]).copy(deep=True)
    put(alone, noisy_cube["throughput"].sel(cell | {"policy": "genie"}).item() + 1e-6, **cell)
    (violation,) = check_bounds(as_table(alone)).violations
    assert (violation.check, violation.coordinates) == ("below_genie", cell)
    assert violation._asdict()["success_on"] == violation.success_on == 0.7
    with pytest.raises(ValueError, match="no coordinate 'success_on'"):
        check_bounds(noisy_cube.sel(success_on=0.7, drop=True))


@pytest.mark.parametrize(("error", "violated"), [(0, 0), (1e-6, 1)])
def test_the_delay_aware_index_equals_the_plain_one_without_delay(error, violated):
    policies = ["whittle", "whittle_delay"]
    cube = blank_cube(p=[0.8], r=[0.2], N=[3], delay=DELAYS, policy=policies, horizon=[5])
    put(cube, 0.55, policy="whittle")
    put(cube, 0.55 + error, policy="whittle_delay")
    assert check_bounds(cube).checks["index_no_delay"][2:] == (1, 1, violated)


def test_parts_give_what_the_whole_gives(monkeypatch):
    """The misses straddle the widening of one part, 4.3, and that of the whole, 5.1."""
    axis = np.linspace(0.1, 0.9, 20)
    cube = solved_cube(p=axis, r=axis, N=[2], delay={"late": 1}, policy=["genie"], horizon=[9])
    misses = np.random.default_rng(0).uniform(4, 5.5, cube["throughput"].shape)
    put(cube, cube["throughput"].values + misses * 1e-4, 1e-4, "simulated")
    whole = check_bounds(cube)
    assert 50 < len(whole.violations) < 150
    monkeypatch.setattr(datasets, "PART_CELLS", 40)
    assert check_bounds(cube) == whole
    few = check_parts(datasets.DatasetParts(cube), listed=7)
    assert (few.checks, few.violations) == (whole.checks, whole.violations[:7])


def test_a_policy_between_the_lagrangian_bound_and_the_genie_is_caught(monkeypatch):
    """At N=20 a good policy earns 0.3069, and the genie 0.499."""
    axes = {"p": [0.8, 0.9], "r": [0.01], "N": [10, 20], "horizon": [math.inf]}
    cube = blank_cube(**axes, delay={"late": 4}, policy=["optimal", "mine"])
    cell = {"p": 0.9, "r": 0.01, "N": 20, "delay": "late", "policy": "mine", "horizon": math.inf}
    put(cube, 0.05, 1e-4, "simulated", policy="mine")
    put(cube, 0.3069, 1e-4, "simulated", **cell)
    put(cube, 0.25, 0.24, "bounded", policy="optimal")
    assert check_bounds(cube).checks["lagrangian"][2:] == (8, 0, 0)
    put(cube, 0.36, 1e-4, "simulated", **cell)
    assert [(x.check, x.coordinates) for x in check_bounds(cube).violations] == [
        ("lagrangian", cell)
    ]
    monkeypatch.setattr(lagrangian, "MOST_CLASSES", 1)
    whole = check_bounds(cube)
    assert whole.checks["lagrangian"][2:] == (2, 6, 1)
    monkeypatch.setattr(datasets, "PART_CELLS", 1)
    assert check_bounds(cube) == whole
