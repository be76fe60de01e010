"""Flushes, compaction, and a crash between any two changes to the disk."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from stores import CELLS, assert_same_results, counts, plain_cube, run, segments, study

from arqcube.pipeline import open_cube, open_table
from arqcube.pipeline.execution import backlog
from arqcube.pipeline.store.cube import layout
from arqcube.pipeline.store.disk.folder import Folder
from arqcube.pipeline.store.disk.locks import locked
from arqcube.pipeline.store.reading.snapshot import take_snapshot
from arqcube.pipeline.store.writing import compaction, writer

FORMAT_1 = Path(__file__).parents[3] / "fixtures/format_1/store"

# Runs a study again and again in forks. Each meets its fault one step later than the last.
CRASHES = """
import errno, itertools, json, os, shutil, signal, sys
import psutil, zarr
from arqcube.pipeline import RunError, load_study, run_study
from arqcube.pipeline.execution import backlog
from arqcube.pipeline.store.writing import compaction
from arqcube.pipeline.store.writing import writer
from arqcube.pipeline.store.cube import encoding, layout

study, fault = load_study(json.loads(sys.argv[1])), sys.argv[2]
backlog.TASK_CELLS, writer.FLUSH_SECONDS, compaction.MAX_SMALL_SEGMENTS = 16, 0, 3
layout.OWN_CHUNK_CELLS = 1

def fail_at(last):
    steps, in_cubes = itertools.count(), itertools.count()
    def hook(event, arguments):
        writes = event == "open" and "w" in str(arguments[1])
        needs_room = writes or event in ("os.mkdir", "os.link")
        if needs_room or (fault == "kill" and event in ("os.rename", "os.remove")):
            path = str(arguments[event == "os.link"])
            alike = "draft.zarr/" in path or not path.startswith("crash")
            if not (alike and next(in_cubes) % 60) and next(steps) == last:
                if fault == "kill":
                    os.kill(os.getpid(), signal.SIGKILL)
                sys.addaudithook(full)
    def full(event, arguments):
        if event == "os.link" or (event == "open" and "w" in str(arguments[1])):
            raise OSError(errno.ENOSPC, "No space left on device")
    sys.addaudithook(hook)

for last in itertools.count():
    shutil.copytree("before", f"crash{last}")
    if os.fork() == 0:
        fail_at(last)
        try:
            run_study(study, store=f"crash{last}", progress=False)
        except RunError as error:
            os._exit(7 if "No space left" in str(error) else 1)
        os._exit(0)
    status = os.waitstatus_to_exitcode(os.wait()[1])
    if status not in (7, -signal.SIGKILL):
        sys.exit(status)
"""


@pytest.fixture
def flush_each_task(monkeypatch):
    monkeypatch.setattr(backlog, "TASK_CELLS", 2)
    monkeypatch.setattr(writer, "FLUSH_SECONDS", 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*are stale")
@pytest.mark.parametrize("fault", ["kill", "full disk"])
@pytest.mark.parametrize("format_version", [1, 2])
def test_a_fault_at_any_step_leaves_a_store_that_opens_and_finishes(
    tmp_path, monkeypatch, format_version, fault
):
    """Format 1 is migrated on the way. In format 2, a p is put between two whose chunks stay."""
    monkeypatch.setattr(layout, "OWN_CHUNK_CELLS", 1)
    before, asked = tmp_path / "before", {"p": 0.81, "delay": {"at once": 0, "one": 1}}
    if format_version == 1:
        shutil.copytree(FORMAT_1, before)
    else:
        run(before, delay=asked["delay"])
    old_cube, old_table = plain_cube(before), open_table(before)
    undisturbed = shutil.copytree(before, tmp_path / "undisturbed")
    run(undisturbed, **asked)
    expected = plain_cube(undisturbed)
    command = [sys.executable, "-c", CRASHES, json.dumps(study(**asked)), fault]
    subprocess.run(command, cwd=tmp_path, check=True)

    crashed = sorted(tmp_path.glob("crash*"), key=lambda path: int(path.name[5:]))
    assert any(not (store / "cube.zarr").exists() for store in crashed) == (fault == "kill")
    saved = []
    for store in crashed:
        table = open_table(store)
        old = table.isel(cell=(table.p != 0.81).values & table.delay.isin(old_table.delay).values)
        xr.testing.assert_equal(old, old_table)
        cube = plain_cube(store)
        xr.testing.assert_equal(cube, expected if 0.81 in cube.p else old_cube)
        saved.append(int((table.delay[table.p == 0.81].isin([*asked["delay"]])).sum()))
        assert counts(run(store, **asked)) == (32 - saved[-1], saved[-1], 0)
        xr.testing.assert_equal(plain_cube(store), expected)
        left = (*store.glob("cube.*"), *store.glob("*.zarr"), *store.glob("merged"))
        assert {path.name for path in left} == {"cube.json", "cube.zarr"}
    assert saved == sorted(saved)
    assert set(saved) == {0, 16, 32}


def test_files_grow_with_flushes_and_not_with_cells(tmp_path):
    run(tmp_path / "few")
    run(tmp_path / "many", p={"start": 0, "stop": 0.99, "num": 500})
    few, many = ([*(tmp_path / name).rglob("*")] for name in ("few", "many"))
    assert len(many) <= len(few) + 3


@pytest.mark.slow
def test_many_small_segments_are_compacted(tmp_path, flush_each_task):
    store, wide = tmp_path / "store", {"N": [2, 3, 4, 5, 6]}
    run(store, **wide)
    assert 0 < len(segments(store)) < compaction.MAX_SMALL_SEGMENTS
    run(tmp_path / "steps", N=[5, 6])
    run(tmp_path / "steps", **wide)
    assert_same_results(store, tmp_path / "steps")
    assert open_table(store).sizes["cell"] == 160


@pytest.mark.parametrize("run_ends", [False, True])
def test_a_reader_loses_nothing_to_a_compaction_under_its_feet(
    tmp_path, flush_each_task, monkeypatch, run_ends
):
    run(tmp_path, N=2, policy="genie")
    expected, read = open_table(tmp_path), Folder.read_segment
    monkeypatch.setattr(compaction, "MAX_SMALL_SEGMENTS", 2)
    assert len(segments(tmp_path)) > 1

    def read_then_compact(folder, name, manifest):
        monkeypatch.setattr(Folder, "read_segment", read)
        results = read(folder, name, manifest)
        with locked(tmp_path) as lock:
            compaction.compact(take_snapshot(folder), lock, final=False)
        if run_ends:
            shutil.rmtree(tmp_path / "merged")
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
    with locked(tmp_path):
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
