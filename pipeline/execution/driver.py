"""The loop that keeps a Dask cluster fed, and tells a killer cell from a lost worker.

Dask blames every task that a dead worker held. So a blamed task is split and tried again, and a
cell counts as failed only once a worker has died with nothing else of ours running.
"""

import time
from collections import deque
from collections.abc import Callable
from typing import Any

from distributed import KilledWorker

from ...kernels.solvers.request import Settings
from .backlog import Backlog, Task
from .dispatch import Dispatcher
from .progress import Progress
from .worker import Outcome, compute_task, failure


class Driver:
    """Runs a backlog on a cluster."""

    def __init__(
        self, dispatcher: Dispatcher[Task], backlog: Backlog, settings: Settings, progress: Progress
    ) -> None:
        self._dispatcher, self._backlog, self._settings = dispatcher, backlog, settings
        self._progress = progress
        self._suspects: deque[Task] = deque()
        self._slow: set[Task] = set()  # in flight
        self._cheapest: Task | None = None  # the task in flight that came from the cheap end
        self._alone: Task | None = None
        self._died_alone: Task | None = None
        self._lost_a_worker = self._cells_kill = False

    def run(self, collect: Callable[[list[Outcome]], None]) -> None:
        """Pass what has finished to `collect`, which is called a few times a second."""
        dispatcher, backlog = self._dispatcher, self._backlog
        self._submit_more()
        last = time.monotonic()
        while len(dispatcher):
            ended = dispatcher.poll()
            now = time.monotonic()
            backlog.worked((now - last) * min(dispatcher.threads, len(dispatcher) + bool(ended)))
            last = now
            outcomes = self._settle(*ended) if ended else []
            self._submit_more()  # first, because storing can take long
            collect(outcomes)
            self._progress.update(backlog.seconds_left, dispatcher.threads, len(dispatcher))

    def _submit_more(self) -> None:
        dispatcher = self._dispatcher
        while self._backlog and len(dispatcher) < self._capacity():
            task = self._backlog.take(dispatcher.planned_threads, cheapest=self._cheapest is None)
            self._cheapest = self._cheapest or task
            self._submit(task)
        if self._suspects and not len(dispatcher):
            self._alone = self._suspects.popleft()
            self._submit(self._alone)

    def _capacity(self) -> int:
        """A task that is sent ahead waits on one worker, however long that worker is busy."""
        slow = self._slow or self._backlog.slow_ahead
        return self._dispatcher.planned_threads if slow else self._dispatcher.capacity

    def _submit(self, task: Task) -> None:
        if task.slow:
            self._slow.add(task)
        self._dispatcher.submit(task, compute_task, task.pieces, self._settings)

    def _settle(self, task: Task, answer: Any) -> list[Outcome]:
        self._slow.discard(task)
        if task is self._cheapest:
            self._cheapest = None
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
        if not self._lost_a_worker:
            self._lost_a_worker = True
            self._progress.say("A worker was lost. Its cells will be tried again.")
        if task is not self._alone:
            self._retry(task)
            return []
        # One death may be a batch system's doing, unless cells are known to kill in this run.
        if not self._cells_kill and task is not self._died_alone:
            self._died_alone = task
            self._suspects.appendleft(task)
            return []
        self._cells_kill = True
        cause = self._dispatcher.connection.why_workers_die()
        return self._give_up(task, f"its worker died computing it ({cause})")

    def _retry(self, task: Task) -> None:
        for part in task.split():
            if part.cells == 1 and part.strikes > 1:
                self._suspects.append(part)
            else:
                self._backlog.retry(part)

    def _give_up(self, task: Task, reason: str) -> list[Outcome]:
        self._backlog.finished(task, None)
        return [failure(piece, self._settings, reason) for piece in task.pieces]
