"""Any result against any axis, by policy and by class."""

import math

import numpy as np
import pytest
from made_cubes import as_table, put
from made_results import age_cube, cost_cube, deadline_cube, made_cube, queue_cube, rate_cube
from matplotlib.figure import Figure

from arqcube.analysis import (
    plot_latency,
    plot_latency_distribution,
    plot_loss,
    plot_measure,
    plot_region,
    plot_throughput,
)
from arqcube.analysis.results.schema import axes_of
from arqcube.kernels import InputError
from arqcube.kernels.policies.catalog import POLICIES
from arqcube.kernels.solvers.measures import MEASURES


@pytest.fixture(scope="module")
def queues():
    return queue_cube()


@pytest.fixture
def ax():
    return Figure(layout="constrained").add_subplot()


def lines(ax):
    return {x.get_label(): np.array(x.get_data(), dtype=float).tolist() for x in ax.lines}


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.slow
def test_every_measure_is_drawn_against_every_axis(queues):
    names = [x for x in ("throughput", *MEASURES) if x in queues and not x.endswith("_error")]
    axes = [*axes_of(queues.dims), "user_class"]
    pairs = [(x, "arrival") for x in names] + [("latency", axis) for axis in axes]
    for name, against in pairs:
        ax = plot_measure(queues, name, Figure().add_subplot(), against=against)
        assert any(np.isfinite(line.get_ydata()).any() for line in ax.lines), (name, against)


def test_latency_against_users_and_by_class(queues, ax):
    plot_latency(as_table(queues), ax, against="N", user_class=["near", "far"], arrival=0.1)
    assert lines(ax)["max_weight, far"] == [[4, 8], [30, 30]]
    assert "genie (no bound), near" in legend(ax)
    assert "far has r=0.05, delay=8" in " ".join(ax.get_title().split())


def test_unstable_and_unsettled_cells_are_marked_even_if_there_are_no_others(queues, ax):
    plot_latency(queues, ax, policy="greedy", N=4)
    assert (lines(ax)["unstable"][0], lines(ax)["had not settled"][0]) == ([0.3], [0.2])
    only = plot_latency(queues, Figure().add_subplot(), against="N", arrival=0.3, policy="greedy")
    assert lines(only)["unstable"][0] == [4, 8]
    assert only.get_xlim()[0] < 4 < 8 < only.get_xlim()[1]


def test_the_distribution_of_a_class(queues, ax):
    plot_latency_distribution(queues, ax, user_class="far", policy="max_weight", arrival=0.1)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[15, 0.5], [150, 0.01]])


def test_misses_have_their_bound_and_an_upper_end_where_none_was_seen(ax):
    plot_measure(deadline_cube(), "missed", ax, against="deadline")
    assert ax.get_yscale() == "log"
    assert lines(ax)["none seen: at most this"] == [[80], [3e-6]]
    assert "proven bound" in legend(ax)


def test_against_a_swept_parameter_the_others_are_level(ax):
    plot_measure(age_cube(), "aoi", ax, against="beta", N=4)
    assert lines(ax)["fresh"] == [[0.5, 1, 2], [12, 10, 11]]
    assert (lines(ax)["round_robin"][1], lines(ax)["optimal"][1]) == ([15, 15], [8, 8])
    family = plot_measure(age_cube(), "aoi", Figure().add_subplot(), policy="fresh")
    assert len(legend(family)) == 3


def test_only_a_reward_net_of_a_cost_goes_below_zero(queues, ax):
    assert plot_throughput(cost_cube(), ax, against="cost").get_ylim()[0] < -0.5
    assert plot_throughput(queues, Figure().add_subplot(), user_class="far").get_ylim()[0] >= 0


def test_a_chain_is_not_drawn_against_p(ax):
    assert "p=" not in plot_throughput(rate_cube(), ax, against="snr").get_title()
    for draw in (plot_loss, plot_region, lambda x, ax: plot_throughput(x, ax, against="p")):
        with pytest.raises(InputError, match="describe"):
            draw(rate_cube(), ax)


@pytest.mark.parametrize("engine", [None, "constrained"])
def test_no_colour_is_shared_and_the_legend_covers_nothing(engine):
    cube = made_cube([*POLICIES, *"abcdef"], N=[2, 3])
    put(cube, 0.5)
    ax = plot_throughput(cube, Figure((8, 8), layout=engine).add_subplot())
    ax.figure.draw_without_rendering()
    assert len({line.get_color() for line in ax.lines}) == len(POLICIES) + 6
    box = ax.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 < ax.xaxis.label.get_window_extent().y0


def test_noise_is_no_hot_spot(ax):
    cube = made_cube(["greedy", "genie"], p=[0.7, 0.8], horizon=[math.inf])
    put(cube, 1, policy="genie")
    put(cube, 0.97, 0.05, "simulated", policy="greedy", p=0.7)
    put(cube, 0.99, 0.001, "simulated", policy="greedy", p=0.8)
    np.testing.assert_allclose(plot_loss(cube, ax).collections[0].get_array(), [[0, 1]])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measure": "latncy"}, "Did you mean 'latency'"),
        ({"measure": "jain", "user_class": "far"}, "no jain by class"),
        ({"measure": "latency", "user_class": "fra"}, "which has near, far"),
        ({"measure": "latency", "against": "beta"}, "against must be one of"),
    ],
)
def test_bad_input_is_named(queues, ax, options, message):
    with pytest.raises(InputError, match=message):
        plot_measure(queues, ax=ax, **options)
