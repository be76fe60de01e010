import numpy as np
import pytest
import xarray as xr
from made_cubes import as_table, blank_cube, put

from arqcube.analysis import pct_feedback, pct_genie, pct_subopt, worst_loss


@pytest.fixture
def cube():
    cube = blank_cube(
        p=[0.8, 0.9],
        r=[0.1],
        N=[3, 4],
        delay={"late": 1},
        policy=["greedy", "optimal", "genie"],
        horizon=[7],
    )
    put(cube, 0.6, policy="greedy")
    put(cube, 0.75, policy="optimal", N=3)
    put(cube, 0.64, 0.02, "bounded", policy="optimal", N=4, p=0.9)
    put(cube, 0.8, policy="genie")
    return cube


def test_metrics_follow_the_definitions(cube):
    for metric, expected in ((pct_subopt, 20), (pct_genie, 25), (pct_feedback, 6.25)):
        loss = metric(cube)
        assert loss.dims == ("p", "r", "N", "delay", "horizon")
        np.testing.assert_allclose(loss.sel(N=3), expected)
        np.testing.assert_array_equal(loss.sel(N=3).lower, loss.sel(N=3).upper)


@pytest.mark.parametrize("layout", [lambda cube: cube, as_table])
@pytest.mark.parametrize("policy", [None, "optimal"])
def test_the_reference_loses_nothing_to_itself_whatever_its_interval(cube, layout, policy):
    loss = pct_subopt(layout(cube), policy)
    own = loss.notnull() & (True if policy else loss.policy == "optimal")
    assert own.sum() == 3
    assert ((loss.lower == 0) & (loss.upper == 0)).equals(own.transpose(*loss.dims))


def test_nor_has_the_reference_a_worst_loss_to_itself(cube):
    worst = worst_loss(cube.sel(N=[4]), "optimal")
    assert (worst.loss, worst.lower, worst.upper) == (0, 0, 0)


def test_interval_is_the_widest_that_the_inputs_allow(cube):
    put(cube, 0.6, 0.01, "simulated", policy="greedy")
    loss = pct_subopt(cube).sel(N=4, p=0.9)
    assert loss.item() == pytest.approx(6.25)
    assert loss.lower.item() == pytest.approx(100 * (0.62 - 0.61) / 0.62)
    assert loss.upper.item() == pytest.approx(100 * (0.66 - 0.59) / 0.66)


@pytest.mark.filterwarnings("error")
def test_no_loss_is_made_up_without_a_reference(cube):
    put(cube, 0.0, N=3, p=0.8)
    assert pct_subopt(cube).sel(p=0.8).isnull().all()


def test_rounding_is_no_loss(cube):
    put(cube, np.nextafter(0.75, 1), policy="greedy")
    assert (pct_subopt(cube).sel(N=3) == 0).all()


@pytest.mark.parametrize("policy", ["greedy", None])
def test_a_shuffled_table_agrees_with_the_cube(cube, policy):
    table = as_table(cube)
    table = table.isel(cell=np.random.default_rng(0).permutation(table.sizes["cell"]))
    loss, dense = pct_subopt(table, policy), pct_subopt(cube, policy)
    expected = dense.sel({axis: loss[axis] for axis in dense.dims})
    assert loss.size == (4 if policy else 11)
    np.testing.assert_array_equal(loss, expected)
    np.testing.assert_array_equal(loss.upper, expected.upper)


def test_slices_and_lazy_cubes_work(cube):
    point = {"p": 0.9, "r": 0.1, "N": 4, "delay": "late", "horizon": 7}
    xr.testing.assert_identical(pct_genie(cube.sel(point)), pct_genie(cube).sel(point))
    xr.testing.assert_identical(pct_genie(cube.chunk(), "Greedy"), pct_genie(cube))


def test_a_missing_policy_is_named(cube):
    with pytest.raises(ValueError, match=r"'optimal' is not among.*greedy, genie"):
        pct_subopt(cube.drop_sel(policy="optimal"))
    with pytest.raises(ValueError, match="Did you mean 'greedy'"):
        pct_genie(cube, "gredy")
    with pytest.raises(ValueError, match="open_cube"):
        pct_genie("results/mine")
