"""Shards, merging, dropping, refining and inspecting."""

import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from stores import contents, counts, shrink_limits, wait_until

from arqcube.kernels import InputError
from arqcube.pipeline import (
    clear_drop,
    drop_cells,
    merge_stores,
    open_cube,
    open_table,
    plan_study,
    read_axes,
    refine_store,
    run_study,
    store_info,
    undo_drop,
)
from arqcube.pipeline.cli import main
from arqcube.pipeline.query.rows import select

GRID = {"p": [0.6, 0.75, 0.9], "r": [0.1, 0.3], "N": [2, 3], "delay": {"none": 0, "late": 2}}
STUDY = {
    "grid": GRID | {"policy": ["optimal", "greedy", "genie"], "horizon": [4, 5]},
    "cluster": "none",
}
CELLS = 144

# Runs a command, and kills the process just before its nth change to the disk.
KILLING = """
import os, sys
left = int(sys.argv[1])
def hook(event, arguments):
    global left
    if event in ("os.rename", "os.remove", "os.rmdir") and ".zarr/" not in str(arguments[0]):
        left -= 1
        if left < 0:
            os.kill(os.getpid(), 9)
from arqcube.pipeline.cli import main
sys.addaudithook(hook)
sys.exit(main(sys.argv[2:]))
"""


def run(store, *overrides, **options):
    return run_study(STUDY, overrides, store=store, progress=False, **options)


def results(store):
    return open_cube(store).drop_attrs()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run(tmp_path_factory.mktemp("whole")).store


@pytest.fixture
def store(whole, tmp_path):
    return shutil.copytree(whole, tmp_path / "store")


def test_merged_shards_equal_one_run_and_leave_their_sources_alone(whole, tmp_path):
    shards = [run(tmp_path / f"s{n}", shard=f"{n}/3") for n in (3, 1, 2)]
    assert sum(x.computed for x in shards) == CELLS
    packed = shutil.make_archive(tmp_path / "packed", "zip", shards[0].store)
    sources = [packed, *(x.store for x in shards[1:])]
    before = [contents(x.store) for x in shards]
    assert merge_stores(tmp_path / "all", sources).copied == CELLS
    xr.testing.assert_identical(results(tmp_path / "all"), results(whole))
    assert [contents(x.store) for x in shards] == before
    assert counts(run(tmp_path / "all")) == (0, CELLS, 0)
    assert merge_stores(tmp_path / "all", sources).copied == 0


def test_only_the_last_shard_builds_the_cube(whole, tmp_path, monkeypatch):
    for name, value in {"MIN": 0, "MAX": 4, "STEP": 2, "COUNT": 3}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    for task in (2, 0, 4):
        assert not (tmp_path / "cube.zarr").exists()
        monkeypatch.setenv("SLURM_ARRAY_TASK_ID", str(task))
        with pytest.warns(UserWarning, match=f"task {task} is shard {task // 2 + 1}/3"):
            run(tmp_path, shard="auto")
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "cube.zarr").load(), results(whole))
    assert run(tmp_path, shard="2/3").computed == 0


@pytest.mark.parametrize("tasks", [[1], [7], [3, 9]], ids=str)
def test_some_tasks_of_an_array_are_refused_with_a_remedy_that_works(tasks, tmp_path, monkeypatch):
    for name, value in {"MIN": tasks[0], "MAX": tasks[-1], "COUNT": len(tasks), "STEP": 1}.items():
        monkeypatch.setenv(f"SLURM_ARRAY_TASK_{name}", str(value))
    monkeypatch.setenv("SLURM_ARRAY_TASK_ID", str(tasks[-1]))
    with pytest.raises(InputError, match="--shard auto/N"):
        run(tmp_path, shard="auto")
    computed = run(tmp_path, shard="auto/9").computed
    assert counts(run(tmp_path, shard=(tasks[-1], 9))) == (0, computed, 0)
    assert 0 < computed < CELLS / 2


@pytest.mark.slow
def test_the_script_for_arrays_takes_the_users_shard(tmp_path):
    (tmp_path / "a.yaml").write_text(json.dumps(STUDY))
    script = Path(__file__).parents[2] / "workflows/run_shards.sbatch"
    command = ["bash", script, "a.yaml", "policy=genie", "--store", "s", "--shard", "auto/4"]
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "SLURM_ARRAY_TASK_ID": "3"}
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert [x["shard"] for x in store_info(tmp_path / "s").runs] == ["3/4"]


def test_shards_are_balanced_by_cost(tmp_path):
    plans = [plan_study("quickstart", store=tmp_path, shard=(n, 4)) for n in range(1, 5)]
    seconds = [x.seconds - x.compile_seconds for x in plans]
    assert sum(x.new for x in plans) == plan_study("quickstart", store=tmp_path).new
    assert max(seconds) < 1.5 * min(seconds)


