"""A Dask scheduler in this process, with worker processes on this machine.

We start the workers ourselves. Dask's nannies go through `multiprocessing`, which a daemonic
process may not use, and which runs the user's script and searches the user's folder again in each
worker. Ours also load their libraries while the scheduler is starting.
"""

import contextlib
import logging
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from ....kernels.errors import InputError
from ...errors import RunError
from ...search_path import libraries_first
from ...study.cluster import size_bytes
from ..progress import Progress
from ..signals import STOP_SIGNALS
from . import allocation, local_worker
from .connection import LOOPBACK, Connection, Demand, megabytes
from .dask_setup import failure_to_start, own_dask, starting_dask

_DRIVER_BYTES = 300_000_000
_FALSE_STARTS = 3  # in a row, for each worker
_STRAGGLER_SECONDS = 2.0  # that work waits for the other workers once one is ready
_DROPPED_SECONDS = 5.0  # that a worker may live on after the scheduler has given it up
_SLOW_START_SECONDS = 30.0  # which a busy machine or a network disk can take
_CHECK_SECONDS = 0.1
_AWAITED = "for this machine's workers to start"

# Signals reach the whole process group. The driver saves its results and then ends the workers.
_PROGRAM = f"""
import sys
sys.path[:] = sys.argv[2:]
import pathlib, signal
for number in {[int(x) for x in (signal.SIGINT, *STOP_SIGNALS) if x != signal.SIGTERM]}:
    signal.signal(number, signal.SIG_IGN)
from {local_worker.__name__} import main
main(pathlib.Path(sys.argv[1]))
"""
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@contextlib.contextmanager
def local_cluster(
    settings: Mapping[str, Any], demand: Demand, progress: Progress
) -> Iterator[Connection]:
    """Yield a connection once the workers are ready. Leaving ends them."""
    port = settings.get("dashboard_port")
    with contextlib.ExitStack() as stack:
        limit = _memory_limit(settings, demand)
        with starting_dask():
            count = worker_count(settings, demand)
        scratch = tempfile.TemporaryDirectory(prefix="arqcube-", ignore_cleanup_errors=True)
        workers = _Workers(Path(stack.enter_context(scratch)), count, limit)
        stack.callback(workers.stop)
        workers.start()

        stack.enter_context(own_dask())
        from distributed import Client, LocalCluster

        with starting_dask():
            cluster = LocalCluster(
                n_workers=0,
                host=LOOPBACK,
                # Dask serves HTTP even without a dashboard, and by default on every interface.
                dashboard_address=f"{LOOPBACK}:{port or 0}",
                scheduler_kwargs={"dashboard": port is not None},
                silence_logs=logging.CRITICAL,
                scheduler_sync_interval=60,
            )
            stack.enter_context(cluster)
            stack.callback(workers.stop)  # first, or the scheduler would wait for them
            workers.introduce(cluster.scheduler)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        if port is not None:
            progress.say(f"Dashboard: {cluster.dashboard_link}")
        workers.wait(progress)
        yield Connection(
            client,
            count,
            trusted=True,
            memory_setting="cluster.memory_limit" if limit else "cluster.n_workers and max_states",
            awaited=lambda: _AWAITED,
            check=workers.check,
            last_death=lambda: workers.last_death,
        )


def worker_count(settings: Mapping[str, Any], demand: Demand) -> int:
    """By default, as many workers as the cores, the memory and the work have room for."""
    count = settings.get("n_workers")
    if not count:
        room = (allocation.memory() - _DRIVER_BYTES) // demand.worker_bytes
        count = min(allocation.cores(), room)
    return max(1, min(int(count), demand.workers))


def _memory_limit(settings: Mapping[str, Any], demand: Demand) -> int | None:
    if (given := settings.get("memory_limit")) is None:
        return None
    if size_bytes(given) < demand.base_bytes:
        raise InputError(
            f"cluster.memory_limit={given} is too little memory: a worker takes about "
            f"{megabytes(demand.base_bytes)} before it computes anything. Raise "
            f"cluster.memory_limit to {megabytes(demand.worker_bytes)} or more"
        )
    return size_bytes(given)


