"""Which model to solve on a finer grid, and when to stop. No bound's proof depends on this.

On a grid of G points, a design's bound is about c / G^2 away from its limit on the finest grid.
That tells what a finer grid may still gain. The next step is the one that gains most for its work.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from ....arms.arm import ABOVE, BELOW
from ....model.delay import DelayLaw
from ...request import Settings
from ..bounded.cases import ROUNDING
from .designs import Design, Role, Users, designs

# Multiples of `max_states`: how many values one model may hold, and all backups may compute.
STATES_SHARE, WORK_SHARE = 0.25, 16
MANY_USERS_SHARE = 0.6
_CALL_WORK = 2500  # a backup's fixed cost, in values
_FIRST_STATES, _GROWTH = 10_000, 5
_FEWEST_POINTS, _MOST_POINTS = 4, 2048
_LONGEST_MEMORY = 2000  # steps. Slower channels get no more backups, and may not converge
_LEAST_GAIN = 0.01  # the share of the width that a step must promise


@dataclass
class Refinement:
    """A design, the points of its finest grid so far, and the bound found there."""

    design: Design
    curvature: float  # the c of c / G^2
    points: int = 0
    bound: float = math.nan

    @property
    def variant(self) -> tuple[Role, int, bool, int, float]:
        """A key that is equal for designs that differ only in the cut of the delay law."""
        role, users, spec, _, swap_cost = self.design
        return role, spec.tracked, spec.pooled, len(users.start), swap_cost

    def error(self, points: int) -> float:
        return self.curvature / points**2


class Step(NamedTuple):
    """A grid to solve, the precision that is worth having on it, and the most backups to make."""

    refinement: Refinement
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
        only_lower: bool,
    ) -> None:
        self.bound = dict(zip((BELOW, ABOVE), bracket, strict=True))
        self.wanted = 2 * max(settings.tolerance - 2 * ROUNDING, ROUNDING)
        self.horizon, self.most_states = horizon, settings.max_states * STATES_SHARE
        self.budget, self.spent = float(settings.max_states * WORK_SHARE), 0.0
        self.few = len(users.start) <= 3
        lasting = horizon != math.inf and (abs(users.channels.memory) == 1).any()
        self.memory_slots = horizon if lasting else users.memory_slots
        self.scale, crowd = self.width, max(len(users.start) / 3, 1)
        found = designs(users, law, horizon) if self.width > self.wanted else []
        found = [x for x in found if x.side == BELOW or not only_lower]
        self.refinements = [
            Refinement(x, self.scale * (3 / crowd if x.role == Role.JOINT else 6)) for x in found
        ]

    @property
    def width(self) -> float:
        return self.bound[ABOVE] - self.bound[BELOW]

    @property
    def stretch(self) -> float:
        """The multiple of the budget to spend: more for few users, where it pays."""
        return min(max(self.width / (8 * self.wanted), 1), 3) if self.few else MANY_USERS_SHARE

    @property
    def work(self) -> float:
        return self.budget * self.stretch - self.spent

    def backups(self, refinement: Refinement) -> float:
        """Return about how many backups a design's next grid takes."""
        stride = refinement.design.spec.timing.stride
        memory = min(self.memory_slots / stride, _LONGEST_MEMORY)
        plain = min(self.horizon / stride, 5 + 5 * memory)
        if self.horizon != math.inf:
            return plain
        return (5 + 9 * math.sqrt(memory)) * (0.8 if refinement.points else 1)

    def _backup_work(self, design: Design, points: int) -> float:
        values = design.states(points) / (1 + design.spec.finite) * design.effort
        return values + _CALL_WORK

    def _grids(self, refinement: Refinement) -> list[tuple[int, float]]:
        """Return the finer grids that are affordable, each with its work."""
        design, tracked, grids = refinement.design, refinement.design.spec.tracked, []
        backups, points = self.backups(refinement), refinement.points
        room = (self.work / backups) / design.effort * (1 + design.spec.finite)
        most = int((min(self.most_states, max(room, 0)) / design.states(1)) ** (1 / tracked))
        most = min(most, _MOST_POINTS)
        if not points:
            first = (_FIRST_STATES / design.states(1)) ** (1 / tracked)
            points = int(min(max(first, 24 / tracked), 24 + 24 * (tracked == 1), most))
            points = max(points, _FEWEST_POINTS)
            return [(points, backups * self._backup_work(design, points))] * (points <= most)
        while most >= max(1.15 * points, points + 1):
            points = min(max(round(points * min(_GROWTH ** (1 / tracked), 2)), points + 1), most)
            grids.append((points, backups * self._backup_work(design, points)))
        return grids

    def _limit(self, refinement: Refinement) -> float:
        """Guess a design's bound on the finest grid.

        One that is untried is taken to beat both the interval and its variants by a third of the
        width.
        """
        side = refinement.design.side
        if refinement.points:
            return refinement.bound - side * refinement.error(refinement.points)
        limits = [
            self._limit(x) for x in self.refinements if x.points and x.variant == refinement.variant
        ]
        nearest = min((side * limit for limit in limits), default=-math.inf)
        return side * (max(nearest, side * self.bound[side]) - self.width / 3)

    def _promise(self, refinement: Refinement) -> tuple[float, int]:
        """Return the best gain per work that finer grids promise, and the next grid.

        A step that spends a share of the budget must promise at least that share of the width.
        """
        grids, side, best, spent = self._grids(refinement), refinement.design.side, 0.0, 0.0
        for points, work in grids:
            spent += work
            reached = self._limit(refinement) + side * refinement.error(points) * bool(
                refinement.points
            )
            gain = min(side * (self.bound[side] - reached), self.width)
            if gain >= self.width * max(spent / (self.budget * max(self.stretch, 1)), _LEAST_GAIN):
                best = max(best, gain / spent)
        return best, grids[0][0] if grids else 0

    def next_step(self) -> Step | None:
        """Return the most promising step, or None if none is needed or worth its work."""
        if self.width <= self.wanted or not self.refinements:
            return None
        promises = [self._promise(refinement) for refinement in self.refinements]
        (promise, points), refinement = max(
            zip(promises, self.refinements, strict=True), key=lambda x: x[0]
        )
        if promise == 0:
            return None
        precision = min(max(refinement.error(points) / 4, self.width / 200), self.width / 30)
        precision = max(precision, self.wanted / 8)
        each = self._backup_work(refinement.design, points)
        backups = min(self.work / each, max(4 * self.backups(refinement), self.budget / 20 / each))
        return Step(refinement, points, precision, max(int(backups), 1))

    def record(self, step: Step, bound: float, backups: float) -> None:
        """Take in the bound that a step gave."""
        refinement, side = step.refinement, step.refinement.design.side
        self.spent += max(backups, 5) * self._backup_work(refinement.design, step.points)
        if refinement.points:
            seen = side * (refinement.bound - bound) / (refinement.points**-2 - step.points**-2)
            refinement.curvature = min(max(seen, refinement.curvature / 4), 30 * self.scale)
        refinement.points, refinement.bound = step.points, bound
        if side * (self.bound[side] - bound) > 0:
            self.bound[side] = bound