@pytest.mark.parametrize("shard", ["0/3", "4/3", "1", "a/b", "auto", "auto/3"])
def test_a_bad_shard_writes_nothing(shard, tmp_path, monkeypatch):
    monkeypatch.delenv("SLURM_ARRAY_TASK_ID", raising=False)
    assert main(["run", "quickstart", "--shard", shard, "--store", str(tmp_path / "s")]) == 2
    assert not (tmp_path / "s").exists()


@pytest.mark.parametrize(("change", "message"), [("seed=1", "seed"), ("delay={late: 1}", "'late'")])
def test_stores_that_contradict_each_other_are_not_merged(store, tmp_path, change, message):
    other, before = run(tmp_path / "other", change, "policy=genie").store, contents(store)
    for destination, sources in ((store, [other]), (tmp_path / "new", [store, other])):
        with pytest.raises(InputError, match=message):
            merge_stores(destination, sources)
    assert contents(store) == before
    assert not (tmp_path / "new").exists()


def test_the_better_result_wins_a_merge_in_either_order(store, tmp_path):
    rough = run(tmp_path / "rough", "method=simulated", "tolerance=0.05", "policy=greedy").store
    merge_stores(tmp_path / "a", [rough, store])
    merge_stores(tmp_path / "b", [store, rough])
    for merged in "ab":
        xr.testing.assert_identical(results(tmp_path / merged), results(store))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_store_of_any_format_is_merged_whole(version, tmp_path):
    source = Path(__file__).parents[1] / f"fixtures/format_{version}/store"
    with warnings.catch_warnings(action="ignore"):
        merge_stores(tmp_path, [source])
        xr.testing.assert_equal(open_table(tmp_path), open_table(source))


@pytest.mark.parametrize(
    ("filters", "emptied"),
    [
        (["N=3"], {"N": [3]}),
        (["delay!=none"], {"delay": ["late"]}),
        (["p=0.7:", "policy=greedy"], {}),
        (["throughput=:0.3"], {}),
    ],
)
def test_a_drop_takes_just_the_cells_of_the_query_and_can_be_undone(
    tmp_path, monkeypatch, filters, emptied
):
    shrink_limits(monkeypatch)
    store = run(tmp_path).store
    before, files, matching = results(store), contents(store), len(select(store, filters))
    assert drop_cells(store, filters).cells == matching > 0
    assert contents(store) == files
    assert drop_cells(store, filters, confirm=True).emptied == emptied
    left = xr.open_zarr(store / "cube.zarr").load()
    assert int(left["throughput"].count()) == store_info(store).cells == CELLS - matching
    kept = before["throughput"].sel({axis: left[axis] for axis in left["throughput"].dims})
    xr.testing.assert_equal(left["throughput"], kept.where(left["throughput"].notnull()))
    assert run_study(store, progress=False).computed == 0
    assert undo_drop(store).cells == matching
    xr.testing.assert_identical(results(store), before)


def test_a_dropped_label_is_free_and_a_cleared_drop_is_final(store):
    drop_cells(store, ["delay=late"], confirm=True)
    run(store, "delay={late: 1}", "policy=genie")
    with pytest.raises(InputError, match="'late'"):
        undo_drop(store)
    clear_drop(store)
    assert not (store / "dropped").exists()
    with pytest.raises(InputError, match="no drop"):
        undo_drop(store)


@pytest.mark.parametrize(
    "arguments", [["--yes"], ["N=9", "--yes"], ["q=1", "--yes"], ["N=2", "--undo"]]
)
def test_a_bad_drop_changes_nothing(store, arguments):
    before = contents(store)
    assert main(["drop", str(store), *arguments]) == 2
    assert contents(store) == before


def killed(at, *arguments):
    command = [sys.executable, "-c", KILLING, str(at), *map(str, arguments)]
    status = subprocess.run(command, capture_output=True, check=False).returncode
    assert status in (0, -signal.SIGKILL)
    return status != 0


@pytest.mark.slow
@pytest.mark.parametrize("command", ["drop", "undo", "merge", "refine"])
def test_a_kill_before_any_change_to_the_disk_loses_nothing(whole, tmp_path, command):
    start, complete = shutil.copytree(whole, tmp_path / "start"), results(whole)
    thinned = complete.sel(delay=["none"])
    if command in ("undo", "merge"):
        drop_cells(start, ["delay=late"], confirm=True)
    arguments = {
        "drop": ["drop", "delay=late", "--yes"],
        "undo": ["drop", "--undo"],
        "merge": ["merge", whole],
        "refine": ["refine", "--points", "1"],
    }[command]
    for at in range(0, 200, 1 + 6 * (command == "refine")):
        store = shutil.copytree(start, tmp_path / str(at))
        was_killed = killed(at, arguments[0], store, *arguments[1:])
        found = results(store).sel(p=complete["p"], r=complete["r"])
        assert found.equals(complete) or found.equals(thinned), at
        if command == "drop" and found.equals(thinned):
            undo_drop(store)
            xr.testing.assert_equal(results(store), complete)
        elif command in ("undo", "merge") and found.equals(thinned):
            assert not killed(1000, arguments[0], store, *arguments[1:])
            xr.testing.assert_equal(results(store), complete)
        if not was_killed:
            assert at > 3
            return
    pytest.fail("the command never got to its end")


