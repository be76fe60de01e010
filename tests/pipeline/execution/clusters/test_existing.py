import contextlib
import json
import signal
import socket
import subprocess
import sys
import time

import pytest
import xarray as xr
from distributed import Security

from arqcube.kernels import InputError
from arqcube.pipeline import RunError, load_study, open_table, run_study
from arqcube.pipeline.execution import dispatch
from arqcube.pipeline.execution.clusters import clients
from arqcube.pipeline.execution.clusters.connection import Demand
from arqcube.pipeline.execution.progress import Progress

GRID = {"p": [0.8, 0.9], "r": 0.1, "N": [2, 3], "delay": 1, "policy": "genie", "horizon": 5}
STUDY = {"grid": GRID}
PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def connect(*overrides):
    cluster = load_study(STUDY, overrides).cluster
    return clients.connect(cluster, None, Demand(1), Progress(1, shown=False))


def write_certificate(folder):
    """Return the files of a new self-signed certificate, by their names under `cluster.tls`."""
    folder.mkdir()
    temporary = Security.temporary()
    (folder / "cert.pem").write_text(temporary.tls_client_cert)
    (folder / "key.pem").write_text(temporary.tls_client_key)
    return {"ca_file": folder / "cert.pem", "cert": folder / "cert.pem", "key": folder / "key.pem"}


@contextlib.contextmanager
def separate_cluster(folder, tls, workers):
    """Start a scheduler and workers as a user would, the workers in a folder of their own."""
    (folder / "node").mkdir()
    file = folder / "scheduler.json"
    flags = [f"--tls-{key.replace('_', '-')}={path}" for key, path in tls.items()]
    flags += [*PRIVATE, "--protocol", "tls" if tls else "tcp", "--scheduler-file", str(file)]
    commands = [["scheduler", "--port", "0"]] + [["worker", "--no-nanny", "--nthreads=1"]] * workers
    with (folder / "dask.log").open("w") as log:
        processes = [
            subprocess.Popen(
                [sys.executable, "-m", "dask", *command, *flags], cwd=folder / "node", stderr=log
            )
            for command in commands
        ]
    try:
        while not (file.exists() and file.read_text().endswith("}")):
            assert processes[0].poll() is None, (folder / "dask.log").read_text()
            time.sleep(0.1)
        yield json.loads(file.read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_study_runs_on_a_separate_scheduler_and_workers(tmp_path):
    run_study(STUDY, store=tmp_path / "here", progress=False)
    with separate_cluster(tmp_path, {}, workers=2) as (_, processes):
        overrides = ["cluster=existing", f"cluster.scheduler_file={tmp_path / 'scheduler.json'}"]
        summary = run_study(STUDY, overrides, store=tmp_path / "there", progress=False)
        assert [process.poll() for process in processes] == [None] * 3
    assert (summary.computed, summary.failed) == (4, 0)
    xr.testing.assert_equal(open_table(tmp_path / "here"), open_table(tmp_path / "there"))


@pytest.mark.slow
def test_tls_admits_the_right_certificate_only(tmp_path):
    right, wrong = write_certificate(tmp_path / "clé = 1"), write_certificate(tmp_path / "other")
    with separate_cluster(tmp_path, right, workers=1) as (address, _):
        plain = ["cluster=existing", f"cluster.address={address}"]

        def using(files):
            return [*plain, *(f"cluster.tls.{key}={path}" for key, path in files.items())]

        summary = run_study(STUDY, using(right), store=tmp_path / "store", progress=False)
        assert (summary.computed, summary.failed) == (4, 0)
        for overrides, message in (
            ([*using(wrong), "cluster.timeout=1"], "cannot reach .*certificate"),
            (plain, "needs cluster.tls.ca_file"),
            (using({"ca_file": "gone.pem"}), "cluster.tls.ca_file gone.pem is not a file"),
        ):
            with pytest.raises(InputError, match=message), connect(*overrides):
                pass


@pytest.mark.parametrize("listens", [False, True])
def test_an_unreachable_scheduler_is_named(listens):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if listens:
            ours.listen()
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        overrides = ["cluster=existing", f"cluster.address={address}", "cluster.timeout=0.5"]
        with (
            pytest.raises(InputError, match=f"cannot reach .* tcp://{address}"),
            connect(*overrides),
        ):
            pass


@pytest.mark.parametrize("setting", ["address=tcp://127.0.0.1:port", "scheduler_file=gone.json"])
def test_what_is_no_address_is_refused(setting):
    field = setting.partition("=")[0]
    with pytest.raises(InputError, match=field), connect("cluster=existing", f"cluster.{setting}"):
        pass


@pytest.mark.slow
def test_a_scheduler_that_freezes_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "SILENCE_SECONDS", 3)
    with separate_cluster(tmp_path, {}, workers=0) as (address, (scheduler,)):
        monkeypatch.setattr(Progress, "waiting", lambda *_: scheduler.send_signal(signal.SIGSTOP))
        overrides = ["cluster=existing", f"cluster.address={address}", "cluster.timeout=2"]
        with pytest.raises(RunError, match="no answer from the Dask scheduler"):
            run_study(STUDY, overrides, store=tmp_path / "store", progress=False)
