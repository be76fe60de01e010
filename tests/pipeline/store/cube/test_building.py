"""A run rewrites only the chunks that it changes, and never carries damage along."""

import errno
import os
import shutil

import numpy as np
import pytest
import xarray as xr
import zarr
from stores import flip_a_bit, plain_cube, run, shrink_limits

from arqcube.pipeline import open_cube
from arqcube.pipeline.store.cube import layout

FOUR_P = [0.5, 0.6, 0.8, 0.9]


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    shrink_limits(monkeypatch, segment=32, batch=64)


@pytest.fixture
def store(tmp_path):
    return run(tmp_path / "store", p=FOUR_P).store


def chunk(store, place, variable="throughput"):
    return store / "cube.zarr" / variable / f"{place}.0.0.0.0.0"


def assert_as_if_built_at_once(store, **changes):
    direct = run(store.parent / "direct", **changes).store
    xr.testing.assert_equal(plain_cube(store), plain_cube(direct))


def test_a_p_in_the_middle_leaves_the_other_chunks_as_they_are(store):
    files = [chunk(store, place).stat().st_ino for place in range(4)]
    run(store, p=0.7)
    assert [chunk(store, place).stat().st_ino for place in (0, 1, 3, 4)] == files
    assert zarr.open_array(store / "cube.zarr/value").chunks == (1, 2, 2, 2, 2, 2)
    assert_as_if_built_at_once(store, p=[*FOUR_P, 0.7])


@pytest.mark.slow
@pytest.mark.parametrize("code", [errno.EPERM, errno.EMLINK, errno.EOPNOTSUPP])
def test_a_disk_without_links_gets_copies(store, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "link", refuse)
    run(store, p=0.7)
    assert {path.stat().st_nlink for path in store.glob("cube.zarr/*/*")} == {1}
    assert_as_if_built_at_once(store, p=[*FOUR_P, 0.7])


@pytest.mark.slow
@pytest.mark.parametrize("damage", [os.remove, flip_a_bit, lambda path: os.truncate(path, 9)])
@pytest.mark.parametrize("p", [0.7, 0.5], ids=["adding", "nothing to do"])
def test_a_run_about_another_p_mends_a_damaged_chunk(store, damage, p):
    damage(chunk(store, 3))
    run(store, p=p)
    assert_as_if_built_at_once(store, p=[*FOUR_P, p])


def test_silent_damage_is_found_by_a_run_about_its_p(store):
    flip_a_bit(chunk(store, 3))
    os.utime(chunk(store, 3), (0, 0))
    run(store, p=0.9)
    assert_as_if_built_at_once(store, p=FOUR_P)


def test_an_older_cube_that_was_put_back_lends_no_chunk(store):
    older = shutil.copytree(store / "cube.zarr", store.parent / "older")
    run(store, p=0.4)
    shutil.rmtree(store / "cube.zarr")
    older.rename(store / "cube.zarr")
    run(store, p=0.7)
    assert_as_if_built_at_once(store, p=[*FOUR_P, 0.4, 0.7])


def test_a_large_p_is_chunked_along_r_too(tmp_path):
    run(tmp_path, r={"start": 0.1, "stop": 0.5, "num": 5})
    assert zarr.open_array(tmp_path / "cube.zarr/value").chunks == (1, 4, 2, 2, 2, 2)
    cube = plain_cube(tmp_path)
    xr.testing.assert_identical(cube, open_cube(tmp_path))
    steady = (cube.r / (1 - cube.p + cube.r)).T
    np.testing.assert_allclose(cube.throughput.sel(policy="random", N=2, horizon=3)[..., 0], steady)


def test_a_cube_beyond_the_limit_is_skipped_with_a_note(store, monkeypatch):
    monkeypatch.setattr(layout, "MAX_CUBE_CELLS", 150)
    assert "too large: it would have 160 cells" in run(store, p=0.7).notes[0]
    assert not (store / "cube.zarr").exists()
