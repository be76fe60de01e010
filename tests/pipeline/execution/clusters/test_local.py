import contextlib
import json
import os
import signal
import subprocess
import sys

import psutil
import pytest
from stores import CELLS, run, study

from arqcube.kernels import InputError
from arqcube.pipeline import RunError, load_study
from arqcube.pipeline.execution import dispatch, progress
from arqcube.pipeline.execution.clusters import allocation, local
from arqcube.pipeline.execution.clusters.clients import connect
from arqcube.pipeline.execution.clusters.connection import Demand
from arqcube.pipeline.execution.mapping import Mapper
from arqcube.pipeline.execution.progress import Progress

ON_A_WORKER = study(cluster={"n_workers": 1})


def python(folder, script, **environment):
    (folder / "script.py").write_text(script)
    (folder / "study.yaml").write_text(json.dumps(ON_A_WORKER))
    options = {"cwd": folder, "env": os.environ | environment, "timeout": 120}
    return subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, **options)


@pytest.mark.slow
def test_a_local_cluster_listens_on_loopback_only_and_has_no_idle_workers():
    me = psutil.Process()

    def listening():
        sockets = []
        for process in (me, *me.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                sockets += process.net_connections()
        return {found.laddr for found in sockets if found.status == psutil.CONN_LISTEN}

    before, children = listening(), set(me.children())
    cluster = load_study(study(), ["cluster.n_workers=8", "cluster.dashboard_port=0"]).cluster
    with connect(cluster, None, Demand(1), Progress(1, shown=False)) as connection:
        assert list(connection.client.nthreads().values()) == [1]
        opened = listening() - before
    assert len(opened) >= 3  # the scheduler, its dashboard and the worker
    assert {address.ip for address in opened} == {"127.0.0.1"}
    assert set(me.children()) <= children


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_may_use_a_pool_and_logging(tmp_path):
    script = """
import logging, multiprocessing
from arqcube.pipeline import run_study
logging.basicConfig(level=logging.INFO)
def computed(store):
    return run_study("study.yaml", store=store, progress=False).computed
print(computed("first"), flush=True)
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply(computed, ["second"]))
"""
    done = python(tmp_path, script, PYTHONWARNINGS="ignore::DeprecationWarning")
    assert (done.stdout, done.stderr) == (f"{CELLS}\n{CELLS}\n", "")


@pytest.mark.slow
@pytest.mark.parametrize(
    "text",
    ["a: [1", "- 1", "distributed: {comm: {timeouts: {connect: soon}}}"],
)
def test_a_broken_dask_config_file_is_named(tmp_path, text):
    (tmp_path / "broken.yaml").write_text(text)
    script = "from arqcube.pipeline.cli import main\nexit(main(['run', '-q', 'study.yaml']))"
    done = python(tmp_path, script, DASK_CONFIG=str(tmp_path / "broken.yaml"))
    assert done.returncode == 2, done.stderr
    [line] = done.stderr.splitlines()
    assert str(tmp_path / "broken.yaml") in line
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize("limit", ["150MB", "200MB"])
def test_a_limit_that_no_worker_fits_in_is_refused_at_once(tmp_path, limit):
    with pytest.raises(InputError, match=r"Raise cluster.memory_limit to \d+MB"):
        run(tmp_path / "store", policy="optimal", cluster={"memory_limit": limit})
    assert not (tmp_path / "store").exists()


@pytest.mark.slow
def test_work_that_outgrows_the_limit_stops_with_the_setting_to_raise(monkeypatch):
    def grow(_):
        import time

        held = b"x" * 200_000_000
        time.sleep(60)
        return held

    monkeypatch.setattr(dispatch, "MAX_DEATHS", 1)
    with (
        Mapper({"kind": "local", "memory_limit": "200MB"}) as mapper,
        pytest.raises(RunError, match=r"passed cluster\.memory_limit=200MB; raise"),
    ):
        list(mapper.map(grow, [1]))


@pytest.mark.slow
def test_a_worker_that_freezes_is_named(monkeypatch):
    said = []

    def thaw(message):
        said.append(message)
        os.kill(worker, signal.SIGCONT)

    with Mapper({"kind": "local"}, progress=False, workers=1) as mapper:
        [worker] = mapper.map(lambda _: os.getpid(), [0])
        monkeypatch.setattr(dispatch, "HEARTBEAT_SECONDS", 1)
        monkeypatch.setattr(progress, "QUIET_SECONDS", 1)
        monkeypatch.setattr(progress, "_print", thaw)
        os.kill(worker, signal.SIGSTOP)
        assert list(mapper.map(abs, [-1])) == [1]
    assert said[0].startswith("Waiting for worker tcp://127.0.0.1")


def test_a_worker_that_cannot_start_is_an_error_and_not_a_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(local, "_PROGRAM", "import no_such_library")
    with pytest.raises((RunError, InputError), match="No module named 'no_such_library'"):
        run(tmp_path, cluster={"n_workers": 1})


@pytest.mark.parametrize(
    ("variables", "workers"),
    [
        ({}, 64),
        ({"SLURM_MEM_PER_NODE": "2000", "SLURM_CPUS_ON_NODE": "32"}, 3),
        ({"SLURM_MEM_PER_CPU": "250", "SLURM_CPUS_ON_NODE": "8"}, 3),
        ({"SLURM_MEM_PER_NODE": "0", "SLURM_CPUS_PER_TASK": "8"}, 8),
        ({"SLURM_MEM_PER_NODE": "100"}, 1),
        ({"NSLOTS": "5"}, 5),
        ({"PYTHON_CPU_COUNT": "3"}, 3),
        ({"OMP_NUM_THREADS": "4"}, 4),
        ({"OMP_NUM_THREADS": "1", "_CONDOR_SCRATCH_DIR": "scratch"}, 1),
        ({"OMP_NUM_THREADS": "1"}, 64),
        ({"OMP_NUM_THREADS": "2", "SLURM_CPUS_PER_TASK": "8"}, 8),
    ],
)
def test_the_workers_fit_the_allocation(monkeypatch, variables, workers):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr("dask.system.cpu_count", lambda: 64)
    monkeypatch.setattr(allocation, "_limits", list)
    roomy = psutil.virtual_memory()._replace(total=1 << 40)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: roomy)
    assert local.worker_count({}, Demand(1000, 400_000_000)) == workers


def test_the_limit_of_a_control_group_above_ours_counts(tmp_path, monkeypatch):
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "own").write_text("0::/job/step\n")
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "job/memory.max").write_text("123456\n")
    monkeypatch.setattr(allocation, "_CGROUPS", tmp_path)
    monkeypatch.setattr(allocation, "_OWN_CGROUPS", tmp_path / "own")
    assert allocation.memory() == 123456
