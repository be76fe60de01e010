"""What the checks know about each setting: the results' sure intervals, and the model."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...kernels.arrays import Floats, Ints, Mask
from ...kernels.estimation.intervals import FEWEST_DEGREES_OF_FREEDOM
from ...kernels.model.delay import DelayLaw
from ...kernels.model.features import Feature
from ...kernels.model.problem import Problem
from ...kernels.policies.policy import Policy
from ...kernels.solvers.closed_form import SOLVER as FORMULAS
from ...kernels.solvers.closed_form.formulas import genie_capacity
from ...kernels.solvers.request import Method, Settings
from ...kernels.solvers.solver import ask
from ..results.cells import Cells
from ..results.losses import traits
from ..results.schema import AXES, CHANNEL_AXES

FALSE_ALARM = 1e-4  # the chance that any simulated interval of a store misses, once widened
LOST_MODEL = "the cube has lost its model's attributes"


class Interval(NamedTuple):
    """A number by setting, with the range that it surely lies in."""

    found: Floats
    low: Floats
    high: Floats


def count_intervals(cells: Cells) -> int:
    """Return how many 95% intervals there are: of cells, of their users and of measures."""
    count = sum(int(np.count_nonzero(cells.column(x).simulated)) for x in cells.policies)
    for name in cells.table.variables:
        if name == "user_throughput" or f"{name}_error" in cells.table.variables:
            count += int(np.count_nonzero(np.isfinite(cells.values(name))))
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
        self.described = cells.laws is not None
        self.from_steady = cells.table.attrs.get("start", "null") == "null"
        self.problems: list[tuple[Problem, Ints]] = []
        if self.described:
            shared = [x for x in cells.setting_axes if x not in (*CHANNEL_AXES, "horizon")]
            for group in cells.groups(np.flatnonzero(cells.finished), shared):
                self.problems += cells.problems(group)
        # Where the users are identical, `memory` is their p - r.
        self.memory = np.full(cells.size, np.nan)
        for problem, settings in self.problems:
            if problem.alike:
                self.memory[settings] = problem.channels.memory[:, 0]
        self.identical = ~np.isnan(self.memory)
        self._stored: dict[str, Interval] = {}
        self._formulas: dict[str, Floats] = {}
        self._references: dict[str, Interval] = {}

    def traits(self, policy: str) -> Policy:
        return traits(policy)

    @cached_property
    def features(self) -> dict[str, Mask]:
        """The settings that have each feature, for the features that some setting has."""
        cells = self.cells
        found: dict[str, Mask] = {}
        for problem, settings in self.problems:
            for feature in problem.features:
                found.setdefault(feature, np.zeros(cells.size, dtype=bool))[settings] = True
        if not self.described:
            found[Feature.NOISE] = cells.channels().noisy
            for axis in set(cells.setting_axes).difference(CHANNEL_AXES):
                if (default := AXES[axis].default) is not None:
                    found[f"{axis} in a cube without its model"] = cells.along(axis) != default
        return found

    def by_problem(self, number: Callable[[Problem], float]) -> Floats:
        """Return a number that is the same for all the points of a problem, by setting."""
        found = np.full(self.cells.size, np.nan)
        for problem, settings in self.problems:
            found[settings] = number(problem)
        return found

    @cached_property
    def slots(self) -> Floats:
        """The sum of the slots' discounts, by which a throughput differs from a total."""
        if Feature.DISCOUNT not in self.features:
            return self.horizon
        discount = self.by_problem(lambda problem: problem.discount)
        with np.errstate(divide="ignore", invalid="ignore"):
            total = -np.expm1(self.horizon * np.log(discount)) / (1 - discount)
        return np.where(discount < 1, total, self.horizon)

    def measure(self, name: str, policy: str) -> Interval:
        """Return a stored measure that has a 95% half-width."""
        found, error = (self.cells.variable(x, policy) for x in (name, f"{name}_error"))
        margin = self.widening * np.where(np.isfinite(found) & ~np.isnan(error), error, 0)
        return Interval(found, found - margin, found + margin)

    @cached_property
    def long_run(self) -> Mask:
        """Where the horizon is endless, and identical channels forget where they started."""
        forgets: Mask = self.from_steady | (np.abs(self.memory) < 1)
        return np.asarray(np.isinf(self.horizon) & forgets)

    def where_delay(self, holds: Callable[[DelayLaw], bool]) -> Mask:
        return np.asarray(self.by_problem(lambda problem: holds(problem.delay)) == 1)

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
        """Return a closed-form policy's throughput, computed afresh where a formula covers it."""
        if policy not in self._formulas:
            own = self.traits(policy)
            values = self._formulas[policy] = np.full(self.cells.size, np.nan)
            for problem, horizon, settings in self._by_horizon:
                if FORMULAS.takes(ask(problem, own, horizon)):
                    found = FORMULAS.run(problem, own, [horizon], Settings())
                    values[settings] = found.throughput[:, 0]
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
            if problem.delay.shared and len(rows := np.flatnonzero(where[settings])):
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
