import contextlib
import json
import socket
import subprocess
import sys
import time

import psutil
import pytest
import xarray as xr
from distributed import Security

from arqcube.kernels import InputError
from arqcube.pipeline import load_study, open_table, run_study
from arqcube.pipeline.execution.clusters.clients import open_client

GRID = {"p": [0.8, 0.9], "r": 0.1, "N": [2, 3], "delay": 1, "policy": "genie", "horizon": 5}
STUDY = {"grid": GRID}
PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def connect(*overrides, tasks=1):
    return open_client(load_study(STUDY, overrides).cluster, tasks=tasks, notify=print)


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


def test_a_local_cluster_listens_on_loopback_only_and_has_no_idle_workers():
    me = psutil.Process()

    def listening():
        sockets = []
        for process in (me, *me.children(recursive=True)):
            with contextlib.suppress(psutil.NoSuchProcess):
                sockets += process.net_connections()
        return {found.laddr for found in sockets if found.status == psutil.CONN_LISTEN}

    before = listening()
    with connect("cluster.n_workers=8", "cluster.dashboard_port=0") as client:
        assert list(client.nthreads().values()) == [1]
        opened = listening() - before
    assert len(opened) >= 4  # the scheduler, its dashboard, the nanny and the worker
    assert {address.ip for address in opened} == {"127.0.0.1"}


def test_a_script_needs_no_main_guard(tmp_path):
    script = tmp_path / "analysis.py"
    script.write_text(
        "from arqcube.pipeline.execution.clusters.clients import open_client\n"
        "print('started')\n"
        "with open_client({}, tasks=1, notify=print) as client:\n"
        "    print(client.submit(abs, -7).result())\n"
    )
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("started\n7\n", "")


def test_a_study_runs_on_a_separate_scheduler_and_workers(tmp_path):
    run_study(STUDY, store=tmp_path / "here", progress=False)
    with separate_cluster(tmp_path, {}, workers=2) as (_, processes):
        overrides = ["cluster=existing", f"cluster.scheduler_file={tmp_path / 'scheduler.json'}"]
        summary = run_study(STUDY, overrides, store=tmp_path / "there", progress=False)
        assert [process.poll() for process in processes] == [None] * 3
    assert (summary.computed, summary.failed) == (4, 0)
    xr.testing.assert_equal(open_table(tmp_path / "here"), open_table(tmp_path / "there"))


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
