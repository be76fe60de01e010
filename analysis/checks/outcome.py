"""What the checks found."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ..results.cells import describe
from ..results.schema import REQUIRED_AXES, axes_of


class _Violation(NamedTuple):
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


class Violation(_Violation):
    """A cell whose number, `found`, cannot lie from `least` to `most` as a check requires.

    The tuple holds the axes that every store has. Any other axis is an attribute beside them.
    """

    @classmethod
    def at(cls, check: str, where: Mapping[str, Any], *numbers: float) -> "Violation":
        violation = cls._make([check, *(where[axis] for axis in REQUIRED_AXES), *numbers])
        vars(violation).update({k: x for k, x in where.items() if k not in REQUIRED_AXES})
        return violation

    @property
    def coordinates(self) -> dict[str, object]:
        """Where the cell is, as `cube.sel` takes it."""
        return {axis: getattr(self, axis) for axis in axes_of([*REQUIRED_AXES, *vars(self)])}

    def _asdict(self) -> dict[str, Any]:
        return {"check": self.check} | self.coordinates | super()._asdict()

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
    """By the name of each check, its counts and its skipped cells by reason; and the violations."""

    checks: dict[str, CheckCount]
    violations: list[Violation]
    skipped_because: dict[str, dict[str, int]] = field(default_factory=dict)

    @property
    def ok(self) -> bool:
        return not self.violations

    @property
    def violated(self) -> int:
        """How many violations there are, listed or not."""
        return sum(count.violated for count in self.checks.values())

    def why_skipped(self, check: str) -> str:
        """Return the reasons for which a check skipped cells, as text."""
        reasons = self.skipped_because.get(check, {})
        return "; ".join(x if len(reasons) == 1 else f"{x} ({n:,})" for x, n in reasons.items())

    def __repr__(self) -> str:
        lines = [
            f"{c.check}: {c.checked:,} checked, {c.skipped:,} skipped, {c.violated:,} violated"
            + (f". Skipped: {self.why_skipped(c.check)}" if c.skipped else "")
            for c in self.checks.values()
        ]
        return "\n".join([*lines, *map(str, self.violations[:10])])
