import contextlib
import pickle
import sys
import threading

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster, Status, get_worker
from stores import CELLS, assert_same_results, counts, run, study, threaded_client, wait_until

from arqcube.kernels import InputError
from arqcube.kernels.solvers import grid
from arqcube.pipeline import RunError, open_cube, run_study, store_info
from arqcube.pipeline.execution import dispatch, progress, versions
from arqcube.pipeline.planning import pieces
from arqcube.pipeline.summaries import Failure


@pytest.fixture(scope="module")
def client():
    with threaded_client() as client:
        yield client


def test_a_users_client_does_all_the_work_and_is_left_clean(tmp_path, client, monkeypatch):
    threads, evaluate = set(), grid.evaluate_grid

    def spy(*arguments):
        threads.add(threading.current_thread().name)
        return evaluate(*arguments)

    monkeypatch.setattr(grid, "evaluate_grid", spy)
    assert counts(run(tmp_path / "dask", client)) == (CELLS, 0, 0)
    assert threads
    assert threading.current_thread().name not in threads
    wait_until(lambda: not client.cluster.scheduler.tasks)
    assert client.submit(abs, -1).result() == 1
    run(tmp_path / "here")
    assert_same_results(tmp_path / "dask", tmp_path / "here")


@pytest.mark.slow
def test_a_cell_that_raises_fails_alone_and_is_retried(tmp_path, client, monkeypatch):
    evaluate = grid.evaluate_grid

    def fragile(group, points, horizons, settings):
        here = (group.N, group.delay.fixed, group.policy.name) == (3, 1, "genie")
        if here and ((points.p == 0.9) & (points.r == 0.2)).any() and 5 in horizons:
            raise ZeroDivisionError("two\nlines")
        return evaluate(group, points, horizons, settings)

    store = tmp_path / "store"
    with monkeypatch.context() as patch:
        patch.setattr(grid, "evaluate_grid", fragile)
        summary = run(store, client)
        assert counts(run(store, client)) == (0, CELLS - 1, 1)
    assert counts(summary) == (CELLS - 1, 0, 1)
    reason = "ZeroDivisionError: two lines"
    assert summary.failures == (Failure(0.9, 0.2, 3, "late", "genie", 5, reason),)
    cell = open_cube(store).sel(p=0.9, r=0.2, N=3, delay="late", policy="genie", horizon=5)
    assert (cell.status, cell.reason, cell.method) == ("failed", reason, "")
    assert np.isnan(cell.value)

    assert counts(run(store, client)) == (1, CELLS - 1, 0)
    run(tmp_path / "undisturbed")
    assert_same_results(store, tmp_path / "undisturbed")


@pytest.mark.slow
def test_a_task_that_no_worker_can_read_fails_with_its_reason(tmp_path, client, monkeypatch):
    monkeypatch.setattr(dispatch, "pack", lambda *_: b"not a task")
    summary = run(tmp_path, client)
    assert counts(summary) == (0, 0, CELLS)
    assert len(set(summary.failures)) == CELLS
    assert "UnpicklingError" in summary.failures[0].reason


@pytest.mark.slow
def test_tasks_in_flight_are_bounded(tmp_path, client, monkeypatch):
    held, submit = [], client.submit

    def spy(*arguments, **options):
        held.append(len(client.futures))
        return submit(*arguments, **options)

    monkeypatch.setattr(client, "submit", spy)
    monkeypatch.setattr("arqcube.pipeline.execution.backlog.TASK_CELLS", 2)
    run(tmp_path, client)
    assert len(held) == CELLS // 2 + 1  # with the trial call
    assert max(held) <= 2 * (dispatch.CALLS_PER_THREAD + 1)


def loopback_cluster(workers, **options):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        **options,
    )


@pytest.mark.slow
def test_a_worker_with_another_arqcube_is_refused_before_any_work(tmp_path):
    def raise_kernel_version():
        from arqcube.kernels.solvers.registry import KERNEL_VERSIONS

        KERNEL_VERSIONS["exact"] += 100

    def upgrade():
        from arqcube.pipeline.execution import versions

        versions._installed_version = lambda: "99.0"

    def uninstall():
        sys.modules["arqcube.pipeline.execution.versions"] = None

    with loopback_cluster(1) as cluster, Client(cluster, set_as_default=False) as client:
        for change, found in [
            (raise_kernel_version, r"arqcube .*exact 1\d\d"),
            (upgrade, "arqcube 99.0"),
            (uninstall, "no usable arqcube"),
        ]:
            client.run(change)
            with pytest.raises(InputError, match=f"worker tcp://127.0.0.1.* has {found}"):
                run(tmp_path / "store", client)
    assert not (tmp_path / "store").exists()


def test_a_worker_with_another_python_is_refused_and_sent_no_bytecode(client, monkeypatch):
    monkeypatch.setattr(versions, "PYTHON", "Python 3.99")
    call = versions.guarded(versions.release(), b"never unpickled")
    assert b"arqcube" not in pickle.dumps(call[0])
    ours = "Python {}.{}".format(*sys.version_info)
    assert client.submit(*call).result() == (ours, None)


