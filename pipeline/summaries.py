"""What `plan_study` and `run_study` return. All counts are in cells."""

from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Failure:
    """A cell that raised an exception or killed its worker."""

    p: float
    r: float
    N: int
    delay: str
    policy: str
    horizon: float
    reason: str


@dataclass(frozen=True)
class RunSummary:
    """What a run did. Each cell of the study is `computed`, `reused` or `failed`.

    `undefined`, `too_large` and `imprecise` count among the computed and the reused. An imprecise
    cell has a valid interval that is wider than the tolerance. `failures` lists the first thousand
    failed cells.
    """

    store: Path
    computed: int
    reused: int
    failed: int
    undefined: int
    too_large: int
    imprecise: int
    failures: tuple[Failure, ...]
    seconds: float
    notes: tuple[str, ...]

    @property
    def cells(self) -> int:
        return self.computed + self.reused + self.failed


@dataclass(frozen=True)
class PlannedGroup:
    """Cells to compute that share N, the delay, the policy and the method.

    `method` is `exact`, `bounded`, `simulated`, `undefined` or `too_large`.
    """

    N: int
    delay: str
    policy: str
    horizon: tuple[float, ...]
    method: str
    cells: int
    seconds: float
    peak_bytes: int


@dataclass(frozen=True)
class Plan:
    """What a run would do. Each cell of the study is `new`, `reused` or `stale`.

    A stale cell is stored, but will be computed again: it failed, its kernel or its policy's source
    has changed, or the settings ask for more. `too_large` counts among all three. `seconds`
    estimates the work on one core, and `peak_bytes` the memory of one worker.
    """

    store: Path
    new: int
    reused: int
    stale: int
    too_large: int
    groups: tuple[PlannedGroup, ...]
    seconds: float
    peak_bytes: int
    notes: tuple[str, ...]

    @property
    def cells(self) -> int:
        return self.new + self.reused + self.stale
