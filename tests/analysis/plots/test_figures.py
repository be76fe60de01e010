import math

import numpy as np
import pytest
from made_cubes import as_table, put
from matplotlib.figure import Figure

from arqcube.analysis import (
    capacity_region,
    genie_pentagon,
    pct_feedback,
    pct_subopt,
    plot_loss,
    plot_region,
    plot_throughput,
    save_figure,
    worst_loss,
)
from arqcube.analysis.plots.grids import on_grid
from arqcube.kernels import Downlink


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_worst_loss_is_the_surest_one(study_cube):
    cube = study_cube.copy(deep=True)
    expected = pct_subopt(cube).lower.max().item()
    put(cube, 0.2, 0.7, "simulated", policy="greedy", p=0.6, r=0.1, N=2, horizon=4)
    worst = worst_loss(cube)
    assert worst.lower == expected > 0
    assert worst.loss == pct_subopt(cube).sel(worst.where).item()
    assert worst_loss(as_table(cube)) == worst
    assert worst_loss(cube.drop_sel(policy="optimal")).metric == "pct_genie"


def test_heat_map_shows_the_worst_over_unselected_axes(study_cube, ax):
    assert plot_loss(study_cube, ax, horizon=6) is ax
    expected = pct_subopt(study_cube).sel(horizon=6).max(["N", "delay"])
    np.testing.assert_array_equal(ax.collections[0].get_array(), expected.T)
    assert ax.get_title() == "horizon=6; worst over N, delay"


def test_heat_map_of_a_slice_states_its_intervals(study_cube, ax):
    part = study_cube.sel(N=3, delay="none", horizon=math.inf)
    plot_loss(part, ax, metric="pct_feedback")
    np.testing.assert_array_equal(ax.collections[0].get_array(), pct_feedback(part).T)
    assert "intervals up to" in ax.get_title()


def test_curves_hold_the_values_and_the_intervals(study_cube, ax):
    where = {"p": 0.8, "r": 0.1, "N": 3, "delay": "none"}
    plot_throughput(as_table(study_cube), ax, against="horizon", policy="Optimal", **where)
    expected = study_cube.sel(**where, policy="optimal")
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[:2]])
    np.testing.assert_array_equal(drawn, expected["throughput"])
    (bar,) = ax.collections[0].get_segments()
    np.testing.assert_allclose(bar[:, 1], [expected["lower"][-1], expected["upper"][-1]])
    assert [text.get_text() for text in ax.get_xticklabels()] == ["4", "6", "∞"]


@pytest.mark.parametrize(("ending", "mark"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("PNG", b"PNG")])
def test_labels_stay_text_in_every_format(study_cube, ax, tmp_path, ending, mark):
    plot_throughput(study_cube, ax, against="delay")
    save_figure(ax, tmp_path / "new folder" / f"é.{ending}", dpi=40)
    assert mark in (tmp_path / "new folder" / f"é.{ending}").read_bytes()[:8]
    assert legend(ax) == list(study_cube["policy"].values)
    assert [text.get_text() for text in ax.get_xticklabels()] == list(study_cube["delay"].values)


def test_without_axes_a_figure_is_made(study_cube):
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    ax = plot_throughput(study_cube)
    ax.figure.canvas.draw()
    assert ax.figure.number in plt.get_fignums()
    plt.close(ax.figure)


def test_region_of_a_link_has_the_closed_forms(ax):
    link = Downlink(0.8, 0.2, 2, 1)
    plot_region(link, ax, rates=[0.3, 0.2])
    assert legend(ax) == ["outer polyhedron", "genie's region", "inner hull", "rates"]
    np.testing.assert_allclose(ax.lines[1].get_xydata(), genie_pentagon(link)[1:], atol=1e-12)


def test_true_regions_of_a_cube_and_of_three_users(study_cube, ax):
    assert "capacity region" in legend(plot_region(study_cube, ax, p=0.7, r=0.3, delay="none"))
    assert ax.get_title() == "p=0.7, r=0.3, delay=0"
    region = capacity_region(Downlink(0.8, 0.2, 3, 0), tolerance=2e-2)
    solid = plot_region(region, Figure().add_subplot(projection="3d"))
    solid.figure.draw_without_rendering()
    assert len(solid.collections) == 4
    with pytest.raises(ValueError, match="ax must be 3D"):
        plot_region(region, ax)


@pytest.mark.parametrize(
    ("plot", "options", "message"),
    [
        (plot_loss, {"N": 5}, "N=5 is not in the cube; the nearest is 3"),
        (plot_loss, {"n": 2}, "Did you mean 'N'"),
        (plot_loss, {"metric": "subopt"}, "Did you mean 'pct_subopt'"),
        (plot_throughput, {"against": "users"}, "against must be one of"),
        (plot_throughput, {"delay": "non"}, "Did you mean 'none'"),
    ],
)
def test_bad_input_is_named(study_cube, ax, plot, options, message):
    with pytest.raises(ValueError, match=message):
        plot(study_cube, ax, **options)


def test_a_heat_map_is_sharpened_and_marks_what_had_not_settled(wide_cube, ax):
    plot_loss(wide_cube.chunk(1), ax, N=20)
    np.testing.assert_array_equal(
        ax.collections[0].get_array(), pct_subopt(wide_cube).squeeze().values[None]
    )
    assert "rests on simulations" in " ".join(ax.get_title().split())
    other = plot_loss(wide_cube, Figure().add_subplot(), policy="mine")
    assert other.lines[0].get_xydata().tolist() == [[0.95, 0.01]]
    assert (
        legend(plot_throughput(wide_cube, Figure().add_subplot(), against="p"))[-1]
        == "had not settled"
    )


def test_figures_take_the_noisy_axes(noisy_cube, ax):
    plot_loss(noisy_cube, ax, success_on=0.7, N=3)
    expected = (
        pct_subopt(noisy_cube).sel(success_on=0.7, N=3).max(["success_off", "delay", "horizon"])
    )
    np.testing.assert_array_equal(ax.collections[0].get_array(), expected.T)
    where = {"p": 0.8, "r": 0.2, "success_off": 0.3}
    curves = plot_throughput(
        noisy_cube, Figure().add_subplot(), against="success_on", policy="random", **where
    )
    np.testing.assert_allclose(curves.lines[0].get_xydata(), [[0.7, 0.5], [1, 0.65]])
    region = plot_region(noisy_cube, Figure().add_subplot(), success_on=0.7, **where)
    assert legend(region) == ["outer polyhedron", "genie's region", "inner hull"]
    np.testing.assert_allclose(region.lines[2].get_xydata(), [[0.5, 0], [0, 0.5]])


def test_a_refined_store_is_a_whole_grid_with_dots_on_it(refined_cube, ax):
    cells, dots = plot_loss(refined_cube, ax).collections
    assert cells.get_array().count() == cells.get_array().size == 12
    assert dots.get_offsets()[-1].tolist() == [0.875, 0.125]
    assert len(dots.get_offsets()) == 4
    assert dots.get_clim() == cells.get_clim() == (0, pct_subopt(refined_cube).max())


def test_half_a_grid_stays_a_grid():
    p, r = np.tril_indices(12)
    assert on_grid(p / 12, r / 12).all()


def test_a_curve_follows_the_lower_end_of_a_wide_interval(wide_cube, ax):
    plot_throughput(wide_cube, ax, against="p", policy="optimal")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 0.15)
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 1], [0.15, 0.35])
