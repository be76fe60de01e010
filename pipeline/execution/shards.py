"""Dividing a study among the tasks of a job array, by the study alone.

Every shard makes the same division and keeps its own share. The jobs with the longest indivisible
step go first, each to the shard with the least work. The points of a job share a state graph, so a
job is cut only where it would overload its shard by more than a second graph costs.
"""

import hashlib
import heapq
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.errors import InputError
from ...kernels.model.parsing import show
from ..planning.jobs import Job, make_jobs
from ..planning.request import Request, manifest_of
from ..store.rows.points import PointRange
from ..store.rows.segments import json_checksum
from ..study.definition import Study

MAX_SHARDS = 1_000_000

_OVERLOAD = 0.02  # of a fair share, which is never worth a cut
_MANTISSA_STEPS = 64
_SOME_SHARDS = (
    "To run only some of N shards, give --array their numbers, counted from 1, and add "
    "--shard auto/N"
)


class Shard(NamedTuple):
    """The share `number`, counted from 1, of a study in `shards` shares."""

    number: int
    shards: int

    def __str__(self) -> str:
        return f"{self.number}/{self.shards}"


def parse_shard(shard: object) -> Shard:
    """Read `"I/N"`, `(I, N)`, `"auto"` or `"auto/N"`.

    >>> parse_shard("2/8")
    Shard(number=2, shards=8)
    """
    text = "/".join(map(str, shard)) if isinstance(shard, tuple | list) else str(shard).strip()
    if text.lower() == "auto":
        return _of_whole_array()
    if of_task := re.fullmatch(r"(?i)auto */ *(\d{1,9})", text):
        return _of_task(int(of_task[1]))
    found = re.fullmatch(r"(\d{1,9}) */ *(\d{1,9})", text)
    if not found or not 1 <= int(found[1]) <= int(found[2]) <= MAX_SHARDS:
        raise InputError(
            f"shard must be I/N with I from 1 to N and N at most {MAX_SHARDS:,}, as in 2/8, or "
            f"auto, or auto/N, not {show(shard)}"
        )
    return Shard(int(found[1]), int(found[2]))


def _array_variable(name: str, default: int | None = None) -> int:
    text = os.environ.get(f"SLURM_ARRAY_TASK_{name}", "")
    if text.isdecimal():
        return int(text)
    if default is None:
        raise InputError(
            f"shard auto needs SLURM_ARRAY_TASK_{name}: submit with `sbatch --array=1-8`, or "
            "give the shard as I/N"
        )
    return default


def _of_task(shards: int) -> Shard:
    if not 1 <= (task := _array_variable("ID")) <= shards:
        raise InputError(
            f"shard auto/{shards} takes each task's number as its shard, so the tasks must lie "
            f"within --array=1-{shards}. This one is {task}"
        )
    return parse_shard((task, shards))


def _of_whole_array() -> Shard:
    task, count, first = map(_array_variable, ("ID", "COUNT", "MIN"))
    step = max(_array_variable("STEP", 1), 1)
    tasks = range(first, first + count * step, step)
    if count < 2 or task not in tasks or _array_variable("MAX", tasks[-1]) != tasks[-1]:
        raise InputError(
            "shard auto needs a whole array of two or more evenly spaced tasks, such as 1-8. "
            f"{_SOME_SHARDS}"
        )
    shard = parse_shard((tasks.index(task) + 1, count))
    if first > 1 or step > 1:
        warnings.warn(
            f"task {task} is shard {shard}, since this array's {count} tasks share the whole "
            f"study. {_SOME_SHARDS}",
            stacklevel=1,
        )
    return shard


