"""Flushes, compaction, and a crash between any two changes to the disk."""

import json
import os
import shutil
import subprocess
import sys

import pytest
import xarray as xr
from stores import CELLS, assert_same_results, counts, plain_cube, run, segments, study

from arqcube.pipeline import open_cube, open_table
from arqcube.pipeline.execution import backlog
from arqcube.pipeline.store import writer
from arqcube.pipeline.store.folder import Folder

# Runs a study again and again in forks, each killed one step later than the last.
CRASHES = """
import itertools, json, os, shutil, signal, sys
import filelock, numcodecs, zarr
from arqcube.pipeline import load_study, run_study
from arqcube.pipeline.execution import backlog
from arqcube.pipeline.store import writer

study = load_study(json.loads(sys.argv[1]))
backlog.TASK_CELLS, writer.FLUSH_SECONDS, writer.MAX_SMALL_SEGMENTS = 16, 0, 3

def die_at(last):
    steps, in_cubes = itertools.count(), itertools.count()
    def hook(event, arguments):
        writes = event == "open" and "w" in str(arguments[1])
        if writes or event in ("os.rename", "os.remove", "os.mkdir"):
            path = str(arguments[0])
            alike = "cube.new/" in path or not path.startswith("crash")
            if not (alike and next(in_cubes) % 50) and next(steps) == last:
                os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(hook)

for last in itertools.count():
    shutil.copytree("before", f"crash{last}")
    if os.fork() == 0:
        die_at(last)
        run_study(study, store=f"crash{last}", progress=False)
        os._exit(0)
    if not os.WIFSIGNALED(os.wait()[1]):
        break
"""


@pytest.fixture
def flush_each_task(monkeypatch):
    monkeypatch.setattr(backlog, "TASK_CELLS", 2)
    monkeypatch.setattr(writer, "FLUSH_SECONDS", 0)


def test_kill_9_at_any_step_leaves_a_store_that_opens_and_finishes(tmp_path):
    run(tmp_path / "before", N=2)
    run(tmp_path / "undisturbed")
    subprocess.run([sys.executable, "-c", CRASHES, json.dumps(study())], cwd=tmp_path, check=True)
    crashed = sorted(tmp_path.glob("crash*"), key=lambda path: int(path.name[5:]))
    expected = plain_cube(tmp_path / "undisturbed")
    assert any(not (store / "cube.zarr").exists() for store in crashed)
    saved = []
    for store in crashed:
        saved.append(open_table(store).sizes["cell"])
        cube = plain_cube(store)
        xr.testing.assert_equal(cube, expected.sel(N=cube.N))
        assert counts(run(store)) == (CELLS - saved[-1], saved[-1], 0)
        xr.testing.assert_equal(plain_cube(store), expected)
        assert {path.name for path in store.glob("cube.*")} == {"cube.json", "cube.zarr"}
    assert saved == sorted(saved)
    assert set(saved) == {32, 48, 64}


def test_files_grow_with_flushes_and_not_with_cells(tmp_path):
    run(tmp_path / "few")
    run(tmp_path / "many", p={"start": 0, "stop": 0.99, "num": 500})
    few, many = ([*(tmp_path / name).rglob("*")] for name in ("few", "many"))
    assert len(many) <= len(few) + 3


def test_many_small_segments_are_compacted(tmp_path, flush_each_task):
    store, wide = tmp_path / "store", {"N": [2, 3, 4, 5, 6]}
    run(store, **wide)
    assert 1 < len(segments(store)) < writer.MAX_SMALL_SEGMENTS
    run(tmp_path / "steps", N=[5, 6])
    run(tmp_path / "steps", **wide)
    assert_same_results(store, tmp_path / "steps")
    assert open_table(store).sizes["cell"] == 160


def test_a_reader_loses_nothing_to_a_compaction_under_its_feet(
    tmp_path, flush_each_task, monkeypatch
):
    run(tmp_path, N=2)
    expected, read = open_table(tmp_path), Folder.read_segment
    monkeypatch.setattr(writer, "MAX_SMALL_SEGMENTS", 2)

    def read_then_compact(folder, name, manifest):
        monkeypatch.setattr(Folder, "read_segment", read)
        results = read(folder, name, manifest)
        assert writer.compact(folder, manifest)
        return results

    monkeypatch.setattr(Folder, "read_segment", read_then_compact)
    xr.testing.assert_identical(open_table(tmp_path), expected)
    assert len(segments(tmp_path)) == 1


def test_a_file_is_synced_before_it_is_renamed_and_its_folder_after(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync

    def spy(descriptor):
        synced.append((os.fstat(descriptor).st_ino, len(segments(tmp_path))))
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", spy)
    run(tmp_path)
    first = synced.index((segments(tmp_path)[0].stat().st_ino, 0))
    assert synced[first + 1] == ((tmp_path / "segments").stat().st_ino, 1)
    inodes = {inode for inode, _ in synced}
    assert all(path.stat().st_ino in inodes for path in (tmp_path / "cube.zarr").rglob("*"))


def test_a_reader_does_not_wait_for_a_writer(tmp_path):
    run(tmp_path)
    shutil.rmtree(tmp_path / "cube.zarr")
    with Folder(tmp_path).locked():
        assert open_cube(tmp_path).value.size == CELLS
    assert not (tmp_path / "cube.zarr").exists()


def test_drafts_are_removed_only_once_abandoned(tmp_path):
    run(tmp_path)
    old, new = (tmp_path / "segments" / f"{name}.arqcube-draft" for name in ("old", "new"))
    old.touch()
    new.touch()
    os.utime(old, (0, 0))
    run(tmp_path, N=4)
    assert (old.exists(), new.exists()) == (False, True)
