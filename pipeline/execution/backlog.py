"""The work that is left, cut into tasks as workers need them.

Tasks last about two seconds, so that results reach the disk soon, and shrink toward the end, so
that all workers finish together. Forecasts are scaled by how long finished tasks really took.

The costliest cells start first, so that none is left to run alone at the end. But a slow cell must
not keep the others from the disk: it shares no task, and one thread works from the cheap end.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ...kernels.solvers.registry import SOLVERS
from ..planning.jobs import Job, Workload
from ..planning.pieces import Piece

LONGEST_SECONDS = 2.0
TASK_CELLS = 250_000

_SHORTEST_SECONDS = 0.05
_FIRST_SECONDS = 0.25  # until a kernel's forecasts have been checked against the clock
_POINTS_AT_A_TIME = {solver.name: solver.points_at_a_time for solver in SOLVERS}
_SETUPS = 4  # a task may grow to this many times its setup
_MEMORY = 0.7  # the weight that earlier timings keep when one more comes in
_PARTS = 8
_THREADS_PER_CELL = 16  # that the driver can feed with tasks of one quick simulation each


@dataclass(eq=False)
class Task:
    """`work` is the forecast for the points, and `setup` for their graphs, in seconds.

    `strikes` counts the workers that were lost while they held these cells. Nothing should
    wait behind a `slow` task.
    """

    kernel: str
    pieces: list[Piece] = field(default_factory=list)
    work: float = 0.0
    setup: float = 0.0
    strikes: int = 0
    slow: bool = False

    @property
    def cells(self) -> int:
        return sum(piece.cells for piece in self.pieces)

    def split(self) -> list["Task"]:
        """Return smaller tasks with one more strike, to close in on a cell that kills."""
        if len(self.pieces) == 1:
            parts = [[part] for part in self.pieces[0].split(_PARTS)]
        else:
            parts = [self.pieces[first::_PARTS] for first in range(min(_PARTS, len(self.pieces)))]
        work, setup = self.work / len(parts), self.setup / len(parts)
        return [Task(self.kernel, part, work, setup, self.strikes + 1, self.slow) for part in parts]


class Backlog:
    """Cuts tasks from a workload, and keeps the books on how long they take."""

    def __init__(self, workload: Workload) -> None:
        self._workload = workload
        self._jobs = deque(workload.next_batch())
        self._retries: deque[Task] = deque()
        self._uncut = dict(workload.seconds)
        self._unfinished = dict.fromkeys(self._uncut, 0.0)
        self._timings: dict[str, tuple[float, float]] = {}
        self._under_way = 0.0  # seconds spent on tasks that have not come back

    def __bool__(self) -> bool:
        return bool(self._jobs or self._retries)

    def _pace(self, kernel: str) -> float:
        """Return real seconds for each forecast second."""
        real, forecast = self._timings.get(kernel, (1.0, 1.0))
        return real / forecast

    @property
    def seconds_left(self) -> float:
        """The work that is still to be done, on one core."""
        uncut, unfinished = (
            sum(max(seconds, 0.0) * self._pace(kernel) for kernel, seconds in books.items())
            for books in (self._uncut, self._unfinished)
        )
        # Tasks that have outrun their forecast show that the rest of it is too low as well.
        overrun = max(self._under_way / unfinished, 1.0) if unfinished > _FIRST_SECONDS else 1.0
        left = max(unfinished - self._under_way, (self._under_way - unfinished) / 2)
        return left + uncut * overrun

    def worked(self, seconds: float) -> None:
        """Record time that workers have spent on the tasks in flight."""
        self._under_way += seconds

    def _is_slow(self, job: Job) -> bool:
        seconds = (job.setup_seconds + job.point_seconds[0]) * self._pace(job.kernel)
        return job.open_ended or bool(seconds > LONGEST_SECONDS)

    @property
    def slow_ahead(self) -> bool:
        """Whether the costliest cell that is left is a slow one."""
        return self._is_slow(self._jobs[0]) if self._jobs else False

    def take(self, threads: int, *, cheapest: bool = False) -> Task:
        """Cut the next task, for a cluster of so many threads.

        With `cheapest` it comes from the cheap end, as long as slow cells are ahead.
        """
        if not self._jobs:
            return self._retries.popleft()
        end = -1 if cheapest and self.slow_ahead else 0
        first = self._jobs[end]
        task = Task(first.kernel, slow=self._is_slow(first))
        seconds = self._seconds_for(first, threads)
        if first.open_ended:
            self._cut(end, task, seconds, 1 + threads // _THREADS_PER_CELL)
        else:
            self._fill(end, task, seconds)
        self._unfinished[task.kernel] += task.work + task.setup
        if not self._jobs:
            self._jobs.extend(self._workload.next_batch())
        return task

    def _seconds_for(self, job: Job, threads: int) -> float:
        """Return how much forecast work a task that starts with this job should hold."""
        pace = self._pace(job.kernel)
        share = sum(s * self._pace(kernel) for kernel, s in self._uncut.items()) / threads
        longest = LONGEST_SECONDS if job.kernel in self._timings else _FIRST_SECONDS
        seconds = min(max(share / 3, _SHORTEST_SECONDS), longest) / pace
        # Building one graph on several workers pays only where they would otherwise be idle.
        setup = job.setup_seconds
        return max(seconds, setup + min(_SETUPS * setup, max(share / pace - setup, setup / 4)))

    def _fill(self, end: int, task: Task, seconds: float) -> None:
        cells = 0
        while self._jobs and cells < TASK_CELLS:
            job = self._jobs[end]
            left = seconds - task.work - task.setup - job.setup_seconds
            joins = job.kernel == task.kernel and not job.open_ended
            if task.pieces and not (joins and job.point_seconds[end] <= left):
                break
            most = max((TASK_CELLS - cells) // len(job.piece.horizons), 1)
            whole = self._cut(end, task, left, most)
            cells += task.pieces[-1].cells
            if not whole:
                break

    def _cut(self, end: int, task: Task, seconds: float, most: int) -> bool:
        """Move points from one end of the jobs to a task, and say if that was a job's last."""
        job = self._jobs[end]
        costs = (job.point_seconds[::-1] if end else job.point_seconds)[:most]
        count = max(int(np.searchsorted(np.cumsum(costs), seconds, side="right")), 1)
        count += -count % _POINTS_AT_A_TIME[job.kernel]
        edge = -count if end else count
        front, back = job.at(slice(edge)), job.at(slice(edge, None))
        taken, rest = (back, front) if end else (front, back)
        work = float(taken.point_seconds.sum())
        task.pieces.append(taken.piece)
        task.work += work
        task.setup += job.setup_seconds
        self._uncut[job.kernel] -= work
        if len(rest.point_seconds):
            self._jobs[end] = rest
            return False
        self._uncut[job.kernel] -= job.setup_seconds
        del self._jobs[end]
        return True

    def retry(self, task: Task) -> None:
        """Queue a lost task behind all the other work, which it must not take down with it."""
        self._retries.append(task)

    def finished(self, task: Task, seconds: float | None) -> None:
        """Take a task off the books, and learn from how long it took."""
        forecast = task.work + task.setup
        self._unfinished[task.kernel] -= forecast
        spent = seconds or 0.0
        if seconds is not None:
            # A first task also compiles, so it may not slow the pace by more than a factor.
            real, expected = self._timings.get(task.kernel, (_SHORTEST_SECONDS,) * 2)
            seconds = min(seconds, 10 * forecast * real / expected)
            self._timings[task.kernel] = (_MEMORY * real + seconds, _MEMORY * expected + forecast)
        # Time lost between tasks must not pile up as work that is under way.
        held = sum(work * self._pace(kernel) for kernel, work in self._unfinished.items())
        self._under_way = max(min(self._under_way - spent, held), 0.0)
