"""The lock, on disks with file locks and without."""

import errno
import json
import os
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from stores import CELLS, assert_same_results, counts, run, study, wait_until

from arqcube.pipeline import RunError, open_cube
from arqcube.pipeline.store.disk import locks

fcntl = pytest.importorskip("fcntl")

REFUSALS = [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP]
HOLD = """
import pathlib, sys
from arqcube.pipeline.store.disk.locks import locked
with locked(pathlib.Path(sys.argv[1])):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture(params=[None, errno.ENOLCK], ids=["file locks", "none"])
def any_disk(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    if request.param:
        monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture(scope="module")
def without_locks(tmp_path_factory):
    """Return the environment in which a process finds no file locks."""
    if not shutil.which("cc") or sys.platform != "linux":
        pytest.skip("this needs a C compiler, on Linux")
    library = tmp_path_factory.mktemp("nolock") / "nolock.so"
    source = Path(__file__).parents[3] / "tampering/nolock.c"
    subprocess.run(["cc", "-shared", "-fPIC", "-o", library, source], check=True)
    return lambda code: os.environ | {"LD_PRELOAD": str(library), "NOLOCK_ERRNO": str(code)}


def start_run(store, environment, **changes):
    file = store.parent / f"study{len([*store.parent.iterdir()])}.yaml"
    file.write_text(json.dumps(study(**changes)))
    command = [sys.executable, "-m", "arqcube.pipeline.cli", "run", "-q", file, "--store", store]
    return subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True)


@pytest.mark.slow
@pytest.mark.parametrize("code", REFUSALS, ids=errno.errorcode.get)
def test_two_writers_outlast_a_killed_one_on_a_disk_without_locks(tmp_path, without_locks, code):
    store, environment = tmp_path / "store", without_locks(code)
    store.mkdir()
    steps = [{"delay": {"now": 0}}, {"p": 0.8, "delay": {"two": 2}}]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLD, store], env=environment, **pipes) as holder:
        holder.stdout.readline()
        writers = [start_run(store, environment, **step) for step in steps]
        said = [writer.stderr.readline() for writer in writers]
        assert not (store / "arqcube.json").exists()
        holder.kill()
    assert all(f"Waiting for process {holder.pid} on" in line for line in said)
    assert [(writer.communicate()[1], writer.returncode)[1] for writer in writers] == [0, 0]
    for step in steps:
        run(tmp_path / "in turn", **step)
    assert_same_results(store, tmp_path / "in turn")


def test_one_holder_at_a_time(tmp_path, any_disk, monkeypatch):
    monkeypatch.setattr(locks, "_RETRY_SECONDS", 0.002)
    counter = tmp_path / "counter"
    counter.write_text("0")

    def count():
        for _ in range(25):
            with locks.locked(tmp_path):
                counter.write_text(str(int(counter.read_text()) + 1))

    threads = [threading.Thread(target=count) for _ in range(4)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert counter.read_text() == "100"
    assert {path.name for path in tmp_path.iterdir()} == {"counter", "arqcube.lock"}


def test_a_writer_killed_on_another_host_blocks_for_a_while_only(
    tmp_path, any_disk, monkeypatch, capsys
):
    monkeypatch.setattr(locks, "ABANDONED_SECONDS", 0.3)
    monkeypatch.setattr(locks, "_QUIET_SECONDS", 0)
    run(tmp_path, N=2)
    claim = tmp_path / "arqcube.lock.node17.example.0123456789ab.4242.deadbeef"
    claim.touch()
    shutil.rmtree(tmp_path / "cube.zarr")
    assert open_cube(tmp_path).value.size == CELLS // 2
    assert counts(run(tmp_path)) == (CELLS // 2, CELLS // 2, 0)
    assert "Waiting for process 4242 on node17.example" in capsys.readouterr().err
    assert not claim.exists()


def test_the_wait_for_a_live_writer_ends_with_nothing_lost(tmp_path, any_disk, monkeypatch):
    run(tmp_path, N=2)
    monkeypatch.setattr(locks, "PATIENCE_SECONDS", 0.1)
    with locks.locked(tmp_path), pytest.raises(RunError, match=f"{os.getpid()} .* still writing"):
        run(tmp_path)
    assert counts(run(tmp_path)) == (CELLS // 2, CELLS // 2, 0)


def test_a_holder_shows_that_it_lives_and_notices_if_it_was_taken_for_dead(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "_TOUCH_SECONDS", 0.01)
    with locks.locked(tmp_path) as lock:
        [claim] = tmp_path.glob("arqcube.lock.*")
        os.utime(claim, (0, 0))
        wait_until(lambda: claim.stat().st_mtime > 0)
        lock.confirm()
        claim.unlink()
        with pytest.raises(RunError, match="another run took over"):
            lock.confirm()
