"""Which family to refine next, and when to stop. None of it bears on whether a bound holds.

A grid of G points misses its family's limit by about c / G^2. From that follows what a finer grid
may still gain, and the next step is the one that promises most for its work.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ...model.delay import DelayLaw
from ..request import Settings
from .families import ABOVE, BELOW, Family, Kind, Users, families

ROUNDING = 1e-12  # added to each side, for a top weight of 1

# For each of `max_states`: the values of one model, and the values backed up in all.
STATES_SHARE, WORK_SHARE = 0.25, 16
MANY_USERS_SHARE = 0.6
_CALL_WORK = 2500  # a backup's fixed cost, in values
_FIRST_STATES, _GROWTH = 10_000, 5
_FEWEST_POINTS, _MOST_POINTS = 4, 2048
_LONGEST_MEMORY = 2000  # steps: slower channels get the backups of this, and may not converge
_LEAST_GAIN = 0.01  # of the width


@dataclass
class Ladder:
    """A family, and what its finest grid so far gave."""

    family: Family
    curvature: float  # the c of c / G^2
    points: int = 0
    bound: float = math.nan

    @property
    def kin(self) -> tuple[Kind, int, bool, int, float]:
        """What the families that differ in their delay law alone have in common."""
        kind, users, layout, _, swap_cost = self.family
        return kind, layout.tracked, layout.pooled, len(users.start), swap_cost

    def error(self, points: int) -> float:
        return self.curvature / points**2


class Step(NamedTuple):
    """A grid to solve, the precision that is worth having on it, and the most backups to make."""

    ladder: Ladder
    points: int
    precision: float
    backups: int


class Search:
    """The interval so far, and the work that is left to narrow it."""

    def __init__(
        self,
        users: Users,
        law: DelayLaw,
        horizon: float,
        settings: Settings,
        bracket: tuple[float, float],
    ) -> None:
        self.bound = dict(zip((BELOW, ABOVE), bracket, strict=True))
        self.wanted = 2 * max(settings.tolerance - 2 * ROUNDING, ROUNDING)
        self.horizon, self.most_states = horizon, settings.max_states * STATES_SHARE
        self.budget, self.spent = float(settings.max_states * WORK_SHARE), 0.0
        self.few = len(users.start) <= 3
        lasting = horizon != math.inf and (abs(users.channels.memory) == 1).any()
        self.memory_slots = horizon if lasting else users.memory_slots
        self.scale, crowd = self.width, max(len(users.start) / 3, 1)
        found = families(users, law, horizon) if self.width > self.wanted else []
        self.ladders = [
            Ladder(x, self.scale * (3 / crowd if x.kind == Kind.JOINT else 6)) for x in found
        ]

    @property
    def width(self) -> float:
        return self.bound[ABOVE] - self.bound[BELOW]

    @property
    def stretch(self) -> float:
        """The share of the budget on offer: more where a narrow interval is within reach."""
        return min(max(self.width / (8 * self.wanted), 1), 3) if self.few else MANY_USERS_SHARE

    @property
    def work(self) -> float:
        return self.budget * self.stretch - self.spent

    def backups(self, ladder: Ladder) -> float:
        """Return about how many backups a family's next grid takes."""
        stride = ladder.family.layout.timing.stride
        memory = min(self.memory_slots / stride, _LONGEST_MEMORY)
        plain = min(self.horizon / stride, 5 + 5 * memory)
        if ladder.family.kind == Kind.LAGRANGIAN:
            return 10 * plain + (self.horizon != math.inf) * 120 * min(self.horizon, 200)
        if self.horizon != math.inf:
            return plain
        return (5 + 9 * math.sqrt(memory)) * (0.8 if ladder.points else 1)

    def _backup_work(self, family: Family, points: int) -> float:
        values = family.states(points) / (1 + family.layout.finite) * family.effort
        return values + _CALL_WORK * (family.kind != Kind.LAGRANGIAN)

    def _grids(self, ladder: Ladder) -> list[tuple[int, float]]:
        """Return the finer grids that are affordable, each with its work."""
        family, tracked, grids = ladder.family, ladder.family.layout.tracked, []
        most_states = self.most_states / (8 if family.kind == Kind.LAGRANGIAN else 1)
        backups, points = self.backups(ladder), ladder.points
        room = (self.work / backups) / family.effort * (1 + family.layout.finite)
        most = int((min(most_states, max(room, 0)) / family.states(1)) ** (1 / tracked))
        most = min(most, _MOST_POINTS)
        if not points:
            first = (_FIRST_STATES / family.states(1)) ** (1 / tracked)
            points = int(min(max(first, 24 / tracked), 24 + 24 * (tracked == 1), most))
            points = max(points, _FEWEST_POINTS)
            return [(points, backups * self._backup_work(family, points))] * (points <= most)
        while most >= max(1.15 * points, points + 1):
            points = min(max(round(points * min(_GROWTH ** (1 / tracked), 2)), points + 1), most)
            grids.append((points, backups * self._backup_work(family, points)))
        return grids

    def _limit(self, ladder: Ladder) -> float:
        """Guess what a family gives on the finest of grids: before any, a bit more than its kin."""
        side = ladder.family.side
        if ladder.points:
            return ladder.bound - side * ladder.error(ladder.points)
        kin = [self._limit(x) for x in self.ladders if x.points and x.kin == ladder.kin]
        nearest = min((side * limit for limit in kin), default=-math.inf)
        return side * (max(nearest, side * self.bound[side]) - self.width / 3)

    def _promise(self, ladder: Ladder) -> tuple[float, int]:
        """Return the best gain per work that finer grids promise, and the next grid.

        A share of the budget is worth spending only to take as large a share off the width.
        """
        grids, side, best, spent = self._grids(ladder), ladder.family.side, 0.0, 0.0
        for points, work in grids:
            spent += work
            reached = self._limit(ladder) + side * ladder.error(points) * bool(ladder.points)
            gain = min(side * (self.bound[side] - reached), self.width)
            if gain >= self.width * max(spent / (self.budget * max(self.stretch, 1)), _LEAST_GAIN):
                best = max(best, gain / spent)
        return best, grids[0][0] if grids else 0

    def next_step(self) -> Step | None:
        """Return the most promising step, or None if none is needed or worth its work."""
        if self.width <= self.wanted or not self.ladders:
            return None
        promises = [self._promise(ladder) for ladder in self.ladders]
        (promise, points), ladder = max(
            zip(promises, self.ladders, strict=True), key=lambda x: x[0]
        )
        if promise == 0:
            return None
        precision = min(max(ladder.error(points) / 4, self.width / 200), self.width / 30)
        precision = max(precision, self.wanted / 8)
        each = self._backup_work(ladder.family, points)
        backups = min(self.work / each, max(4 * self.backups(ladder), self.budget / 20 / each))
        return Step(ladder, points, precision, max(int(backups), 1))

    def record(self, step: Step, bound: float, backups: float) -> None:
        """Take in the bound that a step gave."""
        ladder, side = step.ladder, step.ladder.family.side
        self.spent += max(backups, 5) * self._backup_work(ladder.family, step.points)
        if ladder.points:
            seen = side * (ladder.bound - bound) / (ladder.points**-2 - step.points**-2)
            ladder.curvature = min(max(seen, ladder.curvature / 4), 30 * self.scale)
        ladder.points, ladder.bound = step.points, bound
        if side * (self.bound[side] - bound) > 0:
            self.bound[side] = bound
