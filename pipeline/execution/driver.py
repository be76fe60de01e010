"""The loop that keeps a Dask cluster fed, and tells a killer cell from a lost worker.

Dask blames every task that a dead worker held. So a blamed task is split and tried again, and a
cell counts as failed only once a worker has died with nothing else of ours running.
"""

import contextlib
import queue
import time
import uuid
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import Any

from distributed import Client, Future, KilledWorker

from ...kernels.solvers.request import Settings
from ..errors import RunError
from .backlog import Backlog, Task
from .clusters.clients import raise_if_hopeless
from .progress import Progress
from .versions import guard, pack, refusal
from .worker import Outcome, failure

TASKS_PER_THREAD = 2

_TICK_SECONDS = 0.2
_CENSUS_SECONDS = 1.0


class Driver:
    """Runs a backlog. `collect` gets what has finished, and is called a few times a second."""

    def __init__(
        self,
        client: Client,
        backlog: Backlog,
        settings: Settings,
        collect: Callable[[list[Outcome]], None],
        progress: Progress,
        expected_threads: int = 0,
    ) -> None:
        self._client, self._backlog, self._settings = client, backlog, settings
        self._collect, self._progress = collect, progress
        self._expected_threads = expected_threads
        self._guard = guard()
        self._name = f"arqcube-{uuid.uuid4().hex}"
        self._running: dict[Future[Any], Task] = {}
        self._answers: queue.SimpleQueue[tuple[Future[Any], Any]] = queue.SimpleQueue()
        self._suspects: deque[Task] = deque()
        self._alone: Task | None = None
        self._died_alone: Task | None = None
        self._bereaved = self._killers = False
        self._submitted = self._threads = 0
        self._counted_at = -_CENSUS_SECONDS

    def check_workers(self) -> None:
        """Refuse the workers that are there. Each task checks those that join later."""
        self._count_threads()
        for worker, found in self._client.run(self._guard, on_error="ignore").items():
            if found is not None:
                raise refusal(f"worker {worker}", found)

    def run(self) -> None:
        try:
            while self._backlog or self._running or self._suspects:
                self._count_threads()
                self._submit_more()
                outcomes: list[Outcome] = []
                with contextlib.suppress(queue.Empty):
                    outcomes = self._settle(*self._answers.get(timeout=_TICK_SECONDS))
                self._collect(outcomes)
                self._progress.update(self._backlog.seconds_left, self._threads)
        finally:
            # The client may be the user's, and must not go on with our work.
            for future in self._running:
                future.release()

    def _count_threads(self) -> None:
        if time.monotonic() - self._counted_at < _CENSUS_SECONDS and self._threads:
            return
        try:
            if self._client.status != "running":
                raise OSError(f"the client is {self._client.status}")
            self._threads = sum(self._client.nthreads().values())
        except (OSError, CancelledError) as error:
            raise _scheduler_lost(error) from error
        self._counted_at = time.monotonic()
        if not self._threads:
            raise_if_hopeless(self._client)

    def _submit_more(self) -> None:
        # An adaptive cluster grows only when it sees work for more threads than it has.
        threads = max(self._threads, self._expected_threads, 1)
        while self._backlog and len(self._running) < TASKS_PER_THREAD * threads + 1:
            self._submit(self._backlog.take(threads))
        if self._suspects and not self._running:
            self._alone = self._suspects.popleft()
            self._submit(self._alone)

    def _submit(self, task: Task) -> None:
        self._submitted += 1
        future = self._client.submit(
            self._guard,
            pack(task.pieces, self._settings),
            key=(self._name, self._submitted),
            priority=-self._submitted,
            fifo_timeout="1 day",
        )
        self._running[future] = task
        future.add_done_callback(self._fetch)

    def _fetch(self, future: "Future[Any]") -> None:
        """Runs in Dask's callback thread: fetching can wait for a worker, and flushes must not."""
        try:
            answer = future.result()
        except BaseException as error:
            answer = error
        self._answers.put((future, answer))

    def _settle(self, future: "Future[Any]", answer: Any) -> list[Outcome]:
        task = self._running.pop(future)
        future.release()
        if isinstance(answer, str):
            raise refusal("a worker that joined", answer)
        if isinstance(answer, CancelledError):
            raise _scheduler_lost(answer)
        if not isinstance(answer, BaseException):
            outcomes: list[Outcome] = answer[0]
            self._backlog.finished(task, answer[1])
            return outcomes
        if isinstance(answer, KilledWorker):
            return self._after_death(task)
        # Cells' own errors are caught on the worker, so this one is not about any single cell.
        if not task.strikes or len(task.pieces) > 1:
            self._retry(task)
            return []
        return self._give_up(task, f"{type(answer).__name__}: {answer}")

    def _after_death(self, task: Task) -> list[Outcome]:
        if not self._bereaved:
            self._bereaved = True
            self._progress.say("A worker was lost. Its cells will be tried again.")
        if task is not self._alone:
            self._retry(task)
            return []
        # One death may be a batch system's doing, unless cells are known to kill in this run.
        if not self._killers and task is not self._died_alone:
            self._died_alone = task
            self._suspects.appendleft(task)
            return []
        self._killers = True
        return self._give_up(task, "its worker died computing it (a crash, or too little memory)")

    def _retry(self, task: Task) -> None:
        for part in task.split():
            if part.cells == 1 and part.strikes > 1:
                self._suspects.append(part)
            else:
                self._backlog.retry(part)

    def _give_up(self, task: Task, reason: str) -> list[Outcome]:
        self._backlog.finished(task, None)
        return [failure(piece, self._settings, reason) for piece in task.pieces]


def _scheduler_lost(error: BaseException) -> RunError:
    return RunError(
        f"lost the Dask scheduler ({str(error) or type(error).__name__}). What had finished is "
        "saved: run again to compute the rest."
    )
