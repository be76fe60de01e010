import json
import subprocess
import sys
from itertools import permutations

import numpy as np
import pytest
import xarray as xr
from stores import (
    CELLS,
    assert_same_results,
    contents,
    counts,
    plain_cube,
    run,
    study,
    threaded_client,
)

from arqcube.kernels import Downlink, InputError, evaluate
from arqcube.kernels.solvers.registry import KERNEL_VERSIONS
from arqcube.pipeline import load_study, open_cube, open_table, run_study
from arqcube.pipeline.execution import placement

WHOLE = {
    "p": [0.15, 0.7, 0.9],
    "r": 0.2,
    "policy": ["optimal", "greedy", "genie"],
    "horizon": [3, 5, "inf"],
    "tolerance": 1e-2,
}


@pytest.fixture(scope="module")
def client():
    with threaded_client(threads=2) as client:
        yield client


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """A store of all three methods, from the default cluster."""
    return run(tmp_path_factory.mktemp("whole"), **WHOLE).store


@pytest.mark.slow
def test_each_cell_is_what_evaluate_gives(whole):
    table = open_table(whole)
    assert set(table.method.values) == {"exact", "bounded", "simulated"}
    assert table.sizes["cell"] == 108
    for cell in table.to_dataframe().itertuples():
        link = Downlink(cell.p, cell.r, cell.N, json.loads(cell.delay_law))
        result = evaluate(link, cell.policy, cell.horizon, tolerance=1e-2)
        stored = cell.throughput, cell.lower, cell.upper, cell.method
        assert stored == (result.throughput, result.lower, result.upper, result.method)
        assert np.isnan(cell.value) if result.value is None else cell.value == result.value


@pytest.mark.slow
def test_a_store_grown_in_three_steps_equals_one_run(tmp_path, client, whole):
    first = WHOLE | {"p": 0.9, "N": 3, "delay": {"late": [0, 1]}, "policy": "greedy", "horizon": 5}
    second = first | {"p": WHOLE["p"], "horizon": WHOLE["horizon"]}
    steps = [counts(run(tmp_path, client, **step)) for step in (first, second, WHOLE)]
    assert steps == [(1, 0, 0), (8, 1, 0), (99, 9, 0)]
    assert_same_results(tmp_path, whole)


@pytest.mark.slow
def test_the_order_of_runs_never_matters(tmp_path):
    steps = [{"p": 1, "delay": {"z": 0}}, {"p": 0.5, "policy": "round_robin"}, {"horizon": "inf"}]
    for index, order in enumerate(permutations(steps)):
        for step in order:
            run(tmp_path / str(index), **step)
        assert_same_results(tmp_path / str(index), tmp_path / "0")


@pytest.mark.slow
def test_a_rerun_starts_no_cluster_and_writes_nothing(whole, monkeypatch):
    monkeypatch.delattr(placement, "connect")
    before = contents(whole)
    assert counts(run(whole, **WHOLE)) == (0, 108, 0)
    assert counts(run(whole, **WHOLE | {"p": 0.9})) == (0, 36, 0)
    assert contents(whole) == before


@pytest.mark.parametrize("changes", [{"policy": "greedy"}, {"cluster": {"n_workers": 1}}])
def test_only_small_closed_forms_do_without_a_cluster(tmp_path, monkeypatch, changes):
    monkeypatch.setattr(placement, "connect", lambda *_, **__: sys.exit("cluster"))
    run(tmp_path / "small")
    with pytest.raises(SystemExit, match="cluster"):
        run(tmp_path / "other", **changes)
    assert not (tmp_path / "other").exists()


@pytest.mark.slow
def test_small_closed_forms_import_no_heavy_library(tmp_path):
    code = (
        f"import sys, arqcube.pipeline as a; a.run_study({study()!r}, store={str(tmp_path)!r});"
        "print(*{'dask', 'numba', 'pandas', 'xarray'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_a_point_without_meaning_is_undefined_and_stops_nothing(tmp_path):
    summaries = [run(tmp_path, p=[0.9, 1], r=[0, 0.1]) for _ in range(2)]
    assert [counts(s) for s in summaries] == [(CELLS, 0, 0), (0, CELLS, 0)]
    assert [s.undefined for s in summaries] == [CELLS // 4] * 2
    cube = plain_cube(tmp_path)
    assert (cube.status.sel(p=1, r=0) == "undefined").all()
    assert (cube.value.isnull() == (cube.status != "done")).all()


def test_start_and_offsets_reach_the_kernels_and_are_recorded(tmp_path):
    offsets = {"p": [0, -0.1, 0.05], "r": [0, 0.1, 0]}
    run(tmp_path, start=[0.2, 0.9, 0.5], offsets=offsets, seed=7)
    cube = plain_cube(tmp_path)
    link = Downlink([0.9, 0.8], [0.1, 0.2], delay=1, start=[0.2, 0.9])
    cell = cube.sel(p=0.9, r=0.1, N=2, delay="late", policy="genie", horizon=5)
    assert cell.value == pytest.approx(evaluate(link, "genie", 5).value, abs=1e-12)
    assert json.loads(cube.attrs["start"]) == [0.2, 0.9, 0.5]
    assert (json.loads(cube.attrs["offsets"]), cube.attrs["seed"]) == (offsets, 7)


def test_a_law_is_computed_once_whatever_its_label(tmp_path):
    assert counts(run(tmp_path, delay={"now": 0, "zero": [1]})) == (CELLS // 2, CELLS // 2, 0)
    assert counts(run(tmp_path, delay={"at once": {"uniform": [0, 0]}})) == (0, CELLS // 2, 0)
    cube = plain_cube(tmp_path)
    assert list(cube.delay.values) == ["at once", "now", "zero"]
    assert (cube.value == cube.value.sel(delay="now", drop=True)).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delay": {"late": 2}}, "delay 'late' is the law 1 in the store .*, but 2 in this study"),
        ({"start": [0.1, 0.2, 0.3]}, r"start is steady in the store .*, but \[0.1, 0.2, 0.3\]"),
        ({"seed": 5}, "seed is 0 in the store .*, but 5"),
        ({"offsets": {"p": [0, 0.01, 0]}}, "offsets is null in the store .*, but .*0.01"),
    ],
)
def test_a_study_that_contradicts_its_store_is_refused(tmp_path, changes, message):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run(tmp_path, **changes)
    assert contents(tmp_path) == before


def test_each_run_is_recorded(tmp_path):
    run(tmp_path)
    run_study(study(), ["grid.N=[4]"], store=tmp_path, progress=False)
    first, second = json.loads(plain_cube(tmp_path).attrs["runs"])
    assert (first["computed"], second["computed"]) == (CELLS, CELLS // 2)
    assert second["config"] == load_study(study(), ["grid.N=[4]"]).config
    assert first["started"] <= first["finished"] <= second["started"]
    assert second["versions"]["xarray"] == xr.__version__
    assert second["kernel_versions"] == KERNEL_VERSIONS


def test_the_default_store_goes_by_the_name_of_the_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.yaml").write_text(json.dumps(study()))
    run_study("mine.yaml", progress=False)
    assert open_cube("results/mine").value.size == CELLS


def test_bad_arguments_are_refused(tmp_path):
    with pytest.raises(InputError, match="client must be"):
        run(tmp_path, "tcp://127.0.0.1:1")
    with pytest.raises(InputError, match="overrides cannot"):
        run_study(load_study(study()), ["seed=1"], store=tmp_path)
    with pytest.raises(InputError, match="store must be"):
        run("")
    assert not contents(tmp_path)
