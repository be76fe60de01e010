"""A lazy cube gives the numbers that were opened, or an error."""

import os
import shutil

import dask
import pytest
import xarray as xr
from stores import flip_a_bit, run, segments, shrink_limits, threaded_client, watch_reads

from arqcube.kernels import InputError
from arqcube.pipeline import RunError, open_cube
from arqcube.pipeline.store import readers


@pytest.fixture
def store(tmp_path, monkeypatch):
    shrink_limits(monkeypatch, segment=32, batch=64)
    return run(tmp_path / "store", p=[0.5, 0.6, 0.8, 0.9]).store


@pytest.fixture(params=["chunks", "segments"])
def either(store, request):
    """Without its cube, a store is read from its segments."""
    expected = open_cube(store)
    if request.param == "segments":
        shutil.rmtree(store / "cube.zarr")
    return store, expected


def test_it_is_the_loaded_cube_in_any_slice(either):
    store, expected = either
    cube = open_cube(store, lazy=True)
    assert all(dask.is_dask_collection(variable) for variable in cube.values())
    for place in (
        {},
        {"p": 3, "N": 0},
        {"p": slice(None, None, -2), "r": [1, 0]},
        {"p": slice(1, 1)},
        dict.fromkeys(cube.dims, -1),
    ):
        xr.testing.assert_identical(cube.isel(place).compute(), expected.isel(place))


def test_it_reads_only_what_is_asked_for(store, monkeypatch):
    reads = watch_reads(monkeypatch)
    cube = open_cube(store, lazy=True)
    assert not [name for name in reads if name.endswith((".npz", ".0"))]
    reads.clear()
    cube["value"].sel(p=0.8, r=0.1).compute()
    assert reads == ["cube.zarr/value/2.0.0.0.0.0"]


@pytest.mark.slow
def test_it_computes_on_a_cluster(either):
    store, expected = either
    with threaded_client() as client:
        xr.testing.assert_identical(client.compute(open_cube(store, lazy=True)).result(), expected)


def test_after_a_later_run_it_never_shows_another_point(store):
    expected, cube = open_cube(store), open_cube(store, lazy=True)
    run(store, p=0.7)
    xr.testing.assert_identical(cube.sel(p=0.5).compute(), expected.sel(p=0.5))
    for p in (0.8, 0.9):
        with pytest.raises(RunError, match=r"replaced by a later run.*open it again"):
            cube["throughput"].sel(p=p).compute()


@pytest.mark.parametrize("variable", ["throughput", "status"])
@pytest.mark.parametrize(("damage", "word"), [(os.remove, "missing"), (flip_a_bit, "damaged")])
def test_a_bad_chunk_is_an_error(store, variable, damage, word):
    damage(store / f"cube.zarr/{variable}/1.0.0.0.0.0")
    with pytest.raises(RunError, match=f"chunk {variable}/1.0.0.0.0.0 .* is {word}"):
        open_cube(store, lazy=True)[variable].sel(p=0.6).compute()


def test_a_bad_segment_is_an_error(store):
    shutil.rmtree(store / "cube.zarr")
    cube = open_cube(store, lazy=True)
    flip_a_bit(segments(store)[0])
    for _ in range(2):
        with pytest.raises(RunError, match=r"segment .* is damaged"):
            cube["value"].compute()


def test_a_cube_too_large_to_load_points_to_the_lazy_one(store, monkeypatch):
    monkeypatch.setattr(readers, "MAX_LOADED_CELLS", 100)
    with pytest.raises(InputError, match=r"128 cells.*lazy=True"):
        open_cube(store)
