"""Real processes, really killed."""

import json
import os
import shlex
import shutil
import signal
import subprocess
import sys

import psutil
import pytest
import xarray as xr
from stores import (
    assert_same_results,
    counts,
    plain_cube,
    run,
    running,
    segments,
    study,
    wait_until,
    workers_of,
)

from arqcube.pipeline import open_cube, open_table

LINE = {"p": {"start": 0.5, "stop": 0.89, "step": 0.01}, "r": 0.1, "N": 3, "delay": 1}
LINE |= {"policy": "genie", "horizon": 5}
POINTS = 40

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    return run(tmp_path_factory.mktemp("undisturbed"), **LINE).store


def on_workers(count, **changes):
    return study(**LINE | changes, cluster={"n_workers": count})


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.mark.parametrize(
    ("kill", "number", "status"),
    [
        (os.kill, signal.SIGKILL, -signal.SIGKILL),
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 143),
        (os.killpg, signal.SIGHUP, 128 + signal.SIGHUP),
        (os.kill, signal.SIGUSR2, 128 + signal.SIGUSR2),
    ],
    ids=["kill -9", "Ctrl-C", "SIGTERM", "SIGHUP", "SIGUSR2"],
)
def test_a_stopped_driver_keeps_its_work(tmp_path, undisturbed, kill, number, status):
    store = tmp_path / "store"
    with running(store, on_workers(1), seconds=0.04, stalls_above=0.8) as driver:
        wait_until(lambda: segments(store))
        workers, flushed = workers_of(driver), open_table(store).sizes["cell"]
        kill(driver.pid, number)
        _, errors = driver.communicate(timeout=60)
        assert driver.returncode == status
        assert workers
        wait_until(lambda: all(map(is_gone, workers)))
    saved = open_table(store).sizes["cell"]
    assert 0 < flushed <= saved < POINTS
    if number != signal.SIGKILL:
        assert f"Stopped, with {saved} of {POINTS} cells saved" in errors
        assert "Traceback" not in errors
        assert plain_cube(store).status.size == saved
    assert counts(run(store, **LINE)) == (POINTS - saved, saved, 0)
    assert_same_results(store, undisturbed)


def test_a_killed_worker_costs_no_cell(tmp_path, undisturbed):
    store = tmp_path / "store"
    with running(store, on_workers(2), seconds=0.2) as driver:
        wait_until(lambda: segments(store))
        workers_of(driver)[0].kill()
        output, errors = driver.communicate(timeout=120)
    assert driver.returncode == 0, errors
    assert "A worker was lost" in errors
    assert "Traceback" not in errors
    assert (json.loads(output)["computed"], json.loads(output)["failed"]) == (POINTS, 0)
    assert_same_results(store, undisturbed)


def test_a_cell_that_kills_its_worker_fails_alone_and_is_retried(tmp_path, undisturbed):
    store = tmp_path / "store"
    with running(store, on_workers(2), seconds=0.01, kills=[0.61, 0.1, 5]) as driver:
        output, errors = driver.communicate(timeout=240)
    assert driver.returncode == 1
    summary = json.loads(output)
    assert (summary["computed"], summary["failed"]) == (POINTS - 1, 1)
    assert "failed: p=0.61 r=0.1 N=3 delay=1 policy=genie horizon=5: its worker died" in errors
    cell = plain_cube(store).sel(p=0.61).squeeze()
    assert cell.status == "failed"
    assert "worker died" in cell.reason.item()
    assert counts(run(store, **LINE)) == (1, POINTS - 1, 0)
    assert_same_results(store, undisturbed)


def test_two_runs_on_one_new_store_both_land(tmp_path):
    store, both = tmp_path / "store", tmp_path / "both"
    one, other = LINE | {"delay": [[1], [0, 1]]}, LINE | {"delay": {"1": 1, "two": 2}}
    with (
        running(store, study(**one), seconds=0.02) as first,
        running(store, study(**other), seconds=0.02) as second,
    ):
        errors = first.communicate(timeout=120)[1] + second.communicate(timeout=120)[1]
    assert (first.returncode, second.returncode) == (0, 0), errors
    run(both, **one)
    run(both, **other)
    assert plain_cube(store).sizes["delay"] == 3
    assert_same_results(store, both)


def test_a_full_disk_stops_the_run_and_spoils_nothing(tmp_path):
    mount = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    disk = tmp_path / "disk"
    disk.mkdir()
    tmpfs = f"mount -t tmpfs -o size=400k tmpfs {shlex.quote(str(disk))}"
    if not shutil.which("unshare") or subprocess.run([*mount, tmpfs], check=False).returncode:
        pytest.skip("this machine does not let us mount a small file system")
    axis = {"start": 0.005, "stop": 0.995, "num": 60}
    steps = {
        "small": {},
        "fills_in_the_cube": {"p": axis, "r": [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]},
        "fills_in_a_segment": {"p": axis, "r": axis},
    }
    script = [tmpfs]
    for name, changes in steps.items():
        (tmp_path / f"{name}.yaml").write_text(json.dumps(study(**changes)))
        script += [
            f"{shlex.quote(sys.executable)} -m arqcube.pipeline.cli run -q {name}.yaml "
            f"--store disk/store >/dev/null 2>{name}.err; echo $?",
            f"cp -r disk/store {name}",
        ]
    done = subprocess.run(
        [*mount, "\n".join(script)], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert done.stdout.split() == ["0", "1", "1"]

    for name, changes in steps.items():
        run(tmp_path / "roomy", **changes)
        if name != "small":
            [message] = (tmp_path / f"{name}.err").read_text().splitlines()
            assert "No space left on device" in message
            store = tmp_path / name
            xr.testing.assert_equal(plain_cube(store), open_cube(tmp_path / "small"))
            assert (run(store, **changes).computed == 0) == (name == "fills_in_the_cube")
            assert_same_results(store, tmp_path / "roomy")
