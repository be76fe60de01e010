"""Where a run computes: on the user's client, on the study's cluster, or in this process."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..planning.jobs import Job
from ..study.definition import Study
from .backlog import Backlog
from .clusters.clients import connect
from .progress import Progress
from .worker import Outcome, compute_task

if TYPE_CHECKING:
    from distributed import Client

# Closed forms cost less to compute than to send, so below this a local cluster only slows them.
IN_PROCESS_SECONDS = 10.0

_WORKER_SECONDS = 0.25  # the least work that is worth one more worker
_WORKER_BYTES = 300 << 20  # of a worker that has loaded the kernels


def execute(
    study: Study,
    jobs: Sequence[Job],
    client: "Client | None",
    begin: Callable[[], None],
    collect: Callable[[list[Outcome]], None],
    flush: Callable[[], None],
    progress: Progress,
) -> None:
    """Compute the jobs. `begin` is called once nothing can refuse the run any more."""
    backlog = Backlog(jobs)
    trivial = backlog.seconds_left < IN_PROCESS_SECONDS and all(
        job.kernel == "closed_form" for job in jobs
    )
    if client is None and trivial and _is_default(study.cluster):
        begin()
        while backlog:
            task = backlog.take(threads=1)
            outcomes, seconds = compute_task(task.pieces, study.settings)
            backlog.finished(task, seconds)
            collect(outcomes)
            progress.update(backlog.seconds_left, 1)
        return

    workers = _useful_workers(study.cluster, jobs)
    with connect(study.cluster, client, workers=workers, progress=progress) as connection:
        from .driver import Driver

        with contextlib.ExitStack() as stack:

            def begin_and_flush_later() -> None:
                begin()
                stack.callback(flush)  # before the cluster closes, which can take long

            driver = Driver(connection, backlog, study.settings, progress)
            driver.run(begin_and_flush_later, collect)


def _is_default(cluster: Mapping[str, Any]) -> bool:
    return {key: value for key, value in cluster.items() if value is not None} == {"kind": "local"}


def _useful_workers(cluster: Mapping[str, Any], jobs: Sequence[Job]) -> int:
    from distributed.system import MEMORY_LIMIT

    workers = sum(len(job.point_seconds) for job in jobs)
    if not cluster.get("n_workers"):
        workers = min(workers, 1 + math.ceil(sum(job.seconds for job in jobs) / _WORKER_SECONDS))
        if cluster["kind"] == "local":
            peak = max(job.peak_bytes for job in jobs)
            workers = min(workers, MEMORY_LIMIT // (peak + _WORKER_BYTES))
    return max(workers, 1)
