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
from hydra.utils import get_class

from arqcube.kernels import InputError
from arqcube.pipeline import RunError, load_study, open_table, run_study
from arqcube.pipeline.execution.clusters import jobqueue
from arqcube.pipeline.execution.clusters.clients import open_client

LOOPBACK = ["cluster=slurm", "cluster.host=127.0.0.1", "cluster.memory=1GB"]
SBATCH_SCRIPT = Path(__file__).parents[4] / "workflows/run_study.sbatch"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def settings(*overrides):
    return load_study("quickstart", overrides).cluster


@pytest.mark.parametrize(
    ("kind", "directive"),
    [
        ("slurm", "#SBATCH -t 02:00:00"),
        ("pbs", "#PBS -l walltime=02:00:00"),
        ("sge", "h_rt=02:00:00"),
    ],
)
def test_workers_retire_before_the_walltime(kind, directive):
    chosen = settings(
        f"cluster={kind}", "cluster.walltime=120", "cluster.cores=4", "cluster.queue=q"
    )
    arguments = jobqueue.cluster_arguments(chosen, None)
    del arguments["scheduler_options"], arguments["silence_logs"]
    script = get_class(chosen["_target_"]).job_cls("tcp://127.0.0.1:1", **arguments).job_script()
    assert directive in script
    assert "--nthreads 1" in script
    assert "--nworkers 4" in script
    assert "--lifetime 6900s --lifetime-stagger 100s" in script
    assert "--dashboard-address 127.0.0.1:0" in script


def fake_queue(monkeypatch, **commands):
    folder = Path("bin").absolute()
    folder.mkdir()
    for name, body in commands.items():
        (folder / name).write_text(f"#!/bin/sh\n{body}\n")
        (folder / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))
    monkeypatch.setattr(jobqueue, "_STATUS_INTERVAL", 0)


@pytest.mark.parametrize(
    ("commands", "error", "message"),
    [
        ({}, InputError, "needs `sbatch`"),
        ({"sbatch": "echo 'invalid partition' >&2; exit 1"}, InputError, "invalid partition"),
        ({"sbatch": "echo 17", "squeue": "", "scancel": ""}, RunError, "job 17 ended before"),
    ],
)
def test_a_queue_that_gives_no_workers_is_an_error_and_not_a_wait(
    monkeypatch, commands, error, message
):
    fake_queue(monkeypatch, **commands)
    with (
        pytest.raises(error, match=message),
        open_client(settings(*LOOPBACK), tasks=5, notify=print),
    ):
        pass


def one_node_slurm():
    """Whether there is a SLURM whose only node is this machine. Tests keep out of any other."""
    configured = os.environ.get("SLURM_CONF") or Path("/etc/slurm/slurm.conf").exists()
    if not (configured and shutil.which("sinfo")):
        return False
    nodes = subprocess.run(["sinfo", "-hN", "-o%N"], capture_output=True, text=True).stdout.split()
    return nodes in (["localhost"], [socket.gethostname()])


def slurm(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()


def test_a_real_slurm_run_survives_scancel(tmp_path, monkeypatch):
    if not os.environ.get("ARQCUBE_REQUIRE_SLURM") and not one_node_slurm():
        pytest.skip("no one-node SLURM on this machine; `.ci/with-slurm make test` starts one")
    grid = {"p": {"start": 0.7, "stop": 0.9, "num": 40}, "r": 0.1, "N": [5, 6, 7, 8], "delay": 2}
    study = {"grid": grid | {"policy": "greedy", "horizon": "inf"}, "tolerance": 1.5e-4}
    Path("study.yaml").write_text(json.dumps(study))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

    # The driver is a job too. The node has room for one worker beside it, which is then cancelled.
    driver = ["sbatch", "--parsable", "--cpus-per-task=1", "--mem=2G", "-o", "out", "-e", "err"]
    run = ["study.yaml", *LOOPBACK, "cluster.max_jobs=1", "--store=queued", "--format=json"]
    (driver_id,) = slurm(*driver, SBATCH_SCRIPT, *run)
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
    assert "queue" in Path("err").read_text()
    run_study(study, store="local", progress=False)
    xr.testing.assert_equal(open_table("queued"), open_table("local"))
