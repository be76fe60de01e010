"""Pieces with their forecast costs, shaped so that they can be cut into tasks."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...kernels.arrays import Floats
from ...kernels.solvers.grid import Forecast
from ...kernels.solvers.registry import SOLVERS
from ...kernels.solvers.request import (
    METHODS,
    STATUSES,
    Method,
    Settings,
    Status,
)
from ..summaries import PlannedGroup
from .pieces import Piece

CALL_SECONDS = 2e-4  # of one call of the kernels, however little it computes
CELL_SECONDS = 2e-7  # of storing a cell

_SPLIT_SECONDS = 0.25


@dataclass(frozen=True)
class Job:
    """A piece whose points are in falling order of cost. Each task pays for the setup.

    An `open_ended` job simulates until a long run has settled, which may take any time.
    """

    piece: Piece
    kernel: str
    setup_seconds: float
    point_seconds: Floats
    peak_bytes: int
    open_ended: bool = False

    @property
    def seconds(self) -> float:
        return self.setup_seconds + float(self.point_seconds.sum())

    def at(self, points: slice) -> Self:
        return replace(self, piece=self.piece.at(points), point_seconds=self.point_seconds[points])


class Workload:
    """A run's jobs, to be taken once, and their totals.

    The jobs of a large study would not fit in memory, so all batches but the first are made again
    when their turn comes. `seconds` is the forecast by kernel, and `points` the most tasks that the
    jobs can be cut into.
    """

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self.points = self.peak_bytes = 0
        self._batches: deque[Callable[[], list[Job]]] = deque()

    def add(self, jobs: list[Job], make_again: Callable[[], list[Job]]) -> None:
        for job in jobs:
            self.seconds[job.kernel] = self.seconds.get(job.kernel, 0.0) + job.seconds
            self.points += len(job.point_seconds)
            self.peak_bytes = max(self.peak_bytes, job.peak_bytes)
        if jobs:
            self._batches.append(make_again if self._batches else jobs.copy)

    def __bool__(self) -> bool:
        return self.points > 0

    def next_batch(self) -> list[Job]:
        """Return the next jobs, the costliest first, or none at the end."""
        return self._batches.popleft()() if self._batches else []


def make_jobs(pieces: Iterable[Piece], settings: Settings) -> list[Job]:
    """Return the jobs for some pieces, those with the costliest indivisible step first."""
    jobs = [job for piece in pieces for job in _jobs(piece, settings)]
    return sorted(jobs, key=lambda job: -(job.setup_seconds + job.point_seconds[0]))


def _jobs(whole: Piece, settings: Settings) -> Iterator[Job]:
    # The two signs of p - r have different state graphs, and a worker keeps only its last.
    positive = whole.points["p"] > whole.points["r"]
    mixed = positive.any() and not positive.all() and not whole.group.policy.closed_form
    for piece in (whole.at(positive), whole.at(~positive)) if mixed else (whole,):
        forecast = piece.forecast(settings)
        # Exact horizons share one sweep. The others share nothing, so each can be a task.
        alone = np.asarray((forecast.method > Method.EXACT).any(axis=0))
        slow = forecast.point_seconds.max() > _SPLIT_SECONDS
        if len(alone) == 1 or not alone.any() or (alone.all() and not slow):
            yield _job(piece, forecast)
            continue
        parts = [piece.over(at) for at in (np.flatnonzero(alone)[:, None] if slow else [alone])]
        for part in (*parts, piece.over(~alone)):
            if part.cells:
                yield _job(part, part.forecast(settings))


def _job(piece: Piece, forecast: Forecast) -> Job:
    seconds = forecast.point_seconds + CELL_SECONDS * len(piece.horizons)
    if (seconds[1:] > seconds[:-1]).any():
        order = np.argsort(-seconds, kind="stable")
        piece, seconds = piece.at(order), seconds[order]
    setup = forecast.setup_seconds + CALL_SECONDS
    return Job(
        piece,
        SOLVERS[forecast.solver.max()].name,
        setup,
        seconds,
        int(forecast.peak_bytes),
        open_ended=bool((forecast.method[:, np.isinf(piece.horizons)] == Method.SIMULATED).any()),
    )


def describe(jobs: Iterable[Job], settings: Settings) -> tuple[PlannedGroup, ...]:
    """Return what each method will get of each group. This may build graphs, to be certain."""
    found: dict[tuple[Any, ...], PlannedGroup] = {}
    for job in jobs:
        piece = job.piece
        forecast = piece.forecast(settings, certain=True)
        seconds = _job(piece, forecast).seconds
        done = forecast.status == Status.DONE
        outcomes = {METHODS[m]: done & (forecast.method == m) for m in Method} | {
            STATUSES[s]: forecast.status == s for s in (Status.UNDEFINED, Status.TOO_LARGE)
        }
        for method, cells in outcomes.items():
            if not (count := int(cells.sum())):
                continue
            key, (N, delay, policy) = (*piece.labels, method), piece.labels[:3]
            before = found.get(key) or PlannedGroup(N, delay, policy, (), method, 0, 0.0, 0)
            works = method in METHODS
            found[key] = PlannedGroup(
                N,
                delay,
                policy,
                tuple(sorted({*before.horizon, *piece.over(cells.any(axis=0)).slots})),
                method,
                before.cells + count,
                before.seconds + (seconds * count / int(done.sum()) if works else 0.0),
                max(before.peak_bytes, int(forecast.peak_bytes) if works else 0),
                piece.labels.optional(),
            )
    return tuple(found[key] for key in sorted(found))
