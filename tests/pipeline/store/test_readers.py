import math
import warnings
from itertools import product

import numpy as np
import pytest
import xarray as xr
from stores import CELLS, GRID, counts, plain_cube, run, segments

from arqcube.analysis.results.schema import REQUIRED_AXES as AXES
from arqcube.kernels import InputError
from arqcube.pipeline import open_cube, open_table, read_axes, run_study


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Two studies, which leave holes in the cube."""
    store = tmp_path_factory.mktemp("a b=é") / "[store]"
    run(store)
    run(store, p=0.8, r=0.15, N=10, delay={"très tard ≥ 2": 2}, horizon=[5, "inf"])
    return store


def test_plain_xarray_reads_the_same_cube_without_a_warning(tmp_path):
    run(tmp_path, N=[3, 2])
    run(tmp_path, p=0.8, N=10, delay={"très tard ≥ 2": 2})
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(tmp_path / "cube.zarr").load()
        unconsolidated = xr.open_zarr(tmp_path / "cube.zarr", consolidated=False).load()
    xr.testing.assert_identical(plain, open_cube(tmp_path))
    xr.testing.assert_identical(plain, unconsolidated)
    assert {plain[name].dims for name in plain} == {AXES}
    assert set(plain) == {"value", "throughput", "lower", "upper", "method", "status"}
    assert list(plain.sel(p=slice(0.75, 0.95)).p) == [0.8, 0.9]
    assert plain.N.dtype == plain.horizon.dtype == np.int64
    assert plain.delay_law.sel(delay="très tard ≥ 2") == "2"
    assert set(plain.status.values.ravel()) == {"done", "not_requested"}
    assert (plain.value.isnull() == (plain.status == "not_requested")).all()


def test_the_table_is_the_cube_without_its_holes(store):
    table, cube = open_table(store), open_cube(store)
    stacked = cube.to_dataframe().reset_index().query("status != 'not_requested'")
    assert table.sizes == {"cell": CELLS + 4}
    for name in (*AXES, "delay_law", *cube):
        np.testing.assert_array_equal(table[name], stacked[name])
    assert cube.value.sel(horizon=math.inf).isnull().all()
    assert cube.throughput.sel(horizon=math.inf).notnull().sum() == 2


def test_axes_are_read_without_the_cube(store):
    axes, cube = read_axes(store), open_cube(store / "cube.zarr")
    assert list(axes["delay"]) == ["now", "late", "très tard ≥ 2"]
    for name in (*AXES, "delay_law"):
        np.testing.assert_array_equal(axes[name], cube[name])


@pytest.mark.parametrize(
    ("where", "condition"),
    [
        ({"p": 0.1 + 0.7}, "p == 0.8"),
        ({"p": slice(0.8, None), "N": [2, 10]}, "p >= 0.8 and N != 3"),
        ({"r": slice(0.1, 0.15), "policy": "genie"}, "r <= 0.15 and policy == 'genie'"),
        ({"horizon": [3, math.inf], "delay": {"late"}}, "horizon == 3 and delay == 'late'"),
        ({"horizon": "inf"}, "horizon > 5"),
        ({"N": np.array([3])}, "N == 3"),
        ({"policy": "genie", "N": 10, "p": 0.7}, "N < 0"),
        ({"p": []}, "N < 0"),
        (
            {"policy": "Genie", "delay": ["LATE", "Très-tard ≥ 2"]},
            "policy == 'genie' and delay != 'now'",
        ),
        ({"delay": 0}, "delay == 'now'"),
        ({"delay": [[0, 1]], "success_on": 1}, "delay == 'late'"),
        ({"p": [slice(0.95, 0.85), "0.7"]}, "p != 0.8"),
    ],
)
def test_where_keeps_the_cells_that_match(store, where, condition):
    expected = open_table(store).to_dataframe().query(condition)
    found = open_table(store, where)
    for name in (*AXES, "throughput"):
        np.testing.assert_array_equal(found[name], expected[name])


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ({"n": 3}, "unknown axis 'n'.*Did you mean 'N'"),
        ({"p": "high"}, "p must be a finite number"),
        ({"policy": slice("a", "b")}, "list the values"),
        ({"policy": ["genie", "optimal"]}, "optimal is not in the store, which has genie, random"),
        ({"delay": "soon"}, "which has now, late, très tard"),
        ({"p": [0.7, 0.75]}, "p=0.75 is not in the store; the nearest are 0.7 and 0.8"),
        ({"N": 4}, "the nearest are 3 and 10"),
        ({"success_on": 0.8}, "the nearest is 1"),
        ("p=0.9", "must be a mapping"),
    ],
)
def test_a_bad_where_is_refused(store, where, message):
    with pytest.raises(InputError, match=message):
        open_table(store, where)


def test_noisy_channels_add_two_dimensions_and_reuse_the_clean_cells(tmp_path):
    run(tmp_path, success_on=1, success_off=0)
    clean = plain_cube(tmp_path)
    assert clean.value.dims == AXES
    assert counts(run(tmp_path, success_on=[0.5, 1])) == (CELLS, CELLS, 0)
    cube = plain_cube(tmp_path)
    assert cube.value.dims == ("p", "r", "success_on", "success_off", *AXES[2:])
    xr.testing.assert_equal(cube.sel(success_on=1, success_off=0, drop=True), clean)
    xr.testing.assert_allclose(
        cube.value.sel(success_on=0.5, success_off=0, drop=True), clean.value / 2
    )
    assert set(open_table(tmp_path, {"success_on": 1}).success_off.values) == {0}

    assert run(tmp_path, success_on=[0.5, 1], success_off=0.75).undefined == CELLS
    status = plain_cube(tmp_path).status.sel(success_off=0.75)
    assert (status == xr.where(status.success_on == 1, "done", "undefined")).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"success_on": 1.5}, r"grid.success_on must lie in \[0, 1\]"),
        ({"success_on": 0.2, "success_off": [0.3, 0.4]}, "grid.success_off must be at most"),
        ({"cases": [{"success_on": 0.2, "success_off": 0.3}]}, r"cases\[0\].success_off must"),
    ],
)
def test_a_bad_channel_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, **changes)


def test_a_later_run_never_changes_what_was_opened(tmp_path):
    run(tmp_path)
    ours, lazy = open_cube(tmp_path), xr.open_zarr(tmp_path / "cube.zarr")
    before = plain_cube(tmp_path)
    run(tmp_path, p=0.5)
    xr.testing.assert_identical(ours, before)
    with pytest.raises(ValueError, match="reshape"):
        lazy.value.load()


@pytest.mark.slow
def test_scattered_cases_cost_their_points_and_skip_the_cube(tmp_path):
    run(tmp_path)
    points = np.random.default_rng(0).random((5000, 2)).round(9)
    grid = {"N": 3, "delay": {"now": 0}, "policy": "random", "horizon": 4}
    scattered = {"grid": grid, "cases": [{"p": p, "r": r} for p, r in points.tolist()]}
    for computed in (5000, 0):
        summary = run_study(scattered, store=tmp_path, progress=False)
        assert summary.computed == computed
        assert "cube.zarr was skipped as too sparse" in summary.notes[0]
    assert not (tmp_path / "cube.zarr").exists()
    assert sum(path.stat().st_size for path in segments(tmp_path)) < 50 * 5000
    table = open_table(tmp_path, {"horizon": 4})
    assert sorted(zip(table.p.values, table.r.values, strict=True)) == sorted(map(tuple, points))
    np.testing.assert_allclose(table.throughput, table.r / (1 - table.p + table.r))
    with pytest.raises(InputError, match=r"too sparse.*open_table"):
        open_cube(tmp_path)


@pytest.mark.slow
def test_every_cell_sits_at_its_own_coordinates(store, tmp_path):
    cube = open_cube(store)
    for index, cell in enumerate(list(product(*GRID.values()))[::7]):
        place = dict(zip(GRID, cell, strict=True))
        alone = place | {"delay": {place["delay"]: GRID["delay"][place["delay"]]}}
        value = open_table(run(tmp_path / str(index), **alone).store).value.item()
        assert cube.value.sel(place) == value
