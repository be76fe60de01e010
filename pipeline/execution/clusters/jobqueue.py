"""Workers as jobs in a batch queue, through dask-jobqueue."""

import asyncio
import contextlib
import logging
import math
import re
import shlex
import shutil
import sys
import time
from collections.abc import Iterator, Mapping
from typing import Any

from distributed import Adaptive, Client, Security
from hydra.utils import get_class

from ....kernels.errors import InputError
from ...errors import RunError
from ...study.cluster import walltime_seconds
from .clients import LOOPBACK, Notify, raise_if_hopeless

_PASSED_ON = (
    *("cores", "memory", "walltime", "queue", "account", "interface", "log_directory"),
    *("job_script_prologue", "job_extra_directives"),
)
_NO_SUCH_JOB = re.compile("invalid job|unknown job|not exist|has finished", re.IGNORECASE)
_RETIREMENT_MARGIN = 300  # seconds before the walltime, at most
_STATUS_INTERVAL = 10  # seconds between questions to the queue about one job
_SILENCE_LIMIT = 30  # seconds for a job's lost workers to come back
_IDLE_CHECKS = 60  # at one a second, before an idle job is given up
_FALSE_STARTS = 3


def cluster_arguments(settings: Mapping[str, Any], security: Security | None) -> dict[str, Any]:
    """Return the keywords for the dask-jobqueue cluster class."""
    arguments = {key: settings[key] for key in _PASSED_ON if settings.get(key) is not None}
    arguments |= {"processes": settings["cores"], "job_name": "arqcube", "security": security}
    arguments |= {"python": shlex.quote(sys.executable), "silence_logs": logging.CRITICAL}
    arguments |= settings["options"]

    # Dask adds a random time within the stagger, so that workers do not all leave at once.
    walltime = walltime_seconds(settings["walltime"])
    margin = min(_RETIREMENT_MARGIN, walltime // 4)
    worker = ["--lifetime", f"{walltime - margin}s", "--lifetime-stagger", f"{margin // 3}s"]
    worker += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    scheduler: dict[str, Any] = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}
    if settings["host"]:
        scheduler["host"] = settings["host"]
    if settings["host"] == LOOPBACK:
        worker += ["--host", LOOPBACK]
    arguments["worker_extra_args"] = [*worker, *(arguments.get("worker_extra_args") or [])]
    arguments["scheduler_options"] = scheduler | (arguments.get("scheduler_options") or {})
    return arguments


@contextlib.contextmanager
def queue_client(
    settings: Mapping[str, Any], security: Security | None, tasks: int, notify: Notify
) -> Iterator[Client]:
    """Yield a client once the first job runs. Leaving cancels every job."""
    with _start(settings, security) as cluster, Client(cluster, set_as_default=False) as client:
        jobs = max(1, min(settings["max_jobs"], math.ceil(tasks / settings["cores"])))
        cluster.adapt(
            Adaptive=_Scaler,
            minimum_jobs=min(settings["min_jobs"], jobs),
            maximum_jobs=jobs,
            interval="1s",
            wait_count=_IDLE_CHECKS,
            worker_key=_job_of if settings["cores"] > 1 else None,
            settings=settings,
            notify=notify,
        )
        notify(f"Waiting in the {settings['kind']} queue for the first of {jobs} jobs")
        while not client.nthreads():
            raise_if_hopeless(client)
            time.sleep(0.2)
        yield client


def _start(settings: Mapping[str, Any], security: Security | None) -> Any:
    try:
        import dask_jobqueue  # noqa: F401
    except ImportError:
        raise InputError(
            f"cluster={settings['kind']} needs the jobqueue extra: pip install dask-jobqueue"
        ) from None
    try:
        cluster_class: Any = get_class(settings["_target_"])
        submit = shlex.split(cluster_class.job_cls.submit_command)[0]
    except (ImportError, ValueError, AttributeError):
        raise InputError(
            f"cluster._target_ {settings['_target_']!r} is not a cluster class of dask-jobqueue"
        ) from None
    if not shutil.which(submit):
        raise InputError(f"cluster={settings['kind']} needs `{submit}`, which is not on the PATH")
    try:
        return cluster_class(**cluster_arguments(settings, security))
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cluster={settings['kind']}: {str(error).splitlines()[0]}") from None


