"""What `plan_study` and `run_study` return. All counts are in cells."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .display import facts_table, paragraphs, rows_table


@dataclass(frozen=True)
class Failure:
    """A cell that raised an exception or killed its worker.

    `channel` has the channel's other parameters, such as `success_on`, and `others` the values on
    the other axes, such as `K`. Both leave out what is at its default.
    """

    p: float
    r: float
    N: int
    delay: str
    policy: str
    horizon: float
    reason: str
    channel: dict[str, float] = field(default_factory=dict, hash=False)
    others: dict[str, Any] = field(default_factory=dict, hash=False)

    @property
    def place(self) -> str:
        """The cell, as in `p=0.9 r=0.1 N=3 delay=late policy=greedy horizon=5`."""
        rest = {"N": self.N, "delay": self.delay, "policy": self.policy, "horizon": self.horizon}
        values = {"p": self.p, "r": self.r, **self.channel, **self.others, **rest}
        return " ".join(f"{axis}={value}" for axis, value in values.items())


@dataclass(frozen=True)
class RunSummary:
    """What a run did. Each cell of the study is `computed`, `reused` or `failed`.

    Args:
        store: The results' folder.
        computed: The cells that this run computed.
        reused: The cells that the store had already.
        failed: The cells that raised an exception or killed their worker.
        undefined: Of the computed and the reused cells, those that have no meaning.
        too_large: Of the same, those beyond the budget of a method that was named outright.
        imprecise: Of the same, those whose interval is valid but wider than the tolerance.
        failures: The first thousand failed cells, each with its place and reason.
        seconds: The wall time of the run.
        notes: Sentences on anything unusual, such as a damaged segment.
        unsettled: Of the computed and the reused cells, the simulations of the long run that were
            still drifting when they ended. Their `settled` is False in the store.
        undefined_causes: Why cells are undefined: pairs of a cause and a number of cells.

    >>> from arqcube.pipeline import run_study
    >>> grid = {"p": [0.9, 1], "r": 0, "N": 2, "policy": "random", "horizon": 4}
    >>> summary = run_study({"grid": grid}, store="results/summed_up", progress=False)
    >>> summary.cells, summary.undefined
    (2, 1)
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
    unsettled: int = 0
    undefined_causes: tuple[tuple[str, int], ...] = ()

    @property
    def cells(self) -> int:
        """All the cells of the study."""
        return self.computed + self.reused + self.failed

    def _repr_html_(self) -> str:
        facts = {k: x for k, x in vars(self).items() if isinstance(x, int | float)}
        failures = rows_table(
            "Failures", [{"cell": x.place, "reason": x.reason} for x in self.failures]
        )
        return facts_table(f"Run into {self.store}", facts) + failures + paragraphs(self.notes)


@dataclass(frozen=True)
class PlannedGroup:
    """Cells to compute that share N, the delay, the policy and the method.

    `method` is `exact`, `bounded`, `simulated`, `undefined` or `too_large`. `others` has the
    values on the other axes, such as `K`, unless at their defaults.
    """

    N: int
    delay: str
    policy: str
    horizon: tuple[float, ...]
    method: str
    cells: int
    seconds: float
    peak_bytes: int
    others: dict[str, Any] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Plan:
    """What a run would do. Each cell of the study is `new`, `reused` or `stale`.

    Args:
        store: The results' folder.
        new: The cells that the store does not have.
        reused: The cells that it has, and that will be kept.
        stale: The cells that it has, but that will be computed again: they failed, their kernel or
            their policy's source has changed, or the settings ask for more.
        too_large: Of all the cells, those beyond the budget of a method that was named outright.
        groups: The cells to compute, by N, delay, policy and method.
        seconds: A forecast of the work on one core.
        peak_bytes: A forecast of the memory of one worker.
        notes: Sentences on anything unusual, such as a damaged segment.
        compile_seconds: The part of `seconds` that is compiling still to come.

    >>> from arqcube.pipeline import plan_study
    >>> grid = {"p": [0.8, 0.9], "r": 0.1, "N": 2, "policy": "random", "horizon": 4}
    >>> plan = plan_study({"grid": grid}, store="results/planned")
    >>> plan.new, plan.groups[0].method
    (2, 'exact')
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
    compile_seconds: float = 0.0

    @property
    def cells(self) -> int:
        """All the cells of the study."""
        return self.new + self.reused + self.stale

    def _repr_html_(self) -> str:
        facts = {k: x for k, x in vars(self).items() if isinstance(x, int | float)}
        groups = rows_table("To compute", [vars(group) for group in self.groups])
        return facts_table(f"Plan for {self.store}", facts) + groups + paragraphs(self.notes)
