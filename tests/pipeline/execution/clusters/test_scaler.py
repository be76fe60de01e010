"""Runs through a queue: a stand-in made of shell scripts, and a real SLURM."""

import asyncio
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from stores import CELLS, counts, study, wait_until

from arqcube.kernels import InputError
from arqcube.pipeline import RunError, load_study, open_table, run_study
from arqcube.pipeline.execution.clusters import scaler
from arqcube.pipeline.execution.clusters.clients import connect
from arqcube.pipeline.execution.clusters.connection import Demand
from arqcube.pipeline.execution.progress import Progress

LOOPBACK = ["cluster=slurm", "cluster.host=127.0.0.1", "cluster.memory=1GB", "cluster.max_jobs=1"]
SBATCH_SCRIPT = Path(__file__).parents[4] / "workflows/run_study.sbatch"
BUSY = "echo 'sbatch: error: Socket timed out on send/recv operation' >&2; exit 1"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fake_queue(monkeypatch, **commands):
    folder = Path("bin").absolute()
    folder.mkdir()
    for name, body in commands.items():
        (folder / name).write_text(f"#!/bin/sh\nPATH={os.defpath}\n{body}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    for name in ("STATUS_SECONDS", "ROUND_SECONDS", "FIRST_RETRY_SECONDS"):
        monkeypatch.setattr(scaler, name, 0.01)


@pytest.mark.parametrize(
    ("commands", "error", "message"),
    [
        ({}, InputError, "needs `sbatch`"),
        ({"sbatch": "echo 'invalid partition' >&2; exit 1"}, InputError, "invalid partition"),
        ({"sbatch": BUSY}, RunError, "refused a job 7 times: .*Socket timed out"),
        ({"sbatch": "echo 17", "squeue": "", "scancel": ""}, RunError, "job 17 ended before"),
        (
            {"sbatch": "echo 'At 9: batch job 17'", "squeue": "env | grep ^SQUEUE; :"},
            RunError,
            "job 17 ended before",
        ),
    ],
)
def test_a_queue_that_gives_no_workers_is_an_error_and_not_a_wait(
    monkeypatch, commands, error, message
):
    fake_queue(monkeypatch, **commands)
    monkeypatch.setenv("SQUEUE_STATES", "all")
    with pytest.raises(error, match=message):
        run_study(study(), LOOPBACK, store="store", progress=False)
    assert not Path("store").exists()


@pytest.mark.slow
def test_a_busy_controller_is_tried_again_and_a_users_files_break_no_job(monkeypatch, capsys):
    fake_queue(
        monkeypatch,
        sbatch=f"""echo >> calls; [ $(wc -l < calls) -gt 2 ] || {{ {BUSY}; }}
            cp "$1" job; setsid bash job > log 2>&1 & echo $!""",
        squeue="echo 'PENDING (Priority)'",
        scancel='echo "$1" > cancelled; kill -9 -"$1"',
    )
    for name in ("signal", "numpy"):
        Path(f"{name}.py").write_text("raise SystemExit('mine')")
    summary = run_study(study(), [*LOOPBACK, "cluster.cores=2"], store="store")
    assert counts(summary) == (CELLS, 0, 0)
    assert Path("calls").read_text() == "\n" * 3
    assert Path("cancelled").exists()
    errors = capsys.readouterr().err
    assert "Trying again in 0.01 s" in errors
    assert "Trying again in 0.02 s" in errors


def test_jobs_without_work_are_given_up_and_the_rest_are_cancelled_at_the_end(monkeypatch):
    fake_queue(
        monkeypatch,
        sbatch="echo >> calls; wc -l < calls",
        squeue="echo 'PENDING (Priority)'",
        scancel='echo "$1" >> cancelled',
    )
    monkeypatch.setattr(scaler, "IDLE_SECONDS", 0)
    cluster = load_study(study(), [*LOOPBACK[:-1], "cluster.max_jobs=3"]).cluster
    with connect(cluster, None, Demand(9), Progress(1, shown=False)) as connection:
        wait_until(lambda: connection.awaited().endswith("job 1 is PENDING (Priority)"))
        wait_until(lambda: Path("calls").read_text() == "\n" * 3)
        assert not Path("cancelled").exists()
        connection.check.__self__._started = True  # as once a worker has connected
        wait_until(lambda: connection.awaited().endswith("job 3 is PENDING (Priority)"))
    assert sorted(Path("cancelled").read_text().split()) == ["1", "2", "3"]


@pytest.mark.parametrize("answer", ["Submitted batch job 17 on cluster other", "17;other"])
def test_a_job_on_another_cluster_is_followed_and_cancelled_there(monkeypatch, answer):
    fake_queue(
        monkeypatch,
        sbatch=f"echo '{answer}'",
        squeue="""[ "$1" = --clusters=other ] && printf 'CLUSTER: other\\nPENDING (None)\\n'; :""",
        scancel='echo "$@" >> cancelled',
    )
    cluster = load_study(study(), LOOPBACK).cluster
    with connect(cluster, None, Demand(1), Progress(1, shown=False)) as connection:
        wait_until(lambda: connection.check() or "17 is PENDING (None)" in connection.awaited())
    assert Path("cancelled").read_text() == "--clusters=other 17\n"


def test_a_command_that_hangs_is_ended(monkeypatch):
    monkeypatch.setattr(scaler, "COMMAND_SECONDS", 0.1)
    with pytest.raises(RuntimeError, match="`sleep` timed out"):
        asyncio.run(scaler.call(["sleep", "600"]))


def test_the_environment_does_not_override_what_a_job_asks_for(monkeypatch):
    harmful = {"SBATCH_TIMELIMIT", "SBATCH_PARTITION", "SCANCEL_STATE", "SLURM_MEM_PER_CPU"}
    for name in (*harmful, "SBATCH_ACCOUNT"):
        monkeypatch.setenv(name, "1")
    lines = asyncio.run(scaler.call(["env"], ["queue"])).splitlines()
    assert {x.partition("=")[0] for x in lines} & {*harmful, "SBATCH_ACCOUNT"} == {"SBATCH_ACCOUNT"}


def one_node_slurm():
    """Whether there is a SLURM whose only node is this machine. Tests keep out of any other."""
    configured = os.environ.get("SLURM_CONF") or Path("/etc/slurm/slurm.conf").exists()
    if not (configured and shutil.which("sinfo")):
        return False
    nodes = subprocess.run(["sinfo", "-hN", "-o%N"], capture_output=True, text=True).stdout.split()
    return nodes in (["localhost"], [socket.gethostname()])


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


@pytest.mark.slow
def test_a_real_slurm_run_survives_scancel(tmp_path, monkeypatch):
    if not os.environ.get("ARQCUBE_REQUIRE_SLURM") and not one_node_slurm():
        pytest.skip("no one-node SLURM on this machine; `.ci/with-slurm make test-slow` starts one")
    grid = {"p": {"start": 0.7, "stop": 0.9, "num": 40}, "r": 0.1, "N": [5, 6, 7, 8], "delay": 2}
    study = {"grid": grid | {"policy": "greedy", "horizon": "inf"}, "tolerance": 1.5e-4}
    Path("study.yaml").write_text(json.dumps(study))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

    # The driver is a job too. The node has room for one worker beside it, which is then cancelled.
    driver = ["sbatch", "--parsable", "--cpus-per-task=1", "--mem=2G", "-o", "out", "-e", "err"]
    run = ["study.yaml", *LOOPBACK, "--store=queued", "--format=json"]
    run += ["cluster.log_directory=my logs", "cluster.job_extra_directives=[--comment=a:1]"]
    (driver_id,) = slurm(
        *driver, "--export=ALL,SQUEUE_STATES=pending,SCANCEL_NAME=other", SBATCH_SCRIPT, *run
    )
    workers = []
    try:
        cancelled = False
        while driver_id in slurm("squeue", "-h", "-o%i"):
            running = slurm("squeue", "-h", "-o%i", "--name=arqcube", "--states=running")
            workers += [job for job in running if job not in workers]
            if running and not cancelled and list(Path("queued").glob("segments/*")):
                slurm("scancel", *running)
                cancelled = True
            time.sleep(0.2)
        assert cancelled, Path("err").read_text()
        assert len(workers) >= 2, Path("err").read_text()
        assert not slurm("squeue", "-h", "-o%i", "--name=arqcube", "--states=running,pending")
    finally:
        slurm("scancel", driver_id, *workers)

    summary = json.loads(Path("out").read_text())
    assert (summary["computed"], summary["failed"]) == (160, 0)
    assert len(list(Path("my logs").glob("*.err"))) == len(workers)
    assert "queue" in Path("err").read_text()
    assert "INFO" not in Path("err").read_text()
    run_study(study, store="local", progress=False)
    xr.testing.assert_equal(open_table("queued"), open_table("local"))


@pytest.mark.slow
def test_a_real_slurm_array_fills_one_store(monkeypatch):
    if not os.environ.get("ARQCUBE_REQUIRE_SLURM") and not one_node_slurm():
        pytest.skip("no one-node SLURM on this machine; `.ci/with-slurm make test-slow` starts one")
    Path("study.yaml").write_text(json.dumps(study()))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    script = SBATCH_SCRIPT.with_name("run_shards.sbatch")
    slurm("sbatch", "--wait", "--array=0-2", "--mem=500M", script, "study.yaml", "--store=array")
    assert len(list(Path("array/runs").iterdir())) == 3
    assert xr.open_zarr("array/cube.zarr")["throughput"].count() == CELLS
    run_study(study(), store="local", progress=False)
    xr.testing.assert_equal(open_table("array"), open_table("local"))
