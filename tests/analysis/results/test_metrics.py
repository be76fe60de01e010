import dask
import numpy as np
import pytest
import xarray as xr
from made_cubes import as_table, blank_cube, put

from arqcube.analysis import pct_feedback, pct_genie, pct_subopt, worst_loss
from arqcube.analysis.results import datasets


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
    with pytest.raises(ValueError, match=r"optimal is not in the cube, which has greedy, genie"):
        pct_subopt(cube.drop_sel(policy="optimal"))
    with pytest.raises(ValueError, match="Did you mean 'greedy'"):
        pct_genie(cube, "gredy")
    with pytest.raises(ValueError, match="open_cube"):
        pct_genie("results/mine")


@pytest.mark.parametrize("layout", [lambda cube: cube, as_table, lambda cube: cube.chunk(1)])
def test_the_best_followable_policy_that_had_settled_sharpens_the_optimum(wide_cube, layout):
    loss = pct_subopt(layout(wide_cube)).squeeze()
    np.testing.assert_allclose(loss.lower, [100 * (1 - 0.2 / 0.3), 0])
    np.testing.assert_allclose(loss, [100 * (1 - 0.2 / 0.325), 100 * (1 - 0.2 / 0.275)])
    np.testing.assert_allclose(loss.upper, 100 * (1 - 0.2 / 0.35))
    assert loss.sharpened_by.values.tolist() == ["mine", "greedy"]
    assert loss.rests_on_simulation.values.tolist() == [True, False]
    own = pct_subopt(layout(wide_cube), "mine").squeeze()
    assert own.settled.values.tolist() == [True, False]
    assert own.lower[0] == 0
    feedback = pct_feedback(layout(wide_cube)).squeeze()
    np.testing.assert_allclose(feedback.upper, [40, 60])


def test_the_worst_loss_says_what_it_rests_on(wide_cube):
    worst = worst_loss(wide_cube)
    assert (worst.where["p"], worst.sharpened_by, worst.rests_on_simulation) == (0.9, "mine", True)
    assert str(worst).endswith("horizon=inf (the optimum is at least mine; rests on a simulation)")
    assert len(worst) == 6
    put(wide_cube, 0.01, 0.001, "simulated", policy="mine", p=0.95)
    assert worst_loss(wide_cube, "mine").where["p"] == 0.9


def test_an_exact_optimum_is_never_moved_and_a_wide_one_never_passes_its_upper_end(wide_cube):
    put(wide_cube, 0.37, 0.01, "simulated", policy="mine")
    loss = pct_subopt(wide_cube).sel(p=0.9)
    assert loss.lower.item() == loss.item() == loss.upper.item() == pytest.approx(100 * 15 / 35)
    put(wide_cube, 0.25, policy="optimal")
    np.testing.assert_allclose(pct_subopt(wide_cube).lower, 20)
    assert not pct_subopt(wide_cube).rests_on_simulation.any()


def test_sharpened_intervals_hold_the_true_loss():
    random, names = np.random.default_rng(0), ["optimal", "greedy", "mine", "genie"]
    truth = np.sort(random.random((2000, 4)), axis=1)[:, [2, 0, 1, 3]] + 0.2
    lower, upper = (truth + sign * 0.2 * random.random(truth.shape) for sign in (-1, 1))
    arrays = {"throughput": (lower + upper) / 2, "lower": lower, "upper": upper}
    cube = xr.Dataset({k: (("p", "policy"), x) for k, x in arrays.items()}, {"policy": names})
    loss, true = pct_subopt(cube, None), 100 * (1 - truth / truth[:, :1])
    assert ((loss.lower <= true + 1e-9) & (true <= loss.upper + 1e-9)).all()
    assert ((loss.lower <= loss) & (loss <= loss.upper)).all()
    sure = np.maximum(100 * (1 - upper[:, 1] / lower[:, :3].max(axis=1)), 0)
    np.testing.assert_allclose(loss.lower[:, 1], sure)


def forbid(*_, **__):
    raise AssertionError("a metric computed a lazy cube")


@pytest.mark.parametrize(
    "metric",
    [pct_subopt, pct_genie, pct_feedback, lambda cube: pct_subopt(cube, None)],
)
@pytest.mark.parametrize(
    "where", [{}, {"p": 0.9, "r": 0.01, "N": 20, "delay": "late", "horizon": np.inf}]
)
def test_metrics_stay_lazy(wide_cube, metric, where):
    lazy = wide_cube.chunk(p=1, policy=2).sel(where)
    with dask.config.set(scheduler=forbid):
        loss = metric(lazy)
    assert all(x.chunks is not None for x in (loss, loss.lower, loss.upper, loss.sharpened_by))
    xr.testing.assert_identical(loss.compute(), metric(wide_cube.sel(where)))


def test_the_worst_loss_of_parts_is_that_of_the_whole(noisy_cube, monkeypatch):
    whole = worst_loss(noisy_cube)
    assert whole.loss == pct_subopt(noisy_cube).sel(whole.where) == pct_subopt(noisy_cube).max() > 0
    monkeypatch.setattr(datasets, "PART_CELLS", 40)
    assert worst_loss(noisy_cube.isel(p=[1, 0]).chunk(p=1)) == whole
