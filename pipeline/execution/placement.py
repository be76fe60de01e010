"""Where a run computes: on the user's client, on the study's cluster, or in this process."""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from ...kernels.compile import shipped
from ...kernels.solvers.registry import SOLVERS
from ...kernels.warming import compile_seconds
from ..planning.jobs import Workload
from ..study.definition import Study
from .backlog import Backlog
from .clusters.clients import connect
from .clusters.connection import BARE_WORKER_BYTES, COMPILING_WORKER_BYTES, Demand
from .progress import Progress
from .worker import Outcome, compute_task

if TYPE_CHECKING:
    from distributed import Client

# A local cluster only slows closed forms that take less than this in all, or this for each cell.
IN_PROCESS_SECONDS = 10.0
_SENDING_SECONDS = 2e-6
_FLUSH_AFTER_SECONDS = 1.0  # a longer task would keep finished results from the disk

_WORKER_SECONDS = 0.25  # the least work that is worth one more worker


def execute(
    study: Study,
    workload: Workload,
    client: "Client | None",
    begin: Callable[[], None],
    collect: Callable[[list[Outcome]], None],
    flush: Callable[[], None],
    progress: Progress,
) -> None:
    """Compute a workload. `begin` is called once nothing can refuse the run any more."""
    backlog = Backlog(workload)
    formulas = all(x.closed_form for x in SOLVERS if x.name in workload.seconds)
    cheap = backlog.seconds_left < max(IN_PROCESS_SECONDS, _SENDING_SECONDS * progress.total)
    here = study.cluster.get("kind") == "none" or (
        formulas and cheap and _is_default(study.cluster)
    )
    if client is None and here:
        begin()
        while backlog:
            task = backlog.take(threads=1, cheapest=True)
            with _flushing_meanwhile(flush):
                outcomes, seconds = compute_task(task.pieces, study.settings)
            backlog.finished(task, seconds)
            collect(outcomes)
            progress.update(backlog.seconds_left, 1)
        return

    if not formulas and shipped.is_unusable() and compile_seconds(workload.seconds):
        shipped.explain_compiling()  # the workers' own warnings reach nobody
    workers = workload.points
    if not study.cluster.get("n_workers"):
        workers = min(workers, 1 + math.ceil(backlog.seconds_left / _WORKER_SECONDS))
    base_bytes = BARE_WORKER_BYTES if formulas else COMPILING_WORKER_BYTES
    demand = Demand(max(workers, 1), base_bytes, workload.peak_bytes)
    with contextlib.ExitStack() as stack:
        connection = stack.enter_context(connect(study.cluster, client, demand, progress))
        from .dispatch import Dispatcher
        from .driver import Driver

        dispatcher = stack.enter_context(Dispatcher[Any](connection, progress))
        begin()
        stack.callback(flush)  # before the cluster closes, which can take long
        Driver(dispatcher, backlog, study.settings, progress).run(collect)


@contextlib.contextmanager
def _flushing_meanwhile(flush: Callable[[], None]) -> Iterator[None]:
    """Save the earlier results if a task turns out to be long. Its kernels release the GIL."""

    def try_to_flush() -> None:
        with contextlib.suppress(OSError):  # the results stay, and the next flush reports it
            flush()

    timer = threading.Timer(_FLUSH_AFTER_SECONDS, try_to_flush)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()


def _is_default(cluster: Mapping[str, Any]) -> bool:
    return {key: value for key, value in cluster.items() if value is not None} == {"kind": "local"}