@pytest.mark.parametrize(("module", "who"), [(versions, "worker tcp"), (dispatch, "the scheduler")])
def test_another_python_is_named_before_any_work(tmp_path, client, monkeypatch, module, who):
    monkeypatch.setattr(module, "PYTHON", "Python 3.99")
    with pytest.raises(
        InputError, match=rf"{who}.* has Python 3\.\d+, but this process has Python"
    ):
        run(tmp_path / "store", client)
    assert not (tmp_path / "store").exists()


def test_workers_that_are_all_paused_end_the_run_with_the_setting_to_raise(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "PAUSE_SECONDS", 0.5)
    with (
        dask.config.set({"distributed.worker.memory.spill": False}),
        loopback_cluster(1, processes=False, memory_limit="10MB") as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        wait_until(lambda: not cluster.scheduler.running)
        with pytest.raises(RunError, match=r"paused for want of memory.*--memory-limit"):
            run(tmp_path, client)


@pytest.mark.slow
def test_a_paused_worker_does_not_keep_its_tasks(tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "PAUSE_SECONDS", 0.5)
    monkeypatch.setattr("arqcube.pipeline.execution.backlog.TASK_CELLS", 4)
    evaluate, paused = grid.evaluate_grid, []

    def pausing(*arguments):
        if not paused:
            paused.append(worker := get_worker())
            wait_until(lambda: worker.state.ready)
            worker.loop.add_callback(setattr, worker, "status", Status.paused)
            wait_until(lambda: worker.status == Status.paused)
        return evaluate(*arguments)

    monkeypatch.setattr(grid, "evaluate_grid", pausing)
    config = {
        "distributed.scheduler.work-stealing": False,
        "distributed.worker.memory.pause": False,
    }
    with (
        dask.config.set(config),
        loopback_cluster(2, processes=False, memory_limit=0) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert counts(run(tmp_path, client)) == (CELLS, 0, 0)
        assert paused[0].status == Status.paused


def once_it_waits(monkeypatch, action):
    """Act when a run first says that it is waiting for workers."""
    said, say = [], progress._print

    def listen(message):
        say(message)
        if "waiting in the queue" in message.lower() and not said:
            said.append(message)
            action()

    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 0.0)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.0)
    monkeypatch.setattr(progress, "_print", listen)


def test_a_wait_for_workers_is_shown_as_one(tmp_path, monkeypatch, capsys):
    with loopback_cluster(0, processes=False) as cluster, Client(cluster) as client:
        once_it_waits(monkeypatch, lambda: cluster.scale(1))
        summary = run_study(study(), store=tmp_path, client=client)
    assert counts(summary) == (CELLS, 0, 0)
    output, errors = capsys.readouterr()
    assert f"0 of {CELLS} cells, waiting in the queue for workers" in errors
    assert not output


def test_a_worker_that_joins_late_is_checked_too(tmp_path, monkeypatch):
    def join_with_another_version():
        monkeypatch.setattr(versions, "release", iter(["arqcube 99.0"] * 99).__next__)
        cluster.scale(1)

    with loopback_cluster(0, processes=False) as cluster, Client(cluster) as client:
        once_it_waits(monkeypatch, join_with_another_version)
        with pytest.raises(InputError, match=r"a worker that joined has arqcube 99\.0"):
            run(tmp_path, client)
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_lost_scheduler_ends_the_run_with_a_message(tmp_path, monkeypatch):
    with (
        loopback_cluster(0, processes=False) as cluster,
        Client(cluster.scheduler_address, timeout=1) as client,
    ):
        once_it_waits(monkeypatch, cluster.close)
        with pytest.raises(RunError, match="lost the Dask scheduler"):
            run(tmp_path, client)
    assert counts(run(tmp_path)) == (CELLS, 0, 0)


def test_the_bar_shows_the_time_left(monkeypatch, capsys):
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    with progress.Progress(1200, shown=True) as bar:
        bar.done = 300
        bar.update(seconds_left=250, threads=2)
    assert "300 of 1,200 cells, about 0:02:05 left, 2 workers" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 2])
def test_a_slow_cell_does_not_keep_the_others_from_the_disk(tmp_path, workers, monkeypatch):
    """The costliest cell goes on only once the store has all the others, cheap as it looks."""
    evaluate, store = grid.evaluate_grid, tmp_path / "store"

    def stalling(group, *arguments):
        if group.N == 12:
            wait_until(lambda: store_info(store).cells == 5, seconds=60)
        return evaluate(group, *arguments)

    def rising_with_users(group, *arguments, **options):
        answer = grid.forecast(group, *arguments, **options)
        answer.point_seconds[:] = 1e-3 * group.N
        return answer

    monkeypatch.setattr(grid, "evaluate_grid", stalling)
    monkeypatch.setattr(pieces, "forecast", rising_with_users)
    axes = {"p": 0.9, "r": 0.1, "N": [2, 3, 4, 5, 6, 12], "delay": 1, "horizon": "inf"}
    settings = {"policy": "greedy", "method": "simulated", "tolerance": 0.01, "cluster": "none"}
    with threaded_client(workers=workers) if workers else contextlib.nullcontext() as client:
        assert counts(run(store, client, **axes, **settings)) == (6, 0, 0)
