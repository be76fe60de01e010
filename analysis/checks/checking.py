"""Testing stored results against the theorems in `theorems.py`."""

from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np
import xarray as xr

from ..results.cells import Cells, describe, plain
from ..results.layout import AXES
from .theorems import CHECKS, Check, Evidence, rounding


class Violation(NamedTuple):
    """A cell whose number, `found`, cannot lie from `least` to `most` as a check requires."""

    check: str
    p: float
    r: float
    N: int
    delay: str
    policy: str
    horizon: float
    found: float
    least: float
    most: float

    @property
    def coordinates(self) -> dict[str, object]:
        """Where the cell is, as `cube.sel` takes it."""
        return {axis: getattr(self, axis) for axis in AXES}

    def __str__(self) -> str:
        return (
            f"{self.check} at {describe(self.coordinates)}: "
            f"{self.found:.12g} is not in [{self.least:.12g}, {self.most:.12g}]"
        )


class CheckCount(NamedTuple):
    """Of the cells that a check is about, how many it `checked`, and how many of those failed.

    A cell is `skipped` where the theorem does not hold, or there is nothing to compare it with.
    """

    check: str
    statement: str
    checked: int
    skipped: int
    violated: int


@dataclass(frozen=True, repr=False)
class CheckReport:
    """The counts of each check by name, and every violation: none when all hold."""

    checks: dict[str, CheckCount]
    violations: list[Violation]

    @property
    def ok(self) -> bool:
        return not self.violations

    def __repr__(self) -> str:
        lines = [
            f"{c.check}: {c.checked:,} checked, {c.skipped:,} skipped, {c.violated:,} violated"
            for c in self.checks.values()
        ]
        return "\n".join([*lines, *map(str, self.violations[:10])])


def check_bounds(cube: xr.Dataset) -> CheckReport:
    """Test a cube, a table or a slice of one against what is proven about the model.

    A cell violates a check only if no value in its interval could satisfy it. Simulated intervals
    are widened first, so that chance alone raises no alarm however many there are.
    """
    return check_cells(Cells(cube))


def check_cells(cells: Cells) -> CheckReport:
    known = Evidence(cells)
    counts, violations = {}, []
    for check in CHECKS:
        counts[check.name], found = _run(check, known)
        violations += found
    return CheckReport(counts, violations)


def _run(check: Check, known: Evidence) -> tuple[CheckCount, list[Violation]]:
    cells, slack = known.cells, rounding(known.horizon)
    checked = skipped = 0
    violations: list[Violation] = []
    for policy in cells.policies:
        if policy in check.but or (check.only and policy not in check.only):
            continue
        (found, low, high), applies, *limits = check.claim(known, policy)
        least, most = (np.broadcast_to(limit, cells.size) for limit in limits)
        done = cells.done(policy)
        tested = done & applies & ~np.isnan(least) & ~np.isnan(most)
        checked, skipped = checked + int(tested.sum()), skipped + int((done & ~tested).sum())
        wrong = np.flatnonzero(tested & ~((high >= least - slack) & (low <= most + slack)))
        where = (
            repeat(policy)
            if axis == "policy"
            else map(plain, repeat(axis), cells.axes[axis][cells.index[axis][wrong]].tolist())
            for axis in AXES
        )
        numbers = (x[wrong].tolist() for x in (found, least, most))
        violations += map(Violation._make, zip(repeat(check.name), *where, *numbers))
    return CheckCount(check.name, check.statement, checked, skipped, len(violations)), violations
