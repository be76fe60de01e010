"""The work that is left, cut into tasks as workers need them.

Tasks last about two seconds, so that results reach the disk soon, and shrink toward the end, so
that all workers finish together. Forecasts are scaled by how long finished tasks really took.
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


@dataclass(eq=False)
class Task:
    """`work` is the forecast for the points, and `setup` for their graphs, in seconds.

    `strikes` counts the workers that were lost while they held these cells.
    """

    kernel: str
    pieces: list[Piece] = field(default_factory=list)
    work: float = 0.0
    setup: float = 0.0
    strikes: int = 0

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
        return [Task(self.kernel, part, work, setup, self.strikes + 1) for part in parts]


class Backlog:
    """Cuts tasks from the front of a workload, and keeps the books on how long they take."""

    def __init__(self, workload: Workload) -> None:
        self._jobs = iter(workload)
        self._job: Job | None = next(self._jobs, None)
        self._taken = 0  # points of that job
        self._retries: deque[Task] = deque()
        self._uncut = dict(workload.seconds)
        self._unfinished = dict.fromkeys(self._uncut, 0.0)
        self._timings: dict[str, tuple[float, float]] = {}
        self._under_way = 0.0  # seconds spent on tasks that have not come back

    def __bool__(self) -> bool:
        return bool(self._job or self._retries)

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

    def take(self, threads: int) -> Task:
        """Cut the next task, for a cluster of so many threads."""
        if self._job is None:
            return self._retries.popleft()
        task = Task(self._job.kernel)
        pace = self._pace(task.kernel)
        share = sum(s * self._pace(kernel) for kernel, s in self._uncut.items()) / threads
        longest = LONGEST_SECONDS if task.kernel in self._timings else _FIRST_SECONDS
        seconds = min(max(share / 3, _SHORTEST_SECONDS), longest) / pace
        # Building one graph on several workers pays only where they would otherwise be idle.
        setup = self._job.setup_seconds
        seconds = max(seconds, setup + min(_SETUPS * setup, max(share / pace - setup, setup / 4)))
        cells = 0
        while (job := self._job) and cells < TASK_CELLS:
            left = seconds - task.work - task.setup - job.setup_seconds
            if task.pieces and (job.kernel != task.kernel or left < job.point_seconds[self._taken]):
                break
            whole = self._cut(job, task, left, TASK_CELLS - cells)
            cells += task.pieces[-1].cells
            if not whole:
                break
        self._unfinished[task.kernel] += task.work + task.setup
        return task

    def _cut(self, job: Job, task: Task, seconds: float, cells: int) -> bool:
        """Move points of the first job to a task, and say whether that was the last of them."""
        first = self._taken
        costs = job.point_seconds[first : first + max(cells // len(job.piece.horizons), 1)]
        count = max(int(np.searchsorted(np.cumsum(costs), seconds, side="right")), 1)
        count += -count % _POINTS_AT_A_TIME[job.kernel]
        points = slice(first, first + count)
        work = float(job.point_seconds[points].sum())
        task.pieces.append(job.piece.at(points))
        task.work += work
        task.setup += job.setup_seconds
        self._uncut[job.kernel] -= work
        self._taken += count
        if self._taken < len(job.point_seconds):
            return False
        self._uncut[job.kernel] -= job.setup_seconds
        self._job = next(self._jobs, None)
        self._taken = 0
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
