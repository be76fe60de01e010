"""Stores that releases have written. They are never rewritten, and must always open whole."""

import shutil
import warnings
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr
from stores import contents, plain_cube

from arqcube.pipeline import StoreWarning, open_cube, open_table, run_study
from arqcube.pipeline.store.disk.manifest import FORMAT_VERSION

FIXTURES = Path(__file__).parents[2] / "fixtures"

# A later kernel makes these cells stale, which changes nothing that is read.
pytestmark = pytest.mark.filterwarnings("ignore:.*are stale")


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def fixture(request, tmp_path):
    return shutil.copytree(FIXTURES / f"format_{request.param}", tmp_path / "copy")


def assert_holds_its_cells(store, fixture):
    expected = pd.read_csv(fixture / "cells.csv", dtype=str)
    table = open_table(store, {"p": list(expected["p"].unique())})
    found = table.drop_dims(set(table.dims) - {"cell"}).to_dataframe().replace("", None)
    found["user_0"] = table["user_throughput"].values[:, 0]
    assert found[expected.columns].to_csv(index=False) == expected.to_csv(index=False)


def test_it_opens_whole(fixture):
    with warnings.catch_warnings(action="error"):
        plain = xr.open_zarr(fixture / "store/cube.zarr").load()
    assert set(plain["method"].values.ravel()) == {"", "exact", "bounded", "simulated"}
    assert {"done", "undefined", "not_requested"} <= set(plain["status"].values.ravel())
    assert_holds_its_cells(fixture / "store", fixture)
    xr.testing.assert_equal(open_cube(fixture / "store"), plain)


def test_reading_changes_nothing(fixture):
    before = contents(fixture)
    archive = shutil.make_archive(fixture.parent / "packed", "zip", fixture / "store")
    plain = plain_cube(fixture / "store")
    for store in (fixture / "store", archive):
        assert_holds_its_cells(store, fixture)
        xr.testing.assert_equal(open_cube(store, lazy=True).load(), plain)
        xr.testing.assert_equal(open_cube(store), plain)
    assert contents(fixture) == before


def test_it_can_be_added_to(fixture):
    grid = {"p": 0.123, "r": 0.1, "N": 2, "policy": "genie", "horizon": 3}
    grid["success_on"] = 0.5
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "segment", StoreWarning)
        assert run_study({"grid": grid}, store=fixture / "store", progress=False).computed == 1
        assert open_cube(fixture / "store").attrs["format_version"] == FORMAT_VERSION
        assert_holds_its_cells(fixture / "store", fixture)
