"""Checks, regions, loads and figures of cells beyond the paper's."""

import math

import pytest
from matplotlib.figure import Figure
from planted_faults import FAULTS, MIX, QUEUES

from arqcube.analysis import (
    check_bounds,
    class_region,
    max_load,
    plot_latency,
    plot_latency_distribution,
    plot_measure,
    plot_region,
)
from arqcube.kernels import Downlink, InputError
from arqcube.pipeline import open_cube, run_study


def cube_of(grid, store):
    study = {"grid": grid, "tolerance": 3e-3, "max_states": 100_000, "cluster": "none"}
    return open_cube(run_study(study, store=store, progress=False).store)


@pytest.mark.parametrize(
    ("check", "grid", "variables", "factor"), FAULTS, ids=[x[0] for x in FAULTS]
)
def test_a_check_passes_sound_results_and_fires_on_a_planted_fault(
    check, grid, variables, factor, tmp_path
):
    cube = cube_of(grid, tmp_path / "store")
    report = check_bounds(cube)
    assert report.ok
    assert report.checks[check].checked
    for name in variables:
        cube[name].values.reshape(-1)[-1] *= factor
    assert check_bounds(cube).checks[check].violated


def test_latency_is_drawn_up_to_the_last_stable_load(tmp_path):
    cube = cube_of(QUEUES | {"arrival": [0.03, 0.06, 0.3]}, tmp_path / "store")
    ax = plot_latency(cube, Figure().add_subplot())
    assert ax.lines[0].get_xdata().tolist() == [0.03, 0.06]
    assert 0.14 < ax.lines[-1].get_xdata()[0] < 0.17  # the genie carries 0.66 in all
    spread = plot_latency_distribution(cube, Figure().add_subplot())
    assert "arrival=0.06" in spread.get_title()
    with pytest.raises(InputError, match="no 'jain'"):
        plot_measure(cube, "jain")


def test_each_class_gets_a_curve(tmp_path):
    grid = {"p": 0.8, "r": 0.2, "N": [2, 4], "mix": MIX, "policy": "greedy", "horizon": "inf"}
    ax = plot_measure(cube_of(grid, tmp_path / "store"), "class_throughput", Figure().add_subplot())
    assert [x.get_text() for x in ax.get_legend().get_texts()] == ["greedy, near", "greedy, far"]


def test_the_region_of_memoryless_classes_is_their_time_sharing():
    link = Downlink([0.8] * 3 + [0.4] * 2, [0.8] * 3 + [0.4] * 2, K=2)
    found = class_region(link, tolerance=0.01)
    assert found.classify([0.26, 0.19]) == "achievable"  # 3 x 0.26 / 0.8 + 2 x 0.19 / 0.4 < 2
    assert found.classify([0.27, 0.21]) == "not achievable"
    assert "3 users" in plot_region(found, Figure().add_subplot()).get_xlabel()
    with pytest.raises(InputError, match="exactly two classes"):
        class_region(Downlink([0.9, 0.8, 0.7], 0.1, K=2))


@pytest.mark.slow
def test_the_largest_load_of_one_user_is_that_of_its_formula():
    link = Downlink(0.6, 0.6, 1, arrival=0.2)
    stable = max_load(link, "optimal", tolerance=0.02)
    assert 2.8 < stable.lower <= 3 <= stable.upper < 3.001
    timely = max_load(link, "max_weight", latency=3)  # (1 - 0.4) / (0.6 - 0.4)
    assert 1.93 < timely.lower <= 2.01
    assert 1.99 <= timely.upper < 2.07
    users = max_load(Downlink(0.6, 0.6, 1, arrival=0.13), "max_weight", vary="N")
    assert (users.lower, users.upper) == (4, 4)
    assert math.isfinite(users.bound)