@pytest.mark.slow
def test_writers_at_the_same_time_lose_nothing_and_info_follows_a_run(store, tmp_path):
    other = run(tmp_path / "other", "N=4").store
    command = [sys.executable, "-m", "arqcube.pipeline.cli"]
    slow = ["N=5", "policy=greedy_spread", "horizon=inf", "tolerance=3e-5", "cluster=none"]
    (tmp_path / "a.yaml").write_text(json.dumps(STUDY))
    with subprocess.Popen(
        [*command, "run", tmp_path / "a.yaml", *slow, "--store", store]
    ) as running:
        wait_until(lambda: store_info(store).running)
        (state,) = store_info(store).running
        assert state["done"] + state["left"] == 12
        edits = (["merge", store, other], ["drop", store, "N=2", "--yes"])
        assert [x.wait() for x in [subprocess.Popen([*command, *edit]) for edit in edits]] == [0, 0]
        assert main(["info", str(store), "--watch"]) == 0
    assert running.returncode == 0
    assert read_axes(store)["N"].tolist() == [3, 4, 5]
    assert store_info(store).cells == CELLS + 12


def test_info_counts_what_a_query_finds(store, capsys):
    run(store, "p=1", "r=0", "policy=genie")
    run(store, "policy=greedy", "horizon=inf", "tolerance=1e-6", "max_slots=100000", "N=3", "p=0.9")
    assert main(["info", str(store), "--format", "json"]) == 0
    info, rows = json.loads(capsys.readouterr().out), select(store)
    assert info["axes"]["horizon"] == [4, 5, "inf"]
    assert info["status"] == rows["status"].value_counts().to_dict()
    assert info["method"] == {"exact": CELLS, "simulated": 4}
    assert (info["imprecise"], info["stale"], len(info["runs"]), info["running"]) == (4, 0, 3, [])
    assert main(["info", str(store)]) == 0
    assert "3 runs" in capsys.readouterr().out


def test_a_store_reruns_its_own_records_with_a_finer_tolerance(store):
    run(store, "policy=greedy", "horizon=inf", "tolerance=0.01", "N=3", "p=0.9")
    assert counts(run_study(store, ["tolerance=0.001", "cluster=none"], progress=False)) == (
        4,
        CELLS,
        0,
    )
    rows = select(store, ["method!=exact"])
    assert (rows["upper"] - rows["lower"]).max() <= 0.002


def test_refining_finds_a_larger_loss_inside_the_range(store):
    found = refine_store(store, ["policy=greedy", "N=3"], points=6)
    assert len(found.points) == 6
    assert (
        found.after == select(store, ["policy=greedy", "N=3"])["pct_subopt"].max() >= found.before
    )
    assert all(0.6 <= x["p"] <= 0.9 and 0.1 <= x["r"] <= 0.3 for x in found.points)
    assert np.isfinite([x["pct_subopt"] for x in found.points]).all()
    assert xr.open_zarr(store / "cube.zarr")["throughput"].count() == CELLS + found.computed


@pytest.mark.slow
@pytest.mark.parametrize(("by", "queued"), [("pct_subopt", False), ("latency", True)])
def test_a_store_with_full_queues_and_arrivals_is_refined_where_the_column_is(store, by, queued):
    queues = ["p=0.9", "r=0.3", "N=2", "policy=greedy", "horizon=inf"]
    run(store, *queues, "arrival=[0.05,0.1]", "latency_tolerance=0.2")
    found = refine_store(store, by=by, points=2)
    assert [0.05 < x["arrival"] < 0.1 for x in found.points] == [queued] * 2
    assert np.isfinite([x[by] for x in found.points]).all()


@pytest.mark.parametrize(
    "arguments", [["--by", "colour"], ["--points", "0"], ["p=0.9", "r=0.1"], ["--by", "latency"]]
)
def test_a_bad_refinement_changes_nothing(store, arguments):
    before = contents(store)
    assert main(["refine", str(store), *arguments]) == 2
    assert contents(store) == before


def test_a_notebook_shows_tables_in_which_labels_stay_text(tmp_path):
    study = {"grid": GRID | {"delay": {"<b>": 1}, "policy": "genie", "horizon": 3}}
    shown = [
        plan_study(study, store=tmp_path),
        run_study(study, store=tmp_path),
        store_info(tmp_path),
    ]
    pages = [x._repr_html_() for x in shown]
    assert all("<table" in page and "<b>" not in page for page in pages)
    assert "&lt;b&gt;" in pages[0]
