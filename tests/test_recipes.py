"""The recipes of docs/architecture.md, carried out on a copy of the package."""

import io
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]
RECIPE = re.compile(r"^```diff no-run\n\+\+\+ (\S+)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def apply(file, changes):
    file.parent.mkdir(exist_ok=True)
    text = file.read_text() if file.exists() else ""
    for hunk in changes.split("@@\n"):
        lines = hunk.splitlines(keepends=True)
        before = "".join(line[1:] for line in lines if line[0] == " ")
        assert text.count(before) == 1, (file, before)
        text = text.replace(before, "".join(line[1:] for line in lines))
    file.write_text(text)


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changed")
    for name in ("analysis", "conf", "kernels", "pipeline"):
        shutil.copytree(ROOT / name, folder / "arqcube" / name)
    (folder / "arqcube/__init__.py").touch()  # so that it comes before the installed package
    for file, changes in RECIPE.findall((ROOT / "docs/architecture.md").read_text()):
        apply(folder / "arqcube" / file, changes)
    return folder


@pytest.fixture
def arqcube(changed, tmp_path):
    def run(line, status=0):
        command = [sys.executable, "-m", "arqcube.pipeline.cli", *line.split()]
        environment = os.environ | {"PYTHONPATH": str(changed)}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == status, done.stdout + done.stderr
        if status == 2:
            return done.stderr
        return pd.read_csv(io.StringIO(done.stdout)) if line.endswith(" csv") else done.stdout

    grid = {"p": [0.6, 0.9], "r": 0.6, "N": 3, "delay": 1, "policy": "genie", "horizon": "inf"}
    (tmp_path / "a.yaml").write_text(json.dumps({"grid": grid, "cluster": {"n_workers": 1}}))
    return run


def test_a_policy_is_not_taken_for_greedy(arqcube):
    link = "solve p=0.95 r=0.02 N=4 delay=3 horizon=9"
    exact = arqcube(f"{link} policy=patient,greedy --format csv")
    assert exact["value"].tolist() == pytest.approx([2.57143, 3.43049], abs=5e-6)
    simulated = arqcube(f"{link} policy=patient method=simulated tolerance=0.003 --format csv")
    assert simulated["throughput"].item() == pytest.approx(2.57143 / 9, abs=0.01)


def test_a_score_reads_a_new_input_and_a_new_measure_is_stored(arqcube, tmp_path):
    (tmp_path / "mine.py").write_text("def alone(awaiting):\n    return -awaiting\n")
    own = "policy={_target_:mine.alone,rest_below:0} p=0.9 N=1 delay=3 window=5 tolerance=0.004"
    arqcube(f"run a.yaml {own}")
    (row,) = arqcube("query results/a --columns throughput,useful --format csv").itertuples()
    assert (row.throughput, row.useful) == pytest.approx((6 / 7 / 4, 6 / 7), abs=0.02)


def test_a_new_objective_is_refused_where_no_solver_declares_it(arqcube, tmp_path):
    assert "objective useful" in arqcube("run a.yaml objective=useful", status=2)
    assert not (tmp_path / "results").exists()


def test_a_solver_is_planned_run_and_recorded(arqcube, tmp_path):
    assert "exact" in arqcube("plan a.yaml grid.policy=greedy")
    arqcube("run a.yaml grid.policy=greedy tolerance=0.01")
    rows = arqcube("query results/a --format csv")
    assert rows["method"].tolist() == ["exact", "simulated"]
    assert rows["throughput"][0] == 0.6
    (record,) = (tmp_path / "results/a/runs").iterdir()
    assert json.loads(record.read_text())["kernel_versions"]["memoryless"] == 1


MEMORYLESS = "run a.yaml p=0.6 policy=greedy"


@pytest.mark.parametrize("key", ["erasure=0.1", "antennas=2", "site=mast"])
def test_a_new_key_is_refused_where_no_solver_declares_it(arqcube, tmp_path, key):
    arqcube(f"run a.yaml {key}", status=2)
    assert not (tmp_path / "results").exists()


def test_a_parameter_reaches_its_solver_the_cube_the_filters_and_the_report(arqcube, tmp_path):
    arqcube(MEMORYLESS)
    assert "erasure" not in xr.open_zarr(tmp_path / "results/a/cube.zarr").dims
    assert "2 computed, 1 reused" in arqcube(f"{MEMORYLESS} grid.erasure=[0,0.1,0.2]")
    cube = xr.open_zarr(tmp_path / "results/a/cube.zarr").squeeze()
    assert cube["erasure"].values.tolist() == [0, 0.1, 0.2]
    assert cube["throughput"].values == pytest.approx([0.6, 0.54, 0.48])
    arqcube("export results/a a.parquet erasure=0.1:1")
    assert pd.read_parquet(tmp_path / "a.parquet")["erasure"].tolist() == [0.1, 0.2]
    arqcube("report results/a")
    assert "erasure" in (tmp_path / "results/a/report.html").read_text()


def test_a_key_of_whole_numbers_and_one_of_labels_are_one_line_each(arqcube, tmp_path):
    arqcube(MEMORYLESS)
    assert "3 computed, 1 reused" in arqcube(f"{MEMORYLESS} antennas=[1,2] site=[roof,mast]")
    cube = xr.open_zarr(tmp_path / "results/a/cube.zarr")
    assert cube["antennas"].values.tolist() == [1, 2]
    assert cube["site"].values.tolist() == ["roof", "mast"]
    rows = arqcube("query results/a antennas=2 site=mast --format csv")
    solved = arqcube("solve p=0.6 r=0.6 N=3 antennas=2 horizon=inf policy=greedy --format csv")
    assert [rows["throughput"].item(), solved["throughput"].item()] == pytest.approx([0.84] * 2)
    arqcube("report results/a")
    assert "mast" in (tmp_path / "results/a/report.html").read_text()


def test_a_variable_is_stored_and_queried(arqcube, tmp_path):
    arqcube("run a.yaml method=simulated tolerance=0.01")
    rows = arqcube("query results/a --sort width --format csv")
    assert rows["width"].tolist() == pytest.approx(sorted(rows["upper"] - rows["lower"]))
    assert xr.open_zarr(tmp_path / "results/a/cube.zarr")["width"].values.min() > 0


def test_a_delay_law_is_read_in_a_study(arqcube):
    arqcube("run a.yaml grid.delay={at_most:2}")
    assert "0 computed, 2 reused" in arqcube("run a.yaml grid.delay={uniform:[0,2]}")


def test_a_check_is_run(arqcube):
    arqcube("run a.yaml")
    assert "throughput <= 1/2" in arqcube("check results/a", status=1)


def test_a_trace_format_is_fitted(arqcube, tmp_path):
    (tmp_path / "a.txt").write_text("++++--" * 50 + "+\n")
    fitted = arqcube("fit a.txt --format csv")
    assert fitted[["user", "p", "r"]].values.tolist() == [["0", 0.75, 0.5], ["pooled", 0.75, 0.5]]


def test_a_command_is_offered(arqcube):
    assert float(arqcube("steady 0.75 0.25")) == 0.5
    assert "Print the long-run share" in arqcube("--help")