class _Worker:
    """One process, with a folder for its log."""

    def __init__(self, scratch: Path) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=scratch))
        self.name = self.folder.name
        self.listed_at = time.monotonic()  # when the scheduler was last seen to know it
        with (self.folder / "log").open("wb") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM, self.folder, *libraries_first()],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | _ONE_THREAD,
            )

    @property
    def started(self) -> bool:
        return (self.folder / local_worker.STARTED).exists()

    @property
    def memory(self) -> int:
        try:
            return int(psutil.Process(self.process.pid).memory_info().rss)
        except psutil.Error:
            return 0

    @property
    def last_words(self) -> str:
        lines = (self.folder / "log").read_text(errors="replace").strip().splitlines()
        return lines[-1] if lines else f"exit status {self.process.returncode}"

    def connect(self, address: str) -> None:
        import dask

        options = {"name": self.name, "nthreads": 1, "memory_limit": 0, "host": LOOPBACK}
        options |= {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
        config = {"distributed": dask.config.get("distributed")}
        orders = pickle.dumps((os.getpid(), address, config, options)).hex()
        with contextlib.suppress(BrokenPipeError):  # it has died, which `check` will see
            assert self.process.stdin is not None
            self.process.stdin.write(f"{orders}\n".encode())

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()
        assert self.process.stdin is not None
        self.process.stdin.close()


class _Workers:
    """Keeps so many workers alive, each within its memory limit."""

    def __init__(self, scratch: Path, count: int, limit: int | None) -> None:
        self.last_death: str | None = None
        self._scratch, self._count, self._limit = scratch, count, limit
        self._workers: list[_Worker] = []
        self._scheduler: Any = None
        self._ready = False
        self._false_starts = 0
        self._checked_at = 0.0

    def start(self) -> None:
        for _ in range(self._count):
            self._workers.append(_Worker(self._scratch))

    def introduce(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        for worker in self._workers:
            worker.connect(scheduler.address)

    def wait(self, progress: Progress) -> None:
        """Wait for them all, since the first would be handed every task."""
        began = none_at = time.monotonic()
        while len(self._scheduler.workers) < self._count:
            if not self._scheduler.workers:
                none_at = time.monotonic()
            elif time.monotonic() - none_at > _STRAGGLER_SECONDS:
                break
            self.check()
            if time.monotonic() - began > _SLOW_START_SECONDS:
                progress.waiting(_AWAITED)
            time.sleep(0.01)
        self._ready = True

    def check(self) -> None:
        """Replace the workers that have died, are over their limit or have been given up."""
        if (now := time.monotonic()) - self._checked_at < _CHECK_SECONDS:
            return
        self._checked_at = now
        for place, worker in enumerate(self._workers):
            if worker.name in self._scheduler.aliases or not worker.started:
                worker.listed_at = now
            if self._limit and worker.memory > self._limit:
                self.last_death = (
                    f"it passed cluster.memory_limit={megabytes(self._limit)}; raise that limit"
                )
            elif worker.process.poll() is not None or now - worker.listed_at > _DROPPED_SECONDS:
                self.last_death = None
            else:
                continue
            worker.stop()
            self._false_starts = 0 if worker.started else self._false_starts + 1
            if self._false_starts >= _FALSE_STARTS * self._count:
                reason = f"a worker ended as it started: {self.last_death or worker.last_words}"
                raise RunError(reason) if self._ready else failure_to_start(reason)
            self._workers[place] = _Worker(self._scratch)
            self._workers[place].connect(self._scheduler.address)

    def stop(self) -> None:
        for worker in self._workers:
            worker.process.kill()
        for worker in self._workers:
            worker.stop()