def _job_of(worker: Any) -> str:
    return str(worker.name).rpartition("-")[0]


class _Scaler(Adaptive):
    """Dask's adaptive scaling, fitted to a driver that keeps few tasks in flight.

    It also replaces jobs that have ended. Dask alone goes on counting a job that was cancelled in
    the queue, or one that ran several workers.
    """

    def __init__(self, cluster: Any, settings: Mapping[str, Any], notify: Notify, **options: Any):
        self._settings, self._notify = settings, notify
        self._last_heard: dict[str, float] = {}
        self._last_asked: dict[str, float] = {}
        self._false_starts = 0
        self._counted: set[str] = set()
        self._started = False
        self.failure: Exception | None = None
        super().__init__(cluster, **options)

    async def target(self) -> int:
        await self._forget_ended_jobs()
        scheduler = self._jobs.scheduler
        self._started |= bool(scheduler.workers)
        unfinished = sum(task.state not in ("memory", "erred") for task in scheduler.tasks.values())
        # The driver holds back the rest of the work, so any backlog stands for all of it.
        if not self._started or not scheduler.workers or unfinished > len(scheduler.workers):
            return int(self.maximum)
        return int(await super().target())  # type: ignore[no-untyped-call]

    @property
    def _jobs(self) -> Any:
        return self.cluster

    async def scale_up(self, n: Any) -> None:
        try:
            self._jobs.scale(n)
            await self._jobs
        except RuntimeError as error:
            reason = " ".join(str(error).rpartition("stderr:")[2].split())
            self.failure = InputError(f"cluster={self._settings['kind']} refused the job: {reason}")

    async def _forget_ended_jobs(self) -> None:
        cluster, now = self._jobs, time.monotonic()
        workers = cluster.scheduler.workers.values()
        running = {name for worker in workers for name in (worker.name, _job_of(worker))}
        for name in list(cluster.worker_spec):
            job = cluster.workers.get(name)
            if name in running:
                self._last_heard[name], self._false_starts, self.failure = now, 0, None
            elif await self._has_ended(name, job, now):
                if name not in self._last_heard and name not in self._counted and job.job_id:
                    self._count_false_start(job.job_id)
                self._last_heard.pop(name, None)
                self._last_asked.pop(name, None)
                cluster.worker_spec.pop(name, None)
                await cluster

    async def _has_ended(self, name: str, job: Any, now: float) -> bool:
        heard = self._last_heard.get(name)
        if job is None:  # Dask has dropped it, or has yet to submit it
            return heard is not None
        if heard is not None and now - heard > _SILENCE_LIMIT:
            return True
        asked = self._last_asked.setdefault(name, now)
        just_lost = heard is not None and now - heard < _STATUS_INTERVAL
        if now - asked < _STATUS_INTERVAL and not just_lost:
            return False
        self._last_asked[name] = now
        return not job.job_id or await _is_gone(self._settings["status_command"], job.job_id)

    def _count_false_start(self, job_id: str) -> None:
        # Jobs that were in the queue together, and may have been cancelled together, count once.
        self._counted = set(self._jobs.worker_spec)
        self._false_starts += 1
        logs = self._settings["log_directory"] or "the working folder"
        message = f"job {job_id} ended before a worker connected; its log is in {logs}"
        self._notify(message)
        if self._false_starts >= _FALSE_STARTS:
            self.failure = RunError(
                f"{message}. The nodes need this Python with arqcube, and a route to this machine "
                "(cluster.interface or cluster.host)"
            )


async def _is_gone(status_command: str | None, job_id: str) -> bool:
    """Ask the queue about a job. No answer is not a sign that it has ended."""
    if not status_command:
        return False
    try:
        pipe = asyncio.subprocess.PIPE
        process = await asyncio.create_subprocess_exec(
            *shlex.split(status_command), job_id, stdout=pipe, stderr=pipe
        )
    except OSError:
        return False
    listed, complaint = await process.communicate()
    if process.returncode:
        return bool(_NO_SUCH_JOB.search(complaint.decode(errors="replace")))
    return not listed.strip()