class Division:
    """Marks a shard's cells in each batch of a study. The batches must first come in order."""

    def __init__(self, study: Study, shard: Shard) -> None:
        self.shard = shard
        self._loads = [(0.0, number) for number in range(1, shard.shards + 1)]  # a heap
        self._total = 0.0
        self._marked: dict[PointRange, Any] = {}
        asked = {x: y for x, y in study.config.items() if x not in ("cluster", "description")}
        described = json_checksum([asked, manifest_of(study).to_data(), shard.shards])
        self._digest = hashlib.sha256(described.encode())

    def __call__(self, request: Request) -> Mask:
        if request.range not in self._marked:
            owners = self.owners(request)
            self._digest.update(owners.astype("<i4").tobytes())
            self._marked[request.range] = np.packbits(owners == self.shard.number)
        return np.unpackbits(self._marked[request.range], count=len(request.cells)).view(bool)

    def owners(self, request: Request) -> Ints:
        """Divide the next batch, and return the shard of each of its cells."""
        jobs = make_jobs(request.pieces(request.cells), request.study.settings)
        rests = [_Rest.of(job, request) for job in jobs]
        rests.sort(key=lambda rest: rest.rank)
        for rest in rests:
            self._total += rest.seconds
        owners = np.zeros(len(request.cells), dtype=np.int64)
        while rests:
            rest = heapq.heappop(rests)
            load, number = self._loads[0]
            count = rest.points_for(load, self._total / self.shard.shards)
            owners[rest.cells[:count]] = number
            heapq.heapreplace(self._loads, (load + rest.setup + rest.work(count), number))
            if count < len(rest.cells):
                self._total += rest.setup
                heapq.heappush(rests, rest.after(count))
        return owners

    @property
    def entries(self) -> dict[str, str]:
        """What a run's record says of the shard. The shards of one division share its checksum."""
        return {"shard": str(self.shard), "division": self._digest.hexdigest()[:32]}

    def finished(self, records: Iterable[Mapping[str, Any]]) -> set[str]:
        """Return this division's shards that have run to their end."""
        division = self.entries["division"]
        return {x["shard"] for x in records if x.get("division") == division and x.get("finished")}


class _Rest(NamedTuple):
    """The points of a job that no shard has yet, the costliest first.

    `cells` has a row for each, with its cells' places in the request. `before` has the seconds of
    the job's points before each, and one more entry at the end. No two have the same `rank`.
    """

    rank: tuple[float, int]
    setup: float
    cells: Ints
    before: Floats

    @classmethod
    def of(cls, job: Job, request: Request) -> "_Rest":
        piece, seconds = job.piece, _coarse(job.point_seconds)
        numbers = piece.space.translate(np.arange(piece.cells), request.space)
        cells = np.searchsorted(request.cells, numbers).reshape(len(seconds), -1)
        order = np.lexsort((cells[:, 0], -seconds))
        setup = float(_coarse(np.array([job.setup_seconds]))[0])
        return cls((0, 0), setup, cells[order], np.append(0, seconds[order].cumsum())).after(0)

    def after(self, count: int) -> "_Rest":
        cells, before = self.cells[count:], self.before[count:]
        rank = -(self.setup + float(before[1] - before[0])), int(cells[0, 0])
        return _Rest(rank, self.setup, cells, before)

    def work(self, count: int) -> float:
        return float(self.before[count] - self.before[0])

    @property
    def seconds(self) -> float:
        return self.setup + self.work(len(self.cells))

    def points_for(self, load: float, fair: float) -> int:
        """Return how many points go to a shard that has `load` of its `fair` share."""
        work = max(fair - load - self.setup, self.setup)
        if self.work(len(self.cells)) - work <= max(self.setup, _OVERLOAD * fair):
            return len(self.cells)
        return max(int(np.searchsorted(self.before, self.before[0] + work, "right")) - 1, 1)


def _coarse(seconds: Floats) -> Floats:
    """Round forecasts to two digits, since their last bits may differ from one node to another."""
    mantissa, exponent = np.frexp(seconds)
    rounded: Floats = np.ldexp(np.round(mantissa * _MANTISSA_STEPS) / _MANTISSA_STEPS, exponent)
    return rounded
