"""What the checks know about each setting: the results' sure intervals, and the model."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.model.delay import DelayLaw
from ...kernels.model.problem import Problem
from ...kernels.solvers.closed_form.formulas import closed_form, genie_capacity
from ...kernels.solvers.request import Method
from ...kernels.solvers.simulated.effort import FEWEST_DEGREES_OF_FREEDOM
from ..results.cells import Cells
from ..results.losses import traits

FALSE_ALARM = 1e-4  # the chance that any simulated interval of a store misses, once widened


class Interval(NamedTuple):
    """A number by setting, with the range that it surely lies in."""

    found: Floats
    low: Floats
    high: Floats


def count_intervals(cells: Cells) -> int:
    """Return how many 95% intervals there are: of cells, and of each user in them."""
    count = sum(int(np.count_nonzero(cells.column(x).simulated)) for x in cells.policies)
    if "user_throughput" in cells.table.variables:
        count += int(np.count_nonzero(~np.isnan(cells.values("user_throughput"))))
    return count


def widening(intervals: int) -> float:
    """Return the factor on 95% half-widths after which any of them misses with `FALSE_ALARM`.

    A half-width is Student's t times a standard error, and the fewer the degrees of freedom, the
    more it must grow. Or it is at least the rule of three, for an event that no run met: k times
    that misses with chance exp(-3k).

    >>> [round(widening(count), 1) for count in (1, 10_000, 1_000_000)]
    [3.1, 6.1, 8.6]
    """
    if not intervals:
        return 1.0
    from scipy.special import stdtrit

    miss = FALSE_ALARM / intervals
    wide, usual = stdtrit(FEWEST_DEGREES_OF_FREEDOM, [miss / 2, 0.025])
    return max(float(wide / usual), -math.log(miss) / 3)


def rounding(horizon: Floats | float) -> Floats:
    """Return how far two exact throughputs may differ by floating-point error."""
    return 1e-11 + 1e-15 * np.where(horizon < math.inf, horizon, 0)


class Evidence:
    """The facts about some cells, whose simulated half-widths are multiplied by `widening`."""

    def __init__(self, cells: Cells, widening: float) -> None:
        self.cells, self.widening = cells, widening
        self.N, self.horizon = cells.along("N"), cells.along("horizon").astype(float)
        self.noisy = cells.channels().noisy
        self.described = cells.laws is not None
        self.from_steady = cells.table.attrs.get("start", "null") == "null"
        self.problems: list[tuple[Problem, Ints]] = []
        if self.described:
            for group in cells.groups(np.flatnonzero(cells.finished), ("N", "delay")):
                self.problems += cells.problems(group)
        # Where the users' channels are identical, `memory` is their p - r.
        self.memory = np.full(cells.size, np.nan)
        for problem, settings in self.problems:
            if problem.alike:
                self.memory[settings] = problem.channels.memory[:, 0]
        self.identical = ~np.isnan(self.memory)
        self._stored: dict[str, Interval] = {}
        self._formulas: dict[str, Floats] = {}
        self._references: dict[str, Interval] = {}

    @cached_property
    def long_run(self) -> Mask:
        """Where the horizon is endless, and identical channels forget where they started."""
        forgets: Mask = self.from_steady | (np.abs(self.memory) < 1)
        return np.asarray(np.isinf(self.horizon) & forgets)

    def where_delay(self, holds: Callable[[DelayLaw], bool]) -> Mask:
        if self.cells.laws is None:
            return np.zeros(self.cells.size, dtype=bool)
        by_law = np.array([holds(law) for law in self.cells.laws], dtype=bool)
        found: Mask = by_law[self.cells.index["delay"]]
        return found

    def stored(self, policy: str) -> Interval:
        """Return a policy's throughput. A simulation that had not settled tells nothing sure."""
        if policy not in self._stored:
            found, lower, upper, simulated, settled = self.cells.column(policy)
            low = high = found
            if (upper > lower).any():
                bounded = self.cells.variable("method", policy) == Method.BOUNDED.value
                margin = np.where(simulated, self.widening * half_width(found, lower, upper), 0.0)
                low = np.where(bounded, lower, found - margin)
                high = np.where(bounded, upper, found + margin)
            if not settled.all():
                found, low, high = (np.where(settled, x, np.nan) for x in (found, low, high))
            self._stored[policy] = Interval(found, low, high)
        return self._stored[policy]

    @cached_property
    def _by_horizon(self) -> list[tuple[Problem, float, Ints]]:
        found = []
        for problem, settings in self.problems:
            place = self.cells.index["horizon"][settings]
            order = np.argsort(place, kind="stable")
            for rows in np.split(order, np.flatnonzero(np.diff(place[order])) + 1):
                horizon = self.horizon[settings[rows[0]]]
                slots = int(horizon) if horizon < math.inf else math.inf
                found.append((problem.at(rows), slots, settings[rows]))
        return found

    def formula(self, policy: str) -> Floats:
        """Return a closed-form policy's throughput, computed afresh."""
        if policy not in self._formulas:
            values = self._formulas[policy] = np.full(self.cells.size, np.nan)
            for problem, horizon, settings in self._by_horizon:
                values[settings] = closed_form(problem, traits(policy).rule, horizon)
        return self._formulas[policy]

    def reference(self, policy: str) -> Interval:
        """Return a closed-form policy's stored throughput, and the formula's where it has none."""
        if policy not in self._references:
            stored = self.stored(policy)
            if (missing := np.isnan(stored.found) & self.cells.finished).any():
                stored = Interval(*(np.where(missing, self.formula(policy), x) for x in stored))
            self._references[policy] = stored
        return self._references[policy]

    def capacity(self, where: Mask, users: Floats) -> Floats:
        """Return the genie's sum capacity for a row of user counts at each setting."""
        capacity = np.full(users.shape, np.nan)
        for problem, settings in self.problems:
            if len(rows := np.flatnonzero(where[settings])):
                channels, at = problem.channels.at(rows), settings[rows]
                on_share = genie_capacity(channels.p, channels.r, users[at], problem.delay)
                capacity[at] = channels.success(on_share)
        return capacity

    @cached_property
    def bracket(self) -> Floats:
        """The two-user and the genie's capacity, for the long run of identical channels."""
        users = np.column_stack([np.minimum(self.N, 2), self.N]).astype(float)
        return self.capacity(self.identical & self.long_run, users).T


def half_width(found: Floats, lower: Floats, upper: Floats) -> Floats:
    """An interval that was cut off at 0 or 1 still has its true half-width on the other side."""
    width: Floats = np.maximum(found - lower, upper - found)
    return width
